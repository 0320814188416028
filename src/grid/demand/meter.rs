//! Finds the peaks of a load, and prices them.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use chrono_tz::Tz;

use super::{
    charge::{BillingPeriod, DemandCharge},
    price::DemandPrice,
    status::DemandStatus,
};
use crate::{
    grid::calendar::BillingMonth,
    units::{Money, Span, Timestamp, WattHours, Watts},
};

/// The utility's demand meter: one register for each charge of a tariff.
#[derive(Debug, Clone, Default)]
pub struct DemandMeter {
    registers: Vec<Register>,
    /// The first month in which anything was metered.
    first: Option<BillingMonth>,
    /// Later windows count to this month.
    last: Option<BillingMonth>,
}

/// What one charge adds to one month's bill.
#[derive(Debug, Clone, PartialEq)]
pub struct DemandLine {
    pub name: String,
    /// The peak of the billing period so far, or the mean of its peaks.
    pub measured: Watts,
    /// When the highest window began.
    pub at: Option<Timestamp>,
    /// `measured`, raised to a floor or a ratchet.
    pub billed: Watts,
    pub amount: Money,
}

#[derive(Debug, Clone)]
struct Register {
    charge: Arc<DemandCharge>,
    /// The windows that may still get energy, by their start.
    open: BTreeMap<Timestamp, Window>,
    /// Of the other windows, each month's highest.
    closed: BTreeMap<BillingMonth, Peaks>,
}

#[derive(Debug, Clone, Copy)]
struct Window {
    month: BillingMonth,
    weight: f64,
    energy: WattHours,
}

/// The starts and weighted mean powers of the windows that a charge would bill, highest first.
#[derive(Debug, Clone, Default)]
struct Peaks(Vec<(Timestamp, Watts)>);

impl DemandMeter {
    /// For the charges that `Supply::demand_charges` gives.
    pub fn new(charges: Vec<Arc<DemandCharge>>) -> Self {
        let register = |charge| Register { charge, open: BTreeMap::new(), closed: BTreeMap::new() };
        Self { registers: charges.into_iter().map(register).collect(), first: None, last: None }
    }

    /// One that only finds each month's highest `window`, at any hour. [`peak`](Self::peak) reads it.
    pub fn of_any_hour(window: Span, zone: Tz) -> Self {
        let charge = DemandCharge::monthly("", DemandPrice::per_kw(Money::ZERO));
        Self::new(vec![Arc::new(DemandCharge { window: Some(window), zone, ..charge })])
    }

    /// Counts the windows after `month` to that month, as a replay does with its last night.
    pub fn ending_in(self, month: BillingMonth) -> Self {
        Self { last: Some(month), ..self }
    }

    /// Adds a steady import. Calls may come in any order, for windows that are not closed.
    pub fn add(&mut self, start: Timestamp, end: Timestamp, import: Watts) {
        for Register { charge, open, .. } in &mut self.registers {
            let mut from = start;
            while from < end {
                let begins = charge.window_start(from);
                let until = end.min(begins + charge.window());
                let window = open.entry(begins).or_insert_with(|| {
                    let month = BillingMonth::of(begins, charge.zone);
                    let month = self.last.map_or(month, |last| month.min(last));
                    self.first = Some(self.first.map_or(month, |first| first.min(month)));
                    Window { month, weight: charge.weight_at(begins), energy: WattHours::ZERO }
                });
                window.energy += import.over(until - from);
                from = until;
            }
        }
    }

    /// Keeps only the peaks of the windows that have ended by `time`.
    pub fn close(&mut self, time: Timestamp) {
        for Register { charge, open, closed } in &mut self.registers {
            while let Some(entry) =
                open.first_entry().filter(|e| *e.key() + charge.window() <= time)
            {
                let (start, window) = entry.remove_entry();
                closed.entry(window.month).or_default().offer(charge, start, window.power(charge));
            }
        }
    }

    /// Each month's peaks, with the name of their charge and the start of their window.
    pub fn peaks(&self) -> impl Iterator<Item = (String, Timestamp, Watts)> {
        self.registers.iter().flat_map(|register| {
            let open = register.open.values().map(|window| window.month);
            let months: BTreeSet<_> = register.closed.keys().copied().chain(open).collect();
            let peaks = months
                .into_iter()
                .flat_map(move |month| register.between(month, month, Timestamp::MAX).0);
            peaks.map(move |(start, power)| (register.charge.name.clone(), start, power))
        })
    }

    /// Takes back one of [`peaks`](Self::peaks), if there is still a charge of that name.
    pub fn restore(&mut self, name: &str, start: Timestamp, power: Watts) {
        for Register { charge, closed, .. } in
            self.registers.iter_mut().filter(|own| own.charge.name == name)
        {
            let month = BillingMonth::of(start, charge.zone);
            self.first = Some(self.first.map_or(month, |first| first.min(month)));
            closed.entry(month).or_default().offer(charge, start, power);
        }
    }

    /// The charges of `month`, from everything that was added.
    pub fn lines(&self, month: BillingMonth) -> Vec<DemandLine> {
        let applying = self.registers.iter().filter(|register| register.charge.applies_in(month));
        applying.map(|register| self.line(register, month)).collect()
    }

    /// The highest that any charge has measured in `month`.
    pub fn peak(&self, month: BillingMonth) -> Watts {
        let peaks =
            self.registers.iter().map(|register| register.between(month, month, Timestamp::MAX));
        peaks.map(|peaks| peaks.mean()).fold(Watts::ZERO, Watts::max)
    }

    /// The sum of [`lines`](Self::lines).
    pub fn amount(&self, month: BillingMonth) -> Money {
        self.lines(month).iter().map(|line| line.amount).sum()
    }

    /// The charges that a higher peak would raise at `now`, from the windows that have ended.
    pub fn status(&self, now: Timestamp) -> Vec<DemandStatus> {
        self.registers.iter().filter_map(|register| self.status_of(register, now)).collect()
    }

    fn line(&self, register: &Register, month: BillingMonth) -> DemandLine {
        let charge = &register.charge;
        let due = |month| {
            let peaks = register.of_period(month, Timestamp::MAX);
            let billed = peaks.mean().max(register.least(month));
            (charge.price(month).of(billed) * self.times(charge, month), billed, peaks)
        };
        let (mut amount, billed, peaks) = due(month);
        if charge.period == BillingPeriod::Year && self.months_of_year(month) > 1 {
            amount = amount - due(month.back(1)).0;
        }
        let at = peaks.0.first().filter(|peak| peak.1 > Watts::ZERO).map(|peak| peak.0);
        DemandLine { name: charge.name.clone(), measured: peaks.mean(), at, billed, amount }
    }

    fn status_of(&self, register: &Register, now: Timestamp) -> Option<DemandStatus> {
        let charge = &register.charge;
        let month = BillingMonth::of(now, charge.zone);
        if !charge.applies_in(month) {
            return None;
        }
        let (peaks, price) = (register.of_period(month, now), charge.price(month));
        // Days to come are taken to be like those so far, so the mean of several peaks rises with
        // each of them, at the full price.
        let mut free = price.free_up_to(peaks.mean().max(register.least(month)));
        if charge.one_a_day && charge.peaks > 1 {
            free = free.max(peaks.of_day(charge, now).map_or(Watts::ZERO, |at| peaks.0[at].1));
        }
        let before = month.back(1);
        let last_month = Some(register.between(before, before, now).mean()).filter(|p| p.0 > 0.0);
        let marginal = match price {
            // The tier that the month will end in decides what a kW costs.
            DemandPrice::Tiers(_) => price.marginal(free.max(last_month.unwrap_or_default())),
            DemandPrice::Steps(_) => Money::ZERO,
        };
        let price = if marginal > Money::ZERO { marginal } else { price.marginal(free) };
        let under_way = register.open.get(&charge.window_start(now));
        (free.0.is_finite() && price > Money::ZERO).then(|| DemandStatus {
            charge: charge.clone(),
            free,
            price: price * self.times(charge, month),
            last_month,
            window: charge.window(),
            imported: under_way.map_or(WattHours::ZERO, |w| w.energy.max(WattHours::ZERO)),
        })
    }

    /// How many times the price is due for the billing period up to the end of `month`.
    fn times(&self, charge: &DemandCharge, month: BillingMonth) -> f64 {
        let yearly = charge.period == BillingPeriod::Year;
        charge.monthly_share(month) * f64::from(if yearly { self.months_of_year(month) } else { 1 })
    }

    /// The metered months of the year, up to `month` and with it.
    fn months_of_year(&self, month: BillingMonth) -> i32 {
        month.0 - self.first.unwrap_or(month).clamp(month.january(), month).0 + 1
    }
}

impl Register {
    /// The peaks from month `first` to month `last`, of the windows that have ended by `time`.
    fn between(&self, first: BillingMonth, last: BillingMonth, time: Timestamp) -> Peaks {
        let (charge, mut peaks) = (&*self.charge, Peaks::default());
        for &(start, power) in self.closed.range(first..=last).flat_map(|(_, peaks)| &peaks.0) {
            peaks.offer(charge, start, power);
        }
        for (&start, window) in self.open.range(..=time - charge.window()) {
            if (first..=last).contains(&window.month) {
                peaks.offer(charge, start, window.power(charge));
            }
        }
        peaks
    }

    fn of_period(&self, month: BillingMonth, time: Timestamp) -> Peaks {
        match self.charge.period {
            BillingPeriod::Month => self.between(month, month, time),
            BillingPeriod::Year => self.between(month.january(), month, time),
        }
    }

    /// What is billed in `month` however low its peak is.
    fn least(&self, month: BillingMonth) -> Watts {
        let Some(ratchet) = self.charge.ratchet else { return self.charge.floor };
        let earlier = (1..=ratchet.lookback).map(|back| month.back(back));
        earlier
            .filter(|month| ratchet.months[month.index()])
            .map(|month| self.between(month, month, Timestamp::MAX).mean() * ratchet.share)
            .fold(self.charge.floor, Watts::max)
    }
}

impl Window {
    fn power(&self, charge: &DemandCharge) -> Watts {
        self.energy.per(charge.window()) * self.weight
    }
}

impl Peaks {
    fn offer(&mut self, charge: &DemandCharge, start: Timestamp, power: Watts) {
        let beaten = self.0.get(charge.peaks - 1).is_some_and(|lowest| lowest.1 >= power);
        if beaten || power <= Watts::ZERO {
            return;
        }
        let rival = match charge.one_a_day && charge.peaks > 1 {
            true => self.of_day(charge, start),
            false => self.0.iter().position(|peak| peak.0 == start),
        };
        match rival {
            Some(at) if self.0[at].1 >= power => return,
            Some(at) => _ = self.0.remove(at),
            None => {}
        }
        self.0.insert(self.0.partition_point(|peak| peak.1 >= power), (start, power));
        self.0.truncate(charge.peaks);
    }

    /// The place of the peak of the day that holds `time`.
    fn of_day(&self, charge: &DemandCharge, time: Timestamp) -> Option<usize> {
        let day = |time: Timestamp| time.local(charge.zone).date_naive();
        let wanted = day(time);
        self.0.iter().position(|peak| day(peak.0) == wanted)
    }

    /// Of those that there are: a month's first day has only one.
    fn mean(&self) -> Watts {
        self.0.iter().map(|peak| peak.1).sum::<Watts>() * (self.0.len().max(1) as f64).recip()
    }
}
