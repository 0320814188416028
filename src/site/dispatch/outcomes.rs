//! What became of a connector's profiles, and which limits it has had lately.

use super::{
    Connector, RESPONSE_TIME,
    installed::{InstalledProfiles, ProfileState, Purpose, raise_to},
};
use crate::{
    site::{Outcome, context::Context},
    units::{Amps, Slot, Slots, Span, Timestamp},
};

/// A car may still be following a limit that was replaced this long ago.
const RECENT: Span = Span::seconds(15);

impl Connector {
    /// Applies the outcome of the profile that is pending.
    pub(super) fn apply_outcome(&mut self, now: Timestamp, present: Slot, outcome: Outcome) {
        let Some(pending) = self.pending.take() else { return };
        let (before, was_known) = (self.running().at(present), !self.may_have_lost_profiles());
        let state = self.installed.of_mut(pending.purpose);
        match outcome {
            _ if pending.obsolete => {}
            Outcome::Accepted => {
                *state = ProfileState {
                    accepted: Some(pending.schedule),
                    resend: pending.repeat,
                    ..ProfileState::default()
                };
                if pending.clears_tx && self.session_purpose() == Purpose::TxDefault {
                    self.installed.tx = ProfileState::default();
                }
            }
            Outcome::Unsent => state.resend = true,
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
                    || state.accepted.is_none() && state.refusals > 1 && self.queue_until <= now;
                state.fail(now);
            }
            Outcome::Unanswered => {
                raise_to(&mut state.unanswered, &pending.schedule);
                self.retried_at = (state.failures == 0 && !pending.overdue).then_some(now);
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
            if after < before && self.installed.excess.is_some() && !self.observed.follows_cuts {
                self.observed.before_cut = self.observed.before_cut.max(before);
            }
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
            tx_default.declined.as_ref(),
            tx.declined.as_ref(),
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

    /// Since when its car must have been following its present limit.
    pub fn limited_since(&self, cx: &Context) -> Option<Timestamp> {
        Some(self.last_change(cx)? + RESPONSE_TIME + cx.spec().skew)
    }

    /// When its limit last changed, by a profile or by its schedule.
    fn last_change(&self, cx: &Context) -> Option<Timestamp> {
        let step = self.running().steps().iter().rfind(|step| step.0 <= cx.slot());
        step.map(|step| cx.slots().start(step.0)).max(self.changed_at())
    }

    /// When a message that its charger has dated `at` was made, if a clock that is behind explains its age.
    pub fn taken_at(&self, now: Timestamp, at: Timestamp) -> Timestamp {
        let corrected = at + self.abilities.as_ref().map_or(Span::ZERO, |able| able.clock_behind);
        if (now - corrected).0.abs() <= RECENT.0 { corrected } else { at }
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
        (self.running().at(present).0 == 0.0).then(|| self.last_change(cx).unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::{super::connector::PendingProfile, *};
    use crate::grid::{Rates, Schedule};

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
                    repeat: false,
                    obsolete: false,
                    overdue: false,
                    clears_tx: false,
                });
                connector.apply_outcome(since, Slot(0), outcome);
                connector.allowed().at(Slot(0))
            };
            assert_eq!(send(12.0, outcome), Amps(12.0), "{outcome:?}");
            assert_eq!(send(6.0, outcome), Amps(12.0), "{outcome:?}");
            assert_eq!(send(6.0, Outcome::Accepted), Amps(6.0), "{outcome:?}");
            assert_eq!(send(12.0, Outcome::Unsent), Amps(6.0), "{outcome:?}");
        }
    }
}
