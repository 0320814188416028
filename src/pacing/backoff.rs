//! How long to wait after a failure.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};

/// After this many doublings every delay has reached its longest.
const MAX_DOUBLINGS: u32 = 40;

/// Delays that double with each failure. The caller counts the failures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Backoff {
    pub first: Duration,
    pub longest: Duration,
}

impl Backoff {
    /// The delay after a failure that followed `earlier` others.
    pub fn delay(self, earlier: u32) -> Duration {
        self.nth(ExponentialBuilder::new().with_jitter_seed(0), earlier)
    }

    /// From half of [`delay`](Self::delay) to all of it, so that many clients do not retry together.
    pub fn jittered(self, earlier: u32, seed: u64) -> Duration {
        // Jitter adds up to as much again.
        let half = Self { first: self.first / 2, longest: self.longest / 2 };
        half.nth(ExponentialBuilder::new().with_jitter().with_jitter_seed(seed), earlier)
    }

    fn nth(self, builder: ExponentialBuilder, earlier: u32) -> Duration {
        let delays = builder.with_min_delay(self.first).with_max_delay(self.longest);
        let delay = delays.without_max_times().build().nth(earlier.min(MAX_DOUBLINGS) as usize);
        delay.unwrap_or(self.longest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BACKOFF: Backoff =
        Backoff { first: Duration::from_secs(15), longest: Duration::from_secs(900) };

    #[test]
    fn delays_double_up_to_the_longest() {
        let delays = [0, 1, 2, 5, 6, u32::MAX].map(|earlier| BACKOFF.delay(earlier));
        assert_eq!(delays, [15, 30, 60, 480, 900, 900].map(Duration::from_secs));
    }

    #[test]
    fn jittered_delays_differ_and_stay_within_their_range() {
        let delays: Vec<_> = (0..100).map(|seed| BACKOFF.jittered(9, seed)).collect();
        assert!(delays.iter().all(|delay| (450..=900).contains(&delay.as_secs())));
        assert!(delays.iter().any(|&delay| delay != delays[0]));
    }
}
