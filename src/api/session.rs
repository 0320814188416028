//! A session as the API shows it.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::terms::{Loss, MergedBid, Offer, tidy};
use crate::{
    market::Wait,
    site::{self, EntryKind, Flag, Item, SessionView, Standing},
    units::Timestamp,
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
    standing: Standing,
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

/// A session, with its price and its schedule explained.
#[derive(Debug, Serialize, JsonSchema)]
pub struct ExplainedSession {
    #[serde(flatten)]
    session: Session,
    /// The limit that its charger is running now.
    allowed_amps: f64,
    /// Why it is held back now.
    waiting: Option<Wait>,
    /// The car takes nothing though it may: it is full or asleep.
    idle: bool,
    /// When each planned power begins.
    plan: Vec<Period>,
    bill: Bill,
}

#[derive(Debug, Serialize, JsonSchema)]
struct Period {
    start: Timestamp,
    power_w: f64,
}

/// The parts of `amount`.
#[derive(Debug, Serialize, JsonSchema)]
struct Bill {
    /// At the promise's terms.
    promised: BillItem,
    /// At the prices of auctions held in each slot.
    auction: BillItem,
    /// At the standard price.
    standard: BillItem,
    /// The standard price when the session began.
    standard_price: f64,
}

#[derive(Debug, Serialize, JsonSchema)]
struct BillItem {
    energy_wh: f64,
    amount: f64,
}

/// One line of a bill. A correction is a new line, so a session's lines add up to what it paid.
#[derive(Debug, Serialize, JsonSchema)]
pub struct LedgerEntry {
    pub number: u32,
    at: Timestamp,
    kind: EntryKind,
    energy_wh: f64,
    amount: f64,
}

/// One instant's meter values. What was not reported is null.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Sample {
    pub at: Timestamp,
    register_wh: Option<f64>,
    power_w: Option<f64>,
    /// On the charger's own L1, L2 and L3.
    amps: [Option<f64>; 3],
    charge_percent: Option<f64>,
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
            standing: session.standing,
            promise: session.promise.as_ref().map(|promise| (&promise.offer).into()),
            loss: session.loss.map(Loss::from),
            boosted: session.boosted,
            reservation: session.booking.map(|id| id.0),
            flags: session.flags.clone(),
        }
    }
}

impl ExplainedSession {
    pub fn new(site: &str, view: &SessionView) -> Self {
        let bill = &view.session.bill;
        let item =
            |item: Item| BillItem { energy_wh: tidy(item.energy.0), amount: item.amount.units() };
        Self {
            session: Session::new(site, &view.session),
            allowed_amps: tidy(view.allowed.0),
            waiting: view.waiting,
            idle: view.idle,
            plan: view
                .plan
                .iter()
                .map(|&(start, power)| Period { start, power_w: tidy(power.0) })
                .collect(),
            bill: Bill {
                promised: item(bill.promised),
                auction: item(bill.auction),
                standard: item(bill.standard),
                standard_price: bill.standard_price.0,
            },
        }
    }
}

impl From<site::LedgerEntry> for LedgerEntry {
    fn from(entry: site::LedgerEntry) -> Self {
        let site::LedgerEntry { number, at, kind, energy, amount, .. } = entry;
        Self { number, at, kind, energy_wh: tidy(energy.0), amount: amount.units() }
    }
}

impl From<site::Reading> for Sample {
    fn from(reading: site::Reading) -> Self {
        Self {
            at: reading.at,
            register_wh: reading.energy.map(|energy| tidy(energy.0)),
            power_w: reading.power.map(|power| tidy(power.0)),
            amps: reading.currents.map(|current| current.map(|amps| tidy(amps.0))),
            charge_percent: reading.charge,
        }
    }
}
