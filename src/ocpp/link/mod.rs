//! One charger's protocol state.
//!
//! Each folder owns a part of it, and [`Link`] routes between them. This file has the life of the
//! connection, `inbound` the calls that the charger makes, and `outbound` those that it gets.

mod calls;
mod charger;
mod connection;
mod cost;
mod external;
mod inbound;
mod instructions;
mod needs;
mod outbound;
mod probe;
mod profiles;
mod proxy;
mod sequence;
mod setup;
mod view;

pub use external::caller::Caller;
pub use probe::{PROBE_TIME, ProbeReport};
pub use view::LinkView;

use self::{
    calls::{answer::Answer, incoming::IncomingCalls, queue::CallQueue},
    charger::Charger,
    connection::{Connection, Liveness},
    external::{ExternalCalls, caller::PASSWORD_CHANGED},
    instructions::Instructions,
    probe::Probe,
    profiles::{forms::ProfileForms, sender::ProfileSender},
    proxy::Proxy,
    sequence::EventSequences,
    setup::Setup,
};
use super::{
    Inbound, Output, Version,
    context::Context,
    frame::{self, Frame},
    records::{self, StoredLink, v1::LinkRecord},
    write,
};
use crate::{
    grid::OutletId,
    site::{ChargerId, Event},
    units::Timestamp,
};

pub struct Link {
    connection: Connection,
    charger: Charger,
    incoming: IncomingCalls,
    queue: CallQueue,
    setup: Setup,
    forms: ProfileForms,
    sender: ProfileSender,
    instructions: Instructions,
    sequences: EventSequences,
    external: ExternalCalls,
    /// It stays when the CPMS leaves the configuration, so that its backlog is not lost.
    proxy: Option<Box<Proxy>>,
    probe: Option<Box<Probe>>,
}

impl Link {
    pub fn restore(stored: StoredLink) -> Self {
        let record = stored.link.unwrap_or_default();
        let had_cpms = stored.cpms.is_some() || !stored.queued.is_empty();
        Self {
            connection: Connection::default(),
            charger: Charger::restore(&record),
            incoming: IncomingCalls::default(),
            queue: CallQueue::default(),
            setup: Setup::restore(&record),
            forms: ProfileForms::restore(&record),
            sender: ProfileSender::default(),
            instructions: Instructions::default(),
            sequences: EventSequences::restore(&record),
            external: ExternalCalls::restore(record),
            proxy: had_cpms.then(|| Box::new(Proxy::restore(stored.cpms, stored.queued))),
            probe: None,
        }
    }

    pub fn configure(&mut self, cx: &mut Context, outlets: Vec<OutletId>) {
        let has_cpms = cx.protocol.chargers.get(cx.charger).is_some_and(|spec| spec.proxied);
        if has_cpms != self.charger.has_cpms() {
            self.close(cx, "its upstream has changed");
        }
        self.charger.configure(outlets, has_cpms);
        if has_cpms {
            self.proxy.get_or_insert_default();
        }
        self.setup.recheck_settings();
        self.refresh_abilities(cx);
        self.external.configured(cx.now);
    }

    /// Leaves the configuration. What it knows is kept, in case it comes back.
    pub fn retire(&mut self, cx: &mut Context) {
        self.close(cx, "it was removed from the configuration");
        self.charger.remove_from_configuration();
        self.external.removed_from_configuration();
    }

    /// Forgets what was learned from the charger's behaviour, and sets it up again.
    pub fn forget_learned(&mut self, cx: &mut Context) {
        self.charger.forget_inferred(cx);
        self.forms.forget_learned(cx);
        self.setup.forget(cx);
        self.instructions = Instructions::default();
        self.refresh_abilities(cx);
        cx.request_profiles();
    }

    pub fn is_configured(&self) -> bool {
        self.charger.is_configured()
    }

    pub fn connect(&mut self, cx: &mut Context, socket: u64, version: Version, typed: bool) {
        const REPLACED: &str = "a newer connection has replaced it";
        if self.connection.socket().is_some_and(|current| current > socket) {
            let charger = cx.charger.clone();
            return cx.output(Output::Close { charger, socket, reason: REPLACED });
        }
        self.close(cx, REPLACED);
        self.connection.opened(cx, socket, version, typed);
        self.setup.connected(cx.now);
        // The login shows that the gateway has the right password.
        cx.set_alert(PASSWORD_CHANGED, None);
        self.charger.connected(cx, version);
        if let Some(proxy) = self.proxy.as_mut().filter(|_| self.charger.has_cpms()) {
            proxy.charger_connected(cx.now);
        }
    }

    pub fn closed(&mut self, cx: &mut Context, socket: u64) {
        if self.connection.socket() == Some(socket) {
            self.disconnected(cx, "the connection ended");
        }
    }

    pub fn receive(&mut self, cx: &mut Context, socket: u64, frame: Inbound) {
        if self.connection.socket() != Some(socket) {
            return;
        }
        if !matches!(frame, Inbound::Cpms(_)) {
            self.connection.heard(cx.now);
            cx.traffic().received += u64::from(!matches!(frame, Inbound::Alive));
        }
        match frame {
            Inbound::Text(text) => self.receive_text(cx, &text),
            Inbound::Report(report) => self.receive_typed_call(cx, report),
            Inbound::ProfileAnswer { accepted } => self.receive_typed_answer(cx, accepted),
            Inbound::Cpms(input) => self.receive_from_cpms(cx, input),
            Inbound::Alive => {}
        }
    }

    pub fn tick(&mut self, cx: &mut Context) {
        match self.connection.check_silence(cx, self.charger.heartbeat_seconds()) {
            Liveness::Alive => {}
            Liveness::Quiet => self.queue.push_plain(write::trigger("Heartbeat")),
            Liveness::Dead => self.close(cx, "it has been silent for too long"),
        }
        if let Some(task) = self.queue.take_timed_out(cx) {
            self.answered(cx, task, &Answer::Timeout);
            if self.queue.is_unresponsive() {
                self.close(cx, "it answers no calls");
            }
        }
        self.external.tick(cx, &self.charger);
        if self.setup.tick(cx.now, &self.charger, &mut self.queue) {
            self.begin_setup(cx);
        }
    }

    /// Sends whatever has become due, and saves what has changed. It follows every input.
    pub fn advance(&mut self, cx: &mut Context) {
        self.send_stored_answers(cx);
        if self.connection.is_open() {
            self.advance_proxy(cx);
            self.send_answers(cx);
            self.advance_probe(cx);
            self.send_calls(cx);
        }
        if cx.take_link_changed() {
            let mut record = LinkRecord::default();
            self.charger.save(&mut record);
            self.setup.save(&mut record);
            self.forms.save(&mut record);
            self.external.save(&mut record);
            self.sequences.save(&mut record);
            cx.save(records::link(cx.charger, &record));
        }
    }

    pub fn next_wakeup(&self, now: Timestamp) -> Option<Timestamp> {
        let times = [
            self.connection.next_wakeup(),
            self.queue.next_wakeup(now),
            self.incoming.next_wakeup(now),
            self.setup.next_wakeup(),
            self.external.next_wakeup(),
            self.proxy.as_ref().and_then(|proxy| proxy.next_wakeup(now)),
            self.probe.as_ref().map(|probe| probe.next_wakeup()),
        ];
        times.into_iter().flatten().min()
    }

    pub fn view(&self, id: &ChargerId) -> LinkView {
        let (charger, online) = (&self.charger, self.connection.is_open());
        LinkView {
            id: id.clone(),
            online,
            version: online.then(|| charger.version()),
            identity: charger.identity().cloned(),
            quirks: self.forms.quirks().clone(),
            learned: self.forms.learned().clone(),
            settings: charger.settings().clone(),
            gauges: charger.gauges(),
            clock_error_seconds: charger.clock_error().map(|error| error.whole_seconds()),
            cpms: self.proxy.as_ref().and_then(|proxy| proxy.view(charger.has_cpms())),
            messages: self.connection.messages(),
        }
    }

    fn receive_text(&mut self, cx: &mut Context, text: &str) {
        let repaired;
        let mut frame = Frame::parse(text);
        if self.forms.quirks().repair_json == Some(true) && frame.is_unreadable() {
            repaired = frame::repair(text);
            frame = Frame::parse(&repaired);
        }
        match frame {
            Frame::Call { id, action, payload } => self.receive_call(cx, text, id, action, payload),
            Frame::Response { id, response } => {
                self.connection.log_received(cx.now, text, false);
                if let Some(task) = self.queue.take_answered(Some(id)) {
                    self.answered(cx, task, &Answer::new(response, text));
                }
            }
            Frame::Broken { id, fault } => {
                self.connection.log_received(cx.now, text, false);
                cx.traffic().errors += 1;
                let error = frame::error(id, &fault.as_error(self.charger.version()));
                self.connection.send_text(cx, error, false);
            }
        }
    }

    fn close(&mut self, cx: &mut Context, reason: &'static str) {
        if let Some(socket) = self.connection.socket() {
            cx.output(Output::Close { charger: cx.charger.clone(), socket, reason });
            self.disconnected(cx, reason);
        }
    }

    fn disconnected(&mut self, cx: &mut Context, reason: &str) {
        self.connection.closed(cx, reason);
        self.setup.disconnected(cx);
        self.abort_probe(cx, "the charger went offline");
        (self.incoming, self.sender) = Default::default();
        self.forms.restart();
        self.external.disconnected();
        if let Some(proxy) = &mut self.proxy {
            proxy.charger_disconnected();
        }
        for task in self.queue.disconnected() {
            self.abandon(cx, task);
        }
        self.charger.disconnected(cx);
        self.refresh_abilities(cx);
        cx.send_event(|charger| Event::Offline { charger });
    }

    fn begin_setup(&mut self, cx: &mut Context) {
        if self.setup.begin(&self.charger) {
            self.announce_if_ready(cx);
        }
    }

    fn announce_if_ready(&mut self, cx: &mut Context) {
        if self.setup.finish_reading(cx, &self.charger, &self.forms) {
            self.forms.announce(cx, &self.charger, &mut self.queue);
        }
    }

    fn refresh_abilities(&mut self, cx: &mut Context) {
        self.forms.refresh(cx, &self.charger, &mut self.queue);
    }
}
