//! `adaptive`: firm promises, a free schedule, and the lowest bill that the past can foresee.
//!
//! Each plan is a minimum-cost flow over the cars that are present and those that are expected
//! ([`solver`]), which is then laid out in the chargers' current steps ([`layout`]). A quote is the
//! cost of adding a request to that plan ([`planning`]). The [`forecast`] comes from finished stays
//! ([`learning`]).

mod forecast;
mod layout;
mod learning;
mod need;
mod planning;
mod settings;
mod solver;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, rc::Rc};

use chrono::Datelike;

pub use self::settings::Settings;
use self::{
    forecast::Forecast,
    learning::{
        history::History,
        stays::{StayDistribution, StayModel},
    },
    need::Need,
    planning::{
        problem::PlanningProblem,
        quote::{self, Quote},
    },
};
use super::{Car, CarId, Decision, Mechanism, Offer, Origin, Plan, Request, View, Visit, Worth};
use crate::{
    grid::Schedule,
    units::{Span, Timestamp, WattHours, Watts},
};

/// A car that has been out of sight for this long is no longer tracked.
const FORGET_AFTER: Span = Span::days(1);

#[derive(Debug, Default)]
pub(crate) struct Adaptive {
    settings: Settings,
    history: History,
    /// `None` when the history has changed.
    stay_model: Option<StayModel>,
    forecast: Forecast,
    /// The cars that have been planned for and not yet learned from.
    tracked: BTreeMap<CarId, TrackedCar>,
    /// Schedules that are known to keep every promise.
    fallback: BTreeMap<CarId, Schedule>,
}

#[derive(Debug)]
struct TrackedCar {
    request: Request,
    /// `None` if the request is certain.
    distribution: Option<StayDistribution>,
    power: Watts,
    seen: Timestamp,
}

impl Adaptive {
    pub fn new(settings: Settings) -> Self {
        Self { settings, ..Self::default() }
    }

    /// Brings all that is expected up to date.
    fn prepare(&mut self, view: &View) {
        let zone = view.supply.zone;
        self.history.building.observe(view.now, zone, view.supply.building.power);
        self.history.service.enter(view.now.local(zone).month());
        let stay_model =
            self.stay_model.get_or_insert_with(|| StayModel::new(&self.history.stays, zone));
        self.forecast.refresh(view, &self.history, stay_model, self.settings.service);
        for car in view.cars.iter().filter(|car| car.plugged) {
            let request = &car.request;
            let uncertain = !request.exact || request.departure <= view.now;
            let same = self.tracked.remove(&car.id).filter(|tracked| tracked.request == *request);
            let distribution = same.and_then(|tracked| tracked.distribution);
            let distribution =
                distribution.or_else(|| uncertain.then(|| stay_model.distribution(request, zone)));
            let power = car.power(car.rates.max());
            self.tracked.insert(
                car.id,
                TrackedCar { request: request.clone(), distribution, power, seen: view.now },
            );
        }
        self.tracked.retain(|_, tracked| tracked.seen + FORGET_AFTER > view.now);
    }

    fn needs<'a>(&self, view: &'a View) -> Vec<Need<'a>> {
        let distribution = |car: &Car| self.tracked.get(&car.id)?.distribution.as_ref();
        view.cars.iter().filter_map(|car| Need::of(view, car, distribution(car))).collect()
    }

    /// Call [`prepare`](Self::prepare) first.
    fn quotes(
        &self,
        view: &View,
        car: &Car,
        energy: WattHours,
        deadlines: &[Timestamp],
    ) -> Vec<Quote> {
        let car = Car { worth: Worth::default(), boosted: false, ..car.clone() };
        let can_take = energy.0 > 0.0 && car.power(car.rates.max()).0 > 0.0;
        // The periods are cut for every deadline, so that a bid meets the very price that was offered.
        let all = quote::deadlines(view, &car, true, true);
        let Some(&last) = all.iter().max().filter(|_| can_take) else { return Vec::new() };
        let quoted = (Need::quoted(view, &car, energy, last), &all[..]);
        let (needs, building) = (self.needs(view), &self.history.building);
        PlanningProblem::new(view, &self.forecast, building, needs, Some(quoted))
            .quotes(deadlines, &self.fallback)
    }
}

impl Mechanism for Adaptive {
    fn offers(&mut self, view: &View, car: &Car) -> Vec<Offer> {
        self.prepare(view);
        self.quotes(view, car, car.wanted(), &quote::deadlines(view, car, true, true))
            .into_iter()
            .map(|quote| quote.offer)
            .collect()
    }

    fn decide(&mut self, view: &View, car: &Car) -> Decision {
        let served_anyway = car.plugged && car.best_effort && car.worth.value.is_none();
        let guessed = car.request.energy_from.min(car.request.departure_from) >= Origin::Learned;
        // A promise made on a guess would bind the site to what nobody asked for.
        if guessed && served_anyway {
            return Decision::Open;
        }
        self.prepare(view);
        let energy = if served_anyway {
            quote::energy_without_value(view, &self.forecast, car)
        } else {
            car.wanted()
        };
        // The deadlines shape the plan's periods, so only those of a quote give that quote's price.
        let quoted = car.worth.at_least.is_some();
        let deadlines =
            quote::deadlines(view, car, quoted, quoted || car.worth.late_per_hour.is_some());
        let quotes = self.quotes(view, car, energy, &deadlines);
        let offers = quotes.iter().map(|quote| quote.offer.clone()).collect();
        let decision = car.worth.choose(offers, &car.request, view.standard_price);
        if let Decision::Won(offer) = &decision
            && let Some(quote) = quotes.into_iter().find(|quote| quote.offer == *offer)
        {
            self.fallback = Rc::unwrap_or_clone(quote.fallback);
        }
        decision
    }

    fn plan(&mut self, view: &View) -> Plan {
        self.prepare(view);
        let needs = self.needs(view);
        if needs.is_empty() {
            return Plan::new();
        }
        PlanningProblem::new(view, &self.forecast, &self.history.building, needs, None)
            .plan(&mut self.fallback)
    }

    fn learn(&mut self, visit: &Visit) {
        let (request, taken) = (&visit.request, visit.taken.max(WattHours::ZERO));
        let tracked =
            self.tracked.iter().find(|(_, tracked)| tracked.request == *request).map(|(&id, _)| id);
        let tracked = tracked.and_then(|id| self.tracked.remove(&id));
        let missed_of = |most: WattHours| match tracked
            .as_ref()
            .and_then(|tracked| tracked.distribution.as_ref())
        {
            _ if visit.satisfied => WattHours::ZERO,
            Some(distribution) if !request.exact => {
                distribution.missed(visit.left - request.arrival, taken, most)
            }
            _ => (request.energy.min(most) - taken).max(WattHours::ZERO),
        };
        // A bid that lost is no failure of service.
        if let Some(tracked) = tracked.as_ref().filter(|_| visit.value.is_none()) {
            let possible = tracked.power.over(visit.left - request.arrival);
            self.history.service.count(taken, missed_of(possible), request.exact);
        }
        self.history.learn(visit, taken + missed_of(WattHours(f64::INFINITY)));
        self.stay_model = None;
    }

    fn memory(&self) -> Option<String> {
        self.history.to_json()
    }

    fn remember(&mut self, memory: &str) {
        match History::from_json(memory) {
            Ok(history) => *self = Self { history, ..Self::new(self.settings) },
            Err(error) => tracing::warn!("what `adaptive` had learned cannot be read: {error}"),
        }
    }
}
