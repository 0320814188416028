//! Rate limits for drivers, who have no account.

use std::{
    collections::HashMap,
    net::IpAddr,
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use axum::http::StatusCode;

use crate::{
    api::{Problem, Result},
    pacing::{Bucket, Rate, client_address},
};

const MAX_RECORDS: usize = 50_000;

pub struct Allowance {
    rate: Rate,
    buckets: Mutex<HashMap<String, Bucket>>,
}

impl Allowance {
    /// `burst` tries at once, and one more after each `interval`.
    pub fn new(burst: u32, interval: Duration) -> Self {
        Self { rate: Rate { burst, interval }, buckets: Mutex::default() }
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

    pub fn spend_from(&self, peer: IpAddr) -> Result<()> {
        self.spend(&client_address(peer).to_string())
    }

    fn spend_at(&self, name: &str, now: Instant) -> Result<(), Duration> {
        let mut buckets = self.buckets.lock().unwrap_or_else(PoisonError::into_inner);
        if buckets.len() >= MAX_RECORDS && !buckets.contains_key(name) {
            buckets.retain(|_, bucket| !bucket.is_full(now));
            if buckets.len() >= MAX_RECORDS {
                return Err(self.rate.interval);
            }
        }
        let bucket = buckets.entry(name.to_owned()).or_insert(Bucket::full(now));
        bucket.try_take(self.rate, Duration::ZERO, now).map(drop)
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
