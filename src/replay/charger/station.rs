//! A charger, and its transactions.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    behaviour::{Behaviour, Model},
    calls::{Call, Step, TransactionCall},
    connector::{Authorised, Connector, Transaction},
    outbox::Outbox,
    profiles::{Anchor, Installed, Limit, Profiles, Purpose, Subject},
    settings::{MAX_STACK_LEVEL, Settings},
};
use crate::{
    grid::Network,
    ocpp::Version,
    site::{ChargerSpec, Status},
    units::{Span, Timestamp, WattHours},
};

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
    pub(super) has_exceeded: bool,
    /// When a current may next change, or a sample is due.
    pub(super) next_change: Timestamp,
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

    pub(super) fn begin(&mut self, now: Timestamp, number: u32, start: Authorised) {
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

    pub(super) fn sample_after(&self, now: Timestamp) -> Timestamp {
        let interval = self.settings.sample_interval();
        if interval > Span::ZERO { now.floor(interval) + interval } else { Timestamp::MAX }
    }

    /// With a single stack level, each connector's profile replaces the other's.
    pub(super) fn holds_one_profile_for_all(&self) -> bool {
        self.plays(Behaviour::ReplacesAcrossConnectors)
            && self.plays(Behaviour::LevelZeroOnly)
            && self.connectors.len() > 1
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
