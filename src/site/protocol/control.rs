//! How the site controls a charger: what it can do, its profiles, and other instructions.

use serde::{Deserialize, Serialize};

use crate::{
    grid::Rates,
    units::{Amps, Money, Span, Timestamp},
};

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
    /// It ends a profile at its `validTo`, on a clock that can be trusted.
    pub expires: bool,
    /// How far its clock is known to be behind.
    pub clock_behind: Span,
    /// It starts a transaction only once it may give current.
    pub needs_current_to_start: bool,
    /// It can change between one and three phases in a transaction, by [`Profile::phases`].
    pub switches_phases: bool,
}

/// An upper limit from a CPMS or an operator.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Bound {
    /// When each limit begins, in order. There is none before the first, nor where it is `None`.
    pub periods: Vec<(Timestamp, Option<Amps>)>,
    /// Whether it ends with the connector's session.
    pub session_only: bool,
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
    /// When the whole profile ends, as `validTo`. Only for a charger with [`Abilities::expires`].
    pub valid_to: Option<Timestamp>,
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
    /// Given up after a refusal, but worth sending again: the abilities have just changed.
    Dropped,
    /// Given up before it left the gateway.
    Unsent,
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
    /// Ask for a meter reading.
    ReportMeter {
        connector: u32,
    },
    /// Ask whether a transaction goes on. 2.0.1 answers with an event; 1.6 can only report its status.
    ReportTransaction {
        transaction: String,
    },
    /// What a transaction has cost so far. Only 2.0.1 can be told.
    ShowCost {
        transaction: String,
        cost: Money,
    },
    /// A remote start.
    Start {
        connector: u32,
        id_tag: String,
    },
    /// A profile was accepted and had no effect: write the profiles in the next form, and send them again.
    TryNextProfileForm {
        connector: u32,
    },
    /// The form that is being tried works: keep it as a learned quirk.
    KeepProfileForm,
    /// A limit of zero ends its transactions: keep that as a learned quirk.
    LearnNeverPause,
    /// Keep [`Abilities::needs_current_to_start`] as a learned quirk.
    LearnNeedsCurrentToStart,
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
            clock_behind: Span::ZERO,
            expires: true,
            needs_current_to_start: false,
            switches_phases: false,
        }
    }
}
