//! The history as whole days, each a scenario for a day to come.

use std::collections::BTreeMap;

use chrono::{Datelike, NaiveDate, NaiveTime, TimeDelta, TimeZone, Timelike};
use chrono_tz::Tz;

use super::arrivals::{DELAYS, ExpectedArrival};
use crate::{
    market::{
        View,
        learning::{Learner, MEMORY, PastStay, is_weekend, usual_power},
        tuning::TUNING,
    },
    units::{Span, Timestamp, WattHours},
};

/// How much a working day counts for a weekend's, or the reverse. It matters only while the history
/// has no day of the right kind.
const OTHER_KIND: f64 = 0.002;

#[derive(Debug, Default)]
pub struct PastDays {
    days: BTreeMap<NaiveDate, Day>,
}

#[derive(Debug, Default)]
pub struct Day {
    /// Arrivals count from midnight, as if it were the start of 1970.
    pub cars: Vec<ExpectedArrival>,
    pub stays: Vec<PastStay>,
}

impl PastDays {
    /// Sorts the stays into the days before `today`. A day that has not changed is kept as it is.
    pub fn update(&mut self, view: &View, learner: &Learner, today: NaiveDate) {
        let (zone, stays, power) = (view.supply.zone, &learner.history().stays, usual_power(view));
        let oldest = (view.now - MEMORY).local(zone).date_naive();
        let mut members: BTreeMap<NaiveDate, Vec<usize>> = BTreeMap::new();
        for (index, stay) in stays.iter().enumerate() {
            let date = stay.arrival().local(zone).date_naive();
            if oldest < date && date < today {
                members.entry(date).or_default().push(index);
            }
        }
        let describe = |&index: &usize| {
            let stay = &stays[index];
            let (arrival, count) = (stay.arrival(), stay.count());
            let foreseen = (!stay.stated.exact).then(|| {
                let distribution = learner.stay_model().distribution_of_past(index);
                distribution.given(Span::ZERO, WattHours::ZERO, power)
            });
            let seconds = arrival.local(zone).num_seconds_from_midnight();
            let car = ExpectedArrival {
                arrival: Timestamp(0) + Span::seconds(seconds.into()),
                stay: stay.length(),
                energy: stay.need(),
                power,
                count,
                risk: foreseen.as_ref().map(|foreseen| DELAYS.map(|delay| foreseen.risk(delay))),
            };
            let laxity = foreseen
                .map_or((stay.length() - stay.need().at(power)).hours(), |foreseen| {
                    foreseen.laxity(TUNING.cap_laxity_risk)
                });
            (car, PastStay { laxity, ..stay.for_backtest(power) })
        };
        let first = members.keys().next().copied().unwrap_or(today);
        let mut known = std::mem::take(&mut self.days);
        for date in first.iter_days().take_while(|&date| date < today) {
            let members = members.remove(&date).unwrap_or_default();
            let day = known.remove(&date).filter(|day| day.cars.len() == members.len());
            let anew = || {
                let (cars, stays) = members.iter().map(describe).unzip();
                Day { cars, stays }
            };
            self.days.insert(date, day.unwrap_or_else(anew));
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (NaiveDate, &Day)> {
        self.days.iter().map(|(&date, day)| (date, day))
    }

    /// The energy of a mean day.
    pub fn daily_energy(&self) -> WattHours {
        let stays = self.days.values().flat_map(|day| &day.stays);
        stays.map(|stay| stay.need).sum::<WattHours>() * (1.0 / self.days.len().max(1) as f64)
    }

    /// How far the history can be relied on: 0 with none, a half with one working day, and soon 1.
    pub fn trust(&self) -> f64 {
        let busy = self.iter().filter(|&(date, day)| !is_weekend(date) && !day.cars.is_empty());
        1.0 - 0.5f64.powi(busy.count() as i32)
    }

    /// The chance that `date` is like each of the past days.
    pub fn chances(&self, date: NaiveDate) -> Vec<f64> {
        let weight = |&past: &NaiveDate| {
            let similarity = match past {
                _ if past.weekday() == date.weekday() => TUNING.same_weekday,
                _ if is_weekend(past) == is_weekend(date) => 1.0,
                _ => OTHER_KIND,
            };
            similarity * 0.5f64.powf((date - past).num_days() as f64 / TUNING.half_life_days)
        };
        let total: f64 = self.days.keys().map(weight).sum();
        self.days.keys().map(|past| weight(past) / total).collect()
    }
}

impl ExpectedArrival {
    /// The same on the day that begins at `midnight`, with this chance.
    pub fn on(&self, midnight: Timestamp, chance: f64) -> Self {
        Self { arrival: midnight + Span(self.arrival.0), count: self.count * chance, ..*self }
    }
}

/// The rest of the month.
pub fn days_to_come(today: NaiveDate) -> impl Iterator<Item = NaiveDate> {
    today.iter_days().skip(1).take_while(move |date| date.month() == today.month())
}

/// Twelve hours before noon, so that daytime keeps its place when the clocks change.
pub fn midnight(date: NaiveDate, zone: Tz) -> Timestamp {
    let noon = date.and_time(NaiveTime::MIN) + TimeDelta::hours(12);
    let noon = zone.from_local_datetime(&noon).earliest().unwrap_or(zone.from_utc_datetime(&noon));
    Timestamp::from(noon) - Span::minutes(12 * 60)
}
