//! Time-of-use tariffs, in local wall-clock time.

use std::sync::Arc;

use chrono::{DateTime, NaiveDate, Timelike};
use chrono_tz::Tz;

use super::{
    calendar::{BillingMonth, Holidays, Hours, within_dates, within_minutes},
    demand::{BillingPeriod, DemandCharge, DemandPrice},
};
use crate::units::{Money, Price, Span};

/// What the grid charges. The first season that covers a day applies to it.
#[derive(Debug, Clone, PartialEq)]
pub struct Tariff {
    /// The price of energy wherever no band applies.
    pub price: Price,
    /// The charge for each kW of a calendar month's peak, wherever the season names none.
    pub demand_charge: Money,
    /// Prices by date, weekday and time of day.
    pub(crate) seasons: Vec<Season>,
    /// Further demand charges, each with its own hours. They add to `demand_charge`.
    pub(crate) demand: Arc<[DemandCharge]>,
    pub(crate) holidays: Holidays,
    pub(crate) fixed: FixedCharges,
}

/// The prices of some weekdays in a part of the year.
#[derive(Debug, Clone, PartialEq)]
pub struct Season {
    /// Its first month and day.
    pub from: (u32, u32),
    /// Its last month and day, included. It may be earlier in the year than `from`.
    pub to: (u32, u32),
    /// Whether it covers each weekday, Monday first.
    pub days: [bool; 7],
    /// Its own demand charge for each kW.
    pub demand_charge: Option<Money>,
    /// Prices by time of day. The first band that covers a minute applies.
    pub bands: Vec<Band>,
}

/// A price for part of a day.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Band {
    /// Its first minute after midnight.
    pub from: u32,
    /// The minute at which it ends. If that is before `from`, it wraps around midnight.
    pub to: u32,
    /// The price of energy.
    pub price: Price,
}

/// What a bill holds whatever the load is.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct FixedCharges {
    pub daily: Money,
    pub monthly: Money,
    /// The least that a month's whole bill comes to.
    pub minimum: Money,
}

impl Tariff {
    /// What a bill calls `demand_charge`.
    pub(crate) const PLAIN_DEMAND: &str = "any hour";

    /// One price at all times, and no demand charge.
    pub(crate) fn flat(price: Price) -> Self {
        Self {
            price,
            demand_charge: Money::ZERO,
            seasons: Vec::new(),
            demand: Arc::default(),
            holidays: Holidays::default(),
            fixed: FixedCharges::default(),
        }
    }

    /// The price of energy at a local time.
    pub fn price_at(&self, time: DateTime<Tz>) -> Price {
        let minute = time.hour() * 60 + time.minute();
        let covers = |band: &&Band| within_minutes([band.from, band.to], minute);
        self.season(time)
            .and_then(|season| season.bands.iter().find(covers))
            .map_or(self.price, |band| band.price)
    }

    /// The charge for each kW of the month's peak, summed over the demand charges that count a
    /// local time. Of tiers and steps it takes the dearest.
    pub fn demand_charge_at(&self, time: DateTime<Tz>) -> Money {
        let plain = self.season(time).and_then(|season| season.demand_charge);
        let further = self.demand.iter().map(|charge| {
            let month = BillingMonth::of(time.into(), time.timezone());
            let weight = charge.weight_on(&time, &self.holidays);
            charge.price(month).highest() * (weight * charge.monthly_share(month))
        });
        plain.unwrap_or(self.demand_charge) + further.sum()
    }

    /// The highest price of energy at any time.
    pub fn highest_price(&self) -> Price {
        self.seasons
            .iter()
            .flat_map(|season| &season.bands)
            .fold(self.price, |top, band| top.max(band.price))
    }

    /// The most that a kW of peak adds to a month's bill, under all demand charges together.
    pub fn highest_demand_charge(&self) -> Money {
        let plain = self.seasons.iter().filter_map(|season| season.demand_charge);
        let of_month = |month| self.demand.iter().map(|charge| charge.highest_price(month)).sum();
        let further = (0..12).map(BillingMonth).map(of_month).max().unwrap_or_default();
        plain.fold(self.demand_charge, Money::max) + further
    }

    /// Every demand charge, with `demand_charge` and those of the seasons as the first.
    pub(crate) fn demand_charges(&self) -> impl Iterator<Item = DemandCharge> {
        self.plain_demand().into_iter().chain(self.demand.iter().cloned())
    }

    /// How many earlier months can change a month's demand charges.
    pub(crate) fn months_remembered(&self) -> u32 {
        let months = |charge: &DemandCharge| match charge.period {
            BillingPeriod::Year => 11,
            BillingPeriod::Month => charge.ratchet.map_or(0, |ratchet| ratchet.lookback),
        };
        self.demand.iter().map(months).max().unwrap_or(0)
    }

    /// A span at whose multiples alone the price of energy can change, in any zone.
    pub(crate) fn price_step(&self) -> Span {
        let bands = || self.seasons.iter().flat_map(|season| &season.bands);
        let divides = |&step: &u32| bands().all(|band| band.from % step + band.to % step == 0);
        Span::minutes([15, 5].into_iter().find(divides).unwrap_or(1).into())
    }

    /// A month whose seasons differ pays for its dearest window, so the others weigh less.
    fn plain_demand(&self) -> Option<DemandCharge> {
        let own = |season: &Season| season.demand_charge.unwrap_or(self.demand_charge);
        let mut charge =
            DemandCharge::monthly(Self::PLAIN_DEMAND, DemandPrice::per_kw(self.demand_charge));
        if self.seasons.iter().all(|season| own(season) == self.demand_charge) {
            return Some(charge).filter(|_| self.demand_charge > Money::ZERO);
        }
        charge.hours.clear();
        for month in 0..12 {
            // 2000 has a leap day.
            let dates = (1..).map_while(|day| NaiveDate::from_ymd_opt(2000, month as u32 + 1, day));
            let days = dates.flat_map(|date| (0..7).map(move |weekday| (date, weekday)));
            let prices = days.map(|(date, day)| self.season_of(date, day));
            let price = prices.map(|season| season.map_or(self.demand_charge, own)).max()?;
            charge.prices[month] = DemandPrice::per_kw(price);
            let all = Hours { months: std::array::from_fn(|other| other == month), ..Hours::ALL };
            let seasons = self.seasons.iter().map(|season| {
                (Hours { dates: [season.from, season.to], days: season.days, ..all }, own(season))
            });
            let weighed =
                |(hours, own): (Hours, Money)| (hours, own.0 as f64 / price.0.max(1) as f64);
            charge.hours.extend(seasons.chain([(all, self.demand_charge)]).map(weighed));
        }
        Some(charge)
    }

    fn season(&self, time: DateTime<Tz>) -> Option<&Season> {
        let date = time.date_naive();
        self.season_of(date, self.holidays.weekday(date))
    }

    fn season_of(&self, date: NaiveDate, weekday: usize) -> Option<&Season> {
        let covers = |s: &&Season| s.days[weekday] && within_dates([s.from, s.to], date);
        self.seasons.iter().find(covers)
    }
}

impl FixedCharges {
    /// For a month of `days` in which energy and demand come to `rest`.
    pub fn of(&self, days: u32, rest: Money) -> Money {
        let fixed = self.daily * f64::from(days) + self.monthly;
        if self.minimum > Money::ZERO { fixed.max(self.minimum - rest) } else { fixed }
    }
}

#[cfg(test)]
mod tests {
    use chrono_tz::America::Los_Angeles;

    use super::*;
    use crate::units::Timestamp;

    #[test]
    fn bands_follow_the_wall_clock_across_a_clock_change_and_the_new_year() {
        let bands = vec![Band { from: 22 * 60, to: 8 * 60, price: Price(0.1) }];
        let winter =
            Season { from: (10, 1), to: (5, 31), days: [true; 7], demand_charge: None, bands };
        let tariff = Tariff { seasons: vec![winter], ..Tariff::flat(Price(0.3)) };
        let price =
            |time: &str| tariff.price_at(time.parse::<Timestamp>().unwrap().local(Los_Angeles)).0;
        assert_eq!(price("2019-11-02T15:30:00Z"), 0.3, "08:30 in summer time");
        assert_eq!(price("2019-11-03T15:30:00Z"), 0.1, "07:30 in standard time");
        assert_eq!(price("2020-01-01T07:00:00Z"), 0.1);
        assert_eq!(price("2020-06-02T07:00:00Z"), 0.3);
    }

    #[test]
    fn a_month_that_two_seasons_share_pays_for_its_dearest_window() {
        let demand_charge = Some(Money::from_units(20.0));
        let summer = Season {
            from: (5, 16),
            to: (9, 30),
            days: [true; 7],
            demand_charge,
            bands: Vec::new(),
        };
        let (demand_charge, seasons) = (Money::from_units(5.0), vec![summer]);
        let tariff = Tariff { demand_charge, seasons, ..Tariff::flat(Price(0.3)) };
        let charge = tariff.demand_charges().next().unwrap();
        for (day, expected) in [("04-30", 5.0), ("05-15", 5.0), ("05-16", 20.0), ("07-01", 20.0)] {
            let time: Timestamp = format!("2024-{day}T12:00:00Z").parse().unwrap();
            let price = charge.price(BillingMonth::of(time, Tz::UTC)).highest();
            assert_eq!((price * charge.weight_at(time)).units(), expected, "{day}");
            assert_eq!(tariff.demand_charge_at(time.local(Tz::UTC)).units(), expected, "{day}");
        }
    }
}
