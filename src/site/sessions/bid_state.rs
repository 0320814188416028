//! The changes that bidding makes to a session.

use std::ops::Deref;

use super::{BidStatus, Session, Sessions};
use crate::{
    market::{CarId, Decision, Origin, Promise, Request, Worth},
    site::{
        Action, BidInput, Needs, Notice, Refusal, SiteSpec, Urgency, Verdict, context::Context,
    },
    units::{Timestamp, WattHours},
};

/// A car restates its needs now and then. A change within this share is no new bid.
const RESTATED: f64 = 0.05;

/// A session whose bid is being changed. It is marked for saving.
pub struct BidState<'a>(&'a mut Session);

/// The bid of a driver of whom nothing is known.
pub fn default_request(spec: &SiteSpec, arrival: Timestamp) -> Request {
    Request {
        arrival,
        departure: arrival + spec.default_stay,
        energy: spec.default_energy,
        energy_from: Origin::Default,
        departure_from: Origin::Default,
        exact: false,
        driver: None,
    }
}

impl Sessions {
    pub fn bid_state(&mut self, cx: &mut Context, id: CarId) -> Option<BidState<'_>> {
        let session = self.all.get_mut(&id)?;
        cx.journal.session(id, Urgency::Now);
        Some(BidState(session))
    }

    /// Notes that the session's bid needs no decision any more.
    pub fn withdraw_bid(&mut self, cx: &mut Context, id: CarId) {
        if let Some(state) = self.bid_state(cx, id) {
            state.0.sources.undecided = false;
        }
    }

    /// Ties an open session to the hash of its driver's secret. Only the first claim holds.
    pub fn set_owner(&mut self, cx: &mut Context, id: CarId, owner: String) -> Result<(), Refusal> {
        self.named_open(id)?;
        let claimed = self
            .bid_state(cx, id)
            .is_some_and(|state| *state.0.owner.get_or_insert_with(|| owner.clone()) == owner);
        claimed
            .then_some(())
            .ok_or_else(|| Refusal::Conflict("another driver has this session".to_owned()))
    }

    pub fn boost(&mut self, cx: &mut Context, id: CarId, on: bool) -> Result<(), Refusal> {
        self.named_open(id)?;
        if let Some(state) = self.bid_state(cx, id) {
            state.0.boosted = on;
        }
        cx.replan();
        Ok(())
    }
}

impl BidState<'_> {
    /// Takes what the charger and the car said before the session began.
    pub fn take_early(&mut self, bid_input: Option<BidInput>, needs: Option<Needs>) {
        (self.0.sources.charger, self.0.sources.car) = (bid_input, needs);
    }

    pub fn mark_unsteered(&mut self) {
        self.0.unsteered = true;
    }

    /// Sets the bid's status from the verdict on the id tag. True if the car may charge.
    pub fn apply_verdict(&mut self) -> bool {
        let accepted = self.verdict == Some(Verdict::Accepted);
        self.0.bid_status = match self.promise {
            _ if !accepted => BidStatus::Unauthorized,
            Some(_) => BidStatus::Promised,
            None => BidStatus::Pending,
        };
        accepted
    }

    pub fn take_booking(&mut self, booking: CarId, owner: Option<String>, bid_input: BidInput) {
        (self.0.booking, self.0.owner) = (Some(booking), owner);
        self.0.sources.driver = Some(bid_input);
    }

    /// Asks for what a permit has left, within its hours.
    pub fn take_permit(&mut self, promise: &Promise) {
        self.0.sources.permit = Some((self.delivered() + promise.offer.energy, promise.offer.by));
    }

    /// Accepts the promise of a booking or a permit, on top of what the car has taken.
    pub fn accept_earlier_promise(&mut self, promise: Promise) {
        self.accept(Promise { after: self.delivered(), ..promise });
        self.0.bill.set_budget(self.0.worth.budget);
    }

    /// A car says what it needs from now on, and a bid is for the whole stay.
    pub fn set_needs(&mut self, mut needs: Needs) {
        let before = self.sources.car.and_then(|needs| needs.energy);
        needs.energy = needs.energy.map(|energy| {
            let whole = energy + self.meter.energy;
            before.filter(|&before| (whole / before - 1.0).abs() <= RESTATED).unwrap_or(whole)
        });
        self.0.sources.car = Some(needs);
    }

    pub fn set_charger_bid(&mut self, bid_input: BidInput) {
        self.0.sources.charger = Some(bid_input);
    }

    /// A bid that lost may be tried again as it was, since prices move.
    pub fn set_driver_bid(&mut self, bid_input: BidInput) {
        self.0.sources.driver = Some(bid_input);
        self.0.sources.undecided |= self.loss.is_some();
    }

    /// Takes the bid that the sources now make together. True if it changed or was never decided,
    /// and `compete` is set. It then awaits a decision, unless the session charges on a permit.
    pub fn restate(&mut self, request: Request, worth: Worth, compete: bool) -> bool {
        let session = &mut *self.0;
        let anonymous = |request: &Request| Request { driver: None, ..request.clone() };
        let changed = anonymous(&request) != anonymous(&session.request) || worth != session.worth;
        let guessed = !session.request.energy_from.is_stated()
            && !session.request.departure_from.is_stated()
            && session.worth.value.is_none();
        (session.request, session.worth) = (request, worth);
        let open = changed || session.sources.undecided || session.bid_status == BidStatus::Pending;
        if !compete || !open || session.bid_status == BidStatus::Unauthorized {
            return false;
        }
        if !session.is_by_permit() {
            // A promise that rests on a guess ends when the driver states a bid.
            if guessed && session.promise.take().is_some() {
                session.draw.available_at_promise = None;
                session.bill.standard_from(session.meter.energy);
                session.bid_status = BidStatus::Pending;
            }
            session.sources.undecided = true;
        }
        true
    }

    /// Applies the decision on the bid, made when the car had taken `after`.
    pub fn decide(&mut self, cx: &mut Context, decision: Decision, after: WattHours) {
        (self.0.sources.undecided, self.0.loss) = (false, None);
        match decision {
            Decision::Won(offer) => {
                cx.counters.bids_won += 1;
                self.accept(Promise::new(offer, cx.now(), after));
            }
            Decision::Lost(loss) => {
                cx.counters.bids_lost += 1;
                self.0.loss = Some(loss);
                let strict = self.is_strict(cx.spec().on_reject);
                self.fall_back_to(if strict { BidStatus::Refused } else { BidStatus::BestEffort });
            }
            Decision::Open => self.fall_back_to(BidStatus::Open),
        }
        // A budget cannot undercut a promise that is in force.
        let agreed = self.promise.as_ref().map(|promise| self.bill.cost_of(promise.target()));
        let budget = self.worth.budget.map(|budget| budget.max(agreed.unwrap_or_default()));
        self.0.bill.set_budget(budget);
        cx.journal.hold(Action::Notice(Notice::Decided(Box::new(self.0.clone()))));
    }

    fn accept(&mut self, promise: Promise) {
        let session = &mut *self.0;
        session.bill.promise(&promise);
        let taken_since = (session.delivered() - promise.after).max(WattHours::ZERO);
        session.draw.available_at_promise = Some(session.draw.available() - taken_since);
        (session.promise, session.bid_status) = (Some(promise), BidStatus::Promised);
    }

    fn fall_back_to(&mut self, bid_status: BidStatus) {
        if self.promise.is_none() {
            self.0.bid_status = bid_status;
        }
    }
}

impl Deref for BidState<'_> {
    type Target = Session;

    fn deref(&self) -> &Session {
        self.0
    }
}
