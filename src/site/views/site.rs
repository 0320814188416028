//! The whole site: its load, its lines and its chargers.

use super::session::{open_sessions, planned_power, session_view};
use crate::{
    grid::{OutletId, Room},
    site::{
        ChargerView, ConnectorView, Counters, Gauges, LineView, Overview, SlotView,
        charging::Charging, context::Context, supply::SupplyState,
    },
    units::{Amps, Slot, Span, Timestamp, Watts},
};

const AHEAD: Span = Span::days(1);

pub fn counters(cx: &Context) -> Counters {
    Counters { records_dropped: cx.journal.dropped(), ..cx.counters }
}

pub fn gauges(charging: &Charging, now: Timestamp) -> Gauges {
    let cx = &charging.cx;
    let capacity = cx.supply().at(cx.slots().at(now)).capacity().power;
    let mut gauges = Gauges {
        power: power(charging),
        capacity: capacity.0.is_finite().then_some(capacity),
        sessions: charging.sessions.open().count(),
        ..Gauges::default()
    };
    for alert in cx.alerts.all() {
        *gauges.alerts.entry(alert.kind.clone()).or_default() += 1;
    }
    gauges
}

pub fn overview(charging: &Charging, supply: &SupplyState) -> Overview {
    let (cx, spec) = (&charging.cx, charging.cx.spec());
    Overview {
        now: cx.now(),
        site: spec.id.clone(),
        timezone: cx.supply().zone,
        currency: spec.currency.clone(),
        mechanism: spec.mechanism,
        observe: spec.observe,
        standard_price: spec.driver_price(),
        power: power(charging),
        peak: supply.peak(),
        demand_charge: cx.supply().demand_charge_at(cx.now()),
        slots: slot_views(charging),
        lines: line_views(charging),
        chargers: (0..cx.topology.chargers().len())
            .map(|index| charger_view(charging, index))
            .collect(),
        sessions: open_sessions(charging).map(|session| session_view(charging, session)).collect(),
        alerts: cx.alerts.all().cloned().collect(),
        counters: counters(cx),
    }
}

/// What the chargers' meters show now.
fn power(charging: &Charging) -> Watts {
    let online = charging.cx.topology.chargers().iter().filter(|charger| charger.is_online());
    let each = online.filter_map(|charger| {
        let cars =
            charger.outlets().iter().filter_map(|&outlet| match charging.sessions.at(outlet) {
                Some(session) => session.power(),
                None => charging.sessions.power_without_session(&charging.cx, outlet),
            });
        cars.reduce(|sum, power| sum + power).or(charger.power())
    });
    each.fold(Watts::ZERO, |sum, power| sum + power)
}

fn slot_views(charging: &Charging) -> Vec<SlotView> {
    let cx = &charging.cx;
    let (present, slots) = (cx.slot(), cx.supply().slots);
    let view = |slot: Slot| {
        let supply = cx.supply().at(slot);
        SlotView {
            start: slots.start(slot),
            planned: Watts::ZERO,
            limit: Some(supply.capacity().power).filter(|limit| limit.0.is_finite()),
            demand_response: supply.demand_response,
            solar: supply.solar.expected,
            building: supply.building.power,
            price: supply.grid.price,
        }
    };
    let mut views: Vec<SlotView> =
        (present.0..=slots.at(cx.now() + AHEAD).0).map(Slot).map(view).collect();
    for active in charging.all_active() {
        let steps = planned_power(cx, &active);
        for pair in steps.windows(2) {
            let run = views
                .iter_mut()
                .take((pair[1].0 - present) as usize)
                .skip((pair[0].0 - present) as usize);
            run.for_each(|view| view.planned += pair[0].1);
        }
    }
    views
}

fn line_views(charging: &Charging) -> Vec<LineView> {
    let cx = &charging.cx;
    let (network, present) = (cx.topology.network(), cx.slot());
    let mut room = Room::new(network, cx.supply().capacity(present));
    for outlet in cx.topology.outlets() {
        room.change(
            outlet,
            Amps::ZERO,
            charging.dispatch.connector(outlet).worst_case().at(present),
        );
    }
    let drawn =
        charging.all_active().filter_map(|car| Some((car.outlet, car.session.draw().current()?)));
    let wired =
        cx.topology.network_on(|outlet| charging.dispatch.connector(outlet).measured_lines());
    let lines = wired.limits().iter().zip(wired.line_currents(drawn)).enumerate();
    let view = lines.map(|(index, (limit, measured))| {
        let building = room.capacity().building_on(limit);
        LineView {
            circuit: network.circuits()[limit.circuit].id.clone(),
            line: limit.line,
            primary: limit.primary,
            limit: limit.amps,
            // The current of a removed charger has been taken off the limit that the room has.
            reserved: room.worst_case(index) + building + limit.amps - network.limits()[index].amps,
            measured: measured + building,
        }
    });
    view.collect()
}

fn charger_view(charging: &Charging, index: usize) -> ChargerView {
    let Charging { cx, dispatch, sessions } = charging;
    let connector = |&outlet: &OutletId| ConnectorView {
        connector: cx.topology.number(outlet),
        status: cx.topology.status(outlet),
        error: cx.topology.error(outlet).map(str::to_owned),
        session: sessions.id_at(outlet),
        max_power: cx.topology.wires(outlet).power(dispatch.connector(outlet).max_current()),
        reserved: dispatch.connector(outlet).worst_case().at(cx.slot()),
    };
    let charger = cx.topology.charger(index);
    ChargerView {
        id: charger.id().clone(),
        online: charger.is_online(),
        identity: charger.identity().cloned(),
        uncontrolled: dispatch.why_uncontrolled(cx, index),
        profiles_sent: dispatch.profiles_sent(index),
        connectors: charger.outlets().iter().map(connector).collect(),
    }
}
