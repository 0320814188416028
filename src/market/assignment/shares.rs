//! Fractional assignments, and their rounding.
//!
//! A driver's cost `C_r` is the discomfort of each share plus `firmness · Σ share² / 2`. The paper
//! asks only that it be strongly convex.

use super::settings::Settings;
use crate::units::WattHours;

const MOST_SWEEPS: usize = 400;

/// A driver who needs a connector.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Arrival {
    pub energy: WattHours,
    /// For each bank, how many connectors its nearest free one is from where the driver would like to be.
    /// `None` where the bank is full, or will not do.
    pub distances: Vec<Option<f64>>,
}

impl Arrival {
    /// What a connector in `bank` costs this driver in walking.
    pub fn discomfort(&self, settings: &Settings, bank: usize) -> Option<f64> {
        Some(self.distances[bank]? * settings.discomfort)
    }
}

/// The best fractional assignment of a set of arrivals, all known at once.
pub(crate) struct Optimum {
    /// The duals of equation 13b.
    pub prices: Vec<f64>,
    /// No assignment costs the site and its drivers' walking less: equation 7 at these prices.
    pub bound: f64,
}

/// Solves equations 13a to 13c, where each arrival stands for `scale` like it.
pub(crate) fn optimum(
    settings: &Settings,
    sizes: &[f64],
    arrivals: &[Arrival],
    scale: f64,
) -> Optimum {
    let mut prices = vec![0.0; sizes.len()];
    let mut shares = vec![vec![0.0; sizes.len()]; arrivals.len()];
    // The program is strongly convex, so giving each driver their best reply in turn converges.
    for _ in 0..MOST_SWEEPS {
        let mut moved: f64 = 0.0;
        for (arrival, own) in arrivals.iter().zip(&mut shares) {
            let kwh = arrival.energy.kwh();
            let rise = |bank: usize| settings.congestion * scale * kwh / sizes[bank];
            let reply = fill(sizes.len(), |bank| {
                let others = prices[bank] - rise(bank) * own[bank];
                let first = arrival.discomfort(settings, bank)? + kwh * others;
                Some((first, firmness(settings) + kwh * rise(bank)))
            });
            for (bank, share) in reply.into_iter().enumerate() {
                prices[bank] += rise(bank) * (share - own[bank]);
                moved = moved.max((share - own[bank]).abs());
                own[bank] = share;
            }
        }
        if moved < 1e-7 {
            break;
        }
    }
    let least = |arrival: &Arrival| {
        let at =
            |bank| Some(arrival.discomfort(settings, bank)? + arrival.energy.kwh() * prices[bank]);
        (0..sizes.len()).filter_map(at).reduce(f64::min).unwrap_or(0.0)
    };
    let rents: f64 = prices.iter().zip(sizes).map(|(price, size)| price * price * size).sum();
    let bound =
        scale * arrivals.iter().map(least).sum::<f64>() - rents / (2.0 * settings.congestion);
    Optimum { prices, bound }
}

/// Equation 9. Line 8 of Algorithm 3 subtracts the price, which would draw drivers to full banks.
pub(super) fn at_prices(settings: &Settings, arrival: &Arrival, prices: &[f64]) -> Vec<f64> {
    fill(prices.len(), |bank| {
        let first = arrival.discomfort(settings, bank)? + arrival.energy.kwh() * prices[bank];
        Some((first, firmness(settings)))
    })
}

/// One draw picks exactly one bank, each with the chance of its share.
pub(super) fn round(shares: &[f64], mut draw: f64) -> Option<usize> {
    let mut last = None;
    for (bank, &share) in shares.iter().enumerate().filter(|&(_, &share)| share > 0.0) {
        last = Some(bank);
        draw -= share;
        if draw < 0.0 {
            break;
        }
    }
    last
}

/// A bank gets no share once it costs one connector's walk more than the best, so equal prices send
/// nobody away from their favourite.
fn firmness(settings: &Settings) -> f64 {
    settings.discomfort.max(1e-6)
}

/// The shares, summing to 1, that minimise `Σ first·share + slope·share²/2`. `cost` gives a
/// bank's `(first, slope)`, or `None` if it is closed.
fn fill(banks: usize, cost: impl Fn(usize) -> Option<(f64, f64)>) -> Vec<f64> {
    let mut open: Vec<_> = (0..banks).filter_map(|bank| Some((bank, cost(bank)?))).collect();
    open.sort_by(|a, b| a.1.0.total_cmp(&b.1.0));
    let (mut level, mut volume, mut width) = (f64::INFINITY, 1.0, 0.0);
    for &(_, (first, slope)) in &open {
        if first >= level {
            break;
        }
        volume += first / slope;
        width += 1.0 / slope;
        level = volume / width;
    }
    let mut shares = vec![0.0; banks];
    for (bank, (first, slope)) in open {
        shares[bank] = ((level - first) / slope).max(0.0);
    }
    shares
}
