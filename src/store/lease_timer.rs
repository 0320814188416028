//! A node's own check that its lease has not run out, which needs no answer from the database.

use std::{
    sync::{Mutex, PoisonError},
    time::{Duration, Instant, SystemTime},
};

/// How long a node keeps its sites without a renewal.
pub const LEASE: Duration = Duration::from_secs(5);
/// A node stops acting this much sooner than others may start, for clocks that run at other rates.
const MARGIN: Duration = Duration::from_millis(500);

/// When the last successful renewal was requested.
#[derive(Debug)]
pub struct LeaseTimer(Mutex<Option<Moment>>);

/// A time by two clocks. The steady one stands still while a machine is suspended, and the wall
/// clock can be set back.
#[derive(Debug, Clone, Copy)]
pub struct Moment(Instant, SystemTime);

impl Moment {
    pub fn now() -> Self {
        Self(Instant::now(), SystemTime::now())
    }
}

impl LeaseTimer {
    pub fn started(at: Moment) -> Self {
        Self(Mutex::new(Some(at)))
    }

    pub fn is_running(&self) -> bool {
        let renewed = *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        renewed.is_some_and(|Moment(steady, wall)| {
            steady.elapsed().max(wall.elapsed().unwrap_or_default()) < LEASE - MARGIN
        })
    }

    /// `None` ends the lease.
    pub fn set(&self, renewed: Option<Moment>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = renewed;
    }
}
