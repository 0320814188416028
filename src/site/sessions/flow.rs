//! Hands each step of a session's register to the site's usage, with the time when it flowed.

use super::{Flow, LIVE, Session, Sessions, Step, table::rating};
use crate::{
    market::CarId,
    site::context::Context,
    units::{Span, Timestamp, WattHours},
};

/// A register that covers time before this long ago corrects the past, and is booked at once.
const LATE: Span = Span::minutes(6);

/// The most that the delay of a charger's messages varies, unless they come from its queue.
const JITTER: Span = Span::seconds(10);

/// A session's meter before a reading or a stop.
#[derive(Clone, Copy)]
pub(super) struct Before {
    energy: WattHours,
    unmetered: WattHours,
    /// The time of its last reading, by the charger's clock.
    at: Timestamp,
    received: Timestamp,
}

impl Before {
    pub fn of(session: &Session) -> Self {
        Self {
            energy: session.meter.energy,
            unmetered: session.draw.unmetered(),
            at: session.meter.read_at().unwrap_or(session.started),
            received: session.meter.received_at().unwrap_or(session.received),
        }
    }
}

impl Sessions {
    /// The steps since this was last called, oldest first.
    pub fn take_steps(&mut self) -> Vec<Step> {
        std::mem::take(&mut self.steps)
    }

    /// Takes note of a register that is dated `at`.
    pub(super) fn note_register(
        &mut self,
        cx: &mut Context,
        id: CarId,
        before: Before,
        at: Timestamp,
    ) {
        let Some(session) = self.all.get(&id) else { return };
        let (now, rating) = (cx.now(), rating(cx, session));
        // A queue empties faster than its dates advance, so a steady delay is the clock's error.
        let changed_since =
            |received: Timestamp, dated: Timestamp| ((now - at) - (received - dated)).0.abs();
        let steady = changed_since(session.received, session.started) <= JITTER.0
            && changed_since(before.received, before.at) <= JITTER.0.min((at - before.at).0 / 10);
        let until = if steady && now - at > LIVE { now } else { at.min(now) };
        let (elapsed, energy) =
            ((at - before.at).max(Span(1)), session.meter.energy - before.energy);
        // Whatever its times say, it cannot have flowed faster than the connector's rating.
        let shortest = WattHours(energy.0.abs()).at(rating).min(Span::days(7));
        let from = until - if elapsed + LIVE < shortest { shortest } else { elapsed };
        let last = !session.is_open();
        let (flow, expected) = (Flow { from, until, energy }, before.unmetered);
        self.steps.push(Step { session: id, flow, expected, rating, last });
        if energy.0 != 0.0 && from + LATE < now {
            cx.housekeeping_at(now);
        } else if last {
            cx.housekeeping_at(cx.next_slot());
        }
    }
}
