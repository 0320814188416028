//! Meter readings and statuses: what a car has taken, and what it still takes.

use super::{
    Flag, LIVE, Sessions,
    draw::{DrawEstimate, STANDBY},
};
use crate::{
    grid::OutletId,
    market::CarId,
    site::{
        Reading, Status, Urgency,
        alerts::kind,
        context::Context,
        dispatch::{Dispatch, RESPONSE_TIME},
    },
    units::{Amps, Span, Timestamp, WattHours, Watts},
};

/// Readings closer together than this are not all stored.
const SAMPLE_GAP: Span = Span::seconds(5);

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

    /// Whose reading at `outlet`, dated `at`, is.
    pub fn owner_of(&self, cx: &Context, outlet: OutletId, at: Timestamp) -> Owner {
        let (on, live) = (Some(cx.topology.number(outlet)), cx.now() - at <= LIVE);
        let here = self.of_charger(cx.topology.charger_at(outlet)).filter(|s| s.connector == on);
        let mut spanning = here.filter(|session| {
            let begun = session.started <= at || session.is_open() && live;
            begun && session.end.as_ref().is_none_or(|end| at <= end.at)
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
        let outlet = self.get(id)?.connector.and_then(|on| cx.topology.outlet(charger, on));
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
        cx.journal.session(id, Urgency::Soon);
        let (live, gained) = self.read_meter(cx, id, reading)?;
        if !live && cx.now() - reading.at > LIVE {
            cx.note_backlog(charger);
        }
        let ended = self.get(id)?.end.as_ref().map(|end| end.at);
        let goes_on = live && under_way && ended.is_some_and(|at| at + RESPONSE_TIME < reading.at);
        match (active, outlet) {
            (Some(outlet), _) if live => self.observe(cx, dispatch, outlet, reading, gained),
            (None, Some(outlet)) if goes_on && gained.0 > 0.0 => {
                return self.id_at(outlet).is_none().then_some(outlet);
            }
            (None, _) if ended.is_some() && gained.0 > 0.0 => self.settle(cx, id),
            _ => {}
        }
        None
    }

    pub fn set_status(
        &mut self,
        cx: &mut Context,
        dispatch: &mut Dispatch,
        outlet: OutletId,
        status: Status,
    ) {
        self.count_offered(cx, dispatch, outlet);
        let (now, before) = (cx.now(), cx.topology.set_status(outlet, status));
        let Some(session) = self.at_mut(outlet) else { return };
        let (draw, connector) = (&mut session.draw, dispatch.connector(outlet));
        let (idle, offered) = (draw.is_idle(now), connector.running().at(cx.slot()).0 > 0.0);
        match status {
            Status::Charging => {
                draw.suspended(now, false);
                if offered && !connector.overshoots() {
                    draw.set_flowing();
                }
            }
            Status::SuspendedByCar if offered => draw.suspended(now, true),
            Status::SuspendedByCharger => dispatch.confirm_pause(cx, outlet),
            _ => {}
        }
        if draw.is_idle(now) != idle || (before == Status::Faulted) != (status == Status::Faulted) {
            cx.replan();
        }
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
        let (before, spent) = (session.meter.energy, session.bill.is_spent());
        let live = session.meter.read(cx.now(), session.started, reading);
        let gained = session.meter.energy - before;
        session.bill.charge(session.meter.energy);
        let flagged = session.flags.contains(&Flag::MeterScale);
        session.flags.extend(session.meter.flags());
        if !live {
            session.draw.metered_late(gained);
        }
        if session.bill.is_spent() != spent {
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
    ) {
        let Some(session) = self.at_mut(outlet) else { return };
        let (now, wires, connector) =
            (cx.now(), cx.topology.wires(outlet), dispatch.connector(outlet));
        let reading = &reading.on(wires);
        let since = reading.at.min(now) - RESPONSE_TIME - cx.spec().skew;
        let (lowest, highest) = connector.limits_since(cx.slots(), since, now);
        let draw = &mut session.draw;
        let plan_inputs = |draw: &DrawEstimate| {
            (
                draw.is_idle(now),
                draw.cap(),
                draw.phases(),
                draw.is_flowing() && connector.overshoots(),
            )
        };
        let (before, phases) = (plan_inputs(draw), draw.phases());
        // A limit in watts does not say what current a car may take until its phases are known.
        let in_amps = !connector.takes_watts() || phases.is_some() || wires.wiring.phases() == 1;
        draw.read(now, reading, gained, (lowest == highest && in_amps).then_some(highest), wires);
        let changed = plan_inputs(draw) != before;
        let line = reading.currents.iter().flatten().copied().reduce(Amps::max);
        if let Some(line) = line.filter(|_| reading.power.is_none()) {
            let each = reading.currents.iter().copied().sum::<Option<Amps>>();
            session.meter.power = Some(Watts(match each.filter(|_| wires.wiring.phases() > 1) {
                Some(sum) => sum.0 * wires.volts,
                None => line.0 * draw.watts_per_amp(wires),
            }));
        }
        let watts_per_amp = draw.watts_per_amp(wires).max(wires.watts_per_amp());
        // The voltage may be a tenth above its nominal value.
        let drawn = line.or(reading.power.map(|power| Amps(power.0 / watts_per_amp / 1.1)));
        if draw.phases() != phases {
            dispatch.car_phases_changed(outlet);
        }
        if changed {
            cx.replan();
        }
        let Some(drawn) = drawn else { return };
        if drawn < STANDBY {
            dispatch.confirm_pause(cx, outlet);
        }
        dispatch.check_reading(cx, outlet, drawn, highest);
    }
}
