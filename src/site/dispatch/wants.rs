//! When a connector needs a new profile. Chargers write profiles to flash, so a plan that only
//! changes the future is not sent until it matters.

use super::{Pass, Port, STORE_PATIENCE, Tier, earlier, shape};
use crate::{
    grid::Schedule,
    units::{Amps, Slot, Span, Timestamp},
};

/// The share of the plan's energy that a running schedule may lack before it is sent again.
const TOLERATED: f64 = 0.15;
/// How long a pause that the plan does not end lasts, before the fallback takes over.
const PAUSE: Span = Span::minutes(12 * 60);

/// A profile that a connector should get, as far as there is room.
#[derive(Debug)]
pub struct Want {
    pub tier: Tier,
    /// From the earliest slot that a clock may be in.
    pub schedule: Schedule,
    /// It is sent even if it changes little.
    pub forced: bool,
}

impl Port {
    /// The profile that it needs now, if any. `wake` is brought forward for one that it needs later.
    pub(super) fn want(&mut self, pass: &Pass, wake: &mut Option<Timestamp>) -> Option<Want> {
        if self.abilities.is_none() || self.flight.is_some() || self.uncontrolled {
            return None;
        }
        let present = pass.present;
        for retry_at in
            [self.held.standing.retry_at, self.held.session.retry_at].into_iter().flatten()
        {
            if retry_at > pass.now {
                *wake = earlier(*wake, retry_at);
            }
        }
        let standing = &self.held.standing;
        let carries_session = self.carrier() == Tier::Standing
            && self.target.is_some()
            && standing.accepted.is_some();
        if !carries_session && standing.may_send(pass.now) {
            let is_fallback = |held: &Schedule| {
                held.at(present) == self.fallback && held.steps_after(present).is_empty()
            };
            if standing.in_doubt() || !standing.accepted.as_ref().is_some_and(is_fallback) {
                let schedule = Schedule::constant(pass.first, self.fallback);
                let above = |held: &Schedule| held.exceeds(&schedule, present);
                let forced = standing.in_doubt() || standing.accepted.as_ref().is_some_and(above);
                // A raise may never find room, and must not hold up the session's cuts.
                if forced || self.target.is_none() {
                    return Some(Want { tier: Tier::Standing, schedule, forced });
                }
            }
        }
        let target = self.target.as_ref()?;
        let known = if self.carrier() == Tier::Session { &self.held.session } else { standing };
        if !known.may_send(pass.now) {
            return None;
        }
        let (running, wanted) = (self.running().at(present), target.at(present).max(self.least()));
        // No audit sees what a defiant charger's profile allows later on: its envelope is its rating.
        let outgrown = || {
            self.running().exceeds(&target.map(present, |most| most.max(self.granted())), present)
        };
        let forced = known.in_doubt() || self.defiant() && outgrown();
        let review = std::mem::take(&mut self.review) && self.max_periods() > 1;
        let mut due = forced
            || wanted < running && !(self.slack && self.steerable())
            || review && lacks(self.running(), target, present, TOLERATED);
        if let Some(abilities) = self
            .abilities
            .as_ref()
            .filter(|a| wanted > running && (running.0 == 0.0 || wanted - running >= a.dead_band))
        {
            match self.raised_at.map(|at| at + abilities.raise_interval).filter(|&at| at > pass.now)
            {
                Some(later) => *wake = earlier(*wake, later),
                None => due = true,
            }
        }
        due.then(|| Want { tier: self.carrier(), schedule: self.shaped(target, pass), forced })
    }

    /// The profile that it gets if its running schedule is in the way.
    pub(super) fn forced_want(&self, pass: &Pass) -> Option<Want> {
        let target = self.target.as_ref().filter(|_| self.steerable())?;
        Some(Want { tier: self.carrier(), schedule: self.shaped(target, pass), forced: true })
    }

    /// Takes back a raise that the store is holding up, if it also lowers. True if one is held up.
    pub(super) fn recall_if_stuck(
        &mut self,
        pass: &Pass,
        audit: bool,
        wake: &mut Option<Timestamp>,
    ) -> bool {
        let Some(flight) = self.flight.as_ref().filter(|flight| flight.awaits.is_some()) else {
            return false;
        };
        if flight.since + STORE_PATIENCE > pass.now {
            *wake = earlier(*wake, flight.since + STORE_PATIENCE);
            return false;
        }
        let target = self.target.clone().unwrap_or_default();
        if audit
            || self.running().exceeds(&target, pass.present)
            || flight.schedule.at(pass.present) > target.at(pass.present)
        {
            self.recall();
        }
        true
    }

    /// Since when a profile that lowers it has been on its way.
    pub(super) fn cutting_since(&self, pass: &Pass) -> Option<Timestamp> {
        let flight = self.flight.as_ref()?;
        self.running().exceeds(&flight.schedule, pass.present).then_some(flight.since)
    }

    /// `target` ending on the fallback, in as many periods as the charger takes.
    fn shaped(&self, target: &Schedule, pass: &Pass) -> Schedule {
        let (present, least) = (pass.present, self.least());
        let mut schedule = target.map(present, |current| current.max(least));
        if self.max_periods() == 1 {
            return Schedule::constant(pass.first, schedule.at(present));
        }
        if self.fallback > least && target.last().0 == 0.0 {
            let paused_until = pass.supply.slots.at(pass.now + PAUSE);
            schedule.push(
                target.steps_after(present).last().map_or(paused_until, |step| step.0),
                self.fallback,
            );
        }
        backdated(&shape::merged(&schedule, present, self.max_periods()), pass)
    }
}

impl Want {
    /// Whether it must go now, with or without its raises.
    pub(super) fn lowers(&self, port: &Port, pass: &Pass) -> bool {
        let present = pass.present;
        let running = port.running();
        self.schedule.at(present) < running.at(present)
            || self.forced && running.exceeds(&self.schedule, present)
    }

    /// Whether `fitted` falls so far short of it that others should make way.
    pub(super) fn misses(&self, port: &Port, pass: &Pass, fitted: &Schedule) -> bool {
        let present = pass.present;
        let tolerated = if port.held.session.accepted.is_some() { TOLERATED } else { 0.0 };
        fitted.at(present) < self.schedule.at(present)
            || lacks(fitted, &self.schedule, present, tolerated)
            || port.max_periods() == 1 && self.schedule.exceeds(fitted, present)
    }

    /// What to send, given that `fitted` is all that has room. `None` if it is not worth a profile.
    pub(super) fn settle(&self, port: &Port, pass: &Pass, fitted: &Schedule) -> Option<Schedule> {
        let present = pass.present;
        // The first period is in force at once, so it must fit the slot before as well.
        let mut opening = Schedule::constant(present, fitted.at(pass.first));
        opening.push(present + 1, Amps(f64::INFINITY));
        let fitted = fitted.combine(&opening, present, Amps::min);
        let schedule = backdated(&shape::merged(&fitted, present, port.max_periods()), pass);
        let known =
            if self.tier == Tier::Session { &port.held.session } else { &port.held.standing };
        let Some(accepted) = known.accepted.as_ref().filter(|_| !known.in_doubt()) else {
            return Some(schedule);
        };
        let lowers = accepted.exceeds(&schedule, present) && (self.forced || port.target.is_none());
        let matters = lowers
            || accepted.at(present) != schedule.at(present)
            || lacks(accepted, &schedule, present, TOLERATED);
        matters.then_some(schedule)
    }
}

/// Whether `schedule` gives less than `wanted` does up to its last change, by more than the tolerated share.
fn lacks(schedule: &Schedule, wanted: &Schedule, present: Slot, tolerated: f64) -> bool {
    wanted.steps_after(present).last().is_some_and(|&(end, _)| {
        shape::amp_slots(schedule, present, end)
            < shape::amp_slots(wanted, present, end) * (1.0 - tolerated) - 1e-6
    })
}

/// `schedule` with its present current reaching back to the earliest slot that a clock may be in.
fn backdated(schedule: &Schedule, pass: &Pass) -> Schedule {
    let present = pass.present;
    let mut backdated = Schedule::constant(pass.first, schedule.at(present));
    for &(slot, current) in schedule.steps_after(present) {
        backdated.push(slot, current);
    }
    backdated
}
