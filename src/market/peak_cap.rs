//! A cap on the site's import for each demand charge, learned from earlier weeks.
//!
//! `fixed-cap` shares the power under it, and the papers' auctions sell that power. It gives way
//! where a car would otherwise miss its [`Guarantee`].

use chrono::NaiveDate;

use super::{
    Car, View, Visit, Wait,
    learning::{Backtest, Guarantee, Learner, MEMORY, Sharing, usual_power},
    tuning::TUNING,
};
use crate::{
    grid::{Capacity, DemandStatus, Room},
    units::{Amps, Price, Slot, Span, Timestamp, WattHours, Watts},
};

/// With less history than this, the cap is partly a guess.
const FULL_TRUST: Span = Span::days(7);
/// With no history, the hours a month for which the peak is taken to be used.
const FIRST_HOURS: f64 = 150.0;
/// A car at a faster connector stays only until it is charged, so a first guess leaves it its full power.
const RAPID: Watts = Watts(25e3);
/// The cap is this much above the least that would keep the guarantees, since currents come in steps.
const HEADROOM: f64 = 1.1;
/// A car that needs this share of its full power to keep its guarantee is not held to the cap.
const PRESSING: f64 = 0.85;
/// The hours of a demand charge are looked up in these steps, and this far ahead.
const STEP: Span = Span::minutes(15);
const LOOK_AHEAD: Span = Span::days(2);

#[derive(Debug)]
pub(super) struct PeakCap {
    learner: Learner,
    /// The share of the energy that equal shares may miss under the cap.
    shortfall: f64,
    /// One for each demand charge.
    peaks: Vec<Watts>,
    share: Price,
    /// The day that they were learned for, and from how many stays.
    made: Option<(NaiveDate, usize)>,
}

/// The cap at one moment.
#[derive(Debug, Default)]
pub(super) struct Cap<'a> {
    /// `None` for a paper's own form, which knows neither demand charges nor early departures.
    pub learner: Option<&'a Learner>,
    /// The expected demand charges, for each kWh.
    pub share: Price,
    /// Whether the guarantees have raised it.
    pub tight: bool,
    /// Each charge with its peak, and the power that the guarantees need in its hours.
    charges: Vec<(DemandStatus, Watts, Watts)>,
    /// What a room counts for the fallbacks of idle connectors, less what unsteered cars draw.
    undrawn: Watts,
}

impl PeakCap {
    pub fn new(shortfall: f64) -> Self {
        let learner = Learner::default();
        Self { learner, shortfall, peaks: Vec::new(), share: Price::ZERO, made: None }
    }

    pub fn learn(&mut self, visit: &Visit) {
        self.learner.learn(visit);
    }

    pub fn memory(&self) -> Option<String> {
        self.learner.history().to_json()
    }

    pub fn remember(&mut self, memory: &str) {
        match Learner::from_json(memory) {
            Ok(learner) => (self.learner, self.made) = (learner, None),
            Err(error) => tracing::warn!("the stored history of stays cannot be read: {error}"),
        }
    }

    /// Brings what is learned up to date. Call it before [`cap`](Self::cap).
    pub fn observe(&mut self, view: &View) {
        self.learner.observe(view);
        let (charges, history) = (view.demand_charges(), self.learner.history());
        let (today, count) = (view.now.local(view.supply.zone).date_naive(), history.stays.len());
        let fresh = |(day, stays): (NaiveDate, usize)| day == today && count <= stays + stays / 4;
        if self.made.is_some_and(fresh) && self.peaks.len() == charges.len() {
            return;
        }
        self.made = Some((today, count));
        (self.peaks, self.share) = (vec![Watts::UNLIMITED; charges.len()], Price::ZERO);
        if charges.is_empty() {
            return;
        }
        let power = usual_power(view);
        let recent = history.stays.iter().filter(|stay| stay.arrival() + MEMORY > view.now);
        let stays: Vec<_> = recent.map(|stay| stay.for_backtest(power)).collect();
        let span = view.now - stays.iter().map(|stay| stay.arrival).fold(view.now, Timestamp::min);
        let trust = (span.hours() / FULL_TRUST.hours()).min(1.0);
        let energy: WattHours = stays.iter().map(|stay| stay.need).sum();
        let backtest = Backtest::new(view, &charges, &history.building, stays, Sharing::Equal);
        for charge in backtest.narrowest_first() {
            let curve = backtest.curve(charge, &self.peaks);
            let learned = curve.lowest_cap(self.shortfall / charges.len() as f64);
            self.peaks[charge] = learned.max(first_peak(view, &charges[charge]) * (1.0 - trust));
        }
        let daily = energy * (24.0 / span.hours().max(24.0));
        let share =
            peak_share(view, &charges, &self.peaks, daily, trust) * TUNING.peak_share_margin;
        // A floor above the standard price would turn away every driver who names no value.
        self.share =
            share.min(view.standard_price - view.supply.tariff.highest_price()).max(Price::ZERO);
    }

    /// The cap now. It leaves room for what `bidder` is expected to take.
    pub fn cap(&self, view: &View, bidder: Option<&Car>) -> Cap<'_> {
        let mut cap = Cap { learner: Some(&self.learner), share: self.share, ..Cap::default() };
        if self.peaks.is_empty() {
            return cap;
        }
        let owed =
            |car: &Car| Some(Guarantee { energy: car.owed(), by: car.promise.as_ref()?.offer.by });
        let due =
            |car: &Car| if car.best_effort { self.learner.guarantee(view, car) } else { owed(car) };
        let mut dues: Vec<(&Car, Guarantee)> =
            view.cars.iter().filter_map(|car| Some((car, due(car)?))).collect();
        dues.extend(bidder.and_then(|car| Some((car, self.learner.expected(view, car)?))));
        dues.sort_by_key(|(_, due)| due.by);
        let steps = view.cars.iter().chain(bidder).map(|car| car.power(car.rates.min()));
        let one_car = steps.fold(Watts::ZERO, Watts::max);
        for (charge, &peak) in view.demand_charges().iter().zip(&self.peaks) {
            let (peak, needed) = (peak.max(charge.free), needed_power(view, charge, &dues));
            cap.tight |= needed + view.supply.building.power > peak;
            // No car can charge on less than its lowest current.
            let needed = if needed.0 > 0.0 { needed.max(one_car) } else { needed };
            cap.charges.push((charge.clone(), peak, needed));
        }
        let fallback = |(outlet, held): &(_, crate::grid::Schedule)| {
            view.network.outlet(*outlet).power(held.last())
        };
        let floors: Watts = view.cars.iter().chain(bidder).map(|car| car.power(car.floor)).sum();
        let idle = (view.reserved.iter().map(fallback).sum::<Watts>() - floors).max(Watts::ZERO);
        cap.undrawn = (idle - view.unsteered).max(Watts::ZERO);
        cap
    }
}

impl Cap<'_> {
    pub fn is_unlimited(&self) -> bool {
        self.charges.is_empty()
    }

    /// What the chargers may take in `slot`, under both the supply and the cap.
    pub fn capacity(&self, view: &View, slot: Slot) -> Capacity {
        let mut capacity = view.supply.capacity(slot);
        if !self.is_unlimited() {
            let (supply, time) = (view.supply.at(slot), view.supply.slots.start(slot));
            let own = supply.solar.expected + supply.v2v.power - supply.building.power;
            for (charge, peak, needed) in &self.charges {
                let weight = charge.weight_at(time);
                if weight > 0.0 {
                    let power = (*peak * weight.recip() + own).max(*needed);
                    capacity.power = capacity.power.min(power + self.undrawn + Watts(0.01));
                }
            }
        }
        capacity
    }

    /// The current that `car` needs from now on to keep its guarantee, and until when, if it can
    /// wait no longer.
    pub fn pressing(&self, view: &View, car: &Car) -> Option<(Amps, Timestamp)> {
        let Guarantee { energy, by } = self.learner?.guarantee(view, car)?;
        let later = by - view.supply.slots.end(view.slot());
        let pressed = energy > car.power(car.rates.max()).over(later) * PRESSING;
        pressed.then(|| (car.rates.ceil(Amps(energy.per(by - view.now).0 / car.watts_per_amp)), by))
    }

    /// Whether the cap, and no real limit, keeps `car` from more than `has` in `room`.
    pub fn holds_back(&self, view: &View, room: &Room, car: &Car, has: Amps) -> Option<Wait> {
        let mut uncapped = room.clone();
        uncapped.set_capacity(view.supply.capacity(view.slot()));
        (!self.is_unlimited() && car.most(&uncapped, view.slot(), has) > has).then_some(Wait::Peak)
    }
}

/// The least steady power in the hours of `charge` that delivers all of `dues`, which are in order of time.
fn needed_power(view: &View, charge: &DemandStatus, dues: &[(&Car, Guarantee)]) -> Watts {
    let (mut time, mut inside) = (view.now, Span::ZERO);
    let (mut energy, mut needed) = (WattHours::ZERO, Watts::ZERO);
    for (car, due) in dues {
        while time < due.by {
            let far = time > view.now + LOOK_AHEAD;
            let next = if far { due.by } else { (time.floor(STEP) + STEP).min(due.by) };
            inside = inside + if charge.weight_at(time) > 0.0 { next - time } else { Span::ZERO };
            time = next;
        }
        let power = car.power(car.rates.max());
        let own = (due.energy - power.over(due.by - view.now - inside)).min(power.over(inside));
        if own.0 > 0.0 {
            energy += own;
            let stay = due.by - car.request.arrival.max(view.now);
            needed = needed.max(energy.per(inside)).max(own.per(stay.max(Span(1))));
        }
    }
    needed * HEADROOM
}

/// The peak to expect of a site that has no history of stays.
pub(super) fn first_peak(view: &View, charge: &DemandStatus) -> Watts {
    let powers = || view.network.outlets().iter().map(|outlet| outlet.power(outlet.rates.max()));
    let rapid = powers().filter(|&power| power > RAPID).fold(Watts::ZERO, Watts::max);
    let guess = (powers().sum::<Watts>() * TUNING.first_peak).max(rapid);
    charge.last_month.map_or(guess + view.supply.building.power, |last| last * 0.8)
}

/// What the chargers add to the demand charges at `peaks`, spread over a month of `daily` energy.
pub(super) fn peak_share(
    view: &View,
    charges: &[DemandStatus],
    peaks: &[Watts],
    daily: WattHours,
    trust: f64,
) -> Price {
    let share = |(charge, peak): (&DemandStatus, &Watts)| {
        let added = peak.max(charge.free) - view.supply.building.power;
        let hours = (daily.0 * 30.0 / added.0.max(1.0)).clamp(FIRST_HOURS / 2.0, 1e4);
        charge.price.units() / (trust * hours + (1.0 - trust) * FIRST_HOURS)
    };
    Price(charges.iter().zip(peaks).map(share).sum())
}
