//! Counts the energy that each car was offered, and judges promises by it.

use super::{Flag, Sessions};
use crate::{
    grid::{OutletId, Schedule},
    market::Allocation,
    site::{Status, Topic, Urgency, alerts::kind, context::Context, dispatch::Dispatch},
    units::{Span, Timestamp, WattHours},
};

/// A promise is kept if no more than this, or a hundredth of it, is missing.
const NEAR_ENOUGH: WattHours = WattHours(20.0);
/// A car that leaves this soon before its promise is due has stayed for it.
const ON_TIME: Span = Span::minutes(1);

impl Sessions {
    /// Counts what the outlet's schedule has offered up to now. Call it before that schedule changes.
    pub fn count_offered(&mut self, cx: &mut Context, dispatch: &Dispatch, outlet: OutletId) {
        self.count_offered_until(cx, dispatch, outlet, cx.now());
    }

    /// Judges the promise of a car that leaves as it falls due. One that leaves early has released it.
    pub fn judge_at_departure(&mut self, cx: &mut Context, dispatch: &Dispatch, outlet: OutletId) {
        let promise = self.at(outlet).and_then(|session| session.promise.as_ref());
        let due = promise.map(|promise| promise.offer.by).filter(|&by| by <= cx.now() + ON_TIME);
        self.count_offered_until(cx, dispatch, outlet, due.map_or(cx.now(), |by| by.max(cx.now())));
    }

    /// Takes from a plan why the car waits, and the price of its energy if an auction has set one.
    pub fn note_allocation(
        &mut self,
        cx: &mut Context,
        outlet: OutletId,
        allocation: Option<&Allocation>,
    ) {
        self.connectors[outlet.0].waiting = allocation.and_then(|allocation| allocation.waiting);
        let Some(session) = self.at_mut(outlet) else { return };
        let from = session.delivered();
        let promised = session.promise.as_ref().is_some_and(|promise| from < promise.target());
        let price =
            allocation.and_then(|allocation| allocation.price).filter(|price| price.0.is_finite());
        if !promised && session.bill.auction_from(from, price) {
            cx.journal.session(session.id, Urgency::Soon);
        }
    }

    /// Raises or clears the alert for a car that has never taken the current that it is offered.
    pub fn note_asleep(&mut self, cx: &mut Context, outlet: OutletId, asleep: bool) {
        let connector = &mut self.connectors[outlet.0];
        let Some(id) = connector.session else { return };
        match (std::mem::replace(&mut connector.asleep, asleep), asleep) {
            (false, true) => {
                let message = "The car has taken nothing, though it is offered current.";
                cx.alert(kind::ASLEEP, &id.0.to_string(), message);
            }
            (true, false) => cx.clear_alert(kind::ASLEEP, &id.0.to_string()),
            _ => {}
        }
    }

    pub(super) fn count_offered_until(
        &mut self,
        cx: &mut Context,
        dispatch: &Dispatch,
        outlet: OutletId,
        until: Timestamp,
    ) {
        let Some(session) = self.at_mut(outlet) else { return };
        let nothing = Schedule::default();
        let faulted = cx.topology.status(outlet) == Status::Faulted;
        let running = if faulted { &nothing } else { dispatch.connector(outlet).running() };
        let (slots, wires) = (cx.slots(), cx.topology.wires(outlet));
        let mut missing = None;
        if let Some(promise) = session.promise.as_ref().filter(|promise| promise.offer.by <= until)
            && let Some(before) = session.draw.available_at_promise.take()
        {
            session.draw.advance(promise.offer.by, running, slots, wires);
            let untaken = promise.target() - session.meter.energy - session.draw.unmetered();
            let short = untaken.min(promise.offer.energy - (session.draw.available() - before));
            let broken = short > NEAR_ENOUGH.max(promise.offer.energy * 0.01) && !cx.is_passive();
            missing = broken.then_some(short);
        }
        session.draw.advance(until, running, slots, wires);
        if let Some(missing) = missing {
            session.flags.insert(Flag::PromiseBroken);
            cx.counters.promises_broken += 1;
            cx.journal.session(session.id, Urgency::Now);
            let message = format!(
                "{:.2} kWh of the promised energy was not offered in time. It is not charged for.",
                missing.kwh()
            );
            cx.log(Topic::Alert, kind::PROMISE_BROKEN, &session.id.0.to_string(), &message);
        }
    }
}
