//! One connector: its meter, its car and its transaction.

use std::sync::Arc;

use super::Battery;
use crate::{
    grid::{Outlet, OutletId},
    site::Status,
    units::{Amps, Timestamp, WattHours},
};

#[derive(Debug)]
pub struct Connector {
    pub id: OutletId,
    pub outlet: Outlet,
    pub status: Status,
    /// The meter's lifetime total at `read`.
    pub register: WattHours,
    read: Timestamp,
    /// What the car draws, and the part of it that the charger's profiles allow.
    pub current: Amps,
    pub allowed: Amps,
    /// What the charger offers the car.
    pub pilot: Amps,
    pub car: Option<Car>,
    pub transaction: Option<Transaction>,
}

#[derive(Debug, Clone)]
pub struct Car {
    /// The index of its stay in the script.
    pub stay: usize,
    pub tag: Arc<str>,
    pub battery: Battery,
    pub taken: WattHours,
    /// What it could have taken, as far as that was up to the charger's profiles.
    pub offered: WattHours,
    /// When current last flowed, or when it arrived.
    pub last_flow: Timestamp,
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
    pub next_sample: Timestamp,
    /// The register and the pilot at each of its last two samples.
    pub sampled: [Option<(WattHours, Amps)>; 2],
}

/// What the meter shows, rounded as it is sent.
#[derive(Debug, Clone, Copy)]
pub struct Sample {
    pub register: f64,
    pub watts: f64,
    pub amps: f64,
    /// Zero on a DC connector, which reports no line currents.
    pub phases: usize,
}

impl Car {
    pub fn new(stay: usize, tag: Arc<str>, battery: Battery, now: Timestamp) -> Self {
        let none = WattHours::ZERO;
        Self { stay, tag, battery, taken: none, offered: none, last_flow: now }
    }
}

impl Connector {
    pub fn new(id: OutletId, outlet: Outlet) -> Self {
        Self {
            id,
            outlet,
            status: Status::Available,
            // A meter that has been in use shows up any confusion of totals with session energy.
            register: WattHours(1e6 + 25e4 * id.0 as f64),
            read: Timestamp::MIN,
            current: Amps::ZERO,
            allowed: Amps::ZERO,
            pilot: Amps::ZERO,
            car: None,
            transaction: None,
        }
    }

    /// Brings the meter and the battery up to `now`.
    pub fn advance(&mut self, now: Timestamp) {
        let elapsed = now - std::mem::replace(&mut self.read, now);
        let Some(car) = self.car.as_mut().filter(|_| elapsed.0 > 0) else { return };
        // While the car takes less than it may, no higher limit would have given it more.
        let chance = if self.current < self.pilot { self.outlet.rates.max() } else { self.pilot };
        car.offered += self.outlet.power(chance).over(elapsed);
        if self.current.0 > 0.0 {
            let stored = car.battery.store(self.outlet.power(self.current).over(elapsed));
            self.register += stored;
            car.taken += stored;
            car.last_flow = now;
        }
    }

    pub fn is_dc(&self) -> bool {
        self.outlet.wiring == crate::grid::Wiring::Dc
    }

    pub fn sample(&self) -> Sample {
        Sample {
            register: (self.register.0 * 10.0).round() / 10.0,
            watts: self.outlet.power(self.current).0.round(),
            amps: (self.current.0 * 100.0).round() / 100.0,
            phases: if self.is_dc() { 0 } else { self.outlet.wiring.phases() },
        }
    }
}
