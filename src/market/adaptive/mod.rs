//! `adaptive`: firm promises, a free schedule, and the lowest bill that the past can foresee.
//!
//! Each plan is a transport problem over the real cars and those that are expected ([`program`]),
//! which is then laid out in steps that chargers have ([`layout`]). A quote is the cost of adding a
//! request to that plan ([`quote`]). All that is expected comes from finished stays ([`history`]).

mod arrivals;
mod crowd;
mod fill;
mod flow;
mod forecast;
mod habits;
mod history;
mod layout;
mod needs;
mod peak;
mod problem;
mod program;
mod promises;
mod quote;
mod scene;
mod service;
#[cfg(test)]
mod tests;
mod timeline;
mod wires;

use std::{collections::BTreeMap, rc::Rc};

use chrono::Datelike;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use self::{
    forecast::Forecast,
    habits::{Habits, Outlook},
    history::History,
    needs::Need,
    quote::Quote,
    scene::Scene,
};
use super::{Car, CarId, Decision, Mechanism, Offer, Origin, Plan, Request, View, Visit, Worth};
use crate::{
    grid::Schedule,
    units::{Span, Timestamp, WattHours, Watts},
};

/// The usual [`Settings::service`], for which the prices of a shortfall are set.
const SERVICE: f64 = 0.992;
/// A car that has been out of sight for this long is no longer watched.
const FORGET: Span = Span::days(1);

/// The settings of `adaptive`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "AdaptiveSettings")]
#[non_exhaustive]
pub struct Settings {
    /// The share of the energy that drivers want which each month aims to deliver. The rest is lost
    /// by cars that leave sooner than expected while they wait for cheaper power. A higher aim saves less.
    pub service: f64,
}

#[derive(Debug, Default)]
pub(crate) struct Adaptive {
    settings: Settings,
    history: History,
    /// `None` when the history has changed.
    habits: Option<Habits>,
    forecast: Forecast,
    /// The cars that have been planned for and not yet learned from.
    watched: BTreeMap<CarId, Watched>,
    /// Schedules that are known to keep every promise.
    proof: BTreeMap<CarId, Schedule>,
}

#[derive(Debug)]
struct Watched {
    request: Request,
    /// `None` if the request is certain.
    outlook: Option<Outlook>,
    power: Watts,
    seen: Timestamp,
}

impl Default for Settings {
    fn default() -> Self {
        Self { service: SERVICE }
    }
}

impl Settings {
    pub(crate) fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let sound = (0.9..=0.9999).contains(&self.service);
        sound.then_some(()).ok_or(("service", "must be from 0.9 to 0.9999"))
    }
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
        let habits = self.habits.get_or_insert_with(|| Habits::new(&self.history.stays, zone));
        self.forecast.refresh(view, &self.history, habits, self.settings.service);
        for car in view.cars.iter().filter(|car| car.plugged) {
            let request = &car.request;
            let uncertain = !request.exact || request.departure <= view.now;
            let same = self.watched.remove(&car.id).filter(|watched| watched.request == *request);
            let outlook = same.and_then(|watched| watched.outlook);
            let outlook = outlook.or_else(|| uncertain.then(|| habits.outlook(request, zone)));
            let power = car.power(car.rates.max());
            self.watched.insert(
                car.id,
                Watched { request: request.clone(), outlook, power, seen: view.now },
            );
        }
        self.watched.retain(|_, watched| watched.seen + FORGET > view.now);
    }

    fn needs<'a>(&self, view: &'a View) -> Vec<Need<'a>> {
        let outlook = |car: &Car| self.watched.get(&car.id)?.outlook.as_ref();
        view.cars.iter().filter_map(|car| Need::of(view, car, outlook(car))).collect()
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
        Scene::new(view, &self.forecast, building, needs, Some(quoted))
            .quotes(deadlines, &self.proof)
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
        let energy =
            if served_anyway { quote::unasked(view, &self.forecast, car) } else { car.wanted() };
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
            self.proof = Rc::unwrap_or_clone(quote.proof);
        }
        decision
    }

    fn plan(&mut self, view: &View) -> Plan {
        self.prepare(view);
        let needs = self.needs(view);
        if needs.is_empty() {
            return Plan::new();
        }
        Scene::new(view, &self.forecast, &self.history.building, needs, None).plan(&mut self.proof)
    }

    fn learn(&mut self, visit: &Visit) {
        let (request, taken) = (&visit.request, visit.taken.max(WattHours::ZERO));
        let watched =
            self.watched.iter().find(|(_, watched)| watched.request == *request).map(|(&id, _)| id);
        let watched = watched.and_then(|id| self.watched.remove(&id));
        let missed_of =
            |most: WattHours| match watched.as_ref().and_then(|watched| watched.outlook.as_ref()) {
                _ if visit.satisfied => WattHours::ZERO,
                Some(outlook) if !request.exact => {
                    outlook.missed(visit.left - request.arrival, taken, most)
                }
                _ => (request.energy.min(most) - taken).max(WattHours::ZERO),
            };
        // A bid that lost is no failure of service.
        if let Some(watched) = watched.as_ref().filter(|_| visit.value.is_none()) {
            let possible = watched.power.over(visit.left - request.arrival);
            self.history.service.count(taken, missed_of(possible), request.exact);
        }
        self.history.learn(visit, taken + missed_of(WattHours(f64::INFINITY)));
        self.habits = None;
    }

    fn memory(&self) -> Option<String> {
        serde_json::to_string(&self.history).ok()
    }

    fn remember(&mut self, memory: &str) {
        if let Ok(history) = serde_json::from_str(memory) {
            *self = Self { history, ..Self::new(self.settings) };
        }
    }
}
