//! One row of a trace.

use crate::units::{Money, Timestamp, WattHours};

/// A car's stay, as it really was and as its driver stated it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Stay {
    /// The id of its charger.
    pub station: String,
    /// Counted from 1. Without one it takes the first that is free.
    pub connector: Option<u32>,
    pub arrival: Timestamp,
    pub departure: Timestamp,
    /// What it took, above zero.
    pub energy: WattHours,
    pub stated_energy: Option<WattHours>,
    pub stated_departure: Option<Timestamp>,
    /// What its driver would pay for `energy`.
    pub value: Option<Money>,
    pub driver: Option<String>,
}
