//! What a proxy must know after a restart: transaction ids on both sides, and what was passed on.

use std::collections::VecDeque;

use crate::ocpp::{
    context::Context,
    json::Json,
    link::charger::Charger,
    records::{
        self,
        v1::{CpmsRecord, ReceiptRecord},
    },
    write::Request,
};

/// The ids that the gateway gives 1.6 transactions while the CPMS is away, far above a CPMS's own.
const OWN_IDS: std::ops::RangeInclusive<i64> = 2_000_000_001..=i32::MAX as i64;
const MAX_IDS: usize = 256;
/// A charger repeats only what it has just had no answer to, so few are enough.
const MAX_RECEIPTS: usize = 16;

#[derive(Default)]
pub struct CpmsHistory {
    /// The payload of the charger's latest boot notification.
    boot: Option<String>,
    /// The CPMS has not had it.
    boot_owed: bool,
    /// The interval between samples that the CPMS asked for, if the gateway needs a shorter one.
    sample_seconds: Option<u32>,
    /// How many ids the gateway has given out.
    issued: i64,
    /// Each 1.6 transaction whose id at the charger is not its id at the CPMS, in that order.
    ids: VecDeque<(i64, i64)>,
    receipts: VecDeque<Receipt>,
}

/// A start or a stop that the CPMS has had or is owed. A repeat of it goes no further.
#[derive(Clone)]
pub struct Receipt {
    pub key: String,
    /// The id that a 1.6 start was given.
    pub transaction: Option<i64>,
    /// The CPMS's answer, unless the gateway gave its own.
    pub answer: Option<String>,
}

impl CpmsHistory {
    pub fn restore(record: CpmsRecord) -> Self {
        let receipt =
            |ReceiptRecord { key, transaction, answer }| Receipt { key, transaction, answer };
        Self {
            boot: record.boot,
            boot_owed: record.boot_owed,
            sample_seconds: record.sample_seconds,
            issued: record.issued,
            ids: record.ids.into(),
            receipts: record.receipts.into_iter().map(receipt).collect(),
        }
    }

    /// Gives the ticket of its batch.
    pub fn save(&self, cx: &mut Context) -> u64 {
        let receipt =
            |Receipt { key, transaction, answer }| ReceiptRecord { key, transaction, answer };
        let record = CpmsRecord {
            boot: self.boot.clone(),
            boot_owed: self.boot_owed,
            sample_seconds: self.sample_seconds,
            issued: self.issued,
            ids: self.ids.iter().copied().collect(),
            receipts: self.receipts.iter().cloned().map(receipt).collect(),
        };
        cx.save(records::cpms(cx.charger, &record))
    }

    pub fn boot(&self) -> Option<&str> {
        self.boot.as_deref()
    }

    pub fn is_boot_owed(&self) -> bool {
        self.boot_owed
    }

    pub fn booted(&mut self, cx: &mut Context, payload: String) {
        (self.boot, self.boot_owed) = (Some(payload), true);
        self.save(cx);
    }

    /// Gives the ticket of the batch that stores this.
    pub fn boot_delivered(&mut self, cx: &mut Context) -> u64 {
        self.boot_owed = false;
        self.save(cx)
    }

    pub fn sample_seconds(&self) -> Option<u32> {
        self.sample_seconds
    }

    pub fn set_sample_seconds(&mut self, cx: &mut Context, seconds: Option<u32>) {
        self.sample_seconds = seconds;
        self.save(cx);
    }

    pub fn receipt(&self, key: &str) -> Option<&Receipt> {
        self.receipts.iter().find(|receipt| receipt.key == key)
    }

    /// Gives the ticket of the batch that stores it, with any id that it was given.
    pub fn add_receipt(&mut self, cx: &mut Context, receipt: Receipt) -> u64 {
        if self.receipts.len() >= MAX_RECEIPTS {
            self.receipts.pop_front();
        }
        self.receipts.push_back(receipt);
        self.save(cx)
    }

    /// An id of the gateway's own that no open or recent session of the charger has. Its receipt stores it.
    pub fn issue_id(&mut self, cx: &Context) -> i64 {
        loop {
            let id = OWN_IDS.start() + self.issued % (OWN_IDS.end() - OWN_IDS.start() + 1);
            self.issued += 1;
            if !cx.knows_transaction(&id.to_string()) {
                return id;
            }
        }
    }

    /// The id at the charger for a start that the CPMS has just numbered. Its receipt stores it.
    pub fn adopt_id(&mut self, cx: &Context, charger: &Charger, at_cpms: i64) -> i64 {
        let is_own = OWN_IDS.contains(&at_cpms) && at_cpms - OWN_IDS.start() < self.issued;
        // Some CPMSs count by connector. The stop of a recent transaction may still come, or be repeated.
        let is_recent =
            at_cpms > 0 && self.receipts.iter().any(|receipt| receipt.transaction == Some(at_cpms));
        let clashes = is_own || is_recent || charger.has_open_transaction(cx, &at_cpms.to_string());
        let at_charger = if clashes { self.issue_id(cx) } else { at_cpms };
        self.pair(at_charger, at_cpms);
        at_charger
    }

    /// The CPMS has numbered a start that the gateway had numbered before.
    pub fn start_delivered(&mut self, cx: &mut Context, at_charger: i64, at_cpms: i64) {
        self.pair(at_charger, at_cpms);
        self.save(cx);
    }

    /// The id at the CPMS, if it is another.
    pub fn id_at_cpms(&self, at_charger: i64) -> Option<i64> {
        self.ids.iter().find(|ids| ids.0 == at_charger).map(|ids| ids.1)
    }

    /// The charger's id for a transaction that the CPMS names. If the CPMS has given several the same,
    /// it means the open one, on `connector` if it names one, and otherwise the newest.
    pub fn id_at_charger(
        &self,
        cx: &Context,
        charger: &Charger,
        at_cpms: i64,
        connector: Option<u32>,
    ) -> i64 {
        let renumbered = self.ids.iter().rev().filter(|ids| ids.1 == at_cpms).map(|ids| ids.0);
        let mut candidates =
            renumbered.chain(self.id_at_cpms(at_cpms).is_none().then_some(at_cpms));
        let is_open = |id: &i64| match connector {
            Some(connector) => {
                cx.session(connector).is_some_and(|s| s.transaction == id.to_string())
            }
            None => charger.has_open_transaction(cx, &id.to_string()),
        };
        candidates.clone().find(is_open).or_else(|| candidates.next()).unwrap_or(at_cpms)
    }

    /// A call's payload, with the transaction id that the CPMS knows.
    pub fn with_cpms_ids(&self, request: &Request) -> String {
        let payload = || Json::parse(&request.payload);
        let mapped = |payload: Json| {
            let id = payload.get("transactionId");
            Some(payload.with(id, &self.id_at_cpms(id.integer()?)?.to_string()))
        };
        let rewritten = (!self.ids.is_empty()).then(payload).flatten().and_then(mapped);
        rewritten.unwrap_or_else(|| request.payload.clone())
    }

    fn pair(&mut self, at_charger: i64, at_cpms: i64) {
        self.ids.retain(|ids| ids.0 != at_charger);
        if at_charger != at_cpms {
            if self.ids.len() >= MAX_IDS {
                self.ids.pop_front();
            }
            self.ids.push_back((at_charger, at_cpms));
        }
    }
}

/// A reservation's id at a charger whose CPMS makes reservations too. The same id would replace one.
pub fn own_reservation_id(id: i32) -> i32 {
    let (first, last) = (*OWN_IDS.start(), *OWN_IDS.end());
    (first + i64::from(id).rem_euclid(last - first + 1)) as i32
}

/// Whether a call only tells what became of one of the gateway's own reservations.
pub fn is_about_own_reservation(payload: Json) -> bool {
    let [id, status] = payload.fields(["reservationId", "reservationUpdateStatus"]);
    !status.is_missing() && id.integer().is_some_and(|id| OWN_IDS.contains(&id))
}
