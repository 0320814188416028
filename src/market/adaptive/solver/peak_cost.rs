//! What a higher peak costs. It is less than the demand charge, because later days may have needed
//! that peak anyway, and because they can use it to buy cheaper energy.

use crate::units::{Money, Watts};

/// The number of peaks at which the cost is worked out.
pub const LEVELS: usize = 96;

/// The demand charge, and the expected cost of the month's remaining days, as a convex function of
/// the peak at the end of today. In currency units.
#[derive(Debug, Clone, Default)]
pub struct PeakCost {
    step: Watts,
    costs: Vec<f64>,
    /// For each watt beyond the last level.
    charge: f64,
}

impl PeakCost {
    /// A peak is free up to `free`, and beyond it costs `charge` for each kW.
    pub fn beyond(free: Watts, charge: Money) -> Self {
        Self { step: free.max(Watts(1.0)), costs: vec![0.0; 2], charge: charge.units() / 1000.0 }
    }

    /// `costs` are at the multiples of `step`. Beyond them each kW costs `charge`.
    pub fn tabulated(step: Watts, costs: Vec<f64>, charge: Money) -> Self {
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
