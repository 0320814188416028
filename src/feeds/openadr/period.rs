//! OpenADR's starts and durations.

use chrono::{Months, NaiveDateTime};
use serde::Deserialize;

use crate::{
    input::quoted,
    units::{Span, Timestamp},
};

/// An `intervalPeriod`. An interval takes each field that it lacks from its event's.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Period {
    pub start: Option<Start>,
    pub duration: Option<Length>,
    pub randomize_start: Option<Length>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub enum Start {
    At(Timestamp),
    /// The year 0 or 1, which stands for "now", or for "after the interval before".
    Open,
}

/// An ISO 8601 duration. Its months depend on when it starts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Length {
    months: u32,
    rest: Span,
    negative: bool,
}

impl Start {
    pub fn time(self) -> Option<Timestamp> {
        match self {
            Self::At(time) => Some(time),
            Self::Open => None,
        }
    }
}

impl Length {
    /// When it is over, if it starts at `start`. P9999Y ends with time itself.
    pub fn after(self, start: Timestamp) -> Timestamp {
        let later = start.utc().checked_add_months(Months::new(self.months));
        later.map_or(Timestamp::MAX, |later| {
            (Timestamp::from(later) + self.rest).min(Timestamp::MAX)
        })
    }

    pub fn is_negative(self) -> bool {
        self.negative
    }
}

impl TryFrom<String> for Start {
    type Error = String;
    fn try_from(text: String) -> Result<Self, String> {
        if text == "0" || text.starts_with("0000-") || text.starts_with("0001-") {
            return Ok(Self::Open);
        }
        let in_utc = || text.parse::<NaiveDateTime>().map(|time| time.and_utc().into());
        let time = text.parse().or_else(|_| in_utc());
        time.map(Self::At).map_err(|_| format!("{} is not an RFC 3339 time", quoted(&text)))
    }
}

impl TryFrom<String> for Length {
    type Error = String;
    fn try_from(text: String) -> Result<Self, String> {
        length(&text).ok_or_else(|| format!("{} is not an ISO 8601 duration", quoted(&text)))
    }
}

fn length(text: &str) -> Option<Length> {
    let parts = text
        .strip_prefix('-')
        .unwrap_or(text)
        .strip_prefix('P')
        .filter(|parts| !parts.is_empty())?;
    let (date, time) = parts.split_once('T').unwrap_or((parts, ""));
    let (mut months, mut hours) = (0.0, 0.0);
    for (parts, timed) in [(date, false), (time, true)] {
        for part in parts.split_inclusive(|c: char| c.is_ascii_alphabetic()) {
            let (number, unit) = part.split_at_checked(part.len() - 1)?;
            let number = number.replace(',', ".").parse().ok().filter(|&n: &f64| n >= 0.0)?;
            match (unit, timed) {
                ("Y", false) => months += number * 12.0,
                ("M", false) => months += number,
                ("W", false) => hours += number * 168.0,
                ("D", false) => hours += number * 24.0,
                ("H", true) => hours += number,
                ("M", true) => hours += number / 60.0,
                ("S", true) => hours += number / 3600.0,
                _ => return None,
            }
        }
    }
    let rest = Span::from_hours(hours);
    let negative = text.starts_with('-') && (months > 0.0 || rest > Span::ZERO);
    (months.fract() == 0.0).then_some(Length { months: months as u32, rest, negative })
}
