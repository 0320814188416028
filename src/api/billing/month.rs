//! A calendar month, written as `2026-12`.

use std::{borrow::Cow, fmt, ops::Range, str::FromStr};

use chrono::{Datelike, NaiveDate, TimeZone};
use chrono_tz::Tz;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::units::Timestamp;

/// Counted from January of the year 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Month(i32);

impl Month {
    pub fn of(time: Timestamp, zone: Tz) -> Self {
        let local = time.local(zone);
        Self(local.year() * 12 + local.month0() as i32)
    }

    pub fn year(self) -> i32 {
        self.0.div_euclid(12)
    }

    /// January is 1.
    pub fn number(self) -> u32 {
        self.0.rem_euclid(12) as u32 + 1
    }

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    /// This month and those before it, latest first.
    pub fn and_earlier(self) -> impl Iterator<Item = Self> {
        (0..=self.0).rev().map(Self)
    }

    pub fn span(self, zone: Tz) -> Range<Timestamp> {
        self.start(zone)..self.next().start(zone)
    }

    fn start(self, zone: Tz) -> Timestamp {
        let day = NaiveDate::from_ymd_opt(self.year(), self.number(), 1);
        // In some zones the clocks skip midnight.
        let at = |hour| zone.from_local_datetime(&day?.and_hms_opt(hour, 0, 0)?).earliest();
        (0..24).find_map(at).map_or(Timestamp::MAX, Timestamp::from)
    }
}

impl FromStr for Month {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let read = || {
            let (year, month) = text.split_once('-')?;
            let (year, month): (i32, i32) = (year.parse().ok()?, month.parse().ok()?);
            ((1900..=9999).contains(&year) && (1..=12).contains(&month))
                .then(|| Self(year * 12 + month - 1))
        };
        read().ok_or("must be a month, such as 2026-12")
    }
}

impl fmt::Display for Month {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04}-{:02}", self.year(), self.number())
    }
}

impl Serialize for Month {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Month {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

impl JsonSchema for Month {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "CalendarMonth".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "pattern": "^[0-9]{4}-[0-9]{2}$" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_month_runs_between_local_midnights_even_where_the_clocks_skip_one() {
        let span = |month: &str, zone| {
            let span = month.parse::<Month>().unwrap().span(zone);
            format!("{} {}", span.start, span.end)
        };
        assert_eq!(
            span("2026-03", chrono_tz::Europe::Berlin),
            "2026-02-28T23:00:00Z 2026-03-31T22:00:00Z"
        );
        assert_eq!(
            span("2023-10", chrono_tz::America::Asuncion),
            "2023-10-01T04:00:00Z 2023-11-01T03:00:00Z"
        );
        for wrong in ["2026-13", "2026", "26-1", "2026-12-01", "99999999999-1", ""] {
            assert!(wrong.parse::<Month>().is_err(), "{wrong}");
        }
    }
}
