//! The calendar of a tariff: billing months, holidays, and sets of hours.

use std::fmt;

use chrono::{DateTime, Datelike, NaiveDate, TimeDelta, Timelike, Weekday};
use chrono_tz::Tz;

use crate::units::Timestamp;

/// The minutes of a day.
pub const DAY: u32 = 24 * 60;

/// A calendar month, counted from January of the year 0.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct BillingMonth(pub i32);

/// Days on which a tariff is that of a Sunday.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Holidays {
    pub days: Vec<Holiday>,
    pub shift: HolidayShift,
}

/// One holiday, in one year or in all.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Holiday {
    Once(NaiveDate),
    /// A month and a day.
    Yearly(u32, u32),
    /// The first to fourth such weekday of a month, or with None the last.
    Weekday {
        nth: Option<u32>,
        weekday: Weekday,
        month: u32,
    },
    /// This many days after Easter Sunday in the Western calendar.
    Easter(i64),
}

/// Where a holiday with a fixed date is observed when it falls on a weekend.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum HolidayShift {
    /// It stays where it is.
    #[default]
    None,
    /// From a Sunday to the Monday after it.
    SundayToMonday,
    /// From a Saturday to Friday, and from a Sunday to Monday.
    NearestWeekday,
}

/// Some hours of some days, in local time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Hours {
    /// Whether it covers each month, January first.
    pub months: [bool; 12],
    /// Its first and its last month and day. They may span the new year.
    pub dates: [(u32, u32); 2],
    /// Whether it covers each weekday, Monday first.
    pub days: [bool; 7],
    /// Its first minute after midnight, and the one at which it ends. They may span midnight.
    pub minutes: [u32; 2],
}

impl BillingMonth {
    /// The month of `time` on the clocks of `zone`.
    pub fn of(time: Timestamp, zone: Tz) -> Self {
        let local = time.local(zone);
        Self(local.year() * 12 + local.month0() as i32)
    }

    /// From 0 for January.
    pub fn index(self) -> usize {
        self.0.rem_euclid(12) as usize
    }

    pub fn january(self) -> Self {
        self.back(self.index() as u32)
    }

    pub fn back(self, months: u32) -> Self {
        Self(self.0.saturating_sub_unsigned(months))
    }

    pub fn days(self) -> u32 {
        NaiveDate::from_ymd_opt(self.0.div_euclid(12), self.index() as u32 + 1, 1)
            .map_or(30, |first| first.num_days_in_month().into())
    }
}

impl fmt::Display for BillingMonth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04}-{:02}", self.0.div_euclid(12), self.index() + 1)
    }
}

impl Holidays {
    /// The weekday whose prices hold on `date`, from 0 for Monday.
    pub fn weekday(&self, date: NaiveDate) -> usize {
        let holiday = !self.days.is_empty() && self.covers(date);
        if holiday { 6 } else { date.weekday().num_days_from_monday() as usize }
    }

    fn covers(&self, date: NaiveDate) -> bool {
        let moved_from = match (self.shift, date.weekday()) {
            (HolidayShift::None, _) => None,
            (_, Weekday::Mon) => date.pred_opt(),
            (HolidayShift::NearestWeekday, Weekday::Fri) => date.succ_opt(),
            _ => None,
        };
        self.days.iter().any(|day| {
            let movable = matches!(day, Holiday::Yearly(..));
            day.falls_on(date) || movable && moved_from.is_some_and(|from| day.falls_on(from))
        })
    }
}

impl Holiday {
    fn falls_on(self, date: NaiveDate) -> bool {
        match self {
            Self::Once(own) => own == date,
            Self::Yearly(month, day) => (month, day) == (date.month(), date.day()),
            Self::Weekday { nth, weekday, month } => {
                let last = || date.day() + 7 > date.num_days_in_month().into();
                (weekday, month) == (date.weekday(), date.month())
                    && nth.map_or_else(last, |nth| date.day0() / 7 + 1 == nth)
            }
            Self::Easter(days) => {
                easter(date.year()).is_some_and(|easter| date - easter == TimeDelta::days(days))
            }
        }
    }
}

/// The anonymous Gregorian algorithm, with the letters of Meeus's "Astronomical Algorithms".
fn easter(year: i32) -> Option<NaiveDate> {
    let (a, b, c) = (year % 19, year / 100, year % 100);
    let h = (19 * a + b - b / 4 - (b - (b + 8) / 25 + 1) / 3 + 15) % 30;
    let l = (32 + 2 * (b % 4) + 2 * (c / 4) - h - c % 4) % 7;
    let days = h + l - 7 * ((a + 11 * h + 22 * l) / 451) + 114;
    NaiveDate::from_ymd_opt(year, (days / 31) as u32, (days % 31 + 1) as u32)
}

impl Hours {
    pub const ALL: Self =
        Self { months: [true; 12], dates: [(1, 1), (12, 31)], days: [true; 7], minutes: [0, DAY] };

    /// Whether it covers `time`, on a day that counts as `weekday`.
    pub fn covers(&self, time: &DateTime<Tz>, weekday: usize) -> bool {
        let date = time.date_naive();
        self.days[weekday]
            && self.months[date.month0() as usize]
            && within_dates(self.dates, date)
            && within_minutes(self.minutes, time.hour() * 60 + time.minute())
    }
}

pub(super) fn within_dates([from, to]: [(u32, u32); 2], date: NaiveDate) -> bool {
    let day = (date.month(), date.day());
    if from <= to { from <= day && day <= to } else { from <= day || day <= to }
}

pub(super) fn within_minutes([from, to]: [u32; 2], minute: u32) -> bool {
    if from <= to { (from..to).contains(&minute) } else { !(to..from).contains(&minute) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn weekdays_off(year: i32, days: &[Holiday], shift: HolidayShift) -> Vec<String> {
        let holidays = Holidays { days: days.to_vec(), shift };
        let dates = NaiveDate::from_ymd_opt(year, 1, 1).unwrap().iter_days().take(365);
        let off = dates.filter(|&d| d.weekday() != Weekday::Sun && holidays.weekday(d) == 6);
        off.map(|date| date.to_string()[5..].to_owned()).collect()
    }

    #[test]
    fn holidays_follow_their_rules_from_year_to_year() {
        let days = [
            Holiday::Easter(-2),
            Holiday::Weekday { nth: None, weekday: Weekday::Mon, month: 5 },
            Holiday::Weekday { nth: Some(4), weekday: Weekday::Thu, month: 11 },
        ];
        assert_eq!(weekdays_off(2018, &days, HolidayShift::None), ["03-30", "05-28", "11-22"]);
        assert_eq!(weekdays_off(2027, &days, HolidayShift::None), ["03-26", "05-31", "11-25"]);
    }

    #[test]
    fn a_holiday_on_a_weekend_moves_as_the_tariff_says() {
        // In 2021, 4 July was a Sunday, and Christmas and the next New Year's Day were Saturdays.
        let days = [Holiday::Yearly(7, 4), Holiday::Yearly(12, 25), Holiday::Yearly(1, 1)];
        let off = |shift| weekdays_off(2021, &days, shift).join(" ");
        assert_eq!(off(HolidayShift::None), "01-01 12-25");
        assert_eq!(off(HolidayShift::SundayToMonday), "01-01 07-05 12-25");
        assert_eq!(off(HolidayShift::NearestWeekday), "01-01 07-05 12-24 12-25 12-31");
    }
}
