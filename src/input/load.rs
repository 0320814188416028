//! Files of a site's or a building's load over time.

use std::path::Path;

use chrono_tz::Tz;

use super::{
    Dialect, Error, Remarks,
    power::{Profile, profile},
    series::Series,
};
use crate::units::{Span, Watts};

/// What is drawn comes before what is only called power or energy.
const HEADINGS: &str = "import bezug load demand consumption usage verbrauch consommation forbruk \
    verbruik kw power leistung puissance kwh energy wh";
/// More than any site that has chargers draws.
const MOST: Watts = Watts(1e9);

/// The mean power of each row, in order. Times that name no zone are those of `zone`.
pub fn load(
    path: &Path,
    zone: Tz,
    dialect: &Dialect,
    remarks: &mut Remarks,
) -> Result<Profile, Error> {
    Series::read(path, HEADINGS, dialect, remarks, |series, remarks| {
        checked_load(series, zone, dialect, remarks)
    })
}

fn checked_load(
    series: Series,
    zone: Tz,
    dialect: &Dialect,
    remarks: &mut Remarks,
) -> Result<Profile, Error> {
    let load = profile(series, zone, dialect, remarks)?;
    if let Some((times, power)) = load.iter().find(|(_, power)| power.0.abs() > MOST.0) {
        let (kw, start, remedy) = (power.kw(), times.start, dialect.remedy("unit", "W"));
        return Err(Error::new(format!(
            "has {kw:.3e} kW at {start}: mend the value, or give the unit, as in {remedy}"
        )));
    }
    if let Some([(first, _), .., (last, _)]) = load.get(..).filter(|load| load.len() > 1)
        && last.end - first.start > Span::days(30 * 366)
    {
        return Err(Error::new(format!(
            "runs from {} to {}, which is over 30 years: mend the dates",
            first.start, last.end
        )));
    }
    let missing: f64 = load.array_windows().map(|[a, b]| (b.0.start - a.0.end).hours()).sum();
    if missing > 0.0 {
        remarks.warn(format!("has gaps of {missing:.2} hours in all, which count as no load"));
    }
    if let exports @ 1.. = load.iter().filter(|(_, power)| *power < Watts::ZERO).count() {
        remarks.warn(format!(
            "{exports} of its {} values are below zero, and count as no load",
            load.len()
        ));
    }
    Ok(load.into_iter().map(|(times, power)| (times, power.max(Watts::ZERO))).collect())
}

#[cfg(test)]
mod tests {
    use chrono_tz::Europe::Oslo;

    use super::*;
    use crate::input::dialect::TimesAre;

    /// A row for each quarter hour of a day, in which the load is 4 kW more than in the one before.
    fn day(header: &str, row: impl Fn(String, String, u32) -> String) -> String {
        let clock = |quarter: u32| format!("{:02}:{:02}", quarter / 4, quarter % 4 * 15);
        (0..96).fold(header.to_owned(), |text, n| text + "\n" + &row(clock(n), clock(n + 1), n))
    }

    fn read(text: &str, dialect: Dialect) -> Result<(Profile, Vec<String>), Error> {
        let mut remarks = Remarks::default();
        let series = Series::parse(&text.into(), HEADINGS, &dialect, &mut remarks)?;
        Ok((checked_load(series, Oslo, &dialect, &mut remarks)?, remarks.warnings))
    }

    fn plain() -> (Profile, Vec<String>) {
        read(
            &day("time,kw", |start, _, n| format!("2024-06-15T{start}+02:00,{}", n % 8 * 4)),
            Dialect::default(),
        )
        .unwrap()
    }

    #[test]
    fn every_layout_gives_the_same_load() {
        let register = |n: u32| 1000 + (0..n).map(|n| n % 8).sum::<u32>();
        for text in [
            day("Interval Ending,Demand (W)", |_, end, n| {
                format!("6/15/2024 {end},{}", n % 8 * 4000)
            }),
            day("Dato;Fra;Til;Forbruk kWh", |start, end, n| {
                format!("15.06.2024;{start};{end};{},0", n % 8)
            }),
            day("Date,Period,Usage,Units", |start, end, n| {
                format!("2024-06-15,{start}-{end},{},kWh", n % 8)
            }),
            day("DATE,START TIME,END TIME,USAGE (kWh),COST", |start, _, n| {
                format!("2024-06-15,{start},{}:{},{},$1", &start[..2], n % 4 * 15 + 14, n % 8)
            }),
            day("time,Meter reading (kWh)", |start, _, n| {
                format!("2024-06-15 {start},{}", register(n))
            }) + &format!("\n2024-06-16 00:00,{}", register(96)),
        ] {
            assert_eq!(read(&text, Dialect::default()).unwrap(), plain(), "{text:.80}");
        }
    }

    #[test]
    fn what_only_the_values_suggest_is_not_taken_in_silence() {
        let ends = day("time,kw", |_, end, n| format!("2024-06-15 {end},{}", n % 8 * 4));
        assert!(read(&ends, Dialect::default()).unwrap().1[0].contains("format.times = \"end\""));
        assert_eq!(
            read(&ends, Dialect { times: Some(TimesAre::End), ..Dialect::default() }).unwrap(),
            plain()
        );

        let rising = day("time,kWh", |start, _, n| format!("2024-06-15 {start},{}", 500 + n));
        assert!(read(&rising, Dialect::default()).unwrap_err().to_string().contains("kWh-reading"));
        let (load, _) =
            read(&rising, Dialect { unit: Some("kWh-reading".into()), ..Dialect::default() })
                .unwrap();
        assert!(load.len() == 95 && load.iter().all(|(_, power)| power.kw() == 4.0));

        let holed = day("time,kw", |start, _, n| {
            format!("2024-06-15 {start},{}", if n == 9 { "" } else { "1" })
        });
        assert!(read(&holed, Dialect::default()).unwrap().1[0].contains("gaps of 0.25 hours"));
    }
}
