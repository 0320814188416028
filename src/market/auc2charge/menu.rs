//! A car's bids for one slot: its driver's own menu, or one made from a plain bid.

use std::f64::consts::E;

use crate::{
    grid::Room,
    market::{Car, View},
    units::{Amps, Timestamp, WattHours},
};

/// A plain bid asks for this many evenly spaced currents.
const MENU_SIZE: u8 = 8;

/// One bid. An auction held within a slot is reckoned as if the whole slot were on sale.
#[derive(Debug, Clone, Copy)]
pub(super) struct Entry {
    pub current: Amps,
    pub energy: WattHours,
    /// Scaled by the budget, in currency units.
    pub value: f64,
}

/// A car with its bids for the slot.
pub(super) struct Bidder<'a> {
    pub car: &'a Car,
    pub entries: Vec<Entry>,
}

/// Bids above what the car or its circuits can take are dropped (constraint 6c).
pub(super) fn menu(view: &View, room: &Room, car: &Car) -> Vec<Entry> {
    let length = view.supply.slots.length();
    let left = view.time_in(view.slot(), view.now, Timestamp::MAX).hours() / length.hours();
    let most = car.most(room, view.slot(), Amps::ZERO);
    let current_for = |energy: WattHours| Amps(energy.per(length).0 / car.watts_per_amp);
    let wanted = car.wanted() * left.recip();
    let mut entries: Vec<Entry> = Vec::new();
    if car.worth.menu.is_empty() {
        let price =
            car.worth.value.map_or(view.standard_price, |value| value.per(car.request.energy));
        let level =
            |level: u8| Amps((car.rates.max().0 * f64::from(level) / f64::from(MENU_SIZE)).ceil());
        let top = most.min(car.rates.ceil(current_for(wanted)));
        let lower =
            (1..MENU_SIZE).map(|at| car.rates.ceil(level(at))).filter(|&current| current < top);
        entries.extend(lower.chain([top]).map(|current| {
            let energy = car.power(current).over(length).min(wanted);
            Entry { current, energy, value: price.0 * energy.kwh() }
        }));
        entries.dedup_by_key(|entry| entry.current);
    } else if wanted.0 > 0.0 || !car.request.energy_from.is_stated() {
        let fitting =
            car.worth.menu.iter().filter(|(energy, _)| current_for(*energy) <= most + Amps(1e-6));
        entries.extend(fitting.map(|&(energy, value)| {
            let current = car.rates.ceil(current_for(energy));
            Entry { current, energy: car.power(current).over(length), value: value.units() }
        }));
    }
    entries.retain(|entry| entry.current > car.floor && entry.energy.0 > 0.0);
    if let Some(budget) = car.worth.budget {
        let unspent = (budget - car.spent).units().max(0.0);
        let scale =
            if unspent > 0.0 { 1.0 - used(car.spent.units() / budget.units()) } else { 0.0 };
        // No payment exceeds its bid, so a bid within what is left never overspends.
        entries
            .iter_mut()
            .for_each(|entry| entry.value = (entry.value * scale).min(unspent / left));
    }
    entries
}

/// Algorithm 1's `η` once this share of the budget is spent: equation 10, with `φ` at its limit `e`.
fn used(share: f64) -> f64 {
    share.max(0.0).exp_m1() / (E - 1.0)
}
