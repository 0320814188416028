//! On a large site, alike cars enter the flow as one demand, and share what it gets.

use std::collections::BTreeMap;

use super::{
    model::{Availability, Demand, Tranche},
    program::{Handle, Program},
};
use crate::units::{Price, WattHours};

/// With more cars than this, they are pooled.
pub const POOL_ABOVE: usize = 80;
/// Cars on different circuits are kept apart while that makes no more pools than this.
const MOST_POOLS: usize = 160;
/// The classes of the share of its time that a car needs, and of its mean cost of waiting.
const TIGHTNESS: [f64; 5] = [0.12, 0.25, 0.45, 0.7, 0.9];
const WAITING: [f64; 2] = [0.15, 0.4];

/// The demand of a program that each car belongs to.
#[derive(Debug, Clone, Default)]
pub struct Pools {
    pools: Vec<Handle>,
    /// For each car, its pool and its share of it.
    cars: Vec<(usize, f64)>,
}

impl Pools {
    /// Adds one demand for each car to `program`.
    pub fn new(program: &mut Program, demands: &[Demand]) -> Self {
        let mut pools = Self::default();
        if demands.len() <= POOL_ABOVE {
            demands.iter().for_each(|demand| pools.push(program.add(demand)));
            return pools;
        }
        let groups = Some(group(demands, true)).filter(|groups| groups.len() <= MOST_POOLS);
        pools.cars.resize(demands.len(), (0, 0.0));
        for cars in groups.unwrap_or_else(|| group(demands, false)) {
            let members: Vec<&Demand> = cars.iter().map(|&car| &demands[car]).collect();
            let pool = merge(&members);
            for (&car, member) in cars.iter().zip(members) {
                let share = energy(member).0 / energy(&pool).0.max(f64::MIN_POSITIVE);
                pools.cars[car] = (pools.pools.len(), share);
            }
            pools.pools.push(program.add(&pool));
        }
        pools
    }

    /// Adds one more car, as a pool of its own.
    pub fn push(&mut self, handle: Handle) {
        self.cars.push((self.pools.len(), 1.0));
        self.pools.push(handle);
    }

    /// What each car takes in each period.
    pub fn taken(&self, program: &Program) -> Vec<Vec<WattHours>> {
        let pools: Vec<_> = self.pools.iter().map(|pool| program.taken(pool)).collect();
        let of_car =
            |&(pool, share): &(usize, f64)| pools[pool].iter().map(|&all| all * share).collect();
        self.cars.iter().map(of_car).collect()
    }
}

fn group(demands: &[Demand], by_circuit: bool) -> Vec<Vec<usize>> {
    let class = |bounds: &[f64], value: f64| bounds.partition_point(|&bound| bound < value);
    let mut pools: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    for (car, demand) in demands.iter().enumerate() {
        let Tranche { energy, worth } = tranche(std::iter::once(demand));
        let periods = || demand.available.iter().map(|available| available.period);
        let most: WattHours = demand.available.iter().map(|available| available.most).sum();
        let waiting: f64 = demand
            .available
            .iter()
            .map(|available| available.cost.0 * (available.most / most))
            .sum();
        let key = (
            demand.bottleneck.filter(|_| by_circuit),
            (periods().min(), periods().max(), demand.parts().count()),
            (class(&TIGHTNESS, energy / most), class(&WAITING, waiting)),
            (worth.0.log10() / 2.0).round() as i64,
        );
        pools.entry(key).or_default().push(car);
    }
    pools.into_values().collect()
}

fn merge(members: &[&Demand]) -> Demand {
    let mut sums: BTreeMap<(usize, bool), (WattHours, f64)> = BTreeMap::new();
    for member in members {
        for (index, available) in member.available.iter().enumerate() {
            // The current that is running comes last, and is cheaper than the rest of its period.
            let sum =
                sums.entry((available.period, index > 0 && available.period == 0)).or_default();
            *sum = (sum.0 + available.most, sum.1 + available.most.0 * available.cost.0);
        }
    }
    let available = sums.into_iter().filter(|(_, (most, _))| most.0 > 0.0);
    let available = available.map(|((period, _), (most, cost))| Availability {
        period,
        most,
        cost: Price(cost / most.0),
    });
    let later: Vec<&Demand> = members.iter().filter_map(|member| member.later.as_deref()).collect();
    let shared = |circuit: &usize| members.iter().all(|member| member.bottleneck == Some(*circuit));
    Demand {
        bottleneck: members.first().and_then(|first| first.bottleneck).filter(shared),
        tranches: vec![tranche(members.iter().copied())],
        available: available.collect(),
        later: (!later.is_empty()).then(|| Box::new(merge(&later))),
    }
}

/// All the tranches of `demands` as one.
fn tranche<'a>(demands: impl Iterator<Item = &'a Demand>) -> Tranche {
    let add = |(energy, worth): (WattHours, f64), tranche: &Tranche| {
        (energy + tranche.energy, worth + tranche.worth.0 * tranche.energy.0)
    };
    let (energy, worth) =
        demands.flat_map(|demand| &demand.tranches).fold((WattHours::ZERO, 0.0), add);
    Tranche { energy, worth: Price(worth / energy.0.max(f64::MIN_POSITIVE)) }
}

fn energy(demand: &Demand) -> WattHours {
    tranche(demand.parts()).energy
}

#[cfg(test)]
mod tests {
    use chrono_tz::Tz;

    use super::{
        super::{
            model::{Bottleneck, SupplyModel},
            timeline,
        },
        *,
    };
    use crate::{
        grid::{Supply, Tariff},
        units::{Slots, Span, Timestamp, Watts},
    };

    const HOURS: usize = 6;
    const CIRCUIT: Watts = Watts(200e3);

    /// Each hour is cheaper than the one before.
    fn model(circuits: usize) -> SupplyModel {
        let supply = Supply::new(Slots::of_minutes(15).unwrap(), Tz::UTC, Tariff::flat(Price(0.3)));
        let end = Timestamp(0) + Span::from_hours(HOURS as f64);
        let mut periods = timeline::hours(&supply, &[], Timestamp(0), end);
        for (hour, period) in periods.iter_mut().enumerate() {
            period.supply.grid.price = Price(0.3 - 0.04 * hour as f64);
        }
        let bottlenecks = vec![Bottleneck { parent: None, power: CIRCUIT }; circuits];
        let unplanned = vec![Watts::ZERO; HOURS];
        SupplyModel { periods, bottlenecks, unplanned, scale: Price(1.0), ..SupplyModel::default() }
    }

    /// There are three stays and five sizes.
    fn car(number: usize, bottleneck: Option<usize>) -> Demand {
        let (first, end) = [(0, 3), (2, HOURS), (0, HOURS)][number % 3];
        let size = 1.0 + (number % 5) as f64 / 4.0;
        let available =
            |period| Availability { period, most: WattHours(7e3 * size), cost: Price::ZERO };
        let tranches = vec![Tranche { energy: WattHours(10e3 * size), worth: Price(2.0) }];
        Demand {
            bottleneck,
            tranches,
            available: (first..end).map(available).collect(),
            later: None,
        }
    }

    /// Checks that the pools lose nothing against planning every car apart, and that each car gets
    /// its own energy within its own stay. Gives the number of pools, and what each car takes.
    fn solve(model: &SupplyModel, cars: &[Demand]) -> (usize, Vec<Vec<WattHours>>) {
        let (mut pooled, mut apart) = (Program::new(model, &[]), Program::new(model, &[]));
        let pools = Pools::new(&mut pooled, cars);
        for car in cars {
            apart.add(car);
        }
        pooled.solve();
        apart.solve();
        assert!(
            (pooled.cost() - apart.cost()).abs() < 1e-3,
            "{} for {}",
            pooled.cost(),
            apart.cost()
        );
        let taken = pools.taken(&pooled);
        assert_eq!(taken.len(), cars.len());
        for (car, taken) in cars.iter().zip(&taken) {
            let all: WattHours = taken.iter().copied().sum();
            assert!((all - car.tranches[0].energy).0.abs() < 0.1, "{taken:?} for {car:?}");
            for (hour, taken) in taken.iter().enumerate() {
                let available = car.available.iter().find(|available| available.period == hour);
                let most = available.map_or(0.0, |available| available.most.0);
                assert!(taken.0 < most + 0.1, "{taken:?} in hour {hour} for {car:?}");
            }
        }
        (pools.pools.len(), taken)
    }

    #[test]
    fn a_crowd_is_pooled_by_stay_and_circuit_and_loses_nothing_by_it() {
        let cars: Vec<_> =
            (0..120).map(|number| car(number, [Some(0), None][number % 2])).collect();
        assert_eq!(solve(&model(1), &cars[..POOL_ABOVE]).0, POOL_ABOVE);
        let (pools, taken) = solve(&model(1), &cars);
        assert_eq!(pools, 6);
        // In the cheapest hour its cars could take twice what the circuit carries.
        let on_circuit: WattHours = taken.iter().step_by(2).map(|taken| taken[HOURS - 1]).sum();
        assert!((on_circuit.0 - CIRCUIT.0).abs() < 1.0, "{on_circuit:?}");
    }

    #[test]
    fn circuits_are_pooled_too_when_there_are_too_many() {
        let cars: Vec<_> = (0..=MOST_POOLS).map(|number| car(number, Some(number))).collect();
        assert_eq!(solve(&model(MOST_POOLS), &cars[..MOST_POOLS]).0, MOST_POOLS);
        assert_eq!(solve(&model(MOST_POOLS + 1), &cars).0, 3);
    }
}
