//! What a live reading says of the current at a connector, with or without a session.

use super::{
    LIVE, Measured, Sessions, cross_check::Checked, draw::DrawEstimate, readings::SAMPLE_GAP,
};
use crate::{
    grid::{Outlet, OutletId, Wiring},
    site::{
        Reading, Status, Urgency,
        context::Context,
        dispatch::{Dispatch, RESPONSE_TIME, STANDBY},
        topology::QUEUE_PAUSE,
    },
    units::{Amps, Span, WattHours, Watts},
};

/// The voltage may be this many times its nominal value.
const HIGH_VOLTAGE: f64 = 1.1;

impl Sessions {
    /// Whether the car takes nothing because of its charger, and not because it is full.
    pub fn is_held_back(&self, outlet: OutletId) -> bool {
        self.connectors[outlet.0].held_back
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

    /// Learns what the car draws from a live reading, and has dispatch check that against its limit.
    pub(super) fn observe(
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
