//! The built-in mechanisms, by name.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Mechanism,
    baseline::{Baseline, Order},
};

/// A built-in mechanism.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema, clap::ValueEnum,
)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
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
}

/// The settings of the mechanisms that have any.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {}

impl Kind {
    /// A new mechanism of this kind, which has learned nothing yet.
    pub fn build(self, _settings: &Settings, _seed: u64) -> Box<dyn Mechanism> {
        match self {
            Self::Llf => Box::new(Baseline(Order::Laxity)),
            Self::Edf => Box::new(Baseline(Order::Departure)),
            Self::Fcfs | Self::Uncontrolled => Box::new(Baseline(Order::Arrival)),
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
