//! The plan as a transport problem: energy flows from demands, through circuits and periods, to the
//! sources that supply it. The peak of each demand charge caps the grid in that charge's hours.

use super::{
    model::{Bottleneck, Demand, SupplyModel, Tranche},
    simplex::{Flow, ROOT},
    timeline::Period,
};
use crate::{
    market::tuning::TUNING,
    units::{Price, WattHours, Watts},
};

/// Flow is in milliwatt-hours.
const PER_WH: f64 = 1e3;
/// Costs are in these parts of the program's scale.
const PER_SCALE: f64 = 1e7;
/// Stands for no limit. Sums of it stay within 64 bits.
const UNLIMITED_ENERGY: WattHours = WattHours(1e11);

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
    /// One for each of the model's demand charges.
    peaks: Vec<Watts>,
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
    /// The grid's energy in `period` under `peaks`: the plain part, then the reserve.
    fn grid(&self, period: usize, peaks: &[Watts]) -> [(WattHours, Price); 2] {
        let lead = self.periods[period].start - self.periods[0].start;
        let kept = period > 0 && lead.hours() < TUNING.peak_reserve_hours;
        let (share, price) = if kept { self.reserve } else { (0.0, Price::ZERO) };
        let all =
            self.under(period, peaks).over(self.periods[period].length()).min(UNLIMITED_ENERGY);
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
    /// A program with no demand, in which the grid gives up to `peaks`.
    pub fn new(model: &'a SupplyModel, peaks: &[Watts]) -> Self {
        let mut program = Self {
            model,
            flow: Flow::new(),
            nodes: Vec::new(),
            bottleneck_nodes: vec![ROOT; model.periods.len() * model.bottlenecks.len()],
            limits: Vec::new(),
            sources: Vec::new(),
            peaks: peaks.to_vec(),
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
            for (energy, extra) in model.grid(index, peaks) {
                program.source(index, units(energy), period.supply.grid.price, extra);
            }
        }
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

    /// Lets the grid give up to `peaks`, which are no lower than before.
    pub fn raise(&mut self, peaks: Vec<Watts>) {
        let model = self.model;
        for (index, period) in model.periods.iter().enumerate() {
            let (before, after) = (model.grid(index, &self.peaks), model.grid(index, &peaks));
            for ((had, extra), (has, _)) in before.into_iter().zip(after) {
                self.source(index, units(has) - units(had), period.supply.grid.price, extra);
            }
        }
        self.peaks = peaks;
    }

    /// Finds the best plan under the present peaks.
    pub fn solve(&mut self) {
        self.flow.solve();
    }

    pub fn peaks(&self) -> &[Watts] {
        &self.peaks
    }

    pub fn model(&self) -> &'a SupplyModel {
        self.model
    }

    /// The cost of the energy, of its timing and of all that is not delivered, in currency units.
    pub fn cost(&self) -> f64 {
        self.in_money(self.flow.cost()) - self.model.offset().0 * energy(self.wanted).kwh()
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

    /// What the slightly `higher` peaks would save, in currency units.
    pub fn saving(&self, higher: &[Watts]) -> f64 {
        let model = self.model;
        let of_period = |(index, period): (usize, &Period)| {
            let (now, then) = (model.grid(index, &self.peaks), model.grid(index, higher));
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
            let kept = if period == 0 { Watts::ZERO } else { power * TUNING.circuit_reserve };
            let (node, length) = (self.flow.node(), self.model.periods[period].length());
            self.flow.arc(node, to, units((power - kept).over(length)), 0);
            let cost = self.model.cost(self.model.circuit_reserve_price);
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
