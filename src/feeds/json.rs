//! Sessions and log entries as other systems see them: the same from a webhook and from the API.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    market::{self, Origin, Request, Worth},
    ocpp::MenuItem,
    site::{self, BidStatus, Flag, Topic},
    units::{Money, Timestamp, WattHours, tidy},
};

/// One car's stay.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Session {
    site: String,
    /// Unique within the site.
    id: u64,
    charger: String,
    connector: Option<u32>,
    /// The id that the charger knows it by.
    transaction: String,
    id_tag: Option<String>,
    state: State,
    started: Timestamp,
    ended: Option<Timestamp>,
    stop_reason: Option<String>,
    /// No stop has come. The session was closed at its last reading, and a late stop may correct it.
    provisional: bool,
    /// The metered energy.
    energy_wh: f64,
    /// The latest metered power. Null until the meter has told.
    power_w: Option<f64>,
    /// The battery's charge, if the car tells it.
    charge_percent: Option<f64>,
    /// What the driver owes so far.
    amount: f64,
    bid: MergedBid,
    standing: BidStatus,
    promise: Option<Offer>,
    /// Why the latest bid lost.
    loss: Option<Loss>,
    boosted: bool,
    reservation: Option<u64>,
    flags: BTreeSet<Flag>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "SessionState")]
pub enum State {
    Active,
    Ended,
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

/// The price is `energy + peak + scarcity - discount + margin + fee + tax`.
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
    /// The operator's margin on the energy.
    margin: f64,
    /// The fee for the session.
    fee: f64,
    /// The tax on all the other parts.
    tax: f64,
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

#[derive(Debug, Serialize, JsonSchema)]
pub struct LogEntry {
    /// Null for what concerns the whole gateway.
    site: Option<String>,
    at: Timestamp,
    topic: Topic,
    /// A stable word for what happened, such as `promise_broken`.
    kind: String,
    /// The charger, session or operator that it is about.
    subject: String,
    message: String,
}

impl Session {
    pub fn new(site: &str, session: &site::Session) -> Self {
        let end = session.end.as_ref();
        Self {
            site: site.to_owned(),
            id: session.id.0,
            charger: session.charger.to_string(),
            connector: session.connector,
            transaction: session.transaction.clone(),
            id_tag: session.id_tag.clone(),
            state: if session.is_open() { State::Active } else { State::Ended },
            started: session.started,
            ended: end.map(|end| end.at),
            stop_reason: end.and_then(|end| end.reason.clone()),
            provisional: end.is_some_and(|end| end.provisional),
            energy_wh: tidy(session.energy().0),
            power_w: session.power().map(|power| tidy(power.0)),
            charge_percent: session.meter.charge,
            amount: session.bill.total().units(),
            bid: MergedBid::new(&session.request, &session.worth),
            standing: session.bid_status,
            promise: session.promise.as_ref().map(|promise| (&promise.offer).into()),
            loss: session.loss.map(Loss::from),
            boosted: session.boosted,
            reservation: session.booking.map(|id| id.0),
            flags: session.flags.clone(),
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
        let market::PriceParts { energy, peak, scarcity, discount, margin, fee, tax } = offer.price;
        let [energy, peak, scarcity, discount, margin, fee, tax] =
            [energy, peak, scarcity, discount, margin, fee, tax].map(Money::units);
        Self {
            energy_kwh: tidy(offer.energy.kwh()),
            by: offer.by,
            price: offer.price.total().units(),
            parts: PriceParts { energy, peak, scarcity, discount, margin, fee, tax },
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

impl LogEntry {
    pub fn new(
        site: &str,
        site::LogEntry { at, topic, kind, subject, message }: site::LogEntry,
    ) -> Self {
        Self {
            site: (!site.is_empty()).then(|| site.to_owned()),
            at,
            topic,
            kind,
            subject,
            message,
        }
    }
}
