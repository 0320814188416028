//! A plugged-in car.

use std::{ops::Range, sync::Arc};

use super::{
    battery::Battery,
    behaviour::{Behaviour, Model},
};
use crate::{
    grid::{Outlet, Wiring},
    units::{Amps, Span, Timestamp, WattHours},
};

const FALLS_ASLEEP: Span = Span::minutes(180);
const OVERDRAW: f64 = 1.075;

#[derive(Debug, Clone)]
pub struct Car {
    /// The index of its stay in the script.
    pub stay: usize,
    pub tag: Arc<str>,
    pub battery: Battery,
    pub taken: WattHours,
    /// What it could have taken, as far as that was up to the charger's profiles.
    pub offered: WattHours,
    /// When current last flowed, or when it arrived.
    pub last_flow: Timestamp,
    /// False once the gateway has refused its tag or stopped its transaction.
    pub(super) may_charge: bool,
    /// The most phases that it uses, and the most that the gateway has to expect.
    pub(super) phases: usize,
    pub(super) expected_phases: usize,
    changes_phases: bool,
    max_current: Amps,
    /// What it takes for each amp that it is offered.
    overdraw: f64,
    sleepy: bool,
    pause: Range<Timestamp>,
}

impl Car {
    pub fn new(stay: usize, tag: Arc<str>, battery: Battery, now: Timestamp) -> Self {
        Self {
            stay,
            tag,
            battery,
            taken: WattHours::ZERO,
            offered: WattHours::ZERO,
            last_flow: now,
            may_charge: true,
            phases: 3,
            expected_phases: 3,
            changes_phases: false,
            max_current: Amps(f64::INFINITY),
            overdraw: 1.0,
            sleepy: false,
            pause: now..now,
        }
    }

    /// Gives it the behaviours of the cars at this charger. Every fourth car is a plain one.
    pub(super) fn adopt(&mut self, model: &Model, outlet: &Outlet, now: Timestamp) {
        let plays = |behaviour| model.plays(behaviour) && self.stay % 4 != 3;
        let dc = outlet.wiring == Wiring::Dc;
        self.sleepy = model.plays(Behaviour::SleepyCars);
        self.changes_phases = plays(Behaviour::PhaseChangingCars) && !dc;
        if self.changes_phases || (plays(Behaviour::SinglePhaseCars) && !dc) {
            self.phases = 1;
        }
        if plays(Behaviour::SlowCars) {
            self.max_current = if dc { outlet.rates.max() * 0.25 } else { Amps(10.0) };
        }
        if plays(Behaviour::OverdrawingCars) && !dc {
            self.overdraw = OVERDRAW;
        }
        if plays(Behaviour::PausingCars) || plays(Behaviour::CableOut) || self.changes_phases {
            let (wait, length) = (4 + self.stay * 7 % 20, 1 + self.stay * 11 % 24);
            let start = now + Span::minutes(wait as i64);
            self.pause = start..start + Span::minutes(length as i64);
        }
    }

    pub(super) fn is_pausing(&self, now: Timestamp) -> bool {
        self.pause.contains(&now)
    }

    /// The phases that it would name to the charger.
    pub(super) fn stated_phases(&self) -> usize {
        if self.changes_phases { 3 } else { self.phases }
    }

    /// Its current has just fallen to zero. The gateway must know of a pause that it has `ordered`.
    pub(super) fn interrupt(&mut self, ordered: bool) {
        if ordered {
            self.expected_phases = 3;
        } else if self.changes_phases {
            self.expected_phases = self.expected_phases.min(self.phases);
        }
        if self.changes_phases {
            self.phases = 3;
        }
    }

    /// The current that it draws through `load` from `now` on, and until when, if the offer stays.
    pub(super) fn draw(&self, now: Timestamp, offered: Amps, load: &Outlet) -> (Amps, Timestamp) {
        if self.is_pausing(now) {
            return (Amps::ZERO, self.pause.end);
        }
        let asleep = self.sleepy && now - self.last_flow > FALLS_ASLEEP;
        let taken =
            if asleep { Amps::ZERO } else { (offered * self.overdraw).min(self.max_current) };
        let (current, until) = self.battery.draw(now, taken, load);
        (current, if now < self.pause.start { until.min(self.pause.start) } else { until })
    }
}
