//! Hands each step of a session's register to the site's usage, with the time when it flowed.

use super::{Flow, LIVE, Session, Sessions, Step, session::ROUNDING, step::Booked, table::rating};
use crate::{
    market::CarId,
    site::{Reading, Urgency, context::Context},
    units::{Span, Timestamp, WattHours},
};

/// A register that covers time before this long ago corrects the past, and is booked at once.
const LATE: Span = Span::minutes(6);

/// The most that the delay of a charger's messages varies, unless they come from its queue.
const JITTER: Span = Span::seconds(10);

/// What a register's date is worth.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Date {
    Believed,
    /// It is long after the last. It may be wrong, or the readings between may still be queued.
    Doubtful,
    /// It is in the future.
    Wrong,
}

/// A session's meter at one of its readings.
#[derive(Clone, Copy)]
pub(super) struct MeterPoint {
    energy: WattHours,
    unmetered: WattHours,
    /// The time of its last reading, by the charger's clock.
    at: Timestamp,
    received: Timestamp,
}

impl MeterPoint {
    pub fn energy(&self) -> WattHours {
        self.energy
    }

    pub fn at(&self) -> Timestamp {
        self.at
    }

    fn booked(self, doubted: Option<(Timestamp, Timestamp)>) -> Booked {
        Booked { energy: self.energy, at: self.at, received: self.received, doubted }
    }

    pub fn of(session: &Session) -> Self {
        Self {
            energy: session.meter.energy,
            unmetered: session.draw.unmetered(),
            at: session.meter.read_at().unwrap_or(session.started),
            received: session.meter.received_at().unwrap_or(session.received),
        }
    }
}

impl From<Booked> for MeterPoint {
    fn from(Booked { energy, at, received, .. }: Booked) -> Self {
        Self { energy, at, received, unmetered: WattHours::ZERO }
    }
}

impl Sessions {
    /// The steps since this was last called, oldest first.
    pub fn take_steps(&mut self) -> Vec<Step> {
        std::mem::take(&mut self.steps)
    }

    /// Takes note of a register that is dated `at`. Unless that `date` is believed, its energy is
    /// booked with the next register, whose date bears it out or not.
    pub(super) fn note_register(
        &mut self,
        cx: &mut Context,
        id: CarId,
        mut before: MeterPoint,
        at: Timestamp,
        date: Date,
    ) {
        let Some(session) = self.all.get_mut(&id) else { return };
        let (booked, open) = (session.meter.booked.take(), session.is_open());
        let after = MeterPoint { energy: session.meter.energy, at, received: cx.now(), ..before };
        if let Some(booked) = booked {
            let earlier = MeterPoint::from(booked);
            match booked.doubted.filter(|&(doubted, _)| doubted <= at) {
                Some((at, received)) => {
                    before = MeterPoint { at, received, ..before };
                    self.add_step(cx, id, earlier, before, false);
                }
                None => before = MeterPoint { unmetered: before.unmetered, ..earlier },
            }
            cx.journal.session(id, Urgency::Soon);
        }
        let interval = cx.spec().meter_interval;
        let shortest = self.get(id).map_or(Span::ZERO, |session| {
            (after.energy - before.energy).at(rating(cx, session)).min(Span::days(7))
        });
        // Without a later register to wait for, more than two intervals' energy bears a date out.
        if date == Date::Believed || date == Date::Doubtful && !open && shortest > interval * 2 {
            return self.add_step(cx, id, before, after, !open);
        }
        if !open {
            // No other register may follow, so it is booked as the next after the last.
            let after = MeterPoint { at: at.min(before.at + interval.max(shortest)), ..after };
            self.add_step(cx, id, before, after, true);
            before = after;
        }
        // A clock that has jumped ahead dates every reading wrongly, and their receipt must do.
        let doubted = (date == Date::Doubtful || booked.is_some()).then_some((at, cx.now()));
        if let Some(session) = self.all.get_mut(&id) {
            session.meter.booked = Some(before.booked(doubted));
            cx.journal.session(id, Urgency::Soon);
        }
    }

    /// Books up to a queued reading that a later one has overtaken.
    pub(super) fn note_overtaken(&mut self, cx: &mut Context, id: CarId, reading: &Reading) {
        let Some(meter) = self.all.get_mut(&id).map(|session| &mut session.meter) else { return };
        let short = meter.last_register().zip(reading.energy).map(|(last, own)| last - own);
        let Some((booked, short)) = meter.booked.zip(short) else { return };
        let (energy, at, received) = (meter.energy - short, reading.at, cx.now());
        let between = booked.at < at && Some(at) < meter.read_at();
        if between && short.0 >= 0.0 && booked.energy <= energy {
            meter.booked = Some(Booked { energy, at, received, ..booked });
            let before = MeterPoint::from(booked);
            self.add_step(cx, id, before, MeterPoint { energy, at, received, ..before }, false);
            cx.journal.session(id, Urgency::Soon);
        }
    }

    /// Moves energy within a long step that was spread evenly, when a reading from that time turns up.
    pub(super) fn divide_long_step(&mut self, cx: &mut Context, id: CarId, reading: &Reading) {
        let Some(session) = self.all.get_mut(&id).filter(|s| s.meter.long_step.is_some()) else {
            return;
        };
        let (rating, meter) = (rating(cx, session), &mut session.meter);
        let short = meter.last_register().zip(reading.energy).map(|(last, own)| last - own);
        let Some((&(base, step), short)) = meter.long_step.as_deref().zip(short) else { return };
        let (Some(earlier), Some(later)) = step.split(reading.at) else { return };
        let taken = meter.energy - short - base;
        if !(-ROUNDING.0..=step.energy.0 + ROUNDING.0).contains(&taken.0) {
            return;
        }
        let moved = taken - earlier.energy;
        for flow in [Flow { energy: moved, ..earlier }, Flow { energy: moved * -1.0, ..later }] {
            self.steps.push(Step {
                session: id,
                flow,
                expected: WattHours::ZERO,
                rating,
                last: false,
            });
        }
        // A queue may come oldest or newest first, so the longer part is the one still to divide.
        let rest = match earlier.until - earlier.from > later.until - later.from {
            true => (base, Flow { energy: taken, ..earlier }),
            false => (base + taken, Flow { energy: step.energy - taken, ..later }),
        };
        meter.long_step = Some(Box::new(rest));
        cx.housekeeping_at(cx.now());
    }

    /// Books what a start register that came late has added to `before`. It flowed before the first reading.
    pub(super) fn note_late_start(&mut self, cx: &mut Context, id: CarId, before: WattHours) {
        let Some(session) = self.all.get_mut(&id).filter(|s| s.meter.energy != before) else {
            return;
        };
        let (energy, from) = (session.meter.energy - before, session.started);
        if let Some(booked) = &mut session.meter.booked {
            booked.energy += energy;
        }
        let last =
            session.meter.read_at().or(session.end.as_ref().map(|end| end.at)).unwrap_or(from);
        let first = from + cx.spec().meter_interval.max(energy.at(rating(cx, session)));
        let point =
            |energy, at| MeterPoint { energy, at, received: cx.now(), unmetered: WattHours::ZERO };
        let points = (
            point(WattHours::ZERO, from),
            point(energy, if before.0 == 0.0 { last } else { first.min(last) }),
        );
        self.add_step(cx, id, points.0, points.1, false);
        cx.journal.session(id, Urgency::Soon);
    }

    /// Takes note of a reading whose register is missing or wrong. The next step begins before it.
    pub(super) fn note_no_register(&mut self, id: CarId, before: MeterPoint) {
        if let Some(session) = self.all.get_mut(&id) {
            session.meter.booked.get_or_insert(before.booked(None));
        }
    }

    fn add_step(
        &mut self,
        cx: &mut Context,
        id: CarId,
        before: MeterPoint,
        after: MeterPoint,
        last: bool,
    ) {
        let Some(session) = self.all.get(&id) else { return };
        let (now, at, rating) = (after.received, after.at, rating(cx, session));
        // A queue empties faster than its dates advance, so a steady delay is the clock's error.
        let changed_since =
            |received: Timestamp, dated: Timestamp| ((now - at) - (received - dated)).0.abs();
        let steady = changed_since(session.received, session.started) <= JITTER.0
            && changed_since(before.received, before.at) <= JITTER.0.min((at - before.at).0 / 10);
        let until = if steady && now - at > LIVE { now } else { at.min(now) };
        let (elapsed, energy) = ((at - before.at).max(Span(1)), after.energy - before.energy);
        // Whatever its times say, it cannot have flowed faster than the connector's rating.
        let shortest = WattHours(energy.0.abs()).at(rating).min(Span::days(7));
        let from = until - if elapsed + LIVE < shortest { shortest } else { elapsed };
        let (flow, expected) = (Flow { from, until, energy }, before.unmetered);
        self.steps.push(Step { session: id, flow, expected, rating, last });
        let long = (from, until) == (before.at, at) && elapsed > cx.spec().meter_interval * 3;
        if let Some(session) = self.all.get_mut(&id).filter(|_| long && energy.0 > 0.0) {
            session.meter.long_step = Some(Box::new((before.energy, flow)));
        }
        if energy.0 != 0.0 && from + LATE < cx.now() {
            cx.housekeeping_at(cx.now());
        } else if last {
            cx.housekeeping_at(cx.next_slot());
        }
    }
}
