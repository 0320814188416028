//! What a higher peak costs. It is less than the demand charge, because later days may have needed
//! that peak anyway, and because they can use it to buy cheaper energy.

use super::{
    problem::{Demand, Ground},
    program::Program,
};
use crate::units::{Money, Watts};

/// The number of peaks at which the cost is worked out, and at which a past day is solved.
const LEVELS: usize = 96;
const DAY_LEVELS: f64 = 24.0;

/// The demand charge, and the expected cost of the month's remaining days, as a convex function of
/// the peak at the end of today. In currency units.
#[derive(Debug, Clone, Default)]
pub(super) struct PeakCost {
    step: Watts,
    costs: Vec<f64>,
    /// For each watt beyond the last level.
    charge: f64,
}

/// What a past day would have cost under each peak, beyond its cost without a limit.
#[derive(Debug, Clone)]
pub(super) struct DayCost {
    /// Rising peaks, each with the cost of energy and that of drivers leaving short. The last costs nothing.
    points: Vec<(Watts, [f64; 2])>,
}

impl PeakCost {
    /// A peak is free up to `free`, and beyond it costs `charge` for each kW.
    pub fn beyond(free: Watts, charge: Money) -> Self {
        Self { step: free.max(Watts(1.0)), costs: vec![0.0; 2], charge: charge.units() / 1000.0 }
    }

    /// Works back from the month's end. `days` has, for each day to come, the chance that it is like
    /// each of `kinds`: a past day, with its load scaled. Each day may raise the peak as suits it.
    /// Shortfalls cost `pressure` times what they did when the days were solved.
    pub fn of_month(
        kinds: &[(&DayCost, f64)],
        days: &[Vec<f64>],
        charge: Money,
        pressure: f64,
    ) -> Self {
        let top = kinds.iter().fold(Watts(1e3), |top, (day, scale)| top.max(day.top() * *scale));
        let step = top * (1.0 / (LEVELS - 1) as f64);
        let levels = || (0..LEVELS).map(|level| step * level as f64);
        let of_kind = |&(day, scale): &(&DayCost, f64)| -> Vec<f64> {
            levels().map(|peak| day.at(peak * (1.0 / scale), pressure) * scale).collect()
        };
        let kinds: Vec<Vec<f64>> = kinds.iter().map(of_kind).collect();
        let mut costs: Vec<f64> = levels().map(|peak| charge.units() * peak.kw()).collect();
        for chances in days.iter().rev() {
            let mut earlier = vec![0.0; LEVELS];
            for (kind, chance) in kinds.iter().zip(chances) {
                let mut best = f64::INFINITY;
                for level in (0..LEVELS).rev() {
                    best = best.min(kind[level] + costs[level]);
                    earlier[level] += chance * best;
                }
            }
            costs = earlier;
        }
        Self { step, costs, charge: charge.units() / 1000.0 }
    }

    /// This with the weight `trust`, and `other` with the rest.
    pub fn mixed(&self, trust: f64, other: &Self) -> Self {
        let top = |cost: &Self| cost.step * cost.costs.len() as f64;
        let step = top(self).max(top(other)) * (1.0 / LEVELS as f64);
        let mix = |ours: f64, theirs: f64| trust * ours + (1.0 - trust) * theirs;
        let at = |level: usize| mix(self.at(step * level as f64), other.at(step * level as f64));
        Self { step, costs: (0..LEVELS).map(at).collect(), charge: mix(self.charge, other.charge) }
    }

    pub fn at(&self, peak: Watts) -> f64 {
        if self.charge <= 0.0 {
            return 0.0;
        }
        let level = ((peak / self.step) as usize).min(self.costs.len() - 1);
        self.costs[level] + self.slope(peak) * (peak - self.step * level as f64).0
    }

    /// The cost of one more watt.
    pub fn slope(&self, peak: Watts) -> f64 {
        match self.costs.get((peak / self.step) as usize..) {
            Some([here, next, ..]) => (next - here) / self.step.0,
            _ => self.charge,
        }
    }

    /// The highest peak below which a watt costs no more than `share` of the demand charge.
    pub fn level(&self, share: f64) -> Watts {
        if self.charge <= 0.0 {
            return Watts::UNLIMITED;
        }
        let cheap = |pair: &&[f64]| pair[1] - pair[0] <= share * self.charge * self.step.0;
        self.step * self.costs.windows(2).take_while(cheap).count() as f64
    }
}

impl DayCost {
    /// Solves a day under ever higher peaks, until a higher one saves nothing.
    pub fn of(ground: &Ground, demands: &[Demand]) -> Self {
        let base = ground.unplanned.iter().copied().fold(Watts::ZERO, Watts::max);
        let energy: f64 = demands.iter().flat_map(|d| &d.lots).map(|lot| lot.energy.0).sum();
        // Few days are served well by less than their energy over six hours.
        let mut step = Watts((energy / 6.0 / DAY_LEVELS).max(100.0));
        let mut program = Program::new(ground, base);
        for demand in demands {
            program.add(demand);
        }
        let mut points: Vec<(Watts, [f64; 2])> = Vec::new();
        for level in 0..LEVELS {
            program.solve();
            let (peak, cost) = (program.peak(), program.cost());
            if points
                .last()
                .is_some_and(|&(_, [bill, rest])| bill + rest - cost < 1e-4 * ground.scale.0)
            {
                break;
            }
            points.push((peak, [program.bill(), cost - program.bill()]));
            if level as f64 >= DAY_LEVELS {
                step = step * 1.25;
            }
            program.raise(peak + step);
        }
        let least = points.last().map_or([0.0; 2], |&(_, cost)| cost);
        points.iter_mut().for_each(|(_, cost)| *cost = [cost[0] - least[0], cost[1] - least[1]]);
        Self { points }
    }

    fn top(&self) -> Watts {
        self.points.last().map_or(Watts::ZERO, |&(peak, _)| peak)
    }

    /// A peak below the building's own cannot be had.
    fn at(&self, peak: Watts, pressure: f64) -> f64 {
        let next = self.points.partition_point(|&(level, _)| level <= peak);
        match (next.checked_sub(1).map(|at| self.points[at]), self.points.get(next)) {
            (Some((low, dearer)), Some(&(high, cheaper))) => {
                let [dearer, cheaper] =
                    [dearer, cheaper].map(|[bill, rest]| bill + rest * pressure);
                dearer + (cheaper - dearer) * ((peak - low) / (high - low))
            }
            (None, Some(_)) => f64::INFINITY,
            (_, None) => 0.0,
        }
    }
}
