//! A site of 32 A three-phase chargers on one circuit, with a store and obedient chargers around it.

use std::collections::{BTreeMap, VecDeque};

use crate::{
    grid::{Circuit, Line, Network, Outlet, OutletId, Rates, Supply, Tariff, Wiring},
    units::Slots,
};
pub(crate) use crate::{
    grid::{Signal, SignalKind},
    market::{CarId, Kind},
    site::*,
    units::{Amps, Money, Price, Span, Timestamp, WattHours, Watts},
};

/// What one amp is on three phases.
pub const WATTS_PER_AMP: f64 = 690.0;

pub struct Rig {
    pub site: Site,
    pub now: Timestamp,
    /// While set, no batch is stored, or no job is run.
    pub store_down: bool,
    pub stalled: bool,
    pub jobs: VecDeque<Box<Job>>,
    pub instructions: Vec<(ChargerId, Instruction)>,
    pub answers: BTreeMap<u64, Result<Answer, Refusal>>,
    pub usage: Vec<Usage>,
    pub ledger: Vec<LedgerEntry>,
    pub profiles: usize,
    pub session_writes: usize,
    samples: Vec<(CarId, Reading)>,
    /// Every profile, with its charger's number.
    pub sent: Vec<(usize, Profile)>,
    /// What each charger answers to a profile, if it does not accept it. `None` is no answer yet.
    pub outcomes: BTreeMap<usize, Option<Outcome>>,
    sessions: BTreeMap<CarId, Session>,
    documents: BTreeMap<(String, String), Option<String>>,
    cars: BTreeMap<usize, Car>,
    commands: u64,
}

struct Car {
    id: CarId,
    register: WattHours,
    /// It stops at this reading.
    full: WattHours,
    /// The most current that it takes.
    most: Amps,
    /// What it takes for each amp of its limit.
    gain: f64,
    /// The phases that it can use, and those that its profile lets it use.
    phases: (u8, u8),
    periods: Vec<(Timestamp, Amps)>,
}

pub fn spec(mechanism: Kind, chargers: usize, amps: f64) -> SiteSpec {
    let circuit = Circuit {
        id: "main".to_owned(),
        parent: None,
        amps: Amps(amps),
        primary: None,
        feeds_building: true,
    };
    let rates = Rates::stepped(Amps(6.0), Amps(32.0), Amps(1.0));
    let outlet = Outlet {
        circuit: 0,
        wiring: Wiring::ToNeutral(Line::ALL.into()),
        volts: 230.0,
        rates,
        feed: None,
    };
    let network = Network::new(230.0, vec![circuit], vec![outlet; chargers]);
    let supply =
        Supply::new(Slots::of_minutes(15).unwrap(), chrono_tz::UTC, Tariff::flat(Price(0.2)));
    let charger = |index| ChargerSpec::new(name(index), vec![OutletId(index)]);
    let spec =
        SiteSpec::new("site", network, supply, (0..chargers).map(charger).collect(), mechanism);
    SiteSpec { id_tags: IdTags::Any, standard_price: Price(0.5), ..spec }
}

pub fn name(charger: usize) -> ChargerId {
    format!("CP{charger}").as_str().into()
}

/// Those of a charger that follows the specification.
pub fn plain() -> Abilities {
    Abilities { max_periods: 48, ..Abilities::default() }
}

pub fn hours(hours: f64) -> Span {
    Span::from_hours(hours)
}

impl Rig {
    /// It is 08:00 on a Monday.
    pub fn new(spec: SiteSpec) -> Self {
        let now = "2026-03-02T08:00:10Z".parse().unwrap();
        let mut rig = Self {
            site: Site::new(now, spec, Snapshot::default()).unwrap(),
            now,
            store_down: false,
            stalled: false,
            jobs: VecDeque::new(),
            instructions: Vec::new(),
            answers: BTreeMap::new(),
            usage: Vec::new(),
            ledger: Vec::new(),
            profiles: 0,
            session_writes: 0,
            samples: Vec::new(),
            sent: Vec::new(),
            outcomes: BTreeMap::new(),
            sessions: BTreeMap::new(),
            documents: BTreeMap::new(),
            cars: BTreeMap::new(),
            commands: 0,
        };
        rig.connect();
        rig
    }

    pub fn connect(&mut self) {
        for charger in 0..self.site.spec().chargers.len() {
            self.tell(Event::Ready { charger: name(charger), abilities: plain() });
        }
    }

    /// Starts the site again from what was stored. Its chargers are offline.
    pub fn restart(&mut self) {
        self.restart_with(self.site.spec().clone());
    }

    pub fn restart_with(&mut self, spec: SiteSpec) {
        let reread =
            |session| serde_json::from_str(&serde_json::to_string(session).unwrap()).unwrap();
        let snapshot = Snapshot {
            sessions: self
                .sessions
                .values()
                .filter(|session| !session.archived)
                .map(reread)
                .collect(),
            documents: self
                .documents
                .clone()
                .into_iter()
                .map(|((kind, key), body)| Document { kind, key, body })
                .collect(),
            usage: self.usage.clone(),
            samples: self.samples.clone(),
        };
        self.site = Site::new(self.now, spec, snapshot).unwrap();
        self.settle();
    }

    /// A car that takes `kwh` arrives.
    pub fn plug(&mut self, charger: usize, id_tag: &str, kwh: f64) -> CarId {
        let id = CarId(self.site.last_id() + 1);
        self.cars.insert(
            charger,
            Car {
                id,
                register: WattHours::ZERO,
                full: WattHours::from_kwh(kwh),
                most: Amps(32.0),
                gain: 1.0,
                phases: (3, 3),
                periods: Vec::new(),
            },
        );
        let start = TransactionReport {
            start_key: Some(id.0.to_string()),
            connector: Some(1),
            id_tag: Some(id_tag.to_owned()),
            meter: Some(WattHours::ZERO),
            ..TransactionReport::new(Stage::Started, self.now)
        };
        self.report(charger, Report::Transaction(Box::new(start)));
        id
    }

    pub fn slow_down(&mut self, charger: usize, most: f64) {
        self.cars.get_mut(&charger).unwrap().most = Amps(most);
    }

    pub fn set_gain(&mut self, charger: usize, gain: f64) {
        self.cars.get_mut(&charger).unwrap().gain = gain;
    }

    pub fn set_phases(&mut self, charger: usize, phases: u8) {
        self.cars.get_mut(&charger).unwrap().phases.0 = phases;
    }

    pub fn ready(&mut self, charger: usize, abilities: Abilities) {
        self.tell(Event::Ready { charger: name(charger), abilities });
    }

    pub fn status(&mut self, charger: usize, connector: u32, status: Status) {
        self.report(charger, Report::Status { connector, status, error: None, at: self.now });
    }

    /// A reading with this current on all three phases.
    pub fn sample(&mut self, charger: usize, amps: f64) {
        let (power, currents) = (Some(Watts(amps * WATTS_PER_AMP)), [Some(Amps(amps)); 3]);
        let readings = vec![Reading { at: self.now, power, currents, ..Reading::default() }];
        self.report(charger, Report::Meter { connector: 1, transaction: None, readings });
    }

    /// The present limits that a charger has been sent for a session, or by default.
    pub fn limits(&self, charger: usize, by_default: bool) -> Vec<f64> {
        let own = self.sent.iter().filter(|sent| sent.0 == charger).map(|sent| &sent.1);
        let chosen = own.filter(|profile| (profile.layer == Layer::TxDefault) == by_default);
        chosen.map(|profile| profile.periods[0].1.0).collect()
    }

    pub fn count(&self, instruction: &Instruction) -> usize {
        self.instructions.iter().filter(|sent| sent.1 == *instruction).count()
    }

    /// Gives the session as it was stored.
    pub fn unplug(&mut self, charger: usize) -> Session {
        let id = self.unplug_unstored(charger);
        self.sessions[&id].clone()
    }

    pub fn unplug_unstored(&mut self, charger: usize) -> CarId {
        let car = self.cars.remove(&charger).unwrap();
        let stop = TransactionReport {
            transaction: Some(car.id.0.to_string()),
            meter: Some(car.register),
            ..TransactionReport::new(Stage::Ended, self.now)
        };
        self.report(charger, Report::Transaction(Box::new(stop)));
        car.id
    }

    /// Sends a command, and gives the number of its answer.
    pub fn send(&mut self, command: Command) -> u64 {
        self.commands += 1;
        self.tell(Event::Command { id: self.commands, command });
        self.commands
    }

    pub fn ask(&mut self, command: Command) -> Result<Answer, Refusal> {
        let id = self.send(command);
        self.answers.remove(&id).expect("no answer came")
    }

    /// `kwh` within `stay` hours, which is worth `value`.
    pub fn bid_input(&self, kwh: f64, stay: f64, value: Option<f64>) -> BidInput {
        let departure = Some(self.now + hours(stay));
        BidInput {
            energy: Some(WattHours::from_kwh(kwh)),
            departure,
            value: value.map(Money::from_units),
            ..BidInput::default()
        }
    }

    pub fn bid(&mut self, session: CarId, bid_input: BidInput) -> Session {
        let Ok(Answer::Session(view)) = self.ask(Command::Bid { session, bid_input }) else {
            panic!("the bid was refused")
        };
        view.session
    }

    /// Posts a signal that starts now, and gives the number of the answer.
    pub fn signal(&mut self, kind: SignalKind, lasts: Span) -> u64 {
        let signal = Signal {
            id: String::new(),
            origin: "test".to_owned(),
            start: self.now,
            end: self.now + lasts,
            kind,
        };
        self.send(Command::AddSignals(vec![signal]))
    }

    /// Announces a limit that begins at `start` and lasts an hour.
    pub fn announce_limit(&mut self, start: Timestamp, power: Watts) {
        let (end, kind) = (start + hours(1.0), SignalKind::Limit(power));
        let signal = Signal { id: String::new(), origin: "test".into(), start, end, kind };
        self.ask(Command::AddSignals(vec![signal])).unwrap();
    }

    pub fn overview(&mut self) -> Overview {
        let Ok(Answer::Overview(overview)) = self.ask(Command::Overview) else {
            panic!("no overview")
        };
        *overview
    }

    pub fn alerts(&mut self) -> Vec<String> {
        self.overview().alerts.into_iter().map(|alert| alert.kind).collect()
    }

    /// The limit that a charger is running.
    pub fn amps(&self, charger: usize) -> f64 {
        let periods = self.cars.get(&charger).map_or(&[][..], |car| &car.periods);
        periods.iter().rfind(|period| period.0 <= self.now).map_or(0.0, |period| period.1.0)
    }

    /// Lets time pass, with a meter reading from each car every minute.
    pub fn run(&mut self, span: Span) {
        let end = self.now + span;
        while self.now < end {
            let minute = self.now.floor(Span::minutes(1)) + Span::minutes(1);
            let steps = self
                .cars
                .values()
                .flat_map(|car| &car.periods)
                .map(|period| period.0)
                .filter(|&at| at > self.now);
            let next = steps.chain(self.site.next_wakeup()).fold(end.min(minute), Timestamp::min);
            let chargers: Vec<usize> = self.cars.keys().copied().collect();
            let mut readings = Vec::new();
            for charger in chargers {
                let allowed = Amps(self.amps(charger));
                let car = self.cars.get_mut(&charger).unwrap();
                let (limit, phases) =
                    (allowed.min(car.most) * car.gain, car.phases.0.min(car.phases.1));
                let watts_per_amp = WATTS_PER_AMP * f64::from(phases) / 3.0;
                car.register = (car.register
                    + Watts(limit.0 * watts_per_amp).over(next - self.now))
                .min(car.full);
                let current = if car.register < car.full { limit } else { Amps::ZERO };
                let power = Some(Watts(current.0 * watts_per_amp));
                readings.push((
                    charger,
                    Reading {
                        at: next,
                        energy: Some(car.register),
                        power,
                        currents: [0, 1, 2]
                            .map(|phase| Some(if phase < phases { current } else { Amps::ZERO })),
                        charge: None,
                    },
                ));
            }
            self.now = next;
            for (charger, reading) in readings.into_iter().filter(|_| next == minute) {
                self.report(
                    charger,
                    Report::Meter { connector: 1, transaction: None, readings: vec![reading] },
                );
            }
            self.settle();
        }
    }

    pub fn tell(&mut self, event: Event) {
        self.handle(event);
        self.settle();
    }

    /// Does all that follows in this instant.
    pub fn settle(&mut self) {
        for _ in 0..1000 {
            if self.site.unsaved().is_some() && !self.store_down {
                let batch = self.site.take_batch();
                self.session_writes += batch.sessions.len();
                self.sessions
                    .extend(batch.sessions.into_iter().map(|session| (session.id, session)));
                self.documents
                    .extend(batch.documents.into_iter().map(|d| ((d.kind, d.key), d.body)));
                self.usage.extend(batch.usage);
                self.samples.extend(batch.samples);
                self.ledger.extend(batch.ledger);
                self.handle(Event::Stored(batch.ticket));
            } else if let Some(mut job) = self.jobs.pop_front_if(|_| !self.stalled) {
                job.run();
                self.handle(Event::PlanDone(job));
            } else if self.site.next_wakeup().is_some_and(|at| at <= self.now) {
                self.handle(Event::Tick);
            } else {
                return;
            }
        }
        panic!("the site never comes to rest");
    }

    pub fn report(&mut self, charger: usize, report: Report) {
        self.tell(Event::Report { charger: name(charger), call: 0, report });
    }

    fn handle(&mut self, event: Event) {
        for action in self.site.handle(self.now, event).collect::<Vec<_>>() {
            match action {
                Action::Profile { charger, profile } => {
                    let index: usize = charger.0[2..].parse().unwrap();
                    self.sent.push((index, profile.clone()));
                    let Some(outcome) =
                        self.outcomes.get(&index).copied().unwrap_or(Some(Outcome::Accepted))
                    else {
                        continue;
                    };
                    let takes = profile.layer != Layer::TxDefault && outcome == Outcome::Accepted;
                    if let Some(car) = self.cars.get_mut(&index).filter(|_| takes) {
                        car.periods = profile.periods;
                        car.periods.extend(profile.valid_to.map(|end| (end, Amps::ZERO)));
                        car.phases.1 = profile.phases.unwrap_or(3);
                        self.profiles += 1;
                    }
                    self.handle(Event::Outcome { charger, profile: profile.id, outcome });
                }
                Action::Instruct { charger, instruction } => {
                    self.instructions.push((charger, instruction))
                }
                Action::Answer { id, answer } => assert!(self.answers.insert(id, answer).is_none()),
                Action::RunPlan(job) => self.jobs.push_back(job),
                Action::Reply { .. } | Action::Notice(_) => {}
            }
        }
    }
}
