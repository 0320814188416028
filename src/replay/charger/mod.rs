//! A simulated charge point for OCPP 1.6 and 2.0.1, with no clock or socket of its own.
//!
//! It knows only what OCPP told it. This file is its electrical side; `session` keeps its
//! connection and call queue, `speak` writes its calls and `obey` answers the gateway's.

mod battery;
mod connector;
mod obey;
mod profiles;
mod quirk;
mod session;
mod speak;

use std::collections::BTreeMap;

pub use battery::Battery;
pub use connector::Car;
use connector::{Connector, Transaction};
use profiles::{Profiles, Purpose};
pub use quirk::{Quirk, Quirks};
use session::Session;
use speak::{Call, Step, TransactionCall};

use crate::{
    grid::{Network, OutletId},
    ocpp::{Inbound, Version},
    site::{BidInput, ChargerSpec, Status},
    units::{Amps, Span, Timestamp, WattHours},
};

const SECOND: Span = Span::seconds(1);
const OVERSHOOT: Span = Span::minutes(2);
const FALLS_ASLEEP: Span = Span::minutes(180);
/// A limit in whole watts may lie this far under the step that it stands for.
const WATT_ROUNDING: Amps = Amps(0.01);

#[derive(Debug)]
pub struct ChargePoint {
    /// Its place among the site's chargers.
    index: usize,
    pub build: Model,
    /// While set, it refuses every profile.
    pub balks: bool,
    connectors: Vec<Connector>,
    profiles: Profiles,
    session: Session,
    /// The id of each transaction that is not yet settled, by serial, once it has one.
    ids: BTreeMap<u32, String>,
    transactions: u32,
    sample_interval: Span,
    /// When a current may next change, or a sample is due.
    next_change: Timestamp,
}

/// What kind of charger it is.
#[derive(Debug, Clone, Copy)]
pub struct Model {
    pub version: Version,
    /// It shares a process with the gateway, and skips JSON for the commonest messages.
    pub typed: bool,
    pub quirks: Quirks,
    /// How far its clock is ahead.
    pub clock_error: Span,
}

/// What a charger does to its socket.
#[derive(Debug, Clone)]
pub enum Up {
    Connect { version: Version, typed: bool },
    Frame(Inbound),
    Close,
}

/// What chargers have done since the caller last looked.
#[derive(Debug, Default)]
pub struct Effects {
    /// By the charger's index.
    pub sent: Vec<(usize, Up)>,
    pub flows: Vec<Flow>,
    pub departed: Vec<Car>,
    pub receipts: Vec<Receipt>,
    pub profiles_received: u64,
}

/// An outlet's new current.
#[derive(Debug, Clone, Copy)]
pub struct Flow {
    pub outlet: OutletId,
    pub current: Amps,
    /// The part of it that the charger's profiles allow.
    pub allowed: Amps,
    /// The charger takes no profile, so the gateway can do nothing about it.
    pub unsteerable: bool,
}

/// A finished transaction, as the charger's own meter has it.
#[derive(Debug, Clone)]
pub struct Receipt {
    pub charger: usize,
    pub transaction: String,
    pub stay: usize,
    pub energy: WattHours,
}

impl ChargePoint {
    pub fn new(index: usize, spec: &ChargerSpec, network: &Network, build: Model) -> Self {
        let connectors: Vec<Connector> =
            spec.outlets.iter().map(|&id| Connector::new(id, network.outlet(id).clone())).collect();
        // A DC limit is rounded to watts on the wire, which a typed profile would skip.
        let typed = build.typed && !connectors.iter().any(Connector::is_dc);
        Self {
            index,
            build: Model { typed, ..build },
            balks: false,
            connectors,
            profiles: Profiles::default(),
            session: Session::default(),
            ids: BTreeMap::new(),
            transactions: 0,
            sample_interval: Span::minutes(15),
            next_change: Timestamp::MAX,
        }
    }

    /// When it next needs [`wake`](Self::wake).
    pub fn next_wakeup(&self) -> Timestamp {
        self.next_change.min(self.session.next_wakeup())
    }

    pub fn wake(&mut self, now: Timestamp, effects: &mut Effects) {
        self.regulate(now, effects);
        self.speak(now, effects);
    }

    /// A car is plugged in at `connector`, counted from 1, and says what it knows.
    pub fn plug(
        &mut self,
        now: Timestamp,
        connector: u32,
        car: Car,
        bid_input: Option<BidInput>,
        effects: &mut Effects,
    ) {
        self.connector(connector).advance(now);
        self.connector(connector).car = Some(car);
        self.set_status(now, connector, Status::Occupied);
        // The bid goes first, so that the gateway never decides the start without it.
        if let Some(bid_input) = bid_input {
            self.session.enqueue(Call::Bid { connector, bid_input: Box::new(bid_input) });
        }
        self.begin(now, connector);
        self.wake(now, effects);
    }

    pub fn unplug(&mut self, now: Timestamp, connector: u32, effects: &mut Effects) {
        self.finish(now, connector, "EVDisconnected");
        self.session
            .forget(|call| matches!(call, Call::Bid { connector: c, .. } if *c == connector));
        effects.departed.extend(self.connector(connector).car.take());
        self.set_status(now, connector, Status::Available);
        self.wake(now, effects);
    }

    /// Loses its connection without a word, its TxProfiles and, on most models, its transactions.
    pub fn reboot(&mut self, now: Timestamp, effects: &mut Effects) {
        self.session.reboot();
        self.profiles.clear(|profile| profile.purpose == Purpose::Transaction);
        for number in self.numbers() {
            if self.connector(number).transaction.is_some() && !self.plays(Quirk::Resumes) {
                self.finish(now, number, "PowerLoss");
                self.begin(now, number);
            }
        }
        self.wake(now, effects);
    }

    fn plays(&self, quirk: Quirk) -> bool {
        self.build.quirks.has(quirk)
    }

    /// Its own time, as it writes it.
    fn clock(&self, now: Timestamp) -> Timestamp {
        (now + self.build.clock_error).floor(SECOND)
    }

    fn numbers(&self) -> std::ops::RangeInclusive<u32> {
        1..=self.connectors.len() as u32
    }

    fn connector(&mut self, number: u32) -> &mut Connector {
        &mut self.connectors[number as usize - 1]
    }

    fn begin(&mut self, now: Timestamp, number: u32) {
        self.transactions += 1;
        let serial = self.transactions;
        if self.build.version == Version::V201 {
            self.ids.insert(serial, format!("{}-{serial}", self.clock(now).0 / 1000));
        }
        let (started, next_sample) = (self.clock(now), self.sample_after(now));
        let connector = self.connector(number);
        // A 1.6 start carries whole watt-hours, so the meter starts on one.
        connector.register = WattHours(connector.register.0.round());
        let meter_start = connector.register;
        connector.transaction = Some(Transaction {
            serial,
            started,
            meter_start,
            sequence: 0,
            next_sample,
            sampled: [None; 2],
        });
        let Some(tag) = connector.car.as_ref().map(|car| car.tag.clone()) else { return };
        if self.build.version == Version::V201 && self.plays(Quirk::LateToken) {
            self.report(now, number, Step::Start(None));
            self.report(now, number, Step::Token(tag));
        } else {
            self.report(now, number, Step::Start(Some(tag)));
        }
    }

    /// Ends the connector's transaction, if it has one.
    fn finish(&mut self, now: Timestamp, number: u32, reason: &'static str) {
        let connector = self.connector(number);
        connector.advance(now);
        let Some(stay) = connector.car.as_ref().map(|car| car.stay) else { return };
        self.report(now, number, Step::Stop { reason, stay });
        self.connector(number).transaction = None;
        self.profiles.clear(|p| p.connector == number && p.purpose == Purpose::Transaction);
    }

    fn sample_after(&self, now: Timestamp) -> Timestamp {
        if self.sample_interval > Span::ZERO {
            now.floor(self.sample_interval) + self.sample_interval
        } else {
            Timestamp::MAX
        }
    }

    fn report(&mut self, now: Timestamp, number: u32, step: Step) {
        let at = self.clock(now);
        let connector = self.connector(number);
        let sample = connector.sample();
        let Some(transaction) = &mut connector.transaction else { return };
        let Transaction { serial, meter_start, sequence, .. } = *transaction;
        transaction.sequence += 1;
        let repeated = matches!(step, Step::Start(_) | Step::Stop { .. });
        let call =
            TransactionCall { step, serial, connector: number, at, sequence, meter_start, sample };
        if repeated && self.plays(Quirk::Repeats) {
            self.session.enqueue(Call::Transaction { call: call.clone(), last_copy: false });
        }
        self.session.enqueue(Call::Transaction { call, last_copy: true });
    }

    fn set_status(&mut self, now: Timestamp, number: u32, status: Status) {
        let connector = self.connector(number);
        if std::mem::replace(&mut connector.status, status) == status {
            return;
        }
        if connector.transaction.is_some() && self.build.version == Version::V201 {
            self.report(now, number, Step::State(status));
        } else {
            self.session.enqueue(Call::Status { connector: number, status, at: self.clock(now) });
        }
    }

    /// What the profiles allow `connector`, what the charger really offers it, and until when.
    fn offer(&self, now: Timestamp, number: u32) -> (Amps, Amps, Timestamp) {
        let connector = &self.connectors[number as usize - 1];
        let (Some(transaction), Some(car)) = (&connector.transaction, &connector.car) else {
            return (Amps::ZERO, Amps::ZERO, Timestamp::MAX);
        };
        let (error, rates) = (self.build.clock_error, &connector.outlet.rates);
        let sharing = self.connectors.iter().filter(|c| c.transaction.is_some()).count();
        let ruling = self.profiles.ruling(now + error, number, transaction.started, sharing);
        let allowed = ruling.limit.map_or(rates.max(), |limit| rates.floor(limit + WATT_ROUNDING));
        let (until, settled) = (ruling.until - error, transaction.started - error + OVERSHOOT);
        if self.plays(Quirk::IgnoresProfiles) {
            (allowed, rates.max(), until)
        } else if self.plays(Quirk::Overshoots) && now < settled && !self.profiles.steers(number) {
            (allowed, rates.max(), until.min(settled))
        } else if self.plays(Quirk::SleepyCars) && now - car.last_flow > FALLS_ASLEEP {
            (allowed, Amps::ZERO, until)
        } else {
            (allowed, allowed, until)
        }
    }

    /// Sets every current as of `now`, and queues the status changes and samples that are due.
    fn regulate(&mut self, now: Timestamp, effects: &mut Effects) {
        self.next_change = Timestamp::MAX;
        let unsteerable = self.plays(Quirk::RefusesProfiles);
        let mut live_feeds = Vec::new();
        for number in self.numbers() {
            self.connector(number).advance(now);
            let (allowed, mut offered, until) = self.offer(now, number);
            let next_sample = self.sample_after(now);
            let connector = self.connector(number);
            connector.pilot = allowed;
            if connector.outlet.feed.is_some_and(|feed| live_feeds.contains(&feed)) {
                (offered, connector.pilot) = (Amps::ZERO, Amps::ZERO);
            }
            let (current, steady) = connector.car.as_ref().map_or((Amps::ZERO, until), |car| {
                car.battery.draw(now, offered, &connector.outlet)
            });
            live_feeds.extend(connector.outlet.feed.filter(|_| current.0 > 0.0));
            let within = current.min(allowed);
            if (current, within) != (connector.current, connector.allowed) {
                (connector.current, connector.allowed) = (current, within);
                effects.flows.push(Flow {
                    outlet: connector.id,
                    current,
                    allowed: within,
                    unsteerable,
                });
            }
            let Some(transaction) = &mut connector.transaction else { continue };
            let due = transaction.next_sample <= now;
            if due || next_sample < transaction.next_sample {
                transaction.next_sample = next_sample;
            }
            let state = Some((connector.register, allowed));
            if due {
                transaction.sampled = [transaction.sampled[1], state];
            }
            // In the ideal model a meter that stands still says so twice, and then no more.
            let ideal = connector.car.as_ref().is_some_and(|car| car.battery.is_ideal());
            if ideal && current.0 == 0.0 && transaction.sampled == [state; 2] {
                transaction.next_sample = Timestamp::MAX;
            }
            let next = until.min(steady).min(transaction.next_sample);
            self.next_change = self.next_change.min(next);
            let status = match (current.0 > 0.0, allowed.0 > 0.0) {
                (true, _) => Status::Charging,
                (false, true) => Status::SuspendedByCar,
                (false, false) => Status::SuspendedByCharger,
            };
            self.set_status(now, number, status);
            if due {
                self.report(now, number, Step::Sample);
            }
        }
    }
}
