//! What is remembered: recent stays, and the building's usual load.

use chrono::{Datelike, Timelike};
use chrono_tz::Tz;

use super::service::Service;
use crate::{
    market::{Request, Visit},
    units::{Price, Span, Timestamp, WattHours, Watts},
};

/// How long a stay is remembered.
pub const MEMORY: Span = Span::days(56);
/// A day with more stays than this is thinned to a sample.
const STAYS_A_DAY: usize = 160;

/// The weight of the latest day in the building's usual load.
const RECENCY: f64 = 0.25;

#[derive(Debug, Clone, Default)]
pub struct History {
    /// In the order in which they ended.
    pub stays: Vec<Stay>,
    pub building: BuildingLoad,
    pub service: Service,
    /// How many stays were ever learned.
    pub learned: u64,
}

/// A finished stay.
#[derive(Debug, Clone)]
pub struct Stay {
    /// Minutes since 1970.
    pub(super) arrival: i64,
    pub(super) minutes: u32,
    /// The watt-hours that it took, or would have taken.
    pub(super) need: u32,
    pub stated: Statement,
    /// Its bid for each kWh.
    pub(super) value: Option<f32>,
    /// It stands for two to the power of this many stays.
    pub(super) thinned: u32,
}

/// A [`Stay`] as a backtest sees it.
#[derive(Debug, Clone, Copy)]
pub struct PastStay {
    pub arrival: Timestamp,
    pub departure: Timestamp,
    pub need: WattHours,
    pub power: Watts,
    /// The hours that the site would have thought it could wait.
    pub laxity: f64,
}

/// What was known on arrival.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Statement {
    pub minutes: Option<u32>,
    pub watt_hours: Option<u32>,
    /// A hash of the id tag.
    pub driver: Option<u32>,
    pub exact: bool,
}

/// The building's highest load in each hour of a working day, then of a weekend's.
#[derive(Debug, Clone, Default)]
pub struct BuildingLoad {
    pub(super) usual: Vec<Option<f32>>,
    /// The hour under way, and its highest load so far.
    watching: Option<(usize, Watts)>,
}

impl History {
    /// `need` is what the car took or, if it was not full, would have taken.
    pub fn learn(&mut self, visit: &Visit, need: WattHours) {
        let request = &visit.request;
        let minutes = (visit.left - request.arrival).min(Span::days(7)).whole_seconds() / 60;
        if minutes <= 0 || need.0.is_nan() || need.0 < 1.0 {
            return;
        }
        self.learned += 1;
        let mut stay = Stay {
            arrival: request.arrival.0.div_euclid(60_000),
            minutes: minutes as u32,
            need: need.0.round() as u32,
            stated: Statement::of(request),
            value: visit.value.map(|value| value.per(request.energy).0 as f32),
            thinned: 0,
        };
        stay.value = stay.value.filter(|value| value.is_finite());
        self.add(stay);
        if self.stays.first().is_some_and(|first| first.arrival() + MEMORY < request.arrival) {
            self.stays.retain(|stay| stay.arrival() + MEMORY >= request.arrival);
        }
    }

    /// Keeps a fair sample of each day's stays.
    fn add(&mut self, mut stay: Stay) {
        let day = stay.day();
        let peers = self.stays.iter().filter(|peer| peer.day() == day);
        let (count, thinned) =
            peers.fold((0, 0), |(n, most), peer| (n + 1, peer.thinned.max(most)));
        stay.thinned = thinned;
        if stay.survives(thinned) {
            self.stays.push(stay);
        }
        if count >= STAYS_A_DAY {
            self.stays.retain_mut(|peer| {
                peer.thinned += u32::from(peer.day() == day);
                peer.day() != day || peer.survives(peer.thinned)
            });
        }
    }
}

impl Stay {
    pub fn arrival(&self) -> Timestamp {
        Timestamp(0) + Span::minutes(self.arrival)
    }

    pub fn length(&self) -> Span {
        Span::minutes(self.minutes.into())
    }

    pub fn need(&self) -> WattHours {
        WattHours(self.need.into())
    }

    pub fn value(&self) -> Option<Price> {
        self.value.map(|value| Price(value.into()))
    }

    /// How many stays it stands for.
    pub fn count(&self) -> f64 {
        f64::from(1u32 << self.thinned.min(20))
    }

    /// For a backtest in which nothing is known of how long it can wait.
    pub fn for_backtest(&self, power: Watts) -> PastStay {
        let (arrival, count) = (self.arrival(), self.count());
        let (need, power) = (self.need() * count, power * count);
        PastStay { arrival, departure: arrival + self.length(), need, power, laxity: 0.0 }
    }

    fn day(&self) -> i64 {
        self.arrival.div_euclid(24 * 60)
    }

    fn survives(&self, thinnings: u32) -> bool {
        let facts = [self.arrival as u32, self.minutes, self.need];
        hash(facts.into_iter().flat_map(u32::to_le_bytes)).leading_zeros() >= thinnings
    }
}

impl Statement {
    pub fn of(request: &Request) -> Self {
        let minutes = ((request.departure - request.arrival).whole_seconds() / 60).max(1) as u32;
        Self {
            minutes: request.departure_from.is_stated().then_some(minutes),
            watt_hours: request.energy_from.is_stated().then_some(request.energy.0.max(1.0) as u32),
            driver: request.driver.as_ref().map(|tag| hash(tag.to_lowercase().bytes())),
            exact: request.exact,
        }
    }
}

impl BuildingLoad {
    pub(super) fn new(usual: Vec<Option<f32>>) -> Self {
        Self { usual, watching: None }
    }

    pub fn observe(&mut self, time: Timestamp, zone: Tz, load: Watts) {
        if load.0 <= 0.0 && self.usual.is_empty() || !load.0.is_finite() {
            return;
        }
        let hour = hour_of(time, zone);
        self.usual.resize(48, None);
        if let Some((past, highest)) = self.watching.take_if(|&mut (tracked, _)| tracked != hour) {
            let usual = self.usual[past].map_or(highest.0, f64::from);
            self.usual[past] = Some((usual + (highest.0 - usual) * RECENCY) as f32);
        }
        let highest = &mut self.watching.get_or_insert((hour, load)).1;
        *highest = highest.max(load);
    }

    pub fn usual(&self, time: Timestamp, zone: Tz) -> Option<Watts> {
        if self.usual.is_empty() {
            return None;
        }
        self.usual.get(hour_of(time, zone)).copied().flatten().map(|watts| Watts(watts.into()))
    }
}

pub fn is_weekend(day: impl Datelike) -> bool {
    day.weekday().num_days_from_monday() >= 5
}

fn hour_of(time: Timestamp, zone: Tz) -> usize {
    let local = time.local(zone);
    local.hour() as usize + 24 * usize::from(is_weekend(local))
}

/// FNV-1a, mixed. It must give the same in every release, since hashes are stored.
fn hash(bytes: impl Iterator<Item = u8>) -> u32 {
    let sum = bytes.fold(0xcbf2_9ce4_8422_2325, |sum: u64, byte| {
        (sum ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
    });
    ((sum ^ sum >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::Origin;

    fn learn(history: &mut History, arrival: Span, taken: f64) {
        let (arrival, taken) = (Timestamp(0) + arrival, WattHours(taken));
        let left = arrival + Span::minutes(90);
        let (energy_from, departure_from) = (Origin::Default, Origin::Default);
        let request = Request {
            arrival,
            departure: left,
            energy: taken,
            energy_from,
            departure_from,
            exact: false,
            driver: None,
        };
        history.learn(&Visit { request, value: None, left, taken, satisfied: true }, taken);
    }

    #[test]
    fn a_busy_day_is_kept_as_a_fair_sample_and_an_old_one_is_forgotten() {
        let mut history = History::default();
        for number in 0..5000 {
            learn(&mut history, Span::seconds(number * 17), 5e3 + number as f64);
        }
        let count: f64 = history.stays.iter().map(Stay::count).sum();
        assert!(history.stays.len() <= STAYS_A_DAY + 1 && (4e3..6e3).contains(&count), "{count}");
        learn(&mut history, MEMORY + Span::days(2), 5e3);
        learn(&mut history, MEMORY + Span::days(2), f64::NAN);
        assert_eq!(history.stays.len(), 1);
    }
}
