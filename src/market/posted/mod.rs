//! What the mechanisms that fix a schedule on arrival have in common: the capacity already sold,
//! the cheapest schedule at posted prices, and keeping schedules as meters and limits move.
//! `auc2charge` holds its permits and boosts, and gives out what is left over, the same way.

mod curve;
mod fitting;
mod form;
mod knapsack;
mod leftover;
mod price_list;
mod schedules;
mod sweep;

pub(super) use curve::{Curve, check_values};
pub(super) use form::Experience;
pub(crate) use form::Form;
pub(super) use knapsack::gcd;
pub(super) use leftover::with_leftover;
pub(super) use price_list::{PriceList, SlotState};
pub(crate) use schedules::HeldSchedules;
