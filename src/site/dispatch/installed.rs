//! What is known of the profiles that a connector holds, or might hold. This is the part that is stored.

use std::time::Duration;

use crate::{
    grid::Schedule,
    pacing::Backoff,
    site::records::stored,
    units::{Amps, Slot, Slots, Span, Timestamp},
};

/// Before any slot that a site deals with.
pub const ALWAYS: Slot = Slot(i64::MIN);
/// When a refused profile is sent again.
const RETRY: Backoff =
    Backoff { first: Duration::from_secs(15), longest: Duration::from_secs(4 * 60) };

/// The two profiles that a connector holds. A TxProfile overrules the TxDefaultProfile.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    TxDefault,
    Tx,
}

/// What must survive a restart.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct InstalledProfiles {
    /// A charger that has never been heard from is taken not to be installed yet.
    pub seen: bool,
    pub tx_default: ProfileState,
    pub tx: ProfileState,
    /// Its meter showed that it ignores its profiles.
    pub ignores: bool,
    /// What it may still draw, until a pause is confirmed.
    pub before_pause: Amps,
    /// What its meter or its status shows, if that is more than its profiles allow.
    pub evidence: Amps,
    /// How much more than its limit the car takes, and the limit at which that was seen.
    pub excess: Option<(Amps, Amps)>,
    /// How often it was seen to ignore its profiles after it had been trusted again.
    pub relapses: u8,
    /// A bit for each of the charger's phases that the car counts on, or 0 for all of them.
    pub lines: u8,
    /// Its profiles tell it to charge on one phase.
    pub one_phase: bool,
    /// Its meter reports the sum of the phase currents.
    pub sums_phases: bool,
    /// Only a stray message has named this connector, so it may not exist.
    pub unconfirmed: bool,
}

/// What is known about one of a connector's profiles.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ProfileState {
    pub accepted: Option<Schedule>,
    /// The maximum of all that was sent since, and not answered.
    pub unanswered: Option<Schedule>,
    /// The same for what was refused or given up. A charger that gets a call twice may take the copy.
    pub declined: Option<Schedule>,
    /// It refuses this profile and holds none that can be relied on.
    pub refused: bool,
    /// Failures in a row, and how many of them were refusals.
    pub failures: u32,
    pub refusals: u32,
    pub retry_at: Option<Timestamp>,
    /// It must be sent again even if it has not changed.
    pub resend: bool,
    /// The charger has restarted since it accepted this.
    pub maybe_lost: bool,
}

stored!(InstalledProfiles {
    seen, ignores, evidence, excess, relapses, lines, one_phase, sums_phases, unconfirmed
} renamed {
    tx_default: standing, tx: session, before_pause: lingering
});
stored!(ProfileState {
    accepted, unanswered, declined, refused
} unsaved {
    failures, refusals, retry_at, resend, maybe_lost
});

impl InstalledProfiles {
    pub fn resend_both(&mut self) {
        (self.tx_default.resend, self.tx.resend) = (true, true);
    }

    /// Lets a refused profile be tried again at once.
    pub fn retry_now(&mut self) {
        (self.tx_default.retry_at, self.tx.retry_at) = (None, None);
    }

    /// Converts its schedules to another slot length. Each new slot gets the maximum of those that it overlaps.
    pub fn reslot(&mut self, old: Slots, new: Slots) {
        let state = [&mut self.tx_default, &mut self.tx].into_iter().filter(|_| old != new);
        for schedule in state
            .flat_map(|state| [&mut state.accepted, &mut state.unanswered, &mut state.declined])
            .flatten()
        {
            let mut moved = Schedule::default();
            for &(slot, current) in schedule.steps() {
                let start = old.start(slot).max(Timestamp::MIN);
                moved.push(new.at(start), current.max(moved.at(new.at(start))));
                moved.push(new.from(start), current);
            }
            *schedule = moved;
        }
    }

    pub fn of_mut(&mut self, purpose: Purpose) -> &mut ProfileState {
        match purpose {
            Purpose::TxDefault => &mut self.tx_default,
            Purpose::Tx => &mut self.tx,
        }
    }
}

impl ProfileState {
    /// Whether the charger may hold something other than the accepted schedule.
    pub fn is_uncertain(&self) -> bool {
        self.accepted.is_none() || self.may_hold_more() || self.refused || self.resend
    }

    pub fn may_hold_more(&self) -> bool {
        self.unanswered.is_some() || self.declined.is_some()
    }

    pub fn may_send(&self, now: Timestamp) -> bool {
        self.retry_at.is_none_or(|at| at <= now)
    }

    /// A lost answer is tried again at once, since the wait for it has been long enough.
    pub(super) fn fail(&mut self, now: Timestamp) {
        self.retry_at =
            (self.refused || self.refusals > 0).then(|| now + Span::of(RETRY.delay(self.failures)));
        self.failures += 1;
    }
}

/// Raises `most` to `schedule` wherever that is higher.
pub(super) fn raise_to(most: &mut Option<Schedule>, schedule: &Schedule) {
    *most = Some(most.take().unwrap_or_default().combine(schedule, ALWAYS, Amps::max));
}
