//! Holds a socket to its message rate.

use std::time::Duration;

use tokio::time::Instant;

/// How much of its rate a socket may save up, for the queue of a charger that was offline.
const SAVINGS: Duration = Duration::from_secs(10);

pub struct Pace {
    cost: Duration,
    /// When all messages so far are paid for.
    paid: Instant,
}

impl Pace {
    pub fn new(messages_per_second: u32, now: Instant) -> Self {
        Self { cost: Duration::from_secs(1) / messages_per_second.max(1), paid: now }
    }

    /// Counts a message, and says until when the next must wait. Each 4 KiB counts as one more.
    pub fn count(&mut self, bytes: usize, now: Instant) -> Option<Instant> {
        self.paid = self.paid.max(now) + self.cost * (1 + (bytes >> 12) as u32);
        (self.paid > now + SAVINGS).then(|| self.paid - SAVINGS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_free_and_then_the_rate_holds() {
        let start = Instant::now();
        let mut pace = Pace::new(10, start);
        assert!((0..100).all(|_| pace.count(100, start).is_none()));
        let end = (0..50).fold(start, |now, _| pace.count(100, now).unwrap());
        assert_eq!(end - start, Duration::from_secs(5));
        assert_eq!(pace.count(9 * 4096, end), Some(end + Duration::from_secs(1)));
        assert_eq!(pace.count(100, end + Duration::from_secs(2)), None);
    }
}
