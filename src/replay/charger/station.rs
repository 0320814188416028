//! A charger's electrical side: its transactions, and the current that it offers each car.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    behaviour::{Behaviour, Model},
    calls::{Call, Step, TransactionCall},
    connector::{Authorised, Connector, Transaction},
    effects::{Control, Effects, Flow},
    outbox::Outbox,
    profiles::{Anchor, Installed, Limit, Profiles, Purpose, Ruling, Subject},
    settings::{MAX_STACK_LEVEL, Settings},
};
use crate::{
    grid::{Network, OutletId},
    ocpp::Version,
    site::{ChargerSpec, Status},
    units::{Amps, Span, Timestamp, WattHours},
};

const OVERSHOOT: Span = Span::minutes(2);
/// How long a charger that ends transactions at a limit of zero waits for a higher one.
const ZERO_GRACE: Span = Span::seconds(1);
/// Contactors and cars need at least this long between two phase switches.
const SWITCH_REST: Span = Span::minutes(2);
/// A limit in whole watts may lie this far under the step that it stands for.
const WATT_ROUNDING: Amps = Amps(0.01);

#[derive(Debug)]
pub struct ChargePoint {
    /// Its place among the site's chargers.
    pub(super) index: usize,
    pub model: Model,
    /// While set, it refuses every profile.
    pub refuses_profiles: bool,
    pub(super) connectors: Vec<Connector>,
    /// The profiles that it follows.
    pub(super) profiles: Profiles,
    /// Those that it has accepted, if it is a charger that does not keep them all.
    pub(super) accepted: Option<Profiles>,
    pub(super) settings: Settings,
    pub(super) outbox: Outbox,
    /// The id of each transaction that is not yet settled, by serial, once it has one.
    pub(super) ids: BTreeMap<u32, String>,
    /// The transactions of which a sample above their start has been confirmed.
    pub(super) sampled: BTreeSet<u32>,
    transactions: u32,
    pub(super) booted: bool,
    /// Its clock shows 1970, so no profile applies.
    pub(super) clock_lost: bool,
    /// It has drawn far more than a profile that it accepted allows.
    has_exceeded: bool,
    /// When a current may next change, or a sample is due.
    pub(super) next_change: Timestamp,
}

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
    pub fn new(index: usize, spec: &ChargerSpec, network: &Network, model: Model) -> Self {
        let connectors: Vec<Connector> =
            spec.outlets.iter().map(|&id| Connector::new(id, network.outlet(id).clone())).collect();
        // A DC limit is rounded to watts on the wire, which a typed profile would skip.
        let model =
            Model { typed: model.typed && !connectors.iter().any(Connector::is_dc), ..model };
        let mut charger = Self {
            index,
            model,
            refuses_profiles: false,
            settings: Settings::new(model, connectors.len()),
            connectors,
            profiles: Profiles::default(),
            accepted: None,
            outbox: Outbox::default(),
            ids: BTreeMap::new(),
            sampled: BTreeSet::new(),
            transactions: 0,
            booted: false,
            clock_lost: false,
            has_exceeded: false,
            next_change: Timestamp::MAX,
        };
        if model.plays(Behaviour::OldProfiles) {
            charger.install_old_profiles();
        }
        let forgetful = [Behaviour::LosesProfiles, Behaviour::DiscardsWhileSuspended];
        if model.behaviours.has_any(&forgetful) || charger.holds_one_profile_for_all() {
            charger.accepted = Some(charger.profiles.clone());
        }
        charger
    }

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

    pub(super) fn plays(&self, behaviour: Behaviour) -> bool {
        self.model.plays(behaviour)
    }

    pub(super) fn numbers(&self) -> std::ops::RangeInclusive<u32> {
        1..=self.connectors.len() as u32
    }

    pub(super) fn connector(&mut self, number: u32) -> &mut Connector {
        &mut self.connectors[number as usize - 1]
    }

    /// Removes the profiles that `matches` picks, and tells whether there were any.
    pub(super) fn clear_profiles(&mut self, matches: impl Fn(&Installed) -> bool) -> bool {
        if let Some(accepted) = &mut self.accepted {
            accepted.clear(&matches);
        }
        self.profiles.clear(matches)
    }

    /// Does what this charger does when it has a car and no transaction.
    pub(super) fn request_start(&mut self, now: Timestamp, number: u32) {
        let Some(tag) = self.connector(number).car.as_ref().map(|car| car.tag.clone()) else {
            return;
        };
        if self.plays(Behaviour::FreeMode) {
            self.connector(number).next_sample = self.sample_after(now);
        } else if self.plays(Behaviour::WaitsForRemoteStart) {
            self.set_status(now, number, Status::Occupied);
        } else if self.plays(Behaviour::StartsWithCurrent) {
            self.set_status(now, number, Status::Occupied);
            self.outbox.enqueue(Call::Authorize { connector: number, tag });
        } else {
            self.begin(now, number, Authorised { tag, remote: None, profile: None });
        }
    }

    /// Ends the connector's transaction, if it has one.
    pub(super) fn finish(&mut self, now: Timestamp, number: u32, reason: &'static str) {
        let metered = self.settings.metered_end();
        let connector = self.connector(number);
        connector.advance(now);
        if let Some((car, transaction)) = connector.car.as_ref().zip(connector.transaction.as_ref())
        {
            let (stay, started) = (car.stay, transaction.started);
            self.report(now, number, Step::Stop { reason, stay, started, metered });
        }
        let connector = self.connector(number);
        (connector.transaction, connector.authorised, connector.zero_since) = (None, None, None);
        self.clear_profiles(|p| p.connector == number && p.purpose == Purpose::Transaction);
    }

    /// Ends a transaction whose car stays plugged in.
    pub(super) fn stop(&mut self, now: Timestamp, number: u32, reason: &'static str) {
        self.finish(now, number, reason);
        self.set_status(now, number, Status::Finishing);
    }

    /// Queues a sample, in the connector's transaction if it has one.
    pub(super) fn send_sample(&mut self, now: Timestamp, number: u32, triggered: bool) {
        let at = self.model.clock(now);
        let connector = self.connector(number);
        connector.advance(now);
        if connector.transaction.is_some() {
            return self.report(now, number, Step::Sample { triggered });
        }
        let sample = connector.sample();
        self.outbox.enqueue(Call::Meter { connector: number, at, sample });
    }

    pub(super) fn report(&mut self, now: Timestamp, number: u32, step: Step) {
        let mut at = self.model.clock(now);
        let connector = self.connector(number);
        let mut sample = connector.sample();
        let Some(transaction) = &mut connector.transaction else { return };
        let Transaction { serial, meter_start, sequence, .. } = *transaction;
        transaction.sequence += 1;
        let turn = matches!(step, Step::Sample { .. }).then(|| (sequence + i64::from(serial)) % 12);
        let mut corrupt = true;
        match turn {
            Some(2) if self.plays(Behaviour::WildSamples) => sample.register += 100e3,
            Some(8) if self.plays(Behaviour::WildSamples) => sample.register = 0.0,
            Some(5) if self.plays(Behaviour::FutureSamples) => at = at + Span::minutes(60),
            Some(11) if self.plays(Behaviour::SkipsEvents) => return,
            _ => corrupt = false,
        }
        let repeated = matches!(step, Step::Start { .. } | Step::Stop { .. });
        let call = TransactionCall {
            step,
            serial,
            connector: number,
            at,
            sequence,
            meter_start,
            sample,
            corrupt,
        };
        if repeated && self.plays(Behaviour::Repeats) {
            self.outbox.enqueue(Call::Transaction { call: call.clone(), last_copy: false });
        }
        self.outbox.enqueue(Call::Transaction { call, last_copy: true });
    }

    pub(super) fn set_status(&mut self, now: Timestamp, number: u32, status: Status) {
        let connector = self.connector(number);
        let before = std::mem::replace(&mut connector.status, status);
        if before == status {
            return;
        }
        let in_event = connector.transaction.is_some() && self.model.version == Version::V201;
        if !in_event || [before, status].contains(&Status::Available) {
            self.send_status(now, number);
        }
        if in_event {
            self.report(now, number, Step::State(status));
        }
    }

    pub(super) fn send_status(&mut self, now: Timestamp, number: u32) {
        let (status, at) = (self.connector(number).status, self.model.clock(now));
        self.outbox.enqueue(Call::Status { connector: number, status, at });
    }

    pub(super) fn subject(&self, now: Timestamp, number: u32) -> Subject {
        let connector = &self.connectors[number as usize - 1];
        let started = connector.transaction.as_ref().map(|transaction| transaction.started);
        Subject {
            connector: number,
            started: started.unwrap_or(self.model.clock(now)),
            car_phases: connector.car.as_ref().map_or(3, |car| car.phases),
            sharing: self.connectors.iter().filter(|c| c.transaction.is_some()).count(),
        }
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

    fn begin(&mut self, now: Timestamp, number: u32, start: Authorised) {
        self.transactions += 1;
        let (serial, started) = (self.transactions, self.model.clock(now));
        if self.model.version == Version::V201 {
            self.ids.insert(serial, format!("{}-{serial}", started.0 / 1000));
        }
        let (next_sample, metered) = (self.sample_after(now), self.settings.metered_start());
        let connector = self.connector(number);
        // A 1.6 start carries whole watt-hours, so the meter starts on one.
        connector.register = WattHours(connector.register.0.round());
        let meter_start = connector.register;
        connector.transaction = Some(Transaction { serial, started, meter_start, sequence: 0 });
        (connector.next_sample, connector.sampled) = (next_sample, [None; 2]);
        let phases = connector.car.as_ref().map_or(3, |car| car.stated_phases());
        let transfer = match phases.min(connector.outlet.wiring.phases()) {
            _ if connector.is_dc() => "DC",
            1 => "AC_single_phase",
            _ => "AC_three_phase",
        };
        let Authorised { tag, remote, profile } = start;
        if let Some(profile) = profile {
            self.accepted.iter_mut().for_each(|accepted| accepted.install(profile.clone()));
            self.profiles.install(profile);
        }
        if self.plays(Behaviour::LateToken) {
            self.report(now, number, Step::Start { tag: None, remote, metered });
            self.report(now, number, Step::Token(tag));
        } else {
            self.report(now, number, Step::Start { tag: Some(tag), remote, metered });
        }
        if self.plays(Behaviour::StatesNeeds) {
            self.outbox.enqueue(Call::Needs { connector: number, transfer });
            self.outbox.enqueue(Call::CarSchedule { connector: number, at: started });
        }
    }

    fn sample_after(&self, now: Timestamp) -> Timestamp {
        let interval = self.settings.sample_interval();
        if interval > Span::ZERO { now.floor(interval) + interval } else { Timestamp::MAX }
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

    /// With a single stack level, each connector's profile replaces the other's.
    fn holds_one_profile_for_all(&self) -> bool {
        self.plays(Behaviour::ReplacesAcrossConnectors)
            && self.plays(Behaviour::LevelZeroOnly)
            && self.connectors.len() > 1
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

    /// Leaves each connector a default profile at its rating, above any that the gateway will send.
    fn install_old_profiles(&mut self) {
        for number in self.numbers() {
            let outlet = &self.connector(number).outlet;
            let limit =
                Limit { amps: outlet.rates.max(), phases: outlet.wiring.phases(), watts: false };
            self.profiles.install(Installed {
                id: 900 + i64::from(number),
                connector: number,
                purpose: Purpose::Default,
                level: MAX_STACK_LEVEL,
                anchor: Anchor::Relative,
                valid_from: Timestamp::MIN,
                valid_to: Timestamp::MAX,
                duration: None,
                periods: vec![(Span::ZERO, limit)],
            });
        }
    }
}

/// The step that a connector sets under a ruling.
fn current_of(connector: &Connector, ruling: Ruling) -> Amps {
    let rates = &connector.outlet.rates;
    ruling.limit.map_or(rates.max(), |limit| rates.floor(limit.amps + WATT_ROUNDING))
}
