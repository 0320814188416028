//! How much energy drivers have missed this month, and how much the rest of the month can afford.

use crate::units::WattHours;

/// The rest of the month counts as at least this share of a month, and this much energy, so that one
/// car in its last days or at a small site does not swing the result.
const LEAST_SHARE: f64 = 0.15;
const LEAST_ENERGY: WattHours = WattHours(300e3);
/// However badly the month has gone, the rest of it is allowed this much of its usual shortfall.
const LEAST_HEADROOM: f64 = 0.2;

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

    pub fn count(&mut self, taken: WattHours, missed: WattHours) {
        self.wanted += taken + missed;
        self.missed += missed;
    }

    /// The share of the energy `to_come` that may be missed if the month is to serve `aim`, as a
    /// multiple of `1 − aim`. It is above 1 while the month is ahead of its aim.
    pub fn headroom(&self, aim: f64, monthly: WattHours, to_come: WattHours) -> f64 {
        let rest = to_come + (monthly * LEAST_SHARE).max(LEAST_ENERGY);
        ((self.wanted + rest - self.missed * (1.0 - aim).recip()) / rest).max(LEAST_HEADROOM)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headroom_shrinks_behind_the_aim_grows_ahead_of_it_and_starts_afresh_each_month() {
        let half = WattHours(5e6);
        let after = |missed: f64| {
            let mut service = Service::default();
            service.count(half * (1.0 - missed), half * missed);
            service
        };
        let headroom = |service: Service| service.headroom(0.99, half * 2.0, half);
        assert!(headroom(after(0.0)) > 1.5 && headroom(after(0.015)) < 0.7);
        assert!((headroom(after(0.01)) - 1.0).abs() < 1e-9);
        let mut service = after(0.5);
        assert_eq!(headroom(service), LEAST_HEADROOM);
        service.enter(1);
        assert_eq!(headroom(service), 1.0);
    }
}
