//! Posted prices that steer each arrival to a bay, after Tucker and Alizadeh, "Online pricing
//! mechanisms for electric vehicle management at workplace charging facilities", 2018.
//!
//! The paper's charger with several cables is a *bank* here: bays that draw on the same supply. A
//! bank's *level* is the energy asked of it today, and a day costs `Σ congestion · level² / 2·size`.

mod shares;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use crate::units::{Price, WattHours};
pub(crate) use shares::optimum;

/// The weight of the latest day in the estimate of a weekday's arrivals.
const RECENCY: f64 = 0.3;
/// The Lagrangian step stops shrinking after this many days, so that prices follow a changing site.
const MEMORY_DAYS: u32 = 200;
/// `ε` of the multiplicative weights in equation 3.
const GROWTH: f64 = 0.25;
/// One-shot learning solves for at most this many arrivals.
const MOST_SAMPLES: usize = 200;

/// How arriving drivers are steered to bays.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "AssignmentSettings")]
#[non_exhaustive]
pub struct Settings {
    /// How the prices are learned.
    pub method: Method,
    /// What each kWh asked of a bank of average size adds to its price per kWh.
    pub congestion: f64,
    /// What a driver would pay to park one bay nearer to the one that they prefer.
    pub discomfort: f64,
    /// The share of a day's arrivals that `one-shot` learns from.
    pub sample: f64,
}

/// The paper's three ways to learn prices.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "AssignmentMethod")]
#[non_exhaustive]
pub enum Method {
    /// Online convex optimisation: prices move after each arrival.
    Oco,
    /// Prices move once a day, and settle where every day is alike.
    Lagrangian,
    /// Each day's prices are set from its first arrivals.
    OneShot,
}

/// A driver who needs a bay.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Arrival {
    pub energy: WattHours,
    /// For each bank, how many bays its nearest free one is from where the driver would like to be.
    /// `None` where the bank is full, or will not do.
    pub distances: Vec<Option<f64>>,
}

/// Today's levels and prices, and what earlier days taught. It is stored whole.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Assigner {
    /// Each bank's capacity over the mean.
    sizes: Vec<f64>,
    prices: Vec<f64>,
    /// In kWh.
    levels: Vec<f64>,
    day: i64,
    days_learned: u32,
    arrivals: u32,
    /// By the day's number modulo 7.
    usual_arrivals: [Option<f64>; 7],
    first_guess: f64,
    sample: Vec<Arrival>,
}

impl Default for Settings {
    fn default() -> Self {
        Self { method: Method::Oco, congestion: 0.0002, discomfort: 0.02, sample: 0.1 }
    }
}

impl Settings {
    pub(super) fn check(&self) -> Result<(), (&'static str, &'static str)> {
        if !(1e-9..=1e3).contains(&self.congestion) {
            Err(("congestion", "must be above 0 and at most 1000"))
        } else if !(0.0..=1e6).contains(&self.discomfort) {
            Err(("discomfort", "must be from 0 to 1000000"))
        } else if !(self.sample > 0.0 && self.sample <= 0.5) {
            Err(("sample", "must be above 0 and at most 0.5"))
        } else {
            Ok(())
        }
    }
}

impl Assigner {
    /// `first_guess` stands for a day's arrivals until one day has been seen.
    pub fn new(capacities: &[f64], first_guess: usize) -> Self {
        Self {
            sizes: sizes(capacities),
            prices: vec![0.0; capacities.len()],
            levels: vec![0.0; capacities.len()],
            day: 0,
            days_learned: 0,
            arrivals: 0,
            usual_arrivals: [None; 7],
            first_guess: first_guess as f64,
            sample: Vec::new(),
        }
    }

    /// Takes new capacities for the same banks, and keeps what was learned.
    pub fn resize(&mut self, capacities: &[f64]) {
        self.sizes = sizes(capacities);
    }

    /// The price posted at each bank.
    pub fn prices(&self) -> impl Iterator<Item = Price> + '_ {
        self.prices.iter().copied().map(Price)
    }

    /// What today's levels cost the site.
    pub fn cost(&self, settings: &Settings) -> f64 {
        std::iter::zip(self.marginal_costs(settings), &self.levels)
            .map(|(marginal, level)| marginal * level / 2.0)
            .sum()
    }

    /// Moves to the local day with this number, learning from the last one if it had arrivals.
    pub fn start_day(&mut self, settings: &Settings, day: i64) {
        if day == self.day {
            return;
        }
        if self.arrivals > 0 {
            let seen = f64::from(self.arrivals);
            let usual = &mut self.usual_arrivals[self.day.rem_euclid(7) as usize];
            *usual = Some(usual.map_or(seen, |usual| usual + RECENCY * (seen - usual)));
            self.days_learned = (self.days_learned + 1).min(MEMORY_DAYS);
            match settings.method {
                Method::Oco => self.prices.fill(0.0),
                // Equations 10 to 12, with the step `1/k` scaled from energy to price.
                Method::Lagrangian => {
                    let marginal = self.marginal_costs(settings);
                    for (price, marginal) in self.prices.iter_mut().zip(marginal) {
                        *price += (marginal - *price) / f64::from(self.days_learned);
                    }
                }
                // Yesterday's prices stand until today's are learned.
                Method::OneShot => {}
            }
        }
        self.day = day;
        self.arrivals = 0;
        self.levels.fill(0.0);
        self.sample.clear();
    }

    /// The bank for this driver, or `None` if none will do. `draw` is uniform in `[0, 1)`.
    pub fn choose(&self, settings: &Settings, arrival: &Arrival, draw: f64) -> Option<usize> {
        if settings.method == Method::Oco {
            // Line 3 of Algorithm 1; the nearest bank breaks a tie.
            let open = (arrival.distances.iter().zip(&self.prices).enumerate())
                .filter_map(|(bank, (distance, &price))| Some((bank, price, (*distance)?)));
            return Some(open.min_by(|a, b| a.1.total_cmp(&b.1).then(a.2.total_cmp(&b.2)))?.0);
        }
        shares::round(&shares::at_prices(settings, arrival, &self.prices), draw)
    }

    /// Counts a driver who took a bay in `bank`, recommended or not.
    pub fn record(&mut self, settings: &Settings, arrival: &Arrival, bank: usize) {
        self.levels[bank] += arrival.energy.kwh();
        self.arrivals = self.arrivals.saturating_add(1);
        match settings.method {
            Method::Oco => self.reweigh(settings),
            Method::Lagrangian => {}
            Method::OneShot => {
                let expected = self.expected_arrivals();
                let wanted = ((settings.sample * expected).ceil() as usize).clamp(1, MOST_SAMPLES);
                if self.sample.len() < wanted {
                    self.sample.push(arrival.clone());
                    if self.sample.len() == wanted {
                        let scale = expected / wanted as f64;
                        self.prices = optimum(settings, &self.sizes, &self.sample, scale).prices;
                    }
                }
            }
        }
    }

    /// The paper's `R`, which a live site does not know.
    pub fn expected_arrivals(&self) -> f64 {
        let known: Vec<f64> = self.usual_arrivals.iter().flatten().copied().collect();
        let mean = (!known.is_empty()).then(|| known.iter().sum::<f64>() / known.len() as f64);
        self.usual_arrivals[self.day.rem_euclid(7) as usize].or(mean).unwrap_or(self.first_guess)
    }

    fn marginal_costs(&self, settings: &Settings) -> Vec<f64> {
        std::iter::zip(&self.levels, &self.sizes)
            .map(|(level, size)| settings.congestion * level / size)
            .collect()
    }

    /// Equation 3. A bank's losses so far add up to its level over its size, and `M` is the mean
    /// request. The weights sum to 1, so they are posted as shares of the marginal costs' sum.
    fn reweigh(&mut self, settings: &Settings) {
        let request = (self.levels.iter().sum::<f64>() / f64::from(self.arrivals)).max(1e-3);
        let losses = || std::iter::zip(&self.levels, &self.sizes).map(|(level, size)| level / size);
        let worst = losses().fold(0.0, f64::max);
        let weights: Vec<f64> =
            losses().map(|loss| (1.0 + GROWTH).powf((loss - worst) / request)).collect();
        let scale = settings.congestion * losses().sum::<f64>() / weights.iter().sum::<f64>();
        self.prices = weights.into_iter().map(|weight| weight * scale).collect();
    }
}

impl Arrival {
    /// What a bay in `bank` costs this driver in walking.
    pub fn discomfort(&self, settings: &Settings, bank: usize) -> Option<f64> {
        Some(self.distances[bank]? * settings.discomfort)
    }
}

fn sizes(capacities: &[f64]) -> Vec<f64> {
    let mean = capacities.iter().sum::<f64>() / capacities.len() as f64;
    capacities.iter().map(|capacity| (capacity / mean).max(1e-3)).collect()
}
