//! One connector as dispatch sees it: what it may draw, and what it should.

use std::sync::Arc;

use super::installed::{ALWAYS, InstalledProfiles, ProfileState, Purpose, raise_to};
use crate::{
    grid::{Outlet, Rates, Schedule, Wiring},
    site::{Abilities, Outcome},
    units::{Amps, Slot, Slots, Span, Timestamp},
};

/// How long an idle connector whose profile is on its way is left out of the plan.
const SET_UP: Span = Span::seconds(10);
/// A car may still be following a limit that was replaced this long ago.
const RECENT: Span = Span::seconds(15);

/// A profile that has been decided on and has no outcome yet.
#[derive(Debug, Clone)]
pub struct PendingProfile {
    pub id: u64,
    pub purpose: Purpose,
    pub schedule: Schedule,
    pub since: Timestamp,
    /// An increase is not sent until the batch with this ticket is stored.
    pub awaits: Option<u64>,
    /// Its session has ended.
    pub obsolete: bool,
}

#[derive(Debug, Clone)]
pub struct Connector {
    pub(super) installed: InstalledProfiles,
    pub(super) rates: Rates,
    /// The configured fallback, and the one that fits the present limits.
    pub(super) configured_fallback: Amps,
    pub(super) fallback: Amps,
    /// Set while the charger can take profiles.
    pub(super) abilities: Option<Arc<Abilities>>,
    /// Its link last said that it cannot be controlled.
    pub(super) uncontrolled: bool,
    pub(super) in_session: bool,
    /// The most periods that its car takes.
    pub(super) car_periods: Option<usize>,
    /// What the plan wants for its session. `None` until a plan has seen the session.
    pub(super) target: Option<Schedule>,
    /// The target has changed since it was last held against the running schedule.
    pub(super) target_changed: bool,
    /// Its car takes less than its target, so a cut to that can wait until another needs the room.
    pub(super) cut_can_wait: bool,
    pub(super) pending: Option<PendingProfile>,
    /// The most that it may draw at each moment, whichever messages were lost.
    pub(super) worst_case: Schedule,
    /// Since when its default profile has been unknown.
    pub(super) unknown_since: Option<Timestamp>,
    pub(super) raised_at: Option<Timestamp>,
    /// When a profile last changed its session's present limit, and from what.
    pub(super) changed: Option<(Timestamp, Amps)>,
    /// The session gets no profile before this batch is stored, which releases the reply to its
    /// start, nor before this time.
    pub(super) opens: (u64, Timestamp),
    /// Readings in a row that were above its limit, or for one that ignores its profiles, at it.
    pub(super) streak: u8,
    /// Its rating for ever.
    full: Schedule,
}

impl Connector {
    pub(super) fn new(rates: Rates, fallback: Amps) -> Self {
        let mut connector = Self {
            opens: (0, Timestamp::default()),
            streak: 0,
            installed: InstalledProfiles::default(),
            full: Schedule::default(),
            rates: rates.clone(),
            configured_fallback: fallback,
            fallback,
            abilities: None,
            uncontrolled: false,
            in_session: false,
            car_periods: None,
            target: None,
            target_changed: false,
            cut_can_wait: false,
            pending: None,
            worst_case: Schedule::default(),
            unknown_since: None,
            raised_at: None,
            changed: None,
        };
        connector.configure(rates, fallback);
        connector
    }

    pub(super) fn configure(&mut self, rates: Rates, fallback: Amps) {
        self.full = Schedule::constant(ALWAYS, rates.max());
        (self.rates, self.configured_fallback, self.fallback) = (rates, fallback, fallback);
        self.refresh();
    }

    /// The most that it may draw at each moment.
    pub fn worst_case(&self) -> &Schedule {
        &self.worst_case
    }

    /// What the latest plan wants for its session.
    pub fn target(&self) -> Option<&Schedule> {
        self.target.as_ref()
    }

    pub fn max_current(&self) -> Amps {
        self.rates.max()
    }

    /// When its current was last increased.
    pub fn raised_at(&self) -> Option<Timestamp> {
        self.raised_at
    }

    /// When a profile last changed its session's present limit.
    pub fn changed_at(&self) -> Option<Timestamp> {
        self.changed.map(|(at, _)| at)
    }

    /// Whether its fallback current is withdrawn, because the limits leave no room for it.
    pub fn lacks_fallback(&self) -> bool {
        self.fallback != self.configured_fallback
    }

    /// Whether its session may get a profile yet.
    pub fn is_open_for_profiles(&self, now: Timestamp) -> bool {
        self.opens.1 <= now
    }

    /// The lowest and the highest limit that it may have had from `since` to `now`.
    pub fn limits_since(&self, slots: Slots, since: Timestamp, now: Timestamp) -> (Amps, Amps) {
        let (first, end) = (slots.at(since), slots.at(now) + 1);
        let InstalledProfiles { tx_default, tx, .. } = &self.installed;
        let pending = self.pending.as_ref().map(|pending| &pending.schedule);
        let schedules =
            [tx_default.unanswered.as_ref(), tx.unanswered.as_ref(), pending, Some(self.running())];
        let earlier = self.changed.filter(|&(at, _)| at >= since).map(|(_, before)| before);
        let runs = schedules.into_iter().flatten().flat_map(|schedule| schedule.runs(first, end));
        runs.map(|run| run.2)
            .chain(earlier)
            .fold((Amps(f64::INFINITY), Amps::ZERO), |(low, high), a| (low.min(a), high.max(a)))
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

    /// What to store. A pending profile may have arrived by the time that it is read back.
    pub(super) fn stored(&self) -> InstalledProfiles {
        let mut held = self.installed.clone();
        if let Some(pending) = self.pending.as_ref().filter(|pending| !pending.obsolete) {
            raise_to(&mut held.of_mut(pending.purpose).unanswered, &pending.schedule);
        }
        held
    }

    /// The schedule that it is taken to be running.
    pub fn running(&self) -> &Schedule {
        self.installed
            .tx
            .accepted
            .as_ref()
            .or(self.installed.tx_default.accepted.as_ref())
            .unwrap_or(&self.full)
    }

    /// What it has confirmed, if its worst case also counts what it only might hold.
    pub(super) fn confirmed(&self) -> Option<Schedule> {
        let InstalledProfiles { tx_default, tx, .. } = &self.installed;
        if tx_default.accepted.is_none() {
            return Some(Schedule::default());
        }
        (tx_default.may_hold_more() || tx.may_hold_more()).then(|| self.running().clone())
    }

    /// Whether it refuses or ignores its profiles, and so is reserved at its full rating.
    pub fn is_non_compliant(&self) -> bool {
        self.uncontrolled
            || self.installed.ignores
            || self.installed.tx_default.refused
            || self.installed.tx.refused
    }

    /// Whether it holds nothing, should hold nothing, and has confirmed that. Most are, most of the time.
    #[inline]
    pub fn is_unused(&self) -> bool {
        self.worst_case.steps().is_empty()
            && !self.in_session
            && self.pending.is_none()
            && self.configured_fallback.0 == 0.0
            && !self.installed.tx_default.is_uncertain()
    }

    /// Whether a new plan can change its current.
    pub fn is_controllable(&self) -> bool {
        let answers = self.installed.tx_default.failures == 0 && self.installed.tx.failures == 0;
        let overruled =
            self.session_purpose() == Purpose::TxDefault && self.installed.tx.accepted.is_some();
        self.abilities.is_some()
            && self.installed.tx_default.accepted.is_some()
            && answers
            && !overruled
            && !self.is_non_compliant()
    }

    /// Which of its profiles holds a session's schedule.
    pub(super) fn session_purpose(&self) -> Purpose {
        if self.abilities.as_ref().is_none_or(|a| a.session_profiles) {
            Purpose::Tx
        } else {
            Purpose::TxDefault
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

    pub fn overshoots(&self) -> bool {
        self.abilities.as_ref().is_some_and(|abilities| abilities.overshoots)
    }

    pub fn takes_watts(&self) -> bool {
        self.abilities.as_ref().is_some_and(|abilities| abilities.watts)
    }

    /// The current that its session's schedule never goes below.
    pub fn minimum(&self) -> Amps {
        let never_pause = self.in_session && self.abilities.as_ref().is_some_and(|a| a.never_pause);
        if never_pause { self.steps().min() } else { Amps::ZERO }
    }

    /// The current that its car may take whatever the plan says.
    pub fn granted(&self) -> Amps {
        self.fallback.max(self.minimum())
    }

    /// The current that it holds whatever the plan says, while it is controllable.
    pub fn floor(&self) -> Amps {
        self.granted().max(self.installed.before_pause)
    }

    /// The steps of the configuration that the charger really has.
    pub fn steps(&self) -> Rates {
        match self.abilities.as_ref().and_then(|abilities| abilities.rates.as_ref()) {
            Some(own) => own.within(self.rates.min(), self.rates.max()),
            None => self.rates.clone(),
        }
    }

    /// Until when a plan may leave it out, though it could draw its rating. Nothing is raised
    /// against it meanwhile, but the others are not cut each time that an idle charger boots.
    pub fn setting_up(&self, now: Timestamp) -> Option<Timestamp> {
        self.unknown_since
            .map(|since| since + SET_UP)
            .filter(|&end| now < end && !self.in_session && !self.is_non_compliant())
    }

    /// What a plan must leave for it.
    pub fn reserved(&self, now: Timestamp, first: Slot) -> Schedule {
        if self.is_controllable() || self.setting_up(now).is_some() {
            Schedule::constant(first, self.floor())
        } else {
            self.worst_case.since(first)
        }
    }

    /// Applies the outcome of the profile that is pending.
    pub(super) fn apply_outcome(&mut self, now: Timestamp, present: Slot, outcome: Outcome) {
        let Some(pending) = self.pending.take() else { return };
        let before = self.running().at(present);
        let state = self.installed.of_mut(pending.purpose);
        match outcome {
            _ if pending.obsolete => {}
            Outcome::Accepted => {
                *state =
                    ProfileState { accepted: Some(pending.schedule), ..ProfileState::default() }
            }
            Outcome::Dropped => {
                raise_to(&mut state.declined, &pending.schedule);
                state.resend = true;
            }
            Outcome::Refused => {
                raise_to(&mut state.declined, &pending.schedule);
                state.refused = true;
                state.fail(now);
            }
            Outcome::Unanswered => {
                raise_to(&mut state.unanswered, &pending.schedule);
                state.fail(now);
            }
        }
        let after = self.running().at(present);
        if self.in_session && after != before {
            let recent =
                self.changed.filter(|&(at, _)| at + RECENT > now).map(|(_, before)| before);
            self.changed = Some((now, recent.map_or(before, |recent| recent.max(before))));
            let unconfirmed =
                after.0 == 0.0 && self.abilities.as_ref().is_some_and(|a| a.confirm_pause);
            self.installed.before_pause = if unconfirmed { before } else { Amps::ZERO };
        }
        if self.installed.tx_default.accepted.is_some() {
            self.unknown_since = None;
        }
        self.refresh();
    }

    /// Forgets the profile that is pending, which may have been sent unless it still awaits the store.
    pub(super) fn abandon(&mut self) {
        if self.pending.as_ref().is_some_and(|pending| pending.awaits.is_none()) {
            self.installed = self.stored();
        }
        self.pending = None;
        self.refresh();
    }

    /// Takes back a profile that still awaits the store.
    pub(super) fn take_back(&mut self) {
        if self.pending.as_ref().is_some_and(|pending| pending.awaits.is_some()) {
            (self.target_changed, self.raised_at) = (true, None);
            self.abandon();
        }
    }

    /// Calculates the worst case again.
    pub(super) fn refresh(&mut self) {
        if self.session_purpose() == Purpose::TxDefault {
            // It takes no TxProfile in any form, so no later one would replace what it declined.
            self.installed.tx.declined = None;
        }
        self.worst_case = if self.installed.seen && self.is_non_compliant() {
            self.full.clone()
        } else {
            self.allowed()
        };
    }

    /// The most that its profiles may allow. Only a non-compliant charger's worst case is more.
    pub(super) fn allowed(&self) -> Schedule {
        match self.installed.tx_default.accepted {
            _ if !self.installed.seen => Schedule::constant(ALWAYS, self.fallback),
            Some(_) => {
                (self.installed.tx_default.declined.iter().chain(&self.installed.tx.declined))
                    .fold(self.sent(), |most, other| most.combine(other, ALWAYS, Amps::max))
            }
            None => self.full.clone(),
        }
    }

    /// The most of all that it has been sent and has not declined.
    pub(super) fn sent(&self) -> Schedule {
        let InstalledProfiles { tx_default, tx, before_pause, .. } = &self.installed;
        let pending =
            self.pending.as_ref().filter(|pending| !pending.obsolete).map(|f| &f.schedule);
        let before_pause =
            (before_pause.0 > 0.0).then(|| Schedule::constant(ALWAYS, *before_pause));
        let others = [&tx_default.unanswered, &tx.accepted, &tx.unanswered, &before_pause];
        let (others, first) =
            (others.into_iter().flatten().chain(pending), tx_default.accepted.clone());
        others.fold(first.unwrap_or_default(), |most, other| most.combine(other, ALWAYS, Amps::max))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_profile_counts_until_a_later_one_is_accepted_whatever_became_of_it() {
        for outcome in [Outcome::Refused, Outcome::Dropped, Outcome::Unanswered] {
            let mut connector =
                Connector::new(Rates::stepped(Amps(6.0), Amps(32.0), Amps(1.0)), Amps::ZERO);
            (connector.installed.seen, connector.installed.tx_default.accepted) =
                (true, Some(Schedule::default()));
            let mut send = |amps, outcome| {
                let (schedule, since) = (Schedule::constant(Slot(0), Amps(amps)), Timestamp(0));
                connector.pending = Some(PendingProfile {
                    id: 1,
                    purpose: Purpose::Tx,
                    schedule,
                    since,
                    awaits: None,
                    obsolete: false,
                });
                connector.apply_outcome(since, Slot(0), outcome);
                connector.allowed().at(Slot(0))
            };
            assert_eq!(send(12.0, outcome), Amps(12.0), "{outcome:?}");
            assert_eq!(send(6.0, outcome), Amps(12.0), "{outcome:?}");
            assert_eq!(send(6.0, Outcome::Accepted), Amps(6.0), "{outcome:?}");
        }
    }
}
