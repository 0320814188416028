//! What past days would have cost under each peak, and from that the cost of a peak this month.

use crate::{
    market::adaptive::solver::{
        model::{Demand, SupplyModel},
        peak_cost::{LEVELS, PeakCost},
        program::Program,
    },
    market::tuning::TUNING,
    units::{Money, Watts},
};

/// The number of evenly spaced peaks at which a past day is solved.
const DAY_LEVELS: f64 = 24.0;

/// What a past day would have cost under each peak, beyond its cost without a limit.
#[derive(Debug, Clone)]
pub struct DayCost {
    /// Rising peaks, each with the cost of energy and of drivers leaving short. The last costs nothing.
    points: Vec<(Watts, f64)>,
}

impl DayCost {
    /// Solves a day under ever higher peaks, until a higher one saves nothing.
    /// Only the peak of `charge` moves. The others stay at `peaks`.
    pub fn of(model: &SupplyModel, demands: &[Demand], charge: usize, peaks: &[Watts]) -> Self {
        let counted = model.unplanned.iter().zip(&model.charges[charge].weights);
        let mut peaks = peaks.to_vec();
        peaks[charge] =
            counted.map(|(&power, &weight)| power * weight).fold(Watts::ZERO, Watts::max);
        let energy: f64 =
            demands.iter().flat_map(|d| &d.tranches).map(|tranche| tranche.energy.0).sum();
        // Few days are served well by less than their energy over six hours.
        let mut step = Watts((energy / 6.0 / DAY_LEVELS).max(100.0));
        let mut program = Program::new(model, &peaks);
        for demand in demands {
            program.add(demand);
        }
        let mut points: Vec<(Watts, f64)> = Vec::new();
        for level in 0..LEVELS {
            program.solve();
            let (peak, cost) = (peaks[charge], program.cost());
            if points.last().is_some_and(|&(_, before)| before - cost < 1e-4 * model.scale.0) {
                break;
            }
            points.push((peak, cost));
            if level as f64 >= DAY_LEVELS {
                step = step * 1.25;
            }
            peaks[charge] += step;
            program.raise(peaks.clone());
        }
        let least = points.last().map_or(0.0, |&(_, cost)| cost);
        points.iter_mut().for_each(|(_, cost)| *cost -= least);
        Self { points }
    }

    fn top(&self) -> Watts {
        self.points.last().map_or(Watts::ZERO, |&(peak, _)| peak)
    }

    /// A peak below the building's own cannot be had.
    fn at(&self, peak: Watts) -> f64 {
        let next = self.points.partition_point(|&(level, _)| level <= peak);
        match (next.checked_sub(1).map(|at| self.points[at]), self.points.get(next)) {
            (Some((low, dearer)), Some(&(high, cheaper))) => {
                dearer + (cheaper - dearer) * ((peak - low) / (high - low))
            }
            (None, Some(_)) => f64::INFINITY,
            (_, None) => 0.0,
        }
    }
}

/// Works back from the month's end. `days` has, for each day to come, the chance that it is like
/// each of the `past` days. Each day may raise the peak as suits it.
pub fn month_cost(past: &[&DayCost], days: &[Vec<f64>], charge: Money) -> PeakCost {
    let top = past.iter().fold(Watts(1e3), |top, day| top.max(day.top())) * TUNING.foresight;
    let step = top * (1.0 / (LEVELS - 1) as f64);
    let levels = || (0..LEVELS).map(|level| step * level as f64);
    let unforeseen =
        |day: &&DayCost| levels().map(|peak| day.at(peak * TUNING.foresight.recip())).collect();
    let kinds: Vec<Vec<f64>> = past.iter().map(unforeseen).collect();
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
    PeakCost::tabulated(step, costs, charge)
}
