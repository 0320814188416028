//! The rows that a site appends to the ledger, to its usage and to its log.

use serde::{Deserialize, Serialize};

use crate::{
    market::CarId,
    units::{Money, Timestamp, WattHours, Watts},
};

/// One line of a driver's bill. A correction is a new line, so a session's lines add up to what it paid.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LedgerEntry {
    pub session: CarId,
    /// Counts from 0 within the session.
    pub number: u32,
    pub at: Timestamp,
    pub kind: EntryKind,
    pub energy: WattHours,
    pub amount: Money,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum EntryKind {
    /// Energy at the quoted terms.
    Promised,
    /// Energy at the prices of auctions held in each slot.
    Auction,
    /// Energy at the site's standard price.
    Standard,
    /// A late stop changed the meter's total.
    Correction,
    /// The discount that is given back by a driver who left, or asked to leave, before the promised time.
    Early,
    /// The operator's margin on the energy.
    Margin,
    /// The fee for the session.
    Fee,
    /// The tax on the other lines.
    Tax,
}

/// What the site used in one demand window.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    pub start: Timestamp,
    /// The mean power of all chargers.
    pub chargers: Watts,
    pub building: Watts,
    pub solar: Watts,
    /// The mean power from the grid.
    pub import: Watts,
    /// The most that the chargers were allowed, if anything but the circuits limited them.
    pub limit: Option<Watts>,
    /// What the chargers' energy cost.
    pub energy_cost: Money,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct LogEntry {
    pub at: Timestamp,
    pub topic: Topic,
    /// A stable word for what happened, such as `promise_broken`.
    pub kind: String,
    /// The charger, session or operator that it is about.
    pub subject: String,
    pub message: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Topic {
    Alert,
    /// An alert that no longer holds.
    Cleared,
    /// An operator's command.
    Audit,
    /// A charger's security event.
    Security,
    /// Anything else that a charger reported, such as the state of a firmware update.
    Charger,
}
