//! The slots on sale to one car at posted prices, and its cheapest schedule among them.

use std::borrow::Cow;

use super::{
    HeldSchedules,
    knapsack::{SlotOffer, cover, gcd},
    sweep::Sweep,
};
use crate::{
    grid::{Room, Schedule},
    market::{Car, Offer, PriceParts, View, peak_cap::Cap},
    units::{Amps, Price, Slot, Span, Timestamp, WattHours},
};

/// A charger with finer steps than this is sold only some of them.
const MOST_RATES: usize = 32;

/// What a mechanism is told of a slot in order to price it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SlotState {
    /// What the next kWh costs the site, with its share of the demand charge.
    pub cost: Price,
    /// The share that is sold of the fullest limit above the car.
    pub sold: f64,
}

pub(crate) struct PriceList<'a> {
    view: &'a View,
    car: &'a Car,
    currents: Vec<Amps>,
    /// The currents in units of its greatest common step, held for a whole slot.
    sizes: Vec<i64>,
    unit: WattHours,
    /// The share of the demand charge that is in every price.
    peak_share: Price,
    /// Cheapest first, then earliest.
    priced_slots: Vec<PricedSlot>,
}

/// One slot with room for the car.
struct PricedSlot {
    slot: Slot,
    /// How many of the currents fit.
    rates: usize,
    /// Of the energy alone.
    cost: Price,
    /// With the share of the demand charge and the price of scarcity.
    price: Price,
}

impl<'a> PriceList<'a> {
    /// Prices each slot from the car's arrival to `until`. `scarcity` gives what is added to its cost.
    pub(in crate::market) fn new(
        view: &'a View,
        held: &HeldSchedules,
        cap: &Cap,
        car: &'a Car,
        until: Timestamp,
        scarcity: impl Fn(SlotState) -> Price,
    ) -> Self {
        let currents = currents(car);
        let tenths = |current: &Amps| (current.0 * 10.0).round() as i64;
        let step = currents.iter().map(tenths).fold(0, gcd).max(1);
        let slots = view.supply.slots;
        let mut sweep = Sweep::new(view, held.schedules(view)).under(cap);
        let mut priced_slots = Vec::new();
        let mut known = None;
        for slot in (slots.at(car.request.arrival.max(view.now)).0..slots.from(until).0).map(Slot) {
            if sweep.advance(slot) {
                known = None;
            }
            let room = sweep.room();
            let (most, sold) = *known
                .get_or_insert_with(|| (room.most(car.outlet, car.floor), sold(view, room, car)));
            let most = most.min(car.top(slot)) + Amps(1e-6);
            let rates = currents.partition_point(|&current| current <= most);
            if rates > 0 {
                let supply = view.supply.at(slot);
                let cost = supply.price(
                    supply.solar.expected,
                    room.power(),
                    car.power(currents[rates - 1]),
                );
                let floor = cost + cap.share;
                priced_slots.push(PricedSlot {
                    slot,
                    rates,
                    cost,
                    price: floor + scarcity(SlotState { cost: floor, sold }),
                });
            }
        }
        priced_slots.sort_by(|a, b| a.price.0.total_cmp(&b.price.0));
        let sizes = currents.iter().map(|current| tenths(current) / step).collect();
        let unit = car.power(Amps(step as f64 / 10.0)).over(slots.length());
        Self { view, car, currents, sizes, unit, peak_share: cap.share, priced_slots }
    }

    /// The cheapest schedule that gives the car what it wants by `until`, or else as much as it can.
    pub fn offer(&self, until: Timestamp) -> Option<Offer> {
        let wanted = self.car.wanted();
        let priced_slots: Vec<&PricedSlot> = self.open(until).map(|(priced, _)| priced).collect();
        let sizes: Vec<Cow<[i64]>> =
            priced_slots.iter().map(|priced| self.sizes_in(priced, until)).collect();
        // Under a negative price a cover would take more than the car can use.
        let lift = priced_slots.first()?.price.0.min(0.0);
        let slots: Vec<SlotOffer> = std::iter::zip(&priced_slots, &sizes)
            .map(|(priced, sizes)| SlotOffer { price: priced.price.0 - lift, sizes })
            .collect();
        let mut demand = wanted;
        loop {
            let taken = cover(&slots, (demand / self.unit - 1e-9).ceil() as i64);
            let rate = |at: usize| match &taken {
                Some(taken) if taken[at] == 0 => None,
                Some(taken) => Some(sizes[at].partition_point(|&size| size < taken[at])),
                None => Some(priced_slots[at].rates - 1),
            };
            let bought = (0..priced_slots.len())
                .filter_map(|at| Some((priced_slots[at], self.currents[rate(at)?])));
            let offer = self.bill(bought.collect(), until)?;
            let short = wanted - offer.energy;
            if taken.is_none() || short.0 < 1e-6 {
                return Some(Offer {
                    energy: if short.0 < 1e-6 { wanted } else { offer.energy },
                    ..offer
                });
            }
            demand += short.max(self.unit);
        }
    }

    /// No offer of all the energy by `until` costs less. `None` if there is no such offer.
    pub fn least_price(&self, until: Timestamp) -> Option<f64> {
        let (mut wanted, mut price) = (self.car.wanted(), 0.0);
        for (priced, time) in self.open(until) {
            let energy = self.car.power(self.currents[priced.rates - 1]).over(time).min(wanted);
            price += priced.price.0 * energy.kwh();
            wanted -= energy;
            if wanted.0 < 1e-6 {
                return Some(price);
            }
        }
        None
    }

    /// The priced slots before `until`, each with the time that the car has in it.
    fn open(&self, until: Timestamp) -> impl Iterator<Item = (&PricedSlot, Span)> {
        let timed =
            self.priced_slots.iter().map(move |priced| (priced, self.time_in(priced, until)));
        timed.filter(|&(_, time)| time > Span::ZERO)
    }

    fn time_in(&self, priced: &PricedSlot, until: Timestamp) -> Span {
        self.view.time_in(priced.slot, self.car.request.arrival, until)
    }

    fn sizes_in(&self, priced: &PricedSlot, until: Timestamp) -> Cow<'_, [i64]> {
        let (time, length) = (self.time_in(priced, until), self.view.supply.slots.length());
        let whole = &self.sizes[..priced.rates];
        if time == length {
            whole.into()
        } else {
            whole.iter().map(|size| size * time.0 / length.0).collect()
        }
    }

    /// The driver pays the schedule's mean price for the energy that they want, not for the excess
    /// that whole steps leave. A rise in current comes late, and gives a little less.
    fn bill(&self, mut bought: Vec<(&PricedSlot, Amps)>, until: Timestamp) -> Option<Offer> {
        bought.sort_by_key(|(priced, _)| priced.slot);
        let mut schedule = Schedule::default();
        let (mut reserved, mut lost) = (WattHours::ZERO, WattHours::ZERO);
        let (mut cost, mut price) = (0.0, 0.0);
        for &(priced, current) in &bought {
            let time = self.time_in(priced, until);
            let rise = (current - schedule.at(priced.slot + -1)).max(Amps::ZERO);
            lost += self.car.power(rise).over(self.view.rise_delay.min(time));
            let energy = self.car.power(current).over(time);
            reserved += energy;
            cost += priced.cost.0 * energy.0;
            price += priced.price.0 * energy.0;
            schedule.push(priced.slot, current);
            schedule.push(priced.slot + 1, Amps::ZERO);
        }
        let energy = (reserved - lost).min(self.car.wanted());
        let (cost, price) =
            (Price(cost / reserved.0).of(energy), Price(price / reserved.0).of(energy));
        let peak = self.peak_share.of(energy).min(price - cost);
        Some(Offer {
            energy,
            by: self.view.supply.slots.end(bought.last()?.0.slot).min(until),
            price: PriceParts {
                energy: cost,
                peak,
                scarcity: price - cost - peak,
                ..PriceParts::default()
            },
            schedule: Some(schedule),
        })
        .filter(|offer| offer.energy.0 > 0.0)
    }
}

/// The rates on sale: all of a charger's steps if they are few, or else the round ones and the top.
fn currents(car: &Car) -> Vec<Amps> {
    let mut currents: Vec<Amps> = car.rates.levels().take(MOST_RATES + 1).collect();
    if currents.len() > MOST_RATES {
        let stride = (car.rates.max().0 / MOST_RATES as f64).ceil();
        currents =
            (1..=MOST_RATES).map(|step| car.rates.ceil(Amps(stride * step as f64))).collect();
        currents.dedup();
    }
    currents
}

fn sold(view: &View, room: &Room, car: &Car) -> f64 {
    let capacity = room.capacity();
    let circuits = view.network.phasors(car.outlet).map(|(index, _)| {
        let limit = &view.network.limits()[index];
        room.worst_case(index) / (limit.amps - capacity.building_on(limit))
    });
    // Sums that came back to zero leave rounding error, which must not break a tie between empty slots.
    (circuits.fold(room.power() / capacity.power, f64::max).max(0.0) * 1e9).round() / 1e9
}
