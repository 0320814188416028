//! Slows down the guessing of passwords and tokens.
//!
//! Failures count against an address and a name together. Past the allowance nobody is locked out:
//! tries take turns, so the real charger gets in even from a guesser's own address.

use std::{
    net::{IpAddr, Ipv6Addr},
    time::Duration,
};

use dashmap::DashMap;
use tokio::time::{Instant, sleep_until};

use crate::site::ChargerId;

const MINUTE: Duration = Duration::from_secs(60);
const TURN: Duration = Duration::from_millis(500);
/// A try that would have to wait longer is refused unseen.
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// Beyond this many, new addresses share one record for each name.
const MOST_RECORDS: usize = 100_000;

type Key = (Option<IpAddr>, Option<ChargerId>);

#[derive(Default)]
pub struct Throttle(DashMap<Key, Record>);

pub struct Attempt<'a> {
    throttle: &'a Throttle,
    key: Key,
    /// How long it takes to forgive one failure.
    penalty: Duration,
}

struct Record {
    forgiven: Instant,
    next_turn: Instant,
}

impl Throttle {
    /// `allowance` is in failures a minute.
    pub fn attempt(&self, peer: IpAddr, name: Option<ChargerId>, allowance: u32) -> Attempt<'_> {
        let mut key = (Some(network(peer)), name);
        if !self.0.contains_key(&key) && self.0.len() >= MOST_RECORDS {
            key.0 = None;
        }
        Attempt { throttle: self, key, penalty: MINUTE / allowance.max(1) }
    }

    pub fn forget_the_forgiven(&self) {
        let now = Instant::now();
        self.0.retain(|_, record| record.forgiven > now);
    }
}

impl Attempt<'_> {
    /// Waits for its turn, or says how long to stay away.
    pub async fn wait(&self) -> Result<(), Duration> {
        if let Some(turn) = self.turn(Instant::now())? {
            sleep_until(turn).await;
        }
        Ok(())
    }

    /// Gives whether the allowance was already spent.
    pub fn failed(self) -> bool {
        self.failed_at(Instant::now())
    }

    fn turn(&self, now: Instant) -> Result<Option<Instant>, Duration> {
        let record = self.throttle.0.get_mut(&self.key);
        let Some(mut record) = record.filter(|record| self.is_spent(record, now)) else {
            return Ok(None);
        };
        let turn = record.next_turn.max(now);
        if turn > now + LONGEST_WAIT {
            return Err(LONGEST_WAIT);
        }
        record.next_turn = turn + TURN;
        Ok(Some(turn))
    }

    fn failed_at(&self, now: Instant) -> bool {
        let entry = self.throttle.0.entry(self.key.clone());
        let mut record = entry.or_insert(Record { forgiven: now, next_turn: now });
        let spent = self.is_spent(&record, now);
        record.forgiven = (record.forgiven.max(now) + self.penalty).min(now + 2 * MINUTE);
        spent
    }

    fn is_spent(&self, record: &Record, now: Instant) -> bool {
        record.forgiven + self.penalty > now + MINUTE
    }
}

/// One IPv6 host has a whole /64 to itself.
fn network(peer: IpAddr) -> IpAddr {
    match peer.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn attempt<'a>(throttle: &'a Throttle, peer: &str, name: &str) -> Attempt<'a> {
        throttle.attempt(peer.parse().unwrap(), Some(name.into()), 3)
    }

    #[test]
    fn past_the_allowance_tries_take_turns_and_then_are_refused() {
        let (throttle, now) = (Throttle::default(), Instant::now());
        let guess = attempt(&throttle, "192.0.2.1", "CP1");
        for _ in 0..3 {
            assert_eq!(guess.turn(now), Ok(None));
            assert!(!guess.failed_at(now));
        }
        for place in 0..=10 {
            assert_eq!(guess.turn(now), Ok(Some(now + TURN * place)));
        }
        assert_eq!(guess.turn(now), Err(LONGEST_WAIT));
        assert_eq!(guess.turn(now + MINUTE), Ok(None));
    }

    #[test]
    fn failures_count_only_against_their_own_network_and_name() {
        let (throttle, now) = (Throttle::default(), Instant::now());
        for peer in ["192.0.2.1", "2001:db8::1"].repeat(3) {
            attempt(&throttle, peer, "CP1").failed_at(now);
        }
        let waits = |peer, name| attempt(&throttle, peer, name).turn(now) != Ok(None);
        assert!(waits("::ffff:192.0.2.1", "CP1") && waits("2001:db8::2", "CP1"));
        assert!(!waits("192.0.2.1", "CP2") && !waits("192.0.2.2", "CP1"));
        assert!(!waits("2001:db8:0:1::1", "CP1"));
    }

    #[test]
    fn a_crowd_of_addresses_neither_grows_the_table_nor_escapes_it() {
        let (throttle, now) = (Throttle::default(), Instant::now());
        let from = |n: usize| throttle.attempt(IpAddr::from((n as u32).to_be_bytes()), None, 3);
        for address in 0..MOST_RECORDS + 100 {
            from(address).failed_at(now);
        }
        assert_eq!(throttle.0.len(), MOST_RECORDS + 1);
        assert_ne!(from(MOST_RECORDS + 200).turn(now), Ok(None));
    }
}
