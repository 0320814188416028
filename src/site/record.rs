//! What a site stores, and what it starts from.

use serde::{Deserialize, Serialize};

use super::{Reading, Session};
use crate::{
    market::CarId,
    units::{Money, Timestamp, WattHours, Watts},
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
    /// A reply or a raise is waiting for it.
    Now,
}

/// What a site needs to carry on after a restart.
#[derive(Debug, Clone, Default)]
pub struct Snapshot {
    /// The sessions that are not [archived](Session::archived).
    pub sessions: Vec<Session>,
    pub documents: Vec<Document>,
}

/// A piece of state, unique by kind and key. The store does not look inside it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Document {
    pub kind: String,
    pub key: String,
    /// JSON. `None` deletes the document.
    pub body: Option<String>,
}

/// One line of a driver's bill. A correction is a new line, so a session's lines add up to what it paid.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LedgerEntry {
    pub session: CarId,
    /// Counts from 0 within the session.
    pub number: u32,
    pub at: Timestamp,
    pub kind: EntryKind,
    pub energy: WattHours,
    pub amount: Money,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum EntryKind {
    /// Energy at the quoted terms.
    Promised,
    /// Energy at the prices of auctions held in each slot.
    Auction,
    /// Energy at the site's standard price.
    Standard,
    /// A late stop changed the meter's total.
    Correction,
}

/// What the site used in one demand window.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    pub start: Timestamp,
    /// The mean power of all chargers.
    pub chargers: Watts,
    pub building: Watts,
    pub solar: Watts,
    /// The mean power from the grid.
    pub import: Watts,
    /// The most that the chargers were allowed, if anything but the circuits limited them.
    pub limit: Option<Watts>,
    /// What the chargers' energy cost.
    pub energy_cost: Money,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct LogEntry {
    pub at: Timestamp,
    pub topic: Topic,
    /// A stable word for what happened, such as `promise_broken`.
    pub kind: String,
    /// The charger, session or operator that it is about.
    pub subject: String,
    pub message: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Topic {
    Alert,
    /// An alert that no longer holds.
    Cleared,
    /// An operator's command.
    Audit,
    /// A charger's security event.
    Security,
    /// Anything else that a charger reported, such as the state of a firmware update.
    Charger,
}

/// Something that just happened, and is stored.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Notice {
    Started(Box<Session>),
    Decided(Box<Session>),
    /// It comes again if a late stop corrects the session.
    Ended(Box<Session>),
    Logged(LogEntry),
}
