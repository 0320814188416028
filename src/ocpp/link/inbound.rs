//! Routes the calls that a charger makes: to the site, through the CPMS if there is one, and back.

use super::{
    Link,
    external::caller::Caller,
    needs,
    proxy::{CpmsFrame, DeferredReport, Proxy},
    sequence::Gaps,
};
use crate::{
    ocpp::{
        FromCpms, Outbound, Version,
        context::Context,
        frame::Fault,
        json::Json,
        read::{ClockReading, Incoming},
        write::{self, ReplyKind},
    },
    site::{
        Event, Identity, Instruction, Layer, Reply, Report, Stage, Status, Topic,
        TransactionReport, Verdict,
    },
    units::Timestamp,
};

const CHARGING: [Status; 3] =
    [Status::Charging, Status::SuspendedByCar, Status::SuspendedByCharger];

impl Link {
    pub(super) fn receive_call(
        &mut self,
        cx: &mut Context,
        text: &str,
        id: &str,
        action: &str,
        payload: Json,
    ) {
        let version = self.charger.version_of(action, payload);
        if self.charger.observe_version(cx, version) {
            self.refresh_abilities(cx);
        }
        let (mut call, clock) =
            self.charger.read_call(cx.now, self.forms.quirks(), version, action, payload);
        self.observe_clock(cx, clock, matches!(action, "MeterValues" | "TransactionEvent"));
        let routine = call.as_ref().is_ok_and(is_routine);
        self.connection.log_received(cx.now, text, routine);
        let mut kind = ReplyKind::Empty;
        if let Ok(Incoming::Report(report)) = &mut call {
            if version == Version::V201 && !routine {
                self.charger.observe_plug(cx, report, payload);
            }
            self.observe_report(cx, report);
            kind = ReplyKind::of(report);
        }
        let Some(number) = self.admit(cx, Some(id), version, kind, routine) else { return };
        match &call {
            Ok(Incoming::Report(report)) => self.prepare_answer(cx, number, report),
            Ok(Incoming::ContractCertificate { id_tag }) => {
                self.incoming.set_id_tag(number, id_tag)
            }
            // While the site steers, it is the site's profile that the car must keep to.
            Ok(Incoming::CarSchedule(_)) if !cx.observing() => self.incoming.ignore_cpms(number),
            _ => {}
        }
        if let Some(proxy) = self.proxy.as_mut().filter(|_| self.charger.has_cpms()) {
            let (quirks, frame) = (self.forms.quirks(), (id, action, payload));
            let own =
                proxy.relay(cx, &self.charger, quirks, &mut self.incoming, number, frame, call);
            return own.into_iter().for_each(|call| self.serve(cx, number, call));
        }
        self.serve(cx, number, call);
        // No stop may follow a transaction's last reading, so it is a billing record.
        if routine && text.contains("\"Transaction.End\"") {
            self.incoming.wait_for_store(cx, number);
        }
    }

    pub(super) fn receive_typed_call(&mut self, cx: &mut Context, mut report: Report) {
        let of_meter = matches!(report, Report::Meter { .. } | Report::Transaction(_));
        self.observe_clock(cx, time_of(&report).map(ClockReading::Shows), of_meter);
        self.observe_report(cx, &mut report);
        let (version, kind) = (self.charger.version(), ReplyKind::of(&report));
        if let Some(number) = self.admit(cx, None, version, kind, true) {
            self.prepare_answer(cx, number, &report);
            self.report(cx, number, report);
        }
    }

    /// Takes the site's reply to a report.
    pub fn site_replied(&mut self, cx: &mut Context, number: u64, reply: Reply) {
        let final_cost = match &reply {
            Reply::Transaction { id, .. } if self.connection.is_open() => {
                self.instructions.tell_cost(cx, &self.charger, &mut self.queue, id)
            }
            _ => None,
        };
        if let Some(answer) = self.incoming.site_replied(cx, number, reply, final_cost) {
            self.connection.send(cx, Outbound::Reply(answer.reply));
            report_authorized(cx, answer.authorized);
            if answer.kind == ReplyKind::Boot {
                self.begin_setup(cx);
            }
        }
    }

    /// Answers each call that no longer waits for the site, the store or the CPMS.
    pub(super) fn send_answers(&mut self, cx: &mut Context) {
        while let Some(answer) = self.incoming.pop_ready(cx) {
            self.connection.send_text(cx, answer.frame, answer.routine);
            report_authorized(cx, answer.authorized);
            if answer.kind != ReplyKind::Boot {
                continue;
            }
            let takes_calls = match (answer.cpms_result, &mut self.proxy) {
                (Some(result), Some(proxy)) => proxy.boot_relayed(cx, &mut self.charger, &result),
                _ => true,
            };
            if takes_calls {
                self.begin_setup(cx);
            }
        }
    }

    pub(super) fn receive_from_cpms(&mut self, cx: &mut Context, input: FromCpms) {
        let Some(proxy) = self.proxy.as_mut().filter(|_| self.charger.has_cpms()) else { return };
        let FromCpms::Text(text) = input else { return self.cpms_state_changed(cx, input) };
        match proxy.receive(cx, &self.charger, &self.connection, &mut self.incoming, &text) {
            Some(CpmsFrame::Call { connection, id, request }) => {
                self.external_call(cx, Caller::Cpms { connection, id }, request);
            }
            Some(CpmsFrame::Verdict(deferred)) => self.report_deferred(cx, Some(deferred)),
            Some(CpmsFrame::Refused { transaction }) => {
                self.instruct(cx, Instruction::Stop { transaction });
            }
            None => {}
        }
    }

    pub(super) fn advance_proxy(&mut self, cx: &mut Context) {
        let Some(proxy) = self.proxy.as_mut().filter(|_| self.charger.has_cpms()) else { return };
        if let Some(problem) = proxy.check_timeouts(cx, &self.connection) {
            self.cpms_state_changed(cx, FromCpms::Down(problem.to_owned()));
        }
        while let Some(proxy) = &mut self.proxy
            && let Some(deferred) = proxy.answer_next_locally(cx, &self.charger, &mut self.incoming)
        {
            self.report_deferred(cx, deferred);
        }
        // The answer to a boot decides whether the backlog may follow it.
        self.send_answers(cx);
        if let Some(proxy) = &mut self.proxy {
            proxy.send_next(cx, &self.charger, &self.connection, self.setup.may_call());
        }
    }

    fn cpms_state_changed(&mut self, cx: &mut Context, state: FromCpms) {
        let lose = |proxy: &mut Box<Proxy>| proxy.lose_call(cx, &self.charger, &mut self.incoming);
        let deferred = self.proxy.as_mut().and_then(lose);
        self.report_deferred(cx, deferred);
        match (&mut self.proxy, state) {
            (Some(proxy), FromCpms::Up) => proxy.connected(cx, &mut self.connection),
            (Some(proxy), FromCpms::Down(problem)) => {
                proxy.disconnected(cx, &mut self.connection, problem);
            }
            _ => {}
        }
    }

    /// Gives the call its number, unless too many are unanswered.
    fn admit(
        &mut self,
        cx: &mut Context,
        id: Option<&str>,
        version: Version,
        kind: ReplyKind,
        routine: bool,
    ) -> Option<u64> {
        // An error would make the charger drop a billing record. Without an answer it keeps it.
        if self.incoming.is_full() {
            self.close(cx, "too many of its calls are waiting for an answer");
            return None;
        }
        let number = self.incoming.add(cx, id, version, kind, routine);
        if kind != ReplyKind::Boot
            && self.setup.begins_on_other_call(self.incoming.contains(ReplyKind::Boot))
        {
            self.begin_setup(cx);
        }
        Some(number)
    }

    /// Notes what the answer to a report depends on, besides the site's reply.
    fn prepare_answer(&mut self, cx: &Context, number: u64, report: &Report) {
        match report {
            Report::Authorize { id_tag } => self.incoming.set_id_tag(number, id_tag),
            &Report::Needs { connector, .. } => {
                if let Some(reason) =
                    needs::why_no_profile(cx, &self.charger, &self.forms, connector)
                {
                    self.incoming.reject(number, reason);
                }
                // Only whoever sends the profiles can promise one.
                if !cx.observing() {
                    self.incoming.ignore_cpms(number);
                }
            }
            _ => {}
        }
    }

    /// Works out the gateway's own answer to a call.
    fn serve(&mut self, cx: &mut Context, number: u64, call: Result<Incoming, Fault>) {
        let version = self.charger.version();
        let answer = match call {
            Ok(Incoming::Report(report)) => return self.report(cx, number, report),
            Ok(Incoming::Notable { topic, kind, message }) => {
                return cx.log_and_confirm(topic, kind, message, number);
            }
            Ok(Incoming::CarSchedule(schedule)) => {
                let verdict = needs::check_schedule(cx, &self.charger, &schedule);
                // The profile is sent again, so that the charger negotiates anew (K15.FR.13).
                if verdict.is_err() && self.sender.may_renegotiate(cx.now) {
                    cx.request_profiles();
                }
                Ok(write::reply(version, ReplyKind::Needs, &Reply::Taken(verdict)))
            }
            Ok(Incoming::ContractCertificate { id_tag }) => {
                if !self.charger.has_cpms() {
                    let message = format!(
                        "tag {id_tag} was refused: only a CPMS can check its contract certificate"
                    );
                    cx.log(Topic::Security, "certificate_unchecked", message);
                }
                Ok(write::CERTIFICATE_UNVERIFIED.to_owned())
            }
            Ok(Incoming::Heartbeat) => Ok(write::heartbeat(cx.now)),
            Ok(Incoming::BadBid(problem)) => {
                Ok(write::reply(version, ReplyKind::Bid, &Reply::Taken(Err(problem))))
            }
            Ok(Incoming::Fixed(payload)) => Ok(payload.to_owned()),
            Err(fault) => Err(fault.as_error(version)),
        };
        self.incoming.set_own_answer(number, answer);
    }

    fn report_deferred(&mut self, cx: &mut Context, deferred: Option<DeferredReport>) {
        if let Some(DeferredReport { number, report }) = deferred {
            self.report(cx, number, report);
        }
    }

    fn report(&mut self, cx: &mut Context, call: u64, report: Report) {
        let id_tag = match &report {
            Report::Authorize { id_tag } => Some(id_tag),
            Report::Transaction(report) => report.id_tag.as_ref(),
            _ => None,
        };
        if let Some(id_tag) = id_tag {
            self.incoming.name_group(cx, call, id_tag);
        }
        let changes_session = matches!(&report, Report::Transaction(report)
            if report.stage != Stage::Updated || report.id_tag.is_some() || report.connector.is_some());
        cx.send_event(|charger| Event::Report { charger, call, report });
        if changes_session {
            self.external.sessions_changed(cx, &self.charger);
        }
    }

    fn observe_clock(&mut self, cx: &mut Context, reading: Option<ClockReading>, of_meter: bool) {
        let was_in_doubt = self.charger.clock_is_in_doubt();
        if reading.is_some_and(|reading| self.charger.observe_clock(cx, reading, of_meter)) {
            self.refresh_abilities(cx);
        }
        if self.charger.clock_is_in_doubt() && !was_in_doubt && self.forms.abilities().is_some() {
            self.instruct(cx, Instruction::ReportStatus);
        }
    }

    fn observe_connector(&mut self, cx: &mut Context, connector: u32, in_use: bool) {
        if self.charger.observe_connector(cx, connector, in_use) {
            self.refresh_abilities(cx);
        }
    }

    /// Gives each part of the link what concerns it in a report, before the site gets it.
    fn observe_report(&mut self, cx: &mut Context, report: &mut Report) {
        match report {
            Report::Boot { identity, rebooted } => *rebooted = self.booted(cx, identity, *rebooted),
            &mut Report::Status { connector, status, .. } => {
                self.observe_connector(cx, connector, CHARGING.contains(&status));
                self.setup.status_reported(connector);
                // In 2.0.1 a transaction may go on while its cable is out of the car (use case E10).
                if status == Status::Available && self.charger.version() == Version::V16 {
                    self.queue.cancel_profiles(cx, |profile| {
                        profile.layer != Layer::TxDefault && profile.connector == connector
                    });
                }
            }
            Report::Transaction(report) => self.observe_transaction(cx, report),
            _ => {}
        }
        if let Some(probe) = &mut self.probe {
            probe.observe(cx, report);
        }
    }

    fn observe_transaction(&mut self, cx: &mut Context, report: &mut TransactionReport) {
        if report.connector == Some(0) && self.charger.connectors() == 1 {
            report.connector = Some(1);
        }
        // A CPMS may let a charger charge with no token at all.

        if self.charger.has_cpms()
            && report.id_tag.is_none()
            && report.status.is_some_and(|status| CHARGING.contains(&status))
        {
            report.verdict = Some(Verdict::Accepted);
        }
        self.observe_connector(cx, report.connector.unwrap_or(0), true);
        if let (Some(transaction), Some(number)) = (&report.transaction, report.sequence) {
            let (connectors, ends) = (self.charger.connectors(), report.stage == Stage::Ended);
            let gaps = self.sequences.observe(cx, connectors, transaction, number, ends);
            report.events_missing = gaps.events_missing();
            if gaps == Gaps::Opened || gaps == Gaps::StillOpen && ends {
                self.instruct(
                    cx,
                    Instruction::ReportTransaction { transaction: transaction.clone() },
                );
            }
        }
        match (report.stage, &report.transaction) {
            (Stage::Started, _) => {
                // A start may be repeated after its session has had a TxProfile.
                let vacant = report.connector.filter(|&connector| cx.session(connector).is_none());
                vacant.into_iter().for_each(|connector| self.sender.transaction_started(connector));
                self.forms.transaction_started(cx, &self.charger, &mut self.queue);
            }
            (Stage::Ended, Some(ended)) => {
                self.forms.transaction_ended(cx, &self.charger, &mut self.queue, ended, report.at);
                self.queue.cancel_profiles_of(cx, ended);
            }
            _ => {}
        }
    }

    /// Takes a boot notification, and tells whether the charger really has rebooted.
    fn booted(&mut self, cx: &mut Context, identity: &Identity, claims_reboot: bool) -> bool {
        let new_firmware = self.charger.booted(cx, identity);
        if new_firmware {
            self.forms.forget_learned(cx);
        }
        let rebooted = self.setup.booted(cx, claims_reboot, new_firmware);
        if rebooted {
            self.sender = Default::default();
            self.instructions.rebooted();
            self.abort_probe(cx, "the charger rebooted");
            let was_ready = self.forms.restart();
            if let Some(task) = self.queue.rebooted() {
                self.abandon(cx, task);
            }
            if was_ready {
                cx.send_event(|charger| Event::Offline { charger });
            }
        }
        self.refresh_abilities(cx);
        rebooted
    }
}

fn report_authorized(cx: &mut Context, id_tag: Option<String>) {
    if let Some(id_tag) = id_tag {
        cx.send_event(|charger| Event::Authorized { charger, id_tag });
    }
}

/// Whether it is a heartbeat, or only carries samples.
fn is_routine(call: &Incoming) -> bool {
    match call {
        Incoming::Heartbeat | Incoming::Report(Report::Meter { .. }) => true,
        Incoming::Report(Report::Transaction(report)) => {
            report.stage == Stage::Updated && report.id_tag.is_none() && !report.readings.is_empty()
        }
        _ => false,
    }
}

fn time_of(report: &Report) -> Option<Timestamp> {
    match report {
        Report::Status { at, .. } => Some(*at),
        Report::Transaction(report) => Some(report.at),
        Report::Meter { readings, .. } => readings.last().map(|reading| reading.at),
        _ => None,
    }
}
