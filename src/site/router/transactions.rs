//! Takes a transaction through the owners: sessions, bidding, dispatch, the supply and the planner.

use super::Site;
use crate::{
    market::{CarId, Visit},
    site::{
        ChargerId, End, Reading, Reply, Session, Stage, TransactionReport,
        charging::Charging,
        sessions::{Claim, LIVE, REMOVED},
    },
    units::{Span, Timestamp, WattHours},
};

/// The reason for the end of a session whose charger says that it has no such transaction.
pub(super) const NOT_ONGOING: &str = "NotOngoing";

impl Site {
    /// The session of a charger's transaction, if it is open or ended a short while ago.
    pub fn session_of(&self, charger: &ChargerId, transaction: &str) -> Option<&Session> {
        let charger = self.charging.cx.topology.find(charger)?;
        self.charging
            .sessions
            .of_charger(charger)
            .find(|session| session.transaction == transaction)
    }

    pub(super) fn transaction(&mut self, charger: usize, report: &TransactionReport) -> Reply {
        let (now, charging) = (self.charging.cx.now(), &mut self.charging);
        if now - report.at > LIVE {
            charging.cx.note_backlog(charger);
        }
        let known = charging.sessions.find(&charging.cx, charger, report);
        let id = known.unwrap_or_else(|| {
            self.supply.count_past_slots(charging);
            charging.sessions.create(&mut charging.cx, charger, report)
        });
        let orphan_stop = known.is_none() && report.stage == Stage::Ended;
        if let Some(over) =
            charging.sessions.followed_by(&charging.cx, charger, report).filter(|_| orphan_stop)
        {
            self.close_provisionally(over, report.at, "Superseded");
        }
        self.update(charger, id, report);
        let session = self.charging.sessions.get(id);
        let verdict = report.id_tag.as_ref().map(|tag| {
            let own = session.and_then(|session| session.verdict_on(tag));
            report.verdict.or(own).unwrap_or_else(|| self.bidding.verdict(tag, now))
        });
        let transaction = session.map(|session| session.transaction.clone()).unwrap_or_default();
        if report.stage != Stage::Updated || known.is_none() {
            for old in self.charging.sessions.surplus(charger) {
                self.archive(old, "Superseded");
            }
        }
        Reply::Transaction { id: transaction, verdict }
    }

    /// `under_way` is set if the charger says that these belong to a transaction that goes on.
    pub(super) fn take_readings(
        &mut self,
        charger: usize,
        id: CarId,
        readings: &[Reading],
        under_way: bool,
    ) {
        for reading in readings {
            let Charging { cx, dispatch, sessions } = &mut self.charging;
            if let Some(outlet) =
                sessions.take_reading(cx, dispatch, (charger, id), reading, under_way)
            {
                let connector = cx.topology.number(outlet);
                self.reopen(charger, id, connector);
            }
        }
    }

    /// Ends a session for which no stop has come, at its last reading.
    pub(super) fn close_provisionally(&mut self, id: CarId, at: Timestamp, reason: &str) {
        if let Some(end) = self.charging.sessions.provisional_end(id, at, reason) {
            self.close(id, end, None);
        }
    }

    /// Closes a session if it is open, and drops it from memory.
    pub(super) fn archive(&mut self, id: CarId, reason: &str) {
        self.close_provisionally(id, self.charging.cx.now(), reason);
        self.charging.sessions.archive(&mut self.charging.cx, id);
    }

    /// Closes a session whose charger has left the configuration.
    pub(super) fn suspend_for_removal(&mut self, id: CarId) {
        self.close_provisionally(id, self.charging.cx.now(), REMOVED);
        self.charging.sessions.keep_for_return(&mut self.charging.cx, id);
    }

    /// Takes up the sessions of removed chargers that are back. Their stops may still be queued.
    pub(super) fn resume_returned(&mut self) {
        for (charger, id) in self.charging.sessions.take_returned(&mut self.charging.cx) {
            if let Some(connector) = self.charging.sessions.get(id).and_then(|s| s.connector) {
                self.reopen(charger, id, connector);
            }
        }
    }

    /// Takes back the provisional end of a session, which may hold any profile.
    fn reopen(&mut self, charger: usize, id: CarId, connector: u32) {
        self.charging.sessions.reopen(id);
        self.attach(charger, id, connector);
        if let Some(outlet) = self.charging.sessions.outlet_of(&self.charging.cx, id) {
            self.charging.dispatch.session_found(&mut self.charging.cx, outlet);
        }
    }

    /// Lets the cars charge that were waiting on a card which is accepted now.
    pub(super) fn cards_changed(&mut self) {
        let now = self.charging.cx.now();
        for (outlet, id) in
            self.charging.sessions.accept_refused(|tag| self.bidding.verdict(tag, now))
        {
            self.bidding.arrive(&mut self.charging, outlet, id);
        }
        self.remedies.cards_changed(&mut self.charging.cx, |tag| self.bidding.verdict(tag, now));
    }

    pub(super) fn learn(&mut self, visit: Visit) {
        self.bidding.learn(&mut self.charging.cx, &visit);
        self.planner.learn(&mut self.charging.cx, visit);
    }

    fn update(&mut self, charger: usize, id: CarId, report: &TransactionReport) {
        let Charging { cx, sessions, .. } = &mut self.charging;
        let Some(received) = sessions.receive(cx, id, report) else { return };
        let ending = report.stage == Stage::Ended;
        let at = cx.topology.charger(charger).id().clone();
        let identified =
            sessions.identify(id, report, |tag| self.bidding.session_verdict(&at, tag, cx.now()));
        if let Some(id_tag) = report.id_tag.as_ref().filter(|_| identified && !ending) {
            let own = sessions.get(id).and_then(|session| session.verdict_on(id_tag));
            self.bidding.end_start(&at, id_tag, cx.now());
            if let Some(verdict) = own.filter(|_| report.verdict.is_none()) {
                cx.announce_refused(at, id_tag, verdict);
            }
        }
        if identified && let Some(outlet) = sessions.outlet_of(cx, id).filter(|_| !ending) {
            self.bidding.arrive(&mut self.charging, outlet, id);
        }
        match received.connector {
            Some(connector) if ending => self.charging.sessions.name_connector(id, connector),
            Some(connector) => self.attach(charger, id, connector),
            None if !ending => self.place_orphan(charger, id, report),
            None => {}
        }
        let Charging { cx, dispatch, sessions } = &mut self.charging;
        if received.first && !ending {
            sessions.announce_start(cx, id);
        }
        if let Some(status) = report.status.filter(|_| received.latest)
            && let Some(outlet) = sessions.outlet_of(cx, id)
        {
            sessions.set_status(cx, dispatch, outlet, status, report.at);
            if !ending {
                self.remedies.status(&mut self.charging, outlet, status, report.at);
            }
        }
        self.take_readings(charger, id, &report.readings, !ending);
        if ending {
            if let Some(end) = self.charging.sessions.reported_end(&self.charging.cx, id, report) {
                let Charging { cx, sessions, .. } = &self.charging;
                // The charger may have said that it is over, while the stop was still queued.
                let vacated = sessions.get(id).filter(|s| {
                    s.end.as_ref().is_some_and(|end| end.reason.as_deref() == Some(NOT_ONGOING))
                });
                let vacated = vacated
                    .and_then(|s| cx.topology.outlet(charger, s.connector?))
                    .filter(|&outlet| sessions.id_at(outlet).is_none());
                if let Some(outlet) = sessions.outlet_of(cx, id).or(vacated) {
                    self.remedies.session_stopping(&mut self.charging, outlet, id, &end);
                }
                self.close(id, end, report.meter);
            }
        } else if received.corrected {
            self.charging.sessions.settle(&mut self.charging.cx, id);
        }
    }

    /// Finds the connector of a running transaction whose start is not known. If several could be
    /// meant, their meters are asked, so that the current counts.
    fn place_orphan(&mut self, charger: usize, id: CarId, report: &TransactionReport) {
        let Charging { cx, sessions, .. } = &mut self.charging;
        if !sessions.get(id).is_some_and(Session::is_unplaced_orphan) || cx.now() - report.at > LIVE
        {
            return;
        }
        if let Some(connector) = sessions.only_unexplained(cx, charger) {
            return self.attach(charger, id, connector);
        }
        for outlet in cx.topology.charger(charger).outlets().to_vec() {
            if sessions.id_at(outlet).is_none() {
                cx.request_reading(outlet, Span::ZERO);
            }
        }
    }

    /// Gives a session its connector, unless a later session has it.
    pub(super) fn attach(&mut self, charger: usize, id: CarId, connector: u32) {
        let Some(outlet) = self.charging.discover(charger, connector) else { return };
        self.charging.sessions.name_connector(id, connector);
        match self.charging.sessions.claim(id, outlet) {
            None => return,
            Some(Claim::Superseded(at)) => return self.close_provisionally(id, at, "Superseded"),
            Some(Claim::Replaces(other, at)) => self.close_provisionally(other, at, "Superseded"),
            Some(Claim::Free) => {}
        }
        let Charging { cx, dispatch, sessions } = &mut self.charging;
        sessions.attach(cx, dispatch, id, outlet);
        self.bidding.arrive(&mut self.charging, outlet, id);
    }

    fn close(&mut self, id: CarId, end: End, register: Option<WattHours>) {
        let charging = &mut self.charging;
        let outlet = charging.sessions.outlet_of(&charging.cx, id);
        if let Some(outlet) = outlet {
            self.supply.count_past_slots(charging);
            charging.sessions.judge_at_departure(&mut charging.cx, &charging.dispatch, outlet);
        }
        let visit = charging.sessions.end(&mut charging.cx, id, end, register);
        self.bidding.session_ended(charging, id);
        if let Some(outlet) = outlet {
            charging.sessions.detach(&mut charging.cx, &mut charging.dispatch, outlet);
        }
        if let Some(visit) = visit {
            self.learn(visit);
        }
    }
}
