//! What has changed since the last batch, and what waits until a batch is durable.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::{Batch, Document, LedgerEntry, LogEntry, Urgency, Usage};
use crate::{
    market::CarId,
    site::{Action, ChargerId, Reading, Session},
};

/// The most of each kind that is kept while the database cannot be reached. Sessions and payments are never dropped.
const MOST_SAMPLES: usize = 200_000;
const MOST_ROWS: usize = 20_000;
const MOST_HELD: usize = 100_000;

/// Names one of the site's own documents.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    Site,
    Signals,
    Banks,
    EarlyBids,
    Memory(String),
    Charger(ChargerId),
    Removed(ChargerId),
    Tag(String),
    Permit(String),
    Habit(String),
    Week(String),
    Booking(CarId),
    Alert(String, String),
}

#[derive(Debug, Default)]
pub struct Journal {
    /// The tickets of the last batch that was taken, and of the last that is durable.
    taken: u64,
    stored: u64,
    urgency: Option<Urgency>,
    /// There is no store, so nothing need be made for one.
    storeless: bool,
    dropped: u64,
    last_log: u64,
    changes: Changes,
    held: VecDeque<(u64, Action)>,
}

#[derive(Debug, Default)]
pub struct Changes {
    /// The rows that are complete already.
    pub batch: Batch,
    pub sessions: BTreeSet<CarId>,
    pub keys: BTreeSet<Key>,
    pub kept: BTreeMap<(String, String), Option<String>>,
}

impl Key {
    /// The document's kind and key in the store.
    pub fn stored(&self) -> (&'static str, String) {
        match self {
            Self::Site => ("site", String::new()),
            Self::Signals => ("signals", String::new()),
            Self::Banks => ("banks", String::new()),
            Self::EarlyBids => ("early_bids", String::new()),
            Self::Memory(name) => ("memory", name.clone()),
            Self::Charger(id) => ("charger", id.to_string()),
            Self::Removed(id) => ("removed-charger", id.to_string()),
            Self::Tag(tag) => ("tag", tag.clone()),
            Self::Permit(tag) => ("permit", tag.clone()),
            Self::Habit(tag) => ("habit", tag.clone()),
            Self::Week(tag) => ("week", tag.clone()),
            Self::Booking(id) => ("booking", id.0.to_string()),
            Self::Alert(kind, subject) => ("alert", format!("{kind}/{subject}")),
        }
    }
}

impl Journal {
    /// The ticket of the next batch.
    pub fn ticket(&self) -> u64 {
        self.taken + 1
    }

    /// Whether the batch with this ticket is durable.
    pub fn is_stored(&self, ticket: u64) -> bool {
        ticket <= self.stored
    }

    /// How soon the changes that no batch has taken should be stored.
    pub fn urgency(&self) -> Option<Urgency> {
        self.urgency
    }

    pub fn has_store(&self) -> bool {
        !self.storeless
    }

    /// From now on, records that only a store would need are not made.
    pub fn run_without_store(&mut self) {
        self.storeless = true;
    }

    /// How many samples, rows and replies were dropped because too many waited.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// The number of the last log entry.
    pub fn last_log(&self) -> u64 {
        self.last_log
    }

    pub fn continue_log_after(&mut self, last: u64) {
        self.last_log = last;
    }

    pub fn want(&mut self, urgency: Urgency) {
        self.urgency = self.urgency.max(Some(urgency));
    }

    pub fn touch(&mut self, key: Key, urgency: Urgency) {
        if !self.storeless {
            self.changes.keys.insert(key);
        }
        self.want(urgency);
    }

    pub fn session(&mut self, id: CarId, urgency: Urgency) {
        if !self.storeless {
            self.changes.sessions.insert(id);
        }
        self.want(urgency);
    }

    /// Writes a session for the last time.
    pub fn archive(&mut self, session: Session) {
        self.changes.batch.sessions.push(session);
        self.want(Urgency::Soon);
    }

    pub fn keep(&mut self, mut document: Document) {
        document.body.iter_mut().for_each(String::shrink_to_fit);
        self.changes.kept.insert((document.kind, document.key), document.body);
        self.want(Urgency::Now);
    }

    pub fn post(&mut self, entries: Vec<LedgerEntry>) {
        self.changes.batch.ledger.extend(entries);
    }

    pub fn sample(&mut self, id: CarId, reading: Reading) {
        if !self.storeless {
            self.dropped +=
                push_within(&mut self.changes.batch.samples, MOST_SAMPLES, (id, reading));
        }
    }

    pub fn usage(&mut self, usage: Usage) {
        self.dropped += push_within(&mut self.changes.batch.usage, MOST_ROWS, usage);
        self.touch(Key::Site, Urgency::Soon);
    }

    pub fn log(&mut self, entry: LogEntry) {
        self.last_log += 1;
        self.dropped += push_within(&mut self.changes.batch.log, MOST_ROWS, (self.last_log, entry));
        self.touch(Key::Site, Urgency::Now);
    }

    /// Holds `action` until everything so far is durable. A charger whose reply is dropped asks again.
    pub fn hold(&mut self, action: Action) {
        if self.is_full() {
            self.dropped += 1;
            return;
        }
        self.held.push_back((self.ticket(), action));
        self.want(Urgency::Now);
    }

    /// Whether the database has been unreachable for so long that no more may wait for it.
    pub fn is_full(&self) -> bool {
        self.held.len() >= MOST_HELD
    }

    pub fn take(&mut self) -> Changes {
        self.taken += 1;
        self.urgency = None;
        let mut changes = std::mem::take(&mut self.changes);
        changes.batch.ticket = self.taken;
        changes
    }

    /// Returns what waited for the batch with this ticket.
    pub fn release(&mut self, ticket: u64) -> impl Iterator<Item = Action> + '_ {
        self.stored = self.stored.max(ticket.min(self.taken));
        let count = self.held.partition_point(|(needs, _)| *needs <= self.stored);
        self.held.drain(..count).map(|(_, action)| action)
    }
}

/// Returns the number of items dropped.
fn push_within<T>(items: &mut Vec<T>, most: usize, item: T) -> u64 {
    if items.len() >= most {
        return 1;
    }
    items.push(item);
    0
}
