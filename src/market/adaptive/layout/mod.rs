//! Turns the flow's energy for each period into currents that chargers can be set to.

mod fill;
mod repair;
mod slots;

pub use fill::CappedPeriod;
pub use slots::{EPSILON, Layout};
