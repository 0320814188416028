//! Slows down the guessing of passwords and tokens.
//!
//! Failures count against an address and a name together. Past the allowance nobody is locked out:
//! tries take turns, so the real charger gets in even from a guesser's own address. A try that is
//! still being checked holds a part of the allowance, so tries that arrive together cannot exceed it.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use dashmap::{DashMap, mapref::one::RefMut};
use tokio::{sync::Notify, time::sleep};

use crate::{
    pacing::{Bucket, Rate, client_address},
    site::ChargerId,
};

const MINUTE: Duration = Duration::from_secs(60);
const TURNS: Rate = Rate { burst: 1, interval: Duration::from_millis(500) };
/// A try that would have to wait longer is refused without being checked.
const MAX_WAIT: Duration = Duration::from_secs(5);
/// Beyond this many, new addresses share one record for each name.
const MAX_RECORDS: usize = 100_000;

type Key = (Option<IpAddr>, Option<ChargerId>);

#[derive(Default)]
pub struct Throttle {
    records: DashMap<Key, Record>,
    /// Tells waiting tries that another has ended.
    ended: Notify,
}

/// A try that may be checked now. Dropping it counts as a failure, so hanging up gains a guesser nothing.
pub struct Attempt<'a> {
    throttle: &'a Throttle,
    key: Key,
    /// `None` once it has succeeded.
    penalty: Option<Rate>,
    /// It began within the allowance. Only such failures are logged.
    pub within_allowance: bool,
}

struct Record {
    failures: Bucket,
    turns: Bucket,
    /// Tries that have begun, and not ended.
    checking: u32,
}

#[derive(Debug, PartialEq, Eq)]
enum Admission {
    Now,
    /// The allowance is spent, and its turn comes after this long.
    Turn(Duration),
    /// Tries that are being checked hold the rest of the allowance.
    Busy,
    Refused,
}

impl Throttle {
    /// Waits until a try may be checked, or says how long to stay away.
    /// `allowance` is in failures a minute.
    pub async fn begin(
        &self,
        peer: IpAddr,
        name: Option<ChargerId>,
        allowance: u32,
    ) -> Result<Attempt<'_>, Duration> {
        let (key, rate) = (self.key(peer, name), Rate::per(allowance, MINUTE));
        let turn = loop {
            let ended = self.ended.notified();
            let now = Instant::now();
            let admission = self.record(&key, now).admit(rate, now);
            match admission {
                Admission::Now => break None,
                Admission::Turn(wait) => break Some(wait),
                Admission::Busy => ended.await,
                Admission::Refused => return Err(MAX_WAIT),
            }
        };
        let attempt =
            Attempt { throttle: self, key, penalty: Some(rate), within_allowance: turn.is_none() };
        if let Some(wait) = turn {
            sleep(wait).await;
        }
        Ok(attempt)
    }

    /// Counts a failure that was no guess, such as a bad certificate. True if it is within the allowance.
    pub fn count_failure(&self, peer: IpAddr, name: Option<ChargerId>, allowance: u32) -> bool {
        let now = Instant::now();
        self.record(&self.key(peer, name), now).fail(Rate::per(allowance, MINUTE), now)
    }

    /// Drops the records that no longer limit anything.
    pub fn prune(&self) {
        let now = Instant::now();
        self.records.retain(|_, record| record.checking > 0 || !record.failures.is_full(now));
    }

    fn key(&self, peer: IpAddr, name: Option<ChargerId>) -> Key {
        let mut key = (Some(client_address(peer)), name);
        if !self.records.contains_key(&key) && self.records.len() >= MAX_RECORDS {
            key.0 = None;
        }
        key
    }

    fn record(&self, key: &Key, now: Instant) -> RefMut<'_, Key, Record> {
        let full = Bucket::full(now);
        self.records.entry(key.clone()).or_insert(Record {
            failures: full,
            turns: full,
            checking: 0,
        })
    }
}

impl Attempt<'_> {
    pub fn succeeded(mut self) {
        self.penalty = None;
    }
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        if let Some(mut record) = self.throttle.records.get_mut(&self.key) {
            record.checking -= 1;
            if let Some(rate) = self.penalty {
                record.fail(rate, Instant::now());
            }
        }
        self.throttle.ended.notify_waiters();
    }
}

impl Record {
    fn admit(&mut self, rate: Rate, now: Instant) -> Admission {
        let failures = self.failures;
        let has = |tries| failures.wait_for(rate, tries, now).is_zero();
        let admission = if has(self.checking + 1) {
            Admission::Now
        } else if has(1) {
            return Admission::Busy;
        } else {
            match self.turns.try_take(TURNS, MAX_WAIT, now) {
                Ok(wait) => Admission::Turn(wait),
                Err(_) => return Admission::Refused,
            }
        };
        self.checking += 1;
        admission
    }

    /// True if the failure is within the allowance. All are forgiven two minutes after the last.
    fn fail(&mut self, rate: Rate, now: Instant) -> bool {
        self.failures.try_take(rate, MINUTE, now) == Ok(Duration::ZERO)
    }
}

#[cfg(test)]
mod tests {
    use futures::{FutureExt, poll};

    use super::*;

    fn peer(address: &str) -> IpAddr {
        address.parse().unwrap()
    }

    #[test]
    fn past_the_allowance_tries_take_turns_and_then_are_refused() {
        let (rate, now) = (Rate::per(3, MINUTE), Instant::now());
        let full = Bucket::full(now);
        let mut record = Record { failures: full, turns: full, checking: 0 };
        assert_eq!([(); 4].map(|()| record.fail(rate, now)), [true, true, true, false]);
        for place in 0..=10 {
            assert_eq!(record.admit(rate, now), Admission::Turn(TURNS.interval * place));
        }
        assert_eq!(record.admit(rate, now), Admission::Refused);
        record.checking = 0;
        assert_eq!(record.admit(rate, now + MINUTE), Admission::Now);
    }

    #[tokio::test]
    async fn tries_that_arrive_together_share_one_allowance() {
        let throttle = Throttle::default();
        let begin = || Box::pin(throttle.begin(peer("192.0.2.1"), None, 2));
        let (first, second) = (begin().await.unwrap(), begin().await.unwrap());
        let (mut third, mut fourth) = (begin(), begin());
        assert!(poll!(&mut third).is_pending() && poll!(&mut fourth).is_pending());

        first.succeeded();
        let third = third.await.unwrap();
        assert!(third.within_allowance && poll!(&mut fourth).is_pending());

        drop((second, third));
        assert!(!fourth.await.unwrap().within_allowance);
    }

    #[tokio::test]
    async fn failures_count_only_against_their_own_network_and_name() {
        let throttle = Throttle::default();
        for address in ["192.0.2.1", "2001:db8::1"].repeat(3) {
            throttle.count_failure(peer(address), Some("CP1".into()), 3);
        }
        let slowed = |address, name: &str| {
            let attempt = throttle.begin(peer(address), Some(name.into()), 3).now_or_never();
            attempt.is_none_or(|attempt| !attempt.unwrap().within_allowance)
        };
        assert!(slowed("::ffff:192.0.2.1", "CP1") && slowed("2001:db8::2", "CP1"));
        assert!(!slowed("192.0.2.1", "CP2") && !slowed("192.0.2.2", "CP1"));
        assert!(!slowed("2001:db8:0:1::1", "CP1"));
    }

    #[test]
    fn a_crowd_of_addresses_neither_grows_the_table_nor_escapes_it() {
        let throttle = Throttle::default();
        let fail = |n: usize| throttle.count_failure((n as u32).to_be_bytes().into(), None, 3);
        for address in 0..MAX_RECORDS + 100 {
            fail(address);
        }
        assert_eq!(throttle.records.len(), MAX_RECORDS + 1);
        assert!(!fail(MAX_RECORDS + 200));
    }
}
