//! What promises and auctions leave, given to the cars that may take it.

use std::{cmp::Reverse, collections::BTreeMap};

use super::{
    fitting::{Fitting, Rooms, slots_until},
    schedules::unread,
};
use crate::{
    grid::Schedule,
    market::{
        Allocation, Car, CarId, Plan, View, baseline::shortage, learning::RemainingStay,
        peak_cap::Cap, tuning::TUNING,
    },
    units::{Amps, Price, Slot, Span, Timestamp, WattHours},
};

/// How far ahead leftover capacity is given out.
const HORIZON: Span = Span::minutes(12 * 60);
/// A schedule of unknown length ends on a multiple of this, so that it seldom changes.
const RENEWAL: Span = Span::minutes(60);
/// Risks are compared in this many steps, so that cars with like risks do not keep changing places.
const RISK_STEPS: f64 = 8.0;

type Allocations = BTreeMap<CarId, Allocation>;

/// Why a car takes leftover capacity.
#[derive(Clone, Copy)]
enum Claim {
    /// Its schedule lacks this much of its request. At zero or below, it may want more than it said.
    Lacks(WattHours),
    /// Its schedule is whole, but it may leave before that ends. Energy now is worth up to this price.
    MayLeave(Price),
}

/// Adds to `plan`, under `cap`. The car that is likeliest to leave short goes first, or else the
/// earliest to leave. An auction's winner gets no more.
pub(in crate::market) fn with_leftover(view: &View, cap: &Cap, plan: Plan) -> Plan {
    let mut plan: Allocations = plan.into_iter().map(|given| (given.car, given)).collect();
    keep_guarantees(view, cap, &mut plan);
    let (slot, mut takers) = (view.slot(), Vec::new());
    for car in view.cars.iter().filter(|car| car.plugged) {
        let remaining = cap.learner.and_then(|learner| learner.remaining(view, car));
        if let Some(claim) = claim(view, car, plan.get(&car.id), remaining.as_ref()) {
            let due = cap.learner.filter(|_| cap.tight).and_then(|of| of.guarantee(view, car));
            let risk = remaining.map_or(0.0, |remaining| remaining.risk(RENEWAL.hours()));
            let extra = matches!(claim, Claim::Lacks(short) if short.0 <= 0.0);
            let by = due.map_or(Timestamp::MAX, |due| due.by);
            let order =
                (by, Reverse((risk * RISK_STEPS) as u8), extra, car.request.departure, car.id);
            takers.push((order, car, claim));
        }
    }
    if takers.is_empty() {
        return plan.into_values().collect();
    }
    takers.sort_by_key(|&(order, ..)| order);
    let mut rooms = Rooms::new(view, cap, planned(view, &plan));
    for (_, car, claim) in takers {
        let allocation = allocation_of(&mut plan, car);
        let mut fitting = Fitting::new(car, allocation.schedule.clone());
        let renewed =
            |takes: Span| slots_until(view, (view.now + takes).floor(RENEWAL) + RENEWAL * 2);
        match claim {
            Claim::Lacks(short) if car.request.exact => {
                let slots = slots_until(view, view.now + HORIZON);
                fitting.cover(&mut rooms, slots, short, Timestamp::MAX);
            }
            Claim::Lacks(short) => {
                let takes = short.max(WattHours::ZERO).at(car.power(car.rates.max()));
                fitting.fill(&mut rooms, renewed(takes.min(HORIZON)), car.rates.max());
            }
            Claim::MayLeave(worth) => {
                let cheap =
                    |&slot: &Slot| view.supply.price_at(view.supply.slots.start(slot)) <= worth;
                if !cheap(&slot) {
                    continue;
                }
                fitting.fill(&mut rooms, renewed(Span::ZERO).take_while(cheap), car.rates.max());
            }
        }
        allocation.schedule = fitting.schedule(view);
        let has = allocation.schedule.at(slot);
        let outbid = allocation.waiting.filter(|_| car.promise.is_none());
        allocation.waiting = (has < car.top(slot)).then(|| {
            let capped = cap.holds_back(view, rooms.present(), car, has);
            outbid.or(capped).unwrap_or_else(|| shortage(view, slot))
        });
    }
    plan.into_values().collect()
}

/// Gives each car that can wait no longer what its guarantee needs, whatever the cap.
fn keep_guarantees(view: &View, cap: &Cap, plan: &mut Allocations) {
    if cap.is_unlimited() {
        return;
    }
    let unmet = |car| {
        let (current, by) = cap.pressing(view, car)?;
        let has = plan.get(&car.id).map_or(Amps::ZERO, |given| given.schedule.at(view.slot()));
        (has < current).then_some((by, car, current))
    };
    let mut pressed: Vec<(Timestamp, &Car, Amps)> = view.cars.iter().filter_map(unmet).collect();
    pressed.sort_by_key(|&(by, car, _)| (by, car.id));
    let no_cap = Cap::default();
    let mut rooms = Rooms::new(view, &no_cap, planned(view, plan));
    for (by, car, current) in pressed {
        let allocation = allocation_of(plan, car);
        let mut fitting = Fitting::new(car, allocation.schedule.clone());
        fitting.fill(&mut rooms, slots_until(view, by.min(view.now + HORIZON)), current);
        allocation.schedule = fitting.schedule(view);
    }
}

fn claim(
    view: &View,
    car: &Car,
    given: Option<&Allocation>,
    remaining: Option<&RemainingStay>,
) -> Option<Claim> {
    let (none, power) = (Schedule::default(), car.power(car.rates.max()));
    if given.is_some_and(|given| given.price.is_some()) {
        return None;
    }
    let schedule = given.map_or(&none, |given| &given.schedule);
    let last = schedule.steps().last().map_or(view.now, |step| view.supply.slots.start(step.0));
    let planned = view.energy(car, schedule, last);
    let margin = if planned.0 > 0.0 { unread(view, car) } else { WattHours::ZERO };
    let short = car.wanted() - planned;
    let nearly_done = car.wanted() <= power.over(view.supply.slots.length());
    if car.best_effort && (short > margin || (nearly_done && !car.request.exact)) {
        return Some(Claim::Lacks(short));
    }
    let (offer, remaining) = (&car.promise.as_ref().filter(|_| planned.0 > 0.0)?.offer, remaining?);
    // How much later than at full power the schedule delivers what the car is likely to take.
    let likely = remaining.energy.min(planned);
    let ends = schedule.steps_after(view.slot()).iter().map(|step| view.supply.slots.start(step.0));
    let done = ends.map(|end| (end, view.energy(car, schedule, end))).find(|run| run.1 >= likely);
    let done = done.map_or(last, |(end, energy)| end - (energy - likely).at(power));
    let risk = remaining.risk((done - view.now - likely.at(power)).hours());
    let loss = view.standard_price * (TUNING.shortfall_price * risk);
    Some(Claim::MayLeave(offer.price.energy.per(offer.energy) + loss))
}

fn planned<'a>(
    view: &'a View,
    plan: &'a Allocations,
) -> impl Iterator<Item = (&'a Car, &'a Schedule)> {
    view.cars.iter().filter_map(|car| Some((car, &plan.get(&car.id)?.schedule)))
}

fn allocation_of<'a>(plan: &'a mut Allocations, car: &Car) -> &'a mut Allocation {
    plan.entry(car.id).or_insert_with(|| Allocation::new(car.id, Schedule::default()))
}
