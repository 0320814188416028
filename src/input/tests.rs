//! The price and solar files in `fixtures/exports`.

use std::path::{Path, PathBuf};

use chrono_tz::Europe::Berlin;

use super::{Dialect, Remarks, prices, solar};
use crate::{grid::SignalKind, units::Timestamp};

fn export(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/exports").join(name)
}

fn at(time: &str) -> Timestamp {
    format!("2024-06-15T{time}:00Z").parse().unwrap()
}

/// The price at a time in UTC, and what the user is told.
fn price(name: &str, format: &str, time: &str) -> (f64, Remarks) {
    let mut remarks = Remarks::default();
    let dialect: Dialect = toml::from_str(format).unwrap();
    let signals = prices(&export(name), Berlin, &dialect, &mut remarks).unwrap();
    let holding = signals.iter().find(|signal| (signal.start..signal.end).contains(&at(time)));
    let SignalKind::Price(price) = holding.unwrap().kind else { panic!("{name} gave no price") };
    (crate::units::tidy(price.0), remarks)
}

#[test]
fn each_price_file_gives_its_price_and_says_how_it_was_read() {
    for (name, format, time, expected, words) in [
        ("p-awattar.json", "", "08:00", 0.11, "from \"start_timestamp\" and \"end_timestamp\""),
        ("p-awattar-cheap.json", "", "08:00", -0.02, "for a MWh"),
        ("p-ember.csv", "", "08:00", 0.11, "times in UTC"),
        ("p-smard.csv", "column = 'Österreich'", "08:00", 0.31, "day first"),
        ("p-two-columns.csv", "unit = 'DKK/MWh'", "08:00", 0.1105, "taken as Europe/Berlin"),
        ("p-caiso.csv", "", "12:00", 0.105, "is \"LMP\""),
        ("p-caiso.csv", "rows = 'LMP_TYPE=MCL'", "12:00", -0.002, "is \"MCL\""),
        ("p-entsoe.xml", "", "08:59", 0.11, "24 values from 2024-06-15 00:00 to 2024-06-16 00:00"),
        ("p-nordpool.json", "", "08:00", 0.11, "the list \"multiAreaEntries\""),
        ("p-tibber.json", "", "08:00", 0.11, "values from \"total\""),
        ("p-octopus.json", "", "04:00", 0.11, "in hundredths"),
        ("p-workbook.xlsx", "", "08:00", 0.11, "the sheet \"Sheet\""),
    ] {
        let (price, remarks) = price(name, format, time);
        assert_eq!((price, &remarks.warnings[..]), (expected, &[][..]), "{name}");
        assert!(remarks.notes[0].contains(words), "{remarks:?}");
    }
}

#[test]
fn the_first_of_several_price_columns_is_taken_with_a_warning() {
    let (price, remarks) = price("p-smard.csv", "", "08:00");
    let warning = &remarks.warnings[0];
    assert!(price == 0.11 && warning.contains("Österreich") && warning.contains("format.column"));
}

#[test]
fn each_solar_file_gives_two_hours_of_sun() {
    for (name, format) in [
        ("s-ninja.csv", "unit = 'kW'"),
        ("s-pvgis.csv", ""),
        ("s-pvgis.csv", "column = 'P'\nunit = 'W'"),
        ("s-solcast.json", ""),
        ("s-forecastsolar.json", ""),
    ] {
        let (dialect, mut remarks) = (toml::from_str(format).unwrap(), Remarks::default());
        let model = solar(&export(name), Berlin, &dialect, &mut remarks).unwrap();
        let kw = ["09:59", "10:00", "11:59", "12:00"].map(|time| model.output(at(time)).kw());
        assert_eq!((kw, &remarks.warnings[..]), ([0.0, 2.0, 2.0, 0.0], &[][..]), "{name}");
    }
}
