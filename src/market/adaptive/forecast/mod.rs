//! What the history says about today: who will come, what they will bid, and what a peak will cost.

pub mod arrivals;
mod day_cost;
mod days;
mod peaks;

use chrono::{Datelike, NaiveDate};

use self::{
    arrivals::{EnergyValues, ExpectedArrival},
    days::{PastDays, days_to_come, midnight},
    peaks::{Evidence, PeakForecast},
};
use super::settings::SERVICE;
use crate::{
    market::{
        View,
        learning::{History, Learner},
        tuning::TUNING,
    },
    units::{Money, Price, Span, Timestamp},
};

/// Bids are summed up in this many equal shares.
const BID_SHARES: usize = 8;
/// However well the month is going, a shortfall costs more than energy does, by this factor.
const LEAST_SHORTFALL: f64 = 1.3;

#[derive(Debug, Default)]
pub struct Forecast {
    /// Today's and tomorrow's, in order of arrival.
    cars: Vec<ExpectedArrival>,
    /// When today ends, and how much busier than usual it has been so far.
    today: Option<(Timestamp, f64)>,
    pub values: EnergyValues,
    /// The highest of the shares of bids, if drivers name values.
    pub top_bid: Option<Price>,
    pub peaks: PeakForecast,
    /// From 0 with no history towards 1.
    pub trust: f64,
    days: PastDays,
    /// The day that it was made for, how many stays had been learned, and each demand charge's price.
    made: Option<(NaiveDate, u64, Vec<Money>)>,
    /// The month, the shortfall price and the number of demand charges that past days were solved for.
    terms: (u32, Price, usize),
}

impl Forecast {
    /// Makes it anew on a new day, and when much has been learned since. `aim` is the month's service.
    pub fn refresh(&mut self, view: &View, learner: &Learner, aim: f64) {
        let (zone, history, charges) = (view.supply.zone, learner.history(), view.demand_charges());
        let today = view.now.local(zone).date_naive();
        let highest_price =
            view.standard_price.max(view.supply.tariff.highest_price()).max(Price(0.1));
        let least = highest_price * LEAST_SHORTFALL;
        let multiple =
            if charges.is_empty() { TUNING.steered_price } else { TUNING.shortfall_price };
        let usual = highest_price * multiple * ((1.0 - SERVICE) / (1.0 - aim));
        let terms = (today.month(), usual.max(least), charges.len());
        let prices: Vec<Money> = charges.iter().map(|charge| charge.price).collect();
        let fresh = |(day, learned, priced): &(NaiveDate, u64, Vec<Money>)| {
            let little_learned =
                history.learned.abs_diff(*learned) * 4 <= history.stays.len() as u64;
            *day == today && little_learned && *priced == prices
        };
        if self.terms != terms {
            (self.terms, self.peaks, self.made) = (terms, PeakForecast::default(), None);
        }
        if !self.made.as_ref().is_some_and(fresh) {
            self.made = Some((today, history.learned, prices));
            self.days.update(view, learner, today);
            self.trust = self.days.trust();
            self.expect_arrivals(view, today);
            let daily = self.days.daily_energy();
            let to_come = daily * (days_to_come(today).count() + 1) as f64;
            let headroom = history.service.headroom(aim, daily * 30.0, to_come);
            self.weigh_bids(history, terms.1);
            self.peaks.update(&Evidence {
                view,
                charges: &charges,
                learner,
                days: &self.days,
                values: &self.values,
                to_come,
                allowance: 1.0 - aim,
                headroom,
            });
            // Under a demand charge the peak steers the service. A dearer shortfall would raise it late.
            if charges.is_empty() {
                let range = TUNING.service_range;
                let pressure = headroom.recip().clamp(range.recip(), range);
                self.weigh_bids(history, (usual * pressure).max(least));
            }
        }
        let start = midnight(today, zone);
        let (month, arrived) = (today.with_day(1).unwrap_or(today), learner.arrivals_since(start));
        let begun = arrived > 0.0 || learner.arrivals_since(midnight(month, zone)) > 0.0;
        self.peaks.follow(&charges, begun);
        let usually: f64 = self.usual_between(start, view.now).iter().map(|car| car.count).sum();
        let busy = (arrived + TUNING.usual_arrivals) / (usually + TUNING.usual_arrivals);
        self.today = Some((start + Span::days(1), 1.0 + (busy - 1.0) * self.trust.powi(4)));
    }

    /// The cars that are expected from `from` up to `until`. Cars with certain stays must be served
    /// in full, which takes less peak the sooner it is raised. So for them a day that has begun busy
    /// is expected to go on so.
    pub fn arrivals_between(
        &self,
        from: Timestamp,
        until: Timestamp,
    ) -> impl Iterator<Item = ExpectedArrival> + '_ {
        self.usual_between(from, until).iter().map(|&car| match self.today {
            Some((end, busy)) if car.arrival < end && car.risk.is_none() => {
                ExpectedArrival { count: car.count * busy, ..car }
            }
            _ => car,
        })
    }

    fn usual_between(&self, from: Timestamp, until: Timestamp) -> &[ExpectedArrival] {
        let before = |time| self.cars.partition_point(|car| car.arrival < time);
        &self.cars[before(from)..before(until.max(from))]
    }

    fn weigh_bids(&mut self, history: &History, shortfall: Price) {
        let mut bids: Vec<f64> = history.stays.iter().filter_map(|s| Some(s.value()?.0)).collect();
        bids.sort_by(f64::total_cmp);
        let named = bids.len() as f64 / history.stays.len().max(1) as f64;
        // Quantiles, so that one wild bid moves no price.
        let quantile = |share: usize| bids.get(bids.len() * (2 * share + 1) / (2 * BID_SHARES));
        let shares: Vec<(f64, Price)> = (0..BID_SHARES)
            .filter_map(|share| {
                Some((named / BID_SHARES as f64, Price(*quantile(share)?).min(shortfall)))
            })
            .collect();
        self.top_bid = shares.last().map(|&(_, bid)| bid);
        self.values = EnergyValues { shares, unnamed: 1.0 - named, shortfall };
    }

    fn expect_arrivals(&mut self, view: &View, today: NaiveDate) {
        self.cars.clear();
        for date in today.iter_days().take(2) {
            let (chances, start) = (self.days.chances(date), midnight(date, view.supply.zone));
            let likely = self.days.iter().zip(chances).filter(|&(_, chance)| chance > 1e-3);
            let cars = likely.flat_map(|((_, day), chance)| {
                day.cars.iter().map(move |car| car.on(start, chance))
            });
            self.cars.extend(arrivals::sample(cars.collect()));
        }
        self.cars.sort_by_key(|car| car.arrival);
    }
}
