//! All that a link can reach while it handles one input: it sends the site events, and reads a few facts.

use std::collections::{BTreeMap, HashMap, VecDeque};

use super::{Output, Protocol, Traffic, authorizations::AuthorizationCache, json::Json};
use crate::{
    grid::{Outlet, OutletId},
    site::{
        Action, ChargerId, Command, ConnectorId, Document, Event, LogEntry, Refusal, Site, Topic,
        Verdict,
    },
    units::{Amps, Money, Span, Timestamp, decimals_of},
};

pub struct Context<'a> {
    pub now: Timestamp,
    pub charger: &'a ChargerId,
    pub protocol: &'a Protocol,
    site: &'a mut Site,
    shared: &'a mut Shared,
    outputs: &'a mut Vec<Output>,
    /// A part of the link has changed its share of the `ocpp-link` record.
    link_changed: bool,
}

/// The state that all links of a hub have in common.
#[derive(Default)]
pub struct Shared {
    /// What the site has asked for, and the hub has still to do.
    actions: VecDeque<Action>,
    /// Who waits for the answer to each command.
    requesters: HashMap<u64, Requester>,
    /// The newest ticket that is durable.
    stored: u64,
    /// The links that wait for each later ticket.
    waiting_for_store: BTreeMap<u64, Vec<ChargerId>>,
    authorizations: AuthorizationCache,
    traffic: Traffic,
    serial: u64,
    /// The events for the site as text, if a test has asked for them.
    #[cfg(test)]
    pub events: Option<Vec<String>>,
}

pub enum Requester {
    /// The hub's caller, by its own id.
    Caller(u64),
    /// A charger, by the number of its call.
    Charger(ChargerId, u64),
}

/// What a link may know of an open session.
pub struct OpenSession<'a> {
    pub transaction: &'a str,
    pub id_tag: Option<&'a str>,
    pub started: Timestamp,
}

impl Shared {
    pub fn new(authorizations: AuthorizationCache) -> Self {
        Self { authorizations, ..Self::default() }
    }

    pub fn traffic(&self) -> Traffic {
        self.traffic
    }

    /// Counts messages for a CPMS that were read from the store.
    pub fn count_backlog(&mut self, messages: usize) {
        self.traffic.backlog += messages as u64;
    }

    pub fn send_event(&mut self, site: &mut Site, now: Timestamp, event: Event) {
        #[cfg(test)]
        if let Some(events) = self.events.as_mut().filter(|_| !matches!(event, Event::PlanDone(_)))
        {
            events.push(format!("{event:?}"));
        }
        self.actions.extend(site.handle(now, event));
    }

    /// The event for a command, whose answer will go to `requester`.
    pub fn command(&mut self, command: Command, requester: Option<Requester>) -> Event {
        let id = self.next_serial();
        self.requesters.extend(requester.map(|requester| (id, requester)));
        Event::Command { id, command }
    }

    pub fn next_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub fn take_requester(&mut self, command: u64) -> Option<Requester> {
        self.requesters.remove(&command)
    }

    pub fn mark_stored(&mut self, ticket: u64) {
        self.stored = self.stored.max(ticket);
    }

    /// The links that waited for the oldest ticket up to this one.
    pub fn take_waiting(&mut self, ticket: u64) -> Option<Vec<ChargerId>> {
        let oldest = self.waiting_for_store.first_entry()?;
        (*oldest.key() <= ticket).then(|| oldest.remove())
    }

    fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }
}

impl<'a> Context<'a> {
    pub fn new(
        now: Timestamp,
        charger: &'a ChargerId,
        protocol: &'a Protocol,
        site: &'a mut Site,
        shared: &'a mut Shared,
        outputs: &'a mut Vec<Output>,
    ) -> Self {
        Self { now, charger, protocol, site, shared, outputs, link_changed: false }
    }
}

/// Reading the site.
impl Context<'_> {
    /// Whether the site only observes, and sends no profiles.
    pub fn observing(&self) -> bool {
        self.site.spec().observe
    }

    /// The difference between clocks that schedules leave room for.
    pub fn clock_skew(&self) -> Span {
        self.site.spec().skew
    }

    /// The interval at which the site wants samples.
    pub fn meter_seconds(&self) -> u32 {
        self.site.spec().meter_interval.whole_seconds().clamp(0, i32::MAX.into()) as u32
    }

    pub fn outlet(&self, id: OutletId) -> &Outlet {
        self.site.spec().network.outlet(id)
    }

    pub fn session(&self, connector: u32) -> Option<OpenSession<'_>> {
        self.site.session_at(&self.connector_id(connector)).map(|session| OpenSession {
            transaction: &session.transaction,
            id_tag: session.id_tag.as_deref(),
            started: session.started,
        })
    }

    /// What a transaction costs, to the currency's smallest coin, and whether that is final.
    pub fn cost_of(&self, transaction: &str) -> Option<(Money, bool)> {
        let session = self.site.session_of(self.charger, transaction)?;
        let cost = session.bill.total().rounded(decimals_of(&self.site.spec().currency));
        Some((cost, session.end.as_ref().is_some_and(|end| !end.provisional)))
    }

    /// Whether an open or recent session of the charger has this transaction id.
    pub fn knows_transaction(&self, transaction: &str) -> bool {
        self.site.session_of(self.charger, transaction).is_some()
    }

    /// What the connector's accepted profiles allow from now on, as the start of each limit.
    pub fn accepted_limits(&self, connector: u32) -> Vec<(Timestamp, Amps)> {
        self.site.composite(self.now, &self.connector_id(connector))
    }

    fn connector_id(&self, connector: u32) -> ConnectorId {
        ConnectorId { charger: self.charger.clone(), connector }
    }
}

/// Telling the site.
impl Context<'_> {
    /// Sends the site the event that `event` makes for this charger.
    pub fn send_event(&mut self, event: impl FnOnce(ChargerId) -> Event) {
        self.shared.send_event(self.site, self.now, event(self.charger.clone()));
    }

    /// Sends the site a command whose answer nobody waits for.
    pub fn send_command(&mut self, command: impl FnOnce(ChargerId) -> Command) {
        let event = self.shared.command(command(self.charger.clone()), None);
        self.send_event(|_| event);
    }

    /// Adds an entry about the charger to the site's log.
    pub fn log(&mut self, topic: Topic, kind: &str, message: String) {
        let entry = self.log_entry(topic, kind, message);
        self.send_command(|_| Command::Log(entry));
    }

    /// The same, and the charger's call is answered once the entry is stored.
    pub fn log_and_confirm(&mut self, topic: Topic, kind: &str, message: String, call: u64) {
        let entry = self.log_entry(topic, kind, message);
        let requester = Requester::Charger(self.charger.clone(), call);
        let event = self.shared.command(Command::Log(entry), Some(requester));
        self.send_event(|_| event);
    }

    /// Raises an alert about the charger, or with no message clears it.
    pub fn set_alert(&mut self, kind: &str, message: Option<String>) {
        if message.is_some() != self.site.holds_alert(kind, &self.charger.0) {
            let (kind, subject) = (kind.to_owned(), self.charger.to_string());
            self.send_command(|_| Command::Alert { kind, subject, message });
        }
    }

    /// Has the site send all its profiles for the charger again.
    pub fn request_profiles(&mut self) {
        self.site.resend(self.charger);
    }

    fn log_entry(&self, topic: Topic, kind: &str, message: String) -> LogEntry {
        LogEntry {
            at: self.now,
            topic,
            kind: kind.to_owned(),
            subject: self.charger.to_string(),
            message,
        }
    }
}

/// The store. A ticket names a batch, which is durable once [`Self::is_stored`] says so.
impl Context<'_> {
    pub fn save(&mut self, document: Document) -> u64 {
        self.site.keep(document)
    }

    /// Marks the charger's `ocpp-link` record, which the link writes when it has handled the input.
    pub fn mark_link_changed(&mut self) {
        self.link_changed = true;
    }

    pub fn take_link_changed(&mut self) -> bool {
        std::mem::take(&mut self.link_changed)
    }

    /// Has all that this input changes stored at once, and the link woken when that is done.
    pub fn save_and_wake(&mut self) -> u64 {
        let ticket = self.site.save_now();
        self.wake_when_stored(ticket);
        ticket
    }

    pub fn is_stored(&self, ticket: u64) -> bool {
        ticket <= self.shared.stored
    }

    pub fn wake_when_stored(&mut self, ticket: u64) {
        let waiting = self.shared.waiting_for_store.entry(ticket).or_default();
        if waiting.last() != Some(self.charger) {
            waiting.push(self.charger.clone());
        }
    }
}

/// What the links share.
impl Context<'_> {
    /// A number that this hub has not used before.
    pub fn next_serial(&mut self) -> u64 {
        self.shared.next_serial()
    }

    /// A message id as JSON. The time in it keeps it apart from those before a restart.
    pub fn next_message_id(&mut self) -> String {
        let serial = self.next_serial();
        format!("\"w{:x}-{serial:x}\"", self.now.0)
    }

    pub fn traffic(&mut self) -> &mut Traffic {
        &mut self.shared.traffic
    }

    pub fn output(&mut self, output: Output) {
        self.outputs.push(output);
    }

    pub fn answer_operator(&mut self, id: u64, result: Result<String, Refusal>) {
        self.output(Output::Called { id, result });
    }

    pub fn cached_verdict(&self, id_tag: &str) -> Option<Verdict> {
        self.shared.authorizations.get(self.now, id_tag)
    }

    pub fn tag_group(&self, id_tag: &str) -> Option<&str> {
        self.site.tag_group(id_tag)
    }

    /// Reads the verdict on `id_tag` from a result of the CPMS, and caches it.
    pub fn cache_verdict(&mut self, id_tag: &str, result: Json) -> Option<Verdict> {
        let save = |document| {
            self.site.keep(document);
        };
        self.shared.authorizations.update(self.now, id_tag, result, save)
    }
}
