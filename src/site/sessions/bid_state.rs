//! The changes that bidding makes to a session.

use std::ops::Deref;

use super::{BidStatus, DrawTest, Session, Sessions, session::AgreedBid};
use crate::{
    market::{CarId, Decision, Loss, Origin, Promise, Request, Worth},
    site::{
        Action, BidInput, Needs, Notice, OnReject, Refusal, SiteSpec, Urgency, Verdict,
        billing::Conditions, context::Context,
    },
    units::{Timestamp, WattHours, Watts},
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

impl Session {
    /// Whether it gets only what it wins. A driver who named no price is served wherever that is possible.
    pub(in crate::site) fn is_strict(&self, cx: &Context) -> bool {
        let named = self.worth.value.is_some() || !self.worth.menu.is_empty();
        named && cx.spec().on_reject == OnReject::Refuse || self.refuses_standard_price(cx)
    }

    /// Whether its bid rests on nothing that its driver has said.
    pub(super) fn is_guessed(&self) -> bool {
        !self.request.energy_from.is_stated()
            && !self.request.departure_from.is_stated()
            && self.worth.value.is_none()
    }

    /// Whether its driver has stated a most for each kWh that is below the standard price. That is
    /// the price saved with an id tag or, in an auction in every slot, any value.
    pub(in crate::site) fn refuses_standard_price(&self, cx: &Context) -> bool {
        let bids = [&self.sources.driver, &self.sources.charger];
        let saved = bids.into_iter().flatten().all(|bid| bid.value.is_none());
        let ceiling = self.worth.value.filter(|_| saved || cx.auctions_each_slot());
        ceiling.is_some_and(|most| most < self.bill.driver_price().of(self.request.energy))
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
            (state.0.sources.undecided, state.0.sources.agreed) = (false, None);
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
    pub fn accept_earlier_promise(&mut self, mut promise: Promise, conditions: Conditions) {
        if promise.permit {
            promise.offer.price.tax = promise.offer.price.total() * self.bill.markup.tax_rate;
        }
        self.accept(Promise { after: self.delivered(), ..promise }, conditions);
        self.apply_budget();
    }

    /// Expects the car to take at most the `power` that its id tag showed before.
    pub fn expect_power(&mut self, power: Option<Watts>) {
        if self.sources.draw_test == DrawTest::default() {
            self.0.sources.draw_test.power = power;
        }
    }

    pub fn set_draw_test(&mut self, test: DrawTest) {
        self.0.sources.draw_test = test;
    }

    /// A car says what it needs from now on, and a bid is for the whole stay.
    pub fn set_needs(&mut self, mut needs: Needs) {
        let before = self.sources.car.and_then(|needs| needs.energy);
        needs.energy = needs.energy.map(|energy| {
            let whole = energy + self.meter.energy;
            before.filter(|&before| (whole / before - 1.0).abs() <= RESTATED).unwrap_or(whole)
        });
        self.keep_agreed();
        self.0.sources.car = Some(needs);
    }

    pub fn set_charger_bid(&mut self, bid_input: BidInput) {
        self.keep_agreed();
        self.0.sources.charger = Some(bid_input);
    }

    /// A bid that lost may be tried again as it was, since prices move.
    pub fn set_driver_bid(&mut self, bid_input: BidInput) {
        self.keep_agreed();
        // Beside a promise, the bid in force is the one that won, and repeating it needs no decision.
        self.0.sources.undecided |= self.loss.is_some() && self.promise.is_none();
        self.0.loss = self.loss.filter(|_| self.promise.is_none());
        self.0.sources.driver = Some(bid_input);
    }

    /// Takes the bid that the sources now make together. True if it changed or was never decided,
    /// and `compete` is set. It then awaits a decision, unless the session charges on a permit.
    pub fn restate(
        &mut self,
        now: Timestamp,
        request: Request,
        worth: Worth,
        compete: bool,
    ) -> bool {
        let session = &mut *self.0;
        let anonymous = |request: &Request| Request { driver: None, ..request.clone() };
        let changed = anonymous(&request) != anonymous(&session.request) || worth != session.worth;
        let guessed = session.is_guessed();
        (session.request, session.worth) = (request, worth);
        let open = changed || session.sources.undecided || session.bid_status == BidStatus::Pending;
        if !compete || !open || session.bid_status == BidStatus::Unauthorized {
            session.sources.agreed = None;
            return false;
        }
        if !session.is_by_permit() {
            // A promise that rests on a guess ends when the driver states a bid.
            if guessed && session.sources.agreed.is_none() && session.promise.take().is_some() {
                session.draw.available_at_promise = None;
                session.bill.end_promise(now, session.delivered());
                session.bid_status = BidStatus::Pending;
            }
            session.sources.undecided = true;
        }
        true
    }

    /// Applies the decision on the bid, made when the car had taken `after`. A bid that does not win
    /// leaves a promise in force, and the bid behind that promise too.
    pub fn decide(
        &mut self,
        cx: &mut Context,
        mut decision: Decision,
        after: WattHours,
        (power, contended): (Watts, bool),
    ) {
        (self.0.sources.undecided, self.0.loss) = (false, None);
        if decision == Decision::Open && !cx.auctions_each_slot() && self.refuses_standard_price(cx)
        {
            let Request { energy, departure: by, .. } = self.request;
            let price = self.bill.driver_price().of(energy);
            decision = Decision::Lost(Loss::Price { energy, by, price });
        }
        let agreed = self.0.sources.agreed.take();
        if let Some(agreed) = agreed.filter(|_| !matches!(decision, Decision::Won(_))) {
            self.go_back_to(*agreed);
        }
        match decision {
            Decision::Won(offer) => {
                cx.counters.bids_won += 1;
                let conditions =
                    Conditions { now: cx.now(), supply: cx.supply(), power, contended };
                self.accept(Promise::new(offer, cx.now(), after), conditions);
            }
            Decision::Lost(loss) => {
                cx.counters.bids_lost += 1;
                self.0.loss = Some(loss);
                let strict = self.is_strict(cx);
                self.fall_back_to(if strict { BidStatus::Refused } else { BidStatus::BestEffort });
            }
            Decision::Open => self.fall_back_to(BidStatus::Open),
        }
        self.apply_budget();
        cx.journal.hold(Action::Notice(Notice::Decided(Box::new(self.0.clone()))));
    }

    /// Call it before a source changes.
    fn keep_agreed(&mut self) {
        let session = &mut *self.0;
        let stated = session.promise.is_some() && !session.is_by_permit() && !session.is_guessed();
        if stated && session.sources.agreed.is_none() {
            session.sources.agreed = Some(Box::new(AgreedBid {
                driver: session.sources.driver.clone(),
                car: session.sources.car,
                charger: session.sources.charger.clone(),
                request: session.request.clone(),
                worth: session.worth.clone(),
            }));
        }
    }

    /// What the car has said of its currents and phases since then stays true.
    fn go_back_to(&mut self, agreed: AgreedBid) {
        let (session, car) = (&mut *self.0, agreed.car.unwrap_or_default());
        (session.sources.driver, session.sources.charger) = (agreed.driver, agreed.charger);
        if let Some(needs) = &mut session.sources.car {
            (needs.energy, needs.departure) = (car.energy, car.departure);
        }
        (session.request, session.worth) = (agreed.request, agreed.worth);
    }

    /// A budget cannot undercut a promise that is in force.
    fn apply_budget(&mut self) {
        let promised = self.promise.as_ref().map(|promise| self.bill.cost_of(promise.target()));
        let budget = self.worth.budget.map(|budget| budget.max(promised.unwrap_or_default()));
        let taken = self.delivered();
        self.0.bill.set_budget(budget, taken);
    }

    fn accept(&mut self, promise: Promise, conditions: Conditions) {
        let session = &mut *self.0;
        let more = |earlier: &Promise| promise.target() > earlier.target() * (1.0 + RESTATED);
        session.bill.promise(&promise, session.promise.as_ref().is_none_or(more), conditions);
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
