//! Chargers coming and going, and what they say of themselves.

use std::sync::Arc;

use super::{
    Abilities, Action, ChargerId, Instruction, Refusal, Reply, Report, Site, Stage, Status,
    Urgency,
    alerts::kind,
    dispatch::{Held, Known, Tier},
};
use crate::{
    grid::OutletId,
    units::{Span, Timestamp},
};

/// A queue of old messages is taken to be empty after this long without one.
pub(super) const DRAIN: Span = Span::seconds(3);
/// A charger whose clock is merely wrong seems never to empty its queue, and is not asked more often.
const ASK_AGAIN: Span = Span::minutes(10);

impl Site {
    pub(super) fn ready(&mut self, id: &ChargerId, abilities: Abilities) {
        let Some(index) = self.chargers.find(id) else { return };
        self.chargers.grow(index, abilities.connectors.unwrap_or(0), &mut self.dispatch.ports);
        let charger = &mut self.chargers.all[index];
        charger.online = true;
        charger.uncontrolled.clone_from(&abilities.uncontrolled);
        charger.abilities = Some(Arc::new(abilities));
        self.enlist(index);
        self.save_charger(index, Urgency::Soon);
        self.clear_alert(kind::OFFLINE, &id.0);
        self.hold_again(id);
        self.replan();
    }

    pub(super) fn offline(&mut self, id: &ChargerId) {
        let Some(index) = self.chargers.find(id) else { return };
        let charger = &mut self.chargers.all[index];
        (charger.online, charger.abilities, charger.power) = (false, None, None);
        let mut holds_power = false;
        for outlet in &charger.outlets {
            let port = &mut self.dispatch.ports[outlet.0];
            port.abilities = None;
            port.abandon();
            holds_power |= port.in_session;
        }
        self.save_charger(index, Urgency::Soon);
        if holds_power {
            self.alert(
                kind::OFFLINE,
                &id.0,
                "It went offline during a session. What it may draw stays reserved.",
            );
        }
        self.replan();
    }

    pub(super) fn report(&mut self, id: ChargerId, call: u64, report: Report) {
        let Some(index) = self.chargers.find(&id) else {
            return self.actions.push(Action::Reply { charger: id, call, reply: Reply::Noted });
        };
        if !std::mem::replace(&mut self.chargers.all[index].online, true) {
            self.enlist(index);
        }
        let durable = match &report {
            Report::Transaction(report) => {
                report.stage != Stage::Updated || report.id_tag.is_some()
            }
            Report::Needs { .. } | Report::Bid { .. } => true,
            _ => false,
        };
        let mut reply = Reply::Noted;
        match report {
            Report::Boot { identity, rebooted } => {
                self.chargers.all[index].identity = Some(*identity);
                self.booted(index, rebooted);
            }
            Report::Status { connector, status, error, at } => {
                self.status(index, connector, status, error, at)
            }
            Report::Authorize { id_tag } => {
                reply = Reply::Authorized(self.drivers.verdict(&id_tag, self.now))
            }
            Report::Transaction(report) => reply = self.transaction(index, *report),
            Report::Meter { connector, transaction, readings } => {
                self.meter_values(index, connector, transaction, &readings)
            }
            Report::Needs { connector, needs } => {
                reply = Reply::Taken(self.needs(index, connector, *needs))
            }
            Report::Bid { connector, transaction, bid_input } => {
                reply = Reply::Taken(self.charger_bid(
                    index,
                    connector,
                    transaction.as_deref(),
                    *bid_input,
                ));
            }
        }
        let reply = Action::Reply { charger: id, call, reply };
        if durable { self.journal.hold(reply) } else { self.actions.push(reply) }
    }

    /// The outlet of a connector that a charger names, which may be new to us.
    pub(super) fn discover(&mut self, charger: usize, connector: u32) -> Option<OutletId> {
        if connector as usize > self.chargers.all[charger].outlets.len()
            && connector <= super::MAX_CONNECTORS
        {
            self.chargers.grow(charger, connector, &mut self.dispatch.ports);
            self.enlist(charger);
        }
        self.chargers.outlet(charger, connector)
    }

    /// Puts a charger that is online under dispatch, or frees it of our profiles if the site only watches.
    pub(super) fn enlist(&mut self, index: usize) {
        let (passive, now) = (self.passive(), self.now);
        let charger = &self.chargers.all[index];
        let (mut changed, mut release) = (false, false);
        for outlet in charger.outlets.iter().filter(|_| charger.online) {
            let port = &mut self.dispatch.ports[outlet.0];
            let before = port.envelope.clone();
            if passive {
                port.abilities = None;
                port.abandon();
                if charger.abilities.is_some() {
                    release |= std::mem::take(&mut port.held).seen;
                }
            } else {
                if !std::mem::replace(&mut port.held.seen, true) {
                    port.unknown_since = Some(now);
                }
                (port.abilities, port.uncontrolled) =
                    (charger.abilities.clone(), charger.uncontrolled.is_some());
                (port.held.standing.retry_at, port.held.session.retry_at) = (None, None);
                if port.carrier() == Tier::Standing {
                    // It gets no more TxProfiles, so none could end their run of failures.
                    (port.held.session.failures, port.held.session.refused) = (0, false);
                }
            }
            port.refresh();
            changed |= port.envelope != before;
        }
        if release {
            self.actions.push(Action::Instruct {
                charger: charger.id.clone(),
                instruction: Instruction::Release,
            });
        }
        if changed || release {
            self.save_charger(index, Urgency::Soon);
            self.slipped();
        }
        self.review_control(index);
    }

    /// Raises or clears the alert for a charger that is reserved at its full rating.
    pub(super) fn review_control(&mut self, index: usize) {
        let id = self.chargers.all[index].id.clone();
        match self.why_uncontrolled(index).filter(|_| !self.passive()) {
            Some(why) => self.alert(
                kind::UNCONTROLLED,
                &id.0,
                &format!("It is reserved at its full rating: {why}"),
            ),
            None => self.clear_alert(kind::UNCONTROLLED, &id.0),
        }
    }

    pub(super) fn why_uncontrolled(&self, index: usize) -> Option<String> {
        let charger = &self.chargers.all[index];
        let why = |held: &Held| match () {
            () if held.ignores => Some("its meter shows more than its profile allows"),
            () if held.standing.refused || held.session.refused => {
                Some("it refuses charging profiles")
            }
            () => None,
        };
        let own =
            charger.outlets.iter().find_map(|outlet| why(&self.dispatch.ports[outlet.0].held));
        charger.uncontrolled.clone().or(own.map(str::to_owned))
    }

    /// Gives a charger that ignored or refused its profiles another chance.
    pub(super) fn trust(&mut self, id: &ChargerId) -> Result<(), Refusal> {
        let index =
            self.chargers.find(id).ok_or_else(|| Refusal::NotFound(format!("charger {id}")))?;
        for outlet in &self.chargers.all[index].outlets {
            let port = &mut self.dispatch.ports[outlet.0];
            (port.held.ignores, self.chargers.bays[outlet.0].streak) = (false, 0);
            (port.held.standing.retry_at, port.held.session.retry_at) = (None, None);
            port.refresh();
        }
        self.save_charger(index, Urgency::Now);
        self.review_control(index);
        self.resend(id);
        self.replan();
        Ok(())
    }

    /// Notes that a charger is sending old messages, to ask for its present status once it is through.
    pub(super) fn catching_up(&mut self, index: usize) {
        let charger = &mut self.chargers.all[index];
        if charger.asked_at.is_none_or(|at| at + ASK_AGAIN <= self.now) {
            charger.drained_at = Some(self.now + DRAIN);
            self.chores_at(self.now + DRAIN);
        }
    }

    pub(super) fn tend_chargers(&mut self) {
        let now = self.now;
        let mut later = Vec::new();
        for charger in &mut self.chargers.all {
            if charger.drained_at.take_if(|at| *at <= now).is_some() && charger.online {
                charger.asked_at = Some(now);
                self.actions.push(Action::Instruct {
                    charger: charger.id.clone(),
                    instruction: Instruction::ReportStatus,
                });
            }
            later.extend(charger.drained_at);
        }
        let opening = self.chargers.bays.iter().map(|bay| bay.opens.1).filter(|&at| at > now);
        if let Some(next) = opening.chain(later).min() {
            self.chores_at(next);
        }
    }

    /// A charger that has restarted may have lost its profiles, but need not have ended its sessions.
    fn booted(&mut self, index: usize, rebooted: bool) {
        self.save_charger(index, Urgency::Soon);
        if !rebooted || self.passive() {
            return;
        }
        for outlet in self.chargers.all[index].outlets.clone() {
            self.catch_up(outlet);
            let port = &mut self.dispatch.ports[outlet.0];
            port.held.standing = Known::default();
            port.held.session.resend = true;
            port.unknown_since = Some(self.now);
            port.refresh();
        }
        self.save_charger(index, Urgency::Now);
        self.slipped();
    }

    fn status(
        &mut self,
        index: usize,
        connector: u32,
        status: Status,
        error: Option<String>,
        at: Timestamp,
    ) {
        let subject = match connector {
            0 => self.chargers.all[index].id.to_string(),
            _ => format!("{}/{connector}", self.chargers.all[index].id),
        };
        let outlet = self.discover(index, connector);
        if status == Status::Faulted && (connector == 0 || outlet.is_some()) {
            self.alert(
                kind::FAULTED,
                &subject,
                &format!("It reports a fault: {}", error.as_deref().unwrap_or("no code")),
            );
        } else {
            self.clear_alert(kind::FAULTED, &subject);
        }
        let Some(outlet) = outlet else { return };
        let session = self.chargers.bays[outlet.0].session.and_then(|id| self.sessions.get(&id));
        // A status from before the session began tells nothing of it.
        if session.is_some_and(|session| at < session.started && status == Status::Available) {
            return;
        }
        let ended = session.map(|session| session.id).filter(|_| status == Status::Available);
        self.chargers.bays[outlet.0].error = error;
        self.set_status(outlet, status);
        if let Some(id) = ended {
            self.close_provisionally(id, at, "Available");
        }
    }
}
