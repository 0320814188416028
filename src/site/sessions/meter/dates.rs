//! What the date of a reading is worth. It may be from a queue, or from a clock that is wrong or has jumped.

use super::{LIVE, Meter, Stay};
use crate::{
    site::Reading,
    units::{Span, Timestamp, WattHours},
};

/// A reading may be dated this far ahead of its receipt.
const CLOCK_AHEAD: Span = Span::seconds(30);
/// The longest that a message takes, unless it waits in a queue.
const ON_ITS_WAY: Span = Span::seconds(15);
/// Readings that come closer together than this are from a queue that is being emptied.
const BURST: Span = Span::seconds(5);

impl Stay {
    /// Whether a message that is dated `at` comes about as long after its date as the start did.
    fn is_as_late_as_start(&self, now: Timestamp, at: Timestamp) -> bool {
        ((now - at) - (self.received - self.started)).0.abs() <= ON_ITS_WAY.0
    }

    /// A time that the charger gives at `now`. Its clock may be ahead only as far as it was at the start.
    pub fn believed(&self, now: Timestamp, at: Timestamp) -> Timestamp {
        let latest = now + (self.started - self.received).max(Span::ZERO);
        if at > latest + CLOCK_AHEAD { latest } else { at }
    }
}

impl Meter {
    /// Whether a reading is as far from the last as its receipt is, as with a clock that is only wrong.
    pub(in crate::site::sessions) fn keeps_pace(&self, now: Timestamp, at: Timestamp) -> bool {
        self.latest.is_some_and(|(latest, received)| {
            let elapsed = at - latest;
            elapsed >= Span::seconds(5) && (elapsed.0 - (now - received).0).abs() <= elapsed.0 / 4
        })
    }

    /// Whether the next reading, which is dated `at`, has waited in a queue.
    pub(in crate::site::sessions) fn is_queued(
        &self,
        stay: &Stay,
        now: Timestamp,
        at: Timestamp,
    ) -> bool {
        now - at > ON_ITS_WAY && !stay.is_as_late_as_start(now, at) && !self.keeps_pace(now, at)
    }

    /// Whether an old reading is the session's first, and about as late as its start was.
    pub(in crate::site::sessions) fn is_first_and_as_late_as_start(
        &self,
        stay: &Stay,
        now: Timestamp,
        at: Timestamp,
    ) -> bool {
        self.latest.is_none() && now - at > LIVE && stay.is_as_late_as_start(now, at)
    }

    /// The date to take a reading at. Its own, unless the charger's clock has been set back in this session.
    pub(in crate::site::sessions) fn date(
        &mut self,
        stay: &Stay,
        now: Timestamp,
        reading: &Reading,
    ) -> Timestamp {
        if reading.at + self.set_back > now + CLOCK_AHEAD {
            self.set_back = Span::ZERO;
        }
        let (latest, received) = self.latest.unwrap_or((stay.started, stay.received));
        let in_step = (received - latest).0.abs() <= CLOCK_AHEAD.0 && now - received >= BURST;
        if in_step && self.runs_backwards(stay, reading.at + self.set_back, reading.energy) {
            self.set_back = now - reading.at;
        }
        reading.at + self.set_back
    }

    /// The same for the stop, which is dated `at`.
    pub(in crate::site::sessions) fn date_of_stop(
        &self,
        stay: &Stay,
        now: Timestamp,
        at: Timestamp,
        register: Option<WattHours>,
    ) -> Timestamp {
        let at = if at + self.set_back <= now + CLOCK_AHEAD { at + self.set_back } else { at };
        let (latest, received) = self.latest.unwrap_or((stay.started, stay.received));
        // In a queue it may be the last reading whose date is wrong.
        let known = (received - latest).0.abs() <= CLOCK_AHEAD.0 || at < stay.started;
        if known && self.runs_backwards(stay, at, register) {
            latest + (now - received)
        } else {
            at
        }
    }

    /// Whether a higher register is dated before the last one, whose own date is not in doubt.
    fn runs_backwards(&self, stay: &Stay, at: Timestamp, register: Option<WattHours>) -> bool {
        at + CLOCK_AHEAD < self.read_at().unwrap_or(stay.started)
            && register.is_some_and(|register| self.has_moved_on(register))
            && self.booked.is_none()
            && self.outlier.is_none()
    }
}
