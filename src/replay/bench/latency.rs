//! Percentiles of any number of durations, in constant memory.

use std::time::Duration;

/// Each bucket is 1% wider than the one before. The last starts above ten minutes.
const GROWTH: f64 = 1.01;
const BUCKETS: usize = 2048;

#[derive(Debug, Clone)]
pub struct Latencies(Vec<u64>);

impl Default for Latencies {
    fn default() -> Self {
        Self(vec![0; BUCKETS])
    }
}

impl Latencies {
    pub fn add(&mut self, latency: Duration) {
        let bucket = (latency.as_secs_f64() * 1e6).log(GROWTH).ceil() as usize;
        self.0[bucket.min(BUCKETS - 1)] += 1;
    }

    pub fn count(&self) -> u64 {
        self.0.iter().sum()
    }

    /// The milliseconds that `share` of them are within, rounded up.
    pub fn within(&self, share: f64) -> f64 {
        let mut left = (self.count() as f64 * share).ceil() as u64;
        let bucket = self.0.iter().position(|&count| {
            left = left.saturating_sub(count);
            left == 0
        });
        GROWTH.powi(bucket.unwrap_or(0) as i32).ceil() / 1e3
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_never_low_and_at_most_one_percent_high() {
        let mut latencies = Latencies::default();
        (1..=1000).for_each(|millis| latencies.add(Duration::from_millis(millis)));
        for (share, exact) in [(0.5, 500.0), (0.99, 990.0), (1.0, 1000.0)] {
            assert!((exact..=exact * GROWTH).contains(&latencies.within(share)), "{share}");
        }
    }
}
