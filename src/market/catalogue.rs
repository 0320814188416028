//! The built-in mechanisms, by name.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Mechanism,
    adaptive::{self, Adaptive},
    assignment,
    auc2charge::{self, Auc2Charge},
    baseline::{Baseline, Order, Uncontrolled},
    fixed_cap::{self, FixedCap},
    reservation::{self, Reservation},
    soft_deadline::{self, SoftDeadline},
};

/// A built-in mechanism.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema, clap::ValueEnum,
)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    /// Firm promises and a free schedule, planned for the lowest bill.
    Adaptive,
    /// Posted slot prices and a fixed schedule, with a penalty for lateness.
    SoftDeadline,
    /// Booking at posted prices for a cable, a charger's energy and the site's.
    Reservation,
    /// An auction in every slot, under each driver's budget.
    #[serde(rename = "auc2charge")]
    #[value(name = "auc2charge")]
    Auc2Charge,
    /// Least laxity first.
    Llf,
    /// Earliest departure first.
    Edf,
    /// First come, first served.
    Fcfs,
    /// The same current for every car.
    EqualShare,
    /// No profiles at all. For replay only.
    Uncontrolled,
    /// Equal shares under a cap that is learned from earlier weeks, to lower a demand charge.
    FixedCap,
}

/// The settings of the mechanisms that have any.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// For `adaptive`.
    pub(crate) adaptive: adaptive::Settings,
    /// For `soft-deadline`.
    pub(crate) soft_deadline: soft_deadline::Settings,
    /// For `reservation`.
    pub(crate) reservation: reservation::Settings,
    /// For `auc2charge`.
    pub(crate) auc2charge: auc2charge::Settings,
    /// For `fixed-cap`.
    pub(crate) fixed_cap: fixed_cap::Settings,
    /// How arriving drivers are steered to connectors, under any mechanism.
    pub(crate) assignment: assignment::Settings,
}

impl Settings {
    /// Gives the first key that is wrong, and what it must be.
    pub(crate) fn check(&self) -> Result<(), (String, &'static str)> {
        let checks = [
            ("adaptive", self.adaptive.check()),
            ("soft_deadline", self.soft_deadline.check()),
            ("reservation", self.reservation.check()),
            ("fixed_cap", self.fixed_cap.check()),
            ("assignment", self.assignment.check()),
        ];
        checks.into_iter().try_for_each(|(table, check)| {
            check.map_err(|(key, fix)| (format!("{table}.{key}"), fix))
        })
    }
}

impl Kind {
    /// A new mechanism of this kind, which has learned nothing yet.
    pub fn build(self, settings: &Settings, seed: u64) -> Box<dyn Mechanism> {
        match self {
            Self::Adaptive => Box::new(Adaptive::new(settings.adaptive)),
            Self::SoftDeadline => Box::new(SoftDeadline::new(settings.soft_deadline)),
            Self::Reservation => Box::new(Reservation::new(settings.reservation)),
            Self::Auc2Charge => Box::new(Auc2Charge::new(settings.auc2charge, seed)),
            Self::Llf => Box::new(Baseline(Order::Laxity)),
            Self::Edf => Box::new(Baseline(Order::Departure)),
            Self::Fcfs => Box::new(Baseline(Order::Arrival)),
            Self::FixedCap => Box::new(FixedCap::new(settings.fixed_cap)),
            Self::Uncontrolled => Box::new(Uncontrolled),
            Self::EqualShare => Box::new(Baseline(Order::Equal)),
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        clap::ValueEnum::to_possible_value(self).map_or(Ok(()), |value| f.pad(value.get_name()))
    }
}

impl FromStr for Kind {
    type Err = String;
    fn from_str(name: &str) -> Result<Self, String> {
        clap::ValueEnum::from_str(name, true)
    }
}
