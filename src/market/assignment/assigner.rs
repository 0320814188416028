//! The posted prices, and how each arrival and each day moves them.

use serde::{Deserialize, Serialize};

use super::{
    settings::{Method, Settings},
    shares::{self, Arrival, optimum},
};
use crate::units::{Price, WattHours};

/// The weight of the latest day in the estimate of a weekday's arrivals.
const RECENCY: f64 = 0.3;
/// The Lagrangian step stops shrinking after this many days, so that prices follow a changing site.
const MEMORY_DAYS: u32 = 200;
/// `ε` of the multiplicative weights in equation 3.
const GROWTH: f64 = 0.25;
/// One-shot learning solves for at most this many arrivals.
const MOST_SAMPLES: usize = 200;

/// Today's levels and prices, and what earlier days taught.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(from = "AssignerV1", into = "AssignerV1")]
pub(crate) struct Assigner {
    /// Each bank's capacity over the mean.
    sizes: Vec<f64>,
    prices: Vec<f64>,
    /// In kWh.
    pub(super) levels: Vec<f64>,
    day: i64,
    days_learned: u32,
    arrivals: u32,
    /// By the day's number modulo 7.
    usual_arrivals: [Option<f64>; 7],
    first_guess: f64,
    sample: Vec<Arrival>,
}

/// The stored form of an [`Assigner`]. Its names are the database's format, and must not change.
#[derive(Serialize, Deserialize)]
struct AssignerV1 {
    sizes: Vec<f64>,
    prices: Vec<f64>,
    levels: Vec<f64>,
    day: i64,
    days_learned: u32,
    arrivals: u32,
    usual_arrivals: [Option<f64>; 7],
    first_guess: f64,
    sample: Vec<ArrivalV1>,
}

#[derive(Serialize, Deserialize)]
struct ArrivalV1 {
    energy: WattHours,
    distances: Vec<Option<f64>>,
}

impl From<AssignerV1> for Assigner {
    fn from(from: AssignerV1) -> Self {
        let arrival = |from: ArrivalV1| Arrival { energy: from.energy, distances: from.distances };
        Self {
            sizes: from.sizes,
            prices: from.prices,
            levels: from.levels,
            day: from.day,
            days_learned: from.days_learned,
            arrivals: from.arrivals,
            usual_arrivals: from.usual_arrivals,
            first_guess: from.first_guess,
            sample: from.sample.into_iter().map(arrival).collect(),
        }
    }
}

impl From<Assigner> for AssignerV1 {
    fn from(from: Assigner) -> Self {
        let arrival = |from: Arrival| ArrivalV1 { energy: from.energy, distances: from.distances };
        Self {
            sizes: from.sizes,
            prices: from.prices,
            levels: from.levels,
            day: from.day,
            days_learned: from.days_learned,
            arrivals: from.arrivals,
            usual_arrivals: from.usual_arrivals,
            first_guess: from.first_guess,
            sample: from.sample.into_iter().map(arrival).collect(),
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

    /// Counts a driver who took a connector in `bank`, recommended or not.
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

fn sizes(capacities: &[f64]) -> Vec<f64> {
    let mean = capacities.iter().sum::<f64>() / capacities.len() as f64;
    capacities.iter().map(|capacity| (capacity / mean).max(1e-3)).collect()
}
