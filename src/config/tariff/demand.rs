//! `[[site.tariff.demand]]`: a demand charge with its own hours and rules.

use schemars::JsonSchema;
use serde::Deserialize;

use super::calendar::{self, Days, Months};
use crate::{
    config::error::{Checked, Fault, Within, ensure},
    grid::{BillingPeriod, DemandCharge, DemandPrice, Hours, Ratchet},
    units::{Money, Span, Watts},
};

pub const DIVIDES_AN_HOUR: &str = "must divide an hour, as 5, 15 and 30 do";

/// A charge on the peak of the site's import. Give one of `price`, `tiers` and `steps`.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "DemandCharge")]
pub struct DemandTable {
    /// What the bill calls it, such as "summer peak". Its peaks are stored under this name.
    name: String,
    /// The charge for each kW, for one billing period.
    #[schemars(range(min = 0, max = 1e7))]
    price: Option<f64>,
    /// Other prices for each kW in some months.
    #[serde(default)]
    price_by_month: Vec<MonthlyPriceTable>,
    /// Each kW costs the price of the tier that it lies in.
    #[serde(default)]
    tiers: Vec<TierTable>,
    /// The peak falls in one step, whose amount is billed.
    #[serde(default)]
    steps: Vec<StepTable>,
    /// The hours in which the peak is measured. By default all.
    #[serde(default)]
    hours: Vec<HoursTable>,
    /// The minutes over which its peak is averaged. By default the tariff's `demand_minutes`.
    #[schemars(range(min = 1, max = 60))]
    minutes: Option<u32>,
    /// How long a peak counts. By default "month".
    period: Option<BillingPeriod>,
    /// The mean of this many highest peaks is billed. By default 1.
    #[schemars(range(min = 1, max = 31))]
    peaks: Option<usize>,
    /// Whether those peaks must be on different days. By default they must.
    one_a_day: Option<bool>,
    /// The least peak that is billed.
    #[schemars(range(min = 0, max = 1e7))]
    floor_kw: Option<f64>,
    /// Bills at least a share of the peaks of earlier months.
    ratchet: Option<RatchetTable>,
}

/// The charge for each kW in some months.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "MonthlyDemandPrice")]
struct MonthlyPriceTable {
    /// From 1 for January.
    months: Months,
    /// The charge for each kW.
    #[schemars(range(min = 0, max = 1e7))]
    price: f64,
}

/// The charge for each kW from a power on.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "DemandTier")]
struct TierTable {
    /// Where the tier begins. The first begins at 0.
    #[schemars(range(min = 0, max = 1e7))]
    from_kw: f64,
    /// The charge for each kW.
    #[schemars(range(min = 0, max = 1e7))]
    price: f64,
}

/// The whole charge for a peak of at least this power.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "DemandStep")]
struct StepTable {
    /// Where the step begins. The first begins at 0.
    #[schemars(range(min = 0, max = 1e7))]
    from_kw: f64,
    /// The charge for one billing period.
    #[schemars(range(min = 0, max = 1e9))]
    amount: f64,
}

/// Some hours of some days. The first entry that covers a time applies.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "DemandHours")]
struct HoursTable {
    /// When they begin. By default "00:00".
    from: Option<String>,
    /// When they end, which may be after midnight. By default "24:00".
    to: Option<String>,
    /// The weekdays. By default all.
    days: Option<Days>,
    /// The months, from 1 for January. By default all.
    months: Option<Months>,
    /// The first and the last day of a season that is not whole months, as "MM-DD".
    dates: Option<[String; 2]>,
    /// The share of the power that counts. By default 1.
    #[schemars(range(min = 0, max = 1))]
    weight: Option<f64>,
}

/// Bills at least a share of the highest peak of earlier months.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Ratchet")]
struct RatchetTable {
    /// The share, such as 0.8.
    #[schemars(range(min = 0, max = 1))]
    share: f64,
    /// How many months back it looks. By default 11.
    #[schemars(range(min = 1, max = 60))]
    lookback: Option<u32>,
    /// The months whose peaks count, from 1 for January. By default all.
    months: Option<Months>,
}

impl DemandTable {
    /// `usual` is the tariff's demand window, in minutes.
    pub fn check(&self, usual: u32) -> Checked<DemandCharge> {
        let plain = !self.name.trim().is_empty() && !self.name.contains(char::is_control);
        ensure(plain && self.name.len() <= 64, "name", "must have 1 to 64 printable characters")?;
        let minutes = self.minutes.unwrap_or(usual);
        ensure(60 % minutes == 0, "minutes", DIVIDES_AN_HOUR)?;
        let fix = format!(
            "must be a multiple of the tariff's `demand_minutes`, which is {usual}; set that to the shortest window"
        );
        ensure(minutes.is_multiple_of(usual), "minutes", &fix)?;
        let mut charge = DemandCharge::monthly(self.name.trim(), self.price()?);
        for own in &self.price_by_month {
            let prices = charge.prices.iter_mut().zip(calendar::months(Some(&own.months)));
            for (price, _) in prices.filter(|&(_, listed)| listed) {
                *price = DemandPrice::per_kw(Money::from_units(own.price));
            }
        }
        if !self.hours.is_empty() {
            let check = |(at, one): (_, &HoursTable)| one.check(minutes).within_item("hours", at);
            charge.hours = self.hours.iter().enumerate().map(check).collect::<Checked<_>>()?;
        }
        let period = self.period.unwrap_or_default();
        let fix = "a yearly charge has neither `ratchet` nor `price_by_month`";
        let by_month = self.ratchet.is_some() || !self.price_by_month.is_empty();
        ensure(period == BillingPeriod::Month || !by_month, "period", fix)?;
        Ok(DemandCharge {
            window: self.minutes.map(|minutes| Span::minutes(minutes.into())),
            period,
            peaks: self.peaks.unwrap_or(1),
            one_a_day: self.one_a_day.unwrap_or(true),
            floor: Watts::from_kw(self.floor_kw.unwrap_or(0.0)),
            ratchet: self.ratchet.as_ref().map(|ratchet| Ratchet {
                share: ratchet.share,
                lookback: ratchet.lookback.unwrap_or(11),
                months: calendar::months(ratchet.months.as_ref()),
            }),
            ..charge
        })
    }

    fn price(&self) -> Checked<DemandPrice> {
        match (self.price, &self.tiers[..], &self.steps[..]) {
            (Some(price), [], []) => Ok(DemandPrice::per_kw(Money::from_units(price))),
            (None, tiers @ [_, ..], []) => {
                entries("tiers", tiers.iter().map(|t| (t.from_kw, t.price))).map(DemandPrice::Tiers)
            }
            (None, [], steps @ [_, ..]) => {
                let rising = steps.is_sorted_by(|a, b| a.amount <= b.amount);
                ensure(rising, "steps", "a higher step must not cost less")?;
                entries("steps", steps.iter().map(|s| (s.from_kw, s.amount)))
                    .map(DemandPrice::Steps)
            }
            _ => Err(Fault::new("price", "give exactly one of `price`, `tiers` and `steps`")),
        }
    }
}

impl HoursTable {
    fn check(&self, window: u32) -> Checked<(Hours, f64)> {
        let (from, to) = (self.from.as_deref(), self.to.as_deref());
        let minutes =
            calendar::minutes(from.unwrap_or("00:00"), to.unwrap_or("24:00"), "leave both out")?;
        let fix =
            format!("falls inside a demand window of {window} minutes; move it, or set `minutes`");
        ensure(minutes[0] % window == 0, "from", &fix)?;
        ensure(minutes[1] % window == 0, "to", &fix)?;
        let mut dates = Hours::ALL.dates;
        for (index, text) in self.dates.iter().flatten().enumerate() {
            dates[index] = calendar::day_of_year(text).within_item("dates", index)?;
        }
        let (months, days) =
            (calendar::months(self.months.as_ref()), calendar::weekdays(self.days.as_ref()));
        Ok((Hours { months, dates, days, minutes }, self.weight.unwrap_or(1.0)))
    }
}

fn entries(key: &str, list: impl Iterator<Item = (f64, f64)>) -> Checked<Vec<(Watts, Money)>> {
    let list: Vec<_> =
        list.map(|(kw, price)| (Watts::from_kw(kw), Money::from_units(price))).collect();
    let rising = list[0].0 == Watts::ZERO && list.is_sorted_by(|a, b| a.0 < b.0);
    ensure(rising, key, "must begin with `from_kw = 0`, and rise")?;
    Ok(list)
}
