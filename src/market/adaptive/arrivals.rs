//! The cars that are likely to come, as demands that stand in the plan beside the real ones.

use std::collections::BTreeMap;

use super::{
    problem::{Demand, Lot, Reach},
    timeline::Period,
};
use crate::units::{Price, Span, Timestamp, WattHours, Watts};

/// The two delays, in hours, at which a caller's risk is known.
pub(super) const DELAYS: [f64; 2] = [0.5, 3.0];
/// Callers are pooled by the hours until they come, and by their stay or their risk.
const LEADS: [f64; 7] = [1.0, 2.0, 3.5, 5.0, 8.0, 12.0, 18.0];
const STAYS: [f64; 4] = [1.5, 3.5, 6.5, 10.0];
const RISKS: [f64; 3] = [0.08, 0.2, 0.5];
/// A caller that needs more than this share of its stay has a pool of its own.
const TIGHT: f64 = 0.6;
/// How long a caller whose departure is uncertain may at least be held back.
const PATIENCE: f64 = 3.0;
/// How many callers stand for a day.
const SAMPLE: f64 = 200.0;

/// A car that may come, modelled on one that came on an earlier day.
#[derive(Debug, Clone, Copy)]
pub(super) struct Caller {
    pub arrival: Timestamp,
    pub stay: Span,
    pub energy: WattHours,
    pub power: Watts,
    /// How many such cars to expect.
    pub count: f64,
    /// Its chance of leaving short after each of the [`DELAYS`]. `None` if its departure is certain.
    pub risk: Option<[f64; 2]>,
}

/// What the energy of callers is worth.
#[derive(Debug, Clone, Default)]
pub(super) struct Stakes {
    /// Each share of the energy, with its worth.
    pub shares: Vec<(f64, Price)>,
    /// The cost of a kWh that a driver leaves without.
    pub shortfall: Price,
}

/// A bounded number of `callers` that stand for the same energy, spread as it is over the day.
pub(super) fn sample(mut callers: Vec<Caller>) -> Vec<Caller> {
    callers.sort_by_key(|caller| (caller.arrival.floor(Span::minutes(60)), caller.stay));
    let share = callers.iter().map(|caller| caller.energy * caller.count).sum::<WattHours>()
        * (1.0 / SAMPLE);
    let mut carried = share * 0.5;
    callers.retain_mut(|caller| {
        carried += caller.energy * caller.count;
        let shares = (carried / share).floor();
        carried -= share * shares;
        caller.count = share * shares / caller.energy;
        shares > 0.0
    });
    callers
}

/// A demand for each pool of alike callers that come after the first period.
pub(super) fn pooled(
    callers: impl Iterator<Item = Caller>,
    periods: &[Period],
    stakes: &Stakes,
) -> Vec<Demand> {
    let Some(present) = periods.first() else { return Vec::new() };
    let class = |bounds: &[f64], value: f64| bounds.partition_point(|&bound| bound < value);
    let mut pools: BTreeMap<_, Pool> = BTreeMap::new();
    for caller in callers.filter(|caller| caller.arrival >= present.stop) {
        let stay = caller.stay.hours();
        let kind = match caller.risk {
            Some([_, risk]) => (0, class(&RISKS, risk)),
            None if caller.energy.0 > caller.power.0 * stay * TIGHT => (1, 0),
            None => (2, class(&STAYS, stay)),
        };
        let lead = class(&LEADS, (caller.arrival - present.start).hours());
        pools.entry((lead, kind)).or_default().add(&caller, periods);
    }
    pools.into_values().map(|pool| pool.demand(stakes)).collect()
}

impl Caller {
    pub fn demand(&self, periods: &[Period], stakes: &Stakes) -> Demand {
        let mut pool = Pool::default();
        pool.add(self, periods);
        pool.demand(stakes)
    }
}

#[derive(Default)]
struct Pool {
    energy: WattHours,
    /// For each period, what the callers could take, and the same weighted by their risk.
    reach: Vec<(WattHours, WattHours)>,
}

impl Pool {
    fn add(&mut self, caller: &Caller, periods: &[Period]) {
        self.reach.resize(periods.len(), Default::default());
        let energy = caller.energy.min(caller.power.over(caller.stay));
        let full = caller.arrival + energy.at(caller.power);
        let mut until = caller.arrival + caller.stay;
        if caller.risk.is_some() {
            until = until.max(full + Span::from_hours(PATIENCE));
        }
        let first = periods.partition_point(|period| period.stop <= caller.arrival);
        let mut covered = Span::ZERO;
        for (period, reach) in periods[first..].iter().zip(&mut self.reach[first..]) {
            let time = period.overlap(caller.arrival, until);
            if time <= Span::ZERO {
                break;
            }
            covered = covered + time;
            let most = caller.power.over(time).min(energy) * caller.count;
            reach.0 += most;
            if let Some([soon, later]) = caller.risk {
                let delay = (period.start.max(caller.arrival) - full).hours() + time.hours() / 2.0;
                let beyond = (delay - DELAYS[0]).max(0.0) / (DELAYS[1] - DELAYS[0]);
                let risk = soon * (delay / DELAYS[0]).clamp(0.0, 1.0) + (later - soon) * beyond;
                reach.1 += most * risk.min(1.0);
            }
        }
        // What lies beyond the last period takes its share of the energy.
        self.energy += energy * (caller.count * covered.hours() / (until - caller.arrival).hours());
    }

    fn demand(self, stakes: &Stakes) -> Demand {
        let lot = |&(share, worth): &(f64, Price)| Lot { energy: self.energy * share, worth };
        let reach = self.reach.iter().enumerate().filter(|(_, (most, _))| most.0 > 0.0).map(
            |(period, &(most, risky))| Reach {
                period,
                most,
                cost: stakes.shortfall * (risky / most),
            },
        );
        Demand {
            lots: stakes.shares.iter().map(lot).collect(),
            reach: reach.collect(),
            ..Demand::default()
        }
    }
}
