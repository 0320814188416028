//! A token bucket, kept as one instant (the generic cell rate algorithm).
//!
//! The `governor` crate has the same algorithm, but it cannot report what is left without spending it,
//! or lend a token ahead of time. The limit on failed logins needs both.

use std::{
    net::{IpAddr, Ipv6Addr},
    time::{Duration, Instant},
};

/// The size of a bucket, and how fast it refills.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rate {
    pub burst: u32,
    /// The time in which one token comes back.
    pub interval: Duration,
}

#[derive(Debug, Clone, Copy)]
pub struct Bucket {
    full_at: Instant,
}

impl Rate {
    /// `count` at once, and as many again in each `period`.
    pub fn per(count: u32, period: Duration) -> Self {
        Self { burst: count, interval: period / count.max(1) }
    }
}

impl Bucket {
    pub fn full(now: Instant) -> Self {
        Self { full_at: now }
    }

    /// A full bucket need not be kept.
    pub fn is_full(self, now: Instant) -> bool {
        self.full_at <= now
    }

    /// How long it takes until the bucket has `count` tokens.
    pub fn wait_for(self, rate: Rate, count: u32, now: Instant) -> Duration {
        let refill = self.full_at.saturating_duration_since(now) + rate.interval * count;
        refill.saturating_sub(rate.interval * rate.burst)
    }

    /// Takes tokens even if it lacks them, and says how long to wait before acting on them.
    pub fn take(&mut self, rate: Rate, count: u32, now: Instant) -> Duration {
        let wait = self.wait_for(rate, count, now);
        self.full_at = self.full_at.max(now) + rate.interval * count;
        wait
    }

    /// Takes one token, unless the wait for it is over `max_wait`. Either way it gives the wait.
    pub fn try_take(
        &mut self,
        rate: Rate,
        max_wait: Duration,
        now: Instant,
    ) -> Result<Duration, Duration> {
        match self.wait_for(rate, 1, now) {
            wait if wait > max_wait => Err(wait),
            _ => Ok(self.take(rate, 1, now)),
        }
    }
}

/// The address that a client's limits count against. One IPv6 host has a whole /64 to itself.
pub fn client_address(peer: IpAddr) -> IpAddr {
    match peer.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn a_burst_is_free_and_then_the_rate_holds() {
        let (rate, start) = (Rate::per(100, SECOND * 10), Instant::now());
        let mut bucket = Bucket::full(start);
        assert!((0..100).all(|_| bucket.take(rate, 1, start).is_zero()));
        let end = (0..50).fold(start, |now, _| now + bucket.take(rate, 1, now));
        assert_eq!(end - start, SECOND * 5);
        assert_eq!(bucket.take(rate, 10, end), SECOND);
        assert!(!bucket.is_full(end + SECOND * 10) && bucket.is_full(end + SECOND * 11));
    }

    #[test]
    fn a_refusal_takes_nothing() {
        let (rate, now) = (Rate { burst: 1, interval: SECOND }, Instant::now());
        let mut bucket = Bucket::full(now);
        let waits = [(); 4].map(|()| bucket.try_take(rate, SECOND, now));
        assert_eq!(waits, [Ok(Duration::ZERO), Ok(SECOND), Err(SECOND * 2), Err(SECOND * 2)]);
    }
}
