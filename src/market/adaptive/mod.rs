//! `adaptive`: firm promises, a free schedule, and the lowest bill that the past can foresee.
//!
//! Each plan is a transport problem over the real cars and those that are expected ([`program`]),
//! which is then laid out in steps that chargers have ([`layout`]). A quote is the cost of adding a
//! request to that plan ([`quote`]). All that is expected comes from finished stays ([`history`]).

mod arrivals;
mod fill;
mod flow;
mod forecast;
mod habits;
mod history;
mod layout;
mod needs;
mod peak;
mod program;
mod promises;
mod quote;
mod scene;
mod timeline;
mod wires;

use std::collections::BTreeMap;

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
use crate::{grid::Schedule, units::Price};

/// The shortfall price, in multiples of the standard price, unless it is set.
const SHORTFALL: f64 = 8.0;

/// The settings of `adaptive`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "AdaptiveSettings")]
#[non_exhaustive]
pub struct Settings {
    /// What the site would pay to keep a driver from leaving one kWh short, beyond any promise.
    /// A higher price serves more and saves less. Without it, eight times the standard price.
    pub shortfall_price: Option<f64>,
}

#[derive(Debug, Default)]
pub(crate) struct Adaptive {
    settings: Settings,
    history: History,
    /// `None` when the history has changed.
    habits: Option<Habits>,
    forecast: Forecast,
    /// For each car whose stay is uncertain, with the request that it was made for.
    outlooks: BTreeMap<CarId, (Request, Outlook)>,
    /// Schedules that are known to keep every promise.
    proof: BTreeMap<CarId, Schedule>,
}

impl Settings {
    pub(crate) fn check(&self) -> Result<(), (&'static str, &'static str)> {
        match self.shortfall_price {
            Some(price) if !(1e-3..=1e9).contains(&price) => {
                Err(("shortfall_price", "must be a price for each kWh, of at least 0.001"))
            }
            _ => Ok(()),
        }
    }
}

impl Adaptive {
    pub fn new(settings: Settings) -> Self {
        Self { settings, ..Self::default() }
    }

    /// Brings all that is expected up to date.
    fn prepare(&mut self, view: &View) {
        let (supply, zone) = (&view.supply, view.supply.zone);
        let dearest = view.standard_price.max(supply.tariff.highest_price()).max(Price(0.1));
        let shortfall = self.settings.shortfall_price.map_or(dearest * SHORTFALL, Price);
        self.history.building.observe(view.now, zone, supply.building.power);
        let habits = self.habits.get_or_insert_with(|| Habits::new(&self.history.stays, zone));
        self.forecast.refresh(view, &self.history, habits, shortfall);
        let mut known = std::mem::take(&mut self.outlooks);
        for car in view.cars.iter().filter(|car| car.plugged) {
            if !car.request.exact || car.request.departure <= view.now {
                let same = known.remove(&car.id).filter(|(request, _)| *request == car.request);
                let anew = || (car.request.clone(), habits.outlook(&car.request, zone));
                self.outlooks.insert(car.id, same.unwrap_or_else(anew));
            }
        }
    }

    fn needs<'a>(&self, view: &'a View) -> Vec<Need<'a>> {
        let outlook = |car: &Car| self.outlooks.get(&car.id).map(|(_, outlook)| outlook);
        view.cars.iter().filter_map(|car| Need::of(view, car, outlook(car))).collect()
    }

    fn quotes(&mut self, view: &View, car: &Car, sooner: bool, later: bool) -> Vec<Quote> {
        let car = Car { worth: Worth::default(), boosted: false, ..car.clone() };
        let deadlines = quote::deadlines(view, &car, sooner, later);
        let can_take = car.wanted().0 > 0.0 && car.power(car.rates.max()).0 > 0.0;
        let Some(&last) = deadlines.iter().max().filter(|_| can_take) else { return Vec::new() };
        self.prepare(view);
        let quoted = (Need::quoted(view, &car, car.wanted(), last), &deadlines[..]);
        let (needs, building) = (self.needs(view), &self.history.building);
        Scene::new(view, &self.forecast, building, needs, Some(quoted))
            .quotes(&deadlines, &self.proof)
    }
}

impl Mechanism for Adaptive {
    fn offers(&mut self, view: &View, car: &Car) -> Vec<Offer> {
        self.quotes(view, car, true, true).into_iter().map(|quote| quote.offer).collect()
    }

    fn decide(&mut self, view: &View, car: &Car) -> Decision {
        let guessed = car.request.energy_from.min(car.request.departure_from) >= Origin::Learned;
        // A promise made on a guess would bind the site to what nobody asked for.
        if guessed && car.plugged && car.best_effort && car.worth.value.is_none() {
            return Decision::Open;
        }
        let quotes = self.quotes(view, car, false, car.worth.late_per_hour.is_some());
        let offers = quotes.iter().map(|quote| quote.offer.clone()).collect();
        let decision = car.worth.choose(offers, &car.request, view.standard_price);
        if let Decision::Won(offer) = &decision
            && let Some(quote) = quotes.into_iter().find(|quote| quote.offer == *offer)
        {
            self.proof = quote.proof;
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
        self.history.learn(visit);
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
