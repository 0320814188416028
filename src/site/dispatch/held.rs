//! What is known of the profiles that a connector holds, or might hold. This is the part that is stored.

use serde::{Deserialize, Serialize};

use crate::{
    grid::Schedule,
    units::{Amps, Slot, Slots, Span, Timestamp},
};

/// Before any slot that a site deals with.
pub const ALWAYS: Slot = Slot(i64::MIN);
const FIRST_RETRY: Span = Span::seconds(15);
const LAST_RETRY: Span = Span::minutes(15);

/// The two profiles that a connector holds. The session's, while there is one, rules.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tier {
    Standing,
    Session,
}

/// What must survive a restart.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Held {
    /// A charger that has never been heard from is taken not to be installed yet.
    pub seen: bool,
    pub standing: Known,
    pub session: Known,
    /// Its meter showed that it ignores its profiles.
    pub ignores: bool,
    /// What it may still draw, until a pause is confirmed.
    pub lingering: Amps,
}

/// What is known about one of a connector's profiles.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Known {
    pub accepted: Option<Schedule>,
    /// The most of all that was sent since, and not answered.
    pub unanswered: Option<Schedule>,
    /// The same for what was refused or given up. A charger that gets a call twice may take the copy.
    pub declined: Option<Schedule>,
    pub refused: bool,
    /// Failures in a row.
    #[serde(skip)]
    pub failures: u32,
    #[serde(skip)]
    pub retry_at: Option<Timestamp>,
    /// It must be sent again even if it has not changed.
    #[serde(skip)]
    pub resend: bool,
}

impl Held {
    /// Counts its schedules in other slots. Each new slot gets the most of those that it touches.
    pub fn reslot(&mut self, old: Slots, new: Slots) {
        let known = [&mut self.standing, &mut self.session].into_iter().filter(|_| old != new);
        for schedule in known
            .flat_map(|known| [&mut known.accepted, &mut known.unanswered, &mut known.declined])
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

    pub fn tier(&mut self, tier: Tier) -> &mut Known {
        match tier {
            Tier::Standing => &mut self.standing,
            Tier::Session => &mut self.session,
        }
    }
}

impl Known {
    /// Whether the charger may hold something other than the accepted schedule.
    pub fn in_doubt(&self) -> bool {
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
            self.refused.then(|| now + (FIRST_RETRY * (1 << self.failures.min(8))).min(LAST_RETRY));
        self.failures += 1;
    }
}

pub(super) fn widen(most: &mut Option<Schedule>, schedule: &Schedule) {
    *most = Some(most.take().unwrap_or_default().combine(schedule, ALWAYS, Amps::max));
}
