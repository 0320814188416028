//! The currents that a charger can be set to.

use std::sync::Arc;

use crate::units::Amps;

/// Forgives the rounding error of sums, so that 31.999999999 A is still 32 A.
const ROUNDING: f64 = 1e-7;

/// Zero, or one of a charger's steps. Steps are whole tenths of an amp, as OCPP's limits are.
#[derive(Debug, Clone, PartialEq)]
pub struct Rates {
    min: u32,
    max: u32,
    step: u32,
    listed: Option<Arc<[u32]>>,
}

impl Rates {
    /// The multiples of `step` from `min` to `max`.
    pub fn stepped(min: Amps, max: Amps, step: Amps) -> Self {
        let step = tenths_up(step).max(1);
        let min = tenths_up(min).max(1).div_ceil(step).saturating_mul(step);
        Self { min, max: tenths_down(max) / step * step, step, listed: None }
    }

    /// Only the given currents.
    pub fn listed(levels: &[Amps]) -> Self {
        let mut listed: Vec<u32> =
            levels.iter().map(|&a| tenths_down(a)).filter(|&t| t > 0).collect();
        listed.sort_unstable();
        listed.dedup();
        let (min, max) =
            (listed.first().copied().unwrap_or(1), listed.last().copied().unwrap_or(0));
        Self { min, max, step: 1, listed: Some(listed.into()) }
    }

    /// The lowest current above zero. Zero if no step is left.
    pub fn min(&self) -> Amps {
        if self.min <= self.max { amps(self.min) } else { Amps::ZERO }
    }

    /// The highest current. Zero if no step is left.
    pub fn max(&self) -> Amps {
        if self.min <= self.max { amps(self.max) } else { Amps::ZERO }
    }

    /// The highest step at or below `current`, or zero.
    pub fn floor(&self, current: Amps) -> Amps {
        let wanted = tenths_down(current).min(self.max);
        let step = match &self.listed {
            Some(listed) => listed.iter().rev().copied().find(|&t| t <= wanted).unwrap_or(0),
            None => wanted / self.step * self.step,
        };
        if step < self.min { Amps::ZERO } else { amps(step) }
    }

    /// The lowest step at or above `current`, or the highest there is. Zero stays zero.
    pub fn ceil(&self, current: Amps) -> Amps {
        let wanted = tenths_up(current);
        if wanted == 0 {
            return Amps::ZERO;
        }
        let wanted = wanted.max(self.min);
        let step = match &self.listed {
            Some(listed) => listed.iter().copied().find(|&t| t >= wanted).unwrap_or(self.max),
            None => wanted.div_ceil(self.step).saturating_mul(self.step),
        };
        amps(step).min(self.max())
    }

    /// Every step above zero, lowest first.
    pub fn levels(&self) -> impl Iterator<Item = Amps> + '_ {
        let first = Some(self.min()).filter(|a| a.0 > 0.0);
        std::iter::successors(first, |&a| Some(self.ceil(a + Amps(0.05))).filter(|&next| next > a))
    }

    /// Only the steps from `min` to `max`.
    #[must_use]
    pub fn within(&self, min: Amps, max: Amps) -> Self {
        let min = if min > self.max() { u32::MAX } else { tenths_up(self.ceil(min)).max(self.min) };
        Self { min, max: tenths_down(self.floor(max)), ..self.clone() }
    }

    /// Only the steps that `other` has too.
    #[must_use]
    pub fn shared_with(&self, other: &Self) -> Self {
        let shared: Vec<Amps> = self.levels().filter(|&a| other.floor(a) == a).collect();
        if shared.len() == self.levels().count() { self.clone() } else { Self::listed(&shared) }
    }
}

fn tenths_down(current: Amps) -> u32 {
    (current.0 * 10.0 + ROUNDING) as u32
}

fn tenths_up(current: Amps) -> u32 {
    (current.0 * 10.0 - ROUNDING).ceil() as u32
}

fn amps(tenths: u32) -> Amps {
    Amps(f64::from(tenths) / 10.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_down_to_a_tenth_and_never_below_the_minimum() {
        let rates = Rates::stepped(Amps(6.0), Amps(32.0), Amps(0.1));
        assert_eq!(rates.floor(Amps(32.0 / 3.0)), Amps(10.6));
        assert_eq!(rates.floor(Amps(5.99)), Amps::ZERO);
        assert_eq!(rates.floor(Amps(f64::INFINITY)), Amps(32.0));
        assert_eq!(rates.floor(Amps(f64::NAN)), Amps::ZERO);
        assert_eq!(rates.ceil(Amps(0.3)), Amps(6.0));
        assert_eq!(rates.levels().count(), 261);
    }

    #[test]
    fn listed_steps_narrow() {
        let rates = Rates::listed(&[8.0, 16.0, 24.0, 32.0].map(Amps));
        assert_eq!(rates.floor(Amps(23.0)), Amps(16.0));
        assert_eq!(rates.ceil(Amps(17.0)), Amps(24.0));
        let narrow = rates.within(Amps(9.0), Amps(30.0));
        assert_eq!(narrow.levels().collect::<Vec<_>>(), [Amps(16.0), Amps(24.0)]);
        assert_eq!(rates.within(Amps(40.0), Amps(50.0)).max(), Amps::ZERO);
    }
}
