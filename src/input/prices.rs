//! Files of energy prices over time.

use std::path::Path;

use chrono_tz::Tz;

use super::{Dialect, Error, Text, series::Series};
use crate::{
    grid::{Signal, SignalKind},
    units::Price,
};

const HEADINGS: &str = "price preis prix prijs precio lmp tariff rate mwh kwh";
const HUNDREDTHS: [&str; 8] = ["c", "ct", "cent", "cents", "p", "pence", "ore", "øre"];

/// Prices above this are as likely to be in cents, or for a MWh.
const DEAR: f64 = 3.0;

/// The prices in a file, in order. Times that name no zone are those of `zone`.
pub fn prices(path: &Path, zone: Tz, dialect: &Dialect) -> Result<Vec<Signal>, Error> {
    Text::read(path, dialect.encoding)
        .and_then(|text| parse(&text.content, zone, dialect))
        .map_err(|e| e.in_file(path))
}

fn parse(text: &str, zone: Tz, dialect: &Dialect) -> Result<Vec<Signal>, Error> {
    let series = Series::parse(text, HEADINGS, dialect)?;
    let per_mwh = series.unit.iter().any(|word| word.ends_with("mwh"));
    let hundredths = series.unit.iter().any(|word| HUNDREDTHS.contains(&&**word));
    let divisor = if per_mwh { 1000.0 } else { 1.0 } * if hundredths { 100.0 } else { 1.0 };
    let known = hundredths || series.unit.iter().any(|word| word.ends_with("wh"));
    let dear = series.points.iter().filter(|point| point.value > Some(DEAR)).count();
    if !known && dear * 2 > series.points.len() {
        return Err(Error::new(format!(
            "{} names no unit, and its prices are high for a kWh: give one, such as ct/kWh or JPY/kWh, as in {}",
            series.heading,
            dialect.remedy("unit", "EUR/MWh")
        )));
    }
    let mut signals: Vec<Signal> = Vec::new();
    for period in series.periods(zone, dialect)? {
        let kind = SignalKind::Price(Price(period.value / divisor));
        match signals.last_mut() {
            Some(last) if last.end == period.start && last.kind == kind => last.end = period.end,
            _ => signals.push(Signal {
                id: format!("file-{}", period.line),
                origin: "file".to_owned(),
                start: period.start,
                end: period.end,
                kind,
            }),
        }
    }
    Ok(signals)
}

#[cfg(test)]
mod tests {
    use chrono_tz::Europe::Berlin;

    use super::*;

    /// Each price with its first and last hour in UTC.
    fn read(text: &str) -> Result<Vec<String>, Error> {
        let show = |signal: &Signal| {
            let [start, end] =
                [signal.start, signal.end].map(|at| at.to_string()[5..13].to_owned());
            format!("{start} {end} {:?}", signal.kind)
        };
        Ok(parse(text, Berlin, &Dialect::default())?.iter().map(show).collect())
    }

    #[test]
    fn every_layout_gives_the_same_prices() {
        for text in [
            "time,price\n2024-05-01T21:00Z,0.25\n2024-05-01T22:00Z,-0.05",
            "Prices for May\n\nDatum;Von;Bis;Preis (ct/kWh)\n01.05.2024;23:00;00:00;25\n02.05.2024;00:00;01:00;-5,0",
            "MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency\n\
             01.05.2024 23:00 - 02.05.2024 00:00,250,EUR\n02.05.2024 00:00 - 02.05.2024 01:00,-50,EUR",
            "When (UTC)\tSpot\n5/1/2024 10:00 PM\t-0.05\n5/1/2024 9:00 PM\t0.25\n4/30/2024 9:00 PM\t\nAverage\t0.1",
            r#"{"data": [{"start": 1714597200, "price": 0.25}, {"start": 1714600800, "price": -0.05}]}"#,
        ] {
            let expected =
                ["05-01T21 05-01T22 Price(Price(0.25))", "05-01T22 05-01T23 Price(Price(-0.05))"];
            assert_eq!(read(text).unwrap(), expected, "{text}");
        }
    }

    #[test]
    fn the_hour_that_autumn_repeats_has_two_prices_and_a_gap_has_none() {
        let rows = [(1, 1), (2, 1), (2, 2), (3, 2), (9, 3), (10, 3)];
        let rows = rows.map(|(hour, price)| format!("\n2024-10-27 {hour}:00,{price}"));
        assert_eq!(
            read(&format!("time,price{}", rows.concat())).unwrap(),
            [
                "10-26T23 10-27T01 Price(Price(1.0))",
                "10-27T01 10-27T03 Price(Price(2.0))",
                "10-27T08 10-27T10 Price(Price(3.0))"
            ]
        );
    }

    #[test]
    fn a_refusal_names_the_line_or_the_key() {
        for (text, words) in [
            ("time,price\n01/05/2024 10:00,1\n01/05/2024 11:00,2", "format.date_order = \"dmy\""),
            ("time,price\n2024-05-01 10:00,85\n2024-05-01 11:00,90", "format.unit"),
            ("time,a,b\n2024-05-01 10:00,1,2", "format.column"),
            ("time,price\n2024-05-01 10:00,1\n2024-05-01 11:00,dear", "line 3: \"dear\""),
            ("time,price\n2024-05-01 10:00,1\n2024-05-01 10:00,2", "another value on line 2"),
            ("time,price\n2024-05-01 10:00,0,25", "line 2: has more cells"),
            ("2024-05-01 10:00,1\n2024-05-01 11:00,2", "no header"),
        ] {
            let message = read(text).unwrap_err().to_string();
            assert!(message.contains(words), "{message}");
        }
    }
}
