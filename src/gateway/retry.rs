//! Retrying in real time.

use std::time::Duration;

use tokio::time::Instant;

use super::auth::secret::random_bytes;
use crate::pacing::Backoff;

/// Counts the failures of one piece of work, and waits longer after each.
pub struct Retry {
    backoff: Backoff,
    /// In a row. Set it to 0 after a success.
    pub failures: u32,
}

impl Retry {
    pub fn new(backoff: Backoff) -> Self {
        Self { backoff, failures: 0 }
    }

    /// With a first delay of a second.
    pub fn up_to(longest: Duration) -> Self {
        Self::new(Backoff { first: Duration::from_secs(1), longest })
    }

    /// Forgets earlier failures if the work has outlasted the longest delay.
    pub fn ran_since(&mut self, began: Instant) {
        if began.elapsed() > self.backoff.longest {
            self.failures = 0;
        }
    }

    /// Counts a failure, and gives the time to wait.
    pub fn next_delay(&mut self) -> Duration {
        let delay = self.backoff.jittered(self.failures, u64::from_le_bytes(random_bytes()));
        self.failures = self.failures.saturating_add(1);
        delay
    }

    /// Counts a failure, and waits.
    pub async fn pause(&mut self) {
        tokio::time::sleep(self.next_delay()).await;
    }
}
