//! What a mechanism proposes. Dispatch decides what is sent.

use serde::{Deserialize, Serialize};

use super::CarId;
use crate::{grid::Schedule, units::Price};

/// A schedule for each car that should charge. A car that is left out gets nothing.
pub type Plan = Vec<Allocation>;

/// One car's part of a plan.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Allocation {
    /// The car.
    pub car: CarId,
    /// Its current from the present slot on. It should end in zero.
    pub schedule: Schedule,
    /// The price of its energy until the next plan, if the mechanism sets one in every slot.
    pub price: Option<Price>,
    /// Why it is not at full current now.
    pub waiting: Option<Wait>,
}

/// Why a car is held back.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Wait {
    /// Energy is cheaper later, or costs more than the driver bid.
    Price,
    /// More power now would raise the month's peak.
    Peak,
    /// A circuit or the import limit is full.
    Circuit,
    /// Demand response has cut the supply.
    DemandResponse,
}

impl Allocation {
    /// A schedule with no price of its own and no reason to wait.
    pub fn new(car: CarId, schedule: Schedule) -> Self {
        Self { car, schedule, price: None, waiting: None }
    }
}
