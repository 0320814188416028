//! What has changed since the last batch, and what waits until a batch is durable.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::{
    Action, Batch, ChargerId, Document, LedgerEntry, LogEntry, Reading, Session, Urgency, Usage,
};
use crate::market::CarId;

/// The most of each kind that is kept while the store is away. Sessions and payments are never dropped.
const MOST_SAMPLES: usize = 200_000;
const MOST_ROWS: usize = 20_000;
const MOST_HELD: usize = 100_000;

/// Names one of the site's own documents.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Key {
    Site,
    Signals,
    Banks,
    Memory(String),
    Charger(ChargerId),
    Tag(String),
    Permit(String),
    Habit(String),
    Booking(CarId),
    Alert(String, String),
}

#[derive(Debug, Default)]
pub(super) struct Journal {
    /// The tickets of the last batch that was taken, and of the last that is durable.
    taken: u64,
    pub stored: u64,
    pub urgency: Option<Urgency>,
    /// There is no store, so nothing need be made for one.
    pub storeless: bool,
    pub dropped: u64,
    pub last_log: u64,
    changes: Changes,
    held: VecDeque<(u64, Action)>,
}

#[derive(Debug, Default)]
pub(super) struct Changes {
    /// The rows that are complete already.
    pub batch: Batch,
    pub sessions: BTreeSet<CarId>,
    pub keys: BTreeSet<Key>,
    pub kept: BTreeMap<(String, String), Option<String>>,
}

impl Journal {
    /// The ticket of the next batch.
    pub fn ticket(&self) -> u64 {
        self.taken + 1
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
        self.changes.batch.sessions.push(Session { archived: true, ..session });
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

    /// Whether the store has been away for so long that no more may wait for it.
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

    /// Gives what waited for the batch with this ticket.
    pub fn release(&mut self, ticket: u64) -> impl Iterator<Item = Action> + '_ {
        self.stored = self.stored.max(ticket.min(self.taken));
        let count = self.held.partition_point(|(needs, _)| *needs <= self.stored);
        self.held.drain(..count).map(|(_, action)| action)
    }
}

/// Gives the number of items dropped.
fn push_within<T>(items: &mut Vec<T>, most: usize, item: T) -> u64 {
    if items.len() >= most {
        return 1;
    }
    items.push(item);
    0
}
