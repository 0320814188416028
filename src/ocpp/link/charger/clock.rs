//! What a charger's timestamps say of its clock.
//!
//! An old timestamp may be a slow clock or a message that waited in a queue. Only a clock keeps the
//! same distance from the gateway's as time passes.

use crate::{
    ocpp::read::ClockReading,
    units::{Span, Timestamp},
};

/// Allows for whole seconds and for the time that a message takes.
const NOISE: Span = Span::seconds(5);
/// How long an error must hold steady before it is blamed on the clock.
const STEADY_TIME: Span = Span::seconds(30);
/// A timestamp that is further behind is taken for an old message, whatever else is known.
const FURTHEST_BEHIND: Span = Span::days(1);

#[derive(Debug, Default)]
pub struct Clock {
    /// The latest timestamp was from a clock that has not been set.
    unset: bool,
    /// It has shown a time since the charger booted. Some chargers still date their statuses 1970.
    was_set: bool,
    /// How far the latest timestamp was ahead, and since when it has been about that far.
    suspected: Option<(Span, Timestamp)>,
    /// How far the clock is ahead, if that is more than the site allows for.
    error: Option<Span>,
    /// The profiles have been written again for a clock that may be behind, since the charger booted.
    allowed_for: bool,
}

impl Clock {
    pub fn is_unset(&self) -> bool {
        self.unset
    }

    pub fn error(&self) -> Option<Span> {
        self.error
    }

    /// Whether one timestamp was in the future, and the next will tell if that was the clock.
    pub fn is_in_doubt(&self) -> bool {
        self.error.is_none() && self.suspected.is_some_and(|(ahead, _)| ahead > Span::ZERO)
    }

    /// A power cut may have reset it.
    pub fn booted(&mut self) {
        (self.was_set, self.allowed_for) = (false, false);
    }

    /// True once after each boot, when the clock may be more than `margin` behind.
    pub fn has_fallen_behind(&mut self, now: Timestamp, margin: Span) -> bool {
        self.reached(now) + margin < now && !std::mem::replace(&mut self.allowed_for, true)
    }

    /// `allowed` is the difference between clocks that schedules leave room for. Some meters
    /// misdate a single reading, so a timestamp `of_meter` needs a later one that agrees.
    pub fn observe(
        &mut self,
        now: Timestamp,
        reading: ClockReading,
        allowed: Span,
        of_meter: bool,
    ) {
        self.was_set |= reading != ClockReading::Unset;
        self.unset = !self.was_set;
        let ClockReading::Shows(shown) = reading else { return };
        let ahead = shown - now;
        if ahead.0.abs() <= (allowed + NOISE).0 {
            (self.suspected, self.error) = (None, None);
            return;
        }
        let same = self.suspected.filter(|(before, _)| (ahead - *before).0.abs() <= NOISE.0);
        let (ahead, since) = same.unwrap_or((ahead, now));
        self.suspected = Some((ahead, since));
        // A queued message can explain a timestamp in the past, but not one in the future.
        if ahead > Span::ZERO && (!of_meter || now - since > NOISE) || now - since >= STEADY_TIME {
            self.error = Some(ahead);
        }
    }

    /// A time that the charger's clock has certainly reached.
    pub fn reached(&self, now: Timestamp) -> Timestamp {
        let suspected =
            self.suspected.map(|(ahead, _)| ahead).filter(|a| -a.0 <= FURTHEST_BEHIND.0);
        now + [suspected, self.error].into_iter().flatten().fold(Span::ZERO, Span::min)
    }
}
