//! The calls that a charger starts, before they are encoded.

use std::sync::Arc;

use crate::{
    site::{BidInput, Status},
    units::{Timestamp, WattHours},
};

#[derive(Debug, Clone)]
pub enum Call {
    Boot,
    Heartbeat,
    Status {
        connector: u32,
        status: Status,
        at: Timestamp,
    },
    Authorize {
        connector: u32,
        tag: Arc<str>,
    },
    Bid {
        connector: u32,
        bid_input: Box<BidInput>,
    },
    /// A sample that belongs to no transaction.
    Meter {
        connector: u32,
        at: Timestamp,
        sample: Sample,
    },
    /// `NotifyEVChargingNeeds`, with its `requestedEnergyTransfer`.
    Needs {
        connector: u32,
        transfer: &'static str,
    },
    /// A `NotifyEVChargingSchedule` that is above any limit.
    CarSchedule {
        connector: u32,
        at: Timestamp,
    },
    Transaction {
        call: TransactionCall,
        last_copy: bool,
    },
}

#[derive(Debug, Clone)]
pub struct TransactionCall {
    pub step: Step,
    pub serial: u32,
    pub connector: u32,
    /// By the charger's clock.
    pub at: Timestamp,
    pub sequence: i64,
    pub meter_start: WattHours,
    pub sample: Sample,
    /// Its register or its time is wrong.
    pub corrupt: bool,
}

#[derive(Debug, Clone)]
pub enum Step {
    /// `remote` is 2.0.1's `remoteStartId`. `metered` says whether a 2.0.1 event has the register.
    Start {
        tag: Option<Arc<str>>,
        remote: Option<i64>,
        metered: bool,
    },
    /// 2.0.1 only, like `State`.
    Token(Arc<str>),
    State(Status),
    Sample {
        triggered: bool,
    },
    Stop {
        reason: &'static str,
        stay: usize,
        started: Timestamp,
        metered: bool,
    },
}

/// What the meter shows, rounded as it is sent.
#[derive(Debug, Clone, Copy)]
pub struct Sample {
    pub register: f64,
    pub watts: f64,
    /// The current on each of the first `used` phases.
    pub amps: f64,
    pub used: usize,
    /// Zero on a DC connector, which reports no line currents.
    pub wired: usize,
}

impl Call {
    /// Whether it is kept through an outage.
    pub fn is_stored(&self) -> bool {
        matches!(self, Self::Transaction { .. } | Self::Bid { .. } | Self::Authorize { .. })
    }
}

impl Sample {
    /// The current on a wired phase, counted from 0.
    pub fn on_phase(&self, phase: usize) -> f64 {
        if phase < self.used { self.amps } else { 0.0 }
    }
}
