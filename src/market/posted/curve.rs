//! Prices that grow exponentially with what is sold, and the bounds on values that they span.

use std::collections::VecDeque;

use crate::{
    market::Visit,
    units::{Money, Price},
};

const MOST_BIDS: usize = 500;
/// Fewer bids than this say too little about the next one.
const FEWEST_BIDS: usize = 20;
/// The share of bids that the learned bound covers. A few wild ones must not set everyone's price.
const COVERED_SHARE: f64 = 0.95;
/// The least that a curve starts above the cost of energy, as a share of the highest value.
const MARGIN: f64 = 0.005;

/// A price that is `floor` when nothing is sold, and `ceiling` when everything is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Curve {
    floor: f64,
    ceiling: f64,
}

/// The values of the latest finished stays. A driver's own bid is never among them.
#[derive(Debug, Clone, Default)]
pub(crate) struct Values {
    /// For each kWh, and for the whole stay.
    seen: VecDeque<(Price, Money)>,
}

impl Curve {
    /// Still positive and rising where the bounds are not.
    pub fn new(floor: f64, ceiling: f64) -> Self {
        let floor = floor.max(1e-12);
        Self { floor, ceiling: if ceiling > floor { ceiling } else { 2.0 * floor } }
    }

    /// The part of a price above `cost`, from `(lowest − cost) / divisor` to `highest − cost`. Both
    /// papers need `lowest` above `cost`; where it is not, a small margin stands in.
    pub fn above(cost: Price, lowest: Price, highest: Price, divisor: f64) -> Self {
        Self::new((lowest - cost).max(highest * MARGIN).0 / divisor, (highest - cost).0)
    }

    pub fn at(self, sold: f64) -> f64 {
        self.floor * (self.growth() * sold.clamp(0.0, 1.0)).exp()
    }

    /// The logarithm of the ceiling over the floor.
    pub fn growth(self) -> f64 {
        (self.ceiling / self.floor).ln()
    }
}

impl Values {
    pub fn new(seen: Vec<(Price, Money)>) -> Self {
        Self { seen: seen.into() }
    }

    pub fn learn(&mut self, visit: &Visit) {
        if let Some(value) = visit.value.filter(|_| visit.request.energy.0 >= 1.0) {
            self.seen.push_back((value.per(visit.request.energy), value));
            self.seen.drain(..self.seen.len().saturating_sub(MOST_BIDS));
        }
    }

    /// The highest value of a kWh. A driver who names none is taken to bid `standard`.
    pub fn highest(&self, standard: Price) -> Price {
        Price(self.near_top(|seen| seen.0.0).unwrap_or(0.0)).max(standard)
    }

    /// The highest value of a whole stay, once enough have been seen.
    pub fn highest_stay(&self) -> Option<Money> {
        self.near_top(|seen| seen.1.units()).map(Money::from_units)
    }

    pub fn seen(&self) -> impl Iterator<Item = (Price, Money)> + '_ {
        self.seen.iter().copied()
    }

    fn near_top(&self, of: impl Fn(&(Price, Money)) -> f64) -> Option<f64> {
        let mut values: Vec<f64> = self.seen.iter().map(of).collect();
        let rank = (values.len().checked_sub(FEWEST_BIDS).map(|_| values.len() - 1)? as f64
            * COVERED_SHARE) as usize;
        Some(*values.select_nth_unstable_by(rank, f64::total_cmp).1)
    }
}

/// Gives the key that is wrong, and why.
pub(crate) fn check_values(
    lowest: Option<f64>,
    highest: Option<f64>,
) -> Result<(), (&'static str, &'static str)> {
    for (key, value) in [("lowest_value", lowest), ("highest_value", highest)] {
        if value.is_some_and(|value| !(value > 0.0 && value <= 1e6)) {
            return Err((key, "must be a price per kWh above 0, and at most 1000000"));
        }
    }
    if lowest.zip(highest).is_some_and(|(lowest, highest)| lowest >= highest) {
        return Err(("lowest_value", "must be below highest_value"));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_price_runs_from_the_lowest_value_to_the_highest() {
        let curve = Curve::above(Price(0.1), Price(0.2), Price(0.5), 1.0);
        for (sold, above) in [(0.0, 0.1), (0.5, 0.2), (1.0, 0.4)] {
            assert!((curve.at(sold) - above).abs() < 1e-12);
        }
    }

    #[test]
    fn a_price_still_rises_under_any_tariff() {
        for cost in [-0.3, 0.0, 0.2, 0.35, 0.5, 4.0] {
            let curve = Curve::above(Price(cost), Price(0.2), Price(0.5), 1.0);
            assert!(0.0 < curve.at(0.0) && curve.at(0.0) < curve.at(0.5), "{cost}");
            assert!(curve.at(0.5) < curve.at(1.0) && curve.at(1.0) < 1.0, "{cost}");
        }
    }
}
