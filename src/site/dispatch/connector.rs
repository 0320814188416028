//! One connector as dispatch sees it: what it may draw, and what it should.

use std::sync::Arc;

use super::{
    installed::{ALWAYS, InstalledProfiles, Purpose},
    shortfall::Shortfall,
};
use crate::{
    grid::{Rates, Schedule},
    site::Abilities,
    units::{Amps, Slot, Timestamp},
};

/// A profile that has been decided on and has no outcome yet.
#[derive(Debug, Clone)]
pub struct PendingProfile {
    pub id: u64,
    pub purpose: Purpose,
    pub schedule: Schedule,
    pub since: Timestamp,
    /// An increase is not sent until the batch with this ticket is stored.
    pub awaits: Option<u64>,
    /// It is a cut that a limit needs, and is taking so long that no plan counts on it.
    pub overdue: bool,
    /// It was on its way when the profiles were asked for again, so its acceptance does not settle that.
    pub repeat: bool,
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
    /// The `numberPhases` of the session's last profile.
    pub told: Option<u8>,
    /// That was not the best for its limit, but another switch was not due yet.
    pub switch_postponed: bool,
}

/// What readings have shown of how a connector follows its limits.
#[derive(Debug, Clone, Default)]
pub struct Observed {
    /// Its last reading was within its limit.
    pub within_limit: bool,
    /// Its car has been seen to follow a cut.
    pub follows_cuts: bool,
    /// What a car that takes more than its limit drew before a cut, until a reading shows that it
    /// follows. A slow car at a charger that ignores its profiles looks the same until then.
    pub before_cut: Amps,
    /// Its readings are at the limit of its default profile, and its TxProfile was sent again for that.
    pub at_default: bool,
    /// It was found to ignore its profiles while no session was known there.
    pub ignored_without_session: bool,
    /// The current of its last reading.
    pub drawn: Option<Amps>,
    /// Its limit has been cut to below that, and a reading has then shown its car at the new limit.
    pub was_cut: bool,
    pub met_a_cut: bool,
}

#[derive(Debug, Clone)]
pub struct Connector {
    pub(super) installed: InstalledProfiles,
    pub(super) rates: Rates,
    /// The configured fallback, and what its default profile should allow under the present limits.
    pub(super) configured_fallback: Amps,
    pub(super) fallback: Amps,
    /// From this slot on, a coming limit leaves no room for that.
    pub(super) fallback_until: Slot,
    /// A car waits here for current, without which its charger starts no transaction.
    pub(super) wants_start_current: bool,
    /// Up to this slot there is room for the minimum of a charger that must not be paused.
    pub(super) minimum_until: Slot,
    /// Set while the charger can take profiles.
    pub(super) abilities: Option<Arc<Abilities>>,
    /// Its link last said that it cannot be controlled.
    pub(super) uncontrolled: bool,
    /// Its charger has said nothing since a profile went unanswered.
    pub(super) silent: bool,
    /// Until then its charger is taken to be emptying its queue, in which the stop of its session may be.
    pub(super) queue_until: Timestamp,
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
    /// When a profile first went unanswered that no limit was waiting for. It is being sent again.
    pub(super) retried_at: Option<Timestamp>,
    /// An alert says that current is reserved for it without a session.
    pub(super) unexplained: bool,
    pub(super) raised_at: Option<Timestamp>,
    /// When a profile last changed its session's present limit, and from what.
    pub(super) changed: Option<(Timestamp, Amps)>,
    /// The session gets no profile before this batch is stored, which releases the reply to its
    /// start, nor before this time.
    pub(super) opens: (u64, Timestamp),
    /// Readings in a row that were above its limit, or for one that ignores its profiles, at it.
    pub(super) streak: u8,
    pub(super) phases: PhaseHistory,
    pub(super) observed: Observed,
    pub(super) shortfall: Shortfall,
    /// Since when plans have wanted to pause its car while that was charging.
    pub(super) pause_wanted_since: Option<Timestamp>,
    /// Until then its default profile keeps the limit of the session that has ended, unless
    /// a limit, or a car that has no current, needs the room.
    pub(super) default_kept_until: Timestamp,
    /// The mechanism made its target.
    pub(super) planned: bool,
    /// Its car takes nothing because its charger held it back under the last limit above zero.
    pub(super) held_back: bool,
    /// Its rating for ever.
    pub(super) full: Schedule,
}

impl Connector {
    pub(super) fn new(rates: Rates, fallback: Amps) -> Self {
        let mut connector = Self {
            opens: (0, Timestamp::default()),
            streak: 0,
            wants_start_current: false,
            minimum_until: Slot(i64::MAX),
            phases: PhaseHistory::default(),
            shortfall: Shortfall::default(),
            silent: false,
            queue_until: Timestamp::MIN,
            observed: Observed::default(),
            pause_wanted_since: None,
            default_kept_until: Timestamp::MIN,
            planned: false,
            held_back: false,
            installed: InstalledProfiles::default(),
            full: Schedule::default(),
            rates: rates.clone(),
            configured_fallback: fallback,
            fallback,
            fallback_until: Slot(i64::MAX),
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
            retried_at: None,
            unexplained: false,
            raised_at: None,
            changed: None,
        };
        connector.configure(rates, fallback);
        connector
    }

    pub(super) fn configure(&mut self, rates: Rates, fallback: Amps) {
        self.full = Schedule::constant(ALWAYS, rates.max());
        (self.rates, self.configured_fallback, self.fallback) = (rates, fallback, fallback);
        self.fallback_until = Slot(i64::MAX);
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

    pub fn shortfall(&self) -> &Shortfall {
        &self.shortfall
    }

    pub fn max_current(&self) -> Amps {
        self.rates.max()
    }

    /// Whether a profile has been decided on and has no outcome yet.
    pub fn awaits_answer(&self) -> bool {
        self.pending.is_some()
    }

    /// Whether a profile that gives it current now is on its way.
    pub fn is_being_raised(&self, present: Slot) -> bool {
        self.pending.as_ref().is_some_and(|pending| pending.schedule.at(present).0 > 0.0)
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

    /// Whether it has restarted since it accepted its session's profile.
    pub fn may_have_lost_tx_profile(&self) -> bool {
        self.installed.tx.maybe_lost
    }

    /// Whether it has refused its session's latest TxProfile.
    pub fn refuses_tx_profile(&self) -> bool {
        self.installed.tx.refusals > 0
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

    pub(super) fn never_pauses(&self) -> bool {
        self.abilities.as_ref().is_some_and(|abilities| abilities.never_pause)
    }

    /// Whether its session may get a profile yet.
    pub fn is_open_for_profiles(&self, now: Timestamp) -> bool {
        self.opens.1 <= now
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
            && !self.silent
            && self.pending.as_ref().is_none_or(|pending| !pending.overdue)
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

    pub fn overshoots(&self) -> bool {
        self.abilities.as_ref().is_some_and(|abilities| abilities.overshoots)
    }

    pub fn takes_watts(&self) -> bool {
        self.abilities.as_ref().is_some_and(|abilities| abilities.watts)
    }
}
