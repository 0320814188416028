//! What a link knows of its charger from one connection to the next, and across a restart.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{
    Link,
    handover::Handover,
    proxy::{self, Proxy, Verdicts},
    setup::Step,
    style::Doubt,
};
use crate::{
    ocpp::{
        Quirks,
        context::Context,
        foreign::{Foreign, Origin},
        settings::Settings,
    },
    site::{ChargerId, Document, Identity},
};

const LINK: &str = "ocpp-link";

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    pub identity: Option<Identity>,
    pub settings: Settings,
    /// Its settings have been asked for since it last booted.
    pub read: bool,
    /// The highest connector that it has reported, if the configuration has fewer.
    pub highest_connector: u32,
    /// The heartbeat interval, if someone other than the gateway has set it.
    pub heartbeat_seconds: Option<u32>,
    /// The form of profile that worked after a refusal.
    pub learned: Quirks,
    pub doubt: Option<Doubt>,
    pub proven: Proven,
    /// How often each step of the set-up was refused, or came just before a disconnection.
    pub strikes: BTreeMap<Step, u8>,
    pub cleared_old_profiles: bool,
    /// The profiles that the CPMS and the operator have set.
    pub profiles: Vec<Foreign>,
    /// The bounds that the site holds for them, by connector.
    pub bounds: BTreeSet<(Origin, u32)>,
    pub handover: Handover,
    /// By EVSE of 2.0.1, the plug that was last in use, unless that is its first.
    pub plugs: BTreeMap<u32, u32>,
}

/// What the charger has accepted before. A refusal of the same is not put down to its form.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Proven {
    pub standing: bool,
    pub session: bool,
    pub absolute: bool,
    pub periods: u32,
    pub tenths: bool,
}

/// The links' documents, as they were read from the store.
#[derive(Default)]
pub struct Saved {
    pub(super) memories: BTreeMap<ChargerId, Memory>,
    pub(super) proxies: BTreeMap<ChargerId, Box<Proxy>>,
}

impl Saved {
    /// Takes this layer's documents, and leaves the site's.
    pub fn take_from(
        documents: &mut Vec<Document>,
        verdicts: &mut Verdicts,
    ) -> Result<Self, String> {
        let mut saved = Self::default();
        for document in documents.extract_if(.., |document| document.kind.starts_with("ocpp-")) {
            match document.kind.as_str() {
                _ if document.body.is_none() => {}
                LINK => drop(saved.memories.insert(document.key.as_str().into(), body(&document)?)),
                _ => proxy::restore(&document, &mut saved.proxies, verdicts)?,
            }
        }
        Ok(saved)
    }
}

impl Link {
    /// Stores the memory, and gives the ticket of its batch.
    pub(super) fn remember(&self, cx: &mut Context) -> u64 {
        cx.keep(LINK, &self.id.0, &self.memory)
    }
}

pub fn body<T: DeserializeOwned>(document: &Document) -> Result<T, String> {
    serde_json::from_str(document.body.as_deref().unwrap_or_default()).map_err(|error| {
        format!("the stored {} of {} cannot be read: {error}", document.kind, document.key)
    })
}
