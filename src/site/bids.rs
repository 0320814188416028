//! From a transaction to a bid, and from the mechanism's decision to a promise.

use super::{
    Action, Answer, BidInput, BidStatus, Needs, Notice, OnReject, Refusal, Said, Session, Site,
    Urgency, Verdict, chargers::Early, drivers::key, journal::Key,
};
use crate::{
    grid::OutletId,
    market::{CarId, Decision, Loss, Origin, Promise, Request, Worth},
    units::{Money, Span, Timestamp, WattHours},
};

/// How long a bid or a car's needs wait for their session to start.
const EARLY: Span = Span::minutes(10);
/// How long before its hours a permit's holder may plug in.
const PERMIT_LEAD: Span = Span::minutes(3 * 60);
/// A car restates its needs now and then. A change within this share is no new bid.
const RESTATED: f64 = 0.05;

impl Site {
    pub(super) fn default_request(&self, arrival: Timestamp) -> Request {
        Request {
            arrival,
            departure: arrival + self.spec.default_stay,
            energy: self.spec.default_energy,
            energy_from: Origin::Default,
            departure_from: Origin::Default,
            exact: false,
            driver: None,
        }
    }

    /// The bid that the sources make together: each field from the first that has it.
    pub(super) fn merge(
        &self,
        arrival: Timestamp,
        id_tag: Option<&str>,
        said: &Said,
    ) -> (Request, Worth) {
        let known = id_tag.map(key).unwrap_or_default();
        let (tag, habit) = (self.drivers.tags.get(&known), self.drivers.habits.get(&known));
        let inputs = [(Origin::Driver, &said.driver), (Origin::Charger, &said.charger)];
        let inputs =
            || inputs.iter().filter_map(|(origin, bid_input)| Some((*origin, bid_input.as_ref()?)));
        let mut sources: Vec<_> = inputs()
            .map(|(origin, bid_input)| (origin, bid_input.energy, bid_input.departure))
            .collect();
        sources.extend(said.car.map(|needs| (Origin::Car, needs.energy, needs.departure)));
        sources
            .extend(said.permit.map(|(energy, until)| (Origin::Saved, Some(energy), Some(until))));
        sources.extend(
            tag.map(|tag| (Origin::Saved, tag.energy, tag.stay.map(|stay| arrival + stay))),
        );
        sources.extend(
            habit.map(|habit| (Origin::Learned, Some(habit.energy), Some(arrival + habit.stay))),
        );
        sources.sort_by_key(|source| source.0);

        let mut request =
            Request { driver: id_tag.map(str::to_owned), ..self.default_request(arrival) };
        if let Some(first) = sources.iter().find_map(|&(origin, energy, _)| Some((origin, energy?)))
        {
            (request.energy_from, request.energy) = first;
        }
        let holds = |origin: Origin, at: Timestamp| origin.is_stated() || at > self.now;
        match sources
            .iter()
            .find_map(|&(origin, _, at)| Some((origin, at.filter(|&at| holds(origin, at))?)))
        {
            Some(first) => (request.departure_from, request.departure) = first,
            None if request.departure <= self.now => {
                request.departure = self.now + self.spec.default_stay
            }
            None => {}
        }
        request.exact = inputs().any(|(origin, bid_input)| {
            bid_input.exact && [request.energy_from, request.departure_from] == [origin; 2]
        });
        let first = |field: fn(&BidInput) -> Option<Money>| {
            inputs().find_map(|(_, bid_input)| field(bid_input))
        };
        let worth = Worth {
            value: first(|bid_input| bid_input.value)
                .or(tag.and_then(|tag| tag.max_price).map(|price| price.of(request.energy))),
            late_per_hour: first(|bid_input| bid_input.late_per_hour)
                .or(self.spec.default_late_per_hour),
            budget: first(|bid_input| bid_input.budget),
            at_least: said.driver.as_ref().and_then(|bid_input| bid_input.at_least),
            menu: inputs()
                .map(|(_, bid_input)| &bid_input.menu)
                .find(|menu| !menu.is_empty())
                .cloned()
                .unwrap_or_default(),
        };
        (request, worth)
    }

    /// A session has got its connector, or a verdict on its tag.
    pub(super) fn arrive(&mut self, outlet: OutletId, id: CarId) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        self.journal.session(id, Urgency::Now);
        if let Some(early) =
            self.chargers.bays[outlet.0].early.take().filter(|early| self.now <= early.at + EARLY)
        {
            (session.said.charger, session.said.car) = (early.bid_input, early.needs);
        }
        self.dispatch.ports[outlet.0].car_periods =
            session.said.car.and_then(|needs| needs.max_periods);
        if session.verdict != Some(Verdict::Accepted) {
            session.bid_status = BidStatus::Unauthorized;
            self.withdraw_bid(id);
            return self.replan();
        }
        let first = session.bid_status == BidStatus::Unauthorized;
        session.bid_status =
            if session.promise.is_some() { BidStatus::Promised } else { BidStatus::Pending };
        let delivered = session.delivered();
        let mut promise = self.meet_booking(outlet, id);
        let Some(session) = self.sessions.get_mut(&id) else { return };
        if let Some(known) = session
            .id_tag
            .as_deref()
            .map(key)
            .filter(|_| session.said.permit.is_none() && promise.is_none())
            && let Some(holder) = self.drivers.permits.get_mut(&known)
            && let Some((_, owed)) =
                holder.promise(self.now, self.now + PERMIT_LEAD, self.supply.zone)
        {
            session.said.permit = Some((delivered + owed.offer.energy, owed.offer.by));
            holder.used = Some((owed.offer.by, holder.permit.energy));
            self.journal.touch(Key::Permit(known), Urgency::Now);
            promise = Some(owed);
        }
        self.restate(id, promise.is_none());
        if let Some((promise, session)) = promise.zip(self.sessions.get_mut(&id)) {
            session.accept(Promise { after: delivered, ..promise });
            session.bill.set_budget(session.worth.budget);
            self.withdraw_bid(id);
        }
        if first {
            self.count_arrival(outlet, id);
        }
        self.replan();
    }

    pub(super) fn needs(
        &mut self,
        charger: usize,
        connector: u32,
        mut needs: Needs,
    ) -> Result<(), String> {
        let outlet =
            self.discover(charger, connector).ok_or("the charger has no such connector")?;
        let sound = |bid_input: BidInput| bid_input.check(self.now).is_ok();
        needs.energy = needs
            .energy
            .filter(|_| sound(BidInput { energy: needs.energy, ..BidInput::default() }));
        needs.departure = needs
            .departure
            .filter(|_| sound(BidInput { departure: needs.departure, ..BidInput::default() }));
        let Some(session) =
            self.chargers.bays[outlet.0].session.and_then(|id| self.sessions.get_mut(&id))
        else {
            self.early(outlet).needs = Some(needs);
            return Ok(());
        };
        // A car says what it needs from now on.
        let before = session.said.car.and_then(|needs| needs.energy);
        needs.energy = needs.energy.map(|energy| {
            let whole = energy + session.meter.energy;
            before.filter(|&before| (whole / before - 1.0).abs() <= RESTATED).unwrap_or(whole)
        });
        session.said.car = Some(needs);
        let (id, port) = (session.id, &mut self.dispatch.ports[outlet.0]);
        port.car_periods = needs.max_periods;
        // The car waits for a schedule in answer.
        port.held.session.resend = true;
        self.restate(id, true);
        self.replan();
        Ok(())
    }

    pub(super) fn charger_bid(
        &mut self,
        charger: usize,
        connector: Option<u32>,
        transaction: Option<&str>,
        bid_input: BidInput,
    ) -> Result<(), String> {
        bid_input.check(self.now).map_err(|refusal| refusal.to_string())?;
        let sole = (self.chargers.all[charger].outlets.len() == 1).then_some(1);
        let id = match (transaction, connector.or(sole)) {
            (Some(transaction), _) => {
                let open = self
                    .sessions_at(charger)
                    .find(|session| session.is_open() && session.transaction == transaction);
                open.ok_or("transactionId: the charger has no such open transaction")?.id
            }
            (None, Some(connector)) => {
                let outlet = self
                    .discover(charger, connector)
                    .ok_or("connectorId: the charger has no such connector")?;
                let Some(id) = self.chargers.bays[outlet.0].session else {
                    self.early(outlet).bid_input = Some(bid_input);
                    return Ok(());
                };
                id
            }
            (None, None) => {
                return Err("connectorId: name the connector or the transaction".to_owned());
            }
        };
        if let Some(session) = self.sessions.get_mut(&id) {
            session.said.charger = Some(bid_input);
        }
        self.restate(id, true);
        Ok(())
    }

    /// Gives the answer now if there is nothing to decide. Otherwise it comes with the decision.
    pub(super) fn driver_bid(
        &mut self,
        command: u64,
        id: CarId,
        bid_input: BidInput,
    ) -> Result<Option<Answer>, Refusal> {
        bid_input.check(self.now)?;
        let (outlet, session) = self.seated_session(id)?;
        if session.bid_status == BidStatus::Unauthorized {
            return Err(Refusal::Conflict("the session is not authorized".to_owned()));
        }
        if bid_input.energy.is_some_and(|energy| energy <= session.meter.energy) {
            let problem = format!(
                "must be above the {:.2} kWh that the car has taken",
                session.meter.energy.kwh()
            );
            return Err(Refusal::invalid("energy_kwh", problem));
        }
        // A bid that lost may be tried again as it was, since prices move.
        let retry = session.loss.is_some();
        if let Some(session) = self.sessions.get_mut(&id) {
            session.said.driver = Some(bid_input);
            session.said.undecided |= retry;
        }
        self.restate(id, true);
        if !self.sessions.get(&id).is_some_and(|session| session.said.undecided) {
            return self.show_session(id).map(Some);
        }
        self.planner.wait_for(id, command)?;
        if !self.can_plan_for(outlet) {
            self.decided(id, Decision::Lost(Loss::NoCapacity), WattHours::ZERO);
        }
        Ok(None)
    }

    /// Applies the decision on a session's bid, made when it had taken `after`.
    pub(super) fn decided(&mut self, id: CarId, decision: Decision, after: WattHours) {
        let waiting = self.planner.settle(id);
        if let Some(session) =
            self.sessions.get_mut(&id).filter(|session| session.is_open() && session.said.undecided)
        {
            session.said.undecided = false;
            session.loss = None;
            match decision {
                Decision::Won(offer) => {
                    self.counters.bids_won += 1;
                    session.accept(Promise { offer, made: self.now, after, permit: false });
                }
                Decision::Lost(loss) => {
                    self.counters.bids_lost += 1;
                    session.loss = Some(loss);
                    let strict = session.is_strict(self.spec.on_reject);
                    session.fall_back_to(if strict {
                        BidStatus::Refused
                    } else {
                        BidStatus::BestEffort
                    });
                }
                Decision::Open => session.fall_back_to(BidStatus::Open),
            }
            // A budget cannot undercut a promise that stands.
            let agreed =
                session.promise.as_ref().map(|promise| session.bill.cost_of(promise.target()));
            session.bill.set_budget(
                session.worth.budget.map(|budget| budget.max(agreed.unwrap_or_default())),
            );
            self.journal.session(id, Urgency::Now);
            self.journal.hold(Action::Notice(Notice::Decided(session.clone())));
        }
        for command in waiting {
            self.answer(command, self.show_session(id));
        }
    }

    /// Takes a bid off the mechanism's list, and answers whoever waits for it.
    pub(super) fn withdraw_bid(&mut self, id: CarId) {
        if let Some(session) = self.sessions.get_mut(&id) {
            session.said.undecided = false;
        }
        for command in self.planner.settle(id) {
            self.answer(command, self.show_session(id));
        }
    }

    /// Merges the session's sources again, and with `bid` puts a changed bid to the mechanism.
    fn restate(&mut self, id: CarId, bid: bool) {
        let Some(session) = self.sessions.get(&id) else { return };
        let (request, worth) =
            self.merge(session.received, session.id_tag.as_deref(), &session.said);
        let Some(session) = self.sessions.get_mut(&id) else { return };
        self.journal.session(id, Urgency::Now);
        let changed = Request { driver: None, ..request.clone() }
            != Request { driver: None, ..session.request.clone() }
            || worth != session.worth;
        let guessed = !session.request.energy_from.is_stated()
            && !session.request.departure_from.is_stated()
            && session.worth.value.is_none();
        (session.request, session.worth) = (request, worth);
        let open = changed || session.said.undecided || session.bid_status == BidStatus::Pending;
        if !bid || !open || session.bid_status == BidStatus::Unauthorized {
            return;
        }
        if !session.is_by_permit() {
            // A promise made on a guess is not the driver's, and does not outlast their word.
            if guessed && session.promise.take().is_some() {
                session.appetite.chance_at_promise = None;
                session.bill.standard_from(session.meter.energy);
                session.bid_status = BidStatus::Pending;
            }
            session.said.undecided = true;
            self.planner.bids.insert(id);
        }
        self.replan();
    }

    fn early(&mut self, outlet: OutletId) -> &mut Early {
        let early = &mut self.chargers.bays[outlet.0].early;
        let mut fresh =
            early.take().filter(|early| self.now <= early.at + EARLY).unwrap_or_default();
        fresh.at = self.now;
        early.insert(fresh)
    }
}

impl Session {
    /// Whether its promise is a permit's.
    pub fn is_by_permit(&self) -> bool {
        self.promise.as_ref().is_some_and(|promise| promise.permit)
    }

    /// What it has probably taken by now.
    pub(super) fn delivered(&self) -> WattHours {
        self.meter.energy + self.appetite.unmetered()
    }

    /// Whether it gets only what it wins. A driver who named no price is served wherever that is possible.
    pub(super) fn is_strict(&self, on_reject: OnReject) -> bool {
        on_reject == OnReject::Refuse && (self.worth.value.is_some() || !self.worth.menu.is_empty())
    }

    fn accept(&mut self, promise: Promise) {
        self.bill.promise(&promise);
        self.appetite.chance_at_promise =
            Some(self.appetite.chance() - (self.delivered() - promise.after).max(WattHours::ZERO));
        (self.promise, self.bid_status) = (Some(promise), BidStatus::Promised);
    }

    fn fall_back_to(&mut self, bid_status: BidStatus) {
        if self.promise.is_none() {
            self.bid_status = bid_status;
        }
    }
}
