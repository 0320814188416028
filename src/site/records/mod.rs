//! The stored form of a site's state, and the journal of changes that are still to be stored.

mod batch;
mod convert;
mod journal;
mod rows;
pub mod v1;
mod values;

pub use batch::{Batch, Document, Snapshot, USAGE_WINDOWS, Urgency};
pub use convert::Stored;
pub(crate) use convert::{serde_as_record, stored, stored_enum};
pub use journal::{Journal, Key};
pub use rows::{EntryKind, LedgerEntry, LogEntry, Topic, Usage};

use crate::units::Span;

/// While only routine readings come, an open session is written this often.
pub const SESSION_CHECKPOINT: Span = Span::minutes(5);
