//! What a mechanism learns from finished stays: how long cars stay, what they take, and how low a
//! cap would have served them.

mod backtest;
mod history;
mod learner;
mod record;
mod service;
mod stays;

pub use backtest::{Backtest, Sharing, same_weekday_this_month};
pub use history::{BuildingLoad, History, MEMORY, PastStay, is_weekend};
pub use learner::{Guarantee, Learner, usual_power};
pub use stays::{RemainingStay, StayDistribution};
