//! From a plan to what each connector should run.

use super::{Index, Site, Urgency, alerts::kind, view::Role};
use crate::{
    grid::{OutletId, Schedule},
    market::{Allocation, CarId, Plan},
    units::{Amps, Span, WattHours},
};

/// No schedule gives more than its fallback beyond this.
const REACH: Span = Span::days(8);
/// How long a car that takes nothing is offered its minimum: between one and two of these.
const OFFER: Span = Span::minutes(12 * 60);
/// Once that offer has been withdrawn, it is made again no more often than this.
const OFFER_AGAIN: Span = Span::minutes(30);
/// A car that stops before it has taken this much is asleep, not full.
const A_START: WattHours = WattHours(100.0);

impl Site {
    /// Sets every session's target, and has dispatch act. `plan` is for the sessions in `planned`.
    pub(super) fn adopt(&mut self, planned: &[CarId], plan: Plan) {
        if self.passive() {
            return;
        }
        let mut allocations: Index<CarId, Option<Allocation>> =
            planned.iter().map(|&id| (id, None)).collect();
        for allocation in plan {
            if let Some(entry) = allocations.get_mut(&allocation.car) {
                *entry = Some(allocation);
            }
        }
        let mut offers = Vec::new();
        for outlet in self.chargers.outlets() {
            let Some(session) =
                self.chargers.bays[outlet.0].session.and_then(|id| self.sessions.get(&id))
            else {
                continue;
            };
            let (id, role, port) =
                (session.id, self.role(outlet, session), &self.dispatch.ports[outlet.0]);
            let asleep = role == Role::Idle && session.meter.energy < A_START;
            let mut allocation = None;
            let target = match role {
                _ if self.chargers.bays[outlet.0].opens.1 > self.now => continue,
                // The standing profile says the same.
                Role::Off if port.target.is_none() && port.envelope.steps().is_empty() => None,
                Role::Off => Some(Schedule::default()),
                _ if port.defiant() => Some(Schedule::constant(self.slot(), port.rates.max())),
                _ if !port.steerable() => port.target.clone(),
                Role::Idle => {
                    let held = port.running().at(self.slot()).0 > 0.0;
                    if held || port.raised_at.is_none_or(|at| at + OFFER_AGAIN <= self.now) {
                        let end = self.supply.slots.at(self.now.floor(OFFER) + OFFER * 2);
                        let offer =
                            Schedule::between(self.slot(), end, self.rates(outlet, session).min());
                        offers.push((outlet, self.runnable(outlet, &offer)));
                    }
                    Some(self.resting(outlet, session))
                }
                Role::Planned => {
                    let Some(planned) = allocations.remove(&id) else { continue };
                    allocation = planned;
                    Some(
                        allocation
                            .as_mut()
                            .map(|allocation| std::mem::take(&mut allocation.schedule))
                            .unwrap_or_default(),
                    )
                }
            };
            let target = target.map(|target| self.runnable(outlet, &target));
            let (ceiling, present) = (self.ceiling(outlet), self.slot());
            let cap = session.appetite.cap.filter(|_| role == Role::Planned && ceiling.is_none());
            let port = &mut self.dispatch.ports[outlet.0];
            port.slack =
                cap.zip(target.as_ref()).is_some_and(|(cap, target)| target.at(present) >= cap);
            if let Some(ceiling) =
                ceiling.filter(|_| port.max_periods() > 1 && port.flight.is_none())
            {
                // A bound that begins later must hold even if the link is down by then.
                let above = port
                    .running()
                    .exceeds(&ceiling.map(present, |top| top.max(port.floor())), present);
                let carrier = port.carrier();
                port.held.tier(carrier).resend |= above && target.is_some();
            }
            port.review |= role == Role::Planned && port.target != target;
            port.target = target;
            self.note_terms(outlet, id, allocation.as_ref());
            self.note_sleep(outlet, id, asleep);
        }
        self.steering(|dispatch, pass| {
            dispatch.fit_targets(pass);
            dispatch.offer_leftovers(pass, &offers);
        });
        self.steer();
    }

    /// `schedule` in the charger's steps, under its bounds, and with an end.
    fn runnable(&self, outlet: OutletId, schedule: &Schedule) -> Schedule {
        if schedule.steps().is_empty() {
            return Schedule::default();
        }
        let (port, present) = (&self.dispatch.ports[outlet.0], self.slot());
        let steps = port.steps();
        let step = |current: Amps| if current.0 > 0.0 { steps.floor(current) } else { Amps::ZERO };
        let mut schedule = match self.ceiling(outlet) {
            Some(ceiling) => {
                schedule.combine(&ceiling, present, |current, top| step(current).min(step(top)))
            }
            None => schedule.map(present, step),
        };
        if !port.defiant() {
            schedule.push(self.supply.slots.at(self.now.floor(OFFER) + REACH), Amps::ZERO);
        }
        schedule
    }

    fn note_terms(&mut self, outlet: OutletId, id: CarId, allocation: Option<&Allocation>) {
        self.chargers.bays[outlet.0].waiting = allocation.and_then(|allocation| allocation.waiting);
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let from = session.delivered();
        let promised = session.promise.as_ref().is_some_and(|promise| from < promise.target());
        let price =
            allocation.and_then(|allocation| allocation.price).filter(|price| price.0.is_finite());
        if !promised && session.bill.auction_from(from, price) {
            self.journal.session(id, Urgency::Soon);
        }
    }

    fn note_sleep(&mut self, outlet: OutletId, id: CarId, asleep: bool) {
        match (std::mem::replace(&mut self.chargers.bays[outlet.0].asleep, asleep), asleep) {
            (false, true) => self.alert(
                kind::ASLEEP,
                &id.0.to_string(),
                "The car has taken nothing, though it is offered current.",
            ),
            (true, false) => self.clear_alert(kind::ASLEEP, &id.0.to_string()),
            _ => {}
        }
    }
}
