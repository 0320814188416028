//! Types whose logic is still to come.

use serde::{Deserialize, Serialize};

use super::{Place, Wish};
use crate::{
    market::{CarId, Loss, Promise, Request, Worth},
    units::{Money, Price, Span, Timestamp, WattHours, Watts},
};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Meter {
    pub energy: WattHours,
    pub power: Option<Watts>,
    pub charge: Option<f64>,
}

/// What a driver owes so far.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Bill {
    pub promised: Item,
    pub auction: Item,
    pub standard: Item,
    /// The standard price when the session began.
    pub standard_price: Price,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Item {
    pub energy: WattHours,
    pub amount: Money,
}

impl Bill {
    pub fn total(&self) -> Money {
        self.promised.amount + self.auction.amount + self.standard.amount
    }
}

#[derive(Debug)]
pub struct Job;

impl Job {
    pub fn run(&mut self) {}
}

/// An id tag that the operator has registered.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Tag {
    pub id_tag: String,
    pub name: Option<String>,
    pub blocked: bool,
    pub expires: Option<Timestamp>,
    /// The driver's saved preferences.
    pub energy: Option<WattHours>,
    pub stay: Option<Span>,
    pub max_price: Option<Price>,
}

/// The right to an amount of energy within the same hours of each day, at a fixed price.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Permit {
    pub id_tag: String,
    /// Minutes after local midnight. If `until` is not after `from`, it is on the next day.
    pub from: u32,
    pub until: u32,
    /// Whether it holds on each weekday, Monday first.
    pub days: [bool; 7],
    pub energy: WattHours,
    /// For one day's energy.
    pub price: Money,
    pub expires: Option<Timestamp>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Booking {
    pub id: CarId,
    pub key: String,
    pub id_tag: String,
    pub owner: Option<String>,
    pub state: BookingState,
    pub place: Option<Place>,
    pub wish: Wish,
    pub request: Request,
    pub worth: Worth,
    pub promise: Option<Promise>,
    pub loss: Option<Loss>,
    pub session: Option<CarId>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BookingState {
    Pending,
    Lost,
    Booked,
    /// Its time is near, and its connector is reserved.
    Holding,
    Arrived,
    Cancelled,
    NoShow,
}
