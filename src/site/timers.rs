//! When each kind of a site's work is next needed.

use crate::units::{Span, Timestamp};

/// A site of up to this many connectors acts at once. A larger one gathers events for a moment,
/// since each pass looks at every connector.
const UNPACED: usize = 256;

#[derive(Debug, Default)]
pub struct Timers {
    housekeeping: Option<Timestamp>,
    /// For questions to chargers and for cars that wait to charge. It needs no new plan.
    checks: Option<Timestamp>,
    plan: Option<Timestamp>,
    dispatch: Option<Timestamp>,
    planned: Timestamp,
    dispatched: Timestamp,
    /// Something has changed since the last plan.
    plan_outdated: bool,
}

impl Timers {
    /// After the clock was set back, what was due would wait for it to catch up.
    pub fn restart(&mut self, now: Timestamp) {
        *self = Self {
            housekeeping: Some(now),
            checks: Some(now),
            plan_outdated: self.plan_outdated,
            ..Self::default()
        };
    }

    /// The next time for any work but planning.
    pub fn next_but_plan(&self) -> Option<Timestamp> {
        self.housekeeping.into_iter().chain(self.checks).chain(self.dispatch).min()
    }

    pub fn housekeeping_at(&mut self, time: Timestamp) {
        self.housekeeping = earlier(self.housekeeping, time);
    }

    pub fn take_housekeeping(&mut self, now: Timestamp) -> bool {
        self.housekeeping.take_if(|at| *at <= now).is_some()
    }

    pub fn check_at(&mut self, time: Timestamp) {
        self.checks = earlier(self.checks, time);
    }

    pub fn take_checks(&mut self, now: Timestamp) -> bool {
        self.checks.take_if(|at| *at <= now).is_some()
    }

    pub fn plan_due(&self) -> Option<Timestamp> {
        self.plan
    }

    pub fn plan_soon(&mut self, now: Timestamp, connectors: usize) {
        self.plan = earlier(self.plan, now.max(self.planned + pace(connectors) * 4));
    }

    pub fn outdate_plan(&mut self) {
        self.plan_outdated = true;
    }

    pub fn is_plan_outdated(&self) -> bool {
        self.plan_outdated
    }

    /// Notes that planning begins, and returns whether the last plan was outdated.
    pub fn start_plan(&mut self, now: Timestamp) -> bool {
        (self.plan, self.planned) = (None, now);
        std::mem::take(&mut self.plan_outdated)
    }

    pub fn dispatch_at(&mut self, time: Timestamp) {
        self.dispatch = earlier(self.dispatch, time);
    }

    pub fn dispatch_soon(&mut self, now: Timestamp, connectors: usize) {
        self.dispatch_at(now.max(self.dispatched + pace(connectors)));
    }

    pub fn take_dispatch(&mut self, now: Timestamp) -> bool {
        self.dispatch.take_if(|at| *at <= now).is_some()
    }

    pub fn start_dispatch(&mut self, now: Timestamp) {
        (self.dispatch, self.dispatched) = (None, now);
    }
}

/// The earlier of a time that may be unset and another.
pub fn earlier(time: Option<Timestamp>, other: Timestamp) -> Option<Timestamp> {
    Some(time.map_or(other, |time| time.min(other)))
}

fn pace(connectors: usize) -> Span {
    Span(connectors.saturating_sub(UNPACED) as i64 / 64)
}
