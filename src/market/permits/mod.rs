//! Long-term permits, after Deshpande and Murali, "Pricing long-term permits and scheduling of
//! electric vehicle charging in parking lots with shared resources".
//!
//! Chargers of one class are interchangeable, so cars are counted by *pattern*: the class, if any,
//! that a car uses in each slot. [`price`] and [`schedule`] are the same integer program over
//! patterns, with a different worth for each car served.

mod day;
mod error;
mod heuristic;
mod integer;
mod pattern;
mod program;
#[cfg(test)]
mod tests;
mod timetable;

use serde::Serialize;

pub(crate) use day::{Bin, Day, Holder, Stay};
pub(crate) use error::Error;
use program::{Demand, Program, Selection};
pub(crate) use timetable::{Timetable, schedule};

/// How the permits are priced.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Method {
    /// The integer program itself.
    Exact,
    /// The paper's Algorithm 1, which raises every price by `step` until the cars fit.
    Heuristic { step: f64 },
}

impl Method {
    /// The heuristic's `ε`, for each kWh, unless it is set.
    pub const USUAL_STEP: f64 = 0.01;
}

/// Prices for every bin, and a day's schedule that serves all who buy.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Pricing {
    /// Revenue less the cost of energy and of moving cables, for one day.
    pub profit: f64,
    pub revenue: f64,
    pub cost: f64,
    /// No prices earn more than this.
    pub bound: f64,
    /// The share of `bound` that may have been missed: 0 when `profit` is proven greatest.
    pub gap: f64,
    /// How many sets of prices were tried. Only the heuristic needs more than one.
    pub rounds: u32,
    pub bins: Vec<PricedBin>,
    pub schedule: Timetable,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct PricedBin {
    #[serde(flatten)]
    pub stay: Stay,
    /// For each kWh.
    pub price: f64,
    pub permits: u32,
}

/// Sets each bin's price so that the permits sold can be scheduled at the most profit.
pub(crate) fn price(day: &Day, method: Method) -> Result<Pricing, Error> {
    day.check()?;
    let mut program = Program::new(day, day.bins.iter().map(Demand::of_bin).collect());
    let relaxation = program.relax()?;
    match method {
        Method::Exact => {
            let (selection, bound) = program.solve(&relaxation);
            Ok(Pricing::new(day, &selection, bound, 1))
        }
        Method::Heuristic { step } => {
            let (selection, rounds) = heuristic::select(day, step)?;
            Ok(Pricing::new(day, &selection, relaxation.bound, rounds))
        }
    }
}

impl Pricing {
    fn new(day: &Day, selection: &Selection, bound: f64, rounds: u32) -> Self {
        let sold = selection.served(day.bins.len());
        let bins: Vec<PricedBin> = std::iter::zip(&day.bins, sold)
            .map(|(bin, permits)| PricedBin {
                stay: bin.stay(),
                price: bin.price(permits.into()),
                permits,
            })
            .collect();
        let revenue = bins
            .iter()
            .fold(0.0, |sum, bin| sum + bin.price * bin.stay.kwh * f64::from(bin.permits));
        let schedule =
            Timetable::new(day, selection, |bin, car| format!("bin {} car {}", bin + 1, car + 1));
        let profit = revenue - schedule.cost;
        let bound = if bound - profit > integer::TOLERANCE { bound } else { profit };
        let gap = if bound > 0.0 { (bound - profit) / bound } else { 0.0 };
        Self { profit, revenue, cost: schedule.cost, bound, gap, rounds, bins, schedule }
    }
}
