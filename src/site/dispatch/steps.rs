//! The limits that a connector can be given: its steps, its minimum, its periods and its unit.

use super::{
    Connector,
    installed::{ALWAYS, Purpose},
};
use crate::{
    grid::{Outlet, Rates, Schedule, Wiring},
    site::Abilities,
    units::{Amps, Slot},
};

impl Connector {
    /// The currents that its car can be held to.
    pub fn steps(&self) -> Rates {
        let mut steps = self.charger_steps();
        if let Some((excess, at)) = self.installed.excess {
            let lowest = steps.min() + excess;
            if steps.ceil(lowest) > lowest + Amps(1.0) {
                // The next of its steps would reserve far more than the car takes.
                let taken =
                    |limit: Amps| (limit + excess).max(limit * ((at + excess) / at)) + Amps(0.1);
                let levels = steps.levels().map(taken);
                steps = Rates::listed(&levels.collect::<Vec<_>>());
            } else {
                steps = steps.within(lowest.min(steps.max()), steps.max());
            }
        }
        if self.installed.one_phase && self.installed.lines == 0 {
            // If the charger does not switch, the minimum is the least harm.
            steps = steps.within(steps.min(), steps.min());
        }
        steps
    }

    /// The steps of the configuration that the charger really has.
    pub(super) fn charger_steps(&self) -> Rates {
        match self.abilities.as_ref().and_then(|abilities| abilities.rates.as_ref()) {
            Some(own) => own.within(self.rates.min(), self.rates.max()),
            None => self.rates.clone(),
        }
    }

    /// The limit to send so that the car takes at most `current`.
    pub(super) fn limit_for(&self, current: Amps) -> Amps {
        let Some((excess, at)) = self.installed.excess.filter(|_| current.0 > 0.0) else {
            return current;
        };
        let steps = self.charger_steps();
        steps
            .floor((current - excess).min(current * (at / (at + excess))))
            .max(steps.min())
            .min(current)
    }

    /// The current that its session's schedule never goes below.
    pub fn minimum(&self) -> Amps {
        if self.in_session && self.never_pauses() && self.minimum_until > ALWAYS {
            self.steps().min()
        } else {
            Amps::ZERO
        }
    }

    /// The current that its car may take whatever the plan says.
    pub fn granted(&self) -> Amps {
        self.fallback.max(self.minimum())
    }

    /// The current that it holds whatever the plan says, while it is controllable.
    pub fn floor(&self) -> Amps {
        self.granted().max(self.installed.before_pause)
    }

    /// The same from `first` on. A coming limit may end its minimum, or the current that it was lent.
    pub(super) fn floor_from(&self, first: Slot) -> Schedule {
        let held =
            |current, until, at| if at < until || until <= first { current } else { Amps::ZERO };
        let mut floor = Schedule::constant(first, self.floor());
        let ends = [self.minimum_until, self.fallback_until];
        for end in [ends[0].min(ends[1]), ends[0].max(ends[1])] {
            if first < end && end < Slot(i64::MAX) {
                let minimum = held(self.minimum(), self.minimum_until, end);
                let fallback = held(self.fallback, self.fallback_until, end);
                floor.push(end, minimum.max(fallback).max(self.installed.before_pause));
            }
        }
        floor
    }

    /// What its default profile should allow from `first` on.
    pub(super) fn fallback_from(&self, first: Slot) -> Schedule {
        match self.fallback_until {
            Slot(i64::MAX) => Schedule::constant(first, self.fallback),
            until => Schedule::between(first, until, self.fallback),
        }
    }

    /// Quirks around pauses need each pause to be a profile of its own.
    pub fn max_periods(&self) -> usize {
        let own = self
            .abilities
            .as_ref()
            .map_or(1, |a| if a.confirm_pause || a.overshoots { 1 } else { a.max_periods });
        own.min(self.car_periods.unwrap_or(own)).max(1)
    }

    /// Whether its session gets one limit at a time, which cannot be given an end.
    pub(super) fn is_endless(&self) -> bool {
        self.max_periods() == 1 && !self.expires(self.session_purpose())
    }

    /// Whether its profile for `purpose` has one period, and can be given an end. The default profile
    /// then takes over, which is a pause, and some chargers need each pause as a profile.
    pub(super) fn expires(&self, purpose: Purpose) -> bool {
        let plain =
            |a: &Abilities| a.expires && !(a.confirm_pause || a.overshoots || a.never_pause);
        purpose == Purpose::Tx
            && self.max_periods() == 1
            && self.abilities.as_deref().is_some_and(plain)
    }

    /// The watts for each amp in a limit that is sent in watts, for a car on `phases`. If those are
    /// unknown, the car may put all the power on one phase.
    pub fn limit_watts_per_amp(&self, wires: &Outlet, phases: Option<u8>) -> f64 {
        match phases {
            _ if wires.wiring == Wiring::Dc || !self.takes_watts() => wires.watts_per_amp(),
            Some(phases) => (f64::from(phases) * wires.volts).min(wires.watts_per_amp()),
            None => wires.volts,
        }
    }
}
