//! Cuts time into stretches in which nothing changes, so that one current for each car is enough.

use std::collections::BTreeSet;

use chrono::Datelike;

use crate::{
    grid::{OutletId, SlotSupply, Supply},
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

/// It lies within one demand window, or is made of whole ones.
pub(super) struct Stretch {
    pub start: Timestamp,
    pub end: Timestamp,
    pub supply: SlotSupply,
    /// The month whose demand charge it counts to.
    pub month: i32,
    /// The index of each stay that covers it.
    pub present: Vec<usize>,
}

/// Every stretch with a car, in order.
pub(super) fn stretches(supply: &Supply, stays: &[Stay]) -> Vec<Stretch> {
    let mut waiting: Vec<usize> = (0..stays.len())
        .filter(|&i| stays[i].arrival < stays[i].departure && stays[i].energy.0 > 0.0)
        .collect();
    waiting.sort_by_key(|&index| stays[index].arrival);
    let calendar = |time: Timestamp| {
        let local = time.local(supply.zone);
        local.year() * 12 + local.month0() as i32
    };
    let last_month = stays.iter().map(|stay| calendar(stay.arrival)).max().unwrap_or_default();
    let terms = |time: Timestamp| {
        let month = calendar(time).min(last_month);
        (supply.at(supply.slots.at(time)), month, supply.demand_charge_at(time))
    };

    let mut events = BTreeSet::new();
    let mut seen = Timestamp::MIN;
    for stay in waiting.iter().map(|&index| &stays[index]) {
        events.extend([stay.arrival, stay.departure]);
        let mut time = seen.max(stay.arrival);
        let mut before = terms(time - Span(1));
        while time < stay.departure {
            let now = terms(time);
            if std::mem::replace(&mut before, now) != now {
                events.insert(time);
            }
            time = supply.slots.end(supply.slots.at(time));
        }
        seen = time;
    }
    let window = supply.demand_window;
    let edges =
        |time: Timestamp| [time.floor(window), time, (time - Span(1)).floor(window) + window];
    let cuts: Vec<Timestamp> =
        events.into_iter().flat_map(edges).collect::<BTreeSet<_>>().into_iter().collect();

    let (mut stretches, mut present) = (Vec::new(), Vec::new());
    let mut waiting = waiting.into_iter().peekable();
    for (&start, &end) in cuts.iter().zip(cuts.iter().skip(1)) {
        present.extend(std::iter::from_fn(|| waiting.next_if(|&i| stays[i].arrival <= start)));
        present.retain(|&index| stays[index].departure > start);
        if !present.is_empty() {
            let (supply, month, _) = terms(start);
            stretches.push(Stretch { start, end, supply, month, present: present.clone() });
        }
    }
    stretches
}
