//! What an operator can set.

use serde::{Deserialize, Serialize};

/// How arriving drivers are steered to connectors.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "AssignmentSettings")]
#[non_exhaustive]
pub struct Settings {
    /// How the prices are learned.
    pub method: Method,
    /// What each kWh asked of a bank of average size adds to its price per kWh.
    pub congestion: f64,
    /// What a driver would pay to park one connector nearer to the one that they prefer.
    pub discomfort: f64,
    /// The share of a day's arrivals that `one-shot` learns from.
    pub sample: f64,
}

/// The paper's three ways to learn prices.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "AssignmentMethod")]
#[non_exhaustive]
pub enum Method {
    /// Online convex optimisation: prices move after each arrival.
    Oco,
    /// Prices move once a day, and settle where every day is alike.
    Lagrangian,
    /// Each day's prices are set from its first arrivals.
    OneShot,
}

impl Default for Settings {
    fn default() -> Self {
        Self { method: Method::Oco, congestion: 0.0002, discomfort: 0.02, sample: 0.1 }
    }
}

impl Settings {
    pub(crate) fn check(&self) -> Result<(), (&'static str, &'static str)> {
        if !(1e-9..=1e3).contains(&self.congestion) {
            Err(("congestion", "must be above 0 and at most 1000"))
        } else if !(0.0..=1e6).contains(&self.discomfort) {
            Err(("discomfort", "must be from 0 to 1000000"))
        } else if !(self.sample > 0.0 && self.sample <= 0.5) {
            Err(("sample", "must be above 0 and at most 0.5"))
        } else {
            Ok(())
        }
    }
}
