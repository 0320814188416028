//! What the history says about today: who will come, what they will bid, and what a peak will cost.

pub mod arrivals;
mod day_cost;

use std::collections::BTreeMap;

use chrono::{Datelike, NaiveDate, NaiveTime, TimeDelta, TimeZone, Timelike};
use chrono_tz::Tz;

use self::{
    arrivals::{DELAYS, EnergyValues, ExpectedArrival},
    day_cost::{DayCost, month_cost},
};
use super::{
    learning::{
        history::{History, MEMORY, is_weekend},
        stays::StayModel,
    },
    settings::SERVICE,
    solver::{model::SupplyModel, peak_cost::PeakCost, timeline},
};
use crate::{
    grid::SignalKind,
    market::View,
    units::{Price, Span, Timestamp, WattHours, Watts},
};

/// What a kWh that a driver leaves without usually costs, in multiples of the standard price.
const SHORTFALL: f64 = 5.0;
/// The same where no stay is certain. Some shortfalls are then past helping, and a peak that is
/// raised for each risk as it comes ends higher than one that is chosen early.
const UNSURE_SHORTFALL: f64 = 2.2;
/// However well the month is going, a shortfall costs this many times the standard price.
const LEAST_SHORTFALL: f64 = 1.3;
/// A peak is taken at once if a watt of it costs no more than this share of the demand charge.
const FREE_PEAK: f64 = 0.02;
/// How much a past day counts for one to come: the same weekday, and across the weekend's edge.
const SAME_WEEKDAY: f64 = 2.0;
const OTHER_KIND: f64 = 0.002;
/// The days after which a past day counts half.
const HALF_LIFE: f64 = 21.0;
/// The history is trusted by half when it has this many working days.
const HALF_TRUST: f64 = 1.0;
/// A day to come may be this much lighter or heavier than the one it is like.
const SPREAD: f64 = 0.08;
/// A day of uncertain stays needs more peak than it would in hindsight. The share is this over the
/// root of its hours of charging, since the errors of many cars cancel out, and at most the second.
const DOUBT: f64 = 1.2;
const MOST_DOUBT: f64 = 0.3;
/// With no history, the peak is taken to reach this share of all outlets' power,
const FIRST_PEAK: f64 = 0.1;
/// and a higher one to be of use on this many days.
const FIRST_DAYS: f64 = 4.0;
/// With no history, the hours a month for which the peak is taken to be used.
const FIRST_USE: f64 = 150.0;
/// Bids are summed up in this many equal shares.
const BID_SHARES: usize = 8;

#[derive(Debug, Default)]
pub struct Forecast {
    /// Today's and tomorrow's, in order of arrival.
    cars: Vec<ExpectedArrival>,
    pub values: EnergyValues,
    /// The highest of the shares of bids, if drivers name values.
    pub top_bid: Option<Price>,
    pub peak_cost: PeakCost,
    /// The month's likely demand charge, spread over its likely energy.
    pub peak_share: Price,
    /// From 0 with no history towards 1.
    pub trust: f64,
    /// The energy of a mean day.
    daily: WattHours,
    /// The day that it was made for, and how many stays had been learned.
    made: Option<(NaiveDate, u64)>,
    /// The month and the shortfall price that `days` were solved for.
    terms: (u32, Price),
    days: BTreeMap<NaiveDate, Day>,
}

#[derive(Debug, Default)]
struct Day {
    /// Arrivals count from midnight, as if it were the start of 1970.
    cars: Vec<ExpectedArrival>,
    cost: Option<DayCost>,
}

impl Forecast {
    /// Makes it anew on a new day, and when much has been learned since. `aim` is the month's service.
    pub fn refresh(&mut self, view: &View, history: &History, stay_model: &StayModel, aim: f64) {
        let today = view.now.local(view.supply.zone).date_naive();
        let highest_price =
            view.standard_price.max(view.supply.tariff.highest_price()).max(Price(0.1));
        let multiple = SHORTFALL + (UNSURE_SHORTFALL - SHORTFALL) * stay_model.unsure;
        let usual = highest_price * multiple * ((1.0 - SERVICE) / (1.0 - aim));
        let fresh = |(day, learned): (NaiveDate, u64)| {
            day == today && history.learned.abs_diff(learned) * 4 <= history.stays.len() as u64
        };
        let stale = !self.made.is_some_and(fresh) || self.terms.1 != usual;
        if stale {
            self.made = Some((today, history.learned));
            if std::mem::replace(&mut self.terms, (today.month(), usual)) != self.terms {
                self.days.clear();
            }
            self.sort_days(view, history, stay_model, today);
            self.expect_arrivals(view.supply.zone, today);
        }
        let to_come = self.daily * (days_to_come(today).count() as f64 + 0.5);
        let pressure = history.service.pressure(aim, self.daily * 30.0, to_come);
        let pressure = pressure.max(highest_price * LEAST_SHORTFALL / usual);
        if stale || self.values.shortfall != usual * pressure {
            self.weigh_bids(history, usual);
            self.price_peak(view, history, stay_model.unsure, pressure);
            self.weigh_bids(history, usual * pressure);
        }
    }

    /// The peak that costs next to nothing. It is unlimited without a demand charge.
    pub fn free_peak(&self, view: &View) -> Watts {
        self.peak_cost.level(FREE_PEAK).max(view.peak.month)
    }

    /// The expected cars that come from `from` up to `until`.
    pub fn arrivals_between(&self, from: Timestamp, until: Timestamp) -> &[ExpectedArrival] {
        let before = |time| self.cars.partition_point(|car| car.arrival < time);
        &self.cars[before(from)..before(until.max(from))]
    }

    fn weigh_bids(&mut self, history: &History, shortfall: Price) {
        let mut bids: Vec<f64> = history.stays.iter().filter_map(|s| Some(s.value()?.0)).collect();
        bids.sort_by(f64::total_cmp);
        let named = bids.len() as f64 / history.stays.len().max(1) as f64;
        // Quantiles, so that one wild bid moves no price.
        let quantile = |share: usize| bids.get(bids.len() * (2 * share + 1) / (2 * BID_SHARES));
        let mut shares: Vec<(f64, Price)> = (0..BID_SHARES)
            .filter_map(|share| {
                Some((named / BID_SHARES as f64, Price(*quantile(share)?).min(shortfall)))
            })
            .collect();
        self.top_bid = shares.last().map(|&(_, bid)| bid);
        shares.extend((named < 1.0).then_some((1.0 - named, shortfall)));
        self.values = EnergyValues { shares, shortfall };
    }

    /// Sorts the stays into whole days. A day that has not changed keeps its cost.
    fn sort_days(
        &mut self,
        view: &View,
        history: &History,
        stay_model: &StayModel,
        today: NaiveDate,
    ) {
        let zone = view.supply.zone;
        let oldest = (view.now - MEMORY).local(zone).date_naive();
        let mut members: BTreeMap<NaiveDate, Vec<usize>> = BTreeMap::new();
        for (index, stay) in history.stays.iter().enumerate() {
            let date = stay.arrival().local(zone).date_naive();
            if oldest < date && date < today {
                members.entry(date).or_default().push(index);
            }
        }
        let power = usual_power(view);
        let car = |&index: &usize| {
            let stay = &history.stays[index];
            let seconds = stay.arrival().local(zone).num_seconds_from_midnight();
            let risk = (!stay.stated.exact).then(|| {
                let remaining = stay_model.distribution_of_past(index).given(
                    Span::ZERO,
                    WattHours::ZERO,
                    power,
                );
                DELAYS.map(|delay| remaining.risk(delay))
            });
            ExpectedArrival {
                arrival: Timestamp(0) + Span::seconds(seconds.into()),
                stay: stay.length(),
                energy: stay.need(),
                power,
                count: stay.count(),
                risk,
            }
        };
        let first = members.keys().next().copied().unwrap_or(today);
        let mut known = std::mem::take(&mut self.days);
        for date in first.iter_days().take_while(|&date| date < today) {
            let members = members.remove(&date).unwrap_or_default();
            let day = known.remove(&date).filter(|day| day.cars.len() == members.len());
            let anew = || Day { cars: members.iter().map(car).collect(), cost: None };
            self.days.insert(date, day.unwrap_or_else(anew));
        }
        let cars = self.days.values().flat_map(|day| &day.cars);
        let energy: WattHours = cars.map(|car| car.energy * car.count).sum();
        self.daily = energy * (1.0 / self.days.len().max(1) as f64);
        let busy =
            self.days.iter().filter(|&(&date, day)| !is_weekend(date) && !day.cars.is_empty());
        let busy = busy.count() as f64;
        self.trust = busy / (busy + HALF_TRUST * 0.8f64.powf(busy - 1.0));
    }

    /// The chance that `date` is like each of the past days.
    fn chances(&self, date: NaiveDate) -> Vec<f64> {
        let weight = |&past: &NaiveDate| {
            let similarity = match past {
                _ if past.weekday() == date.weekday() => SAME_WEEKDAY,
                _ if is_weekend(past) == is_weekend(date) => 1.0,
                _ => OTHER_KIND,
            };
            similarity * 0.5f64.powf((date - past).num_days() as f64 / HALF_LIFE)
        };
        let total: f64 = self.days.keys().map(weight).sum();
        self.days.keys().map(|past| weight(past) / total).collect()
    }

    fn expect_arrivals(&mut self, zone: Tz, today: NaiveDate) {
        self.cars.clear();
        for date in today.iter_days().take(2) {
            let (chances, start) = (self.chances(date), midnight(date, zone));
            let likely = self.days.values().zip(chances).filter(|&(_, chance)| chance > 1e-3);
            let cars = likely
                .flat_map(|(day, chance)| day.cars.iter().map(move |car| car.on(start, chance)));
            self.cars.extend(arrivals::sample(cars.collect()));
        }
        self.cars.sort_by_key(|car| car.arrival);
    }

    fn price_peak(&mut self, view: &View, history: &History, unsure: f64, pressure: f64) {
        let today = view.now.local(view.supply.zone).date_naive();
        let charge = view.supply.demand_charge_at(view.now);
        if charge.0 <= 0 {
            (self.peak_cost, self.peak_share) = (PeakCost::default(), Price::ZERO);
            return;
        }
        let coming: Vec<NaiveDate> = days_to_come(today).collect();
        let outlets = view.network.outlets().iter().map(|outlet| outlet.power(outlet.rates.max()));
        let guess = outlets.sum::<Watts>() * FIRST_PEAK + view.supply.building.power;
        let free = view.peak.last_month.map_or(guess, |last| last * 0.8);
        let sharers = FIRST_DAYS.min(1.0 + coming.len() as f64 / 2.0);
        let first = PeakCost::beyond(
            free * (coming.len() as f64 / 10.0).min(1.0),
            charge * (1.0 / sharers),
        );

        for (&date, day) in self.days.iter_mut().filter(|(_, day)| day.cost.is_none()) {
            day.cost = Some(day_cost(view, history, &self.values, date, &day.cars));
        }
        let doubt = (DOUBT / (self.daily.0 / usual_power(view).0).sqrt()).min(MOST_DOUBT);
        let scales = [1.0 - SPREAD, 1.0, 1.0 + SPREAD].map(|scale| scale * (1.0 + doubt * unsure));
        let costs = self.days.values().filter_map(|day| day.cost.as_ref());
        let kinds: Vec<_> = costs.flat_map(|cost| scales.map(|scale| (cost, scale))).collect();
        let of_kinds = |&date: &NaiveDate| -> Vec<f64> {
            self.chances(date).into_iter().flat_map(|chance| [chance / 3.0; 3]).collect()
        };
        let days: Vec<_> = coming.iter().map(of_kinds).collect();
        self.peak_cost = month_cost(&kinds, &days, charge, pressure).mixed(self.trust, &first);

        let likely = self.peak_cost.level(0.5).max(view.peak.month) - view.supply.building.power;
        let hours = (self.daily.0 * 30.0 / likely.0.max(1.0)).clamp(FIRST_USE / 2.0, 720.0);
        self.peak_share =
            Price(charge.units() / (self.trust * hours + (1.0 - self.trust) * FIRST_USE));
    }
}

impl ExpectedArrival {
    /// The same on the day that begins at `midnight`, with this chance.
    fn on(&self, midnight: Timestamp, chance: f64) -> Self {
        Self { arrival: midnight + Span(self.arrival.0), count: self.count * chance, ..*self }
    }
}

/// What the expected cars of `date` would cost on the same weekday of this month.
fn day_cost(
    view: &View,
    history: &History,
    values: &EnergyValues,
    date: NaiveDate,
    cars: &[ExpectedArrival],
) -> DayCost {
    let zone = view.supply.zone;
    let today = view.now.local(zone).date_naive();
    let ahead = TimeDelta::days(date.weekday().days_since(today.weekday()).into());
    let like = match today + ahead {
        like if like.month() == today.month() => like,
        like => like - TimeDelta::days(7),
    };
    let start = midnight(like, zone);
    let until = start + Span::minutes(40 * 60);
    let mut supply = timeline::narrowed(&view.supply, start, until).into_owned();
    supply.signals.retain(|signal| !matches!(signal.kind, SignalKind::Limit(_)));
    supply.solar_now = None;
    let mut periods = timeline::hours(&supply, start, until);
    let mut unplanned = Vec::new();
    for period in &mut periods {
        let building = &mut period.supply.building.power;
        *building = history.building.usual(period.start, zone).unwrap_or(*building);
        unplanned.push((*building - period.supply.solar.expected).max(Watts::ZERO));
    }
    let model =
        SupplyModel { periods, unplanned, scale: values.shortfall, ..SupplyModel::default() };
    let demand = |car: &ExpectedArrival| car.on(start, 1.0).demand(&model.periods, values);
    DayCost::of(&model, &cars.iter().map(demand).collect::<Vec<_>>())
}

/// The rest of the month.
fn days_to_come(today: NaiveDate) -> impl Iterator<Item = NaiveDate> {
    today.iter_days().skip(1).take_while(move |date| date.month() == today.month())
}

/// The top power of the median outlet.
fn usual_power(view: &View) -> Watts {
    let outlets = view.network.outlets().iter();
    let mut powers: Vec<f64> = outlets.map(|outlet| outlet.power(outlet.rates.max()).0).collect();
    powers.sort_by(f64::total_cmp);
    Watts(powers.get(powers.len() / 2).copied().unwrap_or_default().max(1e3))
}

/// Twelve hours before noon, so that daytime keeps its place when the clocks change.
fn midnight(date: NaiveDate, zone: Tz) -> Timestamp {
    let noon = date.and_time(NaiveTime::MIN) + TimeDelta::hours(12);
    let noon = zone.from_local_datetime(&noon).earliest().unwrap_or(zone.from_utc_datetime(&noon));
    Timestamp::from(noon) - Span::minutes(12 * 60)
}
