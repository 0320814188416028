//! Series of power, which a file may give as energy in each step or as a meter's readings.

use std::ops::Range;

use chrono_tz::Tz;

use super::{
    Error,
    dialect::Dialect,
    remarks::Remarks,
    series::{Period, Series},
    words::{Meaning, Meanings},
};
use crate::units::{Span, Timestamp, Watts};

/// The mean power of each period, in order and without overlaps.
pub type Profile = Vec<(Range<Timestamp>, Watts)>;

#[derive(Debug, Clone, Copy)]
pub struct PowerUnit {
    name: &'static str,
    /// In watts or watt-hours.
    size: f64,
    energy: bool,
}

const UNITS: [(&str, &str, f64); 6] = [
    ("W", "w watt watts", 1.0),
    ("kW", "kw kilowatt kilowatts", 1e3),
    ("MW", "mw", 1e6),
    ("Wh", "wh", 1.0),
    ("kWh", "kwh", 1e3),
    ("MWh", "mwh", 1e6),
];

impl PowerUnit {
    pub fn of(series: &Series, dialect: &Dialect) -> Result<Self, Error> {
        let (heading, remedy) = (&series.heading, dialect.remedy("unit", "kW"));
        if series.unit.iter().any(|word| word == "m2" || word == "m²") {
            let remedy = dialect.remedy("column", "HEADING");
            return Err(Error::new(format!(
                "{heading} is for a square metre, and is not the site's power: name that with {remedy}"
            )));
        }
        let named =
            |word: &String| UNITS.iter().find(|unit| unit.1.split(' ').any(|name| name == word));
        let &(name, _, size) = series.unit.iter().rev().find_map(named).ok_or_else(|| {
            Error::new(format!(
                "{heading} names no unit: give W, kW, MW, Wh, kWh or MWh, as in {remedy}"
            ))
        })?;
        Ok(Self { name, size, energy: name.ends_with('h') })
    }

    pub fn power(self, value: f64, length: Span) -> Watts {
        Watts(value * self.size / if self.energy { length.hours() } else { 1.0 })
    }

    pub fn describe(self) -> String {
        format!("in {}{}", self.name, if self.energy { " for each period" } else { "" })
    }
}

/// Times that name no zone are those of `zone`.
pub fn profile(
    mut series: Series,
    zone: Tz,
    dialect: &Dialect,
    remarks: &mut Remarks,
) -> Result<Profile, Error> {
    let unit = PowerUnit::of(&series, dialect)?;
    let readings = unit.energy && are_readings(&series, unit, dialect)?;
    let words =
        if readings { format!("as a meter's readings in {}", unit.name) } else { unit.describe() };
    series.are_ends &= !readings;
    let mut periods = series.periods((zone, &words), dialect, remarks)?;
    if readings {
        if let Some([_, lower]) = periods.array_windows().find(|[a, b]| b.value < a.value) {
            return Err(Error::at(
                lower.line,
                "the meter's reading is below the one before: split the file there",
            ));
        }
        let used = |[a, b]: &[Period; 2]| Period { end: b.start, value: b.value - a.value, ..*a };
        periods = periods.array_windows().map(used).collect();
    }
    let next_starts = periods.iter().skip(1).map(|next| next.start).chain([Timestamp::MAX]);
    let power = |(own, next): (&Period, Timestamp)| {
        let end = own.end.min(next);
        (own.start..end, unit.power(own.value, end - own.start))
    };
    Ok(periods.iter().zip(next_starts).map(power).collect())
}

/// Whether values of energy are those of a register, which only rises.
fn are_readings(series: &Series, unit: PowerUnit, dialect: &Dialect) -> Result<bool, Error> {
    if let Some(stated) = &dialect.unit {
        return Ok(Meanings::of(stated).has(Meaning::Meter));
    }
    let values: Vec<f64> = series.points.iter().filter_map(|point| point.value).collect();
    let count =
        |test: fn(&f64, &f64) -> bool| values.array_windows().filter(|[a, b]| test(a, b)).count();
    let [fewer, more] = {
        let mut both = [count(f64::lt), count(f64::gt)];
        both.sort_unstable();
        both
    };
    if more < 6 || fewer * 20 > more {
        return Ok(false);
    }
    if series.meanings.has(Meaning::Meter) {
        return Ok(true);
    }
    Err(Error::new(format!(
        "the values under {} keep rising, as a meter's readings do: say {} if they are, or else {}",
        series.heading,
        dialect.remedy("unit", &format!("{}-reading", unit.name)),
        dialect.remedy("unit", unit.name),
    )))
}
