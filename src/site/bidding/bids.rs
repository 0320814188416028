//! From a transaction to a bid, and from the mechanism's decision to a promise.

use super::{Bidding, resuming::rest_of_last_bid};
use crate::{
    grid::{OutletId, Room},
    market::{CarId, Decision, Loss},
    site::{
        Answer, BidInput, BidStatus, Needs, Refusal, billing::Conditions, charging::Charging,
        tag_key, views,
    },
    units::{Amps, Money, WattHours, Watts},
};

impl Bidding {
    /// A session has got its connector, or a verdict on its id tag.
    pub fn arrive(&mut self, charging: &mut Charging, outlet: OutletId, id: CarId) {
        let rest = rest_of_last_bid(charging, outlet);
        let Charging { cx, dispatch, sessions } = charging;
        let Some(mut session) = sessions.bid_state(cx, id) else { return };
        if let Some(early) = self.early.take(cx, outlet) {
            session.take_early(early.bid_input, early.needs);
        }
        dispatch.set_car_periods(outlet, session.max_periods());
        if cx.is_passive() || dispatch.connector(outlet).is_non_compliant() {
            session.mark_unsteered();
        }
        cx.replan();
        let first = session.bid_status == BidStatus::Unauthorized;
        if !session.apply_verdict() {
            return self.withdraw(charging, id);
        }
        let habit = session.id_tag.as_deref().and_then(|tag| self.drivers.habit(&tag_key(tag)));
        session.expect_power(habit.and_then(|habit| habit.power));
        let mut promise = self.meet_booking(cx, outlet, &mut session);
        if promise.is_none()
            && session.sources().permit.is_none()
            && let Some(left) =
                session.id_tag.as_deref().and_then(|tag| self.permits.take(cx, tag, id))
        {
            session.take_permit(&left);
            promise = Some(left);
        }
        if let Some(rest) = rest.filter(|_| first && promise.is_none()) {
            session.set_driver_bid(rest);
        }
        let stated = session.sources().driver.is_some() || session.sources().charger.is_some();
        if first
            && !stated
            && promise.is_none()
            && let Some(week) =
                session.id_tag.as_deref().and_then(|tag| self.drivers.week(&tag_key(tag)))
            && let Some(bid_input) = week.bid(cx.now(), cx.supply().zone)
        {
            session.set_driver_bid(bid_input);
        }
        self.restate(charging, id, promise.is_none());
        if let Some(promise) = promise
            && let (power, contended) = competition(charging, id, promise.offer.price.scarcity)
            && let Some(mut session) = charging.sessions.bid_state(&mut charging.cx, id)
        {
            let (now, supply) = (charging.cx.now(), &**charging.cx.supply());
            session.accept_earlier_promise(promise, Conditions { now, supply, power, contended });
            self.withdraw(charging, id);
        }
        if let Some(session) = charging.sessions.get(id).filter(|_| first) {
            self.banks.count_arrival(&mut charging.cx, outlet, session.request.energy);
        }
    }

    pub fn session_ended(&mut self, charging: &mut Charging, id: CarId) {
        if let Some(session) = charging.sessions.get(id) {
            self.permits.give_back(&mut charging.cx, session);
            self.drivers.learn_power(&mut charging.cx, session);
        }
        self.withdraw(charging, id);
    }

    /// Takes what a car says of itself. Values that no car can mean are left out.
    pub fn car_needs(
        &mut self,
        charging: &mut Charging,
        charger: usize,
        connector: u32,
        mut needs: Needs,
    ) -> Result<(), String> {
        let outlet =
            charging.discover(charger, connector).ok_or("the charger has no such connector")?;
        let Charging { cx, dispatch, sessions } = charging;
        let valid = |energy, departure| {
            BidInput { energy, departure, ..BidInput::default() }.check(cx.now()).is_ok()
        };
        needs.energy = needs.energy.filter(|_| valid(needs.energy, None));
        needs.departure = needs.departure.filter(|_| valid(None, needs.departure));
        let Some(mut session) = sessions.id_at(outlet).and_then(|id| sessions.bid_state(cx, id))
        else {
            self.early.keep_needs(cx, outlet, needs);
            return Ok(());
        };
        session.set_needs(needs);
        dispatch.answer_needs(outlet, needs.max_periods);
        let id = session.id;
        self.restate(charging, id, true);
        charging.cx.replan();
        Ok(())
    }

    /// Takes a bid that a charger sends by `DataTransfer`.
    pub fn charger_bid(
        &mut self,
        charging: &mut Charging,
        charger: usize,
        connector: Option<u32>,
        transaction: Option<&str>,
        bid_input: BidInput,
    ) -> Result<(), String> {
        bid_input.check(charging.cx.now()).map_err(|refusal| refusal.to_string())?;
        let sole = (charging.cx.topology.charger(charger).outlets().len() == 1).then_some(1);
        let id = match (transaction, connector.or(sole)) {
            (Some(transaction), _) => {
                let mut sessions = charging.sessions.of_charger(charger);
                let open = sessions
                    .find(|session| session.is_open() && session.transaction == transaction);
                open.ok_or("transactionId: the charger has no such open transaction")?.id
            }
            (None, Some(connector)) => {
                let outlet = charging
                    .discover(charger, connector)
                    .ok_or("connectorId: the charger has no such connector")?;
                let Some(id) = charging.sessions.id_at(outlet) else {
                    self.early.keep_bid(&mut charging.cx, outlet, bid_input);
                    return Ok(());
                };
                id
            }
            (None, None) => {
                return Err("connectorId: name the connector or the transaction".to_owned());
            }
        };
        if let Some(mut session) = charging.sessions.bid_state(&mut charging.cx, id) {
            session.set_charger_bid(bid_input);
        }
        self.restate(charging, id, true);
        Ok(())
    }

    /// Returns the answer now if there is nothing to decide. Otherwise it comes with the decision.
    pub fn driver_bid(
        &mut self,
        charging: &mut Charging,
        command: u64,
        id: CarId,
        bid_input: BidInput,
    ) -> Result<Option<Answer>, Refusal> {
        bid_input.check(charging.cx.now())?;
        let active = charging.active(id)?;
        let (taken, can_be_decided) = (active.session.meter.energy, active.can_be_decided());
        if active.session.bid_status == BidStatus::Unauthorized {
            return Err(Refusal::Conflict("the session is not authorized".to_owned()));
        }
        if bid_input.energy.is_some_and(|energy| energy <= taken) {
            let problem =
                format!("must be above the {:.2} kWh that the car has taken", taken.kwh());
            return Err(Refusal::invalid("energy_kwh", problem));
        }
        if let Some(mut session) = charging.sessions.bid_state(&mut charging.cx, id) {
            session.set_driver_bid(bid_input);
        }
        self.restate(charging, id, true);
        if !charging.sessions.get(id).is_some_and(|session| session.sources().undecided) {
            return views::show_session(charging, id).map(Some);
        }
        self.queue.wait_for(id, command)?;
        if !can_be_decided {
            self.decided(charging, id, Decision::Lost(Loss::NoCapacity), WattHours::ZERO);
        }
        Ok(None)
    }

    /// Applies the decision on the bid of a booking, or of a session that had then taken `after`.
    pub fn decided(
        &mut self,
        charging: &mut Charging,
        id: CarId,
        decision: Decision,
        after: WattHours,
    ) {
        if self.bookings.contains_key(&id) {
            return self.booking_decided(charging, id, decision);
        }
        let competition = match &decision {
            Decision::Won(offer) => competition(charging, id, offer.price.scarcity),
            _ => (Watts::ZERO, false),
        };
        let Charging { cx, sessions, .. } = charging;
        if sessions.get(id).is_some_and(|session| session.is_open() && session.sources().undecided)
            && let Some(mut session) = sessions.bid_state(cx, id)
        {
            session.decide(cx, decision, after, competition);
        }
        self.answer_bidders(charging, id);
    }

    /// Takes a bid out of the queue, and answers whoever waits for it.
    fn withdraw(&mut self, charging: &mut Charging, id: CarId) {
        charging.sessions.withdraw_bid(&mut charging.cx, id);
        self.answer_bidders(charging, id);
    }

    fn answer_bidders(&mut self, charging: &mut Charging, id: CarId) {
        for command in self.queue.finish(id) {
            let answer = views::show_session(charging, id);
            charging.cx.answer(command, answer);
        }
    }

    /// Merges the session's sources again. With `compete`, a changed bid goes to the mechanism.
    fn restate(&mut self, charging: &mut Charging, id: CarId, compete: bool) {
        let Charging { cx, sessions, .. } = charging;
        let Some(mut session) = sessions.bid_state(cx, id) else { return };
        let (request, worth) =
            self.merge(cx, session.received, session.id_tag.as_deref(), session.sources());
        if session.restate(cx.now(), request, worth, compete) {
            if !session.is_by_permit() {
                self.queue.add(id);
            }
            cx.replan();
        }
    }
}

/// The most that a session's car takes, and whether charging it at once would have raised a demand
/// charge or displaced other cars. `scarcity` is that part of its quote.
fn competition(charging: &Charging, id: CarId, scarcity: Money) -> (Watts, bool) {
    let cx = &charging.cx;
    let power = charging.active(id).map(|active| active.car_as_tested());
    let power = power.map_or(Watts::ZERO, |car| car.power(car.rates.max()));
    let displaces = || {
        let mut room = Room::new(cx.topology.network(), cx.supply().capacity(cx.slot()));
        for active in charging.all_active() {
            room.change(active.outlet, Amps::ZERO, active.connector.max_current());
        }
        scarcity > Money::ZERO || !room.fits()
    };
    let peak = cx.supply().tariff.highest_demand_charge() > Money::ZERO;
    (power, peak || charging.sessions.count_at_connectors() > 1 && displaces())
}
