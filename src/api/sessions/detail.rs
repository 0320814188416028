//! What the API shows of one session beyond its summary: its plan, its bill and its meter.

use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    feeds::json::Session,
    market::Wait,
    site::{self, EntryKind, Item, SessionView},
    units::{Timestamp, tidy},
};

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
    /// The discount that is given back by a driver who left, or asked to leave, before the promised time.
    early: f64,
    /// The operator's margin on the energy.
    margin: f64,
    /// The fee for the session.
    fee: f64,
    /// The tax on all the other parts.
    tax: f64,
    /// The standard price when the session began, before the margin and tax.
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
                early: bill.early.units(),
                margin: bill.margin.units(),
                fee: bill.fee.units(),
                tax: bill.tax.units(),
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
