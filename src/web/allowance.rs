//! How often somebody without an account may do something.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv6Addr},
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use axum::http::StatusCode;

use crate::api::{Problem, Result};

const MAX_RECORDS: usize = 50_000;

pub struct Allowance {
    /// How many tries may come at once.
    burst: u32,
    /// How long it takes to earn one back.
    pace: Duration,
    /// When each name has its whole allowance again.
    rested: Mutex<HashMap<String, Instant>>,
}

impl Allowance {
    pub fn new(burst: u32, pace: Duration) -> Self {
        Self { burst, pace, rested: Mutex::default() }
    }

    pub fn spend(&self, name: &str) -> Result<()> {
        self.spend_at(name, Instant::now()).map_err(|wait| {
            let minutes = wait.as_secs() / 60 + 1;
            Problem::new(
                StatusCode::TOO_MANY_REQUESTS,
                format!("that was too many tries; please wait {minutes} min"),
            )
        })
    }

    /// One IPv6 host has a whole /64 to itself.
    pub fn spend_from(&self, peer: IpAddr) -> Result<()> {
        match peer.to_canonical() {
            IpAddr::V6(address) => {
                self.spend(&Ipv6Addr::from_bits(address.to_bits() >> 64).to_string())
            }
            address => self.spend(&address.to_string()),
        }
    }

    fn spend_at(&self, name: &str, now: Instant) -> Result<(), Duration> {
        let mut all = self.rested.lock().unwrap_or_else(PoisonError::into_inner);
        if all.len() >= MAX_RECORDS && !all.contains_key(name) {
            all.retain(|_, rested| *rested > now);
            if all.len() >= MAX_RECORDS {
                return Err(self.pace);
            }
        }
        let rested = all.entry(name.to_owned()).or_insert(now);
        let (after, limit) = ((*rested).max(now) + self.pace, now + self.pace * self.burst);
        if after > limit {
            return Err(after - limit);
        }
        *rested = after;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tries_run_out_for_one_name_and_come_back_at_the_pace() {
        let (pace, now) = (Duration::from_secs(60), Instant::now());
        let allowance = Allowance::new(2, pace);
        assert_eq!(
            ["a", "a", "a", "b"].map(|name| allowance.spend_at(name, now)),
            [Ok(()), Ok(()), Err(pace), Ok(())]
        );
        assert_eq!(
            ["a", "a"].map(|name| allowance.spend_at(name, now + pace)),
            [Ok(()), Err(pace)]
        );
    }
}
