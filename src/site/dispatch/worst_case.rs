//! The most that a connector may draw, and what a plan must leave for it.

use super::{
    Connector,
    installed::{ALWAYS, InstalledProfiles, Purpose, raise_to},
};
use crate::{
    grid::Schedule,
    units::{Amps, Slot, Span, Timestamp},
};

/// How long a connector that may draw more than planned gets to prove otherwise, before others are cut.
const GRACE: Span = Span::seconds(10);

impl Connector {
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
        let before_pause = Some(before_pause.max(self.observed.before_cut))
            .filter(|current| current.0 > 0.0)
            .map(|current| Schedule::constant(ALWAYS, current));
        let others = [&tx_default.unanswered, &tx.accepted, &tx.unanswered, &before_pause];
        let (others, first) =
            (others.into_iter().flatten().chain(pending), tx_default.accepted.clone());
        others.fold(first.unwrap_or_default(), |most, other| most.combine(other, ALWAYS, Amps::max))
    }

    /// What it has confirmed, if its worst case also counts what it only might hold.
    pub(super) fn confirmed(&self) -> Option<Schedule> {
        let InstalledProfiles { tx_default, tx, .. } = &self.installed;
        if tx_default.accepted.is_none() {
            return Some(Schedule::default());
        }
        if tx.maybe_lost && tx.accepted.is_some() {
            return Some(Schedule::default());
        }
        let uncertain = tx_default.may_hold_more()
            || tx.may_hold_more()
            || self.installed.evidence.max(self.observed.before_cut).0 > 0.0;
        uncertain.then(|| self.running().clone())
    }

    /// What to store. A pending profile may have arrived by the time that it is read back.
    pub(super) fn stored(&self) -> InstalledProfiles {
        let mut held = self.installed.clone();
        if let Some(pending) = self.pending.as_ref().filter(|pending| !pending.obsolete) {
            raise_to(&mut held.of_mut(pending.purpose).unanswered, &pending.schedule);
        }
        held
    }

    /// What is left of its worst case once it has accepted `cut`.
    pub(super) fn worst_case_after(&self, cut: &Schedule, first: Slot) -> Schedule {
        let kept = cut.combine(&self.floor_from(first), first, Amps::max);
        kept.combine(&self.worst_case, first, Amps::min)
    }

    /// What a plan must leave for it.
    pub fn reserved(&self, now: Timestamp, first: Slot) -> Schedule {
        let floor = self.floor_from(first);
        match self.target.as_ref().or(self.installed.tx.accepted.as_ref()) {
            _ if self.is_controllable() => floor,
            _ if self.grace_until(now).is_none() => self.worst_case.since(first),
            Some(planned) => planned.combine(&floor, first, Amps::max),
            None => floor,
        }
    }

    /// Until when a plan need not leave room for its worst case. Nothing is increased against it
    /// meanwhile, but the others are not cut each time that a charger boots, one reading is high
    /// or one answer is lost.
    pub fn grace_until(&self, now: Timestamp) -> Option<Timestamp> {
        let retried_at = self.retried_at.filter(|_| self.is_ready() && !self.is_controllable());
        let end = self.unknown_since.or(retried_at).map(|since| since + GRACE);
        end.filter(|&end| now < end && !self.is_non_compliant())
    }

    /// Ends the grace once nothing is in doubt any more.
    pub(super) fn end_grace(&mut self) {
        if self.installed.tx_default.accepted.is_some() && self.installed.evidence.0 == 0.0 {
            self.unknown_since = None;
        }
    }
}
