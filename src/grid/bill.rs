//! The utility's bill for a load, month by month.

use std::{collections::BTreeMap, ops::Range};

use chrono::NaiveDate;

use super::{calendar::BillingMonth, demand::DemandLine, supply::Supply};
use crate::units::{Money, Span, Timestamp, WattHours, Watts};

/// One month's bill.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct MonthBill {
    pub month: BillingMonth,
    /// The days on which the load has a value.
    pub days: u32,
    pub energy: WattHours,
    pub energy_cost: Money,
    /// The highest mean import over the site's demand window, at any hour.
    pub peak: Watts,
    pub demand: Vec<DemandLine>,
    /// With whatever the bill lacks of the tariff's minimum.
    pub fixed_charge: Money,
}

impl MonthBill {
    pub fn demand_charge(&self) -> Money {
        self.demand.iter().map(|line| line.amount).sum()
    }

    pub fn total(&self) -> Money {
        self.energy_cost + self.demand_charge() + self.fixed_charge
    }
}

/// Prices an import that is steady within each of these times, which are in order. Export earns nothing.
pub fn bill(supply: &Supply, load: &[(Range<Timestamp>, Watts)]) -> Vec<MonthBill> {
    let mut meters = supply.demand_meters();
    let mut months: BTreeMap<BillingMonth, (MonthBill, f64)> = BTreeMap::new();
    // A file of prices has thousands of signals, so each day is priced with its own alone.
    let (mut today, mut date) = (supply.clone(), NaiveDate::MIN);
    let step = supply.tariff.price_step();
    for (times, power) in load {
        let (import, mut from) = (power.max(Watts::ZERO), times.start);
        while from < times.end {
            let month = BillingMonth::of(from, supply.zone);
            let (bill, cost) = months.entry(month).or_default();
            if std::mem::replace(&mut date, from.local(supply.zone).date_naive()) != date {
                let near = supply.signals.iter().filter(|s| s.overlaps(from, from + Span::days(2)));
                today.signals = near.cloned().collect();
                bill.days += 1;
            }
            let edges = today.signals.iter().flat_map(|signal| [signal.start, signal.end]);
            let until = edges
                .filter(|&edge| edge > from)
                .fold(times.end.min(from.floor(step) + step), Timestamp::min);
            let energy = import.over(until - from);
            bill.energy += energy;
            *cost += today.price_at(from).0 * energy.kwh();
            from = until;
        }
        for meter in &mut meters {
            meter.add(times.start, times.end, import);
            meter.close(times.end);
        }
    }
    let [charges, any_hour] = meters;
    let finish = |(month, (bill, cost))| {
        let (energy_cost, demand) = (Money::from_units(cost), charges.lines(month));
        let peak = any_hour.peak(month);
        let bill = MonthBill { month, energy_cost, demand, peak, ..bill };
        MonthBill { fixed_charge: supply.tariff.fixed.of(bill.days, bill.total()), ..bill }
    };
    months.into_iter().map(finish).collect()
}
