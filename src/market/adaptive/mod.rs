//! `adaptive`: firm promises, a free schedule, and the lowest bill that the past can foresee.
//!
//! Each plan is a minimum-cost flow over the cars that are present and those that are expected
//! ([`solver`]), which is then laid out in the chargers' current steps ([`layout`]). A quote is the
//! cost of adding a request to that plan ([`planning`]). The [`forecast`] comes from finished stays
//! ([`Learner`]).

mod forecast;
mod layout;
mod need;
mod planning;
mod settings;
mod solver;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, rc::Rc};

pub use self::settings::Settings;
use self::{
    forecast::Forecast,
    need::Need,
    planning::{
        problem::PlanningProblem,
        quote::{self, Quote},
    },
};
use super::{
    Car, CarId, Decision, Mechanism, Offer, Origin, Plan, View, Visit, Worth, learning::Learner,
};
use crate::{
    grid::Schedule,
    units::{Timestamp, WattHours},
};

#[derive(Debug, Default)]
pub(crate) struct Adaptive {
    settings: Settings,
    learner: Learner,
    forecast: Forecast,
    /// Schedules that are known to keep every promise.
    fallback: BTreeMap<CarId, Schedule>,
}

impl Adaptive {
    pub fn new(settings: Settings) -> Self {
        Self { settings, ..Self::default() }
    }

    /// Brings all that is expected up to date.
    fn prepare(&mut self, view: &View) {
        self.learner.observe(view);
        self.forecast.refresh(view, &self.learner, self.settings.service);
    }

    /// A quote leaves guarantees out, so that a promise can outbid them at a real limit.
    fn needs<'a>(&self, view: &'a View, with_guarantees: bool) -> Vec<Need<'a>> {
        let need = |car| {
            let guarantee = self.learner.guarantee(view, car).filter(|_| with_guarantees);
            Need::of(view, car, self.learner.distribution(car), guarantee)
        };
        view.cars.iter().filter_map(need).collect()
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
        let (needs, building) = (self.needs(view, false), &self.learner.history().building);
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
        let doubted = || !car.request.exact && self.learner.can_doubt(view, &car.request);
        let energy = if served_anyway && doubted() {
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
        let needs = self.needs(view, true);
        if needs.is_empty() {
            return Plan::new();
        }
        PlanningProblem::new(view, &self.forecast, &self.learner.history().building, needs, None)
            .plan(&mut self.fallback)
    }

    fn learn(&mut self, visit: &Visit) {
        self.learner.learn(visit);
    }

    fn memory(&self) -> Option<String> {
        self.learner.history().to_json()
    }

    fn remember(&mut self, memory: &str) {
        match Learner::from_json(memory) {
            Ok(learner) => *self = Self { learner, ..Self::new(self.settings) },
            Err(error) => tracing::warn!("what `adaptive` had learned cannot be read: {error}"),
        }
    }
}
