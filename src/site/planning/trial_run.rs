//! Runs a promised car briefly at its planned current before the promise comes to depend on it.

use crate::{
    grid::{Schedule, Wiring},
    market::{Car, CarId, Plan, View},
    site::{charging::Charging, sessions::DrawTest},
    units::{Amps, Span, Timestamp, Watts},
};

/// An untested car may take as little as this, on one phase.
const WEAKEST: Amps = Amps(13.0);
/// An untested car at a DC charger may take as little as this share of the charger's power.
const WEAKEST_DC: f64 = 0.25;
/// A plan may rely on this much more than has been seen.
const TOLERANCE: f64 = 1.1;
/// A charger that has reported no current or power after this long will not show what its car takes.
const SILENCE: Span = Span::minutes(10);
/// How long a reading may take to arrive.
const DELAY: Span = Span::seconds(15);

/// Records what each car takes under a limit that is new to it.
pub fn watch(charging: &mut Charging) {
    let now = charging.cx.now();
    let mut results = Vec::new();
    for active in charging.all_active().filter(|active| active.session.promise.is_some()) {
        let (known, limit) =
            (active.session.sources().draw_test, active.connector.running().at(charging.cx.slot()));
        let wires = charging.cx.topology.wires(active.outlet);
        let (watts_per_amp, [least, most]) = active.draw_range();
        let silent = active.session.draw().current().is_none()
            && active.connector.changed_at().is_some_and(|at| at + SILENCE <= now);
        if least == most || silent {
            let rating = (wires.rates.max(), wires.power(wires.rates.max()));
            let test = known.after(limit, least, watts_per_amp, rating);
            results.extend((test != known).then_some((active.session.id, test)));
        }
    }
    for (id, test) in results {
        if let Some(mut session) = charging.sessions.bid_state(&mut charging.cx, id) {
            session.set_draw_test(test);
        }
    }
}

/// When to plan again, to end a trial run that has just been planned.
pub fn next_look(charging: &Charging) -> Timestamp {
    charging.cx.now() + charging.cx.spec().meter_interval + DELAY
}

/// Raises, for the present slot, each car whose promise relies on a current at which it has not been
/// seen, once a weak car could wait no longer. True if it raised any.
pub fn add(view: &View, tests: &[(CarId, DrawTest)], plan: &mut Plan) -> bool {
    let slot = view.slot();
    let car_of = |id: CarId| view.cars.iter().find(|car| car.id == id);
    let (mut room, mut raised) = (None, false);
    for &(id, test) in tests {
        let Some(at) = plan.iter().position(|allocation| allocation.car == id) else { continue };
        let Some(car) = car_of(id).filter(|car| car.owed().0 > 0.0) else { continue };
        let (has, relied) = (plan[at].schedule.at(slot), relied_on(view, car, &plan[at].schedule));
        let weakest =
            test.power.filter(|_| test.limit.0 <= 0.0).unwrap_or_else(|| weakest(view, car));
        let weakest = weakest.max(car.power(test.limit));
        let latest = |by| by - car.owed().at(weakest) - view.supply.slots.length() * 2;
        let due = car.promise.as_ref().is_some_and(|promise| latest(promise.offer.by) <= view.now);
        if !due
            || relied <= has.max(test.limit) * TOLERANCE
            || car.power(relied) <= weakest * TOLERANCE
        {
            continue;
        }
        let room = room.get_or_insert_with(|| {
            let mut room = view.room(slot);
            for allocation in plan.iter() {
                let current = allocation.schedule.at(slot);
                car_of(allocation.car).inspect(|car| car.change(&mut room, Amps::ZERO, current));
            }
            room
        });
        let current = car.most(room, slot, has).min(relied);
        if current > has.max(test.limit) {
            car.change(room, has, current);
            let trial = Schedule::between(slot, slot + 1, current);
            (plan[at].schedule, raised) =
                (plan[at].schedule.combine(&trial, slot, Amps::max), true);
        }
    }
    raised
}

/// The highest current in `schedule` before the promise is due.
fn relied_on(view: &View, car: &Car, schedule: &Schedule) -> Amps {
    let due = car.promise.as_ref().map_or(view.now, |promise| promise.offer.by);
    let runs = schedule.runs(view.slot(), view.supply.slots.from(due));
    runs.map(|(_, _, current)| current).fold(Amps::ZERO, Amps::max)
}

fn weakest(view: &View, car: &Car) -> Watts {
    let wires = view.network.outlet(car.outlet);
    match wires.wiring {
        Wiring::Dc => wires.power(wires.rates.max()) * WEAKEST_DC,
        _ => Watts(WEAKEST.0 * wires.volts),
    }
}
