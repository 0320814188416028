//! Mechanisms: who gets how much power, when, and at what price.

mod adaptive;
pub(crate) mod assignment;
pub(crate) mod auc2charge;
pub(crate) mod baseline;
mod bid;
mod catalogue;
mod fixed_cap;
pub(crate) mod hindsight;
mod learning;
mod markup;
mod mechanism;
mod peak_cap;
pub(crate) mod permits;
mod plan;
pub(crate) mod posted;
#[cfg(test)]
mod properties;
pub(crate) mod quadratic;
pub(crate) mod reservation;
mod soft_deadline;
mod tuning;
mod view;

pub use bid::{Decision, Loss, Offer, Origin, PriceParts, Promise, Request, Visit, Worth};
pub use catalogue::{Kind, Settings};
pub(crate) use markup::Markup;
pub use mechanism::Mechanism;
pub use plan::{Allocation, Plan, Wait};
pub use view::{Car, CarId, Peak, View};
