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

impl Demand {
    /// It and each later part.
    pub fn parts(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |demand| demand.later.as_deref())
    }

    /// Makes every period of every part dearer by `cost`.
    pub fn add_cost(&mut self, cost: Price) {
        self.available.iter_mut().for_each(|available| available.cost += cost);
        if let Some(later) = &mut self.later {
            later.add_cost(cost);
        }
    }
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
    /// One for each demand charge. A program has a peak for each.
    pub charges: Vec<ChargeHours>,
    /// The share of the peak that is kept for surprises in the next hours, and the price of using it.
    pub reserve: (f64, Price),
    /// The price of using the share of each circuit that is kept likewise.
    pub circuit_reserve_price: Price,
    /// The shortfall price. Costs are resolved to a ten-millionth of it.
    pub scale: Price,
}

/// When a demand charge measures the site's import.
#[derive(Debug, Clone, Default)]
pub struct ChargeHours {
    /// For each period, the factor by which its import counts: usually 1, and 0 outside the charge's hours.
    pub weights: Vec<f64>,
    /// Its window that is under way: what was imported, the hours gone and the hours left.
    pub window: (WattHours, f64, f64),
}

impl ChargeHours {
    /// For the demand charge with this index, with nothing imported in its present window.
    pub fn of(periods: &[Period], charge: usize) -> Self {
        let weights = periods.iter().map(|period| period.weights[charge]).collect();
        Self { weights, ..Self::default() }
    }

    /// The most that the site may import in `period` if this charge's peak is to be `peak`.
    pub fn allows(&self, period: usize, peak: Watts) -> Watts {
        if self.weights[period] <= 0.0 || peak.0.is_infinite() {
            return Watts::UNLIMITED;
        }
        let (import, (used, gone, left)) = (peak.0 / self.weights[period], self.window);
        let ahead = if period == 0 && left > 0.0 { (used.0 - import * gone) / left } else { 0.0 };
        Watts(import - ahead.max(0.0))
    }
}

impl SupplyModel {
    /// The most that the planned cars may import in `period` if the charges' peaks are to be `peaks`.
    pub fn under(&self, period: usize, peaks: &[Watts]) -> Watts {
        (self.site_under(period, peaks) - self.unplanned[period]).max(Watts::ZERO)
    }

    /// The same for the whole site.
    pub fn site_under(&self, period: usize, peaks: &[Watts]) -> Watts {
        let allowed =
            self.charges.iter().zip(peaks).map(|(hours, &peak)| hours.allows(period, peak));
        allowed.fold(Watts::UNLIMITED, Watts::min)
    }

    /// What the site's own sources give the chargers in `period`, with their prices.
    pub fn own_sources(&self, period: usize) -> [(Watts, Price); 2] {
        let supply = &self.periods[period].supply;
        let sun = (supply.solar.expected - supply.building.power).max(Watts::ZERO);
        [(sun, supply.solar_price), (supply.v2v.power, supply.v2v.price)]
    }
}
