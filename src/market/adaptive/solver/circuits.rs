//! The circuits as a tree of limits on power, which is what a flow can hold.
//!
//! The tree is a little generous where phases are unbalanced. The layout keeps the real limits.

use std::collections::BTreeMap;

use super::model::Bottleneck;
use crate::{
    grid::{OutletId, Room, Wiring},
    market::{Car, View},
    units::{Amps, Watts},
};

/// What a bottleneck stands for. Those that hold others sort first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    Circuit(usize),
    /// The outlets of a circuit that are on the same lines, given as bits.
    Lines(usize, u8),
    Feed(usize),
}

/// The limits that `cars` could reach, and the innermost of them for each car.
pub fn bottlenecks(view: &View, cars: &[&Car]) -> (Vec<Bottleneck>, Vec<Option<usize>>) {
    let mut room = view.room(view.slot());
    for car in cars {
        room.change(car.outlet, car.floor, Amps::ZERO);
    }
    let paths: Vec<_> = cars.iter().map(|car| path(view, &room, car)).collect();
    let mut loads: BTreeMap<Part, (Watts, Watts)> = BTreeMap::new();
    for (car, path) in cars.iter().zip(&paths) {
        for &(part, power) in path {
            let (most, load) = loads.entry(part).or_default();
            (*most, *load) = (most.max(power), *load + car.power(car.rates.max()));
        }
    }
    let (mut bottlenecks, mut numbers) = (Vec::new(), BTreeMap::new());
    let innermost = paths.iter().map(|path| {
        path.iter().rev().fold(None, |parent, (part, _)| match loads[part] {
            (power, load) if load > power => Some(*numbers.entry(*part).or_insert_with(|| {
                bottlenecks.push(Bottleneck { parent, power });
                bottlenecks.len() - 1
            })),
            _ => parent,
        })
    });
    let innermost = innermost.collect();
    (bottlenecks, innermost)
}

/// The most that the outermost circuits could carry to all outlets, whichever cars come.
pub fn throughput(view: &View) -> Watts {
    let (network, circuits) = (&view.network, view.network.circuits());
    let room = Room::new(network, view.supply.capacity(view.slot()));
    // For each outermost circuit: its power if balanced, and that of each set of lines alone.
    let mut roots: BTreeMap<usize, (Watts, BTreeMap<u8, Watts>)> = BTreeMap::new();
    for (index, outlet) in network.outlets().iter().enumerate() {
        let upward = std::iter::successors(Some(outlet.circuit), |&at| circuits.get(at)?.parent);
        let root = upward.take(circuits.len()).last().unwrap_or_default();
        let power = outlet.power(spare_for(view, &room, OutletId(index), Some(root)));
        let (balanced, alone) = roots.entry(root).or_default();
        let alone = alone.entry(lines(&outlet.wiring)).or_default();
        (*balanced, *alone) = (balanced.max(power * balance(&outlet.wiring)), alone.max(power));
    }
    roots.into_values().map(|(balanced, alone)| balanced.min(alone.into_values().sum())).sum()
}

/// Each part from `car` to the grid, with the power that it could carry for such cars.
fn path(view: &View, room: &Room, car: &Car) -> Vec<(Part, Watts)> {
    let (network, outlet) = (&view.network, view.network.outlet(car.outlet));
    let mut path = Vec::new();
    path.extend(outlet.feed.map(|feed| (Part::Feed(feed), car.power(car.rates.max()))));
    let alone = car.power(spare_for(view, room, car.outlet, None));
    path.push((Part::Lines(outlet.circuit, lines(&outlet.wiring)), alone));
    let circuits = network.circuits();
    let upward = std::iter::successors(Some(outlet.circuit), |&at| circuits.get(at)?.parent);
    for circuit in upward.take(circuits.len()).filter(|&at| at < circuits.len()) {
        let spare = spare_for(view, room, car.outlet, Some(circuit));
        path.push((Part::Circuit(circuit), car.power(spare) * balance(&outlet.wiring)));
    }
    path
}

/// The current that outlets like `outlet` could draw together, on one circuit or on all.
fn spare_for(view: &View, room: &Room, outlet: OutletId, circuit: Option<usize>) -> Amps {
    let limits = view.network.limits();
    let spare = |(index, phasor): (usize, crate::grid::Phasor)| {
        let limit = &limits[index];
        let building = room.capacity().building_on(limit);
        let spare = (limit.amps - building - room.worst_case(index)).max(Amps::ZERO);
        circuit
            .is_none_or(|circuit| circuit == limit.circuit)
            .then(|| spare * (1.0 / phasor.magnitude()))
    };
    view.network.phasors(outlet).filter_map(spare).fold(Amps(f64::INFINITY), Amps::min)
}

/// How much more three balanced lines carry than the ones that such an outlet is on.
fn balance(wiring: &Wiring) -> f64 {
    match wiring {
        Wiring::Between(..) => 3f64.sqrt(),
        _ => 3.0 / wiring.phases() as f64,
    }
}

fn lines(wiring: &Wiring) -> u8 {
    match wiring {
        Wiring::ToNeutral(lines) => lines.iter().fold(0, |bits, &line| bits | 1 << line as u8),
        Wiring::Between(from, to) => 8 | 1 << *from as u8 | 1 << *to as u8,
        Wiring::Dc => 7,
    }
}
