//! A link's other side: the CPMS, which sees the charger as if it were directly connected.
//!
//! This file has the connection and its one outstanding call. `relay` has the charger's calls while
//! the charger waits, `backlog` what is owed after an outage, and `verdicts` the CPMS's word on tags.

mod backlog;
mod ledger;
mod relay;
mod verdicts;

use std::collections::{BTreeMap, VecDeque};

pub use ledger::own_reservation;
use serde::{Deserialize, Serialize};
pub use verdicts::Verdicts;

use self::{
    backlog::{Backlog, QUEUED},
    ledger::{LEDGER, Ledger},
    relay::Live,
};
use super::{Caller, Link, log::Direction, memory::body, outbound::Answer};
use crate::{
    ocpp::{
        FromCpms, Outbound, ToCpms, Version,
        context::Context,
        frame::{self, Frame},
        json::Json,
        write::Request,
    },
    site::{ChargerId, Document},
    units::{Span, Timestamp},
};

/// How long a charger's first calls wait for the connection to the CPMS.
const DIAL_WAIT: Span = Span::seconds(5);
/// The wait before a call that the CPMS refused is made again.
const RETRY: Span = Span::seconds(10);
const MAX_NOTES: usize = 128;
const DOWN: &str = "cpms_down";

#[derive(Default)]
pub struct Proxy {
    /// False once the configuration has no upstream. The backlog is kept in case it has one again.
    active: bool,
    state: State,
    /// Counts the connections, so that an answer cannot reach a later one.
    connection: u64,
    /// Why it is down, once that has been made an alert.
    problem: Option<String>,
    ledger: Ledger,
    backlog: Backlog,
    /// The charger's calls that wait for their turn.
    live: VecDeque<Live>,
    /// Calls whose answer nobody waits for, each with the key of those that it replaces.
    notes: VecDeque<(Option<String>, Request)>,
    flight: Option<Flight>,
    /// A boot notification must be accepted before anything else is sent.
    boot_first: bool,
    /// The CPMS has answered the charger's own boot with something other than `Accepted`.
    unregistered: bool,
    /// Neither the boot nor the backlog is tried again before this.
    hold_until: Timestamp,
    /// By connector, the time of the last sample that was passed on.
    sampled: BTreeMap<u32, Timestamp>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum State {
    Dialing(Timestamp),
    Up,
    #[default]
    Down,
}

struct Flight {
    id: String,
    deadline: Timestamp,
    cargo: Cargo,
}

enum Cargo {
    Live(Box<Live>),
    /// The head of the backlog.
    Backlog,
    Boot,
    Note,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct CpmsView {
    pub connected: bool,
    /// Why it is not.
    pub problem: Option<String>,
    /// Messages that it has still to get.
    pub queued: usize,
}

impl Proxy {
    pub fn backlog_len(&self) -> usize {
        self.backlog.len()
    }

    pub fn view(&self) -> Option<CpmsView> {
        let (connected, queued) = (self.state == State::Up, self.backlog.len());
        (self.active || queued > 0).then(|| CpmsView {
            connected,
            problem: self.problem.clone(),
            queued,
        })
    }

    pub fn next_wakeup(&self, now: Timestamp) -> Option<Timestamp> {
        let flight = self.flight.as_ref().map(|flight| match &flight.cargo {
            Cargo::Live(live) => live.deadline.min(flight.deadline),
            _ => flight.deadline,
        });
        let state = match self.state {
            State::Dialing(until) => Some(until),
            State::Up => Some(self.hold_until).filter(|&until| until > now),
            State::Down => None,
        };
        [flight, state, self.live.front().map(|live| live.deadline)].into_iter().flatten().min()
    }

    fn note(&mut self, key: Option<String>, request: Request) {
        self.notes.retain(|(old, _)| key.is_none() || *old != key);
        if self.notes.len() < MAX_NOTES {
            self.notes.push_back((key, request));
        }
    }
}

impl Link {
    pub(super) fn is_proxied(&self) -> bool {
        self.proxy.as_ref().is_some_and(|proxy| proxy.active)
    }

    pub(super) fn set_proxied(&mut self, proxied: bool) {
        if proxied || self.proxy.is_some() {
            self.proxy().active = proxied;
        }
    }

    /// The charger has connected, and its twin is being dialled.
    pub(super) fn dial(&mut self, cx: &Context) {
        if self.is_proxied() {
            self.proxy().state = State::Dialing(cx.now + DIAL_WAIT);
        }
    }

    /// The charger has gone, and its twin with it. It will repeat what it had no answer to.
    pub(super) fn drop_cpms(&mut self) {
        if let Some(proxy) = &mut self.proxy {
            (proxy.state, proxy.flight, proxy.live) = (State::Down, None, VecDeque::new());
            proxy.unregistered = false;
        }
    }

    pub(super) fn hear_cpms(&mut self, cx: &mut Context, news: FromCpms) {
        if !self.is_proxied() {
            return;
        }
        let up = self.proxy().state == State::Up;
        match news {
            FromCpms::Up => self.cpms_up(cx),
            FromCpms::Down(problem) => self.cpms_down(cx, problem),
            FromCpms::Text(text) if up => self.read_cpms(cx, &text),
            FromCpms::Text(_) => {}
        }
    }

    /// Answers a call that the CPMS made on `connection`.
    pub(super) fn answer_cpms(&mut self, cx: &mut Context, connection: u64, text: String) {
        if self.proxy.as_ref().is_some_and(|p| p.state == State::Up && p.connection == connection) {
            self.emit(cx, Outbound::Cpms(ToCpms::Text(text)));
        }
    }

    /// Makes calls to the CPMS in the charger's name.
    pub(super) fn notify_cpms(&mut self, action: &'static str, payloads: Vec<String>) {
        for payload in payloads {
            self.proxy().note(None, Request { action: action.into(), payload });
        }
    }

    /// Takes the CPMS's answer to the charger's boot. False if the charger will now ignore calls.
    pub(super) fn booted_at_cpms(&mut self, cx: &mut Context, payload: &str) -> bool {
        let [status, interval] =
            Json::parse(payload).unwrap_or_default().fields(["status", "interval"]);
        self.memory.heartbeat_seconds = interval.integer();
        self.remember(cx);
        self.proxy().unregistered = !status.is("Accepted");
        !status.is("Rejected")
    }

    pub(super) fn advance_proxy(&mut self, cx: &mut Context) {
        if !self.is_proxied() {
            return;
        }
        let proxy = self.proxy();
        if matches!(proxy.state, State::Dialing(until) if until <= cx.now) {
            self.cpms_down(cx, "the connection takes too long".to_owned());
        } else if proxy.flight.as_ref().is_some_and(|flight| flight.deadline <= cx.now) {
            self.emit(cx, Outbound::Cpms(ToCpms::Redial));
            self.cpms_down(cx, "it does not answer".to_owned());
        }
        self.answer_the_impatient(cx);
        // The answer to a boot decides whether the backlog may follow it.
        self.answer_settled(cx);
        if self.proxy().state == State::Up && self.proxy().flight.is_none() {
            self.call_cpms(cx);
        }
    }

    fn proxy(&mut self) -> &mut Proxy {
        self.proxy.get_or_insert_default()
    }

    fn cpms_up(&mut self, cx: &mut Context) {
        self.lose_flight(cx);
        let proxy = self.proxy();
        (proxy.state, proxy.hold_until) = (State::Up, Timestamp::MIN);
        proxy.connection += 1;
        proxy.boot_first = proxy.ledger.boot_owed || proxy.backlog.len() > 0;
        proxy.problem = None;
        cx.alert(backlog::SET_ASIDE, &self.id, None);
        cx.alert(DOWN, &self.id, None);
        self.log.note(cx.now, Direction::Note, "connected to the CPMS");
    }

    fn cpms_down(&mut self, cx: &mut Context, problem: String) {
        self.proxy().state = State::Down;
        self.lose_flight(cx);
        if self.proxy().problem.replace(problem.clone()).is_none() {
            let message = format!("the CPMS cannot be reached: {problem}");
            self.log.note(cx.now, Direction::Note, &message);
            cx.alert(DOWN, &self.id, Some(message));
        }
    }

    fn lose_flight(&mut self, cx: &mut Context) {
        if let Some(Flight { cargo: Cargo::Live(live), .. }) = self.proxy().flight.take() {
            self.answer_alone(cx, *live);
        }
    }

    fn read_cpms(&mut self, cx: &mut Context, text: &str) {
        let connection = self.proxy().connection;
        match Frame::parse(text) {
            Frame::Call { id, action, payload } => {
                let request =
                    Request { action: action.to_owned().into(), payload: payload.raw().to_owned() };
                self.outside_call(cx, Caller::Cpms(connection, id.to_owned()), request);
            }
            Frame::Response { id, response } => {
                let Some(flight) =
                    self.proxy().flight.take_if(|flight| frame::same_id(&flight.id, id))
                else {
                    return;
                };
                let answer =
                    response.map_or_else(|error| Answer::Error(error, text), Answer::Result);
                match flight.cargo {
                    Cargo::Live(live) => self.relay_answer(cx, *live, &answer),
                    Cargo::Backlog => self.backlog_answered(cx, &answer),
                    Cargo::Boot => self.boot_answered(cx, &answer),
                    Cargo::Note => {}
                }
            }
            Frame::Broken { id, fault } => {
                let error = frame::error(id, &fault.as_error(self.socket.version));
                self.answer_cpms(cx, connection, error);
            }
        }
    }

    /// Sends the next call: the boot, then the backlog, then what the charger says now.
    fn call_cpms(&mut self, cx: &mut Context) {
        // Until the charger has spoken, its own boot may still come.
        let (settled, version) = (self.socket.setup.may_call(), self.socket.version);
        let proxy = self.proxy();
        let may_replay = settled && !proxy.unregistered && proxy.hold_until <= cx.now;
        let boot = proxy.ledger.boot.as_ref().filter(|_| proxy.boot_first);
        let cleared = boot.is_none();
        let overtakes = cleared && proxy.backlog.is_delivered(cx.shared.stored);
        let goes = |live: &mut Live| live.is_boot() || overtakes || cleared && live.is_urgent();
        let (id, request, cargo) = if let Some(live) = proxy.live.pop_front_if(goes) {
            proxy.boot_first &= !live.is_boot();
            proxy.notes.retain(|(key, _)| key.is_none() || *key != live.status_key());
            (live.id.clone(), live.request.clone(), Cargo::Live(Box::new(live)))
        } else if !may_replay {
            return;
        } else if let Some(boot) = boot {
            let payload =
                if proxy.ledger.boot_owed { boot.clone() } else { repeated_boot(version, boot) };
            (cx.message_id(), Request { action: "BootNotification".into(), payload }, Cargo::Boot)
        } else if proxy.backlog.len() > 0 {
            let Some(request) = proxy.backlog.head(cx.shared.stored) else { return };
            (cx.message_id(), request, Cargo::Backlog)
        } else if let Some((_, request)) = proxy.notes.pop_front() {
            (cx.message_id(), request, Cargo::Note)
        } else {
            return;
        };
        let text = frame::call(&id, &request.action, &proxy.ledger.with_cpms_ids(&request));
        proxy.flight = Some(Flight { id, deadline: cx.now + cx.protocol.call_timeout, cargo });
        self.emit(cx, Outbound::Cpms(ToCpms::Text(text)));
    }

    fn boot_answered(&mut self, cx: &mut Context, answer: &Answer) {
        let proxy = self.proxy();
        match answer {
            Answer::Result(result) if !answer.status().is("Accepted") => {
                let interval =
                    Span::seconds(result.get("interval").integer::<u16>().unwrap_or(0).into());
                proxy.hold_until = cx.now + interval.max(RETRY);
            }
            _ => {
                proxy.boot_first = false;
                if std::mem::take(&mut proxy.ledger.boot_owed) {
                    self.keep_ledger(cx);
                }
            }
        }
    }
}

/// Puts a stored document back.
pub fn restore(
    document: &Document,
    proxies: &mut BTreeMap<ChargerId, Box<Proxy>>,
    verdicts: &mut Verdicts,
) -> Result<(), String> {
    match (document.kind.as_str(), document.key.split_once(' ')) {
        (LEDGER, _) => {
            proxies.entry(document.key.as_str().into()).or_default().ledger = body(document)?
        }
        (QUEUED, Some((_, charger))) => {
            proxies.entry(charger.into()).or_default().backlog.restore(body(document)?)
        }
        _ => verdicts.restore(document)?,
    }
    Ok(())
}

/// A boot notification that the CPMS has had before. 2.0.1 can say that it is no reboot.
fn repeated_boot(version: Version, boot: &str) -> String {
    let boot = Json::parse(boot).unwrap_or_default();
    boot.with(version.pick(Json::default(), boot.get("reason")), "\"Triggered\"")
}
