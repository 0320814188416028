//! Headroom: how much more an outlet may draw, whatever the other cars do within their limits.

use super::{Limit, Network, OutletId, Phasor};
use crate::units::{Amps, Watts};

/// Forgives the rounding error of sums. Far below anything that a meter can see.
const TOLERANCE: f64 = 1e-6;

/// The limits of one slot that come from the supply and the building, on top of the circuits.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Capacity {
    /// The most that all chargers together may take.
    pub power: Watts,
    /// The building's own current on its busiest line.
    pub building: Amps,
    /// Its current on L1, L2 and L3, where a meter tells them apart.
    pub(crate) building_lines: Option<[Amps; 3]>,
}

/// The currents allowed so far in one slot, held against every limit.
#[derive(Debug, Clone)]
pub struct Room<'a> {
    network: &'a Network,
    capacity: Capacity,
    power: Watts,
    /// A sum for each of the network's buckets, then the number of live cables on each feed.
    sums: Vec<f64>,
}

impl Capacity {
    /// Only the circuits limit.
    pub const UNLIMITED: Self =
        Self { power: Watts::UNLIMITED, building: Amps::ZERO, building_lines: None };

    /// The part of a limit that the building takes.
    pub fn building_on(&self, limit: &Limit) -> Amps {
        let lines = self.building_lines.filter(|_| !limit.mixes_lines);
        lines.map_or(self.building, |lines| lines[limit.line as usize]) * limit.building_share
    }
}

impl<'a> Room<'a> {
    /// A slot in which nothing is allowed yet.
    pub fn new(network: &'a Network, capacity: Capacity) -> Self {
        let sums = vec![0.0; network.directions.len() + network.feeds];
        Self { network, capacity, power: Watts::ZERO, sums }
    }

    /// The limits that this room is held against.
    pub fn capacity(&self) -> Capacity {
        self.capacity
    }

    /// Holds the same currents against other limits.
    pub fn set_capacity(&mut self, capacity: Capacity) {
        self.capacity = capacity;
    }

    /// The power of everything allowed so far.
    pub fn power(&self) -> Watts {
        self.power
    }

    /// Changes the current counted for `outlet`. It does not check that the result fits.
    pub fn change(&mut self, outlet: OutletId, from: Amps, to: Amps) {
        let more = to - from;
        for term in self.network.terms[outlet.0].iter() {
            self.sums[term.bucket] += term.weight * more.0;
        }
        let outlet = self.network.outlet(outlet);
        self.power += outlet.power(more);
        if let Some(feed) = outlet.feed {
            self.sums[self.network.directions.len() + feed] +=
                f64::from(i8::from(to.0 > 0.0) - i8::from(from.0 > 0.0));
        }
    }

    /// The highest current that fits for `outlet`, which is counted at `has`. Never less than `has`,
    /// and not rounded to the outlet's steps.
    pub fn most(&self, outlet: OutletId, has: Amps) -> Amps {
        let watts = (self.capacity.power - self.power).0.max(0.0);
        self.most_within(outlet, has, watts / self.network.outlet(outlet).watts_per_amp())
    }

    /// Like [`most`](Self::most), but quicker where more than `enough` is of no use: any answer
    /// above that stands for all of them.
    pub(crate) fn most_up_to(&self, outlet: OutletId, has: Amps, enough: Amps) -> Amps {
        let watts = (self.capacity.power - self.power).0.max(0.0);
        let by_power = watts / self.network.outlet(outlet).watts_per_amp();
        self.most_within(outlet, has, by_power.min((enough - has).0.max(0.0) + 1.0))
    }

    /// Like [`most`](Self::most), but without the limit on total power.
    pub fn most_on_circuits(&self, outlet: OutletId, has: Amps) -> Amps {
        self.most_within(outlet, has, f64::INFINITY)
    }

    fn most_within(&self, outlet: OutletId, has: Amps, mut more: f64) -> Amps {
        if has.0 <= 0.0 && self.live_cables(outlet) > 0.5 {
            return has;
        }
        for term in self.network.terms[outlet.0].iter() {
            let limit = &self.network.limits[term.limit];
            let allowed = self.allowed(limit);
            // No sum of phasors is longer than their lengths together.
            let longest: f64 = self.sums[limit.buckets.clone()].iter().map(|sum| sum.abs()).sum();
            if longest + more * term.weight + TOLERANCE < allowed {
                continue;
            }
            let bit = 1 << (term.bucket - limit.buckets.start);
            for &set in limit.worst_cases.iter().filter(|&&set| set & bit != 0) {
                let sum = self.sum(limit, set);
                let spare = allowed * allowed - sum.dot(sum);
                if spare < -2.0 * allowed * TOLERANCE {
                    return has;
                }
                // The root of |sum + x·direction| = allowed.
                let along = sum.dot(self.network.directions[term.bucket]);
                more = more.min(((along * along + spare).max(0.0).sqrt() - along) / term.weight);
            }
        }
        has + Amps(more.max(0.0))
    }

    /// The worst-case current of the chargers on the limit with this index.
    pub fn worst_case(&self, limit: usize) -> Amps {
        let limit = &self.network.limits[limit];
        Amps(
            limit
                .worst_cases
                .iter()
                .map(|&set| self.sum(limit, set).magnitude())
                .fold(0.0, f64::max),
        )
    }

    /// Whether every limit holds in the worst case.
    pub fn fits(&self) -> bool {
        !self.over_power()
            && !(0..self.network.limits.len()).any(|limit| self.over(limit))
            && self.sums[self.network.directions.len()..].iter().all(|&live| live < 1.5)
    }

    /// Whether every limit that `outlet` loads holds in the worst case.
    pub fn fits_for(&self, outlet: OutletId) -> bool {
        !self.over_power()
            && !self.network.terms[outlet.0].iter().any(|term| self.over(term.limit))
            && self.live_cables(outlet) < 1.5
    }

    fn over_power(&self) -> bool {
        self.power.0 > self.capacity.power.0 + TOLERANCE * 1000.0
    }

    fn over(&self, limit: usize) -> bool {
        self.worst_case(limit).0 > self.allowed(&self.network.limits[limit]) + TOLERANCE
    }

    fn live_cables(&self, outlet: OutletId) -> f64 {
        self.network
            .outlet(outlet)
            .feed
            .map_or(0.0, |feed| self.sums[self.network.directions.len() + feed])
    }

    /// The building's phase angle is unknown, so all of its current comes off the limit.
    fn allowed(&self, limit: &Limit) -> f64 {
        (limit.amps.0 - self.capacity.building_on(limit).0).max(0.0)
    }

    fn sum(&self, limit: &Limit, mut set: u32) -> Phasor {
        let mut sum = Phasor::default();
        while set != 0 {
            let bucket = limit.buckets.start + set.trailing_zeros() as usize;
            sum = sum.plus(self.network.directions[bucket], self.sums[bucket]);
            set &= set - 1;
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::grid::{Circuit, Line::*, Outlet, Primary, Rates, Wiring};

    fn network(wirings: &[usize]) -> Network {
        let kinds = [
            Wiring::Between(L1, L2),
            Wiring::Between(L2, L3),
            Wiring::Between(L3, L1),
            Wiring::ToNeutral(vec![L2]),
            Wiring::ToNeutral(vec![L3, L1, L2]),
        ];
        let primary = Some(Primary { amps: Amps(22.0), turns: 4.0 });
        let circuit = Circuit {
            id: "main".into(),
            parent: None,
            amps: Amps(60.0),
            primary,
            feeds_building: false,
        };
        let rates = Rates::stepped(Amps(6.0), Amps(32.0), Amps(1.0));
        let outlet = |&kind: &usize| Outlet {
            circuit: 0,
            wiring: kinds[kind].clone(),
            volts: 208.0,
            rates: rates.clone(),
            feed: None,
        };
        Network::new(120.0, vec![circuit], wirings.iter().map(outlet).collect())
    }

    #[test]
    fn two_line_to_line_cars_add_to_root_three_on_their_shared_line() {
        let lines =
            network(&[0, 2]).line_currents([(OutletId(0), Amps(10.0)), (OutletId(1), Amps(10.0))]);
        let expected = [10.0 * 3f64.sqrt(), 10.0, 10.0];
        assert!(
            lines.iter().zip(expected).all(|(line, amps)| (line.0 - amps).abs() < 1e-9),
            "{lines:?}"
        );
    }

    #[test]
    fn each_line_has_its_own_building_current_except_behind_a_transformer() {
        let wired = network(&[3]);
        let circuit = Circuit { feeds_building: true, ..wired.circuits()[0].clone() };
        let network = Network::new(120.0, vec![circuit], wired.outlets().to_vec());
        let building_lines = Some([40.0, 10.0, 0.0].map(Amps));
        let capacity = Capacity { building: Amps(40.0), building_lines, ..Capacity::UNLIMITED };
        let taken = network.limits().iter().map(|limit| capacity.building_on(limit).0.round());
        assert_eq!(taken.collect::<Vec<_>>(), [40.0, 10.0, 0.0, 17.0, 17.0, 17.0]);
    }

    proptest! {
        #[test]
        fn the_worst_case_is_the_worst_of_all_subsets(cars in prop::collection::vec((0usize..5, 0.0..32.0), 1..7)) {
            let network = network(&cars.iter().map(|car| car.0).collect::<Vec<_>>());
            let mut room = Room::new(&network, Capacity::UNLIMITED);
            let mut currents = Vec::new();
            for (index, &(_, wanted)) in cars.iter().enumerate() {
                let most = room.most(OutletId(index), Amps::ZERO);
                let bounded = room.most_up_to(OutletId(index), Amps::ZERO, Amps(wanted));
                prop_assert_eq!(bounded.min(Amps(wanted)), most.min(Amps(wanted)));
                let mut beyond = room.clone();
                beyond.change(OutletId(index), Amps::ZERO, most + Amps(0.05));
                prop_assert!(!beyond.fits());
                currents.push((OutletId(index), most.min(Amps(wanted))));
                room.change(OutletId(index), Amps::ZERO, currents[index].1);
                prop_assert!(room.fits());
            }
            for limit in 0..network.limits().len() {
                let drawing = |set: u32| currents.iter().copied().filter(move |(o, _)| set >> o.0 & 1 == 1);
                let worst = (0..1 << cars.len()).map(|set| network.line_currents(drawing(set))[limit].0).fold(0.0, f64::max);
                prop_assert!((room.worst_case(limit).0 - worst).abs() < 1e-9);
            }
        }
    }
}
