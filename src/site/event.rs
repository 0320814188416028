//! What goes into a site and what comes out, in terms that no OCPP version owns.

use serde::{Deserialize, Serialize};

use super::{Answer, BidInput, ChargerId, Command, Job, Notice, Refusal};
use crate::{
    grid::{Outlet, Rates, Wiring},
    units::{Amps, Span, Timestamp, WattHours, Watts},
};

#[derive(Debug)]
pub enum Event {
    /// The charger can take profiles. Sent again whenever its abilities change.
    Ready { charger: ChargerId, abilities: Abilities },
    /// The charger's socket is gone or replaced, or it answers no calls. Its profiles count as unanswered.
    Offline { charger: ChargerId },
    /// Something that the charger said. It gets one [`Action::Reply`] with the same `call`, once it is stored.
    Report { charger: ChargerId, call: u64, report: Report },
    /// What became of an [`Action::Profile`]. Each gets exactly one outcome, unless the charger goes offline.
    Outcome { charger: ChargerId, profile: u64, outcome: Outcome },
    /// It gets one [`Action::Answer`] with the same `id`, once its effects are stored.
    Command { id: u64, command: Command },
    /// The job of an [`Action::RunPlan`], after [`Job::run`].
    PlanDone(Box<Job>),
    /// The batch with this ticket, and every earlier one, is durable.
    Stored(u64),
    /// The time of `Site::next_wakeup` has come. Events only mark work; a tick plans and dispatches.
    Tick,
}

#[derive(Debug)]
pub enum Action {
    Reply {
        charger: ChargerId,
        call: u64,
        reply: Reply,
    },
    /// At most one is outstanding for each connector.
    Profile {
        charger: ChargerId,
        profile: Profile,
    },
    /// A call whose answer the site does not wait for.
    Instruct {
        charger: ChargerId,
        instruction: Instruction,
    },
    Answer {
        id: u64,
        answer: Result<Answer, Refusal>,
    },
    /// Run the job, off the site's task when time is real, and hand it back as [`Event::PlanDone`].
    RunPlan(Box<Job>),
    /// For the event stream and webhooks.
    Notice(Notice),
}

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
    pub connector: Option<u32>,
    pub id_tag: Option<String>,
    /// The CPMS's verdict on the tag, or the link's for a start that needs none. Otherwise the site decides.
    pub verdict: Option<Verdict>,
    pub at: Timestamp,
    /// `meterStart` or `meterStop`; in 2.0.1, the register with the context `Transaction.Begin` or `Transaction.End`.
    pub meter: Option<WattHours>,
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

/// What dispatch must know about a charger, from its configuration keys and its quirks.
#[derive(Debug, Clone, PartialEq)]
pub struct Abilities {
    /// How many connectors it says it has.
    pub connectors: Option<u32>,
    /// The most periods in one schedule. At least 1.
    pub max_periods: usize,
    /// Whether TxProfiles work. If not, a session's schedule goes in the [`Layer::TxDefault`] profile.
    pub session_profiles: bool,
    /// Limits are sent in watts, so a car on one phase may draw all of them there.
    pub watts: bool,
    /// Its real steps, if they are coarser than the configuration says.
    pub rates: Option<Rates>,
    /// It cannot be controlled at all, and why.
    pub uncontrolled: Option<String>,
    /// A session is never set below the minimum current.
    pub never_pause: bool,
    /// A pause frees capacity only once the status or the meter confirms it.
    pub confirm_pause: bool,
    /// It may draw its full rating after a pause, until the meter shows otherwise.
    pub overshoots: bool,
    /// Rises smaller than this are not worth a profile.
    pub dead_band: Amps,
    /// The least time between two profiles that raise it.
    pub raise_interval: Span,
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

#[derive(Debug, Clone, PartialEq)]
pub struct Profile {
    /// Names it in its [`Event::Outcome`].
    pub id: u64,
    pub connector: u32,
    pub layer: Layer,
    /// When each limit begins, in order, in whole seconds, within the charger's period limit.
    /// The first is in force already, and the last holds for ever.
    pub periods: Vec<(Timestamp, Amps)>,
    /// What one amp is in watts, for a charger that takes watts.
    pub watts_per_amp: f64,
    /// The phases that the limit is meant for. `None` for a DC charger, whose limit is always in watts.
    pub phases: Option<u8>,
    /// It only lowers, so it goes first in the queue.
    pub cut: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Layer {
    /// Outlasts sessions: a TxDefaultProfile, or the charger's maximum where only that works.
    TxDefault,
    /// A TxProfile.
    Tx { transaction: String, started: Timestamp },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Accepted,
    /// Refused, with nothing else to try. The charger is reserved at its full rating.
    Refused,
    /// Given up, but worth sending again: it was never sent, or the abilities have just changed.
    Dropped,
    /// No answer came. It may be in force.
    Unanswered,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Instruction {
    /// `ReserveNow`.
    Reserve {
        reservation: i32,
        connector: u32,
        id_tag: String,
        until: Timestamp,
    },
    CancelReservation {
        reservation: i32,
    },
    Stop {
        transaction: String,
    },
    /// Ask for the present status of every connector.
    ReportStatus,
    /// Clear the profiles that the gateway has set, since it now only watches.
    Release,
}

impl Default for Abilities {
    fn default() -> Self {
        Self {
            connectors: None,
            max_periods: 1,
            session_profiles: true,
            watts: false,
            rates: None,
            uncontrolled: None,
            never_pause: false,
            confirm_pause: false,
            overshoots: false,
            dead_band: Amps::ZERO,
            raise_interval: Span::ZERO,
        }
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
            connector: None,
            id_tag: None,
            verdict: None,
            at,
            meter: None,
            readings: Vec::new(),
            status: None,
            reason: None,
            clock_unset: false,
        }
    }
}
