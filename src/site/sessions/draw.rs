//! What meter readings say about a car: how much of its limit it takes, and whether it still takes any.

use crate::{
    grid::{Outlet, Schedule},
    site::{Reading, dispatch::STANDBY, records::stored},
    units::{Amps, Slots, Span, Timestamp, WattHours, Watts},
};

/// What a slow car is offered beyond what it takes, so that it can show that it wants more.
const MARGIN: Amps = Amps(2.0);
/// How long a car that has not started since its pause gets to wake up.
const WAKE_UP_TIME: Span = Span::minutes(5);

#[derive(Debug, Clone, Default, PartialEq)]
pub struct DrawEstimate {
    /// What its limits would have let it take, up to `offered_until`.
    offered: WattHours,
    offered_until: Option<Timestamp>,
    /// What it was not offered because it had stopped or slowed down of its own accord.
    withheld: WattHours,
    /// The [`available`](Self::available) energy when it was given a promise that is not due yet.
    pub(super) available_at_promise: Option<WattHours>,
    offered_at_reading: WattHours,
    /// The share of its limit that it last left unused.
    unused: f64,
    /// The current that it last took, on its busiest phase.
    current: Option<Amps>,
    /// The phases that it was seen to use.
    phases: Option<u8>,
    /// Its power for each amp, where the meter shows no currents and the power is well short.
    watts_per_amp: Option<f64>,
    /// Set while it takes much less than it could.
    cap: Option<Amps>,
    /// When it is, or will be, taken to be full or asleep.
    idle_from: Option<Timestamp>,
    /// It has charged since it was last paused.
    flowing: bool,
}

stored!(DrawEstimate {
    offered, offered_until, offered_at_reading, unused, current, phases, watts_per_amp, cap,
    idle_from, flowing
} renamed {
    withheld: forgone, available_at_promise: chance_at_promise
});

impl DrawEstimate {
    pub fn current(&self) -> Option<Amps> {
        self.current
    }

    pub fn phases(&self) -> Option<u8> {
        self.phases
    }

    pub fn cap(&self) -> Option<Amps> {
        self.cap
    }

    pub fn idle_from(&self) -> Option<Timestamp> {
        self.idle_from
    }

    pub fn is_flowing(&self) -> bool {
        self.flowing
    }

    /// The charger has switched between one and three phases.
    pub fn forget_phases(&mut self) {
        (self.phases, self.watts_per_amp, self.cap) = (None, None, None);
    }

    /// The cable has left the car, though the transaction goes on.
    pub fn unplugged(&mut self, now: Timestamp) {
        self.idle_from = Some(self.idle_from.map_or(now, |from| from.min(now)));
    }

    /// The charger says that current flows.
    pub fn set_flowing(&mut self) {
        self.flowing = true;
    }

    pub fn watts_per_amp(&self, outlet: &Outlet) -> f64 {
        self.phases
            .map(|phases| f64::from(phases) * outlet.volts)
            .or(self.watts_per_amp)
            .unwrap_or(outlet.watts_per_amp())
    }

    pub fn is_idle(&self, now: Timestamp) -> bool {
        self.idle_from.is_some_and(|from| from <= now)
    }

    /// Counts what `running` has offered up to `now`. Call it before the running schedule changes.
    pub fn advance(&mut self, now: Timestamp, running: &Schedule, slots: Slots, outlet: &Outlet) {
        let since = self.offered_until.unwrap_or(now);
        if since < now {
            for (first, end, current) in running.runs(slots.at(since), slots.from(now)) {
                let time = slots.start(end).min(now) - slots.start(first).max(since);
                let offered = Watts(current.0 * self.watts_per_amp(outlet)).over(time);
                self.offered += offered;
                // A car that has stopped takes none of it, whether or not its meter says so again.
                if self.is_idle(since) {
                    self.offered_at_reading += offered;
                }
                if self.cap.is_some() || self.is_idle(since) {
                    self.withheld += Watts(
                        (outlet.rates.max() - current).0.max(0.0) * self.watts_per_amp(outlet),
                    )
                    .over(time);
                }
                self.flowing &= current.0 > 0.0;
                // A slow car leaves less of a lower limit unused.
                if let Some(taken) = self.current.filter(|_| current.0 > 0.0 && self.unused < 1.0) {
                    self.unused = self.unused.min((1.0 - taken / current).max(0.0));
                }
            }
        }
        self.offered_until = Some(now.max(since));
    }

    /// What it could have taken so far, as far as that was up to the site.
    pub fn available(&self) -> WattHours {
        self.offered + self.withheld
    }

    /// An old reading has put `gained` on the register, so that much need not be estimated.
    pub fn metered_late(&mut self, gained: WattHours) {
        self.offered_at_reading = (self.offered_at_reading + gained).min(self.offered);
    }

    /// What it has probably taken since the register was last read.
    pub fn unmetered(&self) -> WattHours {
        (self.offered - self.offered_at_reading) * (1.0 - self.unused)
    }

    /// The charger says that the car has stopped, or started.
    pub fn suspended(&mut self, now: Timestamp, suspended: bool) {
        if suspended {
            self.idle_from.get_or_insert(if self.flowing { now } else { now + WAKE_UP_TIME });
        } else {
            self.idle_from = None;
            self.unused = if self.unused >= 1.0 { 0.0 } else { self.unused };
        }
    }

    /// Takes a live reading. `by_register` is for a car on all phases, and `limit` has held long enough to be reached.
    pub fn read(
        &mut self,
        now: Timestamp,
        reading: &Reading,
        by_register: Option<Amps>,
        limit: Option<Amps>,
        outlet: &Outlet,
    ) {
        let line = reading.currents.iter().flatten().copied().reduce(Amps::max);
        self.learn_phases(reading, line, outlet);
        if reading.energy.is_some() {
            self.offered_at_reading = self.offered;
        }
        let by_power = reading.power.map(|power| Amps(power.0 / self.watts_per_amp(outlet)));
        let on_its_phases = outlet.watts_per_amp() / self.watts_per_amp(outlet);
        let by_register =
            by_register.zip(limit).map(|(amps, limit)| (amps * on_its_phases).min(limit));
        self.current = line.or(by_power);
        let Some(taken) = self.current.or(by_register) else { return };
        if taken >= STANDBY {
            self.suspended(now, false);
            self.flowing = true;
        }
        // Under so low a limit, a car that wants more looks like one that has stopped.
        let Some(limit) = limit.filter(|&limit| limit > STANDBY) else { return };
        self.unused = if taken < STANDBY { 1.0 } else { (1.0 - taken / limit).max(0.0) };
        let needed = self.cap.map_or(limit, |cap| cap.min(limit));
        let well_short = taken < needed * 0.7 && taken < needed - MARGIN * 1.5;
        if taken < STANDBY {
            self.suspended(now, true);
        } else if line.is_some()
            || outlet.wiring.phases() == 1
            || outlet.wiring == crate::grid::Wiring::Dc
        {
            if well_short {
                self.cap = Some(taken + MARGIN);
            } else if self.cap.is_some_and(|cap| taken > cap - MARGIN * 0.4) {
                self.cap = None;
            }
        } else if well_short || taken > limit * 1.2 {
            // Without currents a slow car looks like one on fewer phases, which a lower limit would slow further.
            let share = self.watts_per_amp(outlet) * (taken / limit);
            self.watts_per_amp = Some(share.clamp(outlet.volts, outlet.watts_per_amp()));
            self.unused = 0.0;
        }
    }

    /// An unreported phase is unknown, so fewer than three currents count only with the power.
    fn learn_phases(&mut self, reading: &Reading, line: Option<Amps>, outlet: &Outlet) {
        let wired = outlet.wiring.phases();
        let Some(line) = line
            .filter(|line| line.0 >= 3.0 && wired > 1 && outlet.wiring != crate::grid::Wiring::Dc)
        else {
            return;
        };
        let phases = match reading.power {
            _ if reading.currents.iter().all(Option::is_some) => {
                reading.currents.iter().flatten().filter(|&&a| a > line * 0.5).count()
            }
            Some(power) => (power.0 / (line.0 * outlet.volts)).round() as usize,
            None => return,
        };
        self.phases = Some(phases.clamp(1, wired) as u8);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        grid::{Line, Rates, Wiring},
        units::Slot,
    };

    /// What is guessed of an hour under a limit of 10 A at 100 V.
    fn guess(mut draw: DrawEstimate) -> WattHours {
        let rates = Rates::stepped(Amps(6.0), Amps(32.0), Amps(1.0));
        let wiring = Wiring::ToNeutral(vec![Line::L1]);
        let outlet = Outlet { circuit: 0, wiring, volts: 100.0, rates, feed: None };
        let (running, slots) =
            (Schedule::constant(Slot(0), Amps(10.0)), Slots::of_minutes(15).unwrap());
        for minutes in [0, 60] {
            draw.advance(Timestamp(0) + Span::minutes(minutes), &running, slots, &outlet);
        }
        draw.unmetered()
    }

    #[test]
    fn a_slow_car_is_taken_to_keep_its_current_under_a_lower_limit_and_a_full_one_to_take_nothing()
    {
        assert_eq!(guess(DrawEstimate::default()), WattHours(1000.0));
        let slow =
            DrawEstimate { current: Some(Amps(7.5)), unused: 0.75, ..DrawEstimate::default() };
        assert_eq!(guess(slow), WattHours(750.0));
        let full = DrawEstimate { idle_from: Some(Timestamp(0)), ..DrawEstimate::default() };
        assert_eq!(guess(full), WattHours::ZERO);
    }
}
