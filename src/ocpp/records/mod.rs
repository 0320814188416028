//! The documents that links keep in the store: their kinds, their keys and how they are read back.

pub mod v1;

use std::collections::BTreeMap;

use serde::{Serialize, de::DeserializeOwned};

use self::v1::{CpmsRecord, LinkRecord, QueuedRecord, VerdictRecord};
use crate::{
    site::{ChargerId, Document},
    units::Timestamp,
};

const PREFIX: &str = "ocpp-";
const LINK: &str = "ocpp-link";
const CPMS: &str = "ocpp-cpms";
const QUEUED: &str = "ocpp-cpms-queued";
/// Messages that the CPMS would not take. They are kept for the operator, and never read back.
const REFUSED: &str = "ocpp-cpms-refused";
const VERDICT: &str = "ocpp-cpms-verdict";

/// This layer's records, as they were read from the store.
#[derive(Default)]
pub struct Stored {
    pub chargers: BTreeMap<ChargerId, StoredLink>,
    /// By id tag in lower case.
    pub verdicts: Vec<(String, VerdictRecord)>,
}

/// The records of one charger.
#[derive(Default)]
pub struct StoredLink {
    pub link: Option<LinkRecord>,
    pub cpms: Option<CpmsRecord>,
    pub queued: Vec<QueuedRecord>,
}

impl Stored {
    /// Takes this layer's documents, and leaves the site's. The error names the record and its field.
    pub fn take_from(documents: &mut Vec<Document>) -> Result<Self, String> {
        let mut stored = Self::default();
        for Document { kind, key, body } in documents.extract_if(.., |d| d.kind.starts_with(PREFIX))
        {
            let Some(body) = body else { continue };
            stored
                .add(&kind, &key, &body)
                .map_err(|error| format!("the stored {kind} of {key} cannot be read: {error}"))?;
        }
        Ok(stored)
    }

    fn add(&mut self, kind: &str, key: &str, body: &str) -> Result<(), String> {
        match kind {
            LINK => self.of(key).link = Some(decode(body)?),
            CPMS => self.of(key).cpms = Some(decode(body)?),
            QUEUED => {
                let (_, charger) = key.split_once(' ').ok_or("its key names no charger")?;
                self.of(charger).queued.push(decode(body)?);
            }
            VERDICT => self.verdicts.push((key.to_owned(), decode(body)?)),
            _ => {}
        }
        Ok(())
    }

    fn of(&mut self, charger: &str) -> &mut StoredLink {
        self.chargers.entry(charger.into()).or_default()
    }
}

pub fn link(charger: &ChargerId, record: &LinkRecord) -> Document {
    document(LINK, charger.to_string(), Some(record))
}

pub fn cpms(charger: &ChargerId, record: &CpmsRecord) -> Document {
    document(CPMS, charger.to_string(), Some(record))
}

/// `None` deletes it.
pub fn queued(charger: &ChargerId, number: u64, record: Option<&QueuedRecord>) -> Document {
    document(QUEUED, format!("{number:012} {charger}"), record)
}

pub fn refused(charger: &ChargerId, at: Timestamp, record: &QueuedRecord) -> Document {
    document(REFUSED, format!("{at} {charger} {}", record.key), Some(record))
}

/// `None` deletes it.
pub fn verdict(id_tag: &str, record: Option<&VerdictRecord>) -> Document {
    document(VERDICT, id_tag.to_owned(), record)
}

fn document(kind: &str, key: String, record: Option<&impl Serialize>) -> Document {
    let encode = |record| serde_json::to_string(record).expect("records have only text keys");
    Document { kind: kind.to_owned(), key, body: record.map(encode) }
}

fn decode<T: DeserializeOwned>(body: &str) -> Result<T, String> {
    let mut json = serde_json::Deserializer::from_str(body);
    let record = serde_path_to_error::deserialize(&mut json).map_err(|error| error.to_string())?;
    json.end().map_err(|error| error.to_string())?;
    Ok(record)
}

/// Converts both ways between a live enum and its record, whose variants are paired by name here.
macro_rules! stored_as {
    ($live:ty, $record:ty { $($variant:ident = $stored:ident),* $(,)? }) => {
        impl From<$live> for $record {
            fn from(live: $live) -> Self {
                match live { $(<$live>::$variant => Self::$stored,)* }
            }
        }

        impl From<$record> for $live {
            fn from(record: $record) -> Self {
                match record { $(<$record>::$stored => Self::$variant,)* }
            }
        }
    };
}
pub(super) use stored_as;
