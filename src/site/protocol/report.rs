//! What a charger reports, and the site's replies.

use serde::{Deserialize, Serialize};

use super::BidInput;
use crate::{
    grid::{Outlet, Wiring},
    units::{Amps, Timestamp, WattHours, Watts},
};

/// Times are the charger's own, in UTC, or the time of receipt where it gave none that can be believed.
#[derive(Debug, Clone, PartialEq)]
pub enum Report {
    /// `rebooted` is false for a boot notification that the gateway asked for.
    Boot {
        identity: Box<Identity>,
        rebooted: bool,
    },
    /// Connector 0 is the whole charger.
    Status {
        connector: u32,
        status: Status,
        error: Option<String>,
        at: Timestamp,
    },
    Authorize {
        id_tag: String,
    },
    Transaction(Box<TransactionReport>),
    /// `transaction` is `None` when the charger gave no id, or a placeholder such as 0 or -1.
    Meter {
        connector: u32,
        transaction: Option<String>,
        readings: Vec<Reading>,
    },
    /// `NotifyEVChargingNeeds`.
    Needs {
        connector: u32,
        needs: Box<Needs>,
    },
    /// A `DataTransfer` bid. If no session is open there yet, it waits a while for one.
    Bid {
        connector: Option<u32>,
        transaction: Option<String>,
        bid_input: Box<BidInput>,
    },
}

/// A 1.6 StartTransaction or StopTransaction, or a 2.0.1 TransactionEvent.
#[derive(Debug, Clone, PartialEq)]
pub struct TransactionReport {
    pub stage: Stage,
    /// The id that the charger knows. `None` in a 1.6 start, for which the site then issues one.
    pub transaction: Option<String>,
    /// For a 1.6 start: connector, tag, meter and raw timestamp. A repeat has the same key.
    pub start_key: Option<String>,
    /// 2.0.1's `seqNo`.
    pub sequence: Option<i64>,
    /// True while the transaction's `seqNo` has a gap, and false when this event fills the last one.
    pub events_missing: Option<bool>,
    pub connector: Option<u32>,
    pub id_tag: Option<String>,
    /// The CPMS's verdict on the tag, or the link's for a start that needs none. Otherwise the site decides.
    pub verdict: Option<Verdict>,
    pub at: Timestamp,
    /// `meterStart` or `meterStop`; in 2.0.1, the register with the context `Transaction.Begin` or `Transaction.End`.
    pub meter: Option<WattHours>,
    /// The `Transaction.Begin` register of a 2.0.1 event. Some chargers send it only after the start.
    pub start_register: Option<WattHours>,
    pub readings: Vec<Reading>,
    /// 2.0.1's `chargingState`.
    pub status: Option<Status>,
    /// Why it stopped.
    pub reason: Option<String>,
    /// The charger's time was missing or unset, and `at` is the time of receipt.
    pub clock_unset: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Started,
    Updated,
    Ended,
}

/// One instant's samples, in base units. What was not reported is unknown, not zero.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    pub at: Timestamp,
    /// The import register.
    pub energy: Option<WattHours>,
    /// Over all phases.
    pub power: Option<Watts>,
    /// On the charger's own L1, L2 and L3. A current with no phase is on the first.
    pub currents: [Option<Amps>; 3],
    /// The battery's charge, in percent.
    pub charge: Option<f64>,
}

#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    #[default]
    Unknown,
    Available,
    /// Preparing, or 2.0.1's Occupied.
    Occupied,
    Charging,
    SuspendedByCar,
    SuspendedByCharger,
    Finishing,
    Reserved,
    Unavailable,
    Faulted,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Identity {
    pub vendor: String,
    pub model: String,
    pub serial: Option<String>,
    pub firmware: Option<String>,
}

/// What a car says of itself.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Needs {
    pub energy: Option<WattHours>,
    pub departure: Option<Timestamp>,
    pub min_current: Option<Amps>,
    pub max_current: Option<Amps>,
    pub max_power: Option<Watts>,
    pub phases: Option<u8>,
    pub max_periods: Option<usize>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Reply {
    /// Nothing to say but that it was received.
    Noted,
    Authorized(Verdict),
    /// `verdict` is set whenever the report had a tag.
    Transaction {
        id: String,
        verdict: Option<Verdict>,
    },
    /// Whether needs or a bid were taken. The text says what was wrong.
    Taken(Result<(), String>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Accepted,
    Blocked,
    Expired,
    Invalid,
}

impl Report {
    /// Whether its reply waits until its effects are stored.
    pub(in crate::site) fn must_be_stored_first(&self) -> bool {
        match self {
            Self::Transaction(report) => report.stage != Stage::Updated || report.id_tag.is_some(),
            Self::Needs { .. } | Self::Bid { .. } => true,
            _ => false,
        }
    }

    /// Its date, if it is of a kind that a charger queues while it is offline.
    pub(in crate::site) fn queue_date(&self) -> Option<Timestamp> {
        match self {
            Self::Transaction(report) => Some(report.at),
            Self::Meter { readings, .. } => readings.last().map(|reading| reading.at),
            _ => None,
        }
    }
}

impl Status {
    /// Whether a connector in this state has a transaction, with or without current.
    pub fn has_transaction(self) -> bool {
        matches!(self, Self::Charging | Self::SuspendedByCar | Self::SuspendedByCharger)
    }
}

impl Reading {
    /// What it says of an outlet's supply. A DC charger's currents are the battery's, not the lines'.
    pub fn on(self, outlet: &Outlet) -> Self {
        if outlet.wiring == Wiring::Dc { Self { currents: [None; 3], ..self } } else { self }
    }
}

impl TransactionReport {
    /// A report that says nothing but its stage and time.
    pub fn new(stage: Stage, at: Timestamp) -> Self {
        Self {
            stage,
            transaction: None,
            start_key: None,
            sequence: None,
            events_missing: None,
            connector: None,
            id_tag: None,
            verdict: None,
            at,
            meter: None,
            start_register: None,
            readings: Vec::new(),
            status: None,
            reason: None,
            clock_unset: false,
        }
    }
}
