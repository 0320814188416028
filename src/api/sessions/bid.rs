//! The JSON of a bid.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    ocpp::MenuItem,
    site::BidInput,
    units::{Money, Timestamp, WattHours},
};

/// A driver's bid. What it leaves out comes from the car, the card or the site's defaults.
#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Bid {
    /// The energy wanted over the whole stay.
    pub energy_kwh: Option<f64>,
    /// When it is wanted by.
    pub departure: Option<Timestamp>,
    /// The car takes this energy and no more, and leaves just then.
    pub exact: bool,
    /// The most that the driver would pay for all the energy, on time. For part of the energy, the value is prorated.
    pub value: Option<f64>,
    /// What each hour past the departure takes off the value. Without it, no lateness is accepted.
    pub late_per_hour: Option<f64>,
    /// The most that the driver pays for the whole stay.
    pub budget: Option<f64>,
    /// For auctions held in every slot: amounts of energy in one slot, each with its value.
    pub menu: Vec<MenuItem>,
    /// To accept a quote: the bid takes the fullest offer that is on time, has this energy, and costs at most `value`.
    /// Without it the bid takes the offer whose value most exceeds its price, even a small one.
    pub at_least_kwh: Option<f64>,
}

impl From<&Bid> for BidInput {
    fn from(bid: &Bid) -> Self {
        let item =
            |item: &MenuItem| (WattHours::from_kwh(item.energy_kwh), Money::from_units(item.value));
        Self {
            energy: bid.energy_kwh.map(WattHours::from_kwh),
            departure: bid.departure,
            exact: bid.exact,
            value: bid.value.map(Money::from_units),
            late_per_hour: bid.late_per_hour.map(Money::from_units),
            budget: bid.budget.map(Money::from_units),
            menu: bid.menu.iter().map(item).collect(),
            at_least: bid.at_least_kwh.map(WattHours::from_kwh),
        }
    }
}
