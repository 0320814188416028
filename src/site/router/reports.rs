//! Routes what chargers report, apart from the steps of their transactions.

use super::Site;
use crate::{
    site::{
        Abilities, Action, ChargerId, Identity, Outcome, Reading, Reply, Report, Stage, Status,
        TransactionReport, Verdict, alerts::kind, charging::Charging, sessions::Owner,
    },
    units::Timestamp,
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
            dispatch.take_outcome(cx, outlet, outcome);
        }
    }

    pub(super) fn report(&mut self, id: ChargerId, call: u64, report: Report) {
        let Charging { cx, dispatch, .. } = &mut self.charging;
        let Some(charger) = cx.topology.find(&id) else {
            return cx.send(Action::Reply { charger: id, call, reply: Reply::Noted });
        };
        if cx.topology.set_online(charger) {
            dispatch.take_control(cx, charger);
        }
        let durable = report.must_be_stored_first();
        let reply = Action::Reply { charger: id, call, reply: self.reply_to(charger, report) };
        if durable { self.charging.cx.journal.hold(reply) } else { self.charging.cx.send(reply) }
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
                let cx = &mut charging.cx;
                let charger = cx.topology.charger(charger).id().clone();
                let verdict = bidding.verdict_at(&charger, &id_tag, cx.now());
                cx.announce_refused(charger, &id_tag, verdict);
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
        let outlet = self.charging.discover(charger, connector);
        let Charging { cx, dispatch, sessions } = &mut self.charging;
        let subject = cx.topology.alert_subject(charger, connector);
        if status == Status::Faulted && (connector == 0 || outlet.is_some()) {
            let message = format!("It reports a fault: {}", error.as_deref().unwrap_or("no code"));
            cx.alert(kind::FAULTED, &subject, &message);
        } else {
            cx.clear_alert(kind::FAULTED, &subject);
        }
        let Some(outlet) = outlet else { return };
        let ended = sessions.at(outlet).filter(|_| status == Status::Available);
        // A status from before the session began tells nothing of it.
        if ended.is_some_and(|session| at < session.started) {
            return;
        }
        let ended = ended.map(|session| session.id);
        cx.topology.set_error(outlet, error);
        sessions.set_status(cx, dispatch, outlet, status);
        if let Some(id) = ended {
            self.close_provisionally(id, at, "Available");
        }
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
        let named = transaction
            .as_ref()
            .and_then(|id| sessions.of_charger(charger).find(|s| s.transaction == *id));
        if let Some(id) = named.filter(|_| connector > 0).map(|session| session.id) {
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
        match self.charging.sessions.owner_of(&self.charging.cx, outlet, last.at) {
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
            Owner::UnknownTransaction | Owner::Nobody => {}
        }
        self.charging.sessions.set_metered(outlet, connector > 0);
    }
}
