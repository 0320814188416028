//! An online auction with soft deadlines, after Correa, Jiao, Jakubenas, Moyano, Omana Iglesias and
//! Taneja, "Who's in charge here?", BuildSys 2020.
//!
//! On arrival a car gets the schedule that costs least at the posted slot prices, lateness
//! included, if its bid covers that.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Car, Decision, Mechanism, Offer, Plan, View, Visit,
    posted::{
        Curve, Experience, Form, HeldSchedules, PriceList, SlotState, check_values, with_leftover,
    },
};
use crate::units::{Price, Slot, Span, Timestamp};

/// The settings of `soft-deadline`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "SoftDeadlineSettings")]
#[non_exhaustive]
pub struct Settings {
    /// `"paper"` ignores the demand charge and early departures, as the paper does.
    pub form: Form,
    /// The price of a kWh in an empty slot, the paper's `L`. Without it, and wherever energy costs
    /// more, that price is just above the energy's cost.
    pub lowest_value: Option<f64>,
    /// The price of a kWh in a full slot, the paper's `U`. Without it, it is learned from past bids,
    /// and is never below the standard price.
    pub highest_value: Option<f64>,
    /// How long after its departure a bid with a lateness penalty may finish, the paper's `W`.
    pub most_late_hours: f64,
}

pub(crate) struct SoftDeadline {
    settings: Settings,
    experience: Experience,
    held: HeldSchedules,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            form: Form::default(),
            lowest_value: None,
            highest_value: None,
            most_late_hours: 4.0,
        }
    }
}

impl Settings {
    pub(super) fn check(&self) -> Result<(), (&'static str, &'static str)> {
        if !(0.0..=24.0).contains(&self.most_late_hours) {
            return Err(("most_late_hours", "must be from 0 to 24"));
        }
        check_values(self.lowest_value, self.highest_value)
    }
}

impl SoftDeadline {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            experience: Experience::new(settings.form),
            held: HeldSchedules::default(),
        }
    }

    /// Equations 6 and 7, per kWh, with the share of the slot that is sold as the exponent.
    fn price_list<'a>(&self, view: &'a View, car: &'a Car, until: Timestamp) -> PriceList<'a> {
        let Settings { lowest_value, highest_value, .. } = self.settings;
        let highest = highest_value
            .map_or_else(|| self.experience.values.highest(view.standard_price), Price);
        let cap = self.experience.cap(view, Some(car));
        PriceList::new(view, &self.held, &cap, car, until, |SlotState { cost, sold }| {
            Price(Curve::above(cost, lowest_value.map_or(cost, Price), highest, 1.0).at(sold))
        })
    }

    /// The end of each slot in which a late car may finish.
    fn late_ends(&self, view: &View, car: &Car) -> Vec<Timestamp> {
        let (slots, departure) = (view.supply.slots, car.request.departure.max(view.now));
        let last = departure + Span::from_hours(self.settings.most_late_hours);
        (slots.at(departure).0..slots.at(last).0).map(|slot| slots.end(Slot(slot))).collect()
    }
}

impl Mechanism for SoftDeadline {
    /// On time, and as late as is allowed if that is cheaper or gives more.
    fn offers(&mut self, view: &View, car: &Car) -> Vec<Offer> {
        self.experience.observe(view);
        let departure = car.request.departure;
        let latest = self.late_ends(view, car).pop().unwrap_or(departure);
        let price_list = self.price_list(view, car, latest);
        let late = price_list.offer(latest).filter(|offer| offer.by > departure);
        price_list.offer(departure).into_iter().chain(late).collect()
    }

    /// Algorithm 2, with the penalty in the test for admission, over every finishing slot.
    fn decide(&mut self, view: &View, car: &Car) -> Decision {
        self.experience.observe(view);
        let departure = car.request.departure;
        let penalty = car.worth.late_per_hour;
        let ends = if penalty.is_some() { self.late_ends(view, car) } else { Vec::new() };
        let price_list = self.price_list(view, car, ends.last().copied().unwrap_or(departure));
        let late =
            |by: Timestamp| penalty.unwrap_or_default().units() * (by - departure).hours().max(0.0);
        let mut offers: Vec<Offer> = price_list.offer(departure).into_iter().collect();
        let mut candidates: Vec<(f64, Timestamp)> = ends
            .iter()
            .filter_map(|&end| Some((price_list.least_price(end)? + late(end), end)))
            .collect();
        candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
        if candidates.is_empty() {
            offers.extend(ends.last().and_then(|&latest| price_list.offer(latest)));
        }
        let outlay = |offer: &Offer| {
            let price = offer.price.total();
            let usable =
                offer.energy >= car.wanted() && car.worth.budget.is_none_or(|most| price <= most);
            if usable { price.units() + late(offer.by) } else { f64::INFINITY }
        };
        let mut best = offers.first().map_or(f64::INFINITY, outlay);
        for (bound, end) in candidates {
            let over_budget = car.worth.budget.is_some_and(|most| bound - late(end) > most.units());
            if bound >= best - 1e-6 {
                break;
            } else if let Some(offer) = (!over_budget).then(|| price_list.offer(end)).flatten() {
                best = best.min(outlay(&offer));
                offers.push(offer);
            }
        }
        car.worth.choose(offers, &car.request, view.standard_price)
    }

    fn plan(&mut self, view: &View) -> Plan {
        self.experience.observe(view);
        let cap = self.experience.cap(view, None);
        with_leftover(view, &cap, self.held.plan(view, &cap))
    }

    fn learn(&mut self, visit: &Visit) {
        self.experience.learn(visit);
    }

    fn memory(&self) -> Option<String> {
        self.experience.memory()
    }

    fn remember(&mut self, memory: &str) {
        self.experience.remember(memory);
    }
}
