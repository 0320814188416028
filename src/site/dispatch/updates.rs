//! When a connector needs a new profile. Chargers write profiles to flash, so a plan that only
//! changes the future is not sent until it matters.

use super::{
    Connector,
    installed::{InstalledProfiles, Purpose},
    pass::Pass,
    periods,
};
use crate::{
    grid::Schedule,
    site::timers::earlier,
    units::{Amps, Slot, Span, Timestamp},
};

/// How long an increase waits for the store, before the cuts in it go ahead alone.
pub const WAIT_FOR_STORE: Span = Span::seconds(1);
/// How long a limit waits for one charger's cut, before others are cut in its place.
const WAIT_FOR_ANSWER: Span = Span::seconds(20);
/// The share of the plan's energy that a running schedule may lack before it is sent again.
const TOLERATED: f64 = 0.15;
/// How long a pause that the plan does not end lasts, before the fallback takes over.
const PAUSE: Span = Span::minutes(12 * 60);

/// A profile whose current is about to run out is renewed this long before.
const RENEWAL: Span = Span::seconds(30);

/// A profile that a connector should get, as far as there is room.
#[derive(Debug)]
pub struct Update {
    pub purpose: Purpose,
    /// From the earliest slot that a clock may be in.
    pub schedule: Schedule,
    /// It is sent even if it changes little.
    pub forced: bool,
}

impl Connector {
    /// The profile that it needs now, if any. `wake` is brought forward for one that it needs later.
    pub(super) fn update(&mut self, pass: &Pass, wake: &mut Option<Timestamp>) -> Option<Update> {
        if self.abilities.is_none() || self.pending.is_some() || self.uncontrolled {
            return None;
        }
        let InstalledProfiles { unconfirmed, tx_default, .. } = &self.installed;
        let counted_by_charger = self.abilities.as_ref().is_some_and(|a| a.connectors.is_some());
        if *unconfirmed && (counted_by_charger || tx_default.refused) {
            return None;
        }
        let present = pass.present;
        for retry_at in
            [self.installed.tx_default.retry_at, self.installed.tx.retry_at].into_iter().flatten()
        {
            if retry_at > pass.now {
                *wake = earlier(*wake, retry_at);
            }
        }
        let tx_default = &self.installed.tx_default;
        let carries_session = self.session_purpose() == Purpose::TxDefault
            && self.target.is_some()
            && tx_default.accepted.is_some();
        if pass.now < self.default_kept_until && !carries_session && !tx_default.is_uncertain() {
            *wake = earlier(*wake, self.default_kept_until);
        } else if !carries_session && tx_default.may_send(pass.now) {
            let is_fallback = |held: &Schedule| {
                let ends = self.fallback_until < Slot(i64::MAX);
                held.at(present) == self.fallback && !ends && held.steps_after(present).is_empty()
                    || ends && held.since(present) == self.fallback_from(present)
            };
            if tx_default.is_uncertain() || !tx_default.accepted.as_ref().is_some_and(is_fallback) {
                let schedule = self.fallback_from(pass.first);
                let above = |held: &Schedule| held.exceeds(&schedule, present);
                let forced =
                    tx_default.is_uncertain() || tx_default.accepted.as_ref().is_some_and(above);
                // An increase may never find room, and must not hold up the session's cuts.
                if forced || self.target.is_none() {
                    return Some(Update { purpose: Purpose::TxDefault, schedule, forced });
                }
            }
        }
        let target = self.target.as_ref()?;
        let state =
            if self.session_purpose() == Purpose::Tx { &self.installed.tx } else { tx_default };
        if !state.may_send(pass.now) {
            return None;
        }
        let expires = self.expires(self.session_purpose());
        let soon = pass.supply.slots.at(pass.now + RENEWAL);
        let planned =
            if expires { target.at(present).min(target.at(soon)) } else { target.at(present) };
        let (running, wanted) = (self.running().at(present), planned.max(self.minimum()));
        let mut runs_out = false;
        if expires || pass.safe.is_some() {
            runs_out = self.running().at(soon) < running.min(target.at(soon));
            if let Some(&(slot, _)) = self.running().steps_after(soon).first() {
                *wake = earlier(*wake, pass.supply.slots.start(slot) - RENEWAL);
            }
        }
        // A non-compliant charger counts at its rating, so no check sees what its profile allows later.
        let above_target = || {
            self.running().exceeds(&target.map(present, |most| most.max(self.granted())), present)
        };
        let forced = state.is_uncertain() || self.is_non_compliant() && above_target();
        let target_changed = std::mem::take(&mut self.target_changed) && self.max_periods() > 1;
        let mut due = forced
            || runs_out
            || wanted < running && !(self.cut_can_wait && self.is_controllable())
            || target_changed && lacks(self.running(), target, present, TOLERATED);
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
        due.then(|| Update {
            purpose: self.session_purpose(),
            schedule: self.shaped(target, pass),
            forced,
        })
    }

    /// The profile that it gets if its running schedule blocks another's increase.
    pub(super) fn forced_update(&self, pass: &Pass) -> Option<Update> {
        let target = self.target.as_ref().filter(|_| self.is_controllable())?;
        Some(Update {
            purpose: self.session_purpose(),
            schedule: self.shaped(target, pass),
            forced: true,
        })
    }

    /// Takes back an increase that the store is holding up, if it also lowers. True if one is held up.
    pub(super) fn take_back_if_stuck(
        &mut self,
        pass: &Pass,
        must_check: bool,
        wake: &mut Option<Timestamp>,
    ) -> bool {
        let Some(pending) = self.pending.as_ref().filter(|pending| pending.awaits.is_some()) else {
            return false;
        };
        if pending.since + WAIT_FOR_STORE > pass.now {
            *wake = earlier(*wake, pending.since + WAIT_FOR_STORE);
            return false;
        }
        let granted = Schedule::constant(pass.present, self.granted());
        let target =
            self.target.clone().unwrap_or_default().combine(&granted, pass.present, Amps::max);
        if must_check
            || self.running().at(pass.present).max(pending.schedule.at(pass.present))
                > target.at(pass.present)
        {
            self.take_back();
        }
        true
    }

    /// True if its cut has just become overdue. `wake` is brought forward to when it will be.
    pub(super) fn note_overdue(&mut self, pass: &Pass, wake: &mut Option<Timestamp>) -> bool {
        let due = self.cutting_since(pass).map(|since| since + WAIT_FOR_ANSWER);
        let Some((due, pending)) = due.zip(self.pending.as_mut().filter(|p| !p.overdue)) else {
            return false;
        };
        pending.overdue = due <= pass.now;
        if !pending.overdue {
            *wake = earlier(*wake, due);
        }
        pending.overdue
    }

    /// Notes whether its car has a limit of zero although the plan gives it current.
    pub(super) fn note_owed(&mut self, pass: &Pass) {
        let planned = |target: &Schedule| self.planned && target.at(pass.present).0 > 0.0;
        let owed = (self.shortfall.is_withheld() || self.target.as_ref().is_some_and(planned))
            && self.running().at(pass.present).0 == 0.0
            && self.is_ready();
        self.shortfall.set_owed(owed, pass.now);
    }

    /// Since when a profile that lowers it has been on its way.
    pub(super) fn cutting_since(&self, pass: &Pass) -> Option<Timestamp> {
        let pending = self.pending.as_ref()?;
        self.running().exceeds(&pending.schedule, pass.present).then_some(pending.since)
    }

    /// `target` ending on the fallback, in as many periods as the charger takes.
    fn shaped(&self, target: &Schedule, pass: &Pass) -> Schedule {
        let (present, minimum) = (pass.present, self.minimum());
        let mut schedule = target.map(present, |current| current.max(minimum));
        if self.minimum_until < Slot(i64::MAX) && minimum.0 > 0.0 {
            let kept = Schedule::between(present, self.minimum_until, minimum);
            schedule = target.combine(&kept, present, Amps::max);
        }
        if self.expires(self.session_purpose()) {
            return self.in_periods(Purpose::Tx, &schedule, pass);
        }
        if self.max_periods() == 1 {
            return Schedule::constant(pass.first, schedule.at(present));
        }
        if self.configured_fallback.min(self.fallback) > minimum && target.last().0 == 0.0 {
            let paused_until = pass.supply.slots.at(pass.now + PAUSE);
            schedule.push(
                target.steps_after(present).last().map_or(paused_until, |step| step.0),
                self.fallback,
            );
        }
        self.in_periods(self.session_purpose(), &schedule, pass)
    }

    /// `schedule`, or less, in a form that the charger can hold.
    fn in_periods(&self, purpose: Purpose, schedule: &Schedule, pass: &Pass) -> Schedule {
        let present = pass.present;
        let mut schedule = schedule.since(present);
        if self.installed.lines != 0 || self.phases.narrowing {
            // After a pause the car may use other phases, so each increase must be a profile of its own.
            schedule = periods::never_rising(&schedule, present);
        }
        let soon = pass.supply.slots.at(pass.now + RENEWAL);
        let ending = self.expires(purpose).then(|| periods::ending(&schedule, present..=soon));
        backdated(
            &ending.unwrap_or_else(|| periods::merged(&schedule, present, self.max_periods())),
            pass,
        )
    }
}

impl Update {
    /// Whether it must go now, with or without its increases.
    pub(super) fn lowers(&self, connector: &Connector, pass: &Pass) -> bool {
        let present = pass.present;
        let running = connector.running();
        self.schedule.at(present) < running.at(present)
            || self.forced && running.exceeds(&self.schedule, present)
    }

    /// Whether `fitted` falls so far short of it that others should be cut.
    pub(super) fn misses(&self, connector: &Connector, pass: &Pass, fitted: &Schedule) -> bool {
        let present = pass.present;
        let tolerated = if connector.installed.tx.accepted.is_some() { TOLERATED } else { 0.0 };
        fitted.at(present) < self.schedule.at(present)
            || lacks(fitted, &self.schedule, present, tolerated)
            || connector.max_periods() == 1 && self.schedule.exceeds(fitted, present)
    }

    /// What to send, given that `fitted` is all that has room. `None` if it is not worth a profile.
    pub(super) fn finish(
        &self,
        connector: &Connector,
        pass: &Pass,
        fitted: &Schedule,
    ) -> Option<Schedule> {
        let present = pass.present;
        // The first period is in force at once, so it must fit the slot before as well.
        let mut opening = Schedule::constant(present, fitted.at(pass.first));
        opening.push(present + 1, Amps(f64::INFINITY));
        let fitted = fitted.combine(&opening, present, Amps::min);
        let schedule = connector.in_periods(self.purpose, &fitted, pass);
        let state = if self.purpose == Purpose::Tx {
            &connector.installed.tx
        } else {
            &connector.installed.tx_default
        };
        let Some(accepted) = state.accepted.as_ref().filter(|_| !state.is_uncertain()) else {
            return Some(schedule);
        };
        let lowers =
            accepted.exceeds(&schedule, present) && (self.forced || connector.target.is_none());
        let soon = pass.supply.slots.at(pass.now + RENEWAL);
        let renews = (connector.expires(self.purpose) || pass.safe.is_some())
            && accepted.at(soon) < schedule.at(soon);
        let matters = lowers
            || renews
            || accepted.at(present) != schedule.at(present)
            || lacks(accepted, &schedule, present, TOLERATED);
        matters.then_some(schedule)
    }
}

/// Whether `schedule` gives less than `wanted` does up to its last change, by more than the tolerated share.
fn lacks(schedule: &Schedule, wanted: &Schedule, present: Slot, tolerated: f64) -> bool {
    wanted.steps_after(present).last().is_some_and(|&(end, _)| {
        periods::amp_slots(schedule, present, end)
            < periods::amp_slots(wanted, present, end) * (1.0 - tolerated) - 1e-6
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
