//! Files of solar output: a typical year, as PVWatts and SAM write it, or a series with dates.

use std::path::Path;

use chrono::{Datelike, NaiveDate, Offset};
use chrono_tz::Tz;

use super::{
    Dialect, Error, Text,
    date::Date,
    series::{Point, Series},
};
use crate::{
    grid::SolarModel,
    units::{Span, Timestamp, Watts},
};

/// What leaves the inverter comes before what enters it.
const HEADINGS: &str = "acsystemoutput acpower acoutput systempower power output production \
    generation yield leistung ertrag energy";
/// Each unit's name, its size in watts or watt-hours, and whether it is one of energy.
const UNITS: [(&str, f64, bool); 7] = [
    ("w", 1.0, false),
    ("watts", 1.0, false),
    ("kw", 1e3, false),
    ("mw", 1e6, false),
    ("wh", 1.0, true),
    ("kwh", 1e3, true),
    ("mwh", 1e6, true),
];
const YEAR: Span = Span::days(365);

/// The output in a file. Times that name no zone are those of `zone`, in a typical year without summer time.
pub fn solar(path: &Path, zone: Tz, dialect: &Dialect) -> Result<SolarModel, Error> {
    Text::read(path, dialect.encoding)
        .and_then(|text| parse(&text.content, zone, dialect))
        .map_err(|e| e.in_file(path))
}

fn parse(text: &str, zone: Tz, dialect: &Dialect) -> Result<SolarModel, Error> {
    let series = Series::parse(text, HEADINGS, dialect)?;
    let (size, energy) = power_unit(&series, dialect)?;
    // An inverter draws a little at night.
    let power = |value: f64, length: Span| {
        Watts(value.max(0.0) * size / if energy { length.hours() } else { 1.0 })
    };

    if matches!(series.points.first().and_then(|point| point.start.date), Some(Date::Yearless(..)))
    {
        let (values, step) = typical_year(&series.points)?;
        let output = values.into_iter().map(|value| power(value, step)).collect();
        return Ok(SolarModel::Year {
            offset: standard_offset(dialect.timezone.unwrap_or(zone)),
            output,
        });
    }
    let mut points = Vec::new();
    for period in series.periods(zone, dialect)? {
        points.pop_if(|&mut (end, _)| end >= period.start);
        points.push((period.start, power(period.value, period.end - period.start)));
        points.push((period.end, Watts::ZERO));
    }
    Ok(SolarModel::Series(points.into()))
}

pub fn power_unit(series: &Series, dialect: &Dialect) -> Result<(f64, bool), Error> {
    let unit = series.unit.iter().rev().find_map(|word| UNITS.iter().find(|unit| unit.0 == word));
    unit.map(|&(_, size, energy)| (size, energy)).ok_or_else(|| {
        let (heading, remedy) = (&series.heading, dialect.remedy("unit", "kW"));
        Error::new(format!(
            "{heading} names no unit: give W, kW, MW, Wh, kWh or MWh, as in {remedy}"
        ))
    })
}

/// The value of each step from 1 January on, and the length of a step.
fn typical_year(points: &[Point]) -> Result<(Vec<f64>, Span), Error> {
    let mut rows = Vec::new();
    for point in points {
        let day = match point.start.date {
            Some(Date::Yearless(2, 29)) => continue,
            Some(Date::Yearless(month, day)) => NaiveDate::from_ymd_opt(2001, month, day),
            _ => None,
        };
        let day = day.ok_or_else(|| {
            Error::at(point.line, "is not a month and a day, as the first row is")
        })?;
        let time = Span(point.start.time.unwrap_or_default().num_milliseconds());
        rows.push((Span::days(day.ordinal0().into()) + time, point));
    }
    rows.sort_by_key(|&(at, _)| at);
    let rule = "a file without years must cover 1 January to 31 December in equal steps";
    let [(first, _), (second, _), ..] = rows[..] else { return Err(Error::new(rule)) };
    let step = second - first;
    if let Some([_, (_, point)]) = rows.array_windows().find(|[a, b]| b.0 - a.0 != step) {
        return Err(Error::at(
            point.line,
            format!("a row before it is missing or repeated: {rule}"),
        ));
    }
    if step * rows.len() as i64 != YEAR {
        return Err(Error::new(format!("has {} rows, but {rule}", rows.len())));
    }
    Ok((rows.iter().map(|(_, point)| point.value.unwrap_or(0.0)).collect(), step))
}

fn standard_offset(zone: Tz) -> Span {
    const JANUARY_2025: Timestamp = Timestamp(1_736_899_200_000);
    let ahead = |at: Timestamp| at.local(zone).offset().fix().local_minus_utc();
    Span::seconds(ahead(JANUARY_2025).min(ahead(JANUARY_2025 + Span::days(182))).into())
}

#[cfg(test)]
mod tests {
    use chrono_tz::America::Los_Angeles;

    use super::*;

    /// A row for each hour of a year, with 3 kW from noon on 1 July and else none.
    fn year(row: impl Fn(NaiveDate, u32, u32) -> String) -> String {
        let days = NaiveDate::from_ymd_opt(2001, 1, 1).unwrap().iter_days().take(365);
        let hours = days.flat_map(|day| (0..24).map(move |hour| (day, hour)));
        hours
            .map(|(day, hour)| row(day, hour, 3 * u32::from((day.ordinal(), hour) == (182, 12))))
            .collect()
    }

    fn pvwatts() -> String {
        let rows = year(|day, hour, kw| {
            format!("{},{},{hour},{},{}\n", day.month(), day.day(), kw * 1100, kw * 1000)
        });
        format!(
            "\"PVWatts: Hourly PV Performance Data\"\n\"DC System Size (kW):\",\"4\"\n\n\
             Month,Day,Hour,DC Array Output (W),AC System Output (W)\n{rows}\"Totals\", , ,3300,3000\n"
        )
    }

    #[test]
    fn every_layout_gives_the_same_hour_of_sun() {
        let sam = year(|day, hour, kw| {
            format!(
                "\"{}\",{kw}\n",
                day.and_hms_opt(hour, 0, 0).unwrap().format("%b %-d, %I:%M %P")
            )
        });
        for text in [
            pvwatts(),
            format!("\"Time stamp\",\"Array DC power | (kW)\"\n{sam}"),
            "time,solar_kw\n2019-07-01 12:00,-0.01\n2019-07-01 13:00,3".to_owned(),
            "Date;Time;Yield [kWh]\n1.7.2019;13:00;1,5\n1.7.2019;13:30;1,5".to_owned(),
        ] {
            let model = parse(&text, Los_Angeles, &Dialect::default()).unwrap();
            let kw = ["12:59", "13:00", "13:59", "14:00"].map(|time| {
                model.output(format!("2019-07-01T{time}:00-07:00").parse().unwrap()).kw()
            });
            assert_eq!(kw, [0.0, 3.0, 3.0, 0.0], "{text:.80}");
        }
    }

    #[test]
    fn a_missing_hour_or_unit_is_refused() {
        let refusal =
            |text: &str| parse(text, Tz::UTC, &Dialect::default()).unwrap_err().to_string();
        assert!(
            refusal(&pvwatts().replace("\n1,1,5,0,0", "")).starts_with("line 10: a row before it")
        );
        assert!(refusal(&pvwatts().replace("\n12,31,23,0,0", "")).contains("8759 rows"));
        assert!(refusal("time,power\n2019-07-01 12:00,3").contains("format.unit"));
    }
}
