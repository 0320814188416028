//! Replays charging sessions through simulated charge points, in virtual time.

mod audit;
pub(crate) mod bench;
pub(crate) mod charger;
pub(crate) mod compare;
pub(crate) mod demo;
pub(crate) mod dial;
mod engine;
mod entry;
mod error;
pub(crate) mod external;
mod faults;
pub(crate) mod fleet;
mod judge;
mod outcome;
mod play;
pub(crate) mod saving;
mod script;
pub(crate) mod setting;
pub(crate) mod simulation;
mod sockets;
mod source;
mod stay;
pub(crate) mod trace;
mod wire;

pub(crate) use engine::Observer;
pub use entry::Replay;
pub use error::Error;
pub use outcome::{Figures, LoadRow, Month, Outcome, SessionRow};
pub use play::{Hardware, Versions};
pub(crate) use play::{PlayOptions, STAND_IN};
pub(crate) use script::Script;
pub use script::{Knowledge, Rules};
pub use setting::Setting;
pub use source::Source;
pub(crate) use stay::Stay;
pub use trace::Layout;
