//! What drivers owe and what the site paid, by calendar month.

pub mod csv;
mod holders;
mod month;
pub mod months;
pub mod seller;
pub mod statements;

use serde::Serializer;

pub use holders::Holders;
pub use month::Month;

use crate::units::Money;

/// How many decimals the currency's smallest coin has, by ISO 4217.
pub fn decimals_of(currency: &str) -> usize {
    match currency {
        "CLP" | "ISK" | "JPY" | "KRW" | "PYG" | "RWF" | "UGX" | "VND" | "XAF" | "XOF" | "XPF" => 0,
        "BHD" | "IQD" | "JOD" | "KWD" | "LYD" | "OMR" | "TND" => 3,
        _ => 2,
    }
}

/// Writes money in whole currency units.
fn units<S: Serializer>(money: &Money, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_f64(money.units())
}
