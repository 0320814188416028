//! The rule of one demand charge.

use chrono::{DateTime, Offset};
use chrono_tz::Tz;

use super::price::DemandPrice;
use crate::{
    grid::calendar::{BillingMonth, Holidays, Hours},
    units::{Money, Span, Timestamp, Watts},
};

/// A charge on the highest mean import over a demand window, within some hours.
#[derive(Debug, Clone, PartialEq)]
pub struct DemandCharge {
    /// What the bill calls it. No two charges of a tariff share one.
    pub name: String,
    /// The share of the import that counts, by the first entry that covers a time. Otherwise none.
    pub hours: Vec<(Hours, f64)>,
    /// Its own demand window. Without one it has the site's.
    pub window: Option<Span>,
    pub period: BillingPeriod,
    /// The mean of this many highest peaks is billed.
    pub peaks: usize,
    /// Whether only a day's highest window can be among them.
    pub one_a_day: bool,
    /// The least that is billed.
    pub floor: Watts,
    pub ratchet: Option<Ratchet>,
    /// For a billing period, in each month from January.
    pub prices: [DemandPrice; 12],
    /// The prices are for each day of the month instead.
    pub daily: bool,
    /// The site's, like `holidays`. `Supply::demand_charges` fills both in.
    pub zone: Tz,
    pub holidays: Holidays,
}

/// How long a peak counts.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum BillingPeriod {
    /// A calendar month.
    #[default]
    Month,
    /// A calendar year. Each month pays a twelfth, and a new peak is billed back over the year.
    Year,
}

/// At least a share of the highest peak of earlier months is billed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Ratchet {
    pub share: f64,
    /// How many months back it looks.
    pub lookback: u32,
    /// Whether the peak of each month counts, January first.
    pub months: [bool; 12],
}

impl DemandCharge {
    /// On the month's peak at any hour.
    pub fn monthly(name: &str, price: DemandPrice) -> Self {
        Self {
            name: name.to_owned(),
            hours: vec![(Hours::ALL, 1.0)],
            window: None,
            period: BillingPeriod::Month,
            peaks: 1,
            one_a_day: true,
            floor: Watts::ZERO,
            ratchet: None,
            prices: std::array::from_fn(|_| price.clone()),
            daily: false,
            zone: Tz::UTC,
            holidays: Holidays::default(),
        }
    }

    pub fn window(&self) -> Span {
        self.window.unwrap_or(Span::minutes(15))
    }

    /// The start of the demand window that holds `time`. Windows follow the local clock.
    pub fn window_start(&self, time: Timestamp) -> Timestamp {
        // Every zone is a whole number of quarter hours from UTC.
        if Span::minutes(15).0 % self.window().0.max(1) == 0 {
            return time.floor(self.window());
        }
        let ahead = Span::seconds(time.local(self.zone).offset().fix().local_minus_utc().into());
        (time + ahead).floor(self.window()) - ahead
    }

    /// The share of the import at `time` that counts.
    pub fn weight_at(&self, time: Timestamp) -> f64 {
        if let [(Hours::ALL, weight)] = self.hours[..] {
            return weight;
        }
        self.weight_on(&time.local(self.zone), &self.holidays)
    }

    pub fn weight_on(&self, local: &DateTime<Tz>, holidays: &Holidays) -> f64 {
        let weekday = holidays.weekday(local.date_naive());
        let covering = self.hours.iter().find(|(hours, _)| hours.covers(local, weekday));
        covering.map_or(0.0, |&(_, weight)| weight)
    }

    /// Whether it can cost anything in `month`.
    pub fn applies_in(&self, month: BillingMonth) -> bool {
        let own = month.index() as u32 + 1;
        let touches = |(hours, weight): &(Hours, f64)| {
            let [from, to] = hours.dates;
            let (begun, unfinished) = (from.0 <= own, own <= to.0);
            let dated = if from <= to { begun && unfinished } else { begun || unfinished };
            *weight > 0.0 && hours.months[month.index()] && dated
        };
        let carried = self.period == BillingPeriod::Year || self.ratchet.is_some();
        !self.price(month).is_free() && (carried || self.hours.iter().any(touches))
    }

    pub fn price(&self, month: BillingMonth) -> &DemandPrice {
        &self.prices[month.index()]
    }

    /// How many times the price is due for `month` alone.
    pub fn monthly_share(&self, month: BillingMonth) -> f64 {
        match self.period {
            BillingPeriod::Year => 1.0 / 12.0,
            BillingPeriod::Month if self.daily => month.days().into(),
            BillingPeriod::Month => 1.0,
        }
    }

    /// The most that a kW of peak costs for `month`.
    pub fn highest_price(&self, month: BillingMonth) -> Money {
        let share = if self.applies_in(month) { self.monthly_share(month) } else { 0.0 };
        self.price(month).highest() * share
    }
}
