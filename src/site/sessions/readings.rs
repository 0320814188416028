//! Meter readings: whose they are, and what they add to a session's energy.

use super::{
    End, Flag, LIVE, Session, Sessions,
    flow::{Date, MeterPoint},
    table::rating,
};
use crate::{
    grid::OutletId,
    market::CarId,
    site::{
        Reading,
        alerts::kind,
        context::Context,
        dispatch::{Dispatch, RESPONSE_TIME},
    },
    units::{Span, Timestamp, WattHours},
};

/// Readings closer together than this are not all stored.
pub(super) const SAMPLE_GAP: Span = Span::seconds(5);

/// Whose readings a connector sent without a transaction id that the site knows.
pub enum Owner {
    Session(CarId),
    /// They are live, the connector says that it has a transaction, and the site knows none there.
    UnknownTransaction,
    /// They are from a queue, and fit no session.
    Old,
    Nobody,
}

impl Sessions {
    /// Whether a connector has sent readings of its own.
    pub fn is_metered(&self, outlet: OutletId) -> bool {
        self.connectors[outlet.0].metered
    }

    pub fn set_metered(&mut self, outlet: OutletId, metered: bool) {
        self.connectors[outlet.0].metered = metered;
    }

    /// Whether a charger's next message, which is dated `at`, is old, and not just from a clock that is behind.
    pub fn is_from_queue(&self, cx: &Context, charger: usize, at: Timestamp) -> bool {
        let keeps_pace = |s: &Session| s.is_open() && s.meter.keeps_pace(cx.now(), at);
        cx.now() - at > LIVE && !self.of_charger(charger).any(keeps_pace)
    }

    /// Whose reading at `outlet`, dated `at`, is.
    pub fn owner_of(
        &self,
        cx: &Context,
        dispatch: &Dispatch,
        outlet: OutletId,
        at: Timestamp,
    ) -> Owner {
        let on = Some(cx.topology.number(outlet));
        let live = cx.now() - dispatch.connector(outlet).taken_at(cx.now(), at) <= LIVE;
        let here = self.of_charger(cx.topology.charger_at(outlet)).filter(|s| s.connector == on);
        let mut spanning = here.filter(|session| {
            let begun = session.started <= at || session.is_open() && live;
            // The end of a 2.0.1 transaction whose stop is missing may be long after its car left.
            let dated = |end: &End| !end.provisional || !session.outlasts_the_cable();
            begun && session.end.as_ref().is_none_or(|end| at <= end.at && dated(end))
        });
        match spanning.next() {
            Some(session) => Owner::Session(session.id),
            None if !live => Owner::Old,
            None if cx.topology.status(outlet).has_transaction()
                && self.id_at(outlet).is_none() =>
            {
                Owner::UnknownTransaction
            }
            None => Owner::Nobody,
        }
    }

    /// Takes a reading. `under_way` is set if the charger says that its transaction goes on.
    /// Returns the outlet if that shows that a provisional end was wrong.
    pub fn take_reading(
        &mut self,
        cx: &mut Context,
        dispatch: &mut Dispatch,
        (charger, id): (usize, CarId),
        reading: &Reading,
        under_way: bool,
    ) -> Option<OutletId> {
        let session = self.all.get_mut(&id)?;
        let stay = session.stay(rating(cx, session));
        let reading = &Reading { at: session.meter.date(&stay, cx.now(), reading), ..*reading };
        let outlet = session.connector.and_then(|on| cx.topology.outlet(charger, on));
        let active = outlet.filter(|&outlet| self.id_at(outlet) == Some(id));
        let keep = active
            .is_none_or(|outlet| self.note_sample(cx, dispatch, outlet, reading.at, under_way));
        if keep {
            cx.journal.sample(id, *reading);
        }
        let session = self.get(id)?;
        let (before, flags) = (MeterPoint::of(session), session.flags.len());
        let queued = session.meter.is_queued(&stay, cx.now(), reading.at);
        // Only the next reading can tell a clock that is behind from a queue that empties slowly.
        let undecided = session.meter.is_first_and_as_late_as_start(&stay, cx.now(), reading.at);
        let dated_ahead = stay.believed(cx.now(), reading.at) < reading.at;
        let read = self.read_meter(cx, id, reading);
        let routine = keep && self.get(id)?.flags.len() == flags;
        self.save_after_reading(cx, id, active.filter(|_| routine), reading);
        self.divide_long_step(cx, id, reading);
        let (live, gained) = read?;
        self.note_overtaken(cx, id, reading);
        let meter = &self.get(id)?.meter;
        let set_aside = undecided || meter.is_in_doubt(reading, gained);
        let reading = &Reading {
            energy: reading.energy.filter(|_| !meter.has_outlier()),
            at: meter.read_at().unwrap_or(reading.at).min(reading.at),
            ..*reading
        };
        if !live && cx.now() - reading.at > LIVE {
            cx.note_backlog(charger);
        }
        let ended = self.get(id)?.end.as_ref().map(|end| end.at);
        let goes_on = live && under_way && ended.is_some_and(|at| at + RESPONSE_TIME < reading.at);
        if let Some(outlet) = active {
            // One date in the future does not say whether the reading is from a queue.
            let was_ahead =
                std::mem::replace(&mut self.connectors[outlet.0].dated_ahead, dated_ahead);
            let may_be_queued = queued || dated_ahead && !was_ahead;
            if live {
                self.observe(cx, dispatch, outlet, reading, gained, may_be_queued);
            }
        }
        if reading.at < before.at() && gained.0 == 0.0 {
            // It is older than the last, and has told nothing new.
        } else if set_aside {
            self.note_no_register(id, before);
        } else {
            let gap = reading.at - before.at();
            let long = self.is_long_gap(cx, active.filter(|_| !queued), gap);
            let date = match () {
                () if dated_ahead => Date::Wrong,
                () if long && (queued || gained.0 > 0.0) => Date::Doubtful,
                () => Date::Believed,
            };
            self.note_register(cx, id, before, reading.at, date);
        }
        if ended.is_some() && gained.0 != 0.0 {
            match outlet.filter(|_| goes_on && gained.0 > 0.0) {
                Some(outlet) => return self.id_at(outlet).is_none().then_some(outlet),
                None => self.settle(cx, id),
            }
        }
        None
    }

    /// Notes a reading of the session at `outlet`. True if it is far enough from the last to be stored.
    fn note_sample(
        &mut self,
        cx: &mut Context,
        dispatch: &Dispatch,
        outlet: OutletId,
        at: Timestamp,
        under_way: bool,
    ) -> bool {
        self.count_offered(cx, dispatch, outlet);
        let connector = &mut self.connectors[outlet.0];
        let keep = connector.sampled_at.is_none_or(|last| (at - last).0.abs() >= SAMPLE_GAP.0);
        if keep {
            connector.sampled_at = Some(at);
        }
        connector.metered |= under_way;
        keep
    }

    /// Whether several readings are missing in `gap`. If the last is `live_at` an outlet, that gap
    /// counts as usual there from now on.
    fn is_long_gap(&mut self, cx: &Context, live_at: Option<OutletId>, gap: Span) -> bool {
        let usual = live_at.map(|at| std::mem::replace(&mut self.connectors[at.0].interval, gap));
        cx.spec().real_hardware && gap > cx.spec().meter_interval.max(usual.unwrap_or_default()) * 3
    }

    /// Puts a reading on the session's meter and bill, unless its stop has come. Returns whether
    /// the reading is live, and the energy that it adds.
    fn read_meter(
        &mut self,
        cx: &mut Context,
        id: CarId,
        reading: &Reading,
    ) -> Option<(bool, WattHours)> {
        let session = self.all.get_mut(&id).filter(|s| s.awaits_stop())?;
        let is_done = |session: &Session| {
            (session.bill.is_spent(), session.has_all_it_asked() && cx.spec().real_hardware)
        };
        let (before, done) = (session.meter.energy, is_done(session));
        let stay = session.stay(rating(cx, session));
        let live = session.meter.read(&stay, cx.now(), reading);
        let gained = session.meter.energy - before;
        session.bill.charge(session.meter.energy);
        let flagged = session.flags.contains(&Flag::MeterScale);
        session.flags.extend(session.meter.flags());
        if !live {
            session.draw.metered_late(gained);
        }
        if is_done(session) != done {
            cx.replan();
        }
        if !flagged && session.flags.contains(&Flag::MeterScale) && session.is_open() {
            let message = "Its register and its power differ about a thousandfold. Check the charger's energy unit.";
            cx.alert(kind::METER_SCALE, &id.0.to_string(), message);
        }
        Some((live, gained))
    }
}
