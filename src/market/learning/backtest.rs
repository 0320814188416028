//! Reruns past weeks under a cap on the site's import, to see what each cap would have left unserved.
//!
//! The rerun knows no more of a stay than the site knew at the time. A cap that is chosen with
//! hindsight of departures is too low for a site that must guess them.

use chrono::{Datelike, NaiveDate, TimeDelta, Timelike};

use super::history::{BuildingLoad, PastStay};
use crate::{
    grid::DemandStatus,
    market::{View, tuning::TUNING},
    units::{Money, Span, Timestamp, WattHours, Watts},
};

/// How far back the rerun begins.
const WEEKS: Span = Span::days(6 * 7);
const STEP: Span = Span::minutes(5);
/// The hours of demand charges and the building's load are looked up once for each of these.
const CELL: Span = Span::minutes(30);
const CELLS_A_DAY: usize = 48;
/// Each cap that is tried is this share of the one before, until this share of the energy is missed.
const CAP_RATIO: f64 = 0.92;
const MOST_MISSED: f64 = 0.04;
/// While less than this is missed, the caps fall twice as fast.
const FEW_MISSED: f64 = 3e-4;
/// No week counts as smaller than this share of those to come.
const LEAST_SIZE: f64 = 0.5;
const MOST_CAPS: usize = 40;

/// How cars divide a cap.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sharing {
    Equal,
    LeastLaxity,
}

pub struct Backtest {
    /// In order of arrival, each with the weight of its age.
    stays: Vec<(PastStay, f64)>,
    sharing: Sharing,
    start: Timestamp,
    /// For each step, its half hour of the week, and the size of the site's load then beside what is to come.
    steps: Vec<(usize, f64)>,
    /// For each half hour of a week of this month: what the building takes beyond the solar power,
    /// and how much each demand charge counts.
    week: Vec<(Watts, Vec<f64>)>,
}

/// The share of the energy that would have been missed under each cap.
#[derive(Debug, Clone, Default)]
pub struct ShortfallCurve {
    /// The highest cap first. It misses nothing.
    points: Vec<(Watts, f64)>,
}

struct Parked {
    stay: usize,
    left: WattHours,
    /// The most that it can take in this step.
    most: WattHours,
    order: f64,
}

impl Backtest {
    pub fn new(
        view: &View,
        charges: &[DemandStatus],
        building: &BuildingLoad,
        mut stays: Vec<PastStay>,
        sharing: Sharing,
    ) -> Self {
        let (supply, zone) = (&view.supply, view.supply.zone);
        stays.retain(|stay| view.now - stay.arrival < WEEKS);
        stays.sort_by_key(|stay| stay.arrival);
        let start = stays.first().map_or(view.now, |stay| stay.arrival).floor(STEP);
        let end = stays.iter().map(|stay| stay.departure).fold(start, Timestamp::max);
        let cell = |time: Timestamp| {
            let local = time.local(zone);
            let half_hour = (local.hour() * 2 + local.minute() / 30) as usize;
            local.weekday().num_days_from_monday() as usize * CELLS_A_DAY + half_hour
        };
        let today = view.now.local(zone).date_naive();
        let days_left = f64::from(today.num_days_in_month()) - f64::from(today.day0());
        let sizes = weekly_sizes(&weekly_energies(&stays, view.now), days_left / 7.0 / 2.0);
        let size =
            |time| sizes.get(weeks_before(view.now, time)).or(sizes.last()).copied().unwrap_or(1.0);
        let times = (0..=(end - start).0 / STEP.0).map(|step| start + STEP * step);
        let steps = times.map(|time| (cell(time), size(time))).collect();

        let mut week = vec![(Watts::ZERO, vec![0.0; charges.len()]); 7 * CELLS_A_DAY];
        // Two weeks, so that a holiday or a change of the clocks leaves no gap.
        for offset in (-14 * CELLS_A_DAY as i64)..14 * CELLS_A_DAY as i64 {
            let time = view.now.floor(CELL) + CELL * offset;
            if time.local(zone).month() == today.month() {
                let (others, weights) = &mut week[cell(time)];
                let sun = supply.at(supply.slots.at(time)).solar.expected;
                *others = building.usual(time, zone).unwrap_or(supply.building.power) - sun;
                for (weight, charge) in weights.iter_mut().zip(charges) {
                    *weight = f64::max(*weight, charge.weight_at(time));
                }
            }
        }
        let weighed = |stay: PastStay| {
            (stay, 0.5f64.powf((view.now - stay.arrival).hours() / 24.0 / TUNING.half_life_days))
        };
        Self { stays: stays.into_iter().map(weighed).collect(), sharing, start, steps, week }
    }

    /// The demand charges by index, the one with the fewest hours first. That is the easiest to avoid.
    pub fn narrowest_first(&self) -> Vec<usize> {
        let mut charges: Vec<usize> = (0..self.week[0].1.len()).collect();
        charges
            .sort_by_key(|&at| self.week.iter().filter(|(_, weights)| weights[at] > 0.0).count());
        charges
    }

    /// Lowers the peak of the demand charge with this index, while the others stay at `peaks`.
    pub fn curve(&self, charge: usize, peaks: &[Watts]) -> ShortfallCurve {
        let mut peaks: Vec<Watts> = peaks.to_vec();
        peaks[charge] = Watts::UNLIMITED;
        let (all, top) = self.run(&peaks, charge);
        let mut points = vec![(top, 0.0)];
        peaks[charge] = top;
        while all > 0.0 && points.len() < MOST_CAPS {
            let far_above = points.last().is_some_and(|&(_, missed)| missed < FEW_MISSED);
            peaks[charge] = peaks[charge] * CAP_RATIO.powi(if far_above { 2 } else { 1 });
            let missed = (1.0 - self.run(&peaks, charge).0 / all).max(0.0);
            points.push((peaks[charge], missed));
            if missed > MOST_MISSED {
                break;
            }
        }
        ShortfallCurve { points }
    }

    /// The energy served under `peaks`, weighted by age, and the peak that `charge` saw.
    fn run(&self, peaks: &[Watts], charge: usize) -> (f64, Watts) {
        let room = |(others, weights): &(Watts, Vec<f64>)| {
            let counted = peaks.iter().zip(weights).filter(|(_, weight)| **weight > 0.0);
            let cap = counted.fold(Watts::UNLIMITED, |cap, (&peak, w)| cap.min(peak * w.recip()));
            (cap - *others).max(Watts::ZERO).over(STEP)
        };
        let rooms: Vec<WattHours> = self.week.iter().map(room).collect();
        let (mut served, mut top) = (0.0, Watts::ZERO);
        let (mut parked, mut next, mut now) = (Vec::<Parked>::new(), 0, self.start);
        for &(cell, size) in &self.steps {
            let end = now + STEP;
            while let Some((stay, _)) = self.stays.get(next).filter(|(stay, _)| stay.arrival < end)
            {
                parked.push(Parked { stay: next, left: stay.need, most: stay.need, order: 0.0 });
                next += 1;
            }
            let mut wanted = WattHours::ZERO;
            for car in &mut parked {
                let stay = &self.stays[car.stay].0;
                let time = stay.departure.min(end) - stay.arrival.max(now);
                car.most = stay.power.over(time).min(car.left);
                wanted += car.most;
                car.order = match self.sharing {
                    Sharing::Equal => car.most.0,
                    Sharing::LeastLaxity => {
                        let charged = (stay.need - car.left).0 / stay.power.0;
                        stay.laxity + charged - (now - stay.arrival).hours()
                    }
                };
            }
            let mut room = (rooms[cell] * size).min(wanted);
            let (others, weights) = &self.week[cell];
            top = top.max((room.per(STEP) * size.recip() + *others) * weights[charge]);
            let short = room < wanted;
            if short {
                parked.sort_by(|a, b| a.order.total_cmp(&b.order));
            }
            let mut sharers = parked.len() as f64;
            parked.retain_mut(|car| {
                let equal = short && self.sharing == Sharing::Equal;
                let given = car.most.min(if equal { room * sharers.recip() } else { room });
                let (stay, weight) = &self.stays[car.stay];
                (room, car.left, sharers) = (room - given, car.left - given, sharers - 1.0);
                served += given.0 * weight;
                car.left.0 > 1e-3 && stay.departure > end
            });
            now = end;
        }
        (served, top)
    }
}

impl ShortfallCurve {
    /// The lowest cap that misses no more than `share` of the energy.
    pub fn lowest_cap(&self, share: f64) -> Watts {
        let within = self.points.iter().take_while(|&&(_, missed)| missed <= share).count();
        match self.points.get(within.saturating_sub(1)..) {
            Some([(high, few), (low, many), ..]) => {
                *high + (*low - *high) * ((share - few) / (many - few))
            }
            Some([(only, _)]) => *only,
            _ => Watts::ZERO,
        }
    }

    /// The cap that costs least if a kW costs `charge`, and missing all the energy costs `loss`.
    pub fn cheapest_cap(&self, charge: Money, loss: Money) -> Watts {
        let cost = |&(cap, missed): &(Watts, f64)| charge * cap.kw() + loss * missed;
        self.points.iter().min_by_key(|point| cost(point)).map_or(Watts::ZERO, |&(cap, _)| cap)
    }
}

/// The energy of each whole week before `now`, the latest first.
fn weekly_energies(stays: &[PastStay], now: Timestamp) -> Vec<f64> {
    let mut energies = vec![0.0; stays.first().map_or(0, |first| weeks_before(now, first.arrival))];
    for stay in stays {
        if let Some(energy) = energies.get_mut(weeks_before(now, stay.arrival)) {
            *energy += stay.need.0;
        }
    }
    energies
}

/// How much of the cap that is needed `ahead` weeks from now each past week would have needed. It is
/// below 1 at a growing site.
///
/// The growth is what three quarters of all pairs of weeks show at least, so one busy week or one
/// holiday makes no trend. A fall is never carried forward.
fn weekly_sizes(energies: &[f64], ahead: f64) -> Vec<f64> {
    if energies.len() < 3 {
        return Vec::new();
    }
    let quantile = |mut values: Vec<f64>, share: f64| {
        values.sort_by(f64::total_cmp);
        values[((values.len() - 1) as f64 * share) as usize]
    };
    let pairs = (0..energies.len()).flat_map(|early| (0..early).map(move |late| (early, late)));
    let rises =
        pairs.map(|(early, late)| (energies[late] - energies[early]) / (early - late) as f64);
    let rise = quantile(rises.collect(), 0.25).max(0.0);
    let grown = |week: usize| rise * (week as f64 + 0.5 + ahead);
    let coming = energies.iter().enumerate().map(|(week, energy)| energy + grown(week));
    let coming = quantile(coming.collect(), 0.5).max(1.0);
    let size = |week| (1.0 - grown(week) / coming).max(LEAST_SIZE).powf(TUNING.growth_exponent);
    (0..energies.len()).map(size).collect()
}

fn weeks_before(now: Timestamp, time: Timestamp) -> usize {
    ((now - time).0 / Span::days(7).0).max(0) as usize
}

/// The day of the month of `today`, and near it, that falls on the weekday of `date`.
pub fn same_weekday_this_month(date: NaiveDate, today: NaiveDate) -> NaiveDate {
    let coming = today + TimeDelta::days(date.weekday().days_since(today.weekday()).into());
    if coming.month() == today.month() { coming } else { coming - TimeDelta::days(7) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steady_growth_is_carried_forward_and_a_busy_week_a_holiday_or_a_fall_is_not() {
        let sizes = weekly_sizes(&[150.0, 140.0, 130.0, 120.0, 110.0], 2.5);
        let size = |energy: f64| (energy / 180.0).powf(TUNING.growth_exponent);
        assert!((sizes[0] - size(150.0)).abs() < 1e-9 && (sizes[4] - size(110.0)).abs() < 1e-9);
        for weeks in [[180, 100, 100, 100, 100], [100, 100, 100, 20, 100], [60, 70, 80, 90, 100]] {
            assert_eq!(weekly_sizes(&weeks.map(f64::from), 2.5), [1.0; 5], "{weeks:?}");
        }
    }
}
