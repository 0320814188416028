//! A charger's connection: one call at a time, retries, heartbeats, and a queue that outlasts outages.

use std::collections::VecDeque;

use serde_json::Value;

use super::{Call, ChargePoint, Effects, Quirk, Receipt, Step, Up};
use crate::{
    ocpp::{Inbound, Outbound, Version},
    site::{Reply, Status, Verdict},
    units::{Span, Timestamp, WattHours},
};

const CALL_TIMEOUT: Span = Span::seconds(30);
/// After this many calls in a row without an answer, it opens a new socket.
const PATIENCE: u32 = 3;
/// How often a call that is answered with an error is tried, as `TransactionMessageAttempts` says.
const ATTEMPTS: u32 = 3;
/// With this many calls waiting it stores no more samples, only starts and stops.
const SAMPLE_MEMORY: usize = 64;

#[derive(Debug, Default)]
pub struct Session {
    online: bool,
    booted: bool,
    queue: VecDeque<Call>,
    /// The call that was sent and is not yet answered, with its message id.
    pending: Option<(Call, u64)>,
    /// When the pending call times out, or the next may be sent.
    busy_until: Option<Timestamp>,
    /// Restarts with each socket, as many real counters do.
    messages: u64,
    timeouts: u32,
    errors: u32,
    heartbeat: Option<Span>,
    last_call: Timestamp,
}

/// What matters in the answer to a call.
#[derive(Default)]
struct Answer {
    refused: bool,
    transaction: Option<String>,
    interval: Option<Span>,
}

impl Session {
    pub fn next_wakeup(&self) -> Timestamp {
        let heartbeat = self.heartbeat.map(|interval| self.last_call + interval);
        self.busy_until.or(heartbeat).filter(|_| self.online).unwrap_or(Timestamp::MAX)
    }

    pub fn enqueue(&mut self, call: Call) {
        let sample =
            matches!(&call, Call::Transaction { call, .. } if matches!(call.step, Step::Sample));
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

    pub fn reboot(&mut self) {
        self.hang_up();
        self.booted = false;
    }

    fn hang_up(&mut self) {
        self.take_back();
        self.forget(|call| !call.is_stored());
        (self.online, self.messages, self.timeouts) = (false, 0, 0);
    }

    /// Puts the pending call back at the head of the queue.
    fn take_back(&mut self) {
        self.busy_until = None;
        if let Some((call, _)) = self.pending.take() {
            self.queue.push_front(call);
        }
    }
}

impl ChargePoint {
    pub fn is_online(&self) -> bool {
        self.session.online
    }

    /// Whether it is online, and the gateway has confirmed all that it had to say.
    pub fn is_settled(&self) -> bool {
        self.session.online && self.session.pending.is_none() && self.session.queue.is_empty()
    }

    /// Opens a new socket. It announces a boot only if it has just booted.
    pub fn connect(&mut self, now: Timestamp, effects: &mut Effects) {
        self.session.hang_up();
        self.session.online = true;
        let (version, typed) = (self.build.version, self.build.typed);
        effects.sent.push((self.index, Up::Connect { version, typed }));
        if !self.session.booted {
            self.session.queue.push_front(Call::Boot);
        }
        self.report_statuses(now);
        self.wake(now, effects);
    }

    /// Its socket is gone. It charges on, and stores its transaction messages.
    pub fn disconnect(&mut self) {
        self.session.hang_up();
    }

    pub fn receive(&mut self, now: Timestamp, frame: Outbound, effects: &mut Effects) {
        if !self.session.online {
            return;
        }
        match frame {
            Outbound::Text(text) => self.read(now, &text, effects),
            Outbound::Reply(reply) => self.answered(now, reply.into(), effects),
            Outbound::Cpms(_) => {}
            Outbound::Profile(profile) => {
                let accepted = self.install_typed(now, profile);
                effects.profiles_received += 1;
                effects.sent.push((self.index, Up::Frame(Inbound::ProfileAnswer { accepted })));
                self.regulate(now, effects);
            }
        }
        self.speak(now, effects);
    }

    pub(super) fn report_statuses(&mut self, now: Timestamp) {
        for number in self.numbers() {
            let (status, at) = (self.connector(number).status, self.clock(now));
            self.session.enqueue(Call::Status { connector: number, status, at });
        }
    }

    /// Sends the next call, if it may.
    pub(super) fn speak(&mut self, now: Timestamp, effects: &mut Effects) {
        let session = &mut self.session;
        if !session.online || session.busy_until.is_some_and(|until| now < until) {
            return;
        }
        session.timeouts += u32::from(session.pending.is_some());
        session.take_back();
        if session.timeouts >= PATIENCE {
            effects.sent.push((self.index, Up::Close));
            return self.connect(now, effects);
        }
        let heartbeat = (session.next_wakeup() <= now).then_some(Call::Heartbeat);
        let Some(call) = session.queue.pop_front().or(heartbeat) else { return };
        session.messages += 1;
        let id = session.messages + if self.plays(Quirk::LongIds) { 10u64.pow(19) } else { 0 };
        effects.sent.push((self.index, Up::Frame(self.encode(id, &call))));
        self.session.pending = Some((call, id));
        (self.session.busy_until, self.session.last_call) = (Some(now + CALL_TIMEOUT), now);
    }

    fn read(&mut self, now: Timestamp, text: &str, effects: &mut Effects) {
        let Ok(frame) = serde_json::from_str::<Value>(text) else { return };
        let awaited = self.session.pending.as_ref().is_some_and(|(_, id)| {
            frame[1].as_str().and_then(|answered| answered.parse().ok()) == Some(*id)
        });
        match frame[0].as_u64() {
            Some(2) if self.session.booted || !self.plays(Quirk::DeafBeforeBoot) => {
                let action = frame[2].as_str().unwrap_or_default();
                effects.profiles_received += u64::from(action == "SetChargingProfile");
                let answer = match self.obey(now, action, &frame[3]) {
                    Some(result) => format!("[3,{},{result}]", frame[1]),
                    None => format!(r#"[4,{},"NotImplemented","",{{}}]"#, frame[1]),
                };
                effects.sent.push((self.index, Up::Frame(Inbound::Text(answer))));
                self.regulate(now, effects);
            }
            Some(3) if awaited => self.answered(now, Answer::from(&frame[2]), effects),
            Some(4) if awaited && self.session.errors + 1 < ATTEMPTS => {
                self.session.errors += 1;
                self.session.take_back();
                self.session.busy_until = Some(now + CALL_TIMEOUT);
            }
            Some(4) if awaited => self.answered(now, Answer::default(), effects),
            _ => {}
        }
    }

    fn answered(&mut self, now: Timestamp, answer: Answer, effects: &mut Effects) {
        let session = &mut self.session;
        let Some((call, _)) = session.pending.take() else { return };
        (session.busy_until, session.timeouts, session.errors) = (None, 0, 0);
        let (call, last_copy) = match call {
            Call::Boot if answer.refused => {
                session.queue.push_front(Call::Boot);
                session.busy_until =
                    Some(now + answer.interval.unwrap_or_default().max(CALL_TIMEOUT));
                return;
            }
            Call::Boot => {
                session.booted = true;
                return session.set_heartbeat(answer.interval.unwrap_or_default());
            }
            Call::Transaction { call, last_copy } => (call, last_copy),
            _ => return,
        };
        match call.step {
            Step::Start(_) | Step::Token(_) => {
                if let Some(id) = answer.transaction.filter(|_| self.build.version == Version::V16)
                {
                    self.ids.insert(call.serial, id);
                }
                let running = self.connector(call.connector).transaction.as_ref();
                if answer.refused && running.is_some_and(|running| running.serial == call.serial) {
                    self.stop(now, call.connector, "DeAuthorized");
                    self.regulate(now, effects);
                }
            }
            Step::Stop { stay, .. } if last_copy => effects.receipts.push(Receipt {
                charger: self.index,
                transaction: self.ids.remove(&call.serial).unwrap_or_default(),
                stay,
                energy: WattHours(call.sample.register.round()) - call.meter_start,
            }),
            _ => {}
        }
    }

    /// Ends a transaction whose car stays plugged in.
    pub(super) fn stop(&mut self, now: Timestamp, number: u32, reason: &'static str) {
        self.finish(now, number, reason);
        self.set_status(now, number, Status::Finishing);
    }
}

impl From<Reply> for Answer {
    fn from(reply: Reply) -> Self {
        match reply {
            Reply::Transaction { id, verdict } => Self {
                refused: verdict.is_some_and(|verdict| verdict != Verdict::Accepted),
                transaction: Some(id),
                interval: None,
            },
            _ => Self::default(),
        }
    }
}

impl From<&Value> for Answer {
    fn from(result: &Value) -> Self {
        let verdicts = [result, &result["idTagInfo"], &result["idTokenInfo"]];
        Self {
            refused: verdicts.iter().any(|v| v["status"].as_str().is_some_and(|s| s != "Accepted")),
            transaction: result["transactionId"].as_i64().map(|id| id.to_string()),
            interval: result["interval"].as_i64().map(Span::seconds),
        }
    }
}
