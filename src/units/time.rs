//! Instants, spans and the slots that schedules are made of. Nothing here reads a clock.

use std::{fmt, ops, str::FromStr};

use chrono::{DateTime, SecondsFormat, TimeZone, Utc};
use chrono_tz::Tz;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// Milliseconds since 1970 in UTC. It is written and read as RFC 3339.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(pub i64);

/// A signed length of time, in milliseconds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Span(pub i64);

/// The number of a slot, counted from 1970. [`Slots`] knows its length.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct Slot(pub i64);

/// A site's division of time into equal slots.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slots {
    length: Span,
}

/// A day of the week.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Weekday {
    Mon,
    Tue,
    Wed,
    Thu,
    Fri,
    Sat,
    Sun,
}

impl Timestamp {
    /// The start of the year 1900, before anything that a site knows of.
    pub const MIN: Self = Self(-2_208_988_800_000);
    /// The start of 31 December 9999, the last day that RFC 3339 can write.
    pub const MAX: Self = Self(253_402_214_400_000);

    /// As a date and time in UTC.
    pub fn utc(self) -> DateTime<Utc> {
        DateTime::from_timestamp_millis(self.clamp(Self::MIN, Self::MAX).0).unwrap_or_default()
    }

    /// As a wall-clock date and time.
    pub fn local(self, zone: Tz) -> DateTime<Tz> {
        self.utc().with_timezone(&zone)
    }

    /// Rounded down to a multiple of `step`.
    #[must_use]
    pub fn floor(self, step: Span) -> Self {
        Self(self.0 - self.0.rem_euclid(step.0.max(1)))
    }
}

impl<Z: TimeZone> From<DateTime<Z>> for Timestamp {
    fn from(time: DateTime<Z>) -> Self {
        Self(time.timestamp_millis())
    }
}

impl FromStr for Timestamp {
    type Err = chrono::ParseError;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        DateTime::parse_from_rfc3339(text).map(Self::from)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.utc().to_rfc3339_opts(SecondsFormat::AutoSi, true))
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl schemars::JsonSchema for Timestamp {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Timestamp".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({ "type": "string", "format": "date-time" })
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(|_| de::Error::custom("expected a time such as 2026-03-01T17:30:00Z"))
    }
}

impl Span {
    /// No time.
    pub const ZERO: Self = Self(0);

    /// From whole seconds.
    pub const fn seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(1000))
    }

    /// From whole minutes.
    pub const fn minutes(minutes: i64) -> Self {
        Self(minutes.saturating_mul(60_000))
    }

    /// From whole days of 24 hours.
    pub const fn days(days: i64) -> Self {
        Self(days.saturating_mul(86_400_000))
    }

    /// From hours, to the nearest millisecond.
    pub const fn from_hours(hours: f64) -> Self {
        Self((hours * 3.6e6).round() as i64)
    }

    /// The same length as `duration`, in whole milliseconds.
    pub(crate) fn of(duration: std::time::Duration) -> Self {
        Self(duration.as_millis().try_into().unwrap_or(i64::MAX))
    }

    /// In hours.
    pub fn hours(self) -> f64 {
        self.0 as f64 / 3.6e6
    }

    /// In whole seconds, rounded down.
    pub fn whole_seconds(self) -> i64 {
        self.0.div_euclid(1000)
    }
}

impl Slots {
    pub(crate) const QUARTER_HOURS: Self = Self { length: Span::minutes(15) };

    /// Slots of a length that is read from the store.
    pub(crate) fn of_length(length: Span) -> Option<Self> {
        (length > Span::ZERO).then_some(Self { length })
    }

    /// Slots of `minutes`, which must divide an hour so that they meet tariff and meter boundaries.
    pub fn of_minutes(minutes: u32) -> Option<Self> {
        (minutes > 0 && 60 % minutes == 0).then(|| Self { length: Span::minutes(minutes.into()) })
    }

    /// The length of one slot.
    pub fn length(self) -> Span {
        self.length
    }

    /// The slot that holds `time`.
    pub fn at(self, time: Timestamp) -> Slot {
        Slot(time.0.div_euclid(self.length.0))
    }

    /// The first slot that starts at or after `time`.
    pub fn from(self, time: Timestamp) -> Slot {
        self.at(time - Span(1)) + 1
    }

    /// When `slot` starts.
    pub fn start(self, slot: Slot) -> Timestamp {
        Timestamp(slot.0.saturating_mul(self.length.0))
    }

    /// When `slot` ends.
    pub fn end(self, slot: Slot) -> Timestamp {
        self.start(slot + 1)
    }
}

impl Weekday {
    /// Monday first, as every list of days is.
    pub const ALL: [Self; 7] =
        [Self::Mon, Self::Tue, Self::Wed, Self::Thu, Self::Fri, Self::Sat, Self::Sun];
}

/// Implements a saturating operator, since times come from chargers and files.
macro_rules! saturating {
    ($($op:ident $method:ident $with:ident: $left:ident, $right:ident => $out:ident;)*) => {$(
        impl ops::$op<$right> for $left {
            type Output = $out;
            fn $method(self, other: $right) -> $out {
                $out(self.0.$with(other.0))
            }
        }
    )*};
}

saturating! {
    Add add saturating_add: Timestamp, Span => Timestamp;
    Sub sub saturating_sub: Timestamp, Span => Timestamp;
    Sub sub saturating_sub: Timestamp, Timestamp => Span;
    Add add saturating_add: Span, Span => Span;
    Sub sub saturating_sub: Span, Span => Span;
}

impl ops::Mul<i64> for Span {
    type Output = Self;
    fn mul(self, factor: i64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl ops::Add<i64> for Slot {
    type Output = Self;
    fn add(self, slots: i64) -> Self {
        Self(self.0.saturating_add(slots))
    }
}

impl ops::Sub for Slot {
    type Output = i64;
    fn sub(self, other: Self) -> i64 {
        self.0.saturating_sub(other.0)
    }
}
