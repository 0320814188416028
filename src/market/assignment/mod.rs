//! Posted prices that steer each arrival to a connector, after Tucker and Alizadeh, "Online pricing
//! mechanisms for electric vehicle management at workplace charging facilities", 2018.
//!
//! The paper's charger with several cables is a *bank* here: connectors that draw on the same supply. A
//! bank's *level* is the energy asked of it today, and a day costs `Σ congestion · level² / 2·size`.

mod assigner;
mod settings;
mod shares;
#[cfg(test)]
mod tests;

pub(crate) use assigner::Assigner;
pub(crate) use settings::{Method, Settings};
pub(crate) use shares::{Arrival, optimum};
