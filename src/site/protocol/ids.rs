//! The names of chargers and connectors.

use std::{borrow::Borrow, collections::BTreeMap, fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use super::Refusal;

/// The most id tags that a site registers, and the most permits.
const MOST_TAGS: usize = 200_000;

/// A charger's identity, the last part of its URL.
#[derive(
    Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, schemars::JsonSchema,
)]
#[serde(transparent)]
pub struct ChargerId(pub Arc<str>);

/// A connector of a charger, counted from 1.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ConnectorId {
    pub charger: ChargerId,
    pub connector: u32,
}

impl From<&str> for ChargerId {
    fn from(id: &str) -> Self {
        Self(id.into())
    }
}

impl Borrow<str> for ChargerId {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for ChargerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// The key under which an id tag is kept. OCPP compares id tags without regard to case.
pub(in crate::site) fn tag_key(id_tag: &str) -> String {
    id_tag.to_lowercase()
}

/// The key under which to add `id_tag` to `known`, if it is valid and there is room.
pub(in crate::site) fn new_tag_key<T>(
    id_tag: &str,
    known: &BTreeMap<String, T>,
) -> Result<String, Refusal> {
    check_tag(id_tag)?;
    let key = tag_key(id_tag);
    if known.len() >= MOST_TAGS && !known.contains_key(&key) {
        return Err(Refusal::Conflict(format!("a site holds at most {MOST_TAGS} of these")));
    }
    Ok(key)
}

pub(in crate::site) fn check_tag(id_tag: &str) -> Result<(), Refusal> {
    let fits = (1..=255).contains(&id_tag.len()) && !id_tag.contains(char::is_control);
    fits.then_some(())
        .ok_or_else(|| Refusal::invalid("id_tag", "must have 1 to 255 printable characters"))
}
