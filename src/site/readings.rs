//! Meter readings and statuses: what a car has taken, what it still takes, and whether its charger obeys.

use super::{
    Flag, Reading, Site, Stage, Status, Topic, TransactionReport, Urgency, Verdict,
    alerts::kind,
    appetite::TRICKLE,
    dispatch::{ALWAYS, Port},
    meter::LIVE,
};
use crate::{
    grid::{OutletId, Schedule},
    market::CarId,
    units::{Amps, Slots, Span, Timestamp, WattHours, Watts},
};

/// How long a car has to follow a new limit.
pub(super) const SETTLE: Span = Span::seconds(6);
/// How far above its limit a meter may read.
const LEEWAY: Amps = Amps(1.0);
/// How many readings in a row show that a charger ignores its limit, and that it follows it again.
const TO_DISTRUST: u8 = 2;
const TO_TRUST: u8 = 3;
/// Readings closer together than this are not all stored.
const SAMPLE_GAP: Span = Span::seconds(5);
/// A promise is kept if no more than this, or a hundredth of it, is missing.
const NEAR_ENOUGH: WattHours = WattHours(20.0);
/// A car that leaves this soon before its promise is due has stayed for it.
const ON_TIME: Span = Span::minutes(1);

impl Site {
    pub(super) fn meter_values(
        &mut self,
        charger: usize,
        connector: u32,
        transaction: Option<String>,
        readings: &[Reading],
    ) {
        let Some(last) = readings.last() else { return };
        let named = transaction
            .as_ref()
            .and_then(|id| self.sessions_at(charger).find(|s| s.transaction == *id));
        if let Some(id) = named.filter(|_| connector > 0).map(|session| session.id) {
            return self.take_readings(charger, id, readings, true);
        }
        let outlet = match (connector, &self.chargers.all[charger].outlets[..]) {
            (0, &[only]) if !self.chargers.bays[only.0].metered => Some(only),
            (0, _) => None,
            _ => self.discover(charger, connector),
        };
        if connector == 0 {
            self.chargers.all[charger].power = last.power;
        }
        let Some(outlet) = outlet else { return };
        let bay = &self.chargers.bays[outlet.0];
        let (on, metered, live) = (Some(bay.connector), bay.metered, self.now - last.at <= LIVE);
        let under_way = matches!(
            bay.status,
            Status::Charging | Status::SuspendedByCar | Status::SuspendedByCharger
        );
        let spans =
            self.sessions_at(charger).filter(|session| session.connector == on).find(|session| {
                let begun = session.started <= last.at || session.is_open() && live;
                begun && session.end.as_ref().is_none_or(|end| last.at <= end.at)
            });
        match spans.map(|session| session.id) {
            Some(id) => self.take_readings(charger, id, readings, false),
            None if transaction.is_some() && live && under_way && bay.session.is_none() => {
                // A transaction that began before the gateway knew the charger, or whose start was lost.
                let report = TransactionReport {
                    transaction,
                    connector: on,
                    verdict: Some(Verdict::Accepted),
                    readings: readings.to_vec(),
                    ..TransactionReport::new(Stage::Updated, last.at)
                };
                self.transaction(charger, report);
            }
            None if !live => self.catching_up(charger),
            None => {}
        }
        self.chargers.bays[outlet.0].metered = metered || connector > 0;
    }

    /// `under_way` is set if the charger says that these belong to a transaction that goes on.
    pub(super) fn take_readings(
        &mut self,
        charger: usize,
        id: CarId,
        readings: &[Reading],
        under_way: bool,
    ) {
        for reading in readings {
            let Some(session) = self.sessions.get(&id) else { return };
            let outlet =
                session.connector.and_then(|connector| self.chargers.outlet(charger, connector));
            let seat = outlet.filter(|outlet| self.chargers.bays[outlet.0].session == Some(id));
            let mut keep = true;
            if let Some(outlet) = seat {
                self.catch_up(outlet);
                let bay = &mut self.chargers.bays[outlet.0];
                keep = bay.sampled_at.is_none_or(|at| (reading.at - at).0.abs() >= SAMPLE_GAP.0);
                bay.sampled_at = if keep { Some(reading.at) } else { bay.sampled_at };
                bay.metered |= under_way;
            }
            if keep {
                self.journal.sample(id, *reading);
            }
            self.journal.session(id, Urgency::Soon);
            let Some(session) = self
                .sessions
                .get_mut(&id)
                .filter(|s| s.end.as_ref().is_none_or(|end| end.provisional))
            else {
                continue;
            };
            let (before, spent) = (session.meter.energy, session.bill.is_spent());
            let live = session.meter.read(self.now, session.started, reading);
            let gained = session.meter.energy - before;
            session.bill.charge(session.meter.energy);
            let scaled = session.flags.contains(&Flag::MeterScale);
            session.flags.extend(session.meter.flags());
            let misscaled =
                !scaled && session.flags.contains(&Flag::MeterScale) && session.is_open();
            let ended = session.end.as_ref().map(|end| end.at);
            if !live {
                session.appetite.metered_late(gained);
            }
            if session.bill.is_spent() != spent {
                self.replan();
            }
            if misscaled {
                let message = "Its register and its power differ about a thousandfold. Check the charger's energy unit.";
                self.alert(kind::METER_SCALE, &id.0.to_string(), message);
            }
            match (seat, outlet) {
                (Some(outlet), _) if live => self.observe(outlet, id, reading, gained),
                (None, Some(outlet))
                    if live
                        && under_way
                        && gained.0 > 0.0
                        && ended.is_some_and(|at| at + SETTLE < reading.at) =>
                {
                    self.reopen(outlet, id);
                }
                (None, _) if ended.is_some() && gained.0 > 0.0 => self.settle(id),
                _ => {}
            }
            if !live && self.now - reading.at > LIVE {
                self.catching_up(charger);
            }
        }
    }

    pub(super) fn set_status(&mut self, outlet: OutletId, status: Status) {
        self.catch_up(outlet);
        let (now, slot) = (self.now, self.slot());
        let bay = &mut self.chargers.bays[outlet.0];
        let mut changed = (bay.status == Status::Faulted) != (status == Status::Faulted);
        bay.status = status;
        let Some(session) = bay.session.and_then(|id| self.sessions.get_mut(&id)) else { return };
        let (appetite, port) = (&mut session.appetite, &self.dispatch.ports[outlet.0]);
        let (idle, offered) = (appetite.is_idle(now), port.running().at(slot).0 > 0.0);
        match status {
            Status::Charging => {
                appetite.suspended(now, false);
                appetite.flowing |= offered && !port.overshoots();
            }
            Status::SuspendedByCar if offered => appetite.suspended(now, true),
            _ => {}
        }
        changed |= appetite.is_idle(now) != idle;
        if status == Status::SuspendedByCharger {
            self.confirm_pause(outlet);
        }
        if changed {
            self.replan();
        }
    }

    /// Counts what the outlet's schedule has offered up to now. Call it before that schedule changes.
    pub(super) fn catch_up(&mut self, outlet: OutletId) {
        self.offer_until(outlet, self.now);
    }

    /// Judges the promise of a car that leaves as it falls due. One that leaves early has released it.
    pub(super) fn leave_promise(&mut self, outlet: OutletId) {
        let session = self.chargers.bays[outlet.0].session.and_then(|id| self.sessions.get(&id));
        let due =
            session.and_then(|session| session.promise.as_ref()).map(|promise| promise.offer.by);
        self.offer_until(
            outlet,
            due.filter(|&by| by <= self.now + ON_TIME).map_or(self.now, |by| by.max(self.now)),
        );
    }

    /// Frees what a charger held until its pause was seen to work.
    pub(super) fn confirm_pause(&mut self, outlet: OutletId) {
        let port = &mut self.dispatch.ports[outlet.0];
        if std::mem::take(&mut port.held.lingering).0 > 0.0 {
            port.refresh();
            self.save_charger(self.chargers.bays[outlet.0].charger, Urgency::Soon);
            self.replan();
        }
    }

    fn offer_until(&mut self, outlet: OutletId, until: Timestamp) {
        let passive = self.passive();
        let bay = &self.chargers.bays[outlet.0];
        let Some(session) = bay.session.and_then(|id| self.sessions.get_mut(&id)) else { return };
        let nothing = Schedule::default();
        let running = if bay.status == Status::Faulted {
            &nothing
        } else {
            self.dispatch.ports[outlet.0].running()
        };
        let (slots, wires) = (self.supply.slots, self.chargers.network.outlet(outlet));
        let mut missing = None;
        if let Some(promise) = session.promise.as_ref().filter(|promise| promise.offer.by <= until)
            && let Some(before) = session.appetite.chance_at_promise.take()
        {
            session.appetite.advance(promise.offer.by, running, slots, wires);
            let untaken = promise.target() - session.meter.energy - session.appetite.unmetered();
            let short = untaken.min(promise.offer.energy - (session.appetite.chance() - before));
            missing = Some(short)
                .filter(|&short| short > NEAR_ENOUGH.max(promise.offer.energy * 0.01) && !passive);
        }
        session.appetite.advance(until, running, slots, wires);
        if let Some(missing) = missing {
            session.flags.insert(Flag::PromiseBroken);
            let id = session.id;
            self.counters.promises_broken += 1;
            self.journal.session(id, Urgency::Now);
            let message = format!(
                "{:.2} kWh of the promised energy was not offered in time. It is not charged for.",
                missing.kwh()
            );
            self.log(Topic::Alert, kind::PROMISE_BROKEN, &id.0.to_string(), &message);
        }
    }

    /// Learns from a live reading.
    fn observe(&mut self, outlet: OutletId, id: CarId, reading: &Reading, gained: WattHours) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let (now, wires) = (self.now, self.chargers.network.outlet(outlet));
        let reading = &reading.on(wires);
        let port = &mut self.dispatch.ports[outlet.0];
        let (least, most) = limits_since(
            port,
            self.supply.slots,
            reading.at.min(now) - SETTLE - self.spec.skew,
            now,
        );
        let appetite = &mut session.appetite;
        let state = |a: &super::appetite::Appetite| {
            (a.is_idle(now), a.cap, a.phases, a.flowing && port.overshoots())
        };
        let before = state(appetite);
        // A limit in watts does not say what current a car may take until its phases are known.
        let in_amps =
            !port.takes_watts() || appetite.phases.is_some() || wires.wiring.phases() == 1;
        appetite.read(now, reading, gained, (least == most && in_amps).then_some(most), wires);
        let changed = state(appetite) != before;
        if port.takes_watts() && appetite.phases != before.2 {
            let carrier = port.carrier();
            port.held.tier(carrier).resend = true;
        }
        let line = reading.currents.iter().flatten().copied().reduce(Amps::max);
        if let Some(line) = line.filter(|_| reading.power.is_none()) {
            let each = reading.currents.iter().copied().sum::<Option<Amps>>();
            session.meter.power = Some(Watts(match each.filter(|_| wires.wiring.phases() > 1) {
                Some(sum) => sum.0 * wires.volts,
                None => line.0 * appetite.watts_per_amp(wires),
            }));
        }
        let drawn = line.or(reading.power.map(|power| {
            Amps(power.0 / appetite.watts_per_amp(wires).max(wires.watts_per_amp()) / 1.1)
        }));
        if changed {
            self.replan();
        }
        let Some(drawn) = drawn else { return };
        if drawn < TRICKLE {
            self.confirm_pause(outlet);
        }
        let (bay, port) = (&mut self.chargers.bays[outlet.0], &mut self.dispatch.ports[outlet.0]);
        let over = drawn > most + LEEWAY;
        let follows = !over
            && drawn > most - LEEWAY * 1.5
            && most.0 > 0.0
            && most < port.rates.max() - LEEWAY * 2.0;
        let (telling, enough) = if port.held.ignores {
            (follows, TO_TRUST)
        } else {
            (over && port.held.seen, TO_DISTRUST)
        };
        bay.streak = if telling { bay.streak + 1 } else { 0 };
        if bay.streak >= enough {
            bay.streak = 0;
            port.held.ignores = !port.held.ignores;
            // Its profile may have been lost, and sending it again is the cure.
            (port.held.standing.resend, port.held.session.resend) =
                (port.held.ignores, port.held.ignores);
            port.refresh();
            let charger = bay.charger;
            self.save_charger(charger, Urgency::Now);
            self.review_control(charger);
            self.slipped();
        }
    }

    /// Takes up a session that was thought to be over, and whose profile may still be in force.
    fn reopen(&mut self, outlet: OutletId, id: CarId) {
        let bay = &self.chargers.bays[outlet.0];
        let (charger, connector) = (bay.charger, bay.connector);
        let Some(session) = self.sessions.get_mut(&id).filter(|_| bay.session.is_none()) else {
            return;
        };
        session.end = None;
        self.take_seat(charger, id, connector);
        let port = &mut self.dispatch.ports[outlet.0];
        port.held.session.unanswered = Some(Schedule::constant(ALWAYS, port.rates.max()));
        port.refresh();
        self.save_charger(charger, Urgency::Now);
        self.slipped();
    }
}

/// The least and the most that the port may have been allowed from `since` to `now`.
fn limits_since(port: &Port, slots: Slots, since: Timestamp, now: Timestamp) -> (Amps, Amps) {
    let (first, end) = (slots.at(since), slots.at(now) + 1);
    let maybe = [port.held.standing.unanswered.as_ref(), port.held.session.unanswered.as_ref()];
    let schedules =
        maybe.into_iter().chain([port.flight.as_ref().map(|flight| &flight.schedule)]).flatten();
    let earlier = port.changed.filter(|&(at, _)| at >= since).map(|(_, before)| before);
    let currents = schedules
        .chain([port.running()])
        .flat_map(|schedule| schedule.runs(first, end))
        .map(|run| run.2);
    currents
        .chain(earlier)
        .fold((Amps(f64::INFINITY), Amps::ZERO), |(least, most), a| (least.min(a), most.max(a)))
}
