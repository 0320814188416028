//! When a service is called again.

use std::time::Duration;

use reqwest::StatusCode;

use super::request::Request;
use crate::{
    pacing::Backoff,
    units::{Span, Timestamp},
};

/// How often a service is asked for prices that are overdue.
const OVERDUE: Span = Span::minutes(20);
/// The pauses after failures, unless the service or its quota asks for more.
const BACKOFF: Backoff =
    Backoff { first: Duration::from_secs(5), longest: Duration::from_secs(1800) };
/// A later time in a refusal is taken to be in error.
const LONGEST_WAIT: Span = Span::days(7);
/// Britain's market day ends at 23:00.
const DAY_END_SLACK: Span = Span::minutes(60);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pace {
    /// Between calls that succeed.
    pub poll: Span,
    /// The least time between two calls that reach the service, to stay within its quota.
    pub spacing: Span,
    /// The hour, on the service's clock, at which tomorrow's prices are published.
    pub published: Option<u32>,
    /// Whether its quota is counted by the UTC day.
    pub daily_quota: bool,
}

/// Why a call failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    /// No connection was made, so no quota was spent.
    Unreachable,
    Refused {
        status: Option<StatusCode>,
        retry_at: Option<Timestamp>,
    },
    Unreadable,
}

impl Pace {
    /// `covered` is how far the prices reach. `delay` keeps sites from all calling at the same moment.
    pub fn after_success(
        &self,
        request: &Request,
        now: Timestamp,
        covered: Timestamp,
        delay: Span,
    ) -> Timestamp {
        let regular = now + self.poll;
        let Some(hour) = self.published else { return regular };
        let at = |days, hour| request.hour(now, days, hour);
        let reaches = |days| covered + DAY_END_SLACK >= at(days, 0) && covered > now;
        regular.min(match () {
            () if reaches(2) => at(1, hour) + delay,
            () if reaches(1) && now < at(0, hour) => at(0, hour) + delay,
            () => now + OVERDUE,
        })
    }

    /// `earlier` is the number of failures in a row before this one.
    pub fn after_failure(&self, now: Timestamp, cause: Cause, earlier: u32) -> Timestamp {
        let pause = Span::of(BACKOFF.delay(earlier));
        let spaced = now + pause.max(self.spacing);
        match cause {
            Cause::Unreachable => now + pause,
            Cause::Refused { retry_at: Some(time), .. } => time.min(now + LONGEST_WAIT).max(spaced),
            Cause::Refused { status: Some(StatusCode::TOO_MANY_REQUESTS), .. }
                if self.daily_quota =>
            {
                spaced.max(now.floor(Span::days(1)) + Span::days(1))
            }
            Cause::Refused { status: Some(StatusCode::TOO_MANY_REQUESTS), .. } => {
                spaced.max(now + OVERDUE)
            }
            Cause::Refused { .. } | Cause::Unreadable => spaced,
        }
    }
}
