//! One site's state machine: sessions, meters, bids, dispatch and the ledger.
//!
//! Each folder owns a part of the state and changes it only through its own operations. [`Site`]
//! routes events to them. An event records what happened and marks what is due. A tick then does
//! the housekeeping, has the mechanism plan, and lets dispatch send what is safe.

mod alerts;
mod bidding;
mod billing;
mod charging;
mod context;
mod dispatch;
mod planning;
mod protocol;
mod records;
mod remedies;
mod router;
mod sessions;
mod supply;
#[cfg(test)]
mod tests;
mod timers;
mod topology;
mod views;

pub use bidding::{Booking, BookingState, DayPlan, Tag, Week};
pub use billing::{Bill, Item, Permit};
pub use dispatch::Dispatcher;
pub use planning::Job;
pub use protocol::*;
pub use records::{
    Batch, Document, EntryKind, LedgerEntry, LogEntry, SESSION_CHECKPOINT, Snapshot, Topic,
    USAGE_WINDOWS, Urgency, Usage,
};
pub use router::Site;
pub use sessions::{BidStatus, End, Flag, Session};

/// For look-ups by our own ids, which need no slow hash. Its order must never reach a result.
pub type Index<K, V> = std::collections::HashMap<K, V, foldhash::fast::FixedState>;
