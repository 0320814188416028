//! Energy with the time when it flowed.

use crate::{
    market::CarId,
    site::records::stored,
    units::{Timestamp, WattHours, Watts},
};

/// Energy that flowed evenly during some time, by the gateway's clock. A correction may be negative.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Flow {
    pub from: Timestamp,
    pub until: Timestamp,
    pub energy: WattHours,
}

stored!(Flow { from, until, energy });

/// The reading up to which a session's energy is in the demand windows, while later ones are not.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Booked {
    pub energy: WattHours,
    /// Its own time, and when it was received.
    pub at: Timestamp,
    pub received: Timestamp,
    /// The same for a later register, whose date is in doubt.
    pub doubted: Option<(Timestamp, Timestamp)>,
}

stored!(Booked { energy, at, received, doubted });

/// What a session took between two readings of its register.
#[derive(Debug, Clone, Copy)]
pub struct Step {
    pub session: CarId,
    pub flow: Flow,
    /// What the car's limits led the site to expect of it.
    pub expected: WattHours,
    /// The connector's highest power.
    pub rating: Watts,
    /// The session has ended.
    pub last: bool,
}

impl Flow {
    /// Its parts before and after `at`, each with its share of the energy.
    pub fn split(self, at: Timestamp) -> (Option<Self>, Option<Self>) {
        if self.until <= at {
            return (Some(self), None);
        }
        if at <= self.from {
            return (None, Some(self));
        }
        let energy = self.energy * ((at - self.from).0 as f64 / (self.until - self.from).0 as f64);
        let later = Self { from: at, energy: self.energy - energy, ..self };
        (Some(Self { until: at, energy, ..self }), Some(later))
    }
}
