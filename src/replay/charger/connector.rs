//! One connector: its meter, its car and its transaction.

use std::sync::Arc;

use super::{calls::Sample, car::Car, effects::Flow, profiles::Installed};
use crate::{
    grid::{Outlet, OutletId, Wiring},
    site::Status,
    units::{Amps, Span, Timestamp, WattHours},
};

/// How long a charger that is told to use one phase goes on with three.
const SWITCH_DELAY: Span = Span::seconds(20);

#[derive(Debug)]
pub struct Connector {
    pub outlet: Outlet,
    /// The outlet with only the phases that the car uses.
    load: Outlet,
    pub status: Status,
    /// The meter's lifetime total at `read`.
    pub register: WattHours,
    read: Timestamp,
    pub flow: Flow,
    /// What the accepted profiles allow the car, and what the charger really offers it.
    pub pilot: Amps,
    pub offered: Amps,
    pub car: Option<Car>,
    pub has_had_a_car: bool,
    /// A start that waits until the profiles allow current.
    pub authorised: Option<Authorised>,
    pub transaction: Option<Transaction>,
    pub next_sample: Timestamp,
    /// The register and the pilot at each of its last two samples.
    pub sampled: [Option<(WattHours, Amps)>; 2],
    /// Since when the running transaction's limit has been zero.
    pub zero_since: Option<Timestamp>,
    /// When it last accepted a profile.
    pub last_profile: Timestamp,
    pub switch: PhaseSwitch,
}

#[derive(Debug, Clone)]
pub struct Authorised {
    pub tag: Arc<str>,
    /// 2.0.1's `remoteStartId`.
    pub remote: Option<i64>,
    /// The TxProfile that came with a remote start.
    pub profile: Option<Installed>,
}

#[derive(Debug, Clone)]
pub struct Transaction {
    /// Counts the charger's transactions, and names them until the gateway has.
    pub serial: u32,
    /// By the charger's clock.
    pub started: Timestamp,
    pub meter_start: WattHours,
    /// The next `seqNo`.
    pub sequence: i64,
}

/// The contactors of a charger that can switch between one and three phases.
#[derive(Debug)]
pub struct PhaseSwitch {
    phases: usize,
    due: Timestamp,
    /// When it last switched while current flowed.
    last: Option<Timestamp>,
}

impl Connector {
    pub fn new(id: OutletId, outlet: Outlet) -> Self {
        let phases = outlet.wiring.phases();
        Self {
            load: outlet.clone(),
            outlet,
            status: Status::Available,
            // A meter that has been in use shows up any confusion of totals with session energy.
            register: WattHours(1e6 + 25e4 * id.0 as f64),
            read: Timestamp::MIN,
            flow: Flow::none(id, phases),
            pilot: Amps::ZERO,
            offered: Amps::ZERO,
            car: None,
            has_had_a_car: false,
            authorised: None,
            transaction: None,
            next_sample: Timestamp::MAX,
            sampled: [None; 2],
            zero_since: None,
            last_profile: Timestamp::MIN,
            switch: PhaseSwitch { phases, due: Timestamp::MAX, last: None },
        }
    }

    /// Brings the meter and the battery up to `now`.
    pub fn advance(&mut self, now: Timestamp) {
        let elapsed = now - std::mem::replace(&mut self.read, now);
        let Some(car) = self.car.as_mut().filter(|_| elapsed.0 > 0) else { return };
        let current = self.flow.current;
        // While the car takes less than it may, no higher limit would have given it more.
        let chance = if current < self.pilot { self.outlet.rates.max() } else { self.pilot };
        car.offered += self.outlet.power(chance).over(elapsed);
        if current.0 > 0.0 {
            let stored = car.battery.store(self.load.power(current).over(elapsed));
            self.register += stored;
            car.taken += stored;
            car.last_flow = now;
        }
    }

    /// What the car draws at this offer, on how many phases, and until when.
    pub fn draw(&mut self, now: Timestamp, offered: Amps) -> (Amps, usize, Timestamp) {
        let Some(car) = &self.car else { return (Amps::ZERO, self.flow.phases, Timestamp::MAX) };
        let phases = self.switch.phases.min(car.phases);
        if let Wiring::ToNeutral(lines) = &self.outlet.wiring
            && phases != self.load.wiring.phases()
        {
            self.load.wiring = Wiring::ToNeutral(lines[..phases].to_vec());
        }
        let (current, until) = car.draw(now, offered, &self.load);
        (current, phases, until.min(self.switch.due))
    }

    /// What the car would draw if the charger offered its rating.
    pub fn demand(&self, now: Timestamp) -> Amps {
        let car = self.car.as_ref().filter(|car| car.may_charge);
        car.map_or(Amps::ZERO, |car| car.draw(now, self.outlet.rates.max(), &self.load).0)
    }

    pub fn is_dc(&self) -> bool {
        self.outlet.wiring == Wiring::Dc
    }

    pub fn sample(&self) -> Sample {
        Sample {
            register: (self.register.0 * 10.0).round() / 10.0,
            watts: self.load.power(self.flow.current).0.round(),
            amps: (self.flow.current.0 * 100.0).round() / 100.0,
            used: self.load.wiring.phases(),
            wired: if self.is_dc() { 0 } else { self.outlet.wiring.phases() },
        }
    }
}

impl PhaseSwitch {
    /// Moves towards `wanted` phases. If it switches under load, gives the time since it last did.
    pub fn set(&mut self, now: Timestamp, wanted: usize, under_load: bool) -> Option<Span> {
        if wanted < self.phases && under_load {
            self.due = self.due.min(now + SWITCH_DELAY);
            if now < self.due {
                return None;
            }
        }
        self.due = Timestamp::MAX;
        let switched = std::mem::replace(&mut self.phases, wanted) != wanted;
        if switched && under_load { Some(now - self.last.replace(now)?) } else { None }
    }
}
