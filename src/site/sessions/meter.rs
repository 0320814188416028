//! A session's energy, from a register that may jitter, jump, drop out, restart or count from its own zero.
//!
//! A step is energy only if the connector's rating could have delivered it in the time that passed.
//! Any other value is set aside until the next one either agrees with it or shows that it was wrong.

use std::ops::Range;

use super::{Flag, step::Booked};
use crate::{
    site::{Reading, records::stored},
    units::{Span, Timestamp, WattHours, Watts},
};

/// A dip up to this size is noise.
const JITTER: WattHours = WattHours(50.0);
/// A reading older than this is history, not the present load.
pub const LIVE: Span = Span::minutes(5);
/// How far a connector may exceed its rating, through a high voltage or a car that takes too much.
const OVER_RATING: f64 = 1.25;
/// How far the time of a reading may be wrong before its meter has shown that it keeps time.
const CLOCK_ERROR: Span = Span::minutes(60);
/// A reading may be dated this far ahead of its receipt.
const CLOCK_AHEAD: Span = Span::seconds(30);
/// The longest that a message takes, unless it waits in a queue.
const ON_ITS_WAY: Span = Span::seconds(15);
/// A meter keeps time once its register has risen at a possible pace for this long.
const STEADY_AFTER: Span = Span::seconds(15);

/// What a session's readings are judged against.
#[derive(Debug, Clone, Copy)]
pub struct Stay {
    /// Its start by the charger's clock, and by the gateway's.
    pub started: Timestamp,
    pub received: Timestamp,
    /// The connector's highest power.
    pub rating: Watts,
}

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
    /// The same for the latest reading that added energy.
    rose_at: Option<(Timestamp, Timestamp)>,
    /// The energy before that reading, to go back to if it was wrong.
    before_last_step: WattHours,
    /// That reading is possible only if its time is wrong.
    unexplained: bool,
    /// The meter keeps time.
    steady: bool,
    /// A rise of the register was not counted as energy.
    jumped: bool,
    /// The reported power, summed over time, to check the register's unit against.
    integrated: WattHours,
    /// Set while the latest reading has a doubtful date or no register.
    pub(super) booked: Option<Booked>,
}

stored!(Meter {
    energy, power, charge, start, stop, zero, restarted, latest, rose_at, before_last_step,
    unexplained, steady, jumped, integrated, booked
} renamed {
    outlier: stray
});

impl Stay {
    /// The most that the connector can deliver in `time`.
    fn most(&self, time: Span) -> WattHours {
        (self.rating * OVER_RATING).over(time.max(Span::ZERO))
    }

    /// The time from its start to a reading that is dated `at`, by whichever clock says more.
    fn until(&self, now: Timestamp, at: Timestamp) -> Span {
        (at - self.started).max(now - self.received)
    }

    /// A time that the charger gives at `now`. Its clock may be ahead only as far as it was at the start.
    pub fn believed(&self, now: Timestamp, at: Timestamp) -> Timestamp {
        let latest = now + (self.started - self.received).max(Span::ZERO);
        if at > latest + CLOCK_AHEAD { latest } else { at }
    }
}

impl Meter {
    /// Takes the register at the start. It may come after readings that overtook it.
    pub(super) fn begin(&mut self, stay: &Stay, now: Timestamp, register: Option<WattHours>) {
        let (Some(register), None) = (register, self.start) else { return };
        self.start = Some(register);
        let most = stay.most(stay.until(now, self.read_at().unwrap_or(stay.started)) + CLOCK_ERROR);
        match self.zero {
            Some(zero) if zero < register || zero - register > most => {}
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

    /// The latest register that was believed.
    pub(super) fn last_register(&self) -> Option<WattHours> {
        self.zero.map(|zero| zero + self.energy)
    }

    /// Whether the latest register was set aside.
    pub(super) fn has_outlier(&self) -> bool {
        self.outlier.is_some()
    }

    /// Whether a reading is as far from the last as its receipt is, as with a clock that is only wrong.
    pub(super) fn keeps_pace(&self, now: Timestamp, at: Timestamp) -> bool {
        self.latest.is_some_and(|(latest, received)| {
            let elapsed = at - latest;
            elapsed >= Span::seconds(5) && (elapsed.0 - (now - received).0).abs() <= elapsed.0 / 4
        })
    }

    /// Whether the next reading, which is dated `at`, has waited in a queue.
    pub(super) fn is_queued(&self, stay: &Stay, now: Timestamp, at: Timestamp) -> bool {
        let beyond_start = (now - at) - (stay.received - stay.started);
        now - at > ON_ITS_WAY && beyond_start.0.abs() > ON_ITS_WAY.0 && !self.keeps_pace(now, at)
    }

    /// Takes a reading. True if it tells of the present, and not of a queue being emptied.
    pub(super) fn read(&mut self, stay: &Stay, now: Timestamp, reading: &Reading) -> bool {
        let at = stay.believed(now, reading.at);
        if let Some((latest, received)) = self.latest.filter(|&(latest, _)| at < latest) {
            // A register that has moved on shows that the clock was set back, whatever the times say.
            let moved_on = reading
                .energy
                .zip(self.zero)
                .is_some_and(|(register, zero)| register - zero > self.energy + WattHours(0.05));
            if !moved_on && (latest <= received || at <= received) {
                return false;
            }
        }
        let elapsed = (at - self.read_at().unwrap_or(stay.started)).max(Span::ZERO);
        let live = now - at <= LIVE || self.keeps_pace(now, at);
        if let (Some(before), Some(after)) = (self.power, reading.power) {
            self.integrated += before.min(after).over(elapsed);
        }
        if let Some(register) = reading.energy {
            self.register(stay, now, reading.at, register);
        }
        if live {
            self.power = reading.power.or(self.power);
            self.charge = reading.charge.or(self.charge);
        }
        self.latest = Some((at, now));
        live
    }

    /// Takes the register at the stop, whose distance from the start is the best figure there is.
    pub(super) fn end(
        &mut self,
        stay: &Stay,
        now: Timestamp,
        at: Timestamp,
        register: Option<WattHours>,
    ) {
        let whole = stay.most(stay.until(now, at) + CLOCK_ERROR);
        let Some(register) = register else {
            // No second sample will come to confirm that a lone low one counts from zero.
            let from_zero =
                |low: &WattHours| Some(*low) < self.zero && low.0 > 0.0 && *low <= whole;
            if let Some(low) = self.outlier.filter(from_zero).filter(|_| self.energy.0 == 0.0) {
                (self.zero, self.energy, self.outlier) = (Some(WattHours::ZERO), low, None);
            }
            return;
        };
        self.stop = Some(register);
        if self.stop == self.start {
            // Either nothing was taken, or the stop only echoes the start. The samples tell which.
            return;
        }
        let time = self.time_since_rise(stay, now, at);
        let possible = |energy: &WattHours| energy.0 > 0.0 && self.is_possible(stay, time, *energy);
        let by_samples = self.zero.map(|zero| register - zero).filter(possible);
        let shift = self.zero.zip(self.start).map_or(0.0, |(zero, start)| (zero - start).0.abs());
        // Samples that jumped away and came back leave the start as good as it was.
        let start_holds = !self.restarted || self.jumped && shift <= stay.most(LIVE).0;
        let by_start = self.start.map(|start| register - start).filter(|energy| {
            start_holds && (possible(energy) || shift > 0.0 && energy.0 > 0.0 && *energy <= whole)
        });
        match by_start.or(by_samples.filter(|&energy| energy >= self.energy - JITTER)) {
            Some(energy) => {
                let explained = energy - self.energy <= stay.most(time + LIVE);
                self.unexplained =
                    energy > stay.most(stay.until(now, at) + LIVE) || !explained && shift == 0.0;
                (self.energy, self.outlier) = (energy, None);
            }
            None => self.jumped |= self.zero.is_some_and(|zero| register - zero > self.energy),
        }
    }

    /// Whether a stop at `register` could be this session's.
    pub(super) fn could_end_at(&self, register: WattHours) -> bool {
        self.start.or(self.zero).is_none_or(|start| register + JITTER >= start + self.energy)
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
        let set_aside = self.outlier.zip(self.zero).map(|(outlier, zero)| outlier - zero);
        let shown = set_aside.unwrap_or_default().max(self.energy);
        let ratio = self.integrated / shown;
        let scaled = shown.0 > 0.0
            && (self.integrated.0 > 300.0 && ratio > 300.0
                || self.integrated.0 > 30.0
                    && ratio < 1.0 / 300.0
                    && self.energy < self.integrated * 0.1);
        let jumped = self.jumped || self.unexplained && self.stop.is_some();
        let flags = [
            (self.restarted && !jumped, Flag::MeterReset),
            (scaled, Flag::MeterScale),
            (jumped, Flag::MeterJump),
        ];
        flags.into_iter().filter_map(|(holds, flag)| holds.then_some(flag))
    }

    fn time_since_rise(&self, stay: &Stay, now: Timestamp, at: Timestamp) -> Span {
        let (own, received) = self.rose_at.unwrap_or((stay.started, stay.received));
        // If the dates run backwards, the earlier one was wrong.
        (at - own).max(now - received).max(if at < own && own <= received {
            CLOCK_ERROR
        } else {
            Span::ZERO
        })
    }

    /// Whether the session's energy can have reached `energy`, this long after it last rose.
    fn is_possible(&self, stay: &Stay, time: Span, energy: WattHours) -> bool {
        energy - self.energy <= stay.most(time + if self.steady { LIVE } else { CLOCK_ERROR })
    }

    fn register(&mut self, stay: &Stay, now: Timestamp, at: Timestamp, register: WattHours) {
        let zero = *self.zero.get_or_insert(register);
        let (energy, time) = (register - zero, self.time_since_rise(stay, now, at));
        let agrees = |&outlier: &WattHours| {
            // A car that was paused after its first sample shows the same one again.
            let first = self.energy.0 == 0.0 && register.0 > 0.0 && energy.0 < 0.0;
            (register > outlier || first && register == outlier)
                && register - outlier <= stay.most(time + CLOCK_ERROR)
        };
        let confirmed = self.outlier.filter(agrees);
        // The last step was too high if the register goes on from where it was before that step.
        let goes_on = |register: WattHours| {
            register - zero > self.before_last_step && register - zero < self.energy - JITTER
        };
        let may_be_reset = self.before_last_step.0 == 0.0 && register <= stay.most(time);
        if goes_on(register)
            && (self.unexplained || confirmed.is_some_and(goes_on) && !may_be_reset)
        {
            (self.energy, self.unexplained, self.outlier) = (energy, false, None);
        } else if energy >= self.energy - JITTER && self.is_possible(stay, time, energy) {
            self.outlier = None;
            if energy > self.energy {
                self.unexplained = energy - self.energy > stay.most(time + Span::seconds(15));
                self.steady |= !self.unexplained
                    && stay.until(now, at) >= STEADY_AFTER
                    && energy <= stay.most(stay.until(now, at));
                // Of a date in the future, all that is certain is the time that the step has taken.
                let last = self.rose_at.map_or(stay.started, |(own, _)| own);
                let earliest = last + (energy - self.energy).at(stay.rating).min(CLOCK_ERROR);
                let believed = stay.believed(now, at);
                self.rose_at = Some((if believed < at { earliest.min(believed) } else { at }, now));
                (self.before_last_step, self.energy) = (self.energy, energy);
            }
        } else if let Some(outlier) = confirmed {
            // Two rising values agree with each other: the register counts from somewhere else.
            let unused = self.energy.0 == 0.0;
            let per_session = unused
                && energy.0 < 0.0
                && register <= stay.most(stay.until(now, at) + CLOCK_ERROR);
            self.restarted |= !unused;
            self.jumped |= !unused && energy > self.energy;
            let zero = if per_session { WattHours::ZERO } else { outlier - self.energy };
            (self.zero, self.outlier, self.unexplained) = (Some(zero), None, false);
            (self.before_last_step, self.energy) = (self.energy, register - zero);
            self.rose_at = Some((stay.believed(now, at), now));
        } else {
            self.outlier = Some(register);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STAY: Stay = Stay { started: Timestamp(0), received: Timestamp(0), rating: Watts(22e3) };

    fn stop(meter: &mut Meter, register: f64, minutes: i64) -> (f64, Vec<Flag>) {
        let at = Timestamp(0) + Span::minutes(minutes);
        meter.end(&STAY, at, at, Some(WattHours(register)));
        (meter.energy.0, meter.flags().collect())
    }

    #[test]
    fn a_wild_sample_of_any_size_is_not_billed() {
        for wild in [1560.0, 9e3, 101_500.0, 9e9] {
            for samples in [
                [1200.0, wild, 1400.0, 1500.0],
                [wild, 1300.0, 1400.0, 1500.0],
                [1200.0, 1300.0, 1400.0, wild],
            ] {
                let (seen, mut meter) = energies(1000.0, &samples);
                assert_eq!(
                    stop(&mut meter, 1800.0, 5),
                    (800.0, vec![]),
                    "{samples:?} gave {seen:?}"
                );
            }
        }
    }

    #[test]
    fn samples_that_jump_away_and_come_back_cost_the_driver_nothing() {
        let (_, mut meter) = energies(1000.0, &[1200.0, 90_400.0, 90_500.0, 1600.0, 1700.0]);
        assert_eq!(stop(&mut meter, 1800.0, 6), (800.0, vec![Flag::MeterJump]));
    }

    #[test]
    fn a_lasting_jump_and_a_wild_stop_are_flagged_and_not_billed() {
        let (_, mut meter) = energies(1000.0, &[1200.0, 21_400.0, 21_600.0]);
        assert_eq!(stop(&mut meter, 21_700.0, 4), (500.0, vec![Flag::MeterJump]));
        let (_, mut meter) = energies(1000.0, &[1200.0, 1400.0]);
        assert_eq!(stop(&mut meter, 15_000.0, 3), (400.0, vec![Flag::MeterJump]));
    }

    #[test]
    fn no_timestamp_stops_the_metering() {
        for wrong in [-60, 60, 60 * 24 * 365] {
            let (_, mut meter) = energies(1000.0, &[1200.0]);
            let mut read = |minute: i64, error: i64, register: f64| {
                let now = Timestamp(0) + Span::minutes(minute);
                let (at, energy) = (now + Span::minutes(error), Some(WattHours(register)));
                (
                    meter.read(&STAY, now, &Reading { at, energy, ..Reading::default() }),
                    meter.energy.0,
                )
            };
            assert_eq!(read(2, wrong, 1400.0).1, 400.0);
            assert_eq!(read(3, 0, 1600.0), (true, 600.0));
        }
    }

    fn energies(start: f64, registers: &[f64]) -> (Vec<f64>, Meter) {
        let mut meter = Meter::default();
        meter.begin(&STAY, Timestamp(0), Some(WattHours(start)));
        let read = |(minute, &register): (i64, &f64)| {
            let at = Timestamp(0) + Span::minutes(minute);
            meter.read(
                &STAY,
                at,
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
        stop(&mut meter, 2e6 + 180.0, 3);
        assert_eq!(meter.energy, WattHours(180.0));
    }

    #[test]
    fn a_stop_at_the_start_is_not_held_against_samples_that_count_from_zero() {
        let (_, mut meter) = energies(1e6, &[0.0, 0.3]);
        stop(&mut meter, 1e6, 60);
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
        stop(&mut meter, 1210.0, 60);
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
