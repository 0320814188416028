//! What a site stores, and what it starts from.

use crate::{
    market::CarId,
    site::{LedgerEntry, LogEntry, Reading, Session, Usage},
};

/// Changes to be written in one transaction. Writing a batch twice is the same as writing it once.
#[derive(Debug, Clone, Default)]
pub struct Batch {
    /// Hand it back as `Event::Stored` once the batch is durable.
    pub ticket: u64,
    /// Each replaces the session with its id.
    pub sessions: Vec<Session>,
    /// Append only, unique by session and number.
    pub ledger: Vec<LedgerEntry>,
    /// Unique by session and time: the first one stays.
    pub samples: Vec<(CarId, Reading)>,
    /// Unique by the start of the window: the last one stays.
    pub usage: Vec<Usage>,
    /// Append only, unique by number.
    pub log: Vec<(u64, LogEntry)>,
    pub documents: Vec<Document>,
}

/// How soon a site wants its changes written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// Only samples and the like: within a few seconds.
    Soon,
    /// A reply or an increase of current is waiting for it.
    Now,
}

/// What a site needs to carry on after a restart.
#[derive(Debug, Clone, Default)]
pub struct Snapshot {
    /// The sessions that are not [archived](Session::archived).
    pub sessions: Vec<Session>,
    pub documents: Vec<Document>,
    /// The latest [`USAGE_WINDOWS`] demand windows.
    pub usage: Vec<Usage>,
    /// The samples in each session's [`unsaved_readings`](Session::unsaved_readings), oldest first. Others do no harm.
    pub samples: Vec<(CarId, Reading)>,
}

/// How many demand windows a site keeps in memory: 62 days of quarter hours.
pub const USAGE_WINDOWS: usize = 62 * 96;

/// A piece of state, unique by kind and key. The store does not look inside it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Document {
    pub kind: String,
    pub key: String,
    /// JSON. `None` deletes the document.
    pub body: Option<String>,
}
