//! A session's energy, from a register that may jitter, jump, drop out, restart or count from its own zero.
//!
//! A step is energy only if the connector's rating could have delivered it in the time that passed.
//! Any other value is set aside until the next one either agrees with it or shows that it was wrong.

mod dates;

use std::ops::Range;

use super::{Flag, Flow, step::Booked};
use crate::{
    site::{Reading, dispatch::STANDBY, records::stored},
    units::{Amps, Span, Timestamp, WattHours, Watts},
};

/// A dip up to this size is noise.
const JITTER: WattHours = WattHours(50.0);
/// The coarsest registers count in steps of this size.
const COARSEST_STEP: WattHours = WattHours(1000.0);
/// Below this a car is not charging.
const STANDBY_POWER: Watts = Watts(100.0);
/// A reading older than this is history, not the present load.
pub const LIVE: Span = Span::minutes(5);
/// How far a connector may exceed its rating, through a high voltage or a car that takes too much.
pub(super) const OVER_RATING: f64 = 1.25;
/// How far the time of a reading may be wrong before its meter has shown that it keeps time.
const CLOCK_ERROR: Span = Span::minutes(60);
/// A meter keeps time once its register has risen at a possible pace for this long.
const STEADY_AFTER: Span = Span::seconds(15);

/// What a session's readings are judged against.
#[derive(Debug, Clone, Copy)]
pub struct Stay {
    /// Its start by the charger's clock, and by the gateway's.
    pub started: Timestamp,
    pub received: Timestamp,
    /// The charger gave the time of its start.
    pub dated: bool,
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
    /// For how long since then readings have shown that the car takes nothing.
    rested: Span,
    /// How far the charger's clock has been set back since the start.
    set_back: Span,
    /// The meter keeps time.
    steady: bool,
    /// A rise of the register was not counted as energy.
    jumped: bool,
    /// The reported power, summed over time, to check the register's unit against.
    integrated: WattHours,
    /// Set while the latest reading has a doubtful date or no register.
    pub(super) booked: Option<Booked>,
    /// The last step that spanned several missing readings, and the energy before it.
    pub(super) long_step: Option<Box<(WattHours, Flow)>>,
}

stored!(Meter {
    energy, power, charge, start, stop, zero, restarted, latest, rose_at, before_last_step,
    unexplained, rested, set_back, steady, jumped, integrated, booked
} renamed {
    outlier: stray
} unsaved {
    long_step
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

    /// Whether the reading that it has just taken, which added `gained`, has no register to book by yet.
    pub(super) fn is_in_doubt(&self, reading: &Reading, gained: WattHours) -> bool {
        // A register that counts from zero is set aside until it rises, but still shows that nothing has flowed.
        let unused = self.energy.0 == 0.0
            && reading.energy == Some(WattHours::ZERO)
            && reading.power == Some(Watts::ZERO);
        let may_be_taken_back = gained.0 > 0.0 && self.unexplained && self.booked.is_none();
        reading.energy.is_none() || self.has_outlier() && !unused || may_be_taken_back
    }

    fn has_moved_on(&self, register: WattHours) -> bool {
        self.last_register().is_some_and(|last| register > last + WattHours(0.05))
    }

    /// Whether the register has stood still because the car takes nothing. Some registers are stuck
    /// until the stop, and then the power shows a flow, or the register has never moved.
    fn shows_rest(&self, reading: &Reading) -> bool {
        let register = reading.energy.zip(self.last_register());
        let current = reading.currents.into_iter().flatten().reduce(Amps::max);
        let idle =
            reading.power.map(|power| power < STANDBY_POWER).or(current.map(|amps| amps < STANDBY));
        register.is_some_and(|(now, last)| (now - last).0.abs() <= JITTER.0)
            && idle.unwrap_or(self.energy.0 > 0.0)
    }

    /// Takes a reading. True if it tells of the present, and not of a queue being emptied.
    pub(super) fn read(&mut self, stay: &Stay, now: Timestamp, reading: &Reading) -> bool {
        let at = stay.believed(now, reading.at);
        if let Some((latest, received)) = self.latest.filter(|&(latest, _)| at < latest) {
            // A register that has moved on shows that the clock was set back, whatever the times say.
            // Samples that count from zero are set aside at first, and move on from that value.
            let from_outlier = |register| {
                self.energy.0 == 0.0
                    && self.outlier.is_some_and(|low| low < register && Some(register) < self.zero)
            };
            let moved_on = reading
                .energy
                .is_some_and(|register| self.has_moved_on(register) || from_outlier(register));
            if !moved_on && (latest <= received || at <= received) {
                return false;
            }
            self.rested = Span::ZERO;
        }
        let elapsed = (at - self.read_at().unwrap_or(stay.started)).max(Span::ZERO);
        let live = now - at <= LIVE || self.keeps_pace(now, at);
        if let (Some(before), Some(after)) = (self.power, reading.power) {
            self.integrated += before.min(after).over(elapsed);
        }
        if at == reading.at && self.shows_rest(reading) {
            self.rested = (self.rested + elapsed).min(self.time_since_rise(stay, now, at));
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
        self.zero.get_or_insert(register);
        if self.stop == self.start {
            // Either nothing was taken, or the stop only echoes the start. The samples tell which.
            if self.outlier == self.start && self.before_last_step.0 == 0.0 {
                (self.energy, self.outlier, self.unexplained) = (WattHours::ZERO, None, false);
            }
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
        let by_samples = by_samples.filter(|&energy| energy >= self.energy - JITTER);
        // A stop that goes on from the samples agrees with them that the start was too low.
        let far_below = |(start, zero): (WattHours, WattHours)| start + stay.most(LIVE) < zero;
        let start_too_low =
            by_samples.is_some() && self.start.zip(self.zero).is_some_and(far_below);
        self.jumped |= start_too_low;
        match by_start.filter(|_| !start_too_low).or(by_samples) {
            Some(energy) => {
                let explained = energy - self.energy <= stay.most(time + LIVE);
                self.unexplained =
                    energy > stay.most(stay.until(now, at) + LIVE) || !explained && shift == 0.0;
                (self.energy, self.outlier) = (energy, None);
            }
            None => {
                let last = self.last_register().unwrap_or(register);
                self.jumped |= register > last;
                self.restarted |= register < last - JITTER;
            }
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
        let keeps_time = self.steady || self.rested >= LIVE;
        let (step, error) = (energy - self.energy, if keeps_time { LIVE } else { CLOCK_ERROR });
        let flowing = (time - self.rested).max(Span::ZERO);
        step <= stay.most(flowing + error) || step <= COARSEST_STEP.min(stay.most(time + error))
    }

    /// Takes back a first step that is impossible after `stayed`, once the meter `keeps_time`. It came
    /// from a start register that was too low. Returns that step.
    fn drop_wrong_start(&mut self, stay: &Stay, stayed: Span, keeps_time: bool) -> WattHours {
        let first = self.unexplained && self.before_last_step.0 == 0.0;
        if !(first && keeps_time && stay.dated && self.energy > stay.most(stayed + LIVE)) {
            return WattHours::ZERO;
        }
        (self.zero, self.jumped) = (self.last_register(), true);
        std::mem::take(&mut self.energy)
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
        // A car that takes nothing shows the register from before that step again and again.
        let stays = self.outlier == Some(register)
            && energy >= self.before_last_step
            && energy < self.energy - JITTER;
        if goes_on(register) && self.unexplained
            || (stays || goes_on(register) && confirmed.is_some_and(goes_on)) && !may_be_reset
        {
            (self.energy, self.unexplained, self.outlier) = (energy, false, None);
        } else if energy >= self.energy - JITTER && self.is_possible(stay, time, energy) {
            self.outlier = None;
            if energy > self.energy {
                let in_time = energy - self.energy <= stay.most(time + Span::seconds(15));
                let energy = energy
                    - self.drop_wrong_start(
                        stay,
                        stay.until(now, at),
                        in_time && time >= STEADY_AFTER,
                    );
                self.unexplained = !in_time;
                self.steady |= !self.unexplained
                    && stay.until(now, at) >= STEADY_AFTER
                    && energy <= stay.most(stay.until(now, at));
                // Of a date in the future, all that is certain is the time that the step has taken.
                let last = self.rose_at.map_or(stay.started, |(own, _)| own);
                let earliest = last + (energy - self.energy).at(stay.rating).min(CLOCK_ERROR);
                let believed = stay.believed(now, at);
                self.rose_at = Some((if believed < at { earliest.min(believed) } else { at }, now));
                (self.before_last_step, self.energy) = (self.energy, energy);
                self.rested = Span::ZERO;
            }
        } else if let Some(outlier) = confirmed {
            // Two rising values agree with each other: the register counts from somewhere else.
            let unused = self.energy.0 == 0.0;
            let per_session = unused
                && energy.0 < 0.0
                && register <= stay.most(stay.until(now, at) + CLOCK_ERROR);
            // Samples that jumped away have come back to where the start puts them.
            let near =
                |start: &WattHours| (register - *start - self.energy).0.abs() <= stay.most(LIVE).0;
            let back = self.start.filter(near).filter(|&start| {
                (self.jumped || self.restarted && start > stay.most(LIVE)) && start < register
            });
            self.restarted |= !unused;
            self.jumped |= !unused && energy > self.energy;
            let zero =
                if per_session { WattHours::ZERO } else { back.unwrap_or(outlier - self.energy) };
            (self.zero, self.outlier, self.unexplained) = (Some(zero), None, false);
            (self.before_last_step, self.energy) = (self.energy, register - zero);
            (self.rose_at, self.rested) = (Some((stay.believed(now, at), now)), Span::ZERO);
        } else {
            self.outlier = Some(register);
        }
    }
}

#[cfg(test)]
mod tests;
