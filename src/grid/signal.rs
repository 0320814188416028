//! What the outside tells a site about its supply, for a stretch of time.

use serde::{Deserialize, Serialize};

use super::SolarOutput;
use crate::units::{Price, Timestamp, Watts};

/// A limit, price or forecast that holds from `start` up to `end`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Signal {
    /// Names it within the site. A signal replaces an earlier one with the same id.
    pub id: String,
    /// Who sent it, such as `api` or `openadr`.
    pub origin: String,
    /// When it begins.
    pub start: Timestamp,
    /// When it is over.
    pub end: Timestamp,
    /// What it says.
    pub kind: SignalKind,
}

/// Of overlapping limits the lowest holds. Of other kinds, the one given last.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SignalKind {
    /// Demand response: the most that the site may import.
    Limit(Watts),
    /// The most that the chargers may draw from the grid. The building does not count.
    ChargerLimit(Watts),
    /// The price of grid energy, in place of the tariff's or added to it.
    Price(Price),
    /// A solar forecast, in place of the site's model.
    Solar(SolarOutput),
    /// Power that parked cars offer to the others.
    V2v {
        /// How much they can give.
        power: Watts,
        /// What they are paid.
        price: Price,
    },
}

impl SignalKind {
    /// Whether it limits the site's import, or the chargers' part of it.
    pub fn is_limit(self) -> bool {
        matches!(self, Self::Limit(_) | Self::ChargerLimit(_))
    }
}

impl Signal {
    /// Whether it holds at any time from `start` up to `end`.
    pub fn overlaps(&self, start: Timestamp, end: Timestamp) -> bool {
        self.start < end && start < self.end
    }
}
