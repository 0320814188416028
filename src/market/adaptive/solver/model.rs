//! What a [`Program`](super::program::Program) is asked: the demands, and the periods, circuits and
//! sources that can meet them.

use super::timeline::Period;
use crate::units::{Price, WattHours, Watts};

/// Amounts of energy that are wanted in the same periods.
#[derive(Debug, Clone, Default)]
pub struct Demand {
    /// The innermost bottleneck that it draws through.
    pub bottleneck: Option<usize>,
    pub tranches: Vec<Tranche>,
    pub available: Vec<Availability>,
    /// More of the same car's demand, which may use this one's periods as well as its own.
    pub later: Option<Box<Demand>>,
}

/// Energy that has one value for each kWh.
#[derive(Debug, Clone, Copy)]
pub struct Tranche {
    pub energy: WattHours,
    /// What is lost for each kWh that is not delivered.
    pub worth: Price,
}

/// Energy that a demand can take in a period.
#[derive(Debug, Clone, Copy)]
pub struct Availability {
    pub period: usize,
    pub most: WattHours,
    /// What taking it then costs, on top of the supply.
    pub cost: Price,
}

/// A limit on the power of some cars. It comes after its parent in their list.
#[derive(Debug, Clone)]
pub struct Bottleneck {
    pub parent: Option<usize>,
    pub power: Watts,
}

/// The periods, circuits and sources that a program can use.
#[derive(Debug, Clone, Default)]
pub struct SupplyModel {
    pub periods: Vec<Period>,
    pub bottlenecks: Vec<Bottleneck>,
    /// In each period, the import that is not planned here: the building's and other chargers'.
    pub unplanned: Vec<Watts>,
    /// The demand window under way: what was imported, the hours gone and the hours left.
    pub window: (WattHours, f64, f64),
    /// The share of the peak that is kept for surprises in later periods, and the price of using it.
    pub reserve: (f64, Price),
    /// The shortfall price. Costs are resolved to a ten-millionth of it.
    pub scale: Price,
}

impl SupplyModel {
    /// The most that the planned cars may import in `period` if the month's peak is to be `peak`.
    pub fn under(&self, period: usize, peak: Watts) -> Watts {
        let (used, gone, left) = self.window;
        let ahead = if period == 0 && left > 0.0 { (used.0 - peak.0 * gone) / left } else { 0.0 };
        (peak - Watts(ahead.max(0.0)) - self.unplanned[period]).max(Watts::ZERO)
    }

    /// What the site's own sources give the chargers in `period`, with their prices.
    pub fn own_sources(&self, period: usize) -> [(Watts, Price); 2] {
        let supply = &self.periods[period].supply;
        let sun = (supply.solar.expected - supply.building.power).max(Watts::ZERO);
        [(sun, supply.solar_price), (supply.v2v.power, supply.v2v.price)]
    }
}
