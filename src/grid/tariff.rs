//! Time-of-use tariffs, in local wall-clock time.

use chrono::{DateTime, Datelike, Timelike};
use chrono_tz::Tz;

use crate::units::{Money, Price};

/// What the grid charges. The first season that covers a day applies to it.
#[derive(Debug, Clone, PartialEq)]
pub struct Tariff {
    /// The price of energy wherever no band applies.
    pub price: Price,
    /// The charge for each kW of a calendar month's peak, wherever the season names none.
    pub demand_charge: Money,
    /// Prices by date, weekday and time of day.
    pub(crate) seasons: Vec<Season>,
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

impl Tariff {
    /// One price at all times, and no demand charge.
    pub(crate) fn flat(price: Price) -> Self {
        Self { price, demand_charge: Money::ZERO, seasons: Vec::new() }
    }

    /// The price of energy at a local time.
    pub fn price_at(&self, time: DateTime<Tz>) -> Price {
        let minute = time.hour() * 60 + time.minute();
        let covers = |band: &&Band| match band.from <= band.to {
            true => (band.from..band.to).contains(&minute),
            false => !(band.to..band.from).contains(&minute),
        };
        self.season(time)
            .and_then(|season| season.bands.iter().find(covers))
            .map_or(self.price, |band| band.price)
    }

    /// The charge for each kW of peak at a local time.
    pub fn demand_charge_at(&self, time: DateTime<Tz>) -> Money {
        self.season(time).and_then(|season| season.demand_charge).unwrap_or(self.demand_charge)
    }

    /// The highest price of energy at any time.
    pub fn highest_price(&self) -> Price {
        self.seasons
            .iter()
            .flat_map(|season| &season.bands)
            .fold(self.price, |top, band| top.max(band.price))
    }

    /// The highest demand charge at any time.
    pub fn highest_demand_charge(&self) -> Money {
        self.seasons
            .iter()
            .filter_map(|season| season.demand_charge)
            .fold(self.demand_charge, Money::max)
    }

    fn season(&self, time: DateTime<Tz>) -> Option<&Season> {
        let date = time.date_naive();
        let day = (date.month(), date.day());
        self.seasons.iter().find(|season| {
            let (started, unfinished) = (season.from <= day, day <= season.to);
            let covered = if season.from <= season.to {
                started && unfinished
            } else {
                started || unfinished
            };
            covered && season.days[date.weekday().num_days_from_monday() as usize]
        })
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
}
