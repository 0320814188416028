//! The order in which the CPMS gets the charger's calls, and who answers each.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::{
    backlog::{BACKLOG_FULL, Backlog, CPMS_REFUSED, Delivery},
    call::{
        CallClass, DeferredReport, RelayedCall, Resolution, fingerprint, needs_verdict,
        repeated_boot, trimmed_boot,
    },
    history::{CpmsHistory, Receipt},
    thinning::{Notifications, SampleFilter},
    upstream::{UpstreamCall, UpstreamConnection},
};
use crate::{
    ocpp::{
        Quirks, ToCpms, Version,
        context::Context,
        frame::{self, Fault, Frame},
        json::Json,
        link::{
            calls::{answer::Answer, incoming::IncomingCalls},
            charger::Charger,
            connection::Connection,
        },
        read::Incoming,
        records::v1::{CpmsRecord, QueuedRecord},
        write::Request,
    },
    site::{Report, Verdict},
    units::{Span, Timestamp},
};

/// The wait before a call that the CPMS refused is made again.
const RETRY_DELAY: Span = Span::seconds(10);

#[derive(Default)]
pub struct Proxy {
    upstream: UpstreamConnection,
    history: CpmsHistory,
    backlog: Backlog,
    /// The charger's calls that wait for their turn.
    waiting: VecDeque<RelayedCall>,
    notifications: Notifications,
    samples: SampleFilter,
    /// A boot notification must be accepted before anything else is sent.
    boot_first: bool,
    /// The CPMS has answered the charger's own boot with something other than `Accepted`.
    unregistered: bool,
    /// Neither the boot nor the backlog is tried again before this.
    retry_at: Timestamp,
}

/// What a frame from the CPMS asks of the rest of the link.
pub enum CpmsFrame {
    /// With the number of the connection that it came on, and its message id as JSON.
    Call {
        connection: u64,
        id: String,
        request: Request,
    },
    Verdict(DeferredReport),
    /// It has refused the tag of a transaction that began while it was away, and is still open.
    Refused {
        transaction: String,
    },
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
    pub fn restore(history: Option<CpmsRecord>, queued: Vec<QueuedRecord>) -> Self {
        Self {
            history: history.map(CpmsHistory::restore).unwrap_or_default(),
            backlog: Backlog::restore(queued),
            ..Self::default()
        }
    }

    /// `None` if the CPMS has left the configuration and is owed nothing.
    pub fn view(&self, configured: bool) -> Option<CpmsView> {
        (configured || !self.backlog.is_empty()).then(|| CpmsView {
            connected: self.upstream.is_up(),
            problem: self.upstream.problem().map(str::to_owned),
            queued: self.backlog.len(),
        })
    }

    pub fn next_wakeup(&self, now: Timestamp) -> Option<Timestamp> {
        let retry = Some(self.retry_at).filter(|&at| self.upstream.is_up() && at > now);
        let waiting = self.waiting.front().map(RelayedCall::deadline);
        [self.upstream.next_wakeup(), retry, waiting].into_iter().flatten().min()
    }

    /// The id by which the CPMS knows a transaction, if it is not the charger's.
    pub fn id_at_cpms(&self, at_charger: &str) -> Option<String> {
        self.history.id_at_cpms(at_charger.parse().ok()?).map(|id| id.to_string())
    }

    /// The payload of a 1.6 call from the CPMS, with the transaction ids that the charger knows.
    pub fn with_charger_ids(&self, cx: &Context, charger: &Charger, payload: Json) -> String {
        let [own, profile, connector] =
            payload.fields(["transactionId", "csChargingProfiles", "connectorId"]);
        let id = if own.is_missing() { profile.get("transactionId") } else { own };
        let at_charger = |id| self.history.id_at_charger(cx, charger, id, connector.integer());
        match id.integer().map(at_charger).filter(|&mapped| Some(mapped) != id.integer()) {
            Some(mapped) => payload.with(id, &mapped.to_string()),
            None => payload.raw().to_owned(),
        }
    }

    pub fn set_sample_interval(&mut self, cx: &mut Context, seconds: Option<u32>) {
        self.history.set_sample_seconds(cx, seconds);
    }

    pub fn charger_connected(&mut self, now: Timestamp) {
        self.upstream.connecting(now);
    }

    /// The charger will repeat the calls that it had no answer to.
    pub fn charger_disconnected(&mut self) {
        self.upstream.close();
        (self.waiting, self.unregistered) = (VecDeque::new(), false);
    }

    pub fn connected(&mut self, cx: &mut Context, connection: &mut Connection) {
        self.retry_at = Timestamp::MIN;
        self.boot_first = self.history.is_boot_owed() || !self.backlog.is_empty();
        cx.set_alert(CPMS_REFUSED, None);
        self.upstream.connected(cx, connection);
    }

    pub fn disconnected(&mut self, cx: &mut Context, connection: &mut Connection, problem: String) {
        self.upstream.disconnected(cx, connection, problem);
    }

    pub fn check_timeouts(
        &self,
        cx: &mut Context,
        connection: &Connection,
    ) -> Option<&'static str> {
        self.upstream.check_timeouts(cx, connection)
    }

    /// Gives up the outstanding call, since the connection that it went on is gone.
    pub fn lose_call(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        incoming: &mut IncomingCalls,
    ) -> Option<DeferredReport> {
        let UpstreamCall::Relayed(call) = self.upstream.take_outstanding()? else { return None };
        self.answer_locally(cx, charger, incoming, *call)
    }

    /// Answers a call that the CPMS made on connection number `to`.
    pub fn answer_cpms(&self, cx: &mut Context, connection: &Connection, to: u64, frame: String) {
        if self.upstream.is_up() && self.upstream.number() == to {
            connection.send_to_cpms(cx, ToCpms::Text(frame));
        }
    }

    /// Makes calls to the CPMS in the charger's name.
    pub fn notify(&mut self, action: &'static str, payloads: Vec<String>) {
        for payload in payloads {
            self.notifications.push(None, Request { action: action.into(), payload });
        }
    }

    /// The charger has had the CPMS's answer to its boot. False if it will now ignore calls.
    pub fn boot_relayed(&mut self, cx: &mut Context, charger: &mut Charger, result: &str) -> bool {
        let result = Json::parse(result).unwrap_or_default();
        let [status, interval] = result.fields(["status", "interval"]);
        charger.set_heartbeat(cx, interval.integer());
        self.unregistered = !status.is("Accepted");
        !status.is("Rejected")
    }

    /// Queues a call for the CPMS. It is given back, so that the gateway has its own answer ready in
    /// case the CPMS gives none, unless the site must first have the CPMS's verdict on its tag.
    #[expect(clippy::too_many_arguments)]
    pub fn relay(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        quirks: &Quirks,
        incoming: &mut IncomingCalls,
        number: u64,
        (id, action, payload): (&str, &str, Json),
        call: Result<Incoming, Fault>,
    ) -> Option<Result<Incoming, Fault>> {
        let v16 = charger.version() == Version::V16;
        let Some(class) = CallClass::of(&call, payload) else { return Some(call) };
        // Samples are not thinned in 2.0.1, where the CPMS would miss their sequence numbers.
        if let (CallClass::Sample, Ok(Incoming::Report(Report::Meter { connector, readings, .. }))) =
            (&class, &call)
            && let Some(seconds) = self.history.sample_seconds().filter(|_| v16)
        {
            let at = readings.last().map_or(cx.now, |reading| reading.at);
            if !self.samples.passes(cx, seconds, *connector, at, payload) {
                return Some(call);
            }
        }
        let mut payload = payload.raw().to_owned();
        if class == CallClass::Boot {
            if quirks.trim_for_cpms == Some(true) && v16 {
                payload = trimmed_boot(payload);
            }
            self.history.booted(cx, payload.clone());
        }
        let (deferred, own) = match call {
            Ok(Incoming::Report(report)) if needs_verdict(&report) => (Some(report), None),
            call => (None, Some(call)),
        };
        incoming.wait_for_cpms(number);
        let request = Request { action: action.to_owned().into(), payload };
        self.waiting.push_back(RelayedCall::new(cx.now, number, id, request, class, deferred));
        own
    }

    pub fn receive(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        connection: &Connection,
        incoming: &mut IncomingCalls,
        text: &str,
    ) -> Option<CpmsFrame> {
        if !self.upstream.is_up() {
            return None;
        }
        match Frame::parse(text) {
            Frame::Call { id, action, payload } => Some(CpmsFrame::Call {
                connection: self.upstream.number(),
                id: id.to_owned(),
                request: Request {
                    action: action.to_owned().into(),
                    payload: payload.raw().to_owned(),
                },
            }),
            Frame::Response { id, response } => {
                let answer = Answer::new(response, text);
                match self.upstream.take_answered(id)? {
                    UpstreamCall::Relayed(call) => self
                        .pass_answer(cx, charger, incoming, *call, &answer)
                        .map(CpmsFrame::Verdict),
                    UpstreamCall::Backlog => self.backlog_answered(cx, charger, &answer),
                    UpstreamCall::Boot => {
                        self.boot_answered(cx, &answer);
                        None
                    }
                    UpstreamCall::Notification => None,
                }
            }
            Frame::Broken { id, fault } => {
                let error = frame::error(id, &fault.as_error(charger.version()));
                connection.send_to_cpms(cx, ToCpms::Text(error));
                None
            }
        }
    }

    /// Answers the next call that is a repeat, or that can wait for the CPMS no longer. `None` if
    /// there is no such call.
    pub fn answer_next_locally(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        incoming: &mut IncomingCalls,
    ) -> Option<Option<DeferredReport>> {
        if let Some(call) = self.upstream.take_overdue(cx.now) {
            // The CPMS may yet answer. If this becomes the head of the backlog, it is not sent twice.
            let (was_empty, is_boot) = (self.backlog.is_empty(), call.is_boot());
            let deferred = self.answer_locally(cx, charger, incoming, call);
            if is_boot {
                self.upstream.await_as(UpstreamCall::Boot);
            } else if was_empty && self.backlog.len() == 1 {
                self.upstream.await_as(UpstreamCall::Backlog);
            }
            return Some(deferred);
        }
        let call = self.waiting.front()?;
        let receipt = call.key().and_then(|key| self.history.receipt(key)).cloned();
        let blocked =
            self.retry_at > cx.now && !call.is_boot() && (self.boot_first || !call.is_transient());
        let cannot_wait = self.upstream.is_down() || blocked || call.deadline() <= cx.now;
        let call = self.waiting.pop_front_if(|_| cannot_wait || receipt.is_some())?;
        let Some(Receipt { transaction, answer, .. }) = receipt else {
            return Some(self.answer_locally(cx, charger, incoming, call));
        };
        // The first copy's batch may not be durable yet.
        let (ticket, cpms_answer) = (self.history.save(cx), answer.map(Ok));
        let resolution = Resolution { transaction, verdict: None, cpms_answer, ticket };
        Some(call.resolve(cx, charger.version(), incoming, resolution))
    }

    /// Sends the next call: the boot, then the backlog, then what the charger says now. Nothing old
    /// is sent unless `boot_is_settled`, since the charger's own boot may still come.
    pub fn send_next(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        connection: &Connection,
        boot_is_settled: bool,
    ) {
        if !self.upstream.is_idle() {
            return;
        }
        let may_replay = boot_is_settled && !self.unregistered && self.retry_at <= cx.now;
        let boot = self.history.boot().filter(|_| self.boot_first);
        let caught_up = self.backlog.is_delivered(cx);
        let may_go = |call: &mut RelayedCall| {
            call.is_boot() || boot.is_none() && (caught_up || call.is_transient())
        };
        let (id, request, call) = if let Some(call) = self.waiting.pop_front_if(may_go) {
            self.boot_first &= !call.is_boot();
            if let CallClass::Status(key) = call.class() {
                self.notifications.remove(key);
            }
            (call.id().to_owned(), call.request().clone(), UpstreamCall::Relayed(Box::new(call)))
        } else if !may_replay {
            return;
        } else if let Some(boot) = boot {
            let payload = match self.history.is_boot_owed() {
                true => boot.to_owned(),
                false => repeated_boot(charger.version(), boot),
            };
            let request = Request { action: "BootNotification".into(), payload };
            (cx.next_message_id(), request, UpstreamCall::Boot)
        } else if !self.backlog.is_empty() {
            let Some(request) = self.backlog.head(cx) else { return };
            (cx.next_message_id(), request, UpstreamCall::Backlog)
        } else if let Some(request) = self.notifications.pop() {
            (cx.next_message_id(), request, UpstreamCall::Notification)
        } else {
            return;
        };
        let text = frame::call(&id, &request.action, &self.history.with_cpms_ids(&request));
        self.upstream.sent(cx, id, call);
        connection.send_to_cpms(cx, ToCpms::Text(text));
    }

    /// Gives the charger the CPMS's answer.
    fn pass_answer(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        incoming: &mut IncomingCalls,
        call: RelayedCall,
        answer: &Answer,
    ) -> Option<DeferredReport> {
        let result = match answer {
            Answer::Result(result) => *result,
            // Needs are met by the gateway, even if the CPMS knows nothing of them.
            Answer::Error(_, frame)
                if !answer.is_lost() && call.request().action != "NotifyEVChargingNeeds" =>
            {
                let cpms_answer = Some(Err((*frame).to_owned()));
                let resolution = Resolution { cpms_answer, ..Resolution::default() };
                return call.resolve(cx, charger.version(), incoming, resolution);
            }
            _ => return self.answer_locally(cx, charger, incoming, call),
        };
        let verdict = call.id_tag().and_then(|tag| cx.cache_verdict(tag, result));
        let (mut payload, mut transaction) = (result.raw().to_owned(), None);
        if call.needs_id() {
            let id = result.get("transactionId");
            let at_cpms = id.integer().unwrap_or(0);
            let at_charger = self.history.adopt_id(cx, charger, at_cpms);
            if at_charger != at_cpms {
                payload = result.with(id, &at_charger.to_string());
            }
            transaction = Some(at_charger);
        }
        let ticket = match call.key().map(str::to_owned) {
            Some(key) => {
                let answer = Some(payload.clone());
                self.history.add_receipt(cx, Receipt { key, transaction, answer })
            }
            None if call.is_boot() => self.history.boot_delivered(cx),
            None => 0,
        };
        let resolution =
            Resolution { transaction, verdict, cpms_answer: Some(Ok(payload)), ticket };
        call.resolve(cx, charger.version(), incoming, resolution)
    }

    /// Answers without the CPMS, by its earlier verdicts and then the site's own.
    fn answer_locally(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        incoming: &mut IncomingCalls,
        call: RelayedCall,
    ) -> Option<DeferredReport> {
        let (mut transaction, mut ticket) = (None, 0);
        match call.class() {
            CallClass::Boot => (self.boot_first, self.unregistered) = (true, false),
            CallClass::Transient => {}
            CallClass::Status(key) => {
                self.notifications.push(Some(key.clone()), call.request().clone())
            }
            CallClass::Sample if !self.backlog.admit_sample(cx.now) => {}
            CallClass::Record(_) if self.backlog.is_full() => {
                call.leave_with_charger(incoming);
                let message = "so much is waiting for the CPMS that starts and stops are left with the charger";
                cx.set_alert(BACKLOG_FULL, Some(message.to_owned()));
                return None;
            }
            CallClass::Sample | CallClass::Record(_) => {
                transaction = call.needs_id().then(|| self.history.issue_id(cx));
                let request = call.request().clone();
                let key = call.key().map_or_else(|| fingerprint(&request.payload), str::to_owned);
                ticket = self.backlog.push(cx, request, key.clone(), transaction);
                if call.key().is_some() {
                    ticket =
                        self.history.add_receipt(cx, Receipt { key, transaction, answer: None });
                }
            }
        }
        let resolution = Resolution { transaction, ticket, ..Resolution::default() };
        call.resolve(cx, charger.version(), incoming, resolution)
    }

    /// Takes the id that the CPMS gives a start, and its verdict on the tag.
    fn backlog_answered(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        answer: &Answer,
    ) -> Option<CpmsFrame> {
        let (message, result) = match (self.backlog.answered(cx, answer)?, answer) {
            (Delivery::Delivered(message), Answer::Result(result)) => (message, *result),
            (Delivery::Retry, _) => {
                self.retry_at = cx.now + RETRY_DELAY;
                return None;
            }
            _ => return None,
        };
        if let Some((own, theirs)) = message.transaction.zip(result.get("transactionId").integer())
        {
            self.history.start_delivered(cx, own, theirs);
        }
        let payload = Json::parse(&message.payload).unwrap_or_default();
        let [tag, token, info] = payload.fields(["idTag", "idToken", "transactionInfo"]);
        let tag = tag.name().or_else(|| token.get("idToken").name())?;
        let verdict = cx.cache_verdict(&tag, result)?;
        let own_id = message.transaction.map(|id| id.to_string());
        let transaction = own_id.or_else(|| info.get("transactionId").name())?;
        (verdict != Verdict::Accepted && charger.has_open_transaction(cx, &transaction))
            .then_some(CpmsFrame::Refused { transaction })
    }

    fn boot_answered(&mut self, cx: &mut Context, answer: &Answer) {
        match answer {
            Answer::Result(result) if !answer.status().is("Accepted") => {
                let seconds = result.get("interval").integer::<u16>().unwrap_or(0);
                self.retry_at = cx.now + Span::seconds(seconds.into()).max(RETRY_DELAY);
            }
            _ => {
                self.boot_first = false;
                if self.history.is_boot_owed() {
                    self.history.boot_delivered(cx);
                }
            }
        }
    }
}
