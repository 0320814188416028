//! What a proxy must know after a restart: transaction ids on both sides, and what was passed on.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::ocpp::{context::Context, json::Json, link::Link, write::Request};

pub const LEDGER: &str = "ocpp-cpms";
/// The ids that the gateway gives 1.6 transactions while the CPMS is away, far above a CPMS's own.
const OWN_IDS: std::ops::RangeInclusive<i64> = 2_000_000_001..=i32::MAX as i64;
const MAX_IDS: usize = 256;
/// A charger repeats only what it has just had no answer to, so few are enough.
const MAX_RECEIPTS: usize = 16;

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Ledger {
    /// The payload of the charger's latest boot notification.
    pub boot: Option<String>,
    /// The CPMS has not had it.
    pub boot_owed: bool,
    /// The interval between samples that the CPMS asked for, if the gateway needs a shorter one.
    pub sample_seconds: Option<u32>,
    issued: i64,
    /// Each 1.6 transaction whose id at the charger is not its id at the CPMS, in that order.
    ids: VecDeque<(i64, i64)>,
    receipts: VecDeque<Receipt>,
}

/// A start or a stop that the CPMS has had or is owed. A repeat of it goes no further.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Receipt {
    pub key: String,
    /// The id that a 1.6 start was given.
    pub transaction: Option<i64>,
    /// The CPMS's answer, unless the gateway gave its own.
    pub answer: Option<String>,
}

impl Ledger {
    pub fn receipt(&self, key: &str) -> Option<&Receipt> {
        self.receipts.iter().find(|receipt| receipt.key == key)
    }

    pub fn add_receipt(&mut self, receipt: Receipt) {
        if self.receipts.len() >= MAX_RECEIPTS {
            self.receipts.pop_front();
        }
        self.receipts.push_back(receipt);
    }

    /// Whether the gateway has given out this id itself.
    pub fn is_own(&self, id: i64) -> bool {
        OWN_IDS.contains(&id) && id - OWN_IDS.start() < self.issued
    }

    /// The CPMS has given a transaction an id, which no older one has any more.
    pub fn map(&mut self, at_charger: i64, at_cpms: i64) {
        self.ids.retain(|ids| ids.0 != at_charger && (ids.1 != at_cpms || at_cpms <= 0));
        if at_charger != at_cpms {
            if self.ids.len() >= MAX_IDS {
                self.ids.pop_front();
            }
            self.ids.push_back((at_charger, at_cpms));
        }
    }

    /// A call's payload, with the transaction id that the CPMS knows.
    pub fn with_cpms_ids(&self, request: &Request) -> String {
        let payload = || Json::parse(&request.payload);
        let mapped = |payload: Json| {
            let id = payload.get("transactionId");
            let ids = self.ids.iter().find(|ids| Some(ids.0) == id.integer())?;
            Some(payload.with(id, &ids.1.to_string()))
        };
        let rewritten = (!self.ids.is_empty()).then(payload).flatten().and_then(mapped);
        rewritten.unwrap_or_else(|| request.payload.clone())
    }

    fn at_charger(&self, at_cpms: i64) -> Option<i64> {
        self.ids.iter().rfind(|ids| ids.1 == at_cpms).map(|ids| ids.0)
    }

    fn issue(&mut self) -> i64 {
        self.issued += 1;
        OWN_IDS.start() + (self.issued - 1) % (OWN_IDS.end() - OWN_IDS.start() + 1)
    }
}

/// A reservation's id at a charger whose CPMS makes reservations too. The same id would replace one.
pub fn own_reservation(id: i32) -> i32 {
    let (first, last) = (*OWN_IDS.start(), *OWN_IDS.end());
    (first + i64::from(id).rem_euclid(last - first + 1)) as i32
}

/// Whether a call only tells what became of one of the gateway's own reservations.
pub fn is_about_own_reservation(payload: Json) -> bool {
    let [id, status] = payload.fields(["reservationId", "reservationUpdateStatus"]);
    !status.is_missing() && id.integer().is_some_and(|id| OWN_IDS.contains(&id))
}

impl Link {
    /// The id by which the charger knows a transaction that the CPMS names.
    pub(in crate::ocpp::link) fn id_at_charger(&self, at_cpms: &str) -> String {
        let mapped = || self.proxy.as_ref()?.ledger.at_charger(at_cpms.parse().ok()?);
        mapped().map_or_else(|| at_cpms.to_owned(), |id| id.to_string())
    }

    /// The payload of a 1.6 call from the CPMS, with the transaction ids that the charger knows.
    pub(in crate::ocpp::link) fn with_charger_ids(&self, payload: Json) -> String {
        let [own, profile] = payload.fields(["transactionId", "csChargingProfiles"]);
        let id = if own.is_missing() { profile.get("transactionId") } else { own };
        match id.integer().and_then(|id| self.proxy.as_ref()?.ledger.at_charger(id)) {
            Some(mapped) => payload.with(id, &mapped.to_string()),
            None => payload.raw().to_owned(),
        }
    }

    pub(in crate::ocpp::link) fn thin_for_cpms(&mut self, cx: &mut Context, seconds: Option<u32>) {
        self.proxy().ledger.sample_seconds = seconds;
        self.keep_ledger(cx);
    }

    /// An id of the gateway's own that no open session of the charger has.
    pub(super) fn own_transaction_id(&mut self, cx: &Context) -> i64 {
        loop {
            let id = self.proxy().ledger.issue();
            if !self.is_open(cx, &id.to_string()) {
                return id;
            }
        }
    }

    pub(super) fn is_open(&self, cx: &Context, transaction: &str) -> bool {
        let mut open = (1..=self.connectors()).filter_map(|connector| self.session(cx, connector));
        open.any(|session| session.transaction == transaction)
    }

    pub(super) fn keep_ledger(&mut self, cx: &mut Context) -> u64 {
        let id = self.id.clone();
        cx.keep(LEDGER, &id.0, &self.proxy().ledger)
    }
}
