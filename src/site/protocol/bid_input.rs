//! A bid as one source states it: any field may be missing.

use serde::{Deserialize, Serialize};

use super::{HORIZON, Refusal};
use crate::units::{Money, Timestamp, WattHours};

/// More than any vehicle takes in one stay.
const MAX_ENERGY: WattHours = WattHours(5e6);
const MAX_MONEY: Money = Money(1_000_000_000_000_000);
const MAX_MENU: usize = 64;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct BidInput {
    /// Over the whole stay.
    pub energy: Option<WattHours>,
    pub departure: Option<Timestamp>,
    /// The energy and the departure are certain.
    pub exact: bool,
    pub value: Option<Money>,
    pub late_per_hour: Option<Money>,
    pub budget: Option<Money>,
    pub menu: Vec<(WattHours, Money)>,
    /// See [`Worth::at_least`](crate::market::Worth::at_least).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at_least: Option<WattHours>,
}

impl BidInput {
    /// Refuses values that are impossible for a car that arrives at `arrival`. Fields are named as the API spells them.
    pub fn check(&self, arrival: Timestamp) -> Result<(), Refusal> {
        let require = |holds: bool, field, problem: &str| {
            holds.then_some(()).ok_or_else(|| Refusal::invalid(field, problem))
        };
        let valid_energy = |energy: WattHours| energy.0 > 0.0 && energy <= MAX_ENERGY;
        let valid_money = |money: Money| (Money::ZERO..=MAX_MONEY).contains(&money);
        require(
            self.energy.is_none_or(valid_energy),
            "energy_kwh",
            "must be above 0 and at most 5000",
        )?;
        require(
            self.departure.is_none_or(|at| at > arrival),
            "departure",
            "must be after the arrival, and in the future",
        )?;
        require(
            self.departure.is_none_or(|at| at <= arrival + HORIZON),
            "departure",
            "must be within 7 days",
        )?;
        for (field, money) in
            [("value", self.value), ("late_per_hour", self.late_per_hour), ("budget", self.budget)]
        {
            require(money.is_none_or(valid_money), field, "must be from 0 to 1000000000")?;
        }
        require(
            self.at_least.is_none_or(|least| (WattHours::ZERO..=MAX_ENERGY).contains(&least)),
            "at_least_kwh",
            "must be from 0 to 5000",
        )?;
        require(self.menu.len() <= MAX_MENU, "menu", "may have at most 64 entries")?;
        let valid_menu =
            self.menu.iter().all(|&(energy, value)| valid_energy(energy) && valid_money(value));
        require(valid_menu, "menu", "each entry needs an energy above 0 and a value of at least 0")
    }
}
