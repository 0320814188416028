//! What the mechanisms that fix a schedule on arrival have in common: the capacity already sold,
//! the cheapest schedule at posted prices, and keeping schedules as meters and limits move.

mod curve;
mod holdings;
mod knapsack;
mod shop;
mod sweep;

pub(super) use curve::{Curve, Values, check_values};
pub(super) use holdings::Holdings;
pub(super) use knapsack::gcd;
pub(super) use shop::{Posting, Shop};
