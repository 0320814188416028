//! Replays charging sessions through simulated charge points, in virtual time.

pub(crate) mod bench;
mod books;
pub(crate) mod charger;
pub(crate) mod compare;
pub(crate) mod demo;
pub(crate) mod dial;
mod engine;
mod entry;
pub(crate) mod faults;
pub(crate) mod fleet;
mod judge;
mod outcome;
mod play;
pub(crate) mod saving;
mod script;
pub(crate) mod setting;
mod sockets;
mod source;
mod stay;
pub(crate) mod trace;
mod wire;

pub(crate) use engine::Watch;
pub use entry::Replay;
pub use outcome::{Figures, LoadRow, Month, Outcome, SessionRow};
pub(crate) use play::Take;
pub use play::{Hardware, Versions};
pub(crate) use script::Script;
pub use script::{Knowledge, Rules};
pub use setting::Setting;
pub use source::Source;
pub(crate) use stay::Stay;
pub use trace::Layout;

/// Why a replay could not be run, in words for its user.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}
