//! Demand charges: what a tariff asks for the peaks of a site's import.
//!
//! A [`DemandCharge`] is the rule, and a [`DemandMeter`] applies a tariff's rules to a load. The
//! site, a replay, the hindsight optimum and `wattbid bill` all price peaks with that meter.

mod charge;
mod meter;
mod price;
mod status;
#[cfg(test)]
mod tests;

pub(crate) use charge::{BillingPeriod, DemandCharge, Ratchet};
pub(crate) use meter::{DemandLine, DemandMeter};
pub(crate) use price::DemandPrice;
pub use status::DemandStatus;
