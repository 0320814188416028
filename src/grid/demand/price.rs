//! What a peak of a given height costs.

use crate::units::{Money, Watts};

/// Forgives the rounding error of a mean, so that exactly 5 kW is on the step from 5 kW.
const ROUNDING: f64 = 1e-6;
/// Plans keep to this share of the power at which the next step begins.
const UNDER_STEP: f64 = 0.995;

/// Each entry holds from its power up to the next entry's. The first is from zero.
#[derive(Debug, Clone, PartialEq)]
pub enum DemandPrice {
    /// Each kW costs the price of the tier that it lies in.
    Tiers(Vec<(Watts, Money)>),
    /// The peak picks one amount.
    Steps(Vec<(Watts, Money)>),
}

impl DemandPrice {
    /// One price for every kW.
    pub fn per_kw(price: Money) -> Self {
        Self::Tiers(vec![(Watts::ZERO, price)])
    }

    pub fn entries(&self) -> &[(Watts, Money)] {
        let (Self::Tiers(entries) | Self::Steps(entries)) = self;
        entries
    }

    pub fn is_free(&self) -> bool {
        self.entries().iter().all(|&(_, price)| price == Money::ZERO)
    }

    pub fn of(&self, peak: Watts) -> Money {
        let reached = &self.entries()[..self.reached(peak)];
        match self {
            Self::Steps(_) => reached.last().map_or(Money::ZERO, |&(_, amount)| amount),
            Self::Tiers(_) => {
                let tops = reached.iter().skip(1).map(|&(from, _)| from).chain([peak]);
                reached
                    .iter()
                    .zip(tops)
                    .map(|(&(from, price), top)| price * (top - from).kw())
                    .sum()
            }
        }
    }

    /// The highest peak that costs no more than `peak` does.
    pub fn free_up_to(&self, peak: Watts) -> Watts {
        let entries = &self.entries()[self.reached(peak).saturating_sub(1)..];
        let dearer = match self {
            Self::Tiers(_) => entries.iter().find(|tier| tier.1 > Money::ZERO).map(|tier| tier.0),
            Self::Steps(_) => {
                entries.iter().find(|step| step.1 > entries[0].1).map(|step| step.0 * UNDER_STEP)
            }
        };
        dearer.unwrap_or(Watts::UNLIMITED).max(peak)
    }

    /// What a kW above `peak` costs. The rise to the next step is spread over that step's width.
    pub fn marginal(&self, peak: Watts) -> Money {
        let at = self.reached(peak).saturating_sub(1);
        match (self, &self.entries()[at..]) {
            (Self::Tiers(_), [(_, price), ..]) => *price,
            (Self::Steps(_), [here, next, later @ ..]) => {
                let width = later.first().map_or(next.0 - here.0, |after| after.0 - next.0);
                (next.1 - here.1) * width.kw().recip()
            }
            _ => Money::ZERO,
        }
    }

    /// The highest of its marginal prices.
    pub fn highest(&self) -> Money {
        self.entries().iter().map(|&(from, _)| self.marginal(from)).max().unwrap_or_default()
    }

    fn reached(&self, peak: Watts) -> usize {
        self.entries().partition_point(|(from, _)| from.0 <= peak.0 + ROUNDING)
    }
}
