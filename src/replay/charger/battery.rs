//! What a car draws when it is offered a current.

use crate::{
    grid::Outlet,
    units::{Amps, Slots, Span, Timestamp, WattHours},
};

/// Less than this is a full battery: the rest is the rounding error of sums.
const FULL: WattHours = WattHours(1e-6);
/// The share of a stay's energy that a two-stage battery takes at a falling current.
const TAIL_SHARE: f64 = 0.2;
/// The current falls in this many equal steps, so that it is constant between events.
const TAIL_STEPS: u32 = 8;

#[derive(Debug, Clone, Copy)]
pub struct Battery {
    left: WattHours,
    model: Model,
}

#[derive(Debug, Clone, Copy)]
enum Model {
    /// ACN-Sim's: it takes all that is offered, and spreads the last of its energy over a whole slot.
    Ideal(Slots),
    /// Full current, and then a current in proportion to the energy that is left.
    TwoStage { full: Amps, tail: WattHours },
}

impl Battery {
    pub fn ideal(energy: WattHours, slots: Slots) -> Self {
        Self { left: energy, model: Model::Ideal(slots) }
    }

    /// The real car took `energy` within `stay`, so the tail is cut short where it would not have fitted.
    pub fn two_stage(energy: WattHours, stay: Span, outlet: &Outlet) -> Self {
        let spare = (outlet.power(outlet.rates.max()).over(stay) - energy).max(WattHours::ZERO);
        let slowdown = (1..=TAIL_STEPS).map(|step| acceptance(step).recip()).sum::<f64>()
            / f64::from(TAIL_STEPS);
        let tail = (energy * TAIL_SHARE).min(spare * (slowdown - 1.0).recip());
        Self { left: energy, model: Model::TwoStage { full: outlet.rates.max(), tail } }
    }

    /// The energy that it still takes.
    pub fn left(&self) -> WattHours {
        self.left
    }

    pub fn is_ideal(&self) -> bool {
        matches!(self.model, Model::Ideal(_))
    }

    /// Stores as much of `energy` as there is room for, and gives that amount.
    pub fn store(&mut self, energy: WattHours) -> WattHours {
        let stored = energy.min(self.left);
        self.left -= stored;
        stored
    }

    /// The current that it draws from `now` on, and until when, if the offer stays the same.
    pub fn draw(&self, now: Timestamp, offered: Amps, outlet: &Outlet) -> (Amps, Timestamp) {
        if self.left <= FULL || offered.0 <= 0.0 {
            return (Amps::ZERO, Timestamp::MAX);
        }
        match self.model {
            Model::Ideal(slots) => {
                let last = slots.at(now + self.left.at(outlet.power(offered)));
                if slots.start(last) > now {
                    return (offered, slots.start(last));
                }
                let power = self.left.per(slots.end(last) - now);
                (Amps(power.0 / outlet.watts_per_amp()).min(offered), slots.end(last))
            }
            Model::TwoStage { full, tail } => {
                let (accepted, next) = if self.left > tail + FULL {
                    (full, tail)
                } else {
                    let size = tail * f64::from(TAIL_STEPS).recip();
                    let step = (((self.left - FULL) / size).ceil() as u32).clamp(1, TAIL_STEPS);
                    (full * acceptance(step), size * f64::from(step - 1))
                };
                let current = accepted.min(offered);
                (current, now + (self.left - next).at(outlet.power(current)) + Span(1))
            }
        }
    }
}

/// The share of the full current that a battery takes with `step` steps of its tail to go.
fn acceptance(step: u32) -> f64 {
    f64::from(step) / f64::from(TAIL_STEPS + 1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::{Line, Rates, Wiring};

    fn outlet() -> Outlet {
        let rates = Rates::stepped(Amps(6.0), Amps(36.0), Amps(1.0));
        let wiring = Wiring::ToNeutral(vec![Line::L1]);
        Outlet { circuit: 0, wiring, volts: 250.0, rates, feed: None }
    }

    /// Each current that the battery draws at full offer, with the minute in which it ends.
    fn curve(mut battery: Battery) -> Vec<(i64, i64)> {
        let (outlet, mut now, mut curve) = (outlet(), Timestamp(0), Vec::new());
        while let (current @ Amps(1e-9..), until) = battery.draw(now, Amps(36.0), &outlet) {
            battery.store(outlet.power(current).over(until - now));
            curve.push((current.0.round() as i64, (until.0 + 30_000) / 60_000));
            now = until;
        }
        curve
    }

    #[test]
    fn an_ideal_battery_spreads_its_last_energy_over_the_slot() {
        let slots = Slots::of_minutes(60).unwrap();
        assert_eq!(curve(Battery::ideal(WattHours(20_000.0), slots)), [(36, 120), (8, 180)]);
        assert_eq!(curve(Battery::ideal(WattHours(18_000.0), slots)), [(36, 120)]);
    }

    #[test]
    fn a_two_stage_battery_tapers_but_still_fits_its_stay() {
        let battery =
            |minutes| Battery::two_stage(WattHours(9e3), Span::minutes(minutes), &outlet());
        let (currents, ends): (Vec<_>, Vec<_>) = curve(battery(600)).into_iter().unzip();
        assert_eq!(currents, [36, 32, 28, 24, 20, 16, 12, 8, 4]);
        assert_eq!((ends[0], ends[8]), (48, 85));
        assert_eq!(curve(battery(70)).last(), Some(&(4, 70)));
        assert_eq!(curve(battery(30)), [(36, 60)]);
    }
}
