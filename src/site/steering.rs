//! Sends what dispatch has decided, and tells it what came of that.

use super::{
    Action, ChargerId, Layer, Outcome, Profile, Site, Urgency,
    alerts::kind,
    dispatch::{Dispatch, Pass, Tier, earlier, periods},
};
use crate::{grid::OutletId, units::Amps};

impl Site {
    /// Sends a charger's profiles again, after something else may have changed them.
    pub fn resend(&mut self, charger: &ChargerId) {
        let Some(index) = self.chargers.find(charger) else { return };
        for outlet in &self.chargers.all[index].outlets {
            let held = &mut self.dispatch.ports[outlet.0].held;
            (held.standing.resend, held.session.resend) = (true, true);
        }
        self.redispatch();
    }

    pub(super) fn steering<T>(&mut self, act: impl FnOnce(&mut Dispatch, &Pass) -> T) -> T {
        let (network, ticket) = (&self.chargers.network, self.journal.ticket());
        act(&mut self.dispatch, &Pass::new(self.now, network, &self.supply, self.spec.skew, ticket))
    }

    pub(super) fn steer(&mut self) {
        (self.due.dispatch, self.due.dispatched) = (None, self.now);
        if self.passive() {
            return self.clear_alert(kind::OVERLOAD, &self.spec.id.clone());
        }
        let verdicts = self.steering(Dispatch::reconcile);
        self.due.dispatch = verdicts.wake;
        for outlet in verdicts.cuts {
            let ticket = self.chargers.bays[outlet.0].opens.0;
            match self.dispatch.ports[outlet.0].flight.as_mut() {
                // The charger does not know the transaction until its start is answered.
                Some(flight) if flight.tier == Tier::Session && ticket > self.journal.stored => {
                    flight.awaits = Some(ticket);
                    self.raising.push(outlet);
                }
                _ => self.send(outlet, true),
            }
        }
        for outlet in verdicts.raises {
            self.save_charger(self.chargers.bays[outlet.0].charger, Urgency::Now);
            self.raising.push(outlet);
        }
        match verdicts.overloaded {
            Some(true) if self.planner.is_settled() => {
                let message = "Chargers that cannot be reached or controlled may exceed a limit. All others are cut as far as that helps.";
                self.alert(kind::OVERLOAD, &self.spec.id.clone(), message);
            }
            Some(false) => self.clear_alert(kind::OVERLOAD, &self.spec.id.clone()),
            _ => {}
        }
    }

    pub(super) fn outcome(&mut self, charger: &ChargerId, profile: u64, outcome: Outcome) {
        let Some(index) = self.chargers.find(charger) else { return };
        let flies = |outlet: &&OutletId| {
            self.dispatch.ports[outlet.0].flight.as_ref().is_some_and(|flight| flight.id == profile)
        };
        let Some(&outlet) = self.chargers.all[index].outlets.iter().find(flies) else { return };
        self.catch_up(outlet);
        let present = self.slot();
        let port = &mut self.dispatch.ports[outlet.0];
        let (steerable, defiant, lingering) =
            (port.steerable(), port.defiant(), port.held.lingering);
        port.land(self.now, present, outcome);
        let (turned, moved) = (
            port.defiant() != defiant,
            port.steerable() != steerable || port.held.lingering != lingering,
        );
        self.counters.profiles_refused += u64::from(outcome == Outcome::Refused);
        self.save_charger(index, if turned { Urgency::Now } else { Urgency::Soon });
        if turned {
            self.review_control(index);
            self.slipped();
        } else if moved {
            self.replan();
        }
        self.redispatch();
    }

    /// Lets out the replies and raises that waited for a batch.
    pub(super) fn stored(&mut self, ticket: u64) {
        self.actions.extend(self.journal.release(ticket));
        let slots = self.supply.slots;
        for outlet in std::mem::take(&mut self.raising) {
            let port = &mut self.dispatch.ports[outlet.0];
            let Some(flight) = port.flight.as_mut() else { continue };
            match flight.awaits {
                None => {}
                Some(ticket) if ticket > self.journal.stored => self.raising.push(outlet),
                // It was fitted for another slot.
                Some(_) if slots.at(flight.since) != slots.at(self.now) => {
                    port.recall();
                    self.due.dispatch = earlier(self.due.dispatch, self.now);
                }
                Some(_) => {
                    (flight.awaits, flight.since) = (None, self.now);
                    self.send(outlet, false);
                }
            }
        }
    }

    /// Call it when a limit may have fallen or an envelope has grown.
    pub(super) fn slipped(&mut self) {
        self.dispatch.audit = true;
        self.recall_raises();
        self.replan();
    }

    pub(super) fn recall_raises(&mut self) {
        for outlet in std::mem::take(&mut self.raising) {
            self.dispatch.ports[outlet.0].recall();
        }
    }

    fn send(&mut self, outlet: OutletId, within_envelope: bool) {
        let (bay, port) = (&self.chargers.bays[outlet.0], &self.dispatch.ports[outlet.0]);
        let Some(flight) = &port.flight else { return };
        let session = bay.session.and_then(|id| self.sessions.get(&id)).map(|session| &**session);
        let layer = match session.filter(|_| flight.tier == Tier::Session) {
            Some(session) => {
                Layer::Tx { transaction: session.transaction.clone(), started: session.started }
            }
            None => Layer::TxDefault,
        };
        let periods = periods(&flight.schedule, self.now, self.supply.slots, self.spec.skew);
        let wires = self.chargers.network.outlet(outlet);
        // The charger itself keeps each phase to its rating.
        let currents = periods.iter().map(|period| period.1).filter(|current| current.0 > 0.0);
        let lowest = currents.fold(port.rates.max(), Amps::min);
        let all_or_nothing = lowest >= port.rates.max();
        let for_car = session.filter(|_| flight.tier == Tier::Session);
        let profile = Profile {
            id: flight.id,
            connector: bay.connector,
            layer,
            watts_per_amp: if all_or_nothing {
                wires.watts_per_amp()
            } else {
                self.limit_watts_per_amp(outlet, for_car)
            },
            phases: self.limit_phases(outlet, for_car, lowest),
            cut: within_envelope || periods[0].1 < port.running().at(self.slot()),
            periods,
        };
        let charger = &mut self.chargers.all[bay.charger];
        charger.profiles_sent += 1;
        self.counters.profiles_sent += 1;
        self.actions.push(Action::Profile { charger: charger.id.clone(), profile });
    }
}
