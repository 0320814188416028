//! What simulated chargers do to the world outside them.

use super::car::Car;
use crate::{
    grid::OutletId,
    ocpp::{Inbound, Version},
    units::{Amps, Timestamp, WattHours},
};

/// What chargers have done since the caller last looked.
#[derive(Debug, Default)]
pub struct Effects {
    /// By the charger's index.
    pub sent: Vec<(usize, Up)>,
    pub flows: Vec<Flow>,
    pub departed: Vec<Car>,
    pub receipts: Vec<Receipt>,
    pub meter_points: Vec<MeterPoint>,
    /// What the gateway did wrong that only a charger can see, by the charger's index.
    pub complaints: Vec<(usize, String)>,
    pub profiles_received: u64,
}

/// What a charger does to its socket.
#[derive(Debug, Clone)]
pub enum Up {
    Connect { version: Version, typed: bool },
    Frame(Inbound),
    Close,
}

/// An outlet's new current.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Flow {
    pub outlet: OutletId,
    /// What flows on each of the charger's first `phases` phases.
    pub current: Amps,
    pub phases: usize,
    /// The part of it that the gateway has to expect from the profiles that the charger accepted.
    pub allowed: Amps,
    pub allowed_phases: usize,
    pub control: Control,
    /// How many meter readings the gateway needs to learn of any current beyond that.
    pub readings_to_detect: u8,
}

/// Whether the gateway can lower a current.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Control {
    Follows,
    /// The charger accepts profiles, but they do not hold.
    Ignores,
    /// The charger takes no profile.
    Refuses,
}

/// A finished transaction, as the charger's own meter has it.
#[derive(Debug, Clone)]
pub struct Receipt {
    pub charger: usize,
    pub transaction: String,
    pub stay: usize,
    pub energy: WattHours,
    /// When it started by the charger's clock, and when the gateway confirmed its stop.
    pub started: Timestamp,
    pub confirmed: Timestamp,
    /// Its samples or its stop do not name it.
    pub anonymous: bool,
}

/// A true register that the gateway has confirmed.
#[derive(Debug, Clone, Copy)]
pub struct MeterPoint {
    pub outlet: OutletId,
    pub read: Timestamp,
    pub register: WattHours,
    /// When a periodic sample was confirmed. A crash may lose it, unlike a start or a stop.
    pub periodic: Option<Timestamp>,
}

impl Flow {
    pub fn none(outlet: OutletId, phases: usize) -> Self {
        Self {
            outlet,
            current: Amps::ZERO,
            phases,
            allowed: Amps::ZERO,
            allowed_phases: phases,
            control: Control::Follows,
            readings_to_detect: 0,
        }
    }

    /// Whether more flows than the accepted profiles explain.
    pub fn is_excessive(&self) -> bool {
        self.current > self.allowed || (self.current.0 > 0.0 && self.phases > self.allowed_phases)
    }
}
