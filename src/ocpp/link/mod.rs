//! One charger's protocol state. This file has its socket's life; each other file has one duty.

mod bounds;
mod clock;
mod handover;
mod inbound;
mod log;
mod memory;
mod outbound;
mod outside;
mod probe;
mod profiles;
mod proxy;
mod setup;
mod shorthand;
mod style;
mod view;

use std::collections::VecDeque;

pub use memory::Saved;
pub use outside::Caller;
pub use probe::{PROBE_TIME, ProbeReport};
pub use proxy::Verdicts;
pub use view::LinkView;

use self::{
    clock::Clock,
    inbound::Awaiting,
    log::{Direction, Log},
    memory::Memory,
    outbound::{Answer, Job, Pending},
    outside::Withheld,
    probe::Probe,
    proxy::Proxy,
    setup::Setup,
    style::Search,
};
use super::{
    Inbound, Outbound, Output, Quirks, Traffic, Version,
    context::Context,
    frame::{self, Frame},
    read::Gauges,
    write,
};
use crate::{
    grid::OutletId,
    site::{Abilities, ChargerId, ConnectorId, Event, MAX_CONNECTORS, Session},
    units::{Span, Timestamp},
};

pub struct Link {
    id: ChargerId,
    /// By connector. Empty once the charger has left the configuration.
    outlets: Vec<OutletId>,
    /// The time under which the hub has filed it.
    pub timer: Option<Timestamp>,
    memory: Memory,
    /// The quirks in force, from every source.
    quirks: Quirks,
    socket: Socket,
    clock: Clock,
    gauges: Gauges,
    log: Log,
    proxy: Option<Box<Proxy>>,
    probe: Option<Box<Probe>>,
    /// Answers to outside calls, which wait for the store.
    withheld: Vec<Withheld>,
    /// When the bounds from outside profiles must be worked out again.
    rebind_at: Option<Timestamp>,
}

/// What ends with the connection.
#[derive(Default)]
struct Socket {
    /// `None` while the charger is offline.
    number: Option<u64>,
    version: Version,
    typed: bool,
    /// It speaks 1.6 on a 2.0.1 socket.
    mismatch: bool,
    heard: Timestamp,
    /// When `heard` is next looked at. It does not follow each frame, which would cost a timer each.
    check_silence: Option<Timestamp>,
    setup: Setup,
    /// What the site was last told, once the charger is ready.
    abilities: Option<Abilities>,
    search: Option<Box<Search>>,
    /// No form of profile was taken, so no more are tried before a boot or a new session.
    searched: bool,
    /// A call of the handover got no answer.
    handover_stalled: bool,
    /// By bit, the connectors whose last session profile began above zero.
    flowing: u64,
    awaiting: Vec<Awaiting>,
    queue: VecDeque<Job>,
    pending: Option<Box<Pending>>,
    /// Calls in a row that got no answer.
    timeouts: u8,
    /// Cuts in a row that went ahead of an outside call.
    overtakes: u8,
}

impl Link {
    pub fn new(id: ChargerId, saved: &mut Saved, traffic: &mut Traffic) -> Self {
        let proxy = saved.proxies.remove(&id);
        traffic.backlog += proxy.as_ref().map_or(0, |proxy| proxy.backlog_len() as u64);
        Self {
            memory: saved.memories.remove(&id).unwrap_or_default(),
            id,
            outlets: Vec::new(),
            timer: None,
            quirks: Quirks::default(),
            socket: Socket::default(),
            clock: Clock::default(),
            gauges: Gauges::default(),
            log: Log::default(),
            proxy,
            probe: None,
            withheld: Vec::new(),
            rebind_at: None,
        }
    }

    pub fn configure(&mut self, cx: &mut Context, outlets: Vec<OutletId>) {
        self.outlets = outlets;
        let proxied = cx.protocol.chargers.get(&self.id).is_some_and(|spec| spec.proxied);
        if proxied != self.is_proxied() {
            self.close(cx, "its upstream has changed");
        }
        self.set_proxied(proxied);
        self.socket.setup.reconsider();
        self.review(cx);
        if !self.memory.profiles.is_empty() {
            self.rebind_at = Some(cx.now);
        }
    }

    /// Leaves the configuration. What it knows is kept, in case it comes back.
    pub fn retire(&mut self, cx: &mut Context) {
        self.close(cx, "it was removed from the configuration");
        (self.outlets, self.rebind_at) = (Vec::new(), None);
    }

    pub fn is_configured(&self) -> bool {
        !self.outlets.is_empty()
    }

    pub fn connect(&mut self, cx: &mut Context, number: u64, version: Version, typed: bool) {
        const REPLACED: &str = "a newer connection has replaced it";
        if self.socket.number.is_some_and(|current| current > number) {
            let charger = self.id.clone();
            return cx.outputs.push(Output::Close { charger, socket: number, reason: REPLACED });
        }
        self.close(cx, REPLACED);
        cx.shared.traffic.online += 1;
        self.socket = Socket {
            number: Some(number),
            version,
            typed,
            heard: cx.now,
            check_silence: cx
                .protocol
                .silence
                .map(|silence| cx.now + silence - last_call_lead(silence)),
            setup: Setup::new(cx.now),
            ..Socket::default()
        };
        self.log.note(
            cx.now,
            Direction::Note,
            &format!("connected with {}", version.subprotocol()),
        );
        // The login shows that the password is right. The others may be from before a restart.
        let stale = [outside::NEW_PASSWORD, inbound::MISMATCH].into_iter();
        for kind in stale.chain(self.clock.error.is_none().then_some(inbound::CLOCK_WRONG)) {
            cx.alert(kind, &self.id, None);
        }
        self.dial(cx);
    }

    pub fn closed(&mut self, cx: &mut Context, number: u64) {
        if self.socket.number == Some(number) {
            self.hang_up(cx, "the connection ended");
        }
    }

    pub fn receive(&mut self, cx: &mut Context, number: u64, frame: Inbound) {
        if self.socket.number != Some(number) {
            return;
        }
        match frame {
            Inbound::Cpms(news) => return self.hear_cpms(cx, news),
            Inbound::Alive => return self.socket.heard = cx.now,
            _ => self.socket.heard = cx.now,
        }
        cx.shared.traffic.received += 1;
        match frame {
            Inbound::Text(text) => self.read(cx, &text),
            Inbound::Report(report) => self.typed_call(cx, report),
            Inbound::ProfileAnswer { accepted } => self.typed_answer(cx, accepted),
            Inbound::Alive | Inbound::Cpms(_) => {}
        }
    }

    pub fn tick(&mut self, cx: &mut Context) {
        if self.socket.check_silence.is_some_and(|at| at <= cx.now) {
            self.check_silence(cx);
        }
        if self.socket.pending.as_ref().is_some_and(|pending| pending.deadline <= cx.now) {
            self.time_out(cx);
        }
        if self.rebind_at.is_some_and(|at| at <= cx.now) {
            self.rebind(cx);
        }
        self.tick_setup(cx);
    }

    /// Sends whatever has become due.
    pub fn advance(&mut self, cx: &mut Context) {
        self.release_withheld(cx);
        if self.socket.number.is_some() {
            self.advance_proxy(cx);
            self.answer_settled(cx);
            self.advance_probe(cx);
            self.send_next(cx);
        }
    }

    pub fn next_wakeup(&self, now: Timestamp) -> Option<Timestamp> {
        let socket = &self.socket;
        let delayed = socket.queue.iter().map(|job| job.not_before).filter(|&at| at > now).min();
        let times = [
            socket.check_silence,
            socket.pending.as_ref().map(|pending| pending.deadline),
            socket.setup.next_wakeup(),
            delayed,
            self.rebind_at,
            self.proxy.as_ref().and_then(|proxy| proxy.next_wakeup(now)),
            self.probe.as_ref().map(|probe| probe.next_wakeup()),
        ];
        times.into_iter().flatten().min()
    }

    /// Closes a silent socket, after asking for a heartbeat: a charger that has not booted here
    /// still keeps the interval of another central system.
    fn check_silence(&mut self, cx: &mut Context) {
        let Some(silence) = cx.protocol.silence else { return self.socket.check_silence = None };
        // A CPMS may have asked for a slower heartbeat than the gateway's own.
        let beats = Span::seconds(self.memory.heartbeat_seconds.unwrap_or(0).into()) * 3;
        let dead = self.socket.heard + silence.max(beats);
        let last_call = dead - last_call_lead(silence);
        self.socket.check_silence = Some(if cx.now < last_call { last_call } else { dead });
        if dead <= cx.now {
            self.close(cx, "it has been silent for too long");
        } else if last_call <= cx.now {
            self.enqueue_plain(write::trigger("Heartbeat"));
        }
    }

    fn read(&mut self, cx: &mut Context, text: &str) {
        let mended;
        let mut frame = Frame::parse(text);
        if self.quirks.repair_json == Some(true) && frame.is_unreadable() {
            mended = frame::repair(text);
            frame = Frame::parse(&mended);
        }
        match frame {
            Frame::Call { id, action, payload } => self.call(cx, text, id, action, payload),
            Frame::Response { id, response } => {
                self.log.note(cx.now, Direction::FromCharger, text);
                if let Some(pending) = self.socket.pending.take_if(|pending| pending.is_named(id)) {
                    self.socket.timeouts = 0;
                    let answer = response.map_or_else(|e| Answer::Error(e, text), Answer::Result);
                    self.answered(cx, *pending, answer);
                }
            }
            Frame::Broken { id, fault } => {
                self.log.note(cx.now, Direction::FromCharger, text);
                cx.shared.traffic.errors += 1;
                self.write(cx, frame::error(id, &fault.as_error(self.socket.version)));
            }
        }
    }

    fn close(&mut self, cx: &mut Context, reason: &'static str) {
        if let Some(socket) = self.socket.number {
            cx.outputs.push(Output::Close { charger: self.id.clone(), socket, reason });
            self.hang_up(cx, reason);
        }
    }

    fn hang_up(&mut self, cx: &mut Context, reason: &str) {
        self.log.note(cx.now, Direction::Note, &format!("disconnected: {reason}"));
        self.blame_last_step(cx);
        self.abort_probe(cx, "the charger went offline");
        let socket = std::mem::take(&mut self.socket);
        cx.shared.traffic.online -= 1;
        self.drop_cpms();
        for job in socket.pending.map(|pending| pending.job).into_iter().chain(socket.queue) {
            self.abandon(cx, job);
        }
        if socket.mismatch {
            cx.alert(inbound::MISMATCH, &self.id, None);
        }
        self.review(cx);
        cx.tell(Event::Offline { charger: self.id.clone() });
    }

    /// Sends a frame to the charger, and logs it.
    fn write(&mut self, cx: &mut Context, text: String) {
        self.log.note(cx.now, Direction::ToCharger, &text);
        self.emit(cx, Outbound::Text(text));
    }

    fn emit(&self, cx: &mut Context, frame: Outbound) {
        if let Some(socket) = self.socket.number {
            cx.shared.traffic.sent += u64::from(!matches!(frame, Outbound::Cpms(_)));
            cx.outputs.push(Output::Frame { charger: self.id.clone(), socket, frame });
        }
    }

    /// How many connectors it has, by the configuration or by its own word.
    fn connectors(&self) -> u32 {
        let said = self.memory.settings.connectors.unwrap_or(0).max(self.memory.highest_connector);
        said.max(self.outlets.len() as u32).min(MAX_CONNECTORS)
    }

    fn outlet<'a>(&self, cx: &'a Context, connector: u32) -> &'a crate::grid::Outlet {
        let index = (connector as usize).wrapping_sub(1);
        cx.site.spec().network.outlet(*self.outlets.get(index).unwrap_or(&self.outlets[0]))
    }

    fn place(&self, connector: u32) -> ConnectorId {
        ConnectorId { charger: self.id.clone(), connector }
    }

    fn session<'a>(&self, cx: &'a Context, connector: u32) -> Option<&'a Session> {
        cx.site.session_at(&self.place(connector))
    }
}

/// How long before a silent socket is closed its charger is asked for a heartbeat.
fn last_call_lead(silence: Span) -> Span {
    Span(silence.0 / 6)
}
