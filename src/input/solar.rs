//! Files of solar output: a typical year, as PVWatts and SAM write it, or a series with dates.

use std::path::Path;

use chrono::{Datelike, NaiveDate, Offset, Timelike};
use chrono_tz::Tz;

use super::{
    Dialect, Error, Remarks,
    date::Date,
    power::{PowerUnit, Profile, profile},
    series::{Point, Series},
};
use crate::{
    grid::SolarModel,
    units::{Span, Timestamp, Watts},
};

/// What leaves the inverter comes before what enters it.
const HEADINGS: &str = "acsystemoutput acpower acoutput systempower power output production \
    generation yield leistung ertrag erzeugung electricity watts energy";
const YEAR: Span = Span::days(365);

/// The output in a file. Times that name no zone are those of `zone`, in a typical year without summer time.
pub fn solar(
    path: &Path,
    zone: Tz,
    dialect: &Dialect,
    remarks: &mut Remarks,
) -> Result<SolarModel, Error> {
    Series::read(path, HEADINGS, dialect, remarks, |series, remarks| {
        model(series, zone, dialect, remarks)
    })
}

fn model(
    series: Series,
    zone: Tz,
    dialect: &Dialect,
    remarks: &mut Remarks,
) -> Result<SolarModel, Error> {
    if matches!(series.points.first().and_then(|point| point.start.date), Some(Date::Yearless(..)))
    {
        let (unit, zone) = (PowerUnit::of(&series, dialect)?, dialect.timezone.unwrap_or(zone));
        let (mut values, step) = typical_year(&series.points)?;
        values.rotate_left(series.are_ends.into());
        let taken = series.describe(&unit.describe());
        remarks.note(format!(
            "{taken}; a typical year of {} values, in the standard time of {zone}",
            values.len()
        ));
        // An inverter draws a little at night.
        let output = values.into_iter().map(|value| unit.power(value.max(0.0), step)).collect();
        return Ok(SolarModel::Year { offset: standard_offset(zone), output });
    }
    let profile = profile(series, zone, dialect, remarks)?;
    if share_at_night(&profile, zone) > 0.1 {
        let remedy = dialect.remedy("timezone", "UTC");
        remarks.warn(format!("much of the output falls between 22:00 and 04:00 in {zone}: name the zone of the times, as in {remedy}"));
    }
    let mut points = Vec::new();
    for (times, power) in profile {
        points.pop_if(|&mut (end, _)| end >= times.start);
        points.push((times.start, power.max(Watts::ZERO)));
        points.push((times.end, Watts::ZERO));
    }
    Ok(SolarModel::Series(points.into()))
}

fn share_at_night(profile: &Profile, zone: Tz) -> f64 {
    let mut sums = [0.0; 2];
    for (times, power) in profile {
        let night = !(4..22).contains(&times.start.local(zone).hour());
        sums[usize::from(night)] += power.over(times.end - times.start).0.max(0.0);
    }
    sums[1] / (sums[0] + sums[1])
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

    fn read(text: &str, zone: Tz) -> Result<SolarModel, Error> {
        let (dialect, remarks) = (&Dialect::default(), &mut Remarks::default());
        model(Series::parse(&text.into(), HEADINGS, dialect, remarks)?, zone, dialect, remarks)
    }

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
            "G(i),P,time\n0,0,20190701:1910\n900,3000,20190701:2010\n,,P: PV system power (W)\n,,G(i): W/m2"
                .to_owned(),
            "time,solar_kw\n2019-07-01 12:00,-0.01\n2019-07-01 13:00,3".to_owned(),
            "Date;Time;Yield [kWh]\n1.7.2019;13:00;1,5\n1.7.2019;13:30;1,5".to_owned(),
        ] {
let model = read(&text, Los_Angeles).unwrap();
            let kw = ["12:59", "13:00", "13:59", "14:00"].map(|time| {
                model.output(format!("2019-07-01T{time}:00-07:00").parse().unwrap()).kw()
            });
            assert_eq!(kw, [0.0, 3.0, 3.0, 0.0], "{text:.80}");
        }
    }

    #[test]
    fn a_missing_hour_or_unit_is_refused() {
        let refusal = |text: &str| read(text, Tz::UTC).unwrap_err().to_string();
        assert!(
            refusal(&pvwatts().replace("\n1,1,5,0,0", "")).starts_with("line 10: a row before it")
        );
        assert!(refusal(&pvwatts().replace("\n12,31,23,0,0", "")).contains("8759 rows"));
        assert!(refusal("time,power\n2019-07-01 12:00,3").contains("format.unit"));
    }
}
