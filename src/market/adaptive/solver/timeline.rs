//! Cuts the future into periods: short ones soon, long ones later, and none across a change of price
//! or of the demand charges that apply.

use std::borrow::Cow;

use crate::{
    grid::{Capacity, DemandStatus, SlotSupply, Supply},
    units::{Slot, Span, Timestamp, Watts},
};

/// From each lead time on, the length of a period, in minutes.
const LENGTHS: [(i64, i64); 5] = [(0, 15), (30, 30), (120, 60), (720, 120), (1440, 240)];
/// Beyond this, a change of supply ends a period only on the hour.
const DETAILED: Span = Span::minutes(36 * 60);
const HOUR: Span = Span::minutes(60);

#[derive(Debug, Clone)]
pub struct Period {
    pub first: Slot,
    pub end: Slot,
    pub start: Timestamp,
    pub stop: Timestamp,
    /// With the mean of the expected solar power.
    pub supply: SlotSupply,
    /// The lowest of its slots.
    pub capacity: Capacity,
    /// For each demand charge, the factor by which import counts: usually 1, and 0 outside its hours.
    pub weights: Vec<f64>,
}

impl Period {
    pub fn length(&self) -> Span {
        self.stop - self.start
    }

    /// How much of it lies between `from` and `until`.
    pub fn overlap(&self, from: Timestamp, until: Timestamp) -> Span {
        (self.stop.min(until) - self.start.max(from)).max(Span::ZERO)
    }
}

/// The periods from `now` to `until`. The first is what is left of the present slot, and one begins
/// at each of the sorted `cuts`.
pub fn periods(
    supply: &Supply,
    charges: &[DemandStatus],
    now: Timestamp,
    until: Timestamp,
    cuts: &[Slot],
) -> Vec<Period> {
    let length = |lead: Span| {
        let reached = LENGTHS.iter().rev().find(|&&(from, _)| lead >= Span::minutes(from));
        Span::minutes(reached.map_or(0, |&(_, length)| length))
    };
    cut(supply, charges, now, until, |first, start| {
        if start == now {
            return first + 1;
        }
        let length = length(start - now);
        let end = supply.slots.from(start.floor(length) + length);
        cuts.get(cuts.partition_point(|&cut| cut <= first)).map_or(end, |&cut| end.min(cut))
    })
}

/// Periods of at most an hour.
pub fn hours(
    supply: &Supply,
    charges: &[DemandStatus],
    from: Timestamp,
    until: Timestamp,
) -> Vec<Period> {
    cut(supply, charges, from, until, |_, start| supply.slots.from(start.floor(HOUR) + HOUR))
}

/// `supply` without the signals that lie outside a period of time. A price file has thousands.
pub fn narrowed(supply: &Supply, from: Timestamp, until: Timestamp) -> Cow<'_, Supply> {
    if supply.signals.len() <= 32 {
        return Cow::Borrowed(supply);
    }
    let near = supply.signals.iter().filter(|signal| signal.overlaps(from - HOUR, until + HOUR));
    Cow::Owned(Supply {
        signals: near.cloned().collect(),
        tariff: supply.tariff.clone(),
        solar: supply.solar.clone(),
        building_load: None,
        ..*supply
    })
}

fn cut(
    supply: &Supply,
    charges: &[DemandStatus],
    now: Timestamp,
    until: Timestamp,
    latest_end: impl Fn(Slot, Timestamp) -> Slot,
) -> Vec<Period> {
    let slots = supply.slots;
    let (mut periods, mut first) = (Vec::new(), slots.at(now));
    let last = slots.from(until).max(first + 1);
    let terms = |supply: &SlotSupply| (supply.grid, supply.v2v);
    while first < last {
        let start = slots.start(first).max(now);
        let latest = latest_end(first, start).min(last);
        let mut mean = supply.at(first);
        let (mut capacity, mut sun, mut end) = (mean.capacity(), mean.solar.expected, first + 1);
        let weights: Vec<f64> = charges.iter().map(|charge| charge.weight_at(start)).collect();
        while end < latest {
            let (next, time) = (supply.at(end), slots.start(end));
            let same_charges =
                charges.iter().zip(&weights).all(|(of, &weight)| of.weight_at(time) == weight);
            if (terms(&next) != terms(&mean) || !same_charges)
                && (time < now + DETAILED || time.floor(HOUR) == time)
            {
                break;
            }
            capacity.power = capacity.power.min(next.capacity().power);
            sun += next.solar.expected;
            end = end + 1;
        }
        mean.solar.expected = Watts(sun.0 / (end - first) as f64);
        periods.push(Period {
            first,
            end,
            start,
            stop: slots.start(end),
            supply: mean,
            capacity,
            weights,
        });
        first = end;
    }
    periods
}
