//! Booking at posted prices, after Tucker, Ferguson and Alizadeh, "An online pricing mechanism for
//! electric vehicle parking assignment and charge scheduling", ACC 2019.
//!
//! A cable, its charger's energy and the site's energy each have a price that grows exponentially
//! with what is sold. This prices one connector; the best connector and site are picked from those.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Car, Mechanism, Offer, Plan, View, Visit,
    posted::{
        Curve, Experience, Form, HeldSchedules, PriceList, SlotState, check_values, with_leftover,
    },
};
use crate::{
    grid::Network,
    units::{Money, Price, Slot, Span, WattHours},
};

/// The lowest value of a kWh, as a share of the highest, unless it is set.
const LOWEST_SHARE: f64 = 0.1;
/// The energy of the most valuable stay, until some have been seen.
const LARGE_STAY: WattHours = WattHours(40e3);

/// The settings of `reservation`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "ReservationSettings")]
#[non_exhaustive]
pub struct Settings {
    /// `"paper"` ignores the demand charge and early departures, as the paper does.
    pub form: Form,
    /// The least that any driver values a kWh. Without it, a tenth of the highest value.
    pub lowest_value: Option<f64>,
    /// The most that any driver values a kWh. Without it, it is learned from past bids, and is never
    /// below the standard price.
    pub highest_value: Option<f64>,
    /// The most that any driver values a whole stay, for `bounds = "paper"`. Without it, it is
    /// learned from past bids.
    pub highest_stay_value: Option<f64>,
    /// What a sold-out resource costs.
    pub bounds: Bounds,
}

/// The upper bounds `U` of the price curves.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Bounds {
    /// The highest value of a kWh.
    #[default]
    PerKwh,
    /// The paper's equation 16b: a whole stay's value for one slot. Prices climb much earlier.
    Paper,
}

/// How many times more welfare hindsight can get, at worst, if every bid is a small part of capacity.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Ratios {
    /// Proposition 1: solar output is known.
    pub known_solar: f64,
    /// Proposition 2: only its low and high ends are.
    pub forecast_solar: f64,
}

pub(crate) struct Reservation {
    settings: Settings,
    experience: Experience,
    held: HeldSchedules,
}

/// The bounds in use, per kWh.
struct Range {
    lowest: Price,
    highest: Price,
    /// The paper's `4·Σ(M + ½)`.
    divisor: f64,
}

impl Settings {
    pub(super) fn check(&self) -> Result<(), (&'static str, &'static str)> {
        if self.highest_stay_value.is_some_and(|value| !(value > 0.0 && value <= 1e9)) {
            return Err(("highest_stay_value", "must be above 0, and at most 1000000000"));
        }
        check_values(self.lowest_value, self.highest_value)
    }
}

impl Reservation {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            experience: Experience::new(settings.form),
            held: HeldSchedules::default(),
        }
    }

    /// The competitive ratios of the bounds in use, over the day ahead.
    pub fn ratios(&self, view: &View) -> Ratios {
        let range = self.range(view);
        let slots = view.supply.slots;
        let mut ratios = Ratios { known_solar: 0.0, forecast_solar: 0.0 };
        for slot in (view.slot().0..slots.at(view.now + Span::days(1)).0).map(Slot) {
            let supply = view.supply.at(slot);
            let ratio = 2.0 * range.site(supply.grid.price).growth();
            let doubt =
                1.0 + (supply.solar.high - supply.solar.low).0 / supply.capacity().power.0.max(1.0);
            ratios.known_solar = ratios.known_solar.max(ratio);
            ratios.forecast_solar = ratios.forecast_solar.max(ratio * doubt);
        }
        ratios
    }

    /// Equations 16a and 16b.
    fn range(&self, view: &View) -> Range {
        let Settings { lowest_value, highest_value, highest_stay_value, bounds, .. } =
            self.settings;
        let per_kwh = highest_value
            .map_or_else(|| self.experience.values.highest(view.standard_price), Price);
        let divisor = 4.0 * (chargers(&view.network) as f64 + 0.5);
        let highest = match bounds {
            Bounds::PerKwh => per_kwh,
            Bounds::Paper => {
                let powers =
                    view.network.outlets().iter().map(|outlet| outlet.power(outlet.rates.max()));
                let slowest = powers.filter(|power| power.0 > 0.0).reduce(|a, b| a.min(b));
                let stay = highest_stay_value
                    .map(Money::from_units)
                    .or_else(|| self.experience.values.highest_stay());
                let stay = stay.unwrap_or(per_kwh.of(LARGE_STAY));
                stay.per(slowest.unwrap_or_default().over(view.supply.slots.length())).max(per_kwh)
            }
        };
        let lowest = lowest_value.map_or(per_kwh * LOWEST_SHARE, Price) * (2.0 / divisor);
        Range { lowest, highest, divisor }
    }
}

impl Range {
    /// Equation 15, for a charger's energy. A cable's is the same, for its share of that energy.
    fn charger(&self) -> Curve {
        Curve::new(self.lowest.0 / self.divisor, self.highest.0)
    }

    /// Equation 17, less the cost of energy.
    fn site(&self, cost: Price) -> Curve {
        Curve::above(cost, self.lowest, self.highest, self.divisor)
    }
}

impl Mechanism for Reservation {
    /// Equations 13 and 14. The cable's price is the same for every schedule.
    fn offers(&mut self, view: &View, car: &Car) -> Vec<Offer> {
        self.experience.observe(view);
        let cap = self.experience.cap(view, Some(car));
        let (range, slots) = (self.range(view), view.supply.slots);
        let (arrival, departure) = (car.request.arrival.max(view.now), car.request.departure);
        let feed = view.network.outlet(car.outlet).feed;
        let shares_feed =
            |other: &Car| feed.is_some() && view.network.outlet(other.outlet).feed == feed;
        let cables =
            view.network.outlets().iter().filter(|outlet| feed.is_some() && outlet.feed == feed);
        let cables = cables.count().max(1) as f64;
        let neighbours: Vec<&Car> = view.cars.iter().filter(|other| shares_feed(other)).collect();

        let mut cable = 0.0;
        for slot in (slots.at(arrival).0..slots.from(departure).0).map(Slot) {
            let parked = |car: &Car| view.time_in(slot, car.request.arrival, car.request.departure);
            let taken = neighbours.iter().filter(|other| parked(other) > Span::ZERO).count();
            let could_carry = car.power(car.rates.max()).over(parked(car));
            cable += range.charger().at(taken as f64 / cables) * could_carry.kwh() / cables;
        }
        // A charger gives each slot whole to one cable, so its energy is priced by the share of the
        // stay's slots that its other cables have.
        let (first, end) = (slots.at(arrival), slots.from(departure));
        let busy: i64 = (self.held.schedules(view).filter(|(other, _)| shares_feed(other)))
            .flat_map(|(_, schedule)| schedule.runs(first, end))
            .map(|(first, end, current)| if current.0 > 0.0 { end - first } else { 0 })
            .sum();
        let charger = range.charger().at(busy as f64 / (end - first).max(1) as f64);

        let scarcity = |SlotState { cost, sold }| Price(charger + range.site(cost).at(sold));
        let mut offer =
            PriceList::new(view, &self.held, &cap, car, departure, scarcity).offer(departure);
        if let Some(offer) = &mut offer {
            offer.price.scarcity += Money::from_units(cable);
        }
        offer.into_iter().collect()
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

/// The paper's `M`: cables that share a feed are one charger.
fn chargers(network: &Network) -> usize {
    let feeds: BTreeSet<usize> =
        network.outlets().iter().filter_map(|outlet| outlet.feed).collect();
    feeds.len() + network.outlets().iter().filter(|outlet| outlet.feed.is_none()).count()
}
