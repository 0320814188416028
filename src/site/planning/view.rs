//! What the mechanism is shown of the site.

use crate::{
    grid::{OutletId, Schedule},
    market::{Car, CarId, Origin, Promise, Request, View},
    site::{
        Booking,
        bidding::{Bidding, coming_car},
        charging::Charging,
        sessions::{Role, default_request},
        supply::SupplyState,
    },
    units::Amps,
};

/// The site as it is now, and the sessions among its cars.
pub fn build(
    charging: &mut Charging,
    supply: &SupplyState,
    bidding: &Bidding,
) -> (View, Vec<CarId>) {
    charging.dispatch.review_fallbacks(&charging.cx);
    charging.dispatch.review_phases(&mut charging.cx);
    let cx = &charging.cx;
    let (now, present) = (cx.now(), cx.slot());
    let mut view = View::new(
        now,
        cx.topology.network().clone(),
        cx.supply().clone(),
        cx.spec().standard_price,
    );
    (view.peak, view.rise_delay) = (supply.peak(), cx.spec().skew);
    if cx.is_passive() {
        return (view, Vec::new());
    }
    view.cars.reserve_exact(charging.sessions.count_at_connectors());
    for outlet in cx.topology.outlets() {
        let connector = charging.dispatch.connector(outlet);
        if connector.is_unused() {
            continue;
        }
        let mut reserved = connector.reserved(now, present);
        match charging.active_at(outlet) {
            None => {
                view.unsteered += charging
                    .sessions
                    .power_without_session(&charging.cx, outlet)
                    .unwrap_or_default()
            }
            Some(active) if !active.is_steered() => view.unsteered += active.unsteered_power(),
            Some(active) => match active.role() {
                Role::Planned => {
                    // What an unconfirmed pause holds is not the car's. Dispatch keeps it clear.
                    reserved = Schedule::constant(present, connector.granted());
                    view.cars.push(active.car());
                }
                Role::Idle => reserved = reserved.combine(&active.resting(), present, Amps::max),
                Role::Off => {}
            },
        }
        if !reserved.steps().is_empty() {
            view.reserved.push((outlet, reserved));
        }
        let next_review = connector.needs_fallback_review().then(|| charging.cx.next_slot());
        if let Some(at) = connector.grace_until(now).or(next_review) {
            charging.cx.housekeeping_at(at);
        }
    }
    let planned = view.cars.iter().map(|car| car.id).collect();
    let booked = bidding
        .bookings()
        .values()
        .filter(|booking| booking.is_held() && booking.promise.is_some());
    view.cars.extend(booked.filter_map(|booking| booked_car(charging, booking)));
    view.cars.extend(permit_cars(charging, bidding));
    view.cars.sort_by_key(|car| (car.outlet, car.id));
    (view, planned)
}

pub fn booked_car(charging: &Charging, booking: &Booking) -> Option<Car> {
    let outlet = charging.cx.topology.at(booking.connector_id.as_ref()?)?;
    let car = coming_car(charging, booking.id, outlet, booking.request.clone());
    Some(Car { worth: booking.worth.clone(), promise: booking.promise.clone(), ..car })
}

/// Placeholders that keep room for the permits whose holders have not come yet.
fn permit_cars(charging: &Charging, bidding: &Bidding) -> Vec<Car> {
    if bidding.permits().is_empty() {
        return Vec::new();
    }
    let cx = &charging.cx;
    let (free, taken): (Vec<_>, Vec<_>) =
        cx.topology.outlets().partition(|&outlet| charging.sessions.id_at(outlet).is_none());
    let coming = bidding.permits().coming(cx).zip(1..);
    let due = coming.filter_map(|(permit, number)| Some((CarId(u64::MAX - number), permit?)));
    let placeholder = |((id, (start, promise)), outlet): ((CarId, (_, Promise)), OutletId)| {
        let (arrival, departure) = (cx.slots().end(cx.slot()).max(start), promise.offer.by);
        let request = Request {
            departure,
            energy_from: Origin::Saved,
            departure_from: Origin::Saved,
            exact: true,
            ..default_request(cx.spec(), arrival)
        };
        let mut car = coming_car(charging, id, outlet, request);
        let mut offer = promise.offer;
        offer.energy = offer.energy.min(car.power(car.rates.max()).over(departure - arrival));
        car.request.energy = offer.energy;
        car.promise = Some(Promise { offer, ..promise });
        (arrival < departure).then_some(car)
    };
    due.zip(free.into_iter().rev().chain(taken)).filter_map(placeholder).collect()
}
