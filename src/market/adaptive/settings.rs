//! What an operator can set.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The usual [`Settings::service`], for which the prices of a shortfall are set.
pub const SERVICE: f64 = 0.992;

/// The settings of `adaptive`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "AdaptiveSettings")]
#[non_exhaustive]
pub struct Settings {
    /// The share of the energy that drivers want which each month aims to deliver. The rest is lost
    /// by cars that leave sooner than expected while they wait for cheaper power. A higher aim saves less.
    pub service: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self { service: SERVICE }
    }
}

impl Settings {
    pub(crate) fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let sound = (0.9..=0.9999).contains(&self.service);
        sound.then_some(()).ok_or(("service", "must be from 0.9 to 0.9999"))
    }
}
