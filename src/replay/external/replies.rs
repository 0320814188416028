//! What the other program answers, and the checks that it must pass. Each error names the field.

use std::collections::BTreeSet;

use clap::ValueEnum;
use schemars::JsonSchema;
use serde::Deserialize;

use super::requests::Steps;
use crate::{
    grid::Schedule,
    market::{
        self, CarId, Decision, Kind, Loss, Plan, PriceParts, View, Wait, baseline::hold_until,
    },
    units::{Amps, Money, Price, Span, Timestamp, WattHours},
};

/// A week of five-minute slots.
const MAX_HORIZON: u32 = 2016;
const MAX_NAME: usize = 40;
/// No schedule or offer reaches further.
const FURTHEST: Span = Span::days(366);
/// No amount of current, energy or money is larger.
const LARGEST: f64 = 1e9;

/// Says what the mechanism is called, and which requests it wants.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StartReply {
    /// For tables and reports: up to 40 letters, digits, dots, hyphens and underscores.
    pub name: String,
    #[serde(default)]
    pub bids: Bids,
    /// How many slots of prices and supply each view has, from 1 to 2016.
    #[serde(default = "one")]
    pub horizon_slots: u32,
    /// It wants `learn` requests.
    #[serde(default)]
    pub learns: bool,
    /// A car without a promise bids in every slot, so that it can lose there.
    #[serde(default)]
    pub auctions_each_slot: bool,
}

/// How bids are answered.
#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Bids {
    /// Every car takes part without a promise.
    #[default]
    Open,
    /// It gets `offers` requests, and wattbid takes the offer that is best for the driver.
    Offers,
    /// It gets `decide` requests, which show the bid.
    Decide,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PlanReply {
    /// A car that is left out gets nothing.
    allocations: Vec<Allocation>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Allocation {
    /// The `id` of one of the view's cars.
    car: u64,
    /// Pairs of slot and amps, with rising slots. The current is zero before the first. The last holds
    /// until the next plan, and for at least 12 hours.
    schedule: Steps,
    /// The price of its energy until the next plan, if the mechanism sets one in every slot.
    price: Option<f64>,
    waiting: Option<Wait>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OffersReply {
    /// With none, the bid loses.
    offers: Vec<Offer>,
}

/// This energy, by this time, for this price.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Offer {
    /// On top of what the car has already taken.
    energy_kwh: f64,
    /// In Unix seconds.
    by: f64,
    /// For all of the energy.
    price: f64,
    /// The currents, if they are fixed now. They come back in the car's promise.
    schedule: Option<Steps>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DecideReply {
    outcome: BidOutcome,
    /// What a winner is promised, or for a loser the offer that came closest.
    offer: Option<Offer>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum BidOutcome {
    Won,
    Lost,
    /// The car takes part without a promise.
    Open,
}

/// An empty object.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LearnReply {}

impl StartReply {
    pub fn checked(self) -> Result<Self, String> {
        let name = &self.name;
        let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
        if !is_plain || !(1..=MAX_NAME).contains(&name.len()) {
            Err(format!(
                "name: must be 1 to {MAX_NAME} letters, digits, dots, hyphens and underscores"
            ))
        } else if Kind::from_str(name, true).is_ok() || name == "hindsight" {
            Err(format!("name: {name} is built in; choose another"))
        } else if !(1..=MAX_HORIZON).contains(&self.horizon_slots) {
            Err(format!("horizon_slots: must be from 1 to {MAX_HORIZON}"))
        } else {
            Ok(self)
        }
    }
}

impl PlanReply {
    pub fn into_plan(self, view: &View) -> Result<Plan, String> {
        let mut planned = BTreeSet::new();
        let convert = |Allocation { car, schedule: steps, price, waiting }| {
            if !view.cars.iter().any(|known| known.id.0 == car) {
                return Err(format!("car: the view has no car {car}"));
            } else if !planned.insert(car) {
                return Err(format!("car: {car} is planned twice"));
            }
            let price = price.map(|price| amount("price", price).map(Price)).transpose()?;
            let allocation = market::Allocation::new(CarId(car), schedule(view, &steps)?);
            Ok(market::Allocation { price, waiting, ..allocation })
        };
        each("allocations", self.allocations, convert)
    }
}

impl OffersReply {
    pub fn into_offers(self, view: &View) -> Result<Vec<market::Offer>, String> {
        each("offers", self.offers, |offer| offer.checked(view))
    }
}

impl DecideReply {
    pub fn into_decision(self, view: &View) -> Result<Decision, String> {
        let offer = self.offer.map(|offer| offer.checked(view)).transpose();
        match (self.outcome, offer.map_err(|problem| format!("offer.{problem}"))?) {
            (BidOutcome::Won, Some(offer)) => Ok(Decision::Won(offer)),
            (BidOutcome::Won, None) => Err("offer: a bid that has won needs one".to_owned()),
            (BidOutcome::Lost, Some(market::Offer { energy, by, price, .. })) => {
                Ok(Decision::Lost(Loss::Price { energy, by, price: price.total() }))
            }
            (BidOutcome::Lost, None) => Ok(Decision::Lost(Loss::NoCapacity)),
            (BidOutcome::Open, _) => Ok(Decision::Open),
        }
    }
}

impl Offer {
    fn checked(self, view: &View) -> Result<market::Offer, String> {
        let by = Timestamp((self.by * 1000.0).round() as i64);
        if !(view.now..=view.now + FURTHEST).contains(&by) {
            return Err(format!(
                "by: {} is not a Unix time in seconds within a year from now",
                self.by
            ));
        }
        let energy = WattHours::from_kwh(amount("energy_kwh", self.energy_kwh)?);
        let price = Money::from_units(amount("price", self.price)?);
        let offer =
            market::Offer::new(energy, by, PriceParts { energy: price, ..PriceParts::default() });
        let schedule = self.schedule.map(|steps| schedule(view, &steps)).transpose()?;
        Ok(market::Offer { schedule, ..offer })
    }
}

fn each<T, U>(
    field: &str,
    items: Vec<T>,
    mut convert: impl FnMut(T) -> Result<U, String>,
) -> Result<Vec<U>, String> {
    let named =
        |(index, item)| convert(item).map_err(|problem| format!("{field}[{index}].{problem}"));
    items.into_iter().enumerate().map(named).collect()
}

fn amount(field: &str, value: f64) -> Result<f64, String> {
    match (0.0..=LARGEST).contains(&value) {
        true => Ok(value),
        false => Err(format!("{field}: {value} is negative or too large")),
    }
}

/// Like those of the built-in mechanisms, it ends in zero.
fn schedule(view: &View, steps: &Steps) -> Result<Schedule, String> {
    let (now, furthest) = (view.slot(), view.supply.slots.at(view.now + FURTHEST));
    let (mut schedule, mut next) = (Schedule::default(), now);
    for &(ahead, amps) in steps {
        let slot = now + i64::from(ahead);
        if !(next..=furthest).contains(&slot) {
            return Err(format!("schedule: slot {ahead} is out of order, or over a year from now"));
        }
        schedule.push(slot, Amps(amount("schedule", amps)?));
        next = slot + 1;
    }
    schedule.push(hold_until(view).max(next), Amps::ZERO);
    Ok(schedule)
}

fn one() -> u32 {
    1
}
