//! What the mechanism is shown of the site.

use crate::{
    grid::{OutletId, Room, Schedule},
    market::{Car, CarId, Origin, Promise, Request, View},
    site::{
        Booking,
        bidding::{Bidding, coming_car},
        charging::Charging,
        sessions::{Role, default_request},
        supply::SupplyState,
    },
    units::{Amps, Timestamp, WattHours},
};

/// The site as it is now, and the sessions among its cars.
pub fn build(
    charging: &mut Charging,
    supply: &SupplyState,
    bidding: &Bidding,
) -> (View, Vec<CarId>) {
    charging.dispatch.review_fallbacks(&charging.cx);
    charging.dispatch.review_phases(&mut charging.cx);
    charging.dispatch.review_lasting_room(&charging.cx);
    let cx = &charging.cx;
    let (now, present) = (cx.now(), cx.slot());
    let mut view = View::new(
        now,
        cx.topology.network().clone(),
        cx.supply().clone(),
        cx.spec().standard_price,
    );
    (view.peak, view.rise_delay) = (supply.peak(), cx.spec().skew);
    view.demand = supply.demand_charges(cx);
    view.real_hardware = cx.spec().real_hardware;
    if cx.is_passive() {
        return (view, Vec::new());
    }
    view.cars.reserve_exact(charging.sessions.count_at_connectors());
    let mut resting = Vec::new();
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
                    let promised = active.session.promise.is_some();
                    view.cars.push(if promised { active.car_as_tested() } else { active.car() });
                }
                Role::Idle => resting.push((outlet, active.resting())),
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
    reserve_resting(&mut view, resting);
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

/// Keeps their minimum for the cars that have only just stopped, where a limit has not taken it.
fn reserve_resting(view: &mut View, mut resting: Vec<(OutletId, Schedule)>) {
    resting.retain(|(_, schedule)| !schedule.steps().is_empty());
    if resting.is_empty() {
        return;
    }
    let (present, network) = (view.slot(), view.network.clone());
    let mut room = Room::new(&network, view.supply.capacity(present));
    for (outlet, reserved) in &view.reserved {
        room.change(*outlet, Amps::ZERO, reserved.at(present));
    }
    for (outlet, schedule) in resting {
        let place = view.reserved.binary_search_by_key(&outlet, |(outlet, _)| *outlet);
        let held = place.map_or_else(|_| Schedule::default(), |at| view.reserved[at].1.clone());
        let with = held.combine(&schedule, present, Amps::max);
        if room.most(outlet, held.at(present)) + Amps(1e-6) >= with.at(present) {
            room.change(outlet, held.at(present), with.at(present));
            match place {
                Ok(at) => view.reserved[at].1 = with,
                Err(at) => view.reserved.insert(at, (outlet, with)),
            }
        }
    }
}

pub fn booked_car(charging: &Charging, booking: &Booking) -> Option<Car> {
    let outlet = charging.cx.topology.at(booking.connector_id.as_ref()?)?;
    let car = coming_car(charging, booking.id, outlet, booking.request.clone());
    let worth =
        charging.cx.spec().markup.off_worth(&booking.worth, &booking.request, WattHours::ZERO);
    Some(Car { worth, promise: booking.promise.clone(), ..car })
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
    let mut due: Vec<_> =
        coming.filter_map(|(permit, number)| Some((CarId(u64::MAX - number), permit?))).collect();
    due.sort_by_key(|&(_, (start, _))| start);
    // Permits whose hours do not overlap can have the same connector. The fastest one is taken, since
    // a permit is accepted if that can deliver it.
    let mut outlets: Vec<_> =
        free.into_iter().rev().chain(taken).map(|outlet| (outlet, Timestamp::MIN)).collect();
    let power = |outlet| cx.topology.rating(outlet);
    outlets.sort_by(|a, b| power(b.0).0.total_cmp(&power(a.0).0));
    let with_outlet = |(id, (start, promise)): (CarId, (Timestamp, Promise))| {
        let (outlet, free_from) =
            outlets.iter_mut().min_by_key(|(_, free_from)| start.max(*free_from))?;
        *free_from = promise.offer.by;
        Some(((id, (start, promise)), *outlet))
    };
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
    due.into_iter().filter_map(with_outlet).filter_map(placeholder).collect()
}
