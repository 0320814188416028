//! Holds a reading's current, power and register against each other. Any of them may be missing or
//! stuck, and then the others must show what the car draws.

use crate::{
    grid::Outlet,
    site::{Reading, dispatch::STANDBY},
    units::{Amps, Span, Timestamp, WattHours, Watts},
};

/// How long before its date a register may have been read.
const LAG: Span = Span::seconds(3);
/// A register shows a current over at least the first of these times, and afresh after the second.
const AVERAGED: (Span, Span) = (Span::seconds(10), Span::seconds(45));
/// It does so only once it has counted this many of its steps.
const FEWEST_STEPS: f64 = 5.0;
/// A power is beyond what a current can carry from this factor and this much more on.
const BEYOND: (f64, Watts) = (1.3, Watts(500.0));
/// A power of more than this many times the rating is a wrong value or a wrong unit.
const OVER_RATING: f64 = 1.25;
/// A power within this share of the limit shows that the car follows it.
const AT_LIMIT: f64 = 0.12;

#[derive(Debug, Default)]
pub struct CrossCheck {
    /// The register from which the mean current is counted, and its date.
    first: Option<(Timestamp, WattHours)>,
    last_register: Option<WattHours>,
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
        wires: &Outlet,
        limit: Amps,
        limited: Option<Timestamp>,
    ) -> Checked {
        let mut reading = *reading;
        let by_register = self.mean_current(&reading, wires, limit, limited);
        let stands = reading.energy.is_some() && reading.energy == self.last_register;
        self.last_register = reading.energy.or(self.last_register);
        let current = reading.currents.into_iter().flatten().reduce(Amps::max);
        let rating = wires.power(wires.rates.max()) * OVER_RATING;
        let power = reading.power.filter(|&power| power <= rating);
        let hides_power = current
            .zip(power)
            .is_some_and(|(current, power)| power > wires.power(current) * BEYOND.0 + BEYOND.1);
        let shows_nothing = current.is_none_or(|current| current < STANDBY)
            && power.is_none_or(|power| power < wires.power(STANDBY));
        let hides_register = shows_nothing && by_register.is_some_and(|mean| mean > STANDBY * 4.0);
        // Some meters repeat their last power when the car has stopped, but then the register stands.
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

    /// The register's rounding and lag leave a range of currents, of which this is the nearest to `limit`.
    /// It is that of a car on all phases.
    fn mean_current(
        &mut self,
        reading: &Reading,
        wires: &Outlet,
        limit: Amps,
        limited: Option<Timestamp>,
    ) -> Option<Amps> {
        let latest = (reading.at, reading.energy?);
        let usable = |&(at, register): &(Timestamp, WattHours)| {
            Some(at) >= limited && at <= latest.0 && register <= latest.1
        };
        let (since, register) = self.first.replace(latest).filter(usable)?;
        let (time, gained) = (latest.0 - since, latest.1 - register);
        let step = rounding(register).min(rounding(latest.1));
        // Too few steps say little, unless even the least current would have made more by now.
        let blurred = gained < step * FEWEST_STEPS
            && wires.power(wires.rates.min()).over(time) < step * FEWEST_STEPS;
        if time < AVERAGED.0 || blurred {
            self.first = Some((since, register));
            return None;
        }
        let amps =
            |energy: WattHours, time| Amps(energy.per(time).0.max(0.0) / wires.watts_per_amp());
        let (least, most) = (amps(gained - step, time + LAG), amps(gained + step, time - LAG));
        if time < AVERAGED.1 && least <= limit * (1.0 + AT_LIMIT) {
            self.first = Some((since, register));
        }
        let mean = if gained.0 == 0.0 { Amps::ZERO } else { limit.max(least).min(most) };
        (least <= wires.rates.max() * OVER_RATING).then_some(mean)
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

/// The coarsest step, of 1, 10, 100 or 1000 Wh, in which a register may count.
fn rounding(register: WattHours) -> WattHours {
    let fits = |step: &f64| register.0 % step == 0.0;
    WattHours([1000.0, 100.0, 10.0].into_iter().find(fits).unwrap_or(1.0))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::{Line, Rates, Wiring};

    const LIMIT: Amps = Amps(16.0);

    /// Checks a reading each minute of a car that draws `amps`, from a register that counts in `step`.
    fn check(amps: f64, step: f64, current: Option<f64>, power: Option<f64>) -> Vec<Checked> {
        let rates = Rates::stepped(Amps(6.0), Amps(32.0), Amps(1.0));
        let wiring = Wiring::ToNeutral(Line::ALL.into());
        let wires = Outlet { circuit: 0, wiring, volts: 230.0, rates, feed: None };
        let mut check = CrossCheck::default();
        let take = |minute: i64| {
            let register = 5003.0 + wires.power(Amps(amps)).over(Span::minutes(minute)).0;
            let reading = Reading {
                at: Timestamp(0) + Span::minutes(minute),
                energy: Some(WattHours((register / step).floor() * step)),
                power: power.map(|amps| wires.power(Amps(amps))),
                currents: [current.map(Amps); 3],
                charge: None,
            };
            check.take(&reading, &wires, LIMIT, None)
        };
        (0..40).map(take).collect()
    }

    #[test]
    fn a_register_of_any_rounding_shows_an_excess_and_invents_none() {
        for step in [1.0, 10.0, 100.0, 1000.0] {
            let means = |amps| -> Vec<Amps> {
                check(amps, step, None, None).iter().filter_map(|c| c.by_register).collect()
            };
            let (following, ignoring) = (means(16.0), means(32.0));
            assert!(!following.is_empty() && following.iter().all(|&mean| mean == LIMIT), "{step}");
            let shown = |&mean: &Amps| mean > LIMIT * 1.25 && mean <= Amps(32.0);
            assert!(!ignoring.is_empty() && ignoring.iter().all(shown), "{step}: {ignoring:?}");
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
            let reading = check(amps, 1.0, current, power)[3].reading;
            assert_eq!((reading.currents[0].is_some(), reading.power.is_some()), kept, "{case}");
        }
    }
}
