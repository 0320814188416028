//! Cuts time into stretches in which nothing changes, so that one current for each car is enough.

use std::collections::BTreeSet;

use chrono::NaiveTime;

use crate::{
    grid::{BillingMonth, OutletId, SlotSupply, Supply},
    units::{Money, Span, Timestamp, WattHours},
};

/// A stay as it really was.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Stay {
    pub outlet: OutletId,
    pub arrival: Timestamp,
    pub departure: Timestamp,
    /// The most that the car takes.
    pub energy: WattHours,
    /// What all of that is worth. Without a value the car gets as much as is possible, at any cost.
    pub value: Option<Money>,
}

/// For each demand charge, it lies within one window or is made of whole ones.
pub(super) struct Stretch {
    pub start: Timestamp,
    pub end: Timestamp,
    pub supply: SlotSupply,
    /// The month whose demand charge it counts to.
    pub month: BillingMonth,
    /// The index of each stay that covers it.
    pub present: Vec<usize>,
}

/// Every stretch with a car, in order, and the others too if the building may set a peak in them.
pub(super) fn stretches(supply: &Supply, stays: &[Stay]) -> Vec<Stretch> {
    let mut waiting: Vec<usize> = (0..stays.len())
        .filter(|&i| stays[i].arrival < stays[i].departure && stays[i].energy.0 > 0.0)
        .collect();
    waiting.sort_by_key(|&index| stays[index].arrival);
    let calendar = |time: Timestamp| BillingMonth::of(time, supply.zone);
    let last_month = stays.iter().map(|stay| calendar(stay.arrival)).max().unwrap_or_default();
    let charges = supply.demand_charges();
    let terms = |time: Timestamp| {
        // Where several peaks are billed, a stretch may not stand for two that could both count.
        let counts = charges.iter().map(|charge| {
            let day = (charge.peaks > 1).then(|| time.local(supply.zone).date_naive());
            let window = (charge.peaks > 1 && !charge.one_a_day).then(|| charge.window_start(time));
            (charge.weight_at(time), day, window)
        });
        (supply.at(supply.slots.at(time)), calendar(time).min(last_month), Vec::from_iter(counts))
    };
    let mut spans: Vec<_> =
        waiting.iter().map(|&i| (stays[i].arrival, stays[i].departure)).collect();
    let mut events: BTreeSet<Timestamp> = spans.iter().flat_map(|&(from, to)| [from, to]).collect();
    let timed = supply.building.power.0 > 0.0 && !supply.tariff.demand.is_empty();
    let always = supply.building_load.is_some() || timed;
    if let Some((&first, &last)) = events.first().zip(events.last()).filter(|_| always) {
        let midnight = first.local(supply.zone).with_time(NaiveTime::MIN).earliest();
        spans = vec![(midnight.map_or(first, Timestamp::from), last)];
        events.insert(spans[0].0);
    }

    let step = supply.slots.length().min(supply.demand_window);
    let mut seen = Timestamp::MIN;
    for (from, to) in spans {
        let mut time = seen.max(from);
        let mut before = terms(time - Span(1));
        while time < to {
            let now = terms(time);
            if before != now {
                events.insert(time);
            }
            before = now;
            time = supply.slots.end(supply.slots.at(time)).min(time.floor(step) + step);
        }
        seen = time;
    }
    let edges = |time: Timestamp| {
        let window = supply.demand_window;
        let own = charges.iter().flat_map(move |charge| {
            [charge.window_start(time), charge.window_start(time - Span(1)) + charge.window()]
        });
        own.chain([time.floor(window), (time - Span(1)).floor(window) + window])
    };
    // The edges of one window may lie inside another. All share the full hours, so this ends.
    let mut fresh = Vec::from_iter(events.iter().copied());
    while !fresh.is_empty() {
        fresh = fresh.into_iter().flat_map(edges).filter(|&edge| events.insert(edge)).collect();
    }

    let (mut stretches, mut present) = (Vec::new(), Vec::new());
    let mut waiting = waiting.into_iter().peekable();
    for (&start, &end) in events.iter().zip(events.iter().skip(1)) {
        present.extend(std::iter::from_fn(|| waiting.next_if(|&i| stays[i].arrival <= start)));
        present.retain(|&index| stays[index].departure > start);
        if always || !present.is_empty() {
            let (supply, month, _) = terms(start);
            stretches.push(Stretch { start, end, supply, month, present: present.clone() });
        }
    }
    stretches
}
