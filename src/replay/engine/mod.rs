//! Plays a script in virtual time: chargers on one side of a wire, and a hub on the other.
//!
//! Within one instant the order is fixed: messages first, then the store, then plans, then the hub's
//! timers. So a replay repeats exactly, whatever the wire.

mod faults;

use std::{
    collections::{BTreeMap, VecDeque},
    fmt,
    sync::{Arc, OnceLock},
};

use super::{
    Error, Script,
    audit::Audit,
    charger::{Model, Up},
    faults::{Disk, FaultInjector},
    fleet::Fleet,
    judge::{Hearing, Judge},
    wire::{Down, Wire},
};
use crate::{
    grid::OutletId,
    market::Mechanism,
    ocpp::{Hub, Inbound, Input, Outbound, Output},
    site::{Batch, Command, Job, Notice, Snapshot, Urgency},
    units::{Amps, Span, Timestamp},
};

/// How long a charger waits before it dials again.
const REDIAL: Span = Span::seconds(10);
/// How long after the last departure chargers may take to empty their queues.
const AFTERMATH: Span = Span::days(2);
/// A hub that needs more ticks than this in one instant is going in circles.
const MOST_TICKS: u32 = 10_000;

pub struct Engine<'a> {
    script: &'a Script,
    now: Timestamp,
    pub fleet: Fleet,
    pub judge: Judge,
    pub audit: Audit,
    wire: Box<dyn Wire + 'a>,
    /// `None` while the gateway is down.
    hub: Option<Hub>,
    outputs: Vec<Output>,
    /// Messages that arrive in this instant.
    hops: VecDeque<Hop>,
    jobs: VecDeque<Box<Job>>,
    /// What happens later, by time and then in order.
    agenda: BTreeMap<(Timestamp, u64), Event>,
    events: u64,
    links: Vec<Link>,
    /// By outlet.
    chargers: Vec<usize>,
    cued: usize,
    /// The commands that the gateway has not confirmed, by their place in the script.
    unconfirmed: Vec<usize>,
    pub trouble: Option<Trouble>,
    pub messages: u64,
    pub plan_fallbacks: u64,
    /// Once it is set, the run ends with it.
    pub failure: Arc<OnceLock<Error>>,
}

/// The parts that only a replay with faults has.
pub struct Trouble {
    injector: FaultInjector,
    pub disk: Disk,
    writing: Option<Batch>,
    pub crashes: u64,
}

#[derive(Debug, Clone, Copy, Default)]
struct Link {
    /// The number of the charger's latest connection, as it sees it and as the gateway does.
    dialled: u64,
    accepted: u64,
    /// It cannot dial before then.
    down_until: Timestamp,
}

/// A message on its way, with the number of its connection.
#[derive(Debug, Clone)]
enum Hop {
    Up(usize, u64, Up),
    Down(usize, u64, Down),
}

enum Event {
    Hop(Hop),
    Dial(usize),
    Outage(usize),
    Reboot(usize),
    PlanDone(Box<Job>),
    Written,
    Restart,
}

/// What the caller learns while a replay runs.
pub struct Observer<'a> {
    pub time: &'a mut dyn FnMut(Timestamp),
    pub current: &'a mut dyn FnMut(Timestamp, OutletId, Amps),
    /// Takes a line for each thing that happens.
    pub log: Option<&'a mut dyn FnMut(String)>,
}

impl<'a> Engine<'a> {
    pub fn new(
        script: &'a Script,
        wire: Box<dyn Wire + 'a>,
        judge: Judge,
        mut injector: Option<FaultInjector>,
        mut build: impl FnMut(usize) -> Model,
    ) -> Self {
        let site = &script.spec.site;
        let fleet = Fleet::new(site, script.stays.clone(), |index| match &mut injector {
            Some(injector) => {
                let (quirks, clock_error) = injector.charger(site.skew);
                Model { quirks, clock_error, typed: false, ..build(index) }
            }
            None => build(index),
        });
        let mut chargers = vec![0; site.network.outlets().len()];
        for (index, charger) in site.chargers.iter().enumerate() {
            charger.outlets.iter().for_each(|outlet| chargers[outlet.0] = index);
        }
        Self {
            script,
            now: script.start,
            fleet,
            judge,
            audit: Audit::new(site, &script.stays),
            wire,
            hub: None,
            outputs: Vec::new(),
            hops: VecDeque::new(),
            jobs: VecDeque::new(),
            agenda: BTreeMap::new(),
            events: 0,
            links: vec![Link::default(); site.chargers.len()],
            chargers,
            cued: 0,
            unconfirmed: Vec::new(),
            trouble: injector.map(Trouble::new),
            messages: 0,
            plan_fallbacks: 0,
            failure: Arc::default(),
        }
    }

    /// Runs until every car has left and every charger has had its say.
    pub fn run(
        &mut self,
        own: Option<Box<dyn Mechanism>>,
        observer: &mut Observer,
    ) -> Result<(), Error> {
        self.open(own, observer)?;
        let give_up = self.script.end() + AFTERMATH;
        loop {
            self.cue(observer)?;
            self.fleet.wake(self.now);
            self.collect();
            while let Some(entry) = self.agenda.first_entry().filter(|e| e.key().0 <= self.now) {
                let event = entry.remove();
                self.happen(event, observer)?;
            }
            self.settle(observer)?;
            if self.is_over() {
                break;
            }
            let times = [
                Some(self.fleet.next_wakeup()),
                self.agenda.first_key_value().map(|(&(at, _), _)| at),
                self.script.commands.get(self.cued).map(|&(at, _)| at),
                self.hub.as_ref().and_then(Hub::next_wakeup),
            ];
            let next = times.into_iter().flatten().fold(Timestamp::MAX, Timestamp::min);
            if next > give_up {
                return Err(Error::new(
                    "two days after the last car left, a charger still has messages that the gateway has not confirmed",
                ));
            }
            self.hear(observer, |judge, hearing| judge.advance(next, hearing));
            self.now = self.now.max(next);
            (observer.time)(self.now);
        }
        self.hear(observer, Judge::finish);
        self.flush();
        self.retire_hub();
        Ok(())
    }

    /// Starts the gateway, and has every charger connect before the first car comes.
    fn open(
        &mut self,
        own: Option<Box<dyn Mechanism>>,
        observer: &mut Observer,
    ) -> Result<(), Error> {
        let mut hub = Hub::new(self.now, self.script.spec.clone(), Snapshot::default())
            .map_err(Error::new)?;
        if let Some(mechanism) = own {
            hub.site.set_mechanism(mechanism);
        }
        self.hub = Some(hub);
        for charger in self.fleet.chargers() {
            self.log(observer, || format!("{:?}", charger.build));
        }
        if !self.script.history.is_empty() {
            let command = Command::History(self.script.history.clone());
            self.handle(Input::Command { id: u64::MAX, command }, observer)?;
        }
        for (_, command) in &self.script.commands {
            self.note_signals(command, Timestamp::MAX);
        }
        for charger in 0..self.links.len() {
            self.happen(Event::Dial(charger), observer)?;
            self.plan_mishaps(charger);
        }
        self.settle(observer)
    }

    fn is_over(&self) -> bool {
        self.fleet.all_cars_left()
            && self.agenda.is_empty()
            && self.fleet.chargers().iter().all(|charger| charger.is_settled())
    }

    fn hear(&mut self, observer: &mut Observer, act: impl FnOnce(&mut Judge, &mut Hearing)) {
        let informed = |outlet: OutletId| match &self.trouble {
            Some(trouble) => trouble.injector.informed(self.now, self.chargers[outlet.0]),
            None => self.now,
        };
        act(&mut self.judge, &mut Hearing { informed: &informed, current: observer.current });
    }

    fn cue(&mut self, observer: &mut Observer) -> Result<(), Error> {
        while let Some((_, command)) =
            self.script.commands.get(self.cued).filter(|c| c.0 <= self.now)
        {
            let input = Input::Command { id: self.cued as u64, command: command.clone() };
            if matches!(command, Command::AddSignals(_)) {
                self.unconfirmed.push(self.cued);
            }
            self.cued += 1;
            self.handle(input, observer)?;
        }
        Ok(())
    }

    fn note_signals(&mut self, command: &Command, confirmed: Timestamp) {
        if let Command::AddSignals(signals) = command {
            self.judge
                .confirmed
                .extend(signals.iter().map(|signal| (signal.id.clone(), confirmed)));
        }
    }

    /// Does all that follows in this instant.
    fn settle(&mut self, observer: &mut Observer) -> Result<(), Error> {
        let mut ticks = 0;
        loop {
            if let Some(hop) = self.hops.pop_front() {
                self.deliver(hop, observer)?;
                continue;
            }
            let Some(hub) = &mut self.hub else { return Ok(()) };
            let urgent = hub.site.unsaved() == Some(Urgency::Now);
            let input = if urgent && self.trouble.is_none() {
                Input::Stored(hub.site.skip_batch())
            } else if urgent && self.trouble.as_ref().is_some_and(|t| t.writing.is_none()) {
                let batch = hub.site.take_batch();
                match self.begin_write(batch) {
                    Some(ticket) => Input::Stored(ticket),
                    None => continue,
                }
            } else if let Some(mut job) = self.jobs.pop_front() {
                job.run();
                if let Some(error) = self.failure.get() {
                    return Err(error.clone());
                }
                match self.delay_plan(job) {
                    Some(job) => Input::PlanDone(job),
                    None => continue,
                }
            } else if hub.next_wakeup().is_some_and(|at| at <= self.now) {
                ticks += 1;
                if ticks > MOST_TICKS {
                    return Err(Error::new(format!(
                        "the site never comes to rest at {}",
                        self.now
                    )));
                }
                Input::Tick
            } else {
                return Ok(());
            };
            self.handle(input, observer)?;
        }
    }

    fn deliver(&mut self, hop: Hop, observer: &mut Observer) -> Result<(), Error> {
        self.log(observer, || hop.to_string());
        let now = self.now;
        match hop {
            Hop::Up(charger, number, up) if self.hub.is_none() => {
                if matches!(up, Up::Connect { .. }) {
                    self.send(Hop::Down(charger, number, Down::Closed));
                }
            }
            Hop::Up(charger, number, up) => {
                if matches!(up, Up::Connect { .. }) {
                    self.links[charger].accepted = number;
                }
                self.messages += u64::from(matches!(up, Up::Frame(_)));
                if self.links[charger].accepted == number
                    && let Some(input) = self.wire.up(charger, up)?
                {
                    self.handle(input, observer)?;
                }
            }
            Hop::Down(charger, number, _) if number != self.links[charger].dialled => {}
            Hop::Down(charger, _, Down::Frame(frame)) => {
                self.messages += 1;
                let balks = self.balks(charger, &frame);
                self.fleet.with(charger, |charger, effects| {
                    charger.balks = balks;
                    charger.receive(now, frame, effects);
                });
                self.collect();
            }
            Hop::Down(charger, _, Down::Closed) => self.lose_socket(charger, now + REDIAL),
        }
        Ok(())
    }

    fn lose_socket(&mut self, charger: usize, until: Timestamp) {
        self.fleet.with(charger, |charger, _| charger.disconnect());
        let link = &mut self.links[charger];
        link.dialled += 1;
        link.down_until = link.down_until.max(until);
        if let Some(trouble) = &mut self.trouble {
            trouble.injector.trouble(self.now, charger, until);
        }
        self.schedule(until, Event::Dial(charger));
    }

    fn dial(&mut self, charger: usize) {
        let now = self.now;
        if now >= self.links[charger].down_until && !self.fleet.chargers()[charger].is_online() {
            self.fleet.with(charger, |charger, effects| charger.connect(now, effects));
        }
    }

    fn handle(&mut self, input: Input, observer: &mut Observer) -> Result<(), Error> {
        let Some(hub) = &mut self.hub else { return Ok(()) };
        let mut outputs = std::mem::take(&mut self.outputs);
        hub.handle(self.now, input, &mut outputs);
        let crashes = self.crashes_within(&mut outputs);
        for output in outputs.drain(..) {
            match output {
                Output::RunPlan(job) => self.jobs.push_back(job),
                Output::Notice(Notice::Ended(session)) => self.audit.record(&session),
                Output::Notice(Notice::Logged(entry)) => {
                    self.log(observer, || {
                        format!("{:?} {}: {}", entry.topic, entry.subject, entry.message)
                    });
                }
                Output::Answer { id, answer } => {
                    answer
                        .map_err(|why| Error::new(format!("the site refused a command: {why}")))?;
                    self.unconfirmed.retain(|&cue| cue as u64 != id);
                    if let Some((_, command)) = self.script.commands.get(id as usize) {
                        self.note_signals(command, self.now);
                    }
                }
                output => {
                    if let Some((charger, down)) = self.wire.down(output)? {
                        self.send(Hop::Down(charger, self.links[charger].accepted, down));
                    }
                }
            }
        }
        self.outputs = outputs;
        if crashes { self.crash(observer) } else { Ok(()) }
    }

    /// Takes what the chargers have done.
    fn collect(&mut self) {
        let effects = &mut self.fleet.effects;
        effects.flows.drain(..).for_each(|flow| self.judge.observe(flow));
        effects.receipts.drain(..).for_each(|receipt| self.audit.receipt(receipt));
        for car in effects.departed.drain(..) {
            self.audit.departed(&car, &self.script.stays[car.stay]);
        }
        let mut sent = std::mem::take(&mut effects.sent);
        for (charger, up) in sent.drain(..) {
            self.links[charger].dialled += u64::from(matches!(up, Up::Connect { .. }));
            self.send(Hop::Up(charger, self.links[charger].dialled, up));
        }
        self.fleet.effects.sent = sent;
    }

    fn send(&mut self, hop: Hop) {
        match self.trouble {
            Some(_) => self.send_with_faults(hop),
            None => self.hops.push_back(hop),
        }
    }

    fn schedule(&mut self, at: Timestamp, event: Event) {
        self.events += 1;
        self.agenda.insert((at, self.events), event);
    }

    fn log(&self, observer: &mut Observer, line: impl Fn() -> String) {
        observer.log.iter_mut().for_each(|log| log(format!("{} {}", self.now, line())));
    }

    fn retire_hub(&mut self) {
        self.plan_fallbacks += self.hub.take().map_or(0, |hub| hub.site.counters().plan_fallbacks);
    }
}

impl fmt::Display for Hop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Up(charger, _, Up::Frame(Inbound::Text(text))) => write!(f, "{charger} > {text}"),
            Self::Up(charger, _, up) => write!(f, "{charger} > {up:?}"),
            Self::Down(charger, _, Down::Frame(Outbound::Text(text))) => {
                write!(f, "{charger} < {text}")
            }
            Self::Down(charger, _, down) => write!(f, "{charger} < {down:?}"),
        }
    }
}
