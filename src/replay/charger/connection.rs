//! What the world does to a charger: cars come and go, power and sockets fail, and frames arrive.

use serde_json::Value;

use super::{
    behaviour::Behaviour,
    calls::{Call, Step, TransactionCall},
    car::Car,
    connector::Authorised,
    effects::{Effects, MeterPoint, Receipt, Up},
    encode::Encoder,
    outbox::Next,
    profiles::Purpose,
    station::ChargePoint,
};
use crate::{
    ocpp::{Inbound, Outbound, Version},
    site::{BidInput, Reply, Status, Verdict},
    units::{Span, Timestamp, WattHours},
};

const LATE_QUEUE: Span = Span::seconds(25);

/// What matters in the answer to a call.
#[derive(Default)]
struct Answer {
    accepted: bool,
    refused: bool,
    transaction: Option<String>,
    interval: Span,
}

impl ChargePoint {
    pub fn is_online(&self) -> bool {
        self.outbox.is_online()
    }

    /// Whether it is online, and the gateway has confirmed all its calls.
    pub fn is_settled(&self) -> bool {
        self.outbox.is_settled()
    }

    /// When it next needs [`wake`](Self::wake).
    pub fn next_wakeup(&self) -> Timestamp {
        self.next_change.min(self.outbox.next_wakeup())
    }

    pub fn wake(&mut self, now: Timestamp, effects: &mut Effects) {
        self.regulate(now, effects);
        self.send_next(now, effects);
    }

    /// A car is plugged in at `number`, counted from 1, and its driver may have a bid.
    pub fn plug(
        &mut self,
        now: Timestamp,
        number: u32,
        mut car: Car,
        bid_input: Option<BidInput>,
        effects: &mut Effects,
    ) {
        let model = self.model;
        let connector = self.connector(number);
        connector.advance(now);
        car.adopt(&model, &connector.outlet, now);
        let first_car = !std::mem::replace(&mut connector.has_had_a_car, true);
        connector.car = Some(car);
        self.set_status(now, number, Status::Occupied);
        if first_car && number == 1 && self.plays(Behaviour::StrayConnector) {
            let (connector, at) = (self.connectors.len() as u32 + 1, model.clock(now));
            self.outbox.enqueue(Call::Status { connector, status: Status::Available, at });
        }
        // The bid goes first, so that the gateway never decides the start without it.
        if let Some(bid_input) = bid_input {
            self.outbox.enqueue(Call::Bid { connector: number, bid_input: Box::new(bid_input) });
        }
        self.request_start(now, number);
        self.wake(now, effects);
    }

    pub fn unplug(&mut self, now: Timestamp, number: u32, effects: &mut Effects) {
        self.finish(now, number, "EVDisconnected");
        self.outbox.forget(|call| {
            matches!(call, Call::Bid { connector, .. } | Call::Authorize { connector, .. } if *connector == number)
        });
        effects.departed.extend(self.connector(number).car.take());
        self.set_status(now, number, Status::Available);
        self.wake(now, effects);
    }

    /// A power cut. It loses its socket, its TxProfiles and, on most models, its transactions.
    pub fn reboot(&mut self, now: Timestamp, effects: &mut Effects) {
        self.outbox.close();
        (self.booted, self.clock_lost) = (false, self.plays(Behaviour::LosesClock));
        self.clear_profiles(|profile| profile.purpose == Purpose::Transaction);
        for number in self.numbers() {
            if self.connector(number).transaction.is_some() && !self.plays(Behaviour::Resumes) {
                self.finish(now, number, "PowerLoss");
                self.request_start(now, number);
            }
        }
        self.wake(now, effects);
    }

    /// Opens a new socket.
    pub fn connect(&mut self, now: Timestamp, effects: &mut Effects) {
        self.booted &= !self.plays(Behaviour::BootsOnReconnect);
        self.outbox.open(!self.booted, self.plays(Behaviour::LateQueue).then(|| now + LATE_QUEUE));
        let (version, typed) = (self.model.version, self.model.typed);
        effects.sent.push((self.index, Up::Connect { version, typed }));
        if self.plays(Behaviour::LosesProfiles) {
            self.profiles.clear(|_| true);
        }
        if !self.booted || !self.plays(Behaviour::QuietReconnect) {
            self.numbers().for_each(|number| self.send_status(now, number));
        }
        self.wake(now, effects);
    }

    /// Its socket is gone. It charges on, and stores its transaction messages.
    pub fn disconnect(&mut self) {
        self.outbox.close();
    }

    pub fn receive(&mut self, now: Timestamp, frame: Outbound, effects: &mut Effects) {
        if !self.is_online() {
            return;
        }
        match frame {
            Outbound::Text(text) => self.read(now, &text, effects),
            Outbound::Reply(reply) => self.confirmed(now, reply.into(), effects),
            Outbound::Cpms(_) => {}
            Outbound::Profile(profile) => {
                let accepted = self.install_typed(now, profile);
                effects.profiles_received += 1;
                effects.sent.push((self.index, Up::Frame(Inbound::ProfileAnswer { accepted })));
                self.regulate(now, effects);
            }
        }
        self.send_next(now, effects);
    }

    fn first_message_id(&self) -> u64 {
        if self.plays(Behaviour::LongIds) { 10u64.pow(19) } else { 0 }
    }

    fn send_next(&mut self, now: Timestamp, effects: &mut Effects) {
        let first_id = self.first_message_id();
        match self.outbox.next(now) {
            Next::Wait => {}
            Next::Reconnect => {
                effects.sent.push((self.index, Up::Close));
                self.connect(now, effects);
            }
            Next::Send(call, number) => {
                let encoder = Encoder { model: &self.model, index: self.index, ids: &self.ids };
                effects.sent.push((self.index, Up::Frame(encoder.encode(first_id + number, call))));
            }
        }
    }

    fn read(&mut self, now: Timestamp, text: &str, effects: &mut Effects) {
        let Ok(frame) = serde_json::from_str::<Value>(text) else { return };
        let id = frame[1].as_str().and_then(|id| id.parse::<u64>().ok());
        let number = id.and_then(|id| id.checked_sub(self.first_message_id()));
        let awaited = number.is_some_and(|number| self.outbox.awaits(number));
        match frame[0].as_u64() {
            Some(2) if self.booted || !self.plays(Behaviour::DeafBeforeBoot) => {
                let action = frame[2].as_str().unwrap_or_default();
                effects.profiles_received += u64::from(action == "SetChargingProfile");
                let answer = match self.answer(now, action, &frame[3]) {
                    Ok(result) => format!("[3,{},{result}]", frame[1]),
                    Err(code) => format!(r#"[4,{},"{code}","",{{}}]"#, frame[1]),
                };
                effects.sent.push((self.index, Up::Frame(Inbound::Text(answer))));
                self.regulate(now, effects);
            }
            Some(3) if awaited => self.confirmed(now, Answer::from(&frame[2]), effects),
            Some(4) if awaited && !self.outbox.retry(now) => {
                self.confirmed(now, Answer::default(), effects);
            }
            _ => {}
        }
    }

    fn confirmed(&mut self, now: Timestamp, answer: Answer, effects: &mut Effects) {
        match self.outbox.confirm() {
            Some(Call::Boot) if answer.refused => self.outbox.boot_again(now, answer.interval),
            Some(Call::Boot) => {
                self.booted = true;
                self.outbox.set_heartbeat(answer.interval);
                if std::mem::take(&mut self.clock_lost) {
                    self.regulate(now, effects);
                }
            }
            Some(Call::Authorize { connector: number, tag }) => {
                let connector = self.connector(number);
                let waiting = connector.car.as_mut().filter(|car| car.tag == tag);
                let Some(car) = waiting.filter(|_| connector.transaction.is_none()) else { return };
                car.may_charge = !answer.refused;
                if car.may_charge {
                    connector.authorised = Some(Authorised { tag, remote: None, profile: None });
                    if self.model.version == Version::V16 {
                        self.set_status(now, number, Status::SuspendedByCharger);
                    }
                    self.regulate(now, effects);
                }
            }
            Some(Call::CarSchedule { connector, .. }) if answer.accepted => {
                let text =
                    format!("connector {connector} was allowed its car's schedule of 900 kW");
                effects.complaints.push((self.index, text));
            }
            Some(Call::Transaction { call, last_copy }) => {
                self.transaction_confirmed(now, &call, last_copy, answer, effects);
            }
            _ => {}
        }
    }

    fn transaction_confirmed(
        &mut self,
        now: Timestamp,
        call: &TransactionCall,
        last_copy: bool,
        answer: Answer,
        effects: &mut Effects,
    ) {
        let metered = !matches!(call.step, Step::State(_) | Step::Token(_));
        // The first sample that counts from the session's start could as well be a wild one.
        let ambiguous = self.plays(Behaviour::SessionRegister)
            && matches!(call.step, Step::Sample { .. })
            && (call.sample.register - call.meter_start.0 < 1.0
                || self.sampled.insert(call.serial));
        if metered && !ambiguous && !call.corrupt && !self.model.typed {
            effects.meter_points.push(MeterPoint {
                outlet: self.connector(call.connector).flow.outlet,
                read: call.at - self.model.clock_error,
                register: WattHours(call.sample.register),
                periodic: matches!(call.step, Step::Sample { .. }).then_some(now),
            });
        }
        match call.step {
            Step::Start { .. } | Step::Token(_) => {
                if let Some(id) = answer.transaction.filter(|_| self.model.version == Version::V16)
                {
                    self.ids.insert(call.serial, id);
                }
                let connector = self.connector(call.connector);
                let running = connector.transaction.as_ref().map(|running| running.serial);
                if answer.refused && running == Some(call.serial) {
                    connector.car.iter_mut().for_each(|car| car.may_charge = false);
                    self.stop(now, call.connector, "DeAuthorized");
                    self.regulate(now, effects);
                }
            }
            Step::Stop { stay, started, .. } if last_copy => effects.receipts.push(Receipt {
                charger: self.index,
                transaction: self.ids.remove(&call.serial).unwrap_or_default(),
                stay,
                energy: WattHours(call.sample.register.round()) - call.meter_start,
                started,
                confirmed: now,
                anonymous: self
                    .model
                    .behaviours
                    .has_any(&[Behaviour::AnonymousSamples, Behaviour::AnonymousStop]),
            }),
            _ => {}
        }
    }
}

impl From<Reply> for Answer {
    fn from(reply: Reply) -> Self {
        match reply {
            Reply::Transaction { id, verdict } => Self {
                refused: verdict.is_some_and(|verdict| verdict != Verdict::Accepted),
                transaction: Some(id),
                ..Self::default()
            },
            _ => Self::default(),
        }
    }
}

impl From<&Value> for Answer {
    fn from(result: &Value) -> Self {
        let verdicts = [result, &result["idTagInfo"], &result["idTokenInfo"]];
        Self {
            accepted: result["status"] == "Accepted",
            refused: verdicts.iter().any(|v| v["status"].as_str().is_some_and(|s| s != "Accepted")),
            transaction: result["transactionId"].as_i64().map(|id| id.to_string()),
            interval: Span::seconds(result["interval"].as_i64().unwrap_or(0)),
        }
    }
}
