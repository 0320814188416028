//! What promises and auctions leave, given to the cars that may take it.

use std::collections::BTreeMap;

use super::{
    fitting::{Fitting, Rooms, slots_until},
    schedules::unread,
};
use crate::{
    grid::Schedule,
    market::{Allocation, Car, Plan, View, baseline::shortage},
    units::{Span, Timestamp, WattHours},
};

/// How far ahead leftover capacity is given out.
const HORIZON: Span = Span::minutes(12 * 60);
/// A schedule of unknown length ends on a multiple of this, so that it seldom changes.
const RENEWAL: Span = Span::minutes(60);

/// Adds to `plan`: first for the cars that lack part of their request, the earliest to leave
/// first, and then for those that may want more than they said. An auction's winner gets no more.
pub(crate) fn with_leftover(view: &View, plan: Plan) -> Plan {
    let mut plan: BTreeMap<_, _> =
        plan.into_iter().map(|allocation| (allocation.car, allocation)).collect();
    let (slot, none) = (view.slot(), Schedule::default());
    let mut takers: Vec<(&Car, WattHours)> = Vec::new();
    for car in view.cars.iter().filter(|car| car.plugged && car.best_effort) {
        let (schedule, price) =
            plan.get(&car.id).map_or((&none, None), |has| (&has.schedule, has.price));
        let last = schedule.steps().last().map_or(view.now, |step| view.supply.slots.start(step.0));
        let planned = view.energy(car, schedule, last);
        let margin = if planned.0 > 0.0 { unread(view, car) } else { WattHours::ZERO };
        let short = car.wanted() - planned;
        let nearly_done =
            car.wanted() <= car.power(car.rates.max()).over(view.supply.slots.length());
        if price.is_none() && (short > margin || (nearly_done && !car.request.exact)) {
            takers.push((car, short));
        }
    }
    if takers.is_empty() {
        return plan.into_values().collect();
    }
    takers.sort_by_key(|(car, short)| (short.0 <= 0.0, car.request.departure, car.id));
    let planned = view.cars.iter().filter_map(|car| Some((car, &plan.get(&car.id)?.schedule)));
    let mut rooms = Rooms::new(view, planned);
    for (car, short) in takers {
        let allocation =
            plan.entry(car.id).or_insert_with(|| Allocation::new(car.id, none.clone()));
        let mut fitting = Fitting::new(car, allocation.schedule.clone());
        if car.request.exact {
            fitting.cover(&mut rooms, slots_until(view, view.now + HORIZON), short, Timestamp::MAX);
        } else {
            let takes = short.max(WattHours::ZERO).at(car.power(car.rates.max())).min(HORIZON);
            for slot in slots_until(view, (view.now + takes).floor(RENEWAL) + RENEWAL * 2) {
                fitting.raise(&mut rooms, slot, car.rates.max());
            }
        }
        allocation.schedule = fitting.schedule(view);
        let held_back = allocation.schedule.at(slot) < car.top(slot);
        let outbid = allocation.waiting.filter(|_| car.promise.is_none());
        allocation.waiting = held_back.then(|| outbid.unwrap_or_else(|| shortage(view, slot)));
    }
    plan.into_values().collect()
}
