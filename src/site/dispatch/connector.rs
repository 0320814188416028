//! One connector as dispatch sees it: what it may draw, and what it should.

use std::sync::Arc;

use super::installed::{ALWAYS, InstalledProfiles, ProfileState, Purpose, raise_to};
use crate::{
    grid::{Outlet, Rates, Schedule, Wiring},
    site::{Abilities, Outcome, context::Context},
    units::{Amps, Slot, Slots, Span, Timestamp},
};

/// How long a connector that may draw more than planned gets to prove otherwise, before others are cut.
const GRACE: Span = Span::seconds(10);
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
    /// It is a default profile for a charger that gets no TxProfiles, so the link clears any first.
    pub clears_tx: bool,
}

/// What is remembered of the phases that a connector's car uses.
#[derive(Debug, Clone, Default)]
pub struct PhaseHistory {
    /// The phases with current in the last reading, as bits, and since when readings have shown them.
    pub seen: Option<(u8, Timestamp)>,
    /// The car is to count on those phases alone, once its profile allows that.
    pub narrowing: bool,
    pub switched_at: Option<Timestamp>,
    /// It was told to use one phase and used more.
    pub cannot_switch: bool,
}

#[derive(Debug, Clone)]
pub struct Connector {
    pub(super) installed: InstalledProfiles,
    pub(super) rates: Rates,
    /// The configured fallback, and what its default profile should allow under the present limits.
    pub(super) configured_fallback: Amps,
    pub(super) fallback: Amps,
    /// A car waits here for current, without which its charger starts no transaction.
    pub(super) wants_start_current: bool,
    /// Up to this slot there is room for the minimum of a charger that must not be paused.
    pub(super) minimum_until: Slot,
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
    /// Since when its default profile has been unknown, or there has been evidence against it.
    pub(super) unknown_since: Option<Timestamp>,
    pub(super) raised_at: Option<Timestamp>,
    /// When a profile last changed its session's present limit, and from what.
    pub(super) changed: Option<(Timestamp, Amps)>,
    /// The session gets no profile before this batch is stored, which releases the reply to its
    /// start, nor before this time.
    pub(super) opens: (u64, Timestamp),
    /// Readings in a row that were above its limit, or for one that ignores its profiles, at it.
    pub(super) streak: u8,
    pub(super) phases: PhaseHistory,
    /// Its meter reports the sum of the phase currents.
    pub(super) sums_phases: bool,
    /// The plan gives its car current now, but a later limit keeps that from being sent.
    pub(super) withheld: bool,
    /// What a charger may get that takes one limit with no end, while a coming limit lowers that.
    pub(super) lasting_room: Option<Schedule>,
    /// The mechanism made its target.
    pub(super) planned: bool,
    /// Its rating for ever.
    full: Schedule,
}

impl Connector {
    pub(super) fn new(rates: Rates, fallback: Amps) -> Self {
        let mut connector = Self {
            opens: (0, Timestamp::default()),
            streak: 0,
            wants_start_current: false,
            minimum_until: Slot(i64::MAX),
            phases: PhaseHistory::default(),
            sums_phases: false,
            withheld: false,
            lasting_room: None,
            planned: false,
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

    /// What a plan may give it, if it takes one limit with no end and a coming limit lowers that.
    pub fn lasting_room(&self) -> Option<&Schedule> {
        self.lasting_room.as_ref()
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

    /// Whether its default profile depends on the room that the limits leave in each slot.
    pub fn needs_fallback_review(&self) -> bool {
        self.fallback != self.configured_fallback || self.wants_start_current
    }

    /// Whether the charger can take profiles and instructions.
    pub fn is_ready(&self) -> bool {
        self.abilities.is_some()
    }

    /// Whether it is known to exist.
    pub fn is_confirmed(&self) -> bool {
        !self.installed.unconfirmed
    }

    /// Whether its meter has shown more than its profiles allow.
    pub fn exceeds_its_limit(&self) -> bool {
        self.installed.evidence.0 > 0.0 || self.installed.ignores
    }

    /// Whether it has accepted no default profile since it last started.
    pub fn may_have_lost_profiles(&self) -> bool {
        self.installed.tx_default.accepted.is_none()
    }

    pub fn needs_current_to_start(&self) -> bool {
        self.abilities.as_ref().is_some_and(|abilities| abilities.needs_current_to_start)
    }

    pub fn is_on_one_phase(&self) -> bool {
        self.installed.one_phase
    }

    /// The phases with current in its last reading, as bits. 0 if they are not known.
    pub fn measured_lines(&self) -> u8 {
        self.phases.seen.map_or(0, |(lines, _)| lines)
    }

    /// Whether a limit of zero, in any profile, ends its transaction. It gets one only where its
    /// minimum does not fit, and is started again later. Others that never pause keep their minimum.
    pub fn ends_at_zero(&self) -> bool {
        self.never_pauses() && self.needs_current_to_start()
    }

    fn never_pauses(&self) -> bool {
        self.abilities.as_ref().is_some_and(|abilities| abilities.never_pause)
    }

    /// Whether its profile for `purpose` has one period, and can be given an end. The default profile
    /// then takes over, which is a pause, and some chargers need each pause as a profile.
    pub(super) fn expires(&self, purpose: Purpose) -> bool {
        let plain =
            |a: &Arc<Abilities>| a.expires && !(a.confirm_pause || a.overshoots || a.never_pause);
        purpose == Purpose::Tx
            && self.max_periods() == 1
            && self.abilities.as_ref().is_some_and(plain)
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

    /// Since when its limit has been zero, at the latest, if it is zero now or is about to be.
    pub fn paused_since(&self, cx: &Context) -> Option<Timestamp> {
        let present = cx.slot();
        let sent = self.pending.as_ref().filter(|pending| {
            pending.awaits.is_none() && pending.purpose == self.session_purpose()
        });
        if let Some(pending) = sent.filter(|pending| {
            pending.schedule.at(present).0 == 0.0 && self.running().at(present).0 > 0.0
        }) {
            return Some(pending.since);
        }
        let step = self.running().steps().iter().rfind(|step| step.0 <= present);
        let scheduled = step.map(|step| cx.slots().start(step.0));
        (self.running().at(present).0 == 0.0)
            .then(|| scheduled.max(self.changed_at()).unwrap_or_default())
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
        let after_expiry = tx_default
            .accepted
            .as_ref()
            .filter(|_| self.expires(Purpose::Tx) && self.running().at(slots.at(now)).0 == 0.0);
        let schedules = [
            tx_default.unanswered.as_ref(),
            tx.unanswered.as_ref(),
            pending,
            after_expiry,
            Some(self.running()),
        ];
        // Only the latest changes are remembered, so a reading from a queue may have had any limit.
        let earlier = self
            .changed
            .filter(|&(at, _)| at >= since)
            .map(|(at, before)| if since + RECENT * 2 < at { self.rates.max() } else { before });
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
        let uncertain =
            tx_default.may_hold_more() || tx.may_hold_more() || self.installed.evidence.0 > 0.0;
        uncertain.then(|| self.running().clone())
    }

    /// Whether it refuses or ignores its profiles, and so is reserved at its full rating.
    pub fn is_non_compliant(&self) -> bool {
        let InstalledProfiles { ignores, tx_default, tx, unconfirmed, .. } = &self.installed;
        !unconfirmed && (self.uncontrolled || *ignores || tx_default.refused || tx.refused)
    }

    /// Whether it holds nothing, should hold nothing, and has confirmed that. Most are, most of the time.
    #[inline]
    pub fn is_unused(&self) -> bool {
        self.worst_case.steps().is_empty()
            && !self.in_session
            && self.pending.is_none()
            && self.configured_fallback.0 == 0.0
            && self.fallback.0 == 0.0
            && !self.wants_start_current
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
            && self.installed.evidence.0 == 0.0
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

    /// The currents that its car can be held to.
    pub fn steps(&self) -> Rates {
        let mut steps = self.charger_steps();
        if let Some((excess, at)) = self.installed.excess {
            let lowest = steps.min() + excess;
            if steps.ceil(lowest) > lowest + Amps(1.0) {
                // The next of its steps would reserve far more than the car takes.
                let taken =
                    |limit: Amps| (limit + excess).max(limit * ((at + excess) / at)) + Amps(0.1);
                let levels = steps.levels().map(|limit| taken(limit).min(steps.max()));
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

    /// Until when a plan need not leave room for its worst case. Nothing is increased against it
    /// meanwhile, but the others are not cut each time that a charger boots or one reading is high.
    pub fn grace_until(&self, now: Timestamp) -> Option<Timestamp> {
        let end = self.unknown_since.map(|since| since + GRACE);
        end.filter(|&end| now < end && !self.is_non_compliant())
    }

    /// What a plan must leave for it.
    pub fn reserved(&self, now: Timestamp, first: Slot) -> Schedule {
        let floor = self.floor();
        match self.target.as_ref().or(self.installed.tx.accepted.as_ref()) {
            _ if self.is_controllable() => Schedule::constant(first, floor),
            _ if self.grace_until(now).is_none() => self.worst_case.since(first),
            Some(planned) => planned.map(first, |current| current.max(floor)),
            None => Schedule::constant(first, floor),
        }
    }

    /// Ends the grace once nothing is in doubt any more.
    pub(super) fn end_grace(&mut self) {
        if self.installed.tx_default.accepted.is_some() && self.installed.evidence.0 == 0.0 {
            self.unknown_since = None;
        }
    }

    /// Applies the outcome of the profile that is pending.
    pub(super) fn apply_outcome(&mut self, now: Timestamp, present: Slot, outcome: Outcome) {
        let Some(pending) = self.pending.take() else { return };
        let (before, was_known) = (self.running().at(present), !self.may_have_lost_profiles());
        let state = self.installed.of_mut(pending.purpose);
        match outcome {
            _ if pending.obsolete => {}
            Outcome::Accepted => {
                *state =
                    ProfileState { accepted: Some(pending.schedule), ..ProfileState::default() };
                if pending.clears_tx && self.session_purpose() == Purpose::TxDefault {
                    self.installed.tx = ProfileState::default();
                }
            }
            Outcome::Dropped => {
                raise_to(&mut state.declined, &pending.schedule);
                state.resend = true;
            }
            Outcome::Refused => {
                raise_to(&mut state.declined, &pending.schedule);
                state.refusals += 1;
                // A charger rightly refuses the TxProfile of a transaction that has ended, and its stop
                // may still be queued. One that has taken a TxProfile for this car still holds that.
                state.refused |= pending.purpose == Purpose::TxDefault
                    || state.accepted.is_none() && state.refusals > 1;
                state.fail(now);
            }
            Outcome::Unanswered => {
                raise_to(&mut state.unanswered, &pending.schedule);
                state.fail(now);
            }
        }
        let after = self.running().at(present);
        // An unknown default profile counts as the rating, which does not excuse a later reading.
        if after != before && (self.in_session || was_known) {
            let recent =
                self.changed.filter(|&(at, _)| at + RECENT > now).map(|(_, before)| before);
            self.changed = Some((now, recent.map_or(before, |recent| recent.max(before))));
            let unconfirmed = self.in_session
                && after.0 == 0.0
                && self.abilities.as_ref().is_some_and(|a| a.confirm_pause);
            self.installed.before_pause = if unconfirmed { before } else { Amps::ZERO };
        }
        self.installed.unconfirmed &= outcome != Outcome::Accepted;
        self.end_grace();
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
            // Only the next default profile clears a TxProfile that it may still hold.
            let stale =
                self.installed.tx.accepted.is_some() || self.installed.tx.unanswered.is_some();
            self.installed.tx_default.resend |= stale && self.in_session && self.pending.is_none();
        }
        self.worst_case = if self.installed.seen && self.is_non_compliant() {
            self.full.clone()
        } else {
            self.allowed()
        };
        let evidence = self.installed.evidence;
        if evidence.0 > 0.0 {
            self.worst_case = self.worst_case.map(ALWAYS, |allowed| allowed.max(evidence));
        }
    }

    /// The most that its profiles may allow. Its worst case is more if it does not keep to them.
    pub(super) fn allowed(&self) -> Schedule {
        match self.installed.tx_default.accepted {
            _ if self.installed.unconfirmed => Schedule::default(),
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
                    clears_tx: false,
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
