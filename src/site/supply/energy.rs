//! Decides when the cars' energy flowed, before it is put into demand windows.
//!
//! Since a car's last reading its energy is an estimate, so that a plan knows the window under way.
//! The next reading confirms or takes back each estimate at the time for which it was made. So the
//! windows add up to the meters, and nothing is booked outside the two readings around it.

use std::collections::BTreeMap;

use crate::{
    market::CarId,
    site::sessions::{Flow, Step},
    units::{Span, Timestamp, WattHours},
};

/// Less than this is the rounding error of sums.
const ROUNDING: f64 = 1e-6;

#[derive(Debug, Clone, Default)]
pub struct Energy {
    /// What is not in any window yet.
    unbooked: Vec<Flow>,
    /// By session and in order of time, what is in the windows without a reading to confirm it.
    estimates: BTreeMap<CarId, Vec<Flow>>,
    /// What each session probably took while its charger was offline. It is in no window until a
    /// reading shows it, and is worked out again after a restart.
    while_offline: BTreeMap<CarId, Flow>,
}

/// How far the windows are counted, and how long each is.
#[derive(Clone, Copy)]
pub struct Counted {
    pub until: Timestamp,
    pub window: Span,
}

impl Energy {
    pub fn restore(unbooked: Vec<Flow>, estimates: Vec<(CarId, Vec<Flow>)>) -> Self {
        Self { unbooked, estimates: estimates.into_iter().collect(), ..Self::default() }
    }

    /// What [`restore`](Self::restore) takes.
    pub fn stored(&self) -> (Vec<Flow>, Vec<(CarId, Vec<Flow>)>) {
        (self.unbooked.clone(), self.estimates.clone().into_iter().collect())
    }

    pub fn take_unbooked(&mut self) -> Vec<Flow> {
        std::mem::take(&mut self.unbooked)
    }

    /// Notes that a session has probably taken `unmetered` since its last reading. What is new of
    /// that flowed during `recent`, whose energy is the most that is possible.
    pub fn estimate(
        &mut self,
        session: CarId,
        unmetered: WattHours,
        recent: Flow,
        counted: Counted,
    ) {
        let offline = self.while_offline.get(&session).map_or(WattHours::ZERO, |flow| flow.energy);
        let energy = (unmetered - self.estimated(session) - offline).min(recent.energy);
        if energy.0 <= ROUNDING {
            return;
        }
        let (flow, own) = (Flow { energy, ..recent }, self.estimates.entry(session).or_default());
        if !own.last_mut().is_some_and(|last| counted.merge(last, flow)) {
            own.push(flow);
        }
        self.add(flow, counted);
    }

    /// The same if its charger has been offline during `recent`.
    pub fn estimate_offline(&mut self, session: CarId, unmetered: WattHours, recent: Flow) {
        let energy = (unmetered - self.estimated(session)).max(WattHours::ZERO);
        let from = self.while_offline.get(&session).map_or(recent.from, |flow| flow.from);
        self.while_offline.insert(session, Flow { from, energy, ..recent });
    }

    fn estimated(&self, session: CarId) -> WattHours {
        self.estimates.get(&session).into_iter().flatten().map(|flow| flow.energy).sum()
    }

    /// Puts a step of the register in place of the estimates that it covers.
    pub fn measure(&mut self, step: Step, counted: Counted) {
        let own = self.estimates.remove(&step.session).unwrap_or_default();
        let unseen = self.while_offline.remove(&step.session);
        let (unseen, after) = unseen.map_or((None, None), |flow| flow.split(step.flow.until));
        self.while_offline.extend(after.filter(|_| !step.last).map(|flow| (step.session, flow)));
        let offline = unseen.map_or(WattHours::ZERO, |flow| flow.energy);
        let (covered, rest): (Vec<_>, Vec<_>) =
            own.into_iter().map(|estimate| estimate.split(step.flow.until)).unzip();
        let [covered, rest] =
            [covered, rest].map(|parts| Vec::from_iter(parts.into_iter().flatten()));
        let estimated: WattHours = covered.iter().map(|flow| flow.energy).sum();
        let (mut earlier, mut later) = step.flow.split(counted.until);
        // An estimate follows the car's limits, so it divides the step better than time alone does.
        // So does the lack of one, for a car that was paused and whose meter was silent meanwhile.
        let resumed = |later: &Flow| {
            step.expected.0 > ROUNDING
                && step.expected <= step.rating.over(later.until - later.from) * (1.0 + ROUNDING)
        };
        if let Some((earlier, later)) = earlier.as_mut().zip(later.as_mut())
            && (!covered.is_empty() || offline.0 > ROUNDING || resumed(later))
        {
            let most = step.rating.over(later.until - later.from);
            later.energy = (step.flow.energy - estimated - offline).max(WattHours::ZERO).min(most);
            earlier.energy = step.flow.energy - later.energy;
        }
        let confirmed =
            earlier.map_or(WattHours::ZERO, |flow| flow.energy.max(WattHours::ZERO)).min(estimated);
        for flow in covered {
            self.add(Flow { energy: flow.energy * (confirmed / estimated - 1.0), ..flow }, counted);
        }
        let mut unforeseen = earlier.map(|flow| Flow { energy: flow.energy - confirmed, ..flow });
        if let Some((rest, unseen)) = unforeseen.as_mut().zip(unseen) {
            // The other times have had their estimates.
            let (from, until) = (rest.from.max(unseen.from), rest.until.min(unseen.until));
            if from < until && confirmed.0 > 0.0 && rest.energy.0 > 0.0 {
                let energy = rest.energy.min(step.rating.over(until - from));
                rest.energy -= energy;
                self.add(Flow { from, until, energy }, counted);
            }
        }
        unforeseen.into_iter().chain(later).for_each(|flow| self.add(flow, counted));
        if step.last {
            rest.into_iter()
                .for_each(|flow| self.add(Flow { energy: flow.energy * -1.0, ..flow }, counted));
        } else if !rest.is_empty() {
            self.estimates.insert(step.session, rest);
        }
    }

    pub fn add(&mut self, flow: Flow, counted: Counted) {
        let mut latest = self.unbooked.iter_mut().rev().take(4);
        if flow.energy.0.abs() > ROUNDING && !latest.any(|known| counted.merge(known, flow)) {
            self.unbooked.push(flow);
        }
    }
}

impl Counted {
    /// Adds `flow` to `known` if that cannot move energy to another window, or past `until`.
    fn merge(self, known: &mut Flow, flow: Flow) -> bool {
        let (from, until) = (known.from.min(flow.from), known.until.max(flow.until));
        let together = until <= from.floor(self.window) + self.window
            && (until <= self.until || self.until <= from);
        if together {
            *known = Flow { from, until, energy: known.energy + flow.energy };
        }
        together
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Watts;

    fn flow(from: i64, until: i64, energy: f64) -> Flow {
        let at = |minutes| Timestamp(0) + Span::minutes(minutes);
        Flow { from: at(from), until: at(until), energy: WattHours(energy) }
    }

    /// 500 Wh were estimated for the last five minutes of a window. Gives what a step then changes.
    fn corrections(step: Flow, last: bool) -> Vec<Flow> {
        let counted =
            |minute| Counted { until: flow(minute, 0, 0.0).from, window: Span::minutes(15) };
        let mut energy = Energy::default();
        energy.estimate(CarId(1), WattHours(500.0), flow(10, 15, 900.0), counted(10));
        assert_eq!(energy.take_unbooked(), [flow(10, 15, 500.0)]);
        let (unbooked, estimates) = energy.stored();
        let mut energy = Energy::restore(unbooked, estimates);
        energy.measure(
            Step {
                session: CarId(1),
                flow: step,
                expected: WattHours(500.0),
                rating: Watts(11e3),
                last,
            },
            counted(15),
        );
        energy.take_unbooked()
    }

    #[test]
    fn a_reading_corrects_an_estimate_in_the_window_that_it_was_made_for() {
        assert_eq!(corrections(flow(10, 20, 800.0), false), [flow(15, 20, 300.0)]);
        assert_eq!(corrections(flow(10, 20, 125.0), false), [flow(10, 15, -375.0)]);
        assert_eq!(corrections(flow(10, 15, 600.0), false), [flow(10, 15, 100.0)]);
    }

    #[test]
    fn energy_after_a_silent_pause_is_not_spread_over_the_pause() {
        let booked = |expected| {
            let mut energy = Energy::default();
            let (flow, counted) = (flow(0, 60, 900.0), flow(55, 0, 0.0).from);
            let step = Step { session: CarId(1), flow, expected, rating: Watts(11e3), last: false };
            energy.measure(step, Counted { until: counted, window: Span::minutes(5) });
            energy.take_unbooked()
        };
        assert_eq!(booked(WattHours(900.0)), [flow(55, 60, 900.0)]);
        assert_eq!(booked(WattHours(11e3)), [flow(0, 55, 825.0), flow(55, 60, 75.0)]);
    }

    #[test]
    fn a_late_stop_takes_back_what_was_estimated_after_it() {
        assert_eq!(corrections(flow(10, 12, 200.0), false), []);
        assert_eq!(corrections(flow(10, 12, 200.0), true), [flow(12, 15, -300.0)]);
    }
}
