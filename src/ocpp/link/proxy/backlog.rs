//! The messages that the charger has been answered for and the CPMS has not had, oldest first.
//!
//! Each is stored before the charger is answered, and its removal is stored before the next is
//! sent. So a crash loses none, and repeats at most one.

use std::collections::VecDeque;

use crate::{
    ocpp::{
        context::Context,
        json::clipped,
        link::calls::answer::Answer,
        records::{self, v1::QueuedRecord},
        write::Request,
    },
    units::{Span, Timestamp},
};

/// The kinds of its alerts.
pub const BACKLOG_FULL: &str = "cpms_backlog_full";
pub const CPMS_REFUSED: &str = "cpms_refused";
const MAX_ATTEMPTS: u8 = 3;
/// Past this, a charger's samples are kept only a quarter of an hour apart.
const THINNING_BYTES: usize = 1 << 20;
const THINNED_SPACING: Span = Span::minutes(15);
/// Past this, no sample is kept.
const SAMPLE_BYTES: usize = 4 << 20;
/// Past this, starts and stops are not answered, so that the charger keeps them.
const MAX_BYTES: usize = 8 << 20;

#[derive(Default)]
pub struct Backlog {
    /// Each with the ticket of the batch that stores it.
    messages: VecDeque<(QueuedRecord, u64)>,
    bytes: usize,
    /// The ticket of the batch with the latest removal.
    removal_ticket: u64,
    /// How often the CPMS has refused the head.
    refusals: u8,
    last_sample: Timestamp,
}

pub enum Delivery {
    Delivered(QueuedRecord),
    /// The CPMS has refused it, and it stays at the head.
    Retry,
    /// The CPMS has refused it too often.
    SetAside,
}

impl Backlog {
    pub fn restore(mut records: Vec<QueuedRecord>) -> Self {
        records.sort_by_key(|record| record.number);
        Self {
            bytes: records.iter().map(|record| record.payload.len()).sum(),
            messages: records.into_iter().map(|record| (record, 0)).collect(),
            ..Self::default()
        }
    }

    pub fn len(&self) -> usize {
        self.messages.len()
    }

    pub fn is_empty(&self) -> bool {
        self.messages.is_empty()
    }

    /// Whether it is empty, and would be after a crash too.
    pub fn is_delivered(&self, cx: &Context) -> bool {
        self.is_empty() && cx.is_stored(self.removal_ticket)
    }

    pub fn is_full(&self) -> bool {
        self.bytes >= MAX_BYTES
    }

    /// The oldest message, once it and the removal of the one before are durable.
    pub fn head(&self, cx: &Context) -> Option<Request> {
        let (head, ticket) = self.messages.front()?;
        cx.is_stored(self.removal_ticket.max(*ticket))
            .then(|| Request { action: head.action.clone().into(), payload: head.payload.clone() })
    }

    /// Whether there is room for a message that only has samples.
    pub fn admit_sample(&mut self, now: Timestamp) -> bool {
        let spaced = self.bytes < SAMPLE_BYTES && now >= self.last_sample + THINNED_SPACING;
        let admitted = self.bytes < THINNING_BYTES || spaced;
        if admitted {
            self.last_sample = now;
        }
        admitted
    }

    /// Adds a message, unless it has the key of the last. Gives the ticket of the batch that stores it.
    pub fn push(
        &mut self,
        cx: &mut Context,
        request: Request,
        key: String,
        transaction: Option<i64>,
    ) -> u64 {
        let number = match self.messages.back() {
            Some((last, ticket)) if last.key == key => return *ticket,
            last => last.map_or(0, |(last, _)| last.number + 1),
        };
        let (action, payload) = (request.action.into_owned(), request.payload);
        let message = QueuedRecord { number, action, payload, key, transaction };
        let ticket = cx.save(records::queued(cx.charger, number, Some(&message)));
        cx.wake_when_stored(ticket);
        cx.traffic().backlog += 1;
        self.bytes += message.payload.len();
        self.messages.push_back((message, ticket));
        ticket
    }

    /// Takes the CPMS's answer to the head.
    pub fn answered(&mut self, cx: &mut Context, answer: &Answer) -> Option<Delivery> {
        self.refusals += 1;
        if !matches!(answer, Answer::Result(_)) && self.refusals < MAX_ATTEMPTS {
            return Some(Delivery::Retry);
        }
        let (message, _) = self.messages.pop_front()?;
        (self.bytes, self.refusals) = (self.bytes - message.payload.len(), 0);
        self.removal_ticket = cx.save(records::queued(cx.charger, message.number, None));
        cx.wake_when_stored(self.removal_ticket);
        cx.traffic().backlog -= 1;
        if !self.is_full() {
            cx.set_alert(BACKLOG_FULL, None);
        }
        let Answer::Error(error, _) = answer else { return Some(Delivery::Delivered(message)) };
        cx.save(records::refused(cx.charger, cx.now, &message));
        let text = format!(
            "the CPMS answered {error} three times, so this was set aside: {} {}",
            message.action,
            clipped(&message.payload, 1000)
        );
        // Raised anew, so that the log has each one.
        cx.set_alert(CPMS_REFUSED, None);
        cx.set_alert(CPMS_REFUSED, Some(text));
        Some(Delivery::SetAside)
    }
}
