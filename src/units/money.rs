//! Money in whole micro-units, and prices per kilowatt-hour.

use std::{fmt, iter::Sum, ops};

use serde::{Deserialize, Serialize};

use super::quantities::{WattHours, quantity};

/// Millionths of the site's currency unit. Arithmetic saturates.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Money(pub i64);

quantity! {
    /// Currency units per kilowatt-hour. Dynamic tariffs can make it negative.
    Price
}

impl Money {
    /// Nothing.
    pub const ZERO: Self = Self(0);

    /// From whole currency units, to the nearest micro-unit.
    pub fn from_units(units: f64) -> Self {
        Self((units * 1e6).round() as i64)
    }

    /// In whole currency units.
    pub fn units(self) -> f64 {
        self.0 as f64 / 1e6
    }

    /// To this many decimals of the currency unit. A half is rounded away from zero.
    pub(crate) fn rounded(self, decimals: usize) -> Self {
        let step = 10_i64.pow(6 - decimals.min(6) as u32);
        Self(self.0.saturating_add(self.0.signum() * (step / 2)) / step * step)
    }

    /// This much for `energy`, as a price. Zero for no energy.
    pub fn per(self, energy: WattHours) -> Price {
        if energy.0 > 0.0 { Price(self.units() / energy.kwh()) } else { Price::ZERO }
    }
}

/// How many decimals the currency's smallest coin has, by ISO 4217.
pub(crate) fn decimals_of(currency: &str) -> usize {
    match currency {
        "CLP" | "ISK" | "JPY" | "KRW" | "PYG" | "RWF" | "UGX" | "VND" | "XAF" | "XOF" | "XPF" => 0,
        "BHD" | "IQD" | "JOD" | "KWD" | "LYD" | "OMR" | "TND" => 3,
        _ => 2,
    }
}

impl Price {
    /// What `energy` costs at this price.
    pub fn of(self, energy: WattHours) -> Money {
        Money::from_units(self.0 * energy.kwh())
    }
}

impl fmt::Display for Money {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.2}", self.rounded(2).units())
    }
}

impl ops::Add for Money {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl ops::Sub for Money {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl ops::AddAssign for Money {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl ops::Mul<f64> for Money {
    type Output = Self;
    fn mul(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor).round() as i64)
    }
}

impl Sum for Money {
    fn sum<I: Iterator<Item = Self>>(items: I) -> Self {
        items.fold(Self::ZERO, |sum, item| sum + item)
    }
}
