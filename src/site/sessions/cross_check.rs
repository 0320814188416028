//! Holds a reading's current, power and register against each other. Any of them may be missing or
//! stuck, and then the others must show what the car draws.

use super::{meter::OVER_RATING, registers::Registers};
use crate::{
    grid::Outlet,
    site::{Reading, Status, dispatch::STANDBY},
    units::{Amps, Timestamp, Watts},
};

/// A power is beyond what a current can carry from this factor and this much more on.
const BEYOND: (f64, Watts) = (1.3, Watts(500.0));
/// A power within this share of the limit shows that the car follows it.
const AT_LIMIT: f64 = 0.12;

#[derive(Debug, Default)]
pub struct CrossCheck {
    registers: Registers,
    /// The last reading's current or power was too low for the rest of it.
    was_too_low: bool,
    /// Its currents have been far above a power that was at the limit.
    currents_too_high: bool,
}

/// What can be believed of a reading.
pub struct Checked {
    pub reading: Reading,
    /// By the register alone, the current that is nearest to the limit.
    pub by_register: Option<Amps>,
    /// Only the next reading can tell which of its values is wrong.
    pub in_doubt: bool,
}

impl CrossCheck {
    /// Takes a live reading under a `limit` that has held since `limited`.
    pub fn take(
        &mut self,
        reading: &Reading,
        (wires, status): (&Outlet, Status),
        limit: Amps,
        limited: Option<Timestamp>,
    ) -> Checked {
        let mut reading = *reading;
        let register = reading.energy.map(|register| (reading.at, register));
        let rise = register.and_then(|register| self.registers.power_since_last(register));
        let by_register =
            register.and_then(|register| self.registers.take(register, wires, limit, limited));
        let stands = rise == Some(Watts::ZERO);
        // Some meters repeat their last power when the car has stopped, but then the register stands.
        if stands
            && matches!(status, Status::SuspendedByCar | Status::SuspendedByCharger)
            && reading.currents == [None; 3]
        {
            reading.power = reading.power.map(|_| Watts::ZERO);
        }
        let current = reading.currents.into_iter().flatten().reduce(Amps::max);
        let rating = wires.power(wires.rates.max()) * OVER_RATING;
        let power = reading.power.filter(|&power| power <= rating);
        let hides_power = current
            .zip(power)
            .is_some_and(|(current, power)| power > wires.power(current) * BEYOND.0 + BEYOND.1);
        let shows_nothing = current.is_none_or(|current| current < STANDBY)
            && power.is_none_or(|power| power < wires.power(STANDBY));
        let hides_register = shows_nothing
            && rise.is_some_and(|rise| (wires.power(STANDBY * 4.0)..=rating).contains(&rise));
        let too_low = (hides_power || hides_register) && !stands;
        let confirmed = std::mem::replace(&mut self.was_too_low, too_low);
        if too_low && (confirmed || hides_power) {
            reading.currents = [None; 3];
            reading.power = power.filter(|_| confirmed && hides_power);
        }
        if let Some(power) = power {
            self.currents_too_high |= contradicts(&reading, wires, power, limit);
            reading.currents =
                reading.currents.map(|amps| amps.filter(|_| !self.currents_too_high));
        }
        Checked { reading, by_register, in_doubt: too_low && hides_power && !confirmed }
    }
}

/// Whether the currents are far above a power that is at the limit. Some chargers report their rating
/// as the current. A car on one phase, whose current is reported for each, has that power too.
fn contradicts(reading: &Reading, wires: &Outlet, power: Watts, limit: Amps) -> bool {
    let currents = &reading.currents[..wires.wiring.phases()];
    let least = currents.iter().map(|amps| amps.unwrap_or_default()).reduce(Amps::min);
    let near = |other: Watts| (power - other).0.abs() <= other.0 * AT_LIMIT;
    least.is_some_and(|least| {
        limit.0 > 0.0
            && least > limit * 1.5
            && near(wires.power(limit))
            && !near(Watts(least.0 * wires.volts))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        grid::{Line, Rates, Wiring},
        units::{Span, WattHours},
    };

    const LIMIT: Amps = Amps(16.0);

    /// Checks a reading each minute of a car that draws `amps`. Its register counts in steps of so many
    /// watt-hours, and is updated every so many seconds.
    fn check(
        amps: f64,
        (step, every): (f64, i64),
        current: Option<f64>,
        power: Option<f64>,
    ) -> Vec<Checked> {
        let rates = Rates::stepped(Amps(6.0), Amps(32.0), Amps(1.0));
        let wiring = Wiring::ToNeutral(Line::ALL.into());
        let wires = Outlet { circuit: 0, wiring, volts: 230.0, rates, feed: None };
        let mut check = CrossCheck::default();
        let take = |minute: i64| {
            let register =
                5003.0 + wires.power(Amps(amps)).over(Span::seconds(minute * 60 / every * every)).0;
            let reading = Reading {
                at: Timestamp(0) + Span::minutes(minute),
                energy: Some(WattHours((register / step).floor() * step)),
                power: power.map(|amps| wires.power(Amps(amps))),
                currents: [current.map(Amps); 3],
                charge: None,
            };
            check.take(&reading, (&wires, Status::Charging), LIMIT, None)
        };
        (0..40).map(take).collect()
    }

    #[test]
    fn a_register_of_any_rounding_or_lag_shows_an_excess_and_invents_none() {
        for step in [(1.0, 1), (100.0, 1), (1000.0, 1), (1.0, 25), (1.0, 45), (10.0, 59)] {
            let means = |amps| -> Vec<Amps> {
                check(amps, step, None, None).iter().filter_map(|c| c.by_register).collect()
            };
            let (following, ignoring) = (means(16.0), means(32.0));
            assert!(following.iter().all(|&mean| mean == LIMIT), "{step:?}: {following:?}");
            let shown = |&mean: &Amps| mean > LIMIT * 1.25 && mean <= Amps(32.0);
            assert!(!ignoring.is_empty() && ignoring.iter().all(shown), "{step:?}: {ignoring:?}");
        }
    }

    #[test]
    fn a_value_that_the_others_contradict_is_dropped() {
        let cases = [
            ("all agree", (16.0, Some(16.0), Some(16.0)), (true, true)),
            ("the current is stuck at zero", (32.0, Some(0.0), Some(32.0)), (false, true)),
            ("so is the power", (32.0, Some(0.0), Some(0.0)), (false, false)),
            ("the power is stuck after a stop", (0.0, Some(0.0), Some(16.0)), (true, true)),
            (
                "the rating is reported as the current",
                (16.0, Some(32.0), Some(16.0)),
                (false, true),
            ),
            ("the limit is ignored", (32.0, Some(32.0), Some(32.0)), (true, true)),
        ];
        for (case, (amps, current, power), kept) in cases {
            let reading = check(amps, (1.0, 1), current, power)[3].reading;
            assert_eq!((reading.currents[0].is_some(), reading.power.is_some()), kept, "{case}");
        }
    }
}
