//! Replays charging sessions through simulated charge points, in virtual time.

pub(crate) mod charger;
pub(crate) mod fleet;
mod outcome;
pub(crate) mod setting;

pub use outcome::{Figures, LoadRow, Month, Outcome, SessionRow};
pub use setting::Setting;
