//! Routes what chargers report, apart from the steps of their transactions.

use super::{Site, transactions::NOT_ONGOING};
use crate::{
    site::{
        Abilities, Action, ChargerId, Event, Identity, Instruction, Outcome, Reading, Reply,
        Report, Stage, Status, TransactionReport, Verdict,
        alerts::kind,
        charging::Charging,
        dispatch::RESPONSE_TIME,
        sessions::{Measured, Owner},
    },
    units::{Span, Timestamp},
};

impl Site {
    pub(super) fn ready(&mut self, id: &ChargerId, abilities: Abilities) {
        let Some(charger) = self.charging.cx.topology.find(id) else { return };
        self.charging.add_connectors(charger, abilities.connectors.unwrap_or(0));
        let Charging { cx, dispatch, .. } = &mut self.charging;
        cx.topology.set_online(charger);
        dispatch.charger_ready(cx, charger, abilities);
        self.bidding.reserve_again(cx, id);
    }

    pub(super) fn offline(&mut self, id: &ChargerId) {
        let Charging { cx, dispatch, .. } = &mut self.charging;
        if let Some(charger) = cx.topology.find(id) {
            cx.topology.set_offline(charger);
            dispatch.charger_offline(cx, charger);
        }
    }

    pub(super) fn outcome(&mut self, id: &ChargerId, profile: u64, outcome: Outcome) {
        let Charging { cx, dispatch, sessions } = &mut self.charging;
        let charger = cx.topology.find(id);
        if let Some(outlet) = charger.and_then(|charger| dispatch.pending_at(cx, charger, profile))
        {
            sessions.count_offered(cx, dispatch, outlet);
            dispatch.take_outcome(cx, sessions, outlet, outcome);
        }
    }

    pub(super) fn report(&mut self, id: ChargerId, call: u64, report: Report) {
        let Charging { cx, dispatch, sessions } = &mut self.charging;
        let Some(charger) = cx.topology.find(&id) else {
            return cx.send(Action::Reply { charger: id, call, reply: Reply::Noted });
        };
        if cx.topology.set_online(charger) {
            dispatch.take_control(cx, charger);
        }
        dispatch.set_silent(cx, charger, false);
        let queued = report.queue_date().is_some_and(|at| sessions.is_from_queue(cx, charger, at));
        if queued {
            dispatch.note_queue(cx, charger);
        }
        // A queue empties so fast that one batch could hold hours of readings.
        let durable = report.must_be_stored_first() || queued;
        let reply = Action::Reply { charger: id, call, reply: self.reply_to(charger, report) };
        if durable { self.charging.cx.journal.hold(reply) } else { self.charging.cx.send(reply) }
    }

    /// Takes what came of an `Authorize` or of an instruction.
    pub(super) fn take_answer(&mut self, charger: usize, event: &Event) {
        let charging = &mut self.charging;
        match event {
            Event::Authorized { id_tag, .. } => {
                self.remedies.card_shown(charging, charger, id_tag, true)
            }
            Event::NoMoreProfileForms { .. } => self.remedies.no_more_forms(charging, charger),
            Event::InstructionRefused {
                instruction: Instruction::Start { connector, .. },
                reason,
                ..
            } => {
                let outlet = charging.cx.topology.outlet(charger, *connector);
                outlet
                    .into_iter()
                    .for_each(|outlet| self.remedies.start_refused(outlet, reason.clone()));
            }
            Event::InstructionRefused {
                instruction: Instruction::Reserve { reservation, .. },
                reason,
                ..
            } => {
                self.bidding.reservation_refused(charging, *reservation, reason);
            }
            Event::TransactionStatus { transaction, ongoing: Some(false), queued, .. } => {
                if *queued {
                    charging.cx.note_backlog(charger);
                }
                let over =
                    charging.sessions.of_charger(charger).find(|s| s.transaction == *transaction);
                if let Some(id) = over.map(|session| session.id) {
                    self.close_provisionally(id, self.charging.cx.now(), NOT_ONGOING);
                }
            }
            _ => {}
        }
    }

    fn reply_to(&mut self, charger: usize, report: Report) -> Reply {
        let (charging, bidding) = (&mut self.charging, &mut self.bidding);
        match report {
            Report::Boot { identity, rebooted } => self.boot(charger, *identity, rebooted),
            Report::Status { connector, status, error, at } => {
                self.status(charger, connector, status, error, at)
            }
            Report::Meter { connector, transaction, readings } => {
                self.meter_values(charger, connector, transaction, &readings)
            }
            Report::Authorize { id_tag } => {
                let id = charging.cx.topology.charger(charger).id().clone();
                let verdict = bidding.verdict_at(&id, &id_tag, charging.cx.now());
                charging.cx.announce_refused(id, &id_tag, verdict);
                if verdict != Verdict::Accepted {
                    self.remedies.card_shown(charging, charger, &id_tag, false);
                }
                return Reply::Authorized(verdict);
            }
            Report::Transaction(report) => return self.transaction(charger, &report),
            Report::Needs { connector, needs } => {
                return Reply::Taken(bidding.car_needs(charging, charger, connector, *needs));
            }
            Report::Bid { connector, transaction, bid_input } => {
                let transaction = transaction.as_deref();
                return Reply::Taken(bidding.charger_bid(
                    charging,
                    charger,
                    connector,
                    transaction,
                    *bid_input,
                ));
            }
        }
        Reply::Noted
    }

    fn boot(&mut self, charger: usize, identity: Identity, rebooted: bool) {
        let Charging { cx, dispatch, sessions } = &mut self.charging;
        cx.topology.set_identity(&mut cx.journal, charger, identity);
        if rebooted && !cx.is_passive() {
            for outlet in cx.topology.charger(charger).outlets().to_vec() {
                sessions.count_offered(cx, dispatch, outlet);
            }
            dispatch.charger_rebooted(cx, charger);
        }
    }

    fn status(
        &mut self,
        charger: usize,
        connector: u32,
        status: Status,
        error: Option<String>,
        at: Timestamp,
    ) {
        let stray = !status.has_transaction()
            && self.charging.dispatch.denies_connector(charger, connector);
        let outlet = if stray {
            self.charging.cx.topology.outlet(charger, connector)
        } else {
            self.charging.discover(charger, connector)
        };
        let Charging { cx, dispatch, sessions } = &mut self.charging;
        let subject = cx.topology.alert_subject(charger, connector);
        if status == Status::Faulted && (connector == 0 || outlet.is_some()) {
            let message = format!("It reports a fault: {}", error.as_deref().unwrap_or("no code"));
            cx.alert(kind::FAULTED, &subject, &message);
        } else {
            cx.clear_alert(kind::FAULTED, &subject);
        }
        let Some(outlet) = outlet else { return };
        // In 2.0.1 `Occupied` says less than the transaction's own charging state.
        if status == Status::Occupied
            && cx.topology.status(outlet).has_transaction()
            && sessions.at(outlet).is_some_and(|session| session.outlasts_the_cable())
        {
            return;
        }
        let ended = sessions.at(outlet).filter(|_| status == Status::Available);
        // A status from before the session began tells nothing of it.
        if ended.is_some_and(|session| at < session.started) {
            return;
        }
        if let Some(session) = ended.filter(|session| session.outlasts_the_cable()) {
            cx.instruct_at(
                outlet,
                Instruction::ReportTransaction { transaction: session.transaction.clone() },
            );
        }
        let ended = ended.filter(|session| !session.outlasts_the_cable()).map(|session| session.id);
        let gone = sessions.at(outlet).filter(|session| {
            dispatch.connector(outlet).refuses_tx_profile() && session.is_over_by(status, at)
        });
        let gone = gone.map(|session| session.id);
        let recent = |last: Measured| cx.now() - last.received <= cx.spec().meter_interval * 2;
        let was_charging =
            sessions.measured(outlet).is_some_and(|last| last.drawing && recent(last));
        cx.topology.set_error(outlet, error);
        sessions.set_status(cx, dispatch, outlet, status, at);
        if let Some(id) = ended {
            self.close_provisionally(id, at, "Available");
            if was_charging {
                // If the status was wrong, a reading shows that the transaction goes on.
                self.charging.cx.request_reading(outlet, RESPONSE_TIME + Span::seconds(1));
            }
        } else if let Some(id) = gone {
            self.close_provisionally(id, at, NOT_ONGOING);
            if status == Status::Finishing {
                self.remedies.transaction_gone(&self.charging.cx, outlet);
            }
        }
        self.remedies.status(&mut self.charging, outlet, status, at);
    }

    fn meter_values(
        &mut self,
        charger: usize,
        connector: u32,
        transaction: Option<String>,
        readings: &[Reading],
    ) {
        let Some(last) = readings.last() else { return };
        let Charging { cx, sessions, .. } = &mut self.charging;
        let named =
            transaction.as_ref().and_then(|id| sessions.sampled(cx, charger, connector, id));
        if let Some(id) = named.filter(|_| connector > 0) {
            return self.take_readings(charger, id, readings, true);
        }
        if connector == 0 {
            cx.topology.set_power(charger, last.power);
        }
        let outlet = match (connector, cx.topology.charger(charger).outlets()) {
            (0, &[only]) if !sessions.is_metered(only) => Some(only),
            (0, _) => None,
            _ => self.charging.discover(charger, connector),
        };
        let Some(outlet) = outlet else { return };
        let Charging { cx, dispatch, sessions } = &self.charging;
        let followed =
            |id| sessions.get(id).is_some_and(|s| s.is_followed_by(cx, transaction.as_deref()));
        let owner = match sessions.owner_of(cx, dispatch, outlet, last.at) {
            Owner::Session(id) if followed(id) => Owner::UnknownTransaction,
            owner => owner,
        };
        match owner {
            Owner::Session(id) => self.take_readings(charger, id, readings, false),
            // It began before the gateway knew the charger, or its start was lost.
            Owner::UnknownTransaction if transaction.is_some() => {
                let report = TransactionReport {
                    transaction,
                    connector: Some(self.charging.cx.topology.number(outlet)),
                    verdict: Some(Verdict::Accepted),
                    readings: readings.to_vec(),
                    ..TransactionReport::new(Stage::Updated, last.at)
                };
                self.transaction(charger, &report);
            }
            Owner::Old => self.charging.cx.note_backlog(charger),
            Owner::UnknownTransaction | Owner::Nobody => {
                let Charging { cx, dispatch, sessions } = &mut self.charging;
                if sessions.id_at(outlet).is_none() {
                    sessions.read_without_session(cx, dispatch, outlet, last);
                    if let Some(id) = sessions.orphan_with_register(cx, outlet, last) {
                        self.attach(charger, id, connector.max(1));
                    }
                }
            }
        }
        self.charging.sessions.set_metered(outlet, connector > 0);
    }
}
