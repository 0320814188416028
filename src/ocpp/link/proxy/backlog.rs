//! The messages that the charger has been answered for and the CPMS has not had, oldest first.
//!
//! Each is stored before the charger is answered, and its removal is stored before the next is
//! sent. So a crash loses none, and repeats at most one.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::{RETRY, verdicts};
use crate::{
    ocpp::{
        context::Context,
        json::{Json, clipped},
        link::{Link, outbound::Answer},
        write::Request,
    },
    site::{Instruction, Verdict},
    units::{Span, Timestamp},
};

pub const QUEUED: &str = "ocpp-cpms-queued";
/// Messages that the CPMS would not take. Nothing reads them but the operator.
const REFUSED: &str = "ocpp-cpms-refused";
/// The kinds of its alerts.
pub const FULL: &str = "cpms_backlog_full";
pub const SET_ASIDE: &str = "cpms_refused";
const MAX_ATTEMPTS: u8 = 3;
/// Past this, a charger's samples are kept only a quarter of an hour apart.
const CROWDED_BYTES: usize = 1 << 20;
const CROWDED_SPACING: Span = Span::minutes(15);
/// Past this, no sample is kept.
const SAMPLE_BYTES: usize = 4 << 20;
/// Past this, starts and stops are not answered, so that the charger keeps them.
const MAX_BYTES: usize = 8 << 20;

#[derive(Default)]
pub struct Backlog {
    messages: VecDeque<Queued>,
    bytes: usize,
    /// The batch with the latest removal.
    removed: u64,
    /// How often the CPMS has refused the head.
    refusals: u8,
    last_sample: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub struct Queued {
    number: u64,
    action: String,
    payload: String,
    /// A repeat has the same.
    key: String,
    /// The id that the gateway gave a 1.6 start.
    transaction: Option<i64>,
    /// The batch that stores it.
    #[serde(skip)]
    ticket: u64,
}

impl Backlog {
    pub fn len(&self) -> usize {
        self.messages.len()
    }

    /// Whether it is empty, and would be after a crash too.
    pub fn is_delivered(&self, stored: u64) -> bool {
        self.messages.is_empty() && self.removed <= stored
    }

    pub fn is_full(&self) -> bool {
        self.bytes >= MAX_BYTES
    }

    pub fn restore(&mut self, message: Queued) {
        self.bytes += message.payload.len();
        let index = self.messages.partition_point(|other| other.number < message.number);
        self.messages.insert(index, message);
    }

    /// The oldest message, once it and the removal of the one before are durable.
    pub fn head(&self, stored: u64) -> Option<Request> {
        let head = self.messages.front().filter(|head| head.ticket.max(self.removed) <= stored)?;
        Some(Request { action: head.action.clone().into(), payload: head.payload.clone() })
    }

    /// Whether there is room for a message that only has samples.
    pub fn takes_sample(&mut self, now: Timestamp) -> bool {
        let spaced = self.bytes < SAMPLE_BYTES && now >= self.last_sample + CROWDED_SPACING;
        let takes = self.bytes < CROWDED_BYTES || spaced;
        if takes {
            self.last_sample = now;
        }
        takes
    }
}

impl Link {
    /// Adds a message, unless it repeats the last. Gives the ticket of the batch that stores it.
    pub(super) fn owe(
        &mut self,
        cx: &mut Context,
        request: Request,
        key: String,
        transaction: Option<i64>,
    ) -> u64 {
        let id = self.id.clone();
        let backlog = &mut self.proxy().backlog;
        let last = backlog.messages.back();
        if let Some(last) = last.filter(|last| last.key == key) {
            return last.ticket;
        }
        let number = last.map_or(0, |last| last.number + 1);
        let (action, payload) = (request.action.into_owned(), request.payload);
        let mut message = Queued { number, action, payload, key, transaction, ticket: 0 };
        let ticket = cx.keep(QUEUED, &format!("{number:012} {id}"), &message);
        message.ticket = ticket;
        cx.wake_when_stored(ticket, &id);
        cx.shared.traffic.backlog += 1;
        backlog.restore(message);
        ticket
    }

    pub(super) fn backlog_answered(&mut self, cx: &mut Context, answer: &Answer) {
        let id = self.id.clone();
        let proxy = self.proxy();
        let backlog = &mut proxy.backlog;
        backlog.refusals += 1;
        if !matches!(answer, Answer::Result(_)) && backlog.refusals < MAX_ATTEMPTS {
            proxy.hold_until = cx.now + RETRY;
            return;
        }
        let Some(message) = backlog.messages.pop_front() else { return };
        (backlog.bytes, backlog.refusals) = (backlog.bytes - message.payload.len(), 0);
        backlog.removed = cx.forget(QUEUED, &format!("{:012} {id}", message.number));
        cx.wake_when_stored(backlog.removed, &id);
        cx.shared.traffic.backlog -= 1;
        if !backlog.is_full() {
            cx.alert(FULL, &id, None);
        }
        match answer {
            Answer::Result(result) => self.delivered(cx, &message, *result),
            Answer::Error(error, _) => {
                cx.keep(REFUSED, &format!("{} {id} {}", cx.now, message.key), &message);
                let text = format!(
                    "the CPMS answered {error} three times, so this was set aside: {} {}",
                    message.action,
                    clipped(&message.payload, 1000)
                );
                // Raised anew, so that the log has each one.
                cx.alert(SET_ASIDE, &id, None);
                cx.alert(SET_ASIDE, &id, Some(text));
            }
            Answer::Silence => {}
        }
    }

    /// Takes the id that the CPMS gives a start, and stops a session whose tag it refuses.
    fn delivered(&mut self, cx: &mut Context, message: &Queued, result: Json) {
        if let Some((own, theirs)) = message.transaction.zip(result.get("transactionId").integer())
        {
            self.proxy().ledger.map(own, theirs);
            self.keep_ledger(cx);
        }
        let payload = Json::parse(&message.payload).unwrap_or_default();
        let [tag, token, info] = payload.fields(["idTag", "idToken", "transactionInfo"]);
        let Some(tag) = tag.name().or_else(|| token.get("idToken").name()) else { return };
        let refused =
            verdicts::learn(cx, &tag, result).is_some_and(|verdict| verdict != Verdict::Accepted);
        let transaction = message
            .transaction
            .map(|id| id.to_string())
            .or_else(|| info.get("transactionId").name());
        if let Some(transaction) = transaction.filter(|id| refused && self.is_open(cx, id)) {
            self.instruct(cx, &Instruction::Stop { transaction });
        }
    }
}
