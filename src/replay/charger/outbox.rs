//! A charger's calls: one at a time, with retries and heartbeats, in a queue that outlasts outages.

use std::collections::VecDeque;

use super::calls::{Call, Step};
use crate::units::{Span, Timestamp};

const CALL_TIMEOUT: Span = Span::seconds(30);
/// After this many calls in a row without an answer, the charger opens a new socket.
const MOST_TIMEOUTS: u32 = 3;
/// How often a call that is answered with an error is tried, as `TransactionMessageAttempts` says.
const ATTEMPTS: u32 = 3;
/// With this many calls waiting it stores no more samples, only starts and stops.
const SAMPLE_MEMORY: usize = 64;

#[derive(Debug, Default)]
pub struct Outbox {
    online: bool,
    queue: VecDeque<Call>,
    /// The call that was sent and is not yet answered, with its number.
    pending: Option<(Call, u64)>,
    /// When the pending call times out, or the next may be sent.
    busy_until: Option<Timestamp>,
    /// Until then, other calls overtake those that are kept through outages.
    held_until: Option<Timestamp>,
    /// Restarts with each socket, as many real counters do.
    messages: u64,
    timeouts: u32,
    errors: u32,
    heartbeat: Option<Span>,
    last_call: Timestamp,
}

/// What a charger has to do next.
pub enum Next<'a> {
    Wait,
    Reconnect,
    /// A call, and its number on this socket.
    Send(&'a Call, u64),
}

impl Outbox {
    pub fn is_online(&self) -> bool {
        self.online
    }

    /// Whether it is online, and the gateway has confirmed every call.
    pub fn is_settled(&self) -> bool {
        self.online && self.pending.is_none() && self.queue.is_empty()
    }

    pub fn next_wakeup(&self) -> Timestamp {
        let idle = || self.heartbeat_due().min(self.held_until.unwrap_or(Timestamp::MAX));
        if self.online { self.busy_until.unwrap_or_else(idle) } else { Timestamp::MAX }
    }

    /// The calls that the gateway has not confirmed.
    pub fn unconfirmed(&self) -> impl Iterator<Item = &Call> {
        self.pending.iter().map(|(call, _)| call).chain(&self.queue)
    }

    pub fn enqueue(&mut self, call: Call) {
        let sample = matches!(&call, Call::Transaction { call, .. } if matches!(call.step, Step::Sample { .. }));
        if (self.online || call.is_stored()) && !(sample && self.queue.len() >= SAMPLE_MEMORY) {
            self.queue.push_back(call);
        }
    }

    pub fn forget(&mut self, unwanted: impl Fn(&Call) -> bool) {
        self.queue.retain(|call| !unwanted(call));
    }

    pub fn set_heartbeat(&mut self, interval: Span) {
        self.heartbeat = Some(interval).filter(|&interval| interval > Span::ZERO);
    }

    /// Starts on a new socket. The stored calls wait until `held_until`, if there are any.
    pub fn open(&mut self, boot: bool, held_until: Option<Timestamp>) {
        self.close();
        self.online = true;
        self.held_until = held_until.filter(|_| !self.queue.is_empty());
        if boot {
            self.queue.push_front(Call::Boot);
        }
    }

    pub fn close(&mut self) {
        self.requeue_pending();
        self.forget(|call| !call.is_stored());
        (self.online, self.messages, self.timeouts) = (false, 0, 0);
    }

    pub fn next(&mut self, now: Timestamp) -> Next<'_> {
        if !self.online || self.busy_until.is_some_and(|until| now < until) {
            return Next::Wait;
        }
        self.timeouts += u32::from(self.pending.is_some());
        self.requeue_pending();
        if self.timeouts >= MOST_TIMEOUTS {
            return Next::Reconnect;
        }
        self.held_until.take_if(|until| *until <= now);
        let first =
            self.queue.iter().position(|call| self.held_until.is_none() || !call.is_stored());
        let heartbeat = (self.heartbeat_due() <= now).then_some(Call::Heartbeat);
        let Some(call) = first.and_then(|first| self.queue.remove(first)).or(heartbeat) else {
            return Next::Wait;
        };
        self.messages += 1;
        (self.busy_until, self.last_call) = (Some(now + CALL_TIMEOUT), now);
        Next::Send(&self.pending.insert((call, self.messages)).0, self.messages)
    }

    pub fn awaits(&self, number: u64) -> bool {
        self.pending.as_ref().is_some_and(|&(_, pending)| pending == number)
    }

    /// Takes the call that has just been answered.
    pub fn confirm(&mut self) -> Option<Call> {
        let (call, _) = self.pending.take()?;
        (self.busy_until, self.timeouts, self.errors) = (None, 0, 0);
        Some(call)
    }

    /// The pending call got a CALLERROR. Tells whether it will be sent again.
    pub fn retry(&mut self, now: Timestamp) -> bool {
        self.errors += 1;
        if self.errors < ATTEMPTS {
            self.requeue_pending();
            self.busy_until = Some(now + CALL_TIMEOUT);
        }
        self.errors < ATTEMPTS
    }

    /// Its boot was not accepted.
    pub fn boot_again(&mut self, now: Timestamp, interval: Span) {
        self.queue.push_front(Call::Boot);
        self.busy_until = Some(now + interval.max(CALL_TIMEOUT));
    }

    fn heartbeat_due(&self) -> Timestamp {
        self.heartbeat.map_or(Timestamp::MAX, |interval| self.last_call + interval)
    }

    fn requeue_pending(&mut self) {
        self.busy_until = None;
        if let Some((call, _)) = self.pending.take() {
            self.queue.push_front(call);
        }
    }
}
