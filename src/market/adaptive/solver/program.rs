//! The plan as a transport problem: energy flows from demands, through circuits and periods, to the
//! sources that supply it. The month's peak caps the grid in every period, and has a price of its own.

use super::{
    model::{Bottleneck, Demand, SupplyModel, Tranche},
    peak_cost::PeakCost,
    simplex::{Flow, ROOT},
    timeline::Period,
};
use crate::units::{Money, Price, WattHours, Watts};

/// Flow is in milliwatt-hours.
const PER_WH: f64 = 1e3;
/// Costs are in these parts of the program's scale.
const PER_SCALE: f64 = 1e7;
/// Stands for no limit. Sums of it stay within 64 bits.
const UNLIMITED_ENERGY: WattHours = WattHours(1e11);
/// The search for the peak ends when it is this close, or after so many solves.
const PEAK_PRECISION: Watts = Watts(20.0);
const PEAK_STEPS: usize = 24;
/// The share of a circuit that later periods use only at the price of the reserve.
const CIRCUIT_RESERVE: f64 = 0.25;

#[derive(Debug, Clone)]
pub struct Program<'a> {
    model: &'a SupplyModel,
    flow: Flow,
    /// For each period, the node where cars enter and the node where sources meet.
    nodes: Vec<(usize, usize)>,
    /// By period, then bottleneck. The root stands for one that is not needed yet.
    bottleneck_nodes: Vec<usize>,
    /// Each arc that stands for a physical limit, with its period.
    limits: Vec<(usize, usize)>,
    /// Each arc to a source, with its period and its price.
    sources: Vec<(usize, usize, Price)>,
    peak: Watts,
    /// The sum of all tranches.
    wanted: i64,
}

/// A demand's node and arcs in a program.
#[derive(Debug, Clone, Default)]
pub struct Handle {
    node: usize,
    /// The arc of each period in which it is available, with that period.
    arcs: Vec<(usize, usize)>,
}

/// Supply and circuit limits, as arcs of the flow network.
impl SupplyModel {
    /// The grid's energy in `period` under `peak`: the plain part, then the reserve.
    fn grid(&self, period: usize, peak: Watts) -> [(WattHours, Price); 2] {
        let (share, price) = if period == 0 { (0.0, Price::ZERO) } else { self.reserve };
        let all =
            self.under(period, peak).over(self.periods[period].length()).min(UNLIMITED_ENERGY);
        [(all * (1.0 - share), Price::ZERO), (all * share, price)]
    }

    /// Added to every source and every tranche, so that a negative price is still a cost in the flow.
    fn offset(&self) -> Price {
        self.scale * 100.0
    }

    fn cost(&self, price: Price) -> i64 {
        ((price / self.scale).clamp(-1e7, 1e7) * PER_SCALE).round() as i64
    }

    fn supply_cost(&self, price: Price) -> i64 {
        self.cost(price + self.offset()).max(0)
    }
}

impl<'a> Program<'a> {
    /// A program with no demand, in which the grid gives up to `peak`.
    pub fn new(model: &'a SupplyModel, peak: Watts) -> Self {
        let mut program = Self {
            model,
            flow: Flow::new(),
            nodes: Vec::new(),
            bottleneck_nodes: vec![ROOT; model.periods.len() * model.bottlenecks.len()],
            limits: Vec::new(),
            sources: Vec::new(),
            peak: Watts::ZERO,
            wanted: 0,
        };
        for (index, period) in model.periods.iter().enumerate() {
            let meeting = program.flow.node();
            let entry = match period.capacity.power.0.is_finite() {
                true => program.limit(index, meeting, period.capacity.power),
                false => meeting,
            };
            program.nodes.push((entry, meeting));
            for (power, price) in model.own_sources(index) {
                program.source(index, units(power.over(period.length())), price, Price::ZERO);
            }
        }
        program.raise(peak);
        program
    }

    pub fn add(&mut self, demand: &Demand) -> Handle {
        self.add_through(demand, demand.bottleneck)
    }

    fn add_through(&mut self, demand: &Demand, bottleneck: Option<usize>) -> Handle {
        let mut handle = Handle { node: self.flow.node(), arcs: Vec::new() };
        for available in demand.available.iter().filter(|available| available.most.0 > 0.0) {
            let to = self.entry(available.period, bottleneck);
            let cost = self.model.cost(available.cost).max(0);
            handle.arcs.push((
                self.flow.arc(handle.node, to, units(available.most), cost),
                available.period,
            ));
        }
        for &tranche in &demand.tranches {
            self.add_tranche(&handle, tranche);
        }
        if let Some(later) = &demand.later {
            let later = self.add_through(later, bottleneck);
            self.flow.arc(later.node, handle.node, units(UNLIMITED_ENERGY), 0);
            handle.arcs.extend(later.arcs);
        }
        handle
    }

    /// Gives a number for [`missed`](Self::missed).
    pub fn add_tranche(&mut self, handle: &Handle, tranche: Tranche) -> usize {
        let cost = -self.model.supply_cost(tranche.worth);
        self.wanted += units(tranche.energy).max(0);
        self.flow.arc(ROOT, handle.node, units(tranche.energy), cost)
    }

    /// Lets the grid give up to `peak`, which is no lower than before.
    pub fn raise(&mut self, peak: Watts) {
        let model = self.model;
        for (index, period) in model.periods.iter().enumerate() {
            let (before, after) = (model.grid(index, self.peak), model.grid(index, peak));
            for ((had, extra), (has, _)) in before.into_iter().zip(after) {
                self.source(index, units(has) - units(had), period.supply.grid.price, extra);
            }
        }
        self.peak = peak;
    }

    /// Finds the best plan under the present peak.
    pub fn solve(&mut self) {
        self.flow.solve();
    }

    /// Finds the best plan, and raises the peak as far as that pays. The whole cost is convex in the
    /// peak, so the tangents at a peak too low and one too high meet at a better guess.
    /// The first guess is `stride` higher, and the search ends when no peak could save `trifle` more.
    pub fn optimise(&mut self, price: &PeakCost, stride: Watts, tolerance: Money) {
        self.solve();
        let point = |program: &Self| {
            let peak = program.peak;
            (peak.0, program.cost() + price.at(peak), price.slope(peak) - program.saving())
        };
        if self.peak.0.is_infinite() || point(self).2 >= 0.0 {
            return;
        }
        let (mut low, mut stride) = (point(self), stride.0.max(5.0 * PEAK_PRECISION.0));
        let mut above: Option<(Self, (f64, f64, f64))> = None;
        for _ in 0..PEAK_STEPS {
            let peak = match &above {
                None => low.0 + stride,
                Some((_, high)) if high.0 - low.0 <= PEAK_PRECISION.0 => break,
                Some((_, high)) => {
                    let width = high.0 - low.0;
                    let meeting = (high.1 - low.1 - high.2 * width) / (low.2 - high.2);
                    let least = low.1 + low.2 * meeting;
                    if low.1.min(high.1) - least <= tolerance.units() {
                        break;
                    }
                    let margin = 0.45 * PEAK_PRECISION.0;
                    low.0 + meeting.max(margin).min(width - margin)
                }
            };
            stride *= 3.0;
            let mut trial = self.clone();
            trial.raise(Watts(peak));
            trial.solve();
            let found = point(&trial);
            if found.2 < 0.0 {
                (*self, low) = (trial, found);
            } else {
                above = Some((trial, found));
            }
        }
        if let Some((program, _)) = above.filter(|(_, high)| high.1 < low.1) {
            *self = program;
        }
    }

    pub fn peak(&self) -> Watts {
        self.peak
    }

    /// The cost of the energy, of its timing and of all that is not delivered, in currency units.
    pub fn cost(&self) -> f64 {
        self.in_money(self.flow.cost()) - self.model.offset().0 * energy(self.wanted).kwh()
    }

    /// The cost of the energy alone.
    pub fn bill(&self) -> f64 {
        self.sources.iter().map(|&(arc, _, price)| energy(self.flow.on(arc)).kwh() * price.0).sum()
    }

    /// What a demand takes in each period.
    pub fn taken(&self, handle: &Handle) -> Vec<WattHours> {
        let mut taken = vec![WattHours::ZERO; self.nodes.len()];
        for &(arc, period) in &handle.arcs {
            taken[period] += energy(self.flow.on(arc));
        }
        taken
    }

    /// What is not delivered of a tranche.
    pub fn missed(&self, tranche: usize) -> WattHours {
        energy(self.flow.spare(tranche))
    }

    /// The mean price of the energy that is bought in each period.
    pub fn prices(&self) -> Vec<Price> {
        let mut sums = vec![(0.0, 0.0); self.nodes.len()];
        for &(arc, period, price) in &self.sources {
            let bought = self.flow.on(arc) as f64;
            sums[period] = (sums[period].0 + bought * price.0, sums[period].1 + bought);
        }
        sums.into_iter().map(|(cost, bought)| Price(cost / bought.max(1.0))).collect()
    }

    /// The periods in which a circuit or the import limit is full.
    pub fn full_periods(&self) -> impl Iterator<Item = usize> + '_ {
        self.limits.iter().filter(|&&(arc, _)| self.flow.spare(arc) == 0).map(|&(_, period)| period)
    }

    /// What one more watt of peak would save, in currency units.
    fn saving(&self) -> f64 {
        let model = self.model;
        let of_period = |(index, period): (usize, &Period)| {
            let (now, then) =
                (model.grid(index, self.peak), model.grid(index, self.peak + Watts(1.0)));
            let of_part = |((has, extra), (would, _)): ((WattHours, Price), (WattHours, Price))| {
                let cost = model.supply_cost(period.supply.grid.price + extra);
                self.flow.saving(self.nodes[index].1, ROOT, cost) as f64 * (would - has).0 * PER_WH
            };
            now.into_iter().zip(then).map(of_part).sum::<f64>()
        };
        self.in_money(model.periods.iter().enumerate().map(of_period).sum())
    }

    fn in_money(&self, cost: f64) -> f64 {
        cost / PER_SCALE * self.model.scale.0 / PER_WH / 1000.0
    }

    fn source(&mut self, period: usize, capacity: i64, price: Price, extra: Price) {
        if capacity > 0 {
            let cost = self.model.supply_cost(price + extra);
            let arc = self.flow.arc(self.nodes[period].1, ROOT, capacity, cost);
            self.sources.push((arc, period, price));
        }
    }

    /// A new node from which at most `power` reaches `to`.
    fn limit(&mut self, period: usize, to: usize, power: Watts) -> usize {
        let node = self.flow.node();
        let most = power.over(self.model.periods[period].length());
        self.limits.push((self.flow.arc(node, to, units(most), 0), period));
        node
    }

    fn entry(&mut self, period: usize, bottleneck: Option<usize>) -> usize {
        let Some(index) = bottleneck else { return self.nodes[period].0 };
        let at = period * self.model.bottlenecks.len() + index;
        if self.bottleneck_nodes[at] == ROOT {
            let Bottleneck { parent, power } = self.model.bottlenecks[index];
            let to = self.entry(period, parent);
            // The tree is generous and knows no arrivals, so later periods keep some room if they can.
            let kept = if period == 0 { Watts::ZERO } else { power * CIRCUIT_RESERVE };
            let (node, length) = (self.flow.node(), self.model.periods[period].length());
            self.flow.arc(node, to, units((power - kept).over(length)), 0);
            let cost = self.model.cost(self.model.reserve.1);
            let last = self.flow.arc(node, to, units(kept.over(length)).max(1), cost);
            self.limits.push((last, period));
            self.bottleneck_nodes[at] = node;
        }
        self.bottleneck_nodes[at]
    }
}

fn units(energy: WattHours) -> i64 {
    (energy.min(UNLIMITED_ENERGY).0 * PER_WH).round() as i64
}

fn energy(units: i64) -> WattHours {
    WattHours(units as f64 / PER_WH)
}

#[cfg(test)]
mod tests {
    use chrono_tz::Tz;
    use microlp::{ComparisonOp::Le, OptimizationDirection, Problem};
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::{
        super::{model::Availability, timeline},
        *,
    };
    use crate::{
        grid::{Supply, Tariff},
        units::{Slots, Span, Timestamp},
    };

    const HOURS: usize = 6;

    /// Hours with their own prices, limits, sun and other load, and two nested circuits.
    fn random_model(random: &mut ChaCha8Rng) -> SupplyModel {
        let supply = Supply::new(Slots::of_minutes(15).unwrap(), Tz::UTC, Tariff::flat(Price(0.1)));
        let mut periods =
            timeline::hours(&supply, Timestamp(0), Timestamp(0) + Span::from_hours(HOURS as f64));
        for period in &mut periods {
            period.supply.grid.price = Price(random.random_range(-0.05..0.4));
            period.supply.solar.expected = Watts(random.random_range(-6e3f64..6e3).max(0.0));
            period.supply.solar_price = Price(0.07);
            period.capacity.power = Watts(random.random_range(5e3..40e3));
        }
        let circuit = |parent| Bottleneck { parent, power: Watts(random.random_range(4e3..20e3)) };
        let bottlenecks = [None, Some(0)].map(circuit).into();
        let unplanned = (0..HOURS).map(|_| Watts(random.random_range(0.0..2e3))).collect();
        SupplyModel { periods, bottlenecks, unplanned, scale: Price(1.0), ..SupplyModel::default() }
    }

    fn random_demand(random: &mut ChaCha8Rng) -> Demand {
        let first = random.random_range(0..HOURS);
        let stay = first..=random.random_range(first..HOURS);
        let available = |period| Availability {
            period,
            most: WattHours(7e3),
            cost: Price(random.random_range(0.0..0.05)),
        };
        let available = stay.map(available).collect();
        let tranche = Tranche {
            energy: WattHours(random.random_range(1e3..20e3)),
            worth: Price(random.random_range(0.1..2.0)),
        };
        let bottleneck = [None, Some(0), Some(1)][random.random_range(0..3)];
        Demand { bottleneck, tranches: vec![tranche], available, later: None }
    }

    /// The same problem in kW and kWh, with a peak that is free up to 2 kW.
    fn least_cost(model: &SupplyModel, demands: &[Demand], charge: f64) -> f64 {
        let mut problem = Problem::new(OptimizationDirection::Minimize);
        let peak = problem.add_var(charge, (2.0, f64::INFINITY));
        // For each hour: all cars, then those behind each circuit.
        let mut loads = vec![[Vec::new(), Vec::new(), Vec::new()]; HOURS];
        for demand in demands {
            let (tranche, mut all) = (demand.tranches[0], Vec::new());
            for available in &demand.available {
                let kwh = problem
                    .add_var((available.cost - tranche.worth).0, (0.0, available.most.kwh()));
                let depth = demand.bottleneck.map_or(0, |circuit| circuit + 1);
                loads[available.period][..=depth].iter_mut().for_each(|load| load.push((kwh, 1.0)));
                all.push((kwh, 1.0));
            }
            problem.add_constraint(all, Le, tranche.energy.kwh());
        }
        for (hour, (period, load)) in model.periods.iter().zip(loads).enumerate() {
            let limits =
                [period.capacity.power, model.bottlenecks[0].power, model.bottlenecks[1].power];
            for (load, limit) in load.iter().zip(limits).filter(|(load, _)| !load.is_empty()) {
                problem.add_constraint(load.clone(), Le, limit.kw());
            }
            let grid = problem.add_var(period.supply.grid.price.0, (0.0, f64::INFINITY));
            let sun = problem.add_var(0.07, (0.0, period.supply.solar.expected.kw()));
            let balance = [&load[0][..], &[(grid, -1.0), (sun, -1.0)]].concat();
            problem.add_constraint(balance, microlp::ComparisonOp::Eq, 0.0);
            problem.add_constraint([(grid, 1.0), (peak, -1.0)], Le, -model.unplanned[hour].kw());
        }
        let all: f64 =
            demands.iter().map(|d| d.tranches[0].worth.0 * d.tranches[0].energy.kwh()).sum();
        problem.solve().unwrap().into_solution().unwrap().objective() + all - 2.0 * charge
    }

    #[test]
    fn the_flow_and_its_peak_agree_with_a_general_solver_after_each_added_demand() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        for case in 0..60 {
            let (model, charge) = (random_model(&mut random), random.random_range(0.05..3.0));
            let price = PeakCost::beyond(Watts(2e3), Money::from_units(charge));
            let (mut program, mut demands) = (Program::new(&model, Watts(2e3)), Vec::new());
            for _ in 0..6 {
                demands.push(random_demand(&mut random));
                program.add(&demands[demands.len() - 1]);
                program.optimise(&price, Watts(300.0), Money::ZERO);
                let ours = program.cost() + price.at(program.peak());
                let least = least_cost(&model, &demands, charge);
                let precision = PEAK_PRECISION.kw() * charge;
                assert!(
                    (-1e-3..precision).contains(&(ours - least)),
                    "case {case}: {ours} for {least}"
                );
            }
        }
    }
}
