//! Smooths a noisy load without ever being below it, so that noise costs no profiles.

use crate::units::{Span, Timestamp};

/// A load must stay lower for this long before the held value follows it down.
const HOLD: Span = Span::minutes(5);
/// A fall beyond the dead band counts at once, but no more often than this.
const BETWEEN_FALLS: Span = Span::minutes(2);

/// The highest recent value, rounded up.
#[derive(Debug, Clone, Copy)]
pub struct PeakHold {
    step: f64,
    dead_band: f64,
    held: Option<f64>,
    /// Since when the values have been lower, and the highest of them.
    lower: Option<(Timestamp, f64)>,
    fell_at: Option<Timestamp>,
}

impl PeakHold {
    pub fn new(step: f64, dead_band: f64) -> Self {
        Self { step, dead_band, held: None, lower: None, fell_at: None }
    }

    /// Takes a measured value, and returns the one to plan with.
    pub fn update(&mut self, now: Timestamp, measured: f64) -> f64 {
        let value = (measured / self.step - 1e-9).ceil() * self.step + 0.0;
        let held = self.held.unwrap_or(value);
        let (since, highest) =
            self.lower.map_or((now, value), |(since, highest)| (since, value.max(highest)));
        let may_fall = self.fell_at.is_none_or(|at| at + BETWEEN_FALLS <= now);
        let next = if value >= held {
            value
        } else if value < held - self.dead_band && may_fall {
            self.fell_at = Some(now);
            value
        } else if since + HOLD > now {
            self.lower = Some((since, highest));
            return held;
        } else if highest <= held - 2.0 * self.step || highest == 0.0 {
            highest
        } else {
            held
        };
        (self.held, self.lower) = (Some(next), None);
        next
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn it_is_never_below_the_load_and_noise_seldom_moves_it() {
        let (mut hold, mut random) = (PeakHold::new(100.0, 1000.0), ChaCha8Rng::seed_from_u64(1));
        let (mut last, mut changes) = (0.0, 0);
        for second in (0..3600).step_by(5) {
            let load =
                if second < 1800 { 3000.0 } else { 2500.0 } + random.random_range(-300.0..300.0);
            let held = hold.update(Timestamp(0) + Span::seconds(second), load);
            assert!(held >= load);
            changes += usize::from(std::mem::replace(&mut last, held) != held);
        }
        assert!(changes <= 10 && last <= 2900.0, "{changes} changes, ending at {last}");
    }
}
