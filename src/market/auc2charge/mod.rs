//! An auction in every slot, after Xiang, Kong, Liu, Chen, Kong and Rao, "Auc2Charge: an online
//! auction framework for electric vehicle park-and-charge", e-Energy 2015.

mod exact;
mod lot;
mod lottery;
mod menu;
mod range;
#[cfg(test)]
mod tests;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use self::{
    lot::{Item, Lot},
    menu::{Bidder, Entry, menu},
};
use super::{
    Allocation, Car, Decision, Mechanism, Offer, Plan, View, Visit, Wait,
    baseline::{hold_until, laxity, shortage},
    peak_cap::Cap,
    posted::{Experience, Form, HeldSchedules, gcd, with_leftover},
};
use crate::{
    grid::{Room, Schedule},
    units::{Amps, Price, WattHours},
};

/// Taken off the reserve of a car with no time to spare, so that it wins a tie between equal bids.
const URGENCY: Price = Price(1e-5);

/// The settings of `auc2charge`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "Auc2ChargeSettings")]
#[non_exhaustive]
pub struct Settings {
    /// How each slot is cleared.
    pub mode: Mode,
    /// `"paper"` ignores the demand charge and early departures, as the paper does.
    pub form: Form,
}

/// A way to clear one slot.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "Auc2ChargeMode")]
#[non_exhaustive]
pub enum Mode {
    /// The allocation with the most welfare, at VCG payments.
    #[default]
    Exact,
    /// The paper's lottery, which leaves most of the supply idle.
    Lottery,
}

pub(crate) struct Auc2Charge {
    mode: Mode,
    seed: u64,
    experience: Experience,
    /// Permits and boosts, which come before the auction.
    held: HeldSchedules,
}

impl Auc2Charge {
    pub fn new(settings: Settings, seed: u64) -> Self {
        Self {
            mode: settings.mode,
            seed,
            experience: Experience::new(settings.form),
            held: HeldSchedules::default(),
        }
    }
}

impl Mechanism for Auc2Charge {
    fn auctions_each_slot(&self) -> bool {
        true
    }

    fn offers(&mut self, _: &View, _: &Car) -> Vec<Offer> {
        Vec::new()
    }

    fn decide(&mut self, _: &View, _: &Car) -> Decision {
        Decision::Open
    }

    fn plan(&mut self, view: &View) -> Plan {
        self.experience.observe(view);
        let (slot, cap) = (view.slot(), self.experience.cap(view, None));
        let mut plan = self.held.plan(view, &cap);
        let mut room = view.room(slot);
        room.set_capacity(cap.capacity(view, slot));
        let mut cars = Vec::new();
        for car in &view.cars {
            match plan.iter().find(|allocation| allocation.car == car.id) {
                Some(ahead) => car.change(&mut room, Amps::ZERO, ahead.schedule.at(slot)),
                None => cars.extend(car.plugged.then_some(car)),
            }
        }
        let bidders = cars.into_iter().map(|car| Bidder { car, entries: menu(view, &room, car) });
        let (bidders, left_out) = range::one_for_each_feed(view, bidders.collect());
        let lot = lot(view, &cap, &room, &bidders);
        let awards = match self.mode {
            Mode::Exact => exact::clear(&lot),
            Mode::Lottery => {
                // One stream for each slot, so that planning again is not another chance.
                let mut random = ChaCha8Rng::seed_from_u64(self.seed);
                random.set_stream(slot.0 as u64);
                lottery::clear(&lot, &mut random)
            }
        };

        // An award stands until the next auction, so a winner who wins again needs no new profile.
        let steps =
            plan.iter().filter_map(|ahead| Some(ahead.schedule.steps_after(slot).first()?.0));
        let end = steps.fold(hold_until(view), Ord::min);
        for (Bidder { car, entries }, award) in bidders.into_iter().zip(awards) {
            let won = award.map(|award| (entries[award.item], award.payment));
            let current = won.map_or(Amps::ZERO, |(entry, _)| entry.current);
            plan.push(Allocation {
                price: won.map(|(entry, payment)| Price(payment / entry.energy.kwh())),
                waiting: entries.iter().any(|entry| entry.current > current).then_some(Wait::Price),
                ..Allocation::new(car.id, Schedule::between(slot, end, current))
            });
        }
        plan.extend(left_out.into_iter().filter(|car| car.wanted() > WattHours::ZERO).map(|car| {
            Allocation {
                waiting: Some(shortage(view, slot)),
                ..Allocation::new(car.id, Schedule::default())
            }
        }));
        with_leftover(view, &cap, plan)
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

/// The paper has no cost of energy. Here the supply's price is the reserve, though never below zero,
/// plus the share of the demand charge.
fn lot(view: &View, cap: &Cap, room: &Room, bidders: &[Bidder]) -> Lot {
    let supply = view.supply.at(view.slot());
    let hours = view.supply.slots.length().hours();
    let mut tiers = Vec::new();
    let mut from = -room.power().0;
    for source in supply.merit_order(supply.solar.expected) {
        if from + source.power.0 > from.max(0.0) {
            tiers.push((from, source.price.max(Price::ZERO)));
        }
        from += source.power.0;
    }
    let reserve = tiers.first().map_or(supply.grid.price, |tier| tier.1);
    let surcharges =
        tiers.windows(2).map(|pair| (pair[1].0, (pair[1].1 - pair[0].1).0 * hours / 1e3));

    let items = |Bidder { car, entries }: &Bidder| {
        let remaining = cap.learner.filter(|_| !cap.tight).and_then(|of| of.remaining(view, car));
        let by_laxity = || (1.0 + laxity(view, car).max(0.0)).recip();
        let urgency = remaining.map_or_else(by_laxity, |remaining| remaining.risk(1.0).max(0.01));
        let reserve = reserve + cap.share - URGENCY * urgency;
        let item = |entry: &Entry| Item {
            power: view.network.outlet(car.outlet).power(entry.current - car.floor).0,
            value: entry.value,
            reserve: reserve.0.max(0.0) * entry.energy.kwh(),
        };
        entries.iter().map(item).collect()
    };
    let menus: Vec<Vec<Item>> = bidders.iter().map(items).collect();
    let amp = |bidder: &Bidder| {
        (view.network.outlet(bidder.car.outlet).watts_per_amp() * 1e3).round() as i64
    };
    let capacity = (room.capacity().power - room.power()).0.max(0.0);
    Lot {
        groups: range::groups(view, room, bidders, capacity),
        menus,
        capacity,
        step: bidders.iter().map(amp).fold(0, gcd).max(1) as f64 / 1e3,
        surcharges: surcharges.collect(),
    }
}
