//! What a car will really take and how long it will really stay, judged from stays like its own.

use chrono::{Datelike, Timelike, Weekday};
use chrono_tz::Tz;

use super::history::{Statement, Stay, is_weekend};
use crate::{
    market::{Origin, Request, tuning::TUNING},
    units::{Span, Timestamp, WattHours, Watts},
};

/// Only this many of the latest stays are searched, and this many of them are used.
const SEARCHED: usize = 2500;
const NEIGHBOURS: usize = 200;
/// What a car that outlasts every case counts for. A past stay that is just like the request counts
/// for 1, and so does the request itself.
const SURPRISE_WEIGHT: f64 = 0.05;

/// Multiples of the request, with their chances, before anything is learned. A statement is believed.
const STATED_STAYS: &[(f64, f64)] = &[(0.5, 0.004), (0.8, 0.016), (1.0, 0.68), (1.5, 0.3)];
const USUAL_STAYS: &[(f64, f64)] = &[(0.3, 0.1), (0.7, 0.2), (1.0, 0.4), (1.5, 0.3)];
const UNKNOWN_STAYS: &[(f64, f64)] = &[(0.2, 0.2), (0.5, 0.2), (1.0, 0.2), (2.0, 0.3), (3.0, 0.1)];
const STATED_NEEDS: &[(f64, f64)] = &[(0.6, 0.3), (1.0, 0.7)];
const UNKNOWN_NEEDS: &[(f64, f64)] = &[(0.3, 0.3), (1.0, 0.5), (3.0, 0.2)];

/// Past stays, ready to be searched.
#[derive(Debug, Default)]
pub struct StayModel {
    known: Vec<PastStay>,
    /// The share of stays that are not certain on arrival.
    pub uncertain_share: f64,
}

/// The ways in which a stay may turn out.
#[derive(Debug, Clone)]
pub struct StayDistribution {
    cases: Vec<Outcome>,
    /// How many of them are past stays. The others come from the request.
    past_stays: usize,
}

/// A distribution, given that the car is still there and not yet full.
#[derive(Debug, Clone)]
pub struct RemainingStay {
    /// The mean of what it still takes.
    pub energy: WattHours,
    /// What it takes at most, in all but a few cases.
    pub most: WattHours,
    /// The hours that it could wait and still leave full, rising, with the chance of no more than that.
    laxities: Vec<(f64, f64)>,
}

#[derive(Debug, Clone, Copy)]
struct Outcome {
    weight: f64,
    hours: f64,
    need: WattHours,
}

#[derive(Debug, Clone, Copy)]
struct PastStay {
    features: Features,
    hours: f64,
    need: WattHours,
}

#[derive(Debug, Clone, Copy)]
struct Features {
    stated: Statement,
    arrival: Timestamp,
    weekday: Weekday,
    hour: f64,
    weekend: bool,
    log_stay: f64,
    log_energy: f64,
}

impl StayModel {
    pub fn new(stays: &[Stay], zone: Tz) -> Self {
        let known = |stay: &Stay| PastStay {
            features: Features::new(stay.stated, stay.arrival(), zone),
            hours: stay.length().hours(),
            need: stay.need(),
        };
        let uncertain = stays.iter().filter(|stay| !stay.stated.exact).count() as f64;
        let uncertain_share = uncertain / stays.len().max(1) as f64;
        Self { known: stays.iter().map(known).collect(), uncertain_share }
    }

    pub fn distribution(&self, request: &Request, zone: Tz) -> StayDistribution {
        let mut cases =
            self.neighbours(Features::new(Statement::of(request), request.arrival, zone), None);
        let past_stays = cases.len();
        let stays = match request.departure_from {
            Origin::Default => UNKNOWN_STAYS,
            Origin::Learned => USUAL_STAYS,
            _ => STATED_STAYS,
        };
        let needs = if request.energy_from <= Origin::Saved { STATED_NEEDS } else { UNKNOWN_NEEDS };
        let hours = (request.departure - request.arrival).hours();
        for &(stay, chance) in stays {
            cases.extend(needs.iter().map(|&(need, and)| Outcome {
                weight: chance * and,
                hours: hours * stay,
                need: request.energy * need,
            }));
        }
        StayDistribution { cases, past_stays }
    }

    /// The distribution that the other stays would have given for the one with this index.
    pub fn distribution_of_past(&self, index: usize) -> StayDistribution {
        let cases = self.neighbours(self.known[index].features, Some(index));
        StayDistribution { past_stays: cases.len(), cases }
    }

    fn neighbours(&self, of: Features, except: Option<usize>) -> Vec<Outcome> {
        let searched = self.known.iter().enumerate().rev().take(SEARCHED);
        let mut alike: Vec<(f64, usize)> = searched
            .filter(|&(index, _)| Some(index) != except)
            .map(|(index, known)| (of.similarity(&known.features), index))
            .filter(|&(similarity, _)| similarity > 1e-3)
            .collect();
        if alike.len() > NEIGHBOURS {
            alike
                .select_nth_unstable_by(NEIGHBOURS, |a, b| b.0.total_cmp(&a.0).then(b.1.cmp(&a.1)));
            alike.truncate(NEIGHBOURS);
        }
        let case = |(weight, index): (f64, usize)| {
            let PastStay { features, hours, need } = self.known[index];
            let earlier =
                ((features.hour - of.hour + 12.0).rem_euclid(24.0) - 12.0).clamp(-3.0, 3.0);
            let hours = hours + earlier * (hours / TUNING.working_day_hours).min(1.0);
            Outcome {
                weight,
                hours: hours * (TUNING.statement_scaling * (of.log_stay - features.log_stay)).exp(),
                need: need
                    * (TUNING.statement_scaling * (of.log_energy - features.log_energy)).exp(),
            }
        };
        alike.into_iter().map(case).collect()
    }
}

impl StayDistribution {
    /// Whether it rests on enough past stays to be believed over the request.
    pub fn is_learned(&self) -> bool {
        self.past_stays as f64 >= TUNING.enough_stays
    }

    /// The mean energy that the past stays took at up to `power`, and a stay that most of them kept within.
    pub fn expected(&self, power: Watts) -> (WattHours, Span) {
        let cases = &self.cases[..self.past_stays];
        let total: f64 = cases.iter().map(|case| case.weight).sum();
        let mean = |of: &dyn Fn(&Outcome) -> f64| {
            cases.iter().map(|case| of(case) * case.weight / total).sum::<f64>()
        };
        let (energy, hours) =
            (mean(&|case| case.need.0.min(power.0 * case.hours)), mean(&|case| case.hours));
        let deviation = mean(&|case| (case.hours - hours).powi(2)).sqrt();
        (WattHours(energy), Span::from_hours(hours + TUNING.departure_spread * deviation))
    }

    /// What a car that left after `stay` with `taken`, and was not full, is likely to have missed of `possible`.
    pub fn missed(&self, stay: Span, taken: WattHours, possible: WattHours) -> WattHours {
        let (mut weight, mut sum) = (SURPRISE_WEIGHT, WattHours::ZERO);
        for case in &self.cases {
            let longer = case.hours.max(0.1) / stay.hours().max(0.1);
            // Drivers who stay longer mostly need more, so a longer stay's energy is scaled down.
            let need = case.need * longer.max(1.0).sqrt().recip();
            if need > taken {
                let counts = case.weight / (1.0 + (longer.ln() / TUNING.statement_width).powi(2));
                (weight, sum) = (weight + counts, sum + (need.min(possible) - taken) * counts);
            }
        }
        (sum * (1.0 / weight)).max(WattHours::ZERO)
    }

    /// For a car that has been there for `elapsed`, has taken `taken`, and charges at up to `power`.
    pub fn given(&self, elapsed: Span, taken: WattHours, power: Watts) -> RemainingStay {
        let (elapsed, power) = (elapsed.hours().max(0.0), power.0.max(1.0));
        let open = self.cases.iter().filter(|case| case.hours > elapsed && case.need > taken);
        let surprises = [(0.5, 0.5), (1.5, 1.0), (4.0, 0.5)].map(|(hours, full_hours)| Outcome {
            weight: SURPRISE_WEIGHT / 3.0,
            hours,
            need: WattHours(power * full_hours),
        });
        let mut cases: Vec<Outcome> = open
            .map(|case| Outcome { hours: case.hours - elapsed, need: case.need - taken, ..*case })
            .chain(surprises)
            .collect();
        let total: f64 = cases.iter().map(|case| case.weight).sum();
        let possible = |case: &Outcome| case.need.min(WattHours(power * case.hours));
        let energy: WattHours =
            cases.iter().map(|case| possible(case) * (case.weight / total)).sum();
        let spread = |case: &Outcome| (possible(case) - energy).0.powi(2) * case.weight / total;
        let most = energy + WattHours(cases.iter().map(spread).sum::<f64>().sqrt() * 2.0);
        cases.iter_mut().for_each(|case| case.hours = (case.hours - case.need.0 / power).max(0.0));
        cases.sort_unstable_by(|a, b| a.hours.total_cmp(&b.hours));
        let mut chance = 0.0;
        let laxities = cases.iter().map(|case| {
            chance += case.weight / total;
            (case.hours, chance)
        });
        RemainingStay { energy, most, laxities: laxities.collect() }
    }
}

impl RemainingStay {
    /// The hours that the car can be held back before its chance of leaving short passes `risk`.
    pub fn laxity(&self, risk: f64) -> f64 {
        let passed = self.laxities.iter().find(|&&(_, chance)| chance > risk);
        passed.map_or(0.0, |&(hours, _)| hours)
    }

    /// The chance that the car leaves short if it is held back for `hours`.
    pub fn risk(&self, hours: f64) -> f64 {
        let sharp = |hours: f64| {
            let short = self.laxities.partition_point(|&(laxity, _)| laxity < hours);
            short.checked_sub(1).map_or(0.0, |last| self.laxities[last].1)
        };
        let blur = TUNING.laxity_blur * (hours + 1.0);
        (sharp(hours - blur) + sharp(hours) + sharp(hours + blur)) / 3.0
    }
}

impl Features {
    fn new(stated: Statement, arrival: Timestamp, zone: Tz) -> Self {
        let local = arrival.local(zone);
        let log = |stated: Option<u32>| stated.map_or(0.0, |stated| f64::from(stated.max(1)).ln());
        Self {
            stated,
            arrival,
            weekday: local.weekday(),
            hour: f64::from(local.num_seconds_from_midnight()) / 3600.0,
            weekend: is_weekend(local),
            log_stay: log(stated.minutes),
            log_energy: log(stated.watt_hours),
        }
    }

    fn similarity(&self, other: &Self) -> f64 {
        let kind = |stated: &Statement| {
            (stated.minutes.is_some(), stated.watt_hours.is_some(), stated.exact)
        };
        if kind(&self.stated) != kind(&other.stated) {
            return 0.0;
        }
        let apart = (self.hour - other.hour).abs();
        let own = self.stated.driver.is_some() && self.stated.driver == other.stated.driver;
        let hour_width = TUNING.hour_width * if own { TUNING.own_hours } else { 1.0 };
        let distance = (apart.min(24.0 - apart) / hour_width).powi(2)
            + ((self.log_stay - other.log_stay) / TUNING.statement_width).powi(2)
            + ((self.log_energy - other.log_energy) / TUNING.statement_width).powi(2)
            + if self.weekend == other.weekend { 0.0 } else { TUNING.weekend_distance };
        let same_stay =
            self.stated.minutes.zip(other.stated.minutes).is_some_and(|(a, b)| a.abs_diff(b) <= 5);
        let same_driver = if own {
            TUNING.same_driver
        } else if same_stay && self.stated.watt_hours == other.stated.watt_hours {
            TUNING.same_statement
        } else {
            1.0
        };
        let weekday = if self.weekday == other.weekday { TUNING.same_weekday } else { 1.0 };
        let age = (self.arrival - other.arrival).hours().abs() / 24.0;
        same_driver * weekday / (1.0 + age / TUNING.half_life_days) / (1.0 + distance).powi(4)
    }
}
