//! Checks the gateway's records against the chargers' own meters.

use std::{collections::BTreeMap, ops::Range};

use super::{
    SessionRow,
    charger::{Car, Receipt},
    faults::Disk,
    fleet::PlacedStay,
};
use crate::{
    market::CarId,
    site::{ChargerId, Flag, Session, SiteSpec},
    units::{Money, Span, Timestamp, WattHours},
};

/// Starts and stops carry whole watt-hours.
const METER_ROUNDING: WattHours = WattHours(1.0);
/// Two records of one id are of the same transaction if their starts are this close.
const SAME_START: Span = Span::seconds(1);
/// More than any simulated charger's clock is off.
const CLOCK_ERROR: Span = Span::seconds(10);
/// The share of a promise that may be missing, as meters are not more exact than that.
const PROMISE_TOLERANCE: f64 = 0.01;

pub struct Audit {
    pub rows: Vec<SessionRow>,
    /// By stay, what its profiles would have let it take.
    offered: Vec<WattHours>,
    receipts: Vec<Receipt>,
    records: BTreeMap<CarId, Record>,
    /// From a backup until the gateway ran on it. What it confirmed in that time is lost.
    lost: Option<Range<Timestamp>>,
}

/// What the gateway says of a session.
struct Record {
    charger: ChargerId,
    transaction: String,
    started: Timestamp,
    ended: bool,
    energy: WattHours,
    paid: Money,
    tax: Money,
    lost: bool,
    broken: bool,
    promise: Option<(WattHours, Timestamp)>,
}

impl Audit {
    pub fn new(site: &SiteSpec, stays: &[PlacedStay]) -> Self {
        Self {
            rows: stays.iter().map(|stay| stay.row(site)).collect(),
            offered: vec![WattHours::ZERO; stays.len()],
            receipts: Vec::new(),
            records: BTreeMap::new(),
            lost: None,
        }
    }

    pub fn departed(&mut self, car: &Car, stay: &PlacedStay) {
        let row = &mut self.rows[car.stay];
        let asked = stay.bid_input.as_ref().and_then(|bid_input| bid_input.departure);
        row.late = asked.map_or(Span::ZERO, |asked| (car.last_flow - asked).max(Span::ZERO));
        row.delivered = car.taken;
        self.offered[car.stay] = car.offered;
    }

    pub fn receipt(&mut self, receipt: Receipt) {
        self.receipts.push(receipt);
    }

    pub fn restored(&mut self, lost: Range<Timestamp>) {
        self.lost = Some(lost);
    }

    pub fn record(&mut self, session: &Session) {
        let broken = session.flags.contains(&Flag::PromiseBroken);
        let record = Record {
            charger: session.charger.clone(),
            transaction: session.transaction.clone(),
            started: session.started,
            ended: !session.is_open(),
            energy: session.energy(),
            paid: session.bill.total(),
            tax: session.bill.tax,
            lost: session.loss.is_some() && session.promise.is_none() && !broken,
            broken,
            promise: session.promise.as_ref().map(|promise| (promise.target(), promise.offer.by)),
        };
        self.records.insert(session.id, record);
    }

    /// Completes the rows, and describes each transaction that was not recorded just once and as metered.
    /// With a `disk`, what it holds counts in place of what the gateway announced.
    pub fn close(&mut self, site: &SiteSpec, disk: Option<&Disk>) -> Vec<String> {
        let mut problems = Vec::new();
        if let Some(disk) = disk {
            self.records.clear();
            disk.sessions.values().for_each(|session| self.record(session));
            problems
                .extend(disk.sessions.values().filter_map(|session| check_ledger(disk, session)));
        }
        let mut unmatched: BTreeMap<_, Vec<&Record>> = BTreeMap::new();
        for record in self.records.values() {
            unmatched.entry((&record.charger, &record.transaction)).or_default().push(record);
        }
        let is_lost = |receipt: &&Receipt| {
            // A start may be confirmed long after it happened, so only its stop's time is known.
            self.lost.as_ref().is_some_and(|lost| {
                receipt.confirmed >= lost.start && receipt.started < lost.end + CLOCK_ERROR
            })
        };
        let (lost, kept): (Vec<_>, Vec<_>) = self.receipts.iter().partition(is_lost);
        for (index, &receipt) in kept.iter().enumerate() {
            let Receipt { charger, transaction, stay, energy, started, .. } = receipt;
            let charger = &site.chargers[*charger].id;
            // A CPMS or a restored gateway may use an id again, for a transaction of another time.
            let same_id = unmatched.entry((charger, transaction)).or_default();
            let near = |record: &mut &Record| (record.started - *started).0.abs() <= SAME_START.0;
            let mut records: Vec<_> = same_id.extract_if(.., near).collect();
            // It may do so within a second, and then each transaction has one of the records, in order.
            let twin = |next: &&Receipt| {
                (next.charger, &next.transaction) == (receipt.charger, transaction)
                    && (next.started - *started).0.abs() <= SAME_START.0
            };
            if records.len() > 1 && kept[index + 1..].iter().any(twin) {
                same_id.extend(records.drain(1..));
            }
            if records.is_empty() && same_id.len() == 1 {
                records.append(same_id);
            }
            let problem = match records[..] {
                [record] if !record.ended => Some("is still open".to_owned()),
                [record] => ((record.energy - *energy).0.abs() > METER_ROUNDING.0).then(|| {
                    format!("is recorded with {} Wh, and metered {} Wh", record.energy.0, energy.0)
                }),
                _ => Some(format!("is recorded {} times", records.len())),
            };
            problems.extend(problem.map(|problem| {
                format!("wrong bill: transaction {transaction:?} of {charger}, started at {started}, {problem}")
            }));
            let row = &mut self.rows[*stay];
            for record in records {
                row.paid += record.paid;
                row.tax += record.tax;
                row.admitted &= !record.lost;
                let had = self.offered[*stay].max(row.delivered) * (1.0 + PROMISE_TOLERANCE);
                let unkept = |(target, by): (WattHours, Timestamp)| {
                    by <= row.departure && had + METER_ROUNDING < target.min(row.wanted)
                };
                row.promise_broken |= record.broken || record.promise.is_some_and(unkept);
            }
        }
        for Record { charger, transaction, energy, started, .. } in
            unmatched.into_values().flatten()
        {
            // What is left of a lost transaction may fall short of its meter, but never exceed it.
            // Without ids, nothing tells it from the lost ones that followed it.
            let own =
                || lost.iter().filter(|receipt| site.chargers[receipt.charger].id == *charger);
            let most = |receipt: &Receipt| match receipt.anonymous {
                true => own().map(|receipt| receipt.energy).sum(),
                false => receipt.energy,
            };
            if !own().any(|receipt| *energy <= most(receipt) + METER_ROUNDING) {
                problems.push(format!(
                    "wrong bill: transaction {transaction:?} of {charger}, recorded at {started} with {} Wh, never took place",
                    energy.0
                ));
            }
        }
        problems
    }
}

fn check_ledger(disk: &Disk, session: &Session) -> Option<String> {
    let lines =
        || disk.ledger.range((session.id, 0)..=(session.id, u32::MAX)).map(|(_, line)| line);
    let energy: WattHours = lines().map(|line| line.energy).sum();
    let amount: Money = lines().map(|line| line.amount).sum();
    let billed = (session.energy(), session.bill.total());
    ((energy - billed.0).0.abs() > 0.01 || amount != billed.1).then(|| {
        let (id, charger) = (&session.transaction, &session.charger);
        format!(
            "wrong bill: transaction {id:?} of {charger} has {:?} in the ledger, not {billed:?}",
            (energy, amount)
        )
    })
}
