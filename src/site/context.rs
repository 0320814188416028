//! What every part of a site works with: the time, the configuration, the journal and the outbox.

use std::{collections::BTreeMap, sync::Arc, vec::Drain};

use super::{
    Action, Answer, ChargerId, ConnectorId, Counters, Instruction, LogEntry, Notice, Refusal,
    SiteSpec, Topic, Urgency, Verdict,
    alerts::Alerts,
    records::{Journal, Key},
    timers::Timers,
    topology::Topology,
};
use crate::{
    grid::{OutletId, Supply},
    market::{CarId, Mechanism},
    units::{Slot, Slots, Span, Timestamp},
};

pub struct Context {
    pub topology: Topology,
    pub journal: Journal,
    pub timers: Timers,
    pub alerts: Alerts,
    pub counters: Counters,
    now: Timestamp,
    started: Timestamp,
    has_run_before: bool,
    spec: SiteSpec,
    /// The configured supply, with the signals and meter readings in force.
    supply: Arc<Supply>,
    /// The supply from this slot on, if the site's meter is not read again.
    safe_supply: Option<(Slot, Supply)>,
    /// When to ask each connector for a meter reading.
    reading_requests: BTreeMap<ConnectorId, Timestamp>,
    /// The same for each charger's status.
    status_requests: BTreeMap<ChargerId, Timestamp>,
    /// What the mechanism says of itself. It is kept here, since a job may have the mechanism.
    controls: bool,
    auctions_each_slot: bool,
    /// The last id given to a session, booking or signal.
    last_id: u64,
    actions: Vec<Action>,
}

impl Context {
    pub fn new(now: Timestamp, spec: SiteSpec) -> Result<Self, String> {
        Ok(Self {
            topology: Topology::new(&spec)?,
            journal: Journal::default(),
            timers: Timers::default(),
            alerts: Alerts::default(),
            counters: Counters::default(),
            now,
            started: now,
            has_run_before: false,
            supply: Arc::new(spec.supply.clone()),
            spec,
            safe_supply: None,
            reading_requests: BTreeMap::new(),
            status_requests: BTreeMap::new(),
            controls: true,
            auctions_each_slot: false,
            last_id: 0,
            actions: Vec::new(),
        })
    }

    pub fn now(&self) -> Timestamp {
        self.now
    }

    /// Whether it started from stored state, which may be a backup.
    pub fn has_run_before(&self) -> bool {
        self.has_run_before
    }

    pub fn set_has_run_before(&mut self) {
        self.has_run_before = true;
    }

    /// When the gateway started.
    pub fn started(&self) -> Timestamp {
        self.started
    }

    pub fn set_time(&mut self, now: Timestamp) {
        if now + Span::minutes(1) < self.now {
            self.timers.restart(now);
        }
        self.now = now;
    }

    pub fn spec(&self) -> &SiteSpec {
        &self.spec
    }

    /// Returns the configuration that it replaces.
    pub fn replace_spec(&mut self, spec: SiteSpec) -> SiteSpec {
        std::mem::replace(&mut self.spec, spec)
    }

    pub fn supply(&self) -> &Arc<Supply> {
        &self.supply
    }

    pub fn safe_supply(&self) -> Option<(Slot, &Supply)> {
        self.safe_supply.as_ref().map(|(from, supply)| (*from, supply))
    }

    pub fn publish_supply(&mut self, supply: Supply, safe: Option<(Slot, Supply)>) {
        (self.supply, self.safe_supply) = (Arc::new(supply), safe);
    }

    pub fn slots(&self) -> Slots {
        self.supply.slots
    }

    /// The slot that is under way.
    pub fn slot(&self) -> Slot {
        self.supply.slots.at(self.now)
    }

    /// When the next slot's increases take effect, which is the time to plan again.
    pub fn next_slot(&self) -> Timestamp {
        let slots = self.supply.slots;
        slots.end(slots.at(self.now - self.spec.skew)) + self.spec.skew
    }

    pub fn note_mechanism(&mut self, mechanism: &dyn Mechanism) {
        (self.controls, self.auctions_each_slot) =
            (mechanism.controls(), mechanism.auctions_each_slot());
    }

    /// Whether the site only watches, and sends no profiles.
    pub fn is_passive(&self) -> bool {
        self.spec.observe || !self.controls
    }

    pub fn auctions_each_slot(&self) -> bool {
        self.auctions_each_slot
    }

    pub fn last_id(&self) -> u64 {
        self.last_id
    }

    pub fn new_id(&mut self) -> CarId {
        self.last_id += 1;
        self.journal.touch(Key::Site, Urgency::Soon);
        CarId(self.last_id)
    }

    /// Makes sure that no id up to `used` is given again.
    pub fn skip_ids(&mut self, used: u64) {
        self.last_id = self.last_id.max(used);
    }

    pub fn housekeeping_at(&mut self, time: Timestamp) {
        self.timers.housekeeping_at(time);
    }

    /// Notes that the last plan is outdated.
    pub fn replan(&mut self) {
        self.timers.outdate_plan();
        self.run_mechanism_soon();
    }

    pub fn run_mechanism_soon(&mut self) {
        self.timers.plan_soon(self.now, self.topology.connector_count());
    }

    pub fn redispatch(&mut self) {
        self.timers.dispatch_soon(self.now, self.topology.connector_count());
    }

    pub fn save_charger(&mut self, charger: usize, urgency: Urgency) {
        self.topology.save(&mut self.journal, charger, urgency);
    }

    /// Notes that a charger is sending queued messages, to ask for its status once it has finished.
    pub fn note_backlog(&mut self, charger: usize) {
        if let Some(at) = self.topology.note_backlog(charger, self.now) {
            self.timers.check_at(at);
        }
    }

    /// Asks a connector for a meter reading after `delay`, unless it is to be asked sooner.
    pub fn request_reading(&mut self, outlet: OutletId, delay: Span) {
        let at = self.now + delay;
        let due = self.reading_requests.entry(self.topology.connector_id(outlet)).or_insert(at);
        *due = at.min(*due);
        self.timers.check_at(at);
    }

    /// Asks an outlet's charger for its status after `delay`, unless it is to be asked already.
    pub fn request_status(&mut self, outlet: OutletId, delay: Span) {
        let (charger, at) = (self.topology.charger_of(outlet).id().clone(), self.now + delay);
        self.timers.check_at(*self.status_requests.entry(charger).or_insert(at));
    }

    /// Sends the requests for readings and statuses that are due.
    pub fn send_requests(&mut self) {
        let now = self.now;
        for (ConnectorId { charger, connector }, _) in
            self.reading_requests.extract_if(.., |_, at| *at <= now)
        {
            self.actions.push(Action::Instruct {
                charger,
                instruction: Instruction::ReportMeter { connector },
            });
        }
        let (mut chargers, next) = self.topology.take_status_requests(now);
        chargers.extend(self.status_requests.extract_if(.., |_, at| *at <= now).map(|due| due.0));
        for charger in chargers {
            self.instruct(charger, Instruction::ReportStatus);
        }
        let later = self.reading_requests.values().chain(self.status_requests.values());
        if let Some(at) = later.copied().chain(next).min() {
            self.timers.check_at(at);
        }
    }

    /// Raises an alert about a connector, or with `None` clears it.
    pub fn connector_alert(&mut self, kind: &str, outlet: OutletId, message: Option<&str>) {
        let subject = self
            .topology
            .alert_subject(self.topology.charger_at(outlet), self.topology.number(outlet));
        match message {
            Some(message) => self.alert(kind, &subject, message),
            None => self.clear_alert(kind, &subject),
        }
    }

    /// Sends an instruction to an outlet's charger.
    pub fn instruct_at(&mut self, outlet: OutletId, instruction: Instruction) {
        self.instruct(self.topology.charger_of(outlet).id().clone(), instruction);
    }

    /// Sends an action without waiting for the store.
    pub fn send(&mut self, action: Action) {
        self.actions.push(action);
    }

    pub fn instruct(&mut self, charger: ChargerId, instruction: Instruction) {
        self.send(Action::Instruct { charger, instruction });
    }

    /// Answers a command once all that it has changed is stored.
    pub fn answer(&mut self, id: u64, answer: Result<Answer, Refusal>) {
        match answer {
            Ok(_) if !self.journal.is_full() => self.journal.hold(Action::Answer { id, answer }),
            _ => self
                .send(Action::Answer { id, answer: answer.and(Err(Refusal::store_unreachable())) }),
        }
    }

    /// Sends the actions that waited for the batch with this ticket.
    pub fn release(&mut self, ticket: u64) {
        self.actions.extend(self.journal.release(ticket));
    }

    pub fn take_actions(&mut self) -> Drain<'_, Action> {
        self.actions.drain(..)
    }

    /// Raises an alert, unless it holds already.
    pub fn alert(&mut self, kind: &str, subject: &str, message: &str) {
        if self.alerts.admits(kind, subject) {
            let entry = self.log(Topic::Alert, kind, subject, message);
            self.alerts.add(&mut self.journal, entry);
        }
    }

    pub fn clear_alert(&mut self, kind: &str, subject: &str) {
        if let Some(entry) = self.alerts.remove(&mut self.journal, kind, subject) {
            self.log(Topic::Cleared, kind, subject, &entry.message);
        }
    }

    /// Raises an alert about the whole site, or with `None` clears it.
    pub fn site_alert(&mut self, kind: &str, message: Option<&str>) {
        match message {
            Some(message) => self.alert(kind, &self.spec.id.clone(), message),
            None if self.alerts.get(kind, &self.spec.id).is_some() => {
                self.clear_alert(kind, &self.spec.id.clone())
            }
            None => {}
        }
    }

    /// Clears the alerts about a charger and its connectors.
    pub fn clear_alerts_of(&mut self, charger: &ChargerId) {
        let about = |alert: &&LogEntry| {
            let rest = alert.subject.strip_prefix(&*charger.0);
            rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        };
        for alert in self.alerts.all().filter(about).cloned().collect::<Vec<_>>() {
            self.clear_alert(&alert.kind, &alert.subject);
        }
    }

    pub fn log(&mut self, topic: Topic, kind: &str, subject: &str, message: &str) -> LogEntry {
        let entry = LogEntry {
            at: self.now,
            topic,
            kind: kind.to_owned(),
            subject: subject.to_owned(),
            message: message.to_owned(),
        };
        self.record(entry.clone());
        entry
    }

    /// Tells of a tag, unless the verdict accepts it.
    pub fn announce_refused(&mut self, charger: ChargerId, id_tag: &str, verdict: Verdict) {
        if verdict != Verdict::Accepted {
            let id_tag = id_tag.to_owned();
            self.send(Action::Notice(Notice::TagRefused { charger, id_tag, verdict }));
        }
    }

    pub fn record(&mut self, entry: LogEntry) {
        self.journal.log(entry.clone());
        self.journal.hold(Action::Notice(Notice::Logged(entry)));
    }
}
