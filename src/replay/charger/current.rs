//! The current that a charger offers each car.

use super::{
    behaviour::Behaviour,
    connector::{Authorised, Connector},
    effects::{Control, Effects, Flow},
    profiles::Ruling,
    station::ChargePoint,
};
use crate::{
    grid::OutletId,
    site::Status,
    units::{Amps, Span, Timestamp, WattHours},
};

const OVERSHOOT: Span = Span::minutes(2);
/// How long a charger that ends transactions at a limit of zero waits for a higher one.
const ZERO_GRACE: Span = Span::seconds(1);
/// Contactors and cars need at least this long between two phase switches.
const SWITCH_REST: Span = Span::minutes(2);
/// A limit in whole watts may lie this far under the step that it stands for.
const WATT_ROUNDING: Amps = Amps(0.01);

/// A connector as the judge sees it.
#[derive(Debug, Clone, Copy)]
pub struct ConnectorState {
    pub outlet: OutletId,
    /// The stay of its car, if it has one.
    pub stay: Option<usize>,
    /// What the car would draw at the charger's rating, and the energy that it still takes.
    pub demand: Amps,
    pub energy_left: WattHours,
    pub in_transaction: bool,
    /// What the accepted profiles allow now, and at most in any period.
    pub accepted: Amps,
    pub highest: Amps,
    pub offered: Amps,
    pub flow: Flow,
    pub last_profile: Timestamp,
    /// The gateway has reason to reserve its full rating.
    pub unreliable: bool,
}

/// What a connector's profiles allow, what the charger really offers, and until when.
struct Offer {
    allowed: Amps,
    offered: Amps,
    phases: Option<usize>,
    until: Timestamp,
}

impl ChargePoint {
    pub fn states(&self, now: Timestamp) -> impl Iterator<Item = ConnectorState> {
        let accepted = self.accepted.as_ref().unwrap_or(&self.profiles);
        self.numbers().zip(&self.connectors).map(move |(number, connector)| {
            let (car, subject) = (connector.car.as_ref(), self.subject(now, number));
            let rating = connector.outlet.rates.max();
            let ruling = accepted.ruling(now + self.model.clock_error, subject);
            ConnectorState {
                outlet: connector.flow.outlet,
                stay: car.map(|car| car.stay),
                demand: connector.demand(now),
                energy_left: car.map_or(WattHours::ZERO, |car| car.battery.left()),
                in_transaction: connector.transaction.is_some(),
                accepted: current_of(connector, ruling),
                highest: accepted.highest(number, subject.car_phases).unwrap_or(rating).min(rating),
                offered: connector.offered,
                flow: connector.flow,
                last_profile: connector.last_profile,
                unreliable: self.has_exceeded || self.control() != Control::Follows,
            }
        })
    }

    /// Sets every current as of `now`, and queues the status changes and samples that are due.
    pub(super) fn regulate(&mut self, now: Timestamp, effects: &mut Effects) {
        self.next_change = Timestamp::MAX;
        let mut live_feeds = Vec::new();
        for number in self.numbers() {
            self.connector(number).advance(now);
            let offer = self.start_or_end(now, number);
            let active = self.is_active(number);
            let connector = self.connector(number);
            let fed = !connector.outlet.feed.is_some_and(|feed| live_feeds.contains(&feed));
            (connector.pilot, connector.offered) =
                if active && fed { (offer.allowed, offer.offered) } else { Default::default() };
            let steady = self.drive_current(now, number, &offer, effects);
            let connector = self.connector(number);
            live_feeds.extend(connector.outlet.feed.filter(|_| connector.flow.current.0 > 0.0));
            self.next_change = self.next_change.min(offer.until).min(steady);
            if active {
                self.report_state(now, number, &offer);
            }
        }
    }

    fn is_active(&self, number: u32) -> bool {
        let connector = &self.connectors[number as usize - 1];
        connector.transaction.is_some()
            || (connector.car.is_some() && self.plays(Behaviour::FreeMode))
    }

    /// Starts a transaction that waited for current, or ends one that has none. Gives the offer then.
    fn start_or_end(&mut self, now: Timestamp, number: u32) -> Offer {
        let mut offer = self.offer(now, number);
        let needs_current = self.plays(Behaviour::StartsWithCurrent);
        let may_start = |start: &mut Authorised| {
            let own = start.profile.as_ref().and_then(|profile| profile.periods.first());
            !needs_current || own.map_or(offer.offered, |(_, limit)| limit.amps).0 > 0.0
        };
        if let Some(start) = self.connector(number).authorised.take_if(may_start) {
            self.begin(now, number, start);
            offer = self.offer(now, number);
        }
        if self.plays(Behaviour::ZeroEndsTransaction) {
            let connector = self.connector(number);
            let at_zero = connector.transaction.is_some() && offer.offered == Amps::ZERO;
            connector.zero_since = at_zero.then(|| connector.zero_since.unwrap_or(now));
            match connector.zero_since.map(|since| since + ZERO_GRACE) {
                Some(end) if end <= now => self.stop(now, number, "Other"),
                Some(end) => offer.until = offer.until.min(end),
                None => {}
            }
        }
        offer
    }

    fn offer(&self, now: Timestamp, number: u32) -> Offer {
        let connector = &self.connectors[number as usize - 1];
        if connector.car.is_none() {
            let none = Amps::ZERO;
            return Offer { allowed: none, offered: none, phases: None, until: Timestamp::MAX };
        }
        let (error, subject) = (self.model.clock_error, self.subject(now, number));
        let followed = self.profiles.ruling(now + error, subject);
        let accepted =
            self.accepted.as_ref().map_or(followed, |all| all.ruling(now + error, subject));
        let mut offer = Offer {
            allowed: current_of(connector, accepted),
            offered: current_of(connector, followed),
            phases: followed.limit.map(|limit| limit.phases),
            until: followed.until.min(accepted.until) - error,
        };
        let settled = subject.started - error + OVERSHOOT;
        let overshoots = self.plays(Behaviour::Overshoots)
            && connector.transaction.is_some()
            && now < settled
            && !self.profiles.steers(number);
        if overshoots {
            offer.until = offer.until.min(settled);
        }
        let ignores = [Behaviour::IgnoresProfiles, Behaviour::FreeMode];
        if overshoots || self.clock_lost || self.model.behaviours.has_any(&ignores) {
            (offer.offered, offer.phases) = (connector.outlet.rates.max(), None);
        }
        offer
    }

    /// Lets the car draw what the connector offers. Gives the time until which that stays the same.
    fn drive_current(
        &mut self,
        now: Timestamp,
        number: u32,
        offer: &Offer,
        effects: &mut Effects,
    ) -> Timestamp {
        let (control, readings_to_detect) = (self.control(), self.readings_to_detect());
        let (switches, index) = (self.plays(Behaviour::SwitchesPhases), self.index);
        let connector = self.connector(number);
        let (before, wired) = (connector.flow, connector.outlet.wiring.phases());
        let mut expected = wired;
        if switches && !connector.is_dc() {
            let under_load = before.current.0 > 0.0 && connector.offered.0 > 0.0;
            let rest = connector.switch.set(now, offer.phases.unwrap_or(wired), under_load);
            if let Some(rest) =
                rest.filter(|&rest| rest < SWITCH_REST && control == Control::Follows)
            {
                let seconds = rest.whole_seconds();
                let text = format!("connector {number} had to switch phases twice in {seconds} s");
                effects.complaints.push((index, text));
            }
        }
        let (current, phases, steady) = connector.draw(now, connector.offered);
        if let Some(car) = &mut connector.car {
            if before.current.0 > 0.0 && current == Amps::ZERO {
                car.interrupt(connector.pilot == Amps::ZERO);
            }
            expected = expected.min(car.expected_phases);
        }
        let allowed = current.min(offer.allowed);
        let mut flow =
            Flow { current, phases, allowed, allowed_phases: expected.min(phases), ..before };
        // Without its profiles it also leaves the phases that they had asked for.
        if offer.phases.is_none() && offer.allowed < offer.offered && switches {
            flow.allowed_phases = flow.allowed_phases.min(before.allowed_phases);
        }
        if flow != before {
            connector.flow = Flow { control, readings_to_detect, ..flow };
            effects.flows.push(connector.flow);
        }
        self.has_exceeded |= current > allowed * 1.1;
        steady
    }

    /// Queues the status and the sample of a connector that has a session.
    fn report_state(&mut self, now: Timestamp, number: u32, offer: &Offer) {
        let (next_sample, cable_out) = (self.sample_after(now), self.plays(Behaviour::CableOut));
        let connector = self.connector(number);
        let due = connector.next_sample <= now;
        if due || next_sample < connector.next_sample {
            connector.next_sample = next_sample;
        }
        let state = Some((connector.register, offer.allowed));
        if due {
            connector.sampled = [connector.sampled[1], state];
        }
        let (car, flowing) = (connector.car.as_ref(), connector.flow.current.0 > 0.0);
        // In the ideal model a meter that stands still says so twice, and then no more.
        if car.is_some_and(|car| car.battery.is_ideal())
            && !flowing
            && connector.sampled == [state; 2]
        {
            connector.next_sample = Timestamp::MAX;
        }
        let status = match (flowing, offer.offered.0 > 0.0) {
            _ if cable_out && car.is_some_and(|car| car.is_pausing(now)) => Status::Available,
            (true, _) => Status::Charging,
            (false, true) => Status::SuspendedByCar,
            (false, false) => Status::SuspendedByCharger,
        };
        let (replugged, next) = (
            connector.status == Status::Available && status != Status::Available,
            connector.next_sample,
        );
        self.next_change = self.next_change.min(next);
        if replugged {
            self.set_status(now, number, Status::Occupied);
        }
        self.set_status(now, number, status);
        if due {
            self.send_sample(now, number, false);
        }
    }

    /// The gateway acts on two readings in a row. A reconnection is reason enough to send profiles again.
    fn readings_to_detect(&self) -> u8 {
        use Behaviour::*;
        let set = self.model.behaviours;
        let unannounced = [DiscardsWhileSuspended, Overshoots, PhaseChangingCars, OverdrawingCars];
        if self.control() == Control::Follows && !set.has_any(&unannounced) {
            return 0;
        }
        2 + u8::from(set.has_any(&[FutureSamples, SkipsEvents]))
    }

    fn control(&self) -> Control {
        let ignores = [Behaviour::IgnoresProfiles, Behaviour::FreeMode];
        if self.plays(Behaviour::RefusesProfiles) {
            Control::Refuses
        } else if self.model.behaviours.has_any(&ignores) || self.holds_one_profile_for_all() {
            Control::Ignores
        } else {
            Control::Follows
        }
    }
}

/// The step that a connector sets under a ruling.
fn current_of(connector: &Connector, ruling: Ruling) -> Amps {
    let rates = &connector.outlet.rates;
    ruling.limit.map_or(rates.max(), |limit| rates.floor(limit.amps + WATT_ROUNDING))
}
