//! The utility's meter: what a load costs, step by step, and each month's peak.

use crate::{
    grid::{BillingMonth, DemandMeter, Signal, SlotSupply, Supply},
    replay::{LoadRow, Month},
    units::{Money, Span, Timestamp, WattHours, Watts},
};

#[derive(Debug)]
pub struct Utility {
    /// The supply as it really is, with only the signals that touch the present slot.
    pub supply: Supply,
    /// That of the present slot.
    pub present: SlotSupply,
    /// The other signals that are still to come, the next one last, each with its rank.
    coming: Vec<(usize, Signal)>,
    ranks: Vec<usize>,
    /// It divides both a slot and a demand window.
    pub step: Span,
    start: Timestamp,
    now: Timestamp,
    used: WattHours,
    pub violated: bool,
    /// For the demand charges, and for the peak at any hour.
    meters: [DemandMeter; 2],
    last_arrival: Timestamp,
    month: BillingMonth,
    pub months: Vec<Month>,
    pub solar: WattHours,
    pub v2v: WattHours,
    pub rows: Option<Vec<LoadRow>>,
}

impl Utility {
    pub fn new(mut supply: Supply, start: Timestamp, last_arrival: Timestamp, rows: bool) -> Self {
        let mut coming: Vec<_> =
            std::mem::take(&mut supply.signals).into_iter().enumerate().collect();
        coming.sort_by_key(|(_, signal)| std::cmp::Reverse(signal.start));
        let step = Span(common_divisor(supply.slots.length().0, supply.demand_window.0));
        let last_month = BillingMonth::of(last_arrival, supply.zone);
        let mut utility = Self {
            meters: supply.demand_meters().map(|meter| meter.ending_in(last_month)),
            present: supply.at(supply.slots.at(start)),
            supply,
            coming,
            ranks: Vec::new(),
            step,
            start: start.floor(step),
            now: start,
            used: WattHours::ZERO,
            violated: false,
            last_arrival,
            month: BillingMonth::default(),
            months: Vec::new(),
            solar: WattHours::ZERO,
            v2v: WattHours::ZERO,
            rows: rows.then(Vec::new),
        };
        utility.open_slot();
        utility
    }

    /// When the present step is over.
    pub fn step_end(&self) -> Timestamp {
        self.start + self.step
    }

    /// Meters `load` from the last call up to `until`.
    pub fn carry(&mut self, load: Watts, until: Timestamp) {
        while self.now < until {
            let end = until.min(self.step_end());
            self.used += load.over(end - std::mem::replace(&mut self.now, end));
            if end == self.step_end() {
                self.close_step();
            }
        }
    }

    /// The end of the slot and of the demand window that are under way.
    pub fn closing_time(&self) -> Timestamp {
        let round_up = |span| (self.now - Span(1)).floor(span) + span;
        round_up(self.supply.demand_window).max(round_up(self.supply.slots.length()))
    }

    fn close_step(&mut self) {
        let (supply, step) = (self.present, self.step);
        let chargers = std::mem::take(&mut self.used).per(step);
        let sun = supply.solar.expected;
        let [solar, v2v] = own_sources(&supply, chargers);
        let bought = chargers - solar - v2v;
        let hourly = solar.kw() * supply.solar_price.0
            + v2v.kw() * supply.v2v.price.0
            + bought.kw() * supply.grid.price.0;
        let import = bought + (supply.building.power - sun).max(Watts::ZERO);
        self.solar += solar.over(step);
        self.v2v += v2v.over(step);
        let limit = supply.grid.power + sun + supply.v2v.power - supply.building.power;
        let violated = std::mem::take(&mut self.violated);
        if let Some(rows) = &mut self.rows {
            rows.push(LoadRow {
                start: self.start,
                chargers,
                import,
                solar: sun,
                v2v,
                limit: limit.0.is_finite().then_some(limit.max(Watts::ZERO)),
                demand_response: supply.demand_response,
                price: supply.grid.price,
                cost: Money::from_units(hourly * step.hours()),
                violated,
            });
        }
        let end = self.step_end();
        for meter in &mut self.meters {
            meter.add(self.start, end, import);
            meter.close(end);
        }
        if let Some(month) = self.months.last_mut() {
            month.kwh_delivered += chargers.over(step).kwh();
            month.energy_cost += hourly * step.hours();
            if end.floor(self.supply.demand_window) == end {
                month.demand_charge = self.meters[0].amount(self.month).units();
                month.peak_kw = self.meters[1].peak(self.month).kw();
            }
        }
        self.start = end;
        if end.floor(self.supply.slots.length()) == end {
            self.open_slot();
        }
    }

    fn open_slot(&mut self) {
        let slot = self.supply.slots.at(self.start);
        let (signals, end) = (&mut self.supply.signals, self.supply.slots.end(slot));
        while let Some(over) = signals.iter().position(|signal| signal.end <= self.start) {
            signals.remove(over);
            self.ranks.remove(over);
        }
        while let Some((rank, signal)) = self.coming.pop_if(|(_, signal)| signal.start < end) {
            if signal.end > self.start {
                let place = self.ranks.partition_point(|&other| other < rank);
                self.ranks.insert(place, rank);
                signals.insert(place, signal);
            }
        }
        self.present = self.supply.at(slot);
        let month = BillingMonth::of(self.start.min(self.last_arrival), self.supply.zone);
        if std::mem::replace(&mut self.month, month) != month {
            self.months.push(Month { month: month.to_string(), ..Month::default() });
        }
    }
}

/// What solar power and V2V give towards `load`: the cheapest source first, and the grid for all that is left.
fn own_sources(supply: &SlotSupply, load: Watts) -> [Watts; 2] {
    let spare_sun = supply.solar.expected - supply.building.power;
    let mut sources = [
        (0, supply.solar_price, spare_sun),
        (1, supply.v2v.price, supply.v2v.power),
        (2, supply.grid.price, supply.grid.power + spare_sun.min(Watts::ZERO)),
    ];
    sources.sort_by(|a, b| a.1.0.total_cmp(&b.1.0));
    let (mut given, mut left) = ([Watts::ZERO; 3], load);
    for (source, _, power) in sources {
        given[source] = left.min(power.max(Watts::ZERO));
        left -= given[source];
    }
    [given[0], given[1]]
}

fn common_divisor(a: i64, b: i64) -> i64 {
    if b <= 0 { a } else { common_divisor(b, a % b) }
}

#[cfg(test)]
mod tests {
    use chrono_tz::Tz;

    use super::*;
    use crate::{
        grid::Tariff,
        units::{Price, Slots},
    };

    #[test]
    fn the_hours_after_the_last_month_with_an_arrival_count_to_that_month() {
        let tariff = Tariff { demand_charge: Money::from_units(10.0), ..Tariff::flat(Price(0.5)) };
        let supply = Supply::new(Slots::of_minutes(5).unwrap(), Tz::UTC, tariff);
        let start: Timestamp = "2019-09-30T23:45:00Z".parse().unwrap();
        let months = |last_arrival| {
            let mut utility = Utility::new(supply.clone(), start, last_arrival, false);
            for kw in [12.0, 0.0, 0.0, 6.0, 6.0, 6.0] {
                utility.carry(Watts::from_kw(kw), utility.step_end());
            }
            let bill = |m: Month| (m.month, m.energy_cost.round(), m.demand_charge.round());
            utility.months.into_iter().map(bill).collect::<Vec<_>>()
        };
        assert_eq!(months(start), [("2019-09".into(), 1.0, 60.0)]);
        let both = [("2019-09".into(), 1.0, 40.0), ("2019-10".into(), 1.0, 60.0)];
        assert_eq!(months(start + Span::minutes(15)), both);
    }
}
