//! Files of energy prices over time.

use std::path::Path;

use chrono_tz::Tz;

use super::{
    Dialect, Error, Remarks, Text, entsoe,
    series::{Period, Series, span_of},
};
use crate::{
    grid::{Signal, SignalKind},
    units::Price,
};

const HEADINGS: &str = "totalprice price preis prix prijs pris precio lmp tariff rate mwh kwh";
const HUNDREDTHS: &str = "c ct cts cent cents centimes p pence ore rp rappen snt";

/// Prices that are mostly above the first, or ever above the second, are as likely to be in cents or for a MWh.
const DEAR: [f64; 2] = [3.0, 30.0];

/// The prices in a file, in order. Times that name no zone are those of `zone`.
pub fn prices(
    path: &Path,
    zone: Tz,
    dialect: &Dialect,
    remarks: &mut Remarks,
) -> Result<Vec<Signal>, Error> {
    remarks.about(path, |remarks| {
        parse(&Text::read_table(path, dialect.encoding)?, zone, dialect, remarks)
    })
}

fn parse(
    text: &Text,
    zone: Tz,
    dialect: &Dialect,
    remarks: &mut Remarks,
) -> Result<Vec<Signal>, Error> {
    let periods = match text.content.trim_start().starts_with('<') {
        true => from_entsoe(&text.content, zone, remarks)?,
        false => from_table(text, zone, dialect, remarks)?,
    };
    let mut signals: Vec<Signal> = Vec::new();
    for (index, period) in periods.into_iter().enumerate() {
        if period.value.abs() > 1e6 {
            return Err(Error::at(period.line, "the price is over 1,000,000 a kWh"));
        }
        let kind = SignalKind::Price(Price(period.value));
        match signals.last_mut() {
            Some(last) if last.end == period.start && last.kind == kind => last.end = period.end,
            _ => signals.push(Signal {
                id: format!("file-{index}"),
                origin: "file".to_owned(),
                start: period.start,
                end: period.end,
                kind,
            }),
        }
    }
    Ok(signals)
}

fn from_table(
    text: &Text,
    zone: Tz,
    dialect: &Dialect,
    remarks: &mut Remarks,
) -> Result<Vec<Period>, Error> {
    let series = Series::parse(text, HEADINGS, dialect, remarks)?;
    // An e or el after the unit stands for electric.
    let per =
        |unit| series.unit.iter().any(|word| word.trim_end_matches(['e', 'l']).ends_with(unit));
    let hundredths = series.unit.iter().any(|word| HUNDREDTHS.split(' ').any(|name| name == word));
    let (per_mwh, known) = (per("mwh"), hundredths || per("wh"));
    let sizes = || series.points.iter().filter_map(|point| Some(point.value?.abs()));
    let dear = sizes().filter(|&size| size > DEAR[0]).count() * 2 > sizes().count();
    if !known && (dear || sizes().any(|size| size > DEAR[1])) {
        return Err(Error::new(format!(
            "{} names no unit, and its prices are high for a kWh: give one, such as ct/kWh or JPY/kWh, as in {}",
            series.heading,
            dialect.remedy("unit", "EUR/MWh")
        )));
    }
    if per_mwh && sizes().all(|size| size < 1.0) && sizes().count() > 3 {
        let remedy = dialect.remedy("unit", "EUR/kWh");
        remarks
            .warn(format!("every price is under 1 for a MWh: if they are for a kWh, say {remedy}"));
    }
    let divisor = if per_mwh { 1000.0 } else { 1.0 } * if hundredths { 100.0 } else { 1.0 };
    let unit = match (hundredths, per_mwh) {
        (false, false) if !known => "taken to be for a kWh",
        (false, false) => "for a kWh",
        (false, true) => "for a MWh",
        (true, false) => "in hundredths for a kWh",
        (true, true) => "in hundredths for a MWh",
    };
    let periods = series.periods((zone, unit), dialect, remarks)?.into_iter();
    Ok(periods.map(|period| Period { value: period.value / divisor, ..period }).collect())
}

fn from_entsoe(text: &str, zone: Tz, remarks: &mut Remarks) -> Result<Vec<Period>, Error> {
    let document = entsoe::day_ahead(text)?;
    let period = |(times, price): &(std::ops::Range<_>, Price)| Period {
        line: 1,
        start: times.start,
        end: times.end,
        value: price.0,
    };
    let periods: Vec<Period> = document.periods.iter().map(period).collect();
    if periods.is_empty() {
        let reason = document
            .no_data
            .map(|reason| format!(" ({})", super::quoted(&reason)))
            .unwrap_or_default();
        return Err(Error::new(format!(
            "has no prices{reason}: ask ENTSO-E for another zone or day"
        )));
    }
    let currency =
        document.currency.map(|code| format!(" in {}", code.escape_debug())).unwrap_or_default();
    remarks.note(format!("ENTSO-E's day-ahead prices{currency}; {}", span_of(&periods, zone)));
    Ok(periods)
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
        Ok(parse(&text.into(), Berlin, &Dialect::default(), &mut Remarks::default())?
            .iter()
            .map(show)
            .collect())
    }

    #[test]
    fn every_layout_gives_the_same_prices() {
        for text in [
            "time,price\n2024-05-01T21:00Z,0.25\n2024-05-01T22:00Z,-0.05",
            "Prices for May\n\nDatum;Von;Bis;Preis (ct/kWh)\n01.05.2024;23:00;00:00;25\n02.05.2024;00:00;01:00;-5,0",
            "MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency\n\
             01.05.2024 23:00 - 02.05.2024 00:00,250,EUR\n02.05.2024 00:00 - 02.05.2024 01:00,-50,EUR",
            "When (UTC)\tSpot\n5/1/2024 10:00 PM\t-0.05\n5/1/2024 9:00 PM\t0.25\n4/30/2024 9:00 PM\t\nAverage\t0.1",
            "Date,Hour Ending,PriceArea,Price ($/MWh)\n2024-05-01,24,DE,250\n2024-05-02,1,DE,-50",
            "HourUTC;HourDK;SpotPrice;Unit\n2024-05-01 21:00;2024-05-01 23:00;25,0;øre/kWh\n2024-05-01 22:00;2024-05-02 00:00;-5,0;øre/kWh",
            r#"{"unix_seconds": [1714597200, 1714600800], "price": [250, -50], "unit": "EUR / MWh"}"#,
            r#"[{"period_end": "2024-05-01T22:00Z", "price": 0.25}, {"period_end": "2024-05-01T23:00Z", "price": -0.05}]"#,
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
            (
                "time,price\n2024-05-01 10:00,0\n2024-05-01 11:00,-45\n2024-05-01 12:00,1",
                "format.unit",
            ),
            (
                "time,area,price\n2024-05-01 10:00,DK1,1\n2024-05-01 10:00,DK2,2",
                "format.rows = \"area=DK1\"",
            ),
            ("<html><body>Sign in</body></html>", "is XML"),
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
