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

/// Writes money in whole currency units.
fn units<S: Serializer>(money: &Money, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_f64(money.units())
}
