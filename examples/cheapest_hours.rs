//! A mechanism in Rust, replayed beside least laxity first: `cargo run --example cheapest_hours`.
//!
//! Each car, in order of departure, takes the cheapest slots that are left before it leaves.

use wattbid::{
    grid::{Room, Schedule},
    market::{Allocation, Car, Decision, Kind, Mechanism, Offer, Plan, View},
    replay::{Error, Knowledge, Replay},
    units::{Amps, Slot},
};

struct CheapestHours;

impl Mechanism for CheapestHours {
    fn offers(&mut self, _: &View, _: &Car) -> Vec<Offer> {
        Vec::new()
    }

    /// Every car takes part, and none gets a promise.
    fn decide(&mut self, _: &View, _: &Car) -> Decision {
        Decision::Open
    }

    fn plan(&mut self, view: &View) -> Plan {
        let mut cars: Vec<&Car> = view.cars.iter().filter(|car| car.plugged).collect();
        cars.sort_by_key(|car| car.request.departure);
        let end =
            cars.last().map_or(view.slot(), |car| view.supply.slots.from(car.request.departure));
        let slots = (0..end - view.slot()).map(|ahead| view.slot() + ahead);
        let mut rooms: Vec<(Slot, Room)> = slots.map(|slot| (slot, view.room(slot))).collect();
        rooms.sort_by(|a, b| price(view, a.0).total_cmp(&price(view, b.0)));
        cars.into_iter().map(|car| Allocation::new(car.id, fill(view, car, &mut rooms))).collect()
    }
}

fn price(view: &View, slot: Slot) -> f64 {
    view.supply.at(slot).grid.price.0
}

/// Gives the car what it wants from `rooms`, which are in order of price.
fn fill(view: &View, car: &Car, rooms: &mut [(Slot, Room)]) -> Schedule {
    let (mut lacking, mut currents) = (car.wanted(), vec![Amps::ZERO; rooms.len()]);
    for (slot, room) in rooms {
        let time = view.time_in(*slot, view.now, car.request.departure);
        if lacking.0 > 0.0 && time.0 > 0 {
            let enough = car.rates.ceil(Amps(lacking.per(time).0 / car.watts_per_amp));
            let current = car.most(room, *slot, Amps::ZERO).min(enough);
            car.change(room, Amps::ZERO, current);
            currents[(*slot - view.slot()) as usize] = current;
            lacking -= car.power(current).over(time);
        }
    }
    Schedule::from_slots(view.slot(), currents)
}

fn main() -> Result<(), Error> {
    // One Tuesday of the built-in month, with drivers who know when they leave.
    let mut replay = Replay::default();
    (replay.rules.from, replay.rules.to) = ("2019-09-03".parse().ok(), "2019-09-03".parse().ok());
    (replay.rules.ideal, replay.rules.knowledge) = (true, Knowledge::Exact);
    replay.hardware.direct = true;
    let own = replay.run_with(CheapestHours)?.figures;
    let llf = replay.run(Kind::Llf)?.figures;
    for (name, figures) in [("cheapest hours", &own), ("least laxity", &llf)] {
        let (kwh, cost, over) =
            (figures.kwh_delivered, figures.energy_cost, figures.limit_violations);
        println!(
            "{name:<15}{kwh:7.1} kWh for {cost:6.2} {}, {over} slots over a limit",
            figures.currency
        );
    }
    assert!(own.served > 0.99 && own.energy_cost < llf.energy_cost);
    Ok(())
}
