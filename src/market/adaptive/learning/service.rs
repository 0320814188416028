//! How many drivers leave short this month, and what that does to the price of a shortfall.
//!
//! A month that is serving less than its aim pays more to serve the rest, and one that is ahead saves.

use crate::units::WattHours;

/// How strongly the price answers to the ratio of the shortfall to what the month can still afford.
const GAIN: f64 = 1.5;
/// The price stays within these multiples of the usual one.
const LOWEST: f64 = 0.35;
const HIGHEST: f64 = 8.0;
/// At the start, the month is taken to have been on its aim for this share of its energy.
const INERTIA: f64 = 0.15;
/// A driver whose stay is certain can be served better: they use up the allowance this much faster.
const CERTAIN: f64 = 3.0;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Service {
    pub(super) month: u32,
    pub(super) wanted: WattHours,
    pub(super) missed: WattHours,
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
        let affordable =
            ((self.wanted + to_come + cushion) * allowed - self.missed) / (to_come + cushion);
        let pressure =
            (allowed / affordable.max(allowed / 100.0)).powf(GAIN).clamp(LOWEST, HIGHEST);
        ((pressure.log2() * 3.0).round() / 3.0).exp2()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_price_rises_behind_the_aim_falls_ahead_of_it_and_starts_afresh_each_month() {
        let half = WattHours(5e6);
        let after = |missed: f64| {
            let mut service = Service::default();
            service.count(half * (1.0 - missed), half * missed, false);
            service
        };
        let pressure = |service: Service| service.pressure(0.99, half * 2.0, half);
        assert!(pressure(after(0.0)) < 1.0 && pressure(after(0.015)) > 1.0);
        assert_eq!((pressure(after(0.01)), pressure(after(0.5))), (1.0, HIGHEST));
        let mut service = after(0.5);
        service.enter(1);
        assert_eq!(pressure(service), 1.0);
    }
}
