//! Bids, offers and losses as the API spells them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    market::{self, Origin, Request, Worth},
    ocpp::MenuItem,
    site::Wish,
    units::{Money, Timestamp, WattHours},
};

/// A driver's bid. What it leaves out comes from the car, the tag or the site's defaults.
#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Bid {
    /// The energy wanted over the whole stay.
    pub energy_kwh: Option<f64>,
    /// When it is wanted by.
    pub departure: Option<Timestamp>,
    /// The car takes this energy and no more, and leaves just then.
    pub exact: bool,
    /// The most that the driver would pay for all the energy, on time. A part is worth its share.
    pub value: Option<f64>,
    /// What each hour past the departure takes off the value. Without it the departure is hard.
    pub late_per_hour: Option<f64>,
    /// The most that the driver pays for the whole stay.
    pub budget: Option<f64>,
    /// For auctions held in every slot: amounts of energy in one slot, each with its value.
    pub menu: Vec<MenuItem>,
    /// To accept a quote: the bid takes the fullest offer that is on time, has this energy, and costs at most `value`.
    /// Without it the bid takes whichever offer leaves most of its value, even a small one.
    pub at_least_kwh: Option<f64>,
}

/// The bid in force, each field from the best source that has it.
#[derive(Debug, Serialize, JsonSchema)]
pub struct MergedBid {
    energy_kwh: f64,
    energy_from: Origin,
    departure: Timestamp,
    departure_from: Origin,
    value: Option<f64>,
    late_per_hour: Option<f64>,
    budget: Option<f64>,
    menu: Vec<MenuItem>,
}

/// This energy, by this time, for this price.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Offer {
    /// On top of what the car had taken. It may be less than was asked for.
    energy_kwh: f64,
    by: Timestamp,
    price: f64,
    parts: PriceParts,
}

/// The price is `energy + peak + scarcity - discount`.
#[derive(Debug, Serialize, JsonSchema)]
struct PriceParts {
    /// What the energy costs the site.
    energy: f64,
    /// Its share of the demand charge.
    peak: f64,
    /// The price of scarce capacity.
    scarcity: f64,
    /// Taken off so that the price stays within a cap.
    discount: f64,
}

/// Why a bid lost, and what would have won.
#[derive(Debug, Serialize, JsonSchema)]
#[serde(tag = "reason", rename_all = "snake_case")]
pub enum Loss {
    /// Nothing can be promised by the departure.
    NoCapacity,
    /// The closest offer costs more than the bid's value or budget.
    Price { energy_kwh: f64, by: Timestamp, price: f64 },
}

/// Without the noise that binary fractions leave in the last places.
pub fn tidy(number: f64) -> f64 {
    (number * 1e6).round() / 1e6 + 0.0
}

/// The API's word for a variant that has no fields.
pub fn word(variant: &impl Serialize) -> String {
    match serde_json::to_value(variant) {
        Ok(serde_json::Value::String(word)) => word,
        _ => String::new(),
    }
}

impl From<&Bid> for Wish {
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

impl MergedBid {
    pub fn new(request: &Request, worth: &Worth) -> Self {
        let item = |&(energy, value): &(WattHours, Money)| MenuItem {
            energy_kwh: tidy(energy.kwh()),
            value: value.units(),
        };
        Self {
            energy_kwh: tidy(request.energy.kwh()),
            energy_from: request.energy_from,
            departure: request.departure,
            departure_from: request.departure_from,
            value: worth.value.map(Money::units),
            late_per_hour: worth.late_per_hour.map(Money::units),
            budget: worth.budget.map(Money::units),
            menu: worth.menu.iter().map(item).collect(),
        }
    }
}

impl From<&market::Offer> for Offer {
    fn from(offer: &market::Offer) -> Self {
        let market::PriceParts { energy, peak, scarcity, discount } = offer.price;
        let [energy, peak, scarcity, discount] =
            [energy, peak, scarcity, discount].map(Money::units);
        Self {
            energy_kwh: tidy(offer.energy.kwh()),
            by: offer.by,
            price: offer.price.total().units(),
            parts: PriceParts { energy, peak, scarcity, discount },
        }
    }
}

impl From<market::Loss> for Loss {
    fn from(loss: market::Loss) -> Self {
        match loss {
            market::Loss::NoCapacity => Self::NoCapacity,
            market::Loss::Price { energy, by, price } => {
                Self::Price { energy_kwh: tidy(energy.kwh()), by, price: price.units() }
            }
        }
    }
}
