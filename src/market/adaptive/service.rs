//! How many drivers leave short this month, and what that does to the price of a shortfall.
//!
//! A month that is serving less than its aim pays more to serve the rest, and one that is ahead saves.

use serde::{Deserialize, Serialize};

use crate::units::WattHours;

/// How strongly the price answers to the ratio of the shortfall to what the month can still afford.
const GAIN: f64 = 1.5;
const RATE: f64 = 0.0;
/// The price stays within these multiples of the usual one.
const LOWEST: f64 = 0.35;
const HIGHEST: f64 = 8.0;
/// At the start, the month is taken to have been on its aim for this share of its energy.
const INERTIA: f64 = 0.15;
/// A driver whose stay is certain can be served better: they use up the allowance this much faster.
const CERTAIN: f64 = 3.0;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Service {
    month: u32,
    wanted: WattHours,
    missed: WattHours,
}

impl Service {
    /// Starts afresh if this is a new month.
    pub fn enter(&mut self, month: u32) {
        if month != self.month {
            *self = Self { month, ..Self::default() };
        }
    }

    pub fn count(&mut self, taken: WattHours, missed: WattHours, certain: bool) {
        self.wanted += taken + missed;
        self.missed += missed * if certain { CERTAIN } else { 1.0 };
    }

    /// The multiple of the usual price that should end the month with `aim` of its energy served.
    /// It moves in steps, so that the forecast is seldom made again.
    pub fn pressure(&self, aim: f64, monthly: WattHours, to_come: WattHours) -> f64 {
        let allowed = 1.0 - aim;
        let cushion = (monthly * INERTIA).max(WattHours(300e3));
        let rate = (self.missed + cushion * allowed) / (self.wanted + cushion);
        let affordable =
            ((self.wanted + to_come + cushion) * allowed - self.missed) / (to_come + cushion);
        let pressure = ((rate / allowed).powf(RATE)
            * (allowed / affordable.max(allowed / 100.0)).powf(GAIN))
        .clamp(LOWEST, HIGHEST);
        ((pressure.log2() * 3.0).round() / 3.0).exp2()
    }
}
