//! From a new connection to a charger that is ready: wait for its boot, read its settings, set up metering.

mod metering;
mod progress;
mod reading;
pub mod step;

pub use progress::{NextStep, Setup};
