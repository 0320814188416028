//! Meter readings: what a car has taken, and what it still takes.

use super::{
    End, Flag, LIVE, Measured, Session, Sessions,
    cross_check::Checked,
    draw::DrawEstimate,
    flow::{Date, MeterPoint},
    table::rating,
};
use crate::{
    grid::{Outlet, OutletId, Wiring},
    market::CarId,
    site::{
        Reading, Status, Urgency,
        alerts::kind,
        context::Context,
        dispatch::{Dispatch, RESPONSE_TIME, STANDBY},
        topology::QUEUE_PAUSE,
    },
    units::{Amps, Span, Timestamp, WattHours, Watts},
};

/// Readings closer together than this are not all stored.
const SAMPLE_GAP: Span = Span::seconds(5);
/// The voltage may be this many times its nominal value.
const HIGH_VOLTAGE: f64 = 1.1;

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

    /// Whether the car takes nothing because of its charger, and not because it is full.
    pub fn is_held_back(&self, outlet: OutletId) -> bool {
        self.connectors[outlet.0].held_back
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
        let mut keep = true;
        if let Some(outlet) = active {
            self.count_offered(cx, dispatch, outlet);
            let connector = &mut self.connectors[outlet.0];
            keep = connector.sampled_at.is_none_or(|at| (reading.at - at).0.abs() >= SAMPLE_GAP.0);
            if keep {
                connector.sampled_at = Some(reading.at);
            }
            connector.metered |= under_way;
        }
        if keep {
            cx.journal.sample(id, *reading);
        }
        let (before, flags) =
            self.get(id).map(|session| (MeterPoint::of(session), session.flags.len()))?;
        let queued = self.get(id)?.meter.is_queued(&stay, cx.now(), reading.at);
        // Only the next reading can tell a clock that is behind from a queue that empties slowly.
        let first_in_step =
            self.get(id)?.meter.is_first_and_as_late_as_start(&stay, cx.now(), reading.at);
        let dated_ahead = stay.believed(cx.now(), reading.at) < reading.at;
        let read = self.read_meter(cx, id, reading);
        let routine = keep && self.get(id)?.flags.len() == flags;
        self.save_after_reading(cx, id, active.filter(|_| routine), reading);
        self.divide_long_step(cx, id, reading);
        let (live, gained) = read?;
        self.note_overtaken(cx, id, reading);
        let meter = &self.get(id)?.meter;
        // A register that counts from zero is set aside until it rises, but still shows that nothing has flowed.
        let unused = meter.energy.0 == 0.0
            && reading.energy == Some(WattHours::ZERO)
            && reading.power == Some(Watts::ZERO);
        let set_aside = reading.energy.is_none() || meter.has_outlier() && !unused
            || first_in_step
            // The next register may take this step back.
            || gained.0 > 0.0 && meter.is_unexplained() && meter.booked.is_none();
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
        let was_ahead = active.is_some_and(|at| {
            std::mem::replace(&mut self.connectors[at.0].dated_ahead, dated_ahead)
        });
        if let Some(outlet) = active.filter(|_| live) {
            // One date in the future does not say whether the reading is from a queue.
            self.observe(
                cx,
                dispatch,
                outlet,
                reading,
                gained,
                queued || dated_ahead && !was_ahead,
            );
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

    /// Whether several readings are missing in `gap`. If the last is `live_at` an outlet, that gap
    /// counts as usual there from now on.
    fn is_long_gap(&mut self, cx: &Context, live_at: Option<OutletId>, gap: Span) -> bool {
        let usual = live_at.map(|at| std::mem::replace(&mut self.connectors[at.0].interval, gap));
        cx.spec().real_hardware && gap > cx.spec().meter_interval.max(usual.unwrap_or_default()) * 3
    }

    /// Takes a live reading of a connector that has no session. Its current counts like any other.
    pub fn read_without_session(
        &mut self,
        cx: &mut Context,
        dispatch: &mut Dispatch,
        outlet: OutletId,
        reading: &Reading,
    ) {
        let (Checked { reading, by_register: mean, .. }, limits) =
            self.check(cx, dispatch, outlet, reading);
        let watts_per_amp = cx.topology.wires(outlet).watts_per_amp();
        let last = self.connectors[outlet.0].measured;
        let gained = last
            .and_then(|last| Some((reading.energy? - last.register?, cx.now() - last.received)));
        let gained = gained.filter(|&(_, time)| time >= SAMPLE_GAP - Span::seconds(1));
        let by_register = gained.map(|(energy, time)| energy.per(time).max(Watts::ZERO));
        let rating = dispatch.connector(outlet).max_current();
        let drawn = match by_register {
            // Some idle meters repeat the last current of the last car.
            Some(power) if power.0 == 0.0 && !cx.topology.status(outlet).has_transaction() => {
                Some(Amps::ZERO)
            }
            // A register that counts up by a whole step now and then says little of the present.
            _ => line_current(&reading, cx.topology.wires(outlet), HIGH_VOLTAGE)
                .or(by_register
                    .filter(|_| cx.topology.status(outlet).has_transaction())
                    .map(|power| Amps(power.0 / watts_per_amp).min(rating)))
                .or(mean),
        };
        let drawing = drawn.is_some_and(|drawn| drawn >= STANDBY);
        let power =
            reading.power.or(drawn.map(|drawn| Watts(drawn.0 * watts_per_amp))).filter(|_| drawing);
        self.connectors[outlet.0].measured = Some(Measured {
            received: cx.now(),
            taken: cx.now(),
            drawing,
            power,
            register: reading.energy,
        });
        if let Some(drawn) = drawn {
            dispatch.check_reading(cx, outlet, drawn, limits);
        }
    }

    /// What a connector without a session is drawing, if its meter has lately shown any current.
    pub fn power_without_session(&self, cx: &Context, outlet: OutletId) -> Option<Watts> {
        let fresh =
            |last: &Measured| cx.now() - last.received <= LIVE.max(cx.spec().meter_interval * 2);
        self.connectors[outlet.0].measured.filter(fresh)?.power
    }

    /// Puts a reading on the session's meter and bill, unless its stop has come. Returns whether
    /// the reading is live, and the energy that it adds.
    fn read_meter(
        &mut self,
        cx: &mut Context,
        id: CarId,
        reading: &Reading,
    ) -> Option<(bool, WattHours)> {
        let session =
            self.all.get_mut(&id).filter(|s| s.end.as_ref().is_none_or(|end| end.provisional))?;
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

    /// Learns what the car draws from a live reading, and has dispatch check that against its limit.
    fn observe(
        &mut self,
        cx: &mut Context,
        dispatch: &mut Dispatch,
        outlet: OutletId,
        reading: &Reading,
        gained: WattHours,
        queued: bool,
    ) {
        let (checked, (lowest, highest)) = self.check(cx, dispatch, outlet, reading);
        let (Some(session), reading) = (self.at_mut(outlet), &checked.reading) else { return };
        let (now, wires, connector) =
            (cx.now(), cx.topology.wires(outlet), dispatch.connector(outlet));
        let draw = &mut session.draw;
        let plan_inputs = |draw: &DrawEstimate| {
            (
                draw.is_idle(now),
                draw.cap(),
                draw.watts_per_amp(wires),
                draw.phases().filter(|_| connector.takes_watts()),
                draw.is_flowing() && connector.overshoots(),
            )
        };
        let (before, phases) = (plan_inputs(draw), draw.phases());
        // A limit in watts does not say what current a car may take until its phases are known.
        let in_amps = !connector.takes_watts()
            || phases.is_some()
            || wires.wiring.phases() == 1
            || wires.wiring == Wiring::Dc;
        draw.read(
            now,
            reading,
            checked.by_register,
            (lowest == highest && in_amps).then_some(highest),
            wires,
        );
        let changed = plan_inputs(draw) != before;
        let line = reading.currents.iter().flatten().copied().reduce(Amps::max);
        if let Some(line) = line.filter(|_| reading.power.is_none()) {
            let each = reading.currents.iter().copied().sum::<Option<Amps>>();
            session.meter.power = Some(Watts(match each.filter(|_| wires.wiring.phases() > 1) {
                Some(sum) => sum.0 * wires.volts,
                None => line.0 * draw.watts_per_amp(wires),
            }));
        }
        // A high voltage looks like a small excess, which costs only this car a little.
        let drawn = line_current(reading, wires, 1.0);
        // A register that is stuck does not show that a car has stopped.
        let by_register =
            checked.by_register.filter(|mean| *mean >= STANDBY || connector.exceeds_its_limit());
        if draw.phases() != phases {
            dispatch.car_phases_changed(outlet);
        }
        if changed {
            cx.journal.session(session.id, Urgency::Soon);
            cx.replan();
        }
        // A coarse register stands for minutes while the car charges.
        let may_round = cx.topology.status(outlet) == Status::Charging
            && checked.by_register.is_none_or(|mean| mean >= STANDBY);
        let drawing = drawn
            .map(|drawn| drawn >= STANDBY)
            .or(reading.energy.map(|_| gained.0 > 0.0 || may_round));
        if let Some(drawing) = drawing {
            let taken = if now - reading.at <= LIVE { reading.at.min(now) } else { now };
            let at_connector = &mut self.connectors[outlet.0];
            at_connector.measured =
                Some(Measured { received: now, taken, drawing, power: None, register: None });
            if lowest.0 > 0.0 {
                at_connector.held_back =
                    !drawing && cx.topology.status(outlet) == Status::SuspendedByCharger;
            }
        }
        if let Some(drawn) = drawn.or(by_register) {
            if !queued {
                dispatch.check_reading(cx, outlet, drawn, (lowest, highest));
            } else if drawn > highest {
                // It was taken before the charger could get its profiles again.
                cx.request_reading(outlet, QUEUE_PAUSE);
            }
            dispatch.check_phases(cx, outlet, reading, queued);
        }
    }

    /// What a live reading says of the supply, and the lowest and the highest limit that its car may
    /// have been following.
    fn check(
        &mut self,
        cx: &mut Context,
        dispatch: &mut Dispatch,
        outlet: OutletId,
        reading: &Reading,
    ) -> (Checked, (Amps, Amps)) {
        let connector = dispatch.connector(outlet);
        let at = connector.taken_at(cx.now(), reading.at).min(cx.now());
        let since = at - RESPONSE_TIME - cx.spec().skew;
        let (limits, limited) =
            (connector.limits_since(cx.slots(), since, cx.now()), connector.limited_since(cx));
        let reading = dispatch.on_the_lines(cx, outlet, &Reading { at, ..*reading }, limits.1);
        let checked = self.connectors[outlet.0].cross_check.take(
            &reading,
            (cx.topology.wires(outlet), cx.topology.status(outlet)),
            limits.1,
            limited,
        );
        if checked.in_doubt {
            cx.request_reading(outlet, RESPONSE_TIME);
        }
        if checked.reading.currents != reading.currents {
            dispatch.car_paused(cx, outlet);
        }
        (checked, limits)
    }
}

/// The current on the busiest line or, from the power alone, the least that it can be if the voltage
/// is `voltage` times its nominal value. A DC charger's limit is on its power.
fn line_current(reading: &Reading, wires: &Outlet, voltage: f64) -> Option<Amps> {
    let voltage = if wires.wiring == Wiring::Dc { 1.0 } else { voltage };
    let by_power = reading.power.map(|power| Amps(power.0 / wires.watts_per_amp() / voltage));
    reading.currents.iter().flatten().copied().reduce(Amps::max).or(by_power)
}
