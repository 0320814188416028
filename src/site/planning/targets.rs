//! From a plan to what each connector should run.

use crate::{
    grid::{OutletId, Schedule},
    market::{Allocation, CarId, Plan},
    site::{
        BidStatus, Index,
        charging::Charging,
        dispatch::{PhaseDemand, Target},
        sessions::{Active, Role},
    },
    units::{Amps, Span, WattHours, Watts},
};

/// How long a car that takes nothing is offered its minimum: between one and two of these.
const OFFER: Span = Span::minutes(12 * 60);
/// Once that offer has been withdrawn, it is made again no more often than this.
const OFFER_AGAIN: Span = Span::minutes(30);
/// A car that stops before it has taken this much is asleep, not full.
const LEAST_CHARGE: WattHours = WattHours(100.0);

/// Sets every session's target. `plan` is for the sessions in `planned`.
pub fn set(charging: &mut Charging, planned: &[CarId], plan: Plan) {
    let mut allocations: Index<CarId, Option<Allocation>> =
        planned.iter().map(|&id| (id, None)).collect();
    for allocation in plan {
        if let Some(entry) = allocations.get_mut(&allocation.car) {
            *entry = Some(allocation);
        }
    }
    let (now, present, mut offers) = (charging.cx.now(), charging.cx.slot(), Vec::new());
    for outlet in charging.cx.topology.outlets() {
        let Some(active) = charging.active_at(outlet) else { continue };
        let (session, connector, role) = (active.session, active.connector, active.role());
        let held_back = role == Role::Idle && charging.sessions.is_held_back(outlet);
        let mut allocation = None;
        let schedule = match role {
            _ if !connector.is_open_for_profiles(now) => continue,
            // It keeps its fallback until its bid is decided.
            Role::Off
                if session.bid_status == BidStatus::Pending && connector.target().is_none() =>
            {
                continue;
            }
            // The default profile says the same.
            Role::Off
                if connector.target().is_none() && connector.worst_case().steps().is_empty() =>
            {
                None
            }
            Role::Off => Some(Schedule::default()),
            _ if connector.is_non_compliant() => {
                Some(Schedule::constant(present, connector.max_current()))
            }
            // After a restart it has no target yet, and may hold more than the store knows.
            _ if connector.exceeds_its_limit() && connector.target().is_none() => {
                Some(connector.running().since(present))
            }
            _ if !connector.is_controllable() => connector.target().cloned(),
            Role::Idle => {
                let offered =
                    connector.running().at(present).0 > 0.0 || connector.is_being_raised(present);
                if offered
                    || held_back
                    || connector.raised_at().is_none_or(|at| at + OFFER_AGAIN <= now)
                {
                    let end = charging.cx.slots().at(now.floor(OFFER) + OFFER * 2);
                    offers.push((outlet, Schedule::between(present, end, active.rates().min())));
                }
                Some(active.resting())
            }
            Role::Planned => {
                let Some(planned) = allocations.remove(&session.id) else { continue };
                allocation = planned;
                let schedule = allocation.as_mut().map(|own| std::mem::take(&mut own.schedule));
                Some(schedule.unwrap_or_default())
            }
        };
        let target = Target {
            schedule,
            planned: role == Role::Planned,
            held_back,
            car_cap: session.draw().cap(),
        };
        let asleep = role == Role::Idle && !held_back && session.meter.energy < LEAST_CHARGE;
        let unconfirmed = role == Role::Planned && active.seems_finished();
        let pauses = target.schedule.as_ref().is_some_and(|schedule| schedule.at(present).0 == 0.0)
            && connector.running().at(present).0 > 0.0;
        let paused_on_estimate = role == Role::Planned && pauses && active.is_served_by_estimate();
        let Charging { cx, dispatch, sessions } = charging;
        if unconfirmed || paused_on_estimate {
            cx.request_reading(outlet, Span::ZERO);
        }
        if paused_on_estimate {
            dispatch.unsettle(cx);
        }
        dispatch.set_target(cx, outlet, target);
        sessions.note_allocation(cx, outlet, allocation.as_ref());
        sessions.note_asleep(cx, outlet, asleep);
    }
    // A car that was planned for has turned out to take nothing, so its current can go to another.
    if allocations.values().flatten().any(|unused| unused.schedule.at(present).0 > 0.0) {
        charging.cx.replan();
    }
    charging.dispatch.fit(&mut charging.cx, &offers);
    choose_phases(charging);
}

/// Lets one charger switch between one and three phases, for the power that the plan leaves its car.
/// The next plan sees the result before another may switch.
fn choose_phases(charging: &mut Charging) {
    let (cx, dispatch) = (&charging.cx, &charging.dispatch);
    let able = charging
        .all_active()
        .filter(|car| dispatch.may_switch(cx, car.outlet) && car.role() == Role::Planned);
    let candidates: Vec<OutletId> = able.map(|car| car.outlet).collect();
    if candidates.is_empty() {
        return;
    }
    let power = |outlet: OutletId| {
        let connector = dispatch.connector(outlet);
        let planned = connector.target().map_or(Amps::ZERO, |target| target.at(cx.slot()));
        let current = planned.max(connector.reserved(cx.now(), cx.slot()).at(cx.slot()));
        cx.topology.network().outlet(outlet).power(current)
    };
    let (supply, total) =
        (cx.supply().at(cx.slot()), cx.topology.outlets().map(power).sum::<Watts>());
    let on_one_phase = charging.all_active().filter(|car| car.connector.is_on_one_phase());
    let above_minimum = |car: Active| {
        let least = cx.topology.network().outlet(car.outlet).power(car.rates().min());
        (power(car.outlet) - least).max(Watts::ZERO)
    };
    let shared = on_one_phase.map(above_minimum).sum();
    let left = |outlet| PhaseDemand {
        shared,
        allowed: supply.capacity().power - total + power(outlet),
        solar: supply.solar.expected - supply.building.power - total + power(outlet),
    };
    for (outlet, left) in
        candidates.into_iter().map(|outlet| (outlet, left(outlet))).collect::<Vec<_>>()
    {
        if charging.dispatch.choose_phases(&mut charging.cx, outlet, left) {
            return charging.sessions.forget_phases(outlet);
        }
    }
}
