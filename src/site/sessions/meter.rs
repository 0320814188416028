//! A session's energy, from a register that may jitter, drop out, restart or count from its own zero.

use std::ops::Range;

use super::Flag;
use crate::{
    site::{Reading, records::stored},
    units::{Span, Timestamp, WattHours, Watts},
};

/// A dip up to this size is noise.
const JITTER: WattHours = WattHours(50.0);
/// A step beyond this, on top of what the time allows, is another register and not energy.
const MAX_STEP: WattHours = WattHours(250_000.0);
const MAX_POWER: Watts = Watts(1e6);
/// A reading older than this is history, not the present load.
pub const LIVE: Span = Span::minutes(5);

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Meter {
    /// What the session has taken, by the register alone.
    pub energy: WattHours,
    /// The latest live power.
    pub power: Option<Watts>,
    /// The battery's charge, in percent.
    pub charge: Option<f64>,
    /// The register at the start and at the stop, as the charger gave them.
    pub start: Option<WattHours>,
    pub stop: Option<WattHours>,
    /// The register's value at which the session's energy would be zero.
    zero: Option<WattHours>,
    /// A value out of line with the others, which the next one may confirm.
    outlier: Option<WattHours>,
    restarted: bool,
    /// The latest reading's own time, and when it was received.
    latest: Option<(Timestamp, Timestamp)>,
    /// The reported power, summed over time, to check the register's unit against.
    integrated: WattHours,
}

stored!(Meter {
    energy, power, charge, start, stop, zero, restarted, latest, integrated
} renamed {
    outlier: stray
});

impl Meter {
    /// Takes the register at the start. It may come after readings that overtook it.
    pub(super) fn begin(&mut self, register: Option<WattHours>) {
        let (Some(register), None) = (register, self.start) else { return };
        self.start = Some(register);
        match self.zero {
            Some(zero) if zero < register || zero - register > MAX_STEP => {}
            Some(zero) => {
                (self.energy, self.zero) = (self.energy + zero - register, Some(register))
            }
            None => self.zero = Some(register),
        }
    }

    /// The time of the latest reading.
    pub fn read_at(&self) -> Option<Timestamp> {
        self.latest.map(|(at, _)| at)
    }

    /// When the latest reading was received.
    pub(in crate::site) fn received_at(&self) -> Option<Timestamp> {
        self.latest.map(|(_, received)| received)
    }

    /// Takes a reading. True if it tells of the present, and not of a queue being emptied.
    pub(super) fn read(&mut self, now: Timestamp, started: Timestamp, reading: &Reading) -> bool {
        if self.read_at().is_some_and(|at| reading.at < at) {
            return false;
        }
        let elapsed = reading.at - self.read_at().unwrap_or(started);
        // A clock that is far off but keeps pace with ours is live too.
        let in_step = self.latest.is_some_and(|(_, received)| {
            elapsed >= Span::seconds(5) && (elapsed.0 - (now - received).0).abs() <= elapsed.0 / 4
        });
        let live = now - reading.at <= LIVE || in_step;
        if let (Some(before), Some(after)) = (self.power, reading.power) {
            self.integrated += before.min(after).over(elapsed);
        }
        if let Some(register) = reading.energy {
            self.register(register, reading.at - started);
        }
        if live {
            self.power = reading.power.or(self.power);
            self.charge = reading.charge.or(self.charge);
        }
        self.latest = Some((reading.at, now));
        live
    }

    /// Takes the register at the stop, whose distance from the start is the best figure there is.
    pub(super) fn end(&mut self, register: Option<WattHours>, stay: Span) {
        let Some(register) = register else {
            // No second sample will come to confirm that a lone low one counts from zero.
            let from_zero = |low: &WattHours| Some(*low) < self.zero && plausible(*low, stay);
            if let Some(low) = self.outlier.filter(from_zero).filter(|low| low.0 > 0.0)
                && self.energy.0 == 0.0
            {
                (self.zero, self.energy, self.outlier) = (Some(WattHours::ZERO), low, None);
            }
            return;
        };
        self.stop = Some(register);
        if self.stop == self.start {
            // Either nothing was taken, or the stop only echoes the start. The samples tell which.
            return;
        }
        let since = |zero: Option<WattHours>| {
            zero.map(|zero| register - zero).filter(|&e| e.0 > 0.0 && plausible(e, stay))
        };
        let by_samples = since(self.zero).filter(|&energy| energy >= self.energy - JITTER);
        let energy = if self.restarted { by_samples } else { since(self.start).or(by_samples) };
        self.energy = energy.unwrap_or(self.energy);
    }

    /// Whether a stop at `register` could be this session's.
    pub(super) fn could_end_at(&self, register: WattHours) -> bool {
        self.start.is_none_or(|start| register + JITTER >= start + self.energy)
    }

    /// Whether `power` could have brought it up to `register` by the end of `stay`.
    pub(super) fn could_reach(
        &self,
        register: WattHours,
        power: Watts,
        stay: Range<Timestamp>,
    ) -> bool {
        // Until a sample has been believed, the energy says nothing of the time before it.
        let since = self.read_at().filter(|_| self.energy.0 > 0.0 && self.outlier.is_none());
        let most = self.energy + power.over(stay.end - since.unwrap_or(stay.start) + LIVE);
        self.restarted || self.start.is_none_or(|start| register <= start + most * 1.1)
    }

    pub(super) fn flags(&self) -> impl Iterator<Item = Flag> {
        let ratio = self.integrated / self.energy;
        let scaled = self.energy.0 > 0.0
            && (self.integrated.0 > 300.0 && ratio > 300.0
                || self.integrated.0 > 30.0 && ratio < 1.0 / 300.0);
        [self.restarted.then_some(Flag::MeterReset), scaled.then_some(Flag::MeterScale)]
            .into_iter()
            .flatten()
    }

    fn register(&mut self, register: WattHours, stay: Span) {
        let energy = register - *self.zero.get_or_insert(register);
        if energy >= self.energy - JITTER && plausible(energy, stay) {
            (self.energy, self.outlier) = (self.energy.max(energy), None);
            return;
        }
        let Some(outlier) = self
            .outlier
            .filter(|&outlier| register > outlier && plausible(register - outlier, stay))
        else {
            self.outlier = Some(register);
            return;
        };
        // Two rising values agree with each other: the register counts from somewhere else.
        let per_session = self.energy.0 == 0.0 && energy.0 < 0.0 && plausible(register, stay);
        self.restarted |= self.energy.0 > 0.0;
        let zero = if per_session { WattHours::ZERO } else { outlier - self.energy };
        (self.zero, self.energy, self.outlier) = (Some(zero), register - zero, None);
    }
}

fn plausible(energy: WattHours, stay: Span) -> bool {
    energy <= MAX_STEP + MAX_POWER.over(stay.max(Span::ZERO)).min(MAX_STEP * 20.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn energies(start: f64, registers: &[f64]) -> (Vec<f64>, Meter) {
        let mut meter = Meter::default();
        meter.begin(Some(WattHours(start)));
        let read = |(minute, &register): (i64, &f64)| {
            let at = Timestamp(0) + Span::minutes(minute);
            meter.read(
                at,
                Timestamp(0),
                &Reading { at, energy: Some(WattHours(register)), ..Reading::default() },
            );
            meter.energy.0
        };
        ((1..).zip(registers).map(read).collect(), meter)
    }

    #[test]
    fn samples_that_count_from_zero_are_believed_once_they_rise() {
        let (seen, mut meter) = energies(2e6, &[100.0, 150.0]);
        assert_eq!(seen, [0.0, 150.0]);
        meter.end(Some(WattHours(2e6 + 180.0)), Span::minutes(3));
        assert_eq!(meter.energy, WattHours(180.0));
    }

    #[test]
    fn a_stop_at_the_start_is_not_held_against_samples_that_count_from_zero() {
        let (_, mut meter) = energies(1e6, &[0.0, 0.3]);
        meter.end(Some(WattHours(1e6)), Span::minutes(60));
        assert_eq!(meter.energy, WattHours(0.3));
    }

    #[test]
    fn jitter_and_drop_outs_change_nothing() {
        assert_eq!(
            energies(1000.0, &[1500.0, 1497.0, 0.0, 0.0, 1600.0, 9e9, 1700.0]).0,
            [500.0, 500.0, 500.0, 500.0, 600.0, 600.0, 700.0]
        );
    }

    #[test]
    fn a_lasting_drop_keeps_the_energy_before_it() {
        let (seen, mut meter) = energies(1000.0, &[1500.0, 10.0, 110.0]);
        assert_eq!(seen, [500.0, 500.0, 600.0]);
        meter.end(Some(WattHours(1210.0)), Span::minutes(60));
        assert_eq!(
            (meter.energy, meter.flags().next()),
            (WattHours(1700.0), Some(Flag::MeterReset))
        );
    }

    #[test]
    fn lifetime_samples_after_a_start_at_zero_are_not_billed() {
        assert_eq!(energies(0.0, &[2e6, 2e6 + 120.0]).0, [0.0, 120.0]);
    }
}
