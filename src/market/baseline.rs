//! Ordinary load balancers, which set no price and promise nothing.
//!
//! The sorted ones follow ACN-Sim (Lee, Sharma, Johansson and Low, 2021): in turn, each car gets
//! the most that fits, up to what finishes it in this slot.

use std::collections::BTreeSet;

use super::{Allocation, Car, Decision, Mechanism, Offer, Plan, View, Wait};
use crate::{
    grid::{Room, Schedule},
    units::{Amps, Slot, Span, Timestamp},
};

/// A schedule lasts between one and two times this, in case the gateway sends no other.
const HOLD: Span = Span::minutes(12 * 60);
/// When there is too little for all, cars take turns of this length.
const TURN: Span = Span::minutes(15);

pub(crate) struct Baseline(pub Order);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    Laxity,
    Departure,
    Arrival,
    Equal,
}

/// No load management: the site sends no profiles.
pub(crate) struct Uncontrolled;

impl Mechanism for Uncontrolled {
    fn controls(&self) -> bool {
        false
    }

    fn offers(&mut self, _: &View, _: &Car) -> Vec<Offer> {
        Vec::new()
    }

    fn decide(&mut self, _: &View, _: &Car) -> Decision {
        Decision::Open
    }

    fn plan(&mut self, view: &View) -> Plan {
        Baseline(Order::Arrival).plan(view)
    }
}

impl Mechanism for Baseline {
    fn offers(&mut self, _: &View, _: &Car) -> Vec<Offer> {
        Vec::new()
    }

    fn decide(&mut self, _: &View, _: &Car) -> Decision {
        Decision::Open
    }

    fn plan(&mut self, view: &View) -> Plan {
        let slot = view.slot();
        let mut room = view.room(slot);
        let served = |car: &&Car| car.plugged && (car.best_effort || car.owed().0 > 0.0);
        let mut cars: Vec<&Car> = view.cars.iter().filter(served).collect();
        // Boosts come first, then promises: permits, and those of a mechanism that this one stands in for.
        let class = |car: &Car| {
            (!car.boosted, car.owed().0 <= 0.0, self.0 != Order::Equal && car.wanted().0 <= 0.0)
        };
        cars.sort_by(|a, b| {
            class(a).cmp(&class(b)).then(self.rank(view, a).total_cmp(&self.rank(view, b)))
        });
        let mut currents = Vec::with_capacity(cars.len());
        for peers in cars.chunk_by(|a, b| class(a) == class(b)) {
            match self.0 {
                Order::Equal => currents.extend(share(&mut room, view, peers)),
                _ => currents.extend(peers.iter().map(|car| take(&mut room, view, car))),
            }
        }
        let end = hold_until(view);
        let allocate = |(car, current): (&Car, Amps)| Allocation {
            waiting: (current < car.top(slot) && current < finishing(view, car))
                .then(|| shortage(view, slot)),
            ..Allocation::new(car.id, Schedule::between(slot, end, current))
        };
        cars.into_iter().zip(currents).map(allocate).collect()
    }
}

impl Baseline {
    fn rank(&self, view: &View, car: &Car) -> f64 {
        match self.0 {
            Order::Laxity => laxity(view, car),
            Order::Departure => (car.request.departure - view.now).hours(),
            Order::Arrival | Order::Equal => (car.request.arrival - view.now).hours(),
        }
    }
}

/// The hours that `car` could wait and still get what it wants by its departure.
pub(crate) fn laxity(view: &View, car: &Car) -> f64 {
    (car.request.departure - view.now).hours()
        - car.wanted().0 / car.power(car.rates.max()).0.max(1.0)
}

/// The slot in which a current that is planned only for now runs out.
pub(crate) fn hold_until(view: &View) -> Slot {
    view.supply.slots.at(view.now.floor(HOLD) + HOLD * 2)
}

/// Whose turn it is to go first, among `count`.
pub(crate) fn turn(view: &View, count: usize) -> usize {
    let turn = view.now.0.div_euclid(TURN.max(view.supply.slots.length()).0);
    turn.rem_euclid(count.max(1) as i64) as usize
}

/// Why there is no room in `slot`.
pub(crate) fn shortage(view: &View, slot: Slot) -> Wait {
    if view.supply.at(slot).demand_response { Wait::DemandResponse } else { Wait::Circuit }
}

/// The step that finishes `car` in this slot. Only an exact request says when a car is finished.
fn finishing(view: &View, car: &Car) -> Amps {
    let energy = match (car.best_effort, car.request.exact) {
        (true, false) => return car.rates.max(),
        (true, true) => car.wanted(),
        (false, _) => car.owed(),
    };
    let time = view.time_in(view.slot(), view.now, Timestamp::MAX);
    car.rates.ceil(Amps(energy.per(time).0 / car.watts_per_amp))
}

fn take(room: &mut Room, view: &View, car: &Car) -> Amps {
    let current = car.most(room, view.slot(), Amps::ZERO).min(finishing(view, car));
    car.change(room, Amps::ZERO, current);
    current
}

/// Shares `room` as evenly as steps and circuits allow. Cars that cannot all have their minimum take turns.
pub(crate) fn share(room: &mut Room, view: &View, cars: &[&Car]) -> Vec<Amps> {
    let slot = view.slot();
    let mut currents = vec![Amps::ZERO; cars.len()];
    let first = turn(view, cars.len());
    let mut raise = |index: usize, level: Amps| {
        let (car, has) = (cars[index], currents[index]);
        let next = car.rates.ceil(has + Amps(0.05));
        if next > level {
            return true;
        }
        let fits = next > has && next <= car.most(room, slot, has);
        if fits {
            car.change(room, has, next);
            currents[index] = next;
        }
        fits
    };
    let mut rising: Vec<usize> = (first..cars.len()).chain(0..first).collect();
    rising.retain(|&index| raise(index, Amps(f64::INFINITY)));
    // The odd steps go in a fixed order, so that a new turn changes no current when all cars charge.
    rising.sort_unstable();
    let lowest = cars.iter().map(|car| car.rates.min()).fold(Amps(f64::INFINITY), Amps::min);
    let mut level = lowest + Amps(0.01);
    while !rising.is_empty() {
        level += Amps(0.1);
        rising.retain(|&index| raise(index, level));
    }
    // A last tenth of an amp that not all on a circuit can have goes to none.
    let place = |car: &Car, current: Amps| {
        (view.network.outlet(car.outlet).circuit, (current.0 * 10.0).round() as i64)
    };
    let short =
        cars.iter().zip(&currents).filter(|&(car, &has)| has < car.rates.floor(car.top(slot)));
    let short: BTreeSet<_> = short.map(|(car, &has)| place(car, has)).collect();
    for (car, current) in cars.iter().zip(&mut currents) {
        let lower = car.rates.floor(*current - Amps(0.05));
        if lower.0 > 0.0 && (*current - lower).0 < 0.15 && short.contains(&place(car, lower)) {
            car.change(room, *current, lower);
            *current = lower;
        }
    }
    currents
}
