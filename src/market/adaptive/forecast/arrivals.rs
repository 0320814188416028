//! The cars that are likely to come, as demands that stand in the plan beside the real ones.

use std::collections::BTreeMap;

use crate::market::adaptive::solver::{
    model::{Availability, Demand, Tranche},
    timeline::Period,
};
use crate::{
    market::tuning::TUNING,
    units::{Price, Span, Timestamp, WattHours, Watts},
};

/// The two delays, in hours, at which an expected car's risk is known.
pub const DELAYS: [f64; 2] = [0.5, 3.0];
/// Expected cars are pooled by the hours until they come, and by their stay or their risk.
const LEADS: [f64; 7] = [1.0, 2.0, 3.5, 5.0, 8.0, 12.0, 18.0];
const STAYS: [f64; 4] = [1.5, 3.5, 6.5, 10.0];
const RISKS: [f64; 3] = [0.08, 0.2, 0.5];
/// An expected car that needs more than this share of its stay has a pool of its own.
const TIGHT: f64 = 0.6;
/// How long an expected car whose departure is uncertain may at least be held back.
const PATIENCE: f64 = 3.0;
/// How many expected cars stand for a day.
const SAMPLE: f64 = 200.0;

/// A car that may come, modelled on one that came on an earlier day.
#[derive(Debug, Clone, Copy)]
pub struct ExpectedArrival {
    pub arrival: Timestamp,
    pub stay: Span,
    pub energy: WattHours,
    pub power: Watts,
    /// How many such cars to expect.
    pub count: f64,
    /// Its chance of leaving short after each of the [`DELAYS`]. `None` if its departure is certain.
    pub risk: Option<[f64; 2]>,
}

/// What the energy of expected cars is worth.
#[derive(Debug, Clone, Default)]
pub struct EnergyValues {
    /// Each share of the energy that drivers bid for, with its worth.
    pub shares: Vec<(f64, Price)>,
    /// The share whose drivers name no value.
    pub unnamed: f64,
    /// The cost of a kWh that a driver leaves without.
    pub shortfall: Price,
}

/// A bounded number of expected cars that stand for the same energy, spread as it is over the day.
pub fn sample(mut cars: Vec<ExpectedArrival>) -> Vec<ExpectedArrival> {
    cars.sort_by_key(|car| (car.arrival.floor(Span::minutes(60)), car.stay));
    let share = cars.iter().map(|car| car.energy * car.count).sum::<WattHours>() * (1.0 / SAMPLE);
    let mut carried = share * 0.5;
    cars.retain_mut(|car| {
        carried += car.energy * car.count;
        let shares = (carried / share).floor();
        carried -= share * shares;
        car.count = share * shares / car.energy;
        shares > 0.0
    });
    cars
}

/// A demand for each pool of alike expected cars that come after the first period.
pub fn pooled(
    cars: impl Iterator<Item = ExpectedArrival>,
    periods: &[Period],
    values: &EnergyValues,
) -> Vec<Demand> {
    let Some(present) = periods.first() else { return Vec::new() };
    let class = |bounds: &[f64], value: f64| bounds.partition_point(|&bound| bound < value);
    let mut pools: BTreeMap<_, Pool> = BTreeMap::new();
    for car in cars.filter(|car| car.arrival >= present.stop) {
        let stay = car.stay.hours();
        let kind = match car.risk {
            Some([_, risk]) => (0, class(&RISKS, risk)),
            None if car.energy.0 > car.power.0 * stay * TIGHT => (1, 0),
            None => (2, class(&STAYS, stay)),
        };
        let lead = class(&LEADS, (car.arrival - present.start).hours());
        pools.entry((lead, kind)).or_default().add(&car, periods);
    }
    pools.into_values().map(|pool| pool.demand(values)).collect()
}

impl ExpectedArrival {
    pub fn demand(&self, periods: &[Period], values: &EnergyValues) -> Demand {
        let mut pool = Pool::default();
        pool.add(self, periods);
        pool.demand(values)
    }
}

#[derive(Default)]
struct Pool {
    energy: WattHours,
    certain: bool,
    /// For each period, what the expected cars could take, and the same weighted by their risk.
    available: Vec<(WattHours, WattHours)>,
}

impl Pool {
    fn add(&mut self, car: &ExpectedArrival, periods: &[Period]) {
        self.available.resize(periods.len(), Default::default());
        self.certain = car.risk.is_none();
        let energy = car.energy.min(car.power.over(car.stay));
        let full = car.arrival + energy.at(car.power);
        let mut until = car.arrival + car.stay;
        if car.risk.is_some() {
            until = until.max(full + Span::from_hours(PATIENCE));
        }
        let first = periods.partition_point(|period| period.stop <= car.arrival);
        let mut covered = Span::ZERO;
        for (period, available) in periods[first..].iter().zip(&mut self.available[first..]) {
            let time = period.overlap(car.arrival, until);
            if time <= Span::ZERO {
                break;
            }
            covered = covered + time;
            let most = car.power.over(time).min(energy) * car.count;
            available.0 += most;
            if let Some([soon, later]) = car.risk {
                let delay = (period.start.max(car.arrival) - full).hours() + time.hours() / 2.0;
                let beyond = (delay - DELAYS[0]).max(0.0) / (DELAYS[1] - DELAYS[0]);
                let risk = soon * (delay / DELAYS[0]).clamp(0.0, 1.0) + (later - soon) * beyond;
                available.1 += most * risk.min(1.0);
            }
        }
        // What lies beyond the last period takes its share of the energy.
        self.energy += energy * (car.count * covered.hours() / (until - car.arrival).hours());
    }

    fn demand(self, values: &EnergyValues) -> Demand {
        let worth = values.shortfall * if self.certain { TUNING.certain_worth } else { 1.0 };
        let unnamed = Some((values.unnamed, worth)).filter(|share| share.0 > 0.0);
        let shares = values.shares.iter().copied().chain(unnamed);
        let tranche = |(share, worth): (f64, Price)| Tranche { energy: self.energy * share, worth };
        let available =
            self.available.iter().enumerate().filter(|(_, (most, _))| most.0 > 0.0).map(
                |(period, &(most, risky))| Availability {
                    period,
                    most,
                    cost: values.shortfall * (risky / most),
                },
            );
        Demand {
            tranches: shares.map(tranche).collect(),
            available: available.collect(),
            ..Demand::default()
        }
    }
}
