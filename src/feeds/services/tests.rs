//! Each preset's request, and made-up replies in the form that its service uses.

use std::path::Path;

use chrono_tz::Europe::Berlin;
use reqwest::StatusCode;
use serde_json::{Value, json};

use super::{Prices, SolarForecast, pace::Cause, service::Service};
use crate::{
    grid::{Array, Signal, SignalKind, Solar, SolarModel, Supply, Tariff},
    units::{Price, Slots, Span, Timestamp, Watts},
};

const NOW: &str = "2026-06-15T08:20:00Z";
const JSON: &str = "source = 'json'\nurl = 'https://prices.example/{day:%Y/%m-%d}.json'\n[reply]\n";

fn at(time: &str) -> Timestamp {
    time.parse().unwrap()
}

fn try_prices(keys: &str, currency: Option<&str>) -> Result<Service, (&'static str, String)> {
    toml::from_str::<Prices>(keys).unwrap().check(Path::new(""), Berlin, currency)
}

fn prices(keys: &str) -> Service {
    try_prices(keys, None).unwrap()
}

/// For 10 kW that face south-east, of which a fifth can be relied on.
fn forecast(keys: &str, slot_minutes: u32) -> Service {
    let array =
        Array { peak: Watts(1e4), latitude: 52.5, longitude: 13.4, tilt: 30.0, azimuth: 135.0 };
    let solar = Solar {
        model: SolarModel::ClearSky(array),
        low_share: 0.2,
        expected_share: 1.0,
        price: Price::ZERO,
    };
    let mut supply =
        Supply::new(Slots::of_minutes(slot_minutes).unwrap(), Berlin, Tariff::flat(Price(0.3)));
    supply.solar = Some(solar);
    toml::from_str::<SolarForecast>(keys).unwrap().check(Path::new(""), &supply).unwrap()
}

fn urls(service: &Service, now: &str) -> Vec<String> {
    service.request.calls(at(now)).unwrap().iter().map(|call| call.url.to_string()).collect()
}

fn signals(service: &Service, reply: &Value) -> Result<Vec<Signal>, String> {
    let page =
        service.format.read(&reply.to_string(), &service.quantity, at("2026-06-16T22:00:00Z"));
    Ok(service.signals(&page.map_err(|error| format!("{error:#}"))?.periods))
}

#[track_caller]
fn read(service: &Service, reply: &Value) -> Vec<String> {
    let show = |signal: &Signal| {
        let [start, end] = [signal.start, signal.end].map(|time| time.utc().format("%H:%M"));
        match signal.kind {
            SignalKind::Price(price) => format!("{start}-{end} {}", price.0),
            SignalKind::Solar(sun) => {
                format!("{start}-{end} {} {} {}", sun.low.0, sun.expected.0, sun.high.0)
            }
            other => panic!("{other:?}"),
        }
    };
    signals(service, reply).unwrap().iter().map(show).collect()
}

#[test]
fn each_preset_asks_for_today_and_tomorrow_on_its_markets_clock() {
    // It is already the 25th in Brussels, a day of 25 hours, and still the 24th in London.
    let now = "2026-10-24T22:30:00Z";
    for (keys, expected) in [
        (
            "source = 'energy-charts'\nzone = 'de_lu'",
            &["https://api.energy-charts.info/price?bzn=DE-LU&start=2026-10-25&end=2026-10-26"][..],
        ),
        (
            "source = 'entsoe'\nzone = 'NL'\ntoken = 'a&b'\nurl = 'http://localhost:1/'",
            &[
                "http://localhost:1/api?securityToken=a%26b&documentType=A44&in_Domain=10YNL----------L\
               &out_Domain=10YNL----------L&periodStart=202610242200&periodEnd=202610262300",
            ],
        ),
        (
            "source = 'awattar'\nzone = 'AT'",
            &["https://api.awattar.at/v1/marketdata?start=1792879200000&end=1793055600000#AT"],
        ),
        (
            "source = 'octopus'\nzone = 'c'\nproduct = 'AGILE'",
            &[
                "https://api.octopus.energy/v1/products/AGILE/electricity-tariffs/E-1R-AGILE-C/standard-unit-rates/\
               ?period_from=2026-10-23T23:00:00Z&period_to=2026-10-26T00:00:00Z",
            ],
        ),
        (
            &format!("{JSON}unit = 'ct/kWh'"),
            &["https://prices.example/2026/10-25.json", "https://prices.example/2026/10-26.json"],
        ),
    ] {
        assert_eq!(urls(&prices(keys), now), expected);
    }
    let nord_pool =
        urls(&try_prices("source = 'nordpool'\nzone = 'se3'", Some("SEK")).unwrap(), now);
    assert!(
        nord_pool[1].ends_with("?market=DayAhead&date=2026-10-26&deliveryArea=SE3&currency=SEK")
    );
}

#[test]
fn solar_services_count_the_azimuth_from_south() {
    let url = |keys| urls(&forecast(keys, 15), NOW).remove(0);
    assert_eq!(
        url("source = 'forecast-solar'\ntoken = 'KEY'"),
        "https://api.forecast.solar/KEY/estimate/52.5/13.4/30/-45/10?time=utc"
    );
    assert!(
        url("source = 'open-meteo'").contains("latitude=52.5&longitude=13.4&tilt=30&azimuth=-45&")
    );
}

#[test]
fn every_price_service_gives_the_same_prices() {
    let [a, b, c] = ["10:00", "10:30", "11:00"].map(|time| format!("2026-06-15T{time}:00Z"));
    let [first, second, third] = [&a, &b, &c].map(|time| at(time).0);
    let tibber = |id| {
        let today = json!([{"total": 0.125, "startsAt": "2026-06-15T12:00:00.000+02:00"}]);
        let prices = json!({"today": today, "tomorrow": [{"total": -0.02, "startsAt": b}]});
        json!({"id": id, "currentSubscription": {"priceInfo": prices}})
    };
    for (keys, reply) in [
        (
            "source = 'energy-charts'\nzone = 'AT'",
            json!({"unix_seconds": [first / 1000, second / 1000, third / 1000], "price": [125, -20, null], "unit": "EUR / MWh"}),
        ),
        (
            "source = 'nordpool'\nzone = 'DE-LU'",
            json!({"currency": "EUR", "multiAreaEntries": [
                {"deliveryStart": a, "deliveryEnd": b, "entryPerArea": {"GER": 125, "NL": 1}},
                {"deliveryStart": b, "deliveryEnd": c, "entryPerArea": {"GER": -20, "NL": 1}},
            ]}),
        ),
        (
            "source = 'awattar'\nzone = 'DE'",
            json!({"data": [
                {"start_timestamp": first, "end_timestamp": second, "marketprice": 125, "unit": "Eur/MWh"},
                {"start_timestamp": second, "end_timestamp": third, "marketprice": -20, "unit": "Eur/MWh"},
            ]}),
        ),
        (
            "source = 'octopus'\nzone = 'C'\nproduct = 'AGILE'",
            json!({"results": [
                {"valid_from": b, "valid_to": c, "value_inc_vat": -2, "payment_method": null},
                {"valid_from": a, "valid_to": b, "value_inc_vat": 99, "payment_method": "NON_DIRECT_DEBIT"},
                {"valid_from": a, "valid_to": b, "value_inc_vat": 12.5, "payment_method": "DIRECT_DEBIT"},
            ]}),
        ),
        (
            "source = 'tibber'\ntoken = 'secret'",
            json!({"data": {"viewer": {"homes": [{"id": "cabin", "currentSubscription": null}, tibber("flat")]}}}),
        ),
        (
            &format!("{JSON}unit = 'öre/kWh'\ntimezone = 'Europe/Oslo'"),
            json!({"2026-06-15 12:00": "12.5", "2026-06-15 12:30": "-2"}),
        ),
    ] {
        assert_eq!(
            read(&prices(keys), &reply),
            ["10:00-10:30 0.125", "10:30-11:00 -0.02"],
            "{keys}"
        );
    }
    let two_homes = json!({"data": {"viewer": {"homes": [tibber("flat"), tibber("shop")]}}});
    let refusal = signals(&prices("source = 'tibber'\ntoken = 'secret'"), &two_homes).unwrap_err();
    assert!(refusal.contains("set `home` to one of \"flat\", \"shop\""), "{refusal}");
    assert_eq!(
        read(&prices("source = 'tibber'\ntoken = 'secret'\nhome = 'shop'"), &two_homes).len(),
        2
    );
}

#[test]
fn a_day_has_92_96_or_100_quarter_hours_with_or_without_offsets() {
    let keys = "start = 'at'\nvalue = 'price'\nunit = 'EUR/MWh'\ntimezone = 'Europe/Berlin'";
    let service = prices(&format!("{JSON}{keys}"));
    for (midnight, count) in
        [("2026-03-28T23:00:00Z", 92), ("2026-06-14T22:00:00Z", 96), ("2026-10-24T22:00:00Z", 100)]
    {
        let start = |index| at(midnight) + Span::minutes(15) * index;
        assert_eq!(service.request.hour(start(0), 1, 0), start(count));
        for format in ["%+", "%Y-%m-%d %H:%M"] {
            let row = |index| json!({"at": start(index).local(Berlin).format(format).to_string(), "price": index - 50});
            let read = signals(&service, &(0..count).map(row).collect()).unwrap();
            let expected =
                |i| (start(i), start(i + 1), SignalKind::Price(Price((i - 50) as f64 / 1000.0)));
            assert!(
                read.iter().map(|s| (s.start, s.end, s.kind)).eq((0..count).map(expected)),
                "{midnight} {format}"
            );
        }
    }
}

#[test]
fn steps_may_change_length_but_a_missing_row_is_not_filled() {
    let service = prices("source = 'energy-charts'\nzone = 'AT'");
    let times = [0, 60, 120, 135, 150, 180, 195]
        .map(|minutes| at("2026-06-15T00:00:00Z").0 / 1000 + minutes * 60);
    let read = read(&service, &json!({"unix_seconds": times, "price": [0, 0, 0, 0, 0, 0, 0]}));
    let spans: Vec<&str> = read.iter().map(|shown| &shown[..11]).collect();
    assert_eq!(
        spans,
        [
            "00:00-01:00",
            "01:00-02:00",
            "02:00-02:15",
            "02:15-02:30",
            "02:30-02:45",
            "03:00-03:15",
            "03:15-03:30"
        ]
    );
}

#[test]
fn a_rate_without_an_end_lasts_until_tomorrow_is_over() {
    let service = prices("source = 'octopus'\nzone = 'C'\nproduct = 'VAR'\nexchange_rate = 2");
    let reply = json!({"results": [{"valid_from": "2026-04-01T00:00:00Z", "valid_to": null, "value_inc_vat": 25}]});
    assert_eq!(read(&service, &reply), ["00:00-22:00 0.5"]);
}

#[test]
fn a_reply_that_cannot_be_right_is_refused_with_its_cause() {
    let keys = format!("{JSON}list = 'data'\nstart = 'at'\nvalue = 'price'\nunit = 'EUR/kWh'");
    let service = try_prices(&keys, Some("EUR")).unwrap();
    let rows = |time: Value, price: Value| json!([{"at": time, "price": price}, {"at": NOW, "price": price}]);
    let earlier = || json!("2026-06-15T07:20Z");
    for (reply, words) in [
        (
            json!({"rows": [], "message": "no such area"}),
            "has no \"data\", only message, rows; it says \"no such area\"",
        ),
        (json!({"data": [{"at": NOW, "cost": 1}]}), "row 1 has no \"price\", only at, cost"),
        (json!({"data": rows(earlier(), json!("0,25"))}), "row 1: \"0,25\" is not a number"),
        (json!({"data": rows(earlier(), json!(85))}), "their unit cannot be right"),
        (json!({"data": rows(earlier(), json!(1)), "unit": "EUR/MWh"}), "its unit is \"EUR/MWh\""),
        (json!({"data": rows(earlier(), json!(1)), "currency": "SEK"}), "in \"SEK\", not EUR"),
        (json!({"data": rows(json!("2026-06-15 07:00"), json!(1))}), "set `timezone`"),
        (json!({"data": rows(json!(20_260_615), json!(1))}), "nor Unix time"),
        (json!({"data": [{"at": NOW, "price": 1}, {"at": NOW, "price": 2}]}), "two values for"),
        (json!({"data": {"at": [NOW], "price": [1, 2]}}), "not one value for each time"),
    ] {
        let refusal = signals(&service, &reply).unwrap_err();
        assert!(refusal.contains(words), "{refusal}");
    }
}

#[test]
fn a_table_that_cannot_work_is_refused_at_its_key() {
    for (keys, key) in [
        ("source = 'energy-charts'", "zone"),
        ("source = 'energy-charts'\nzone = 'AT&x=1'", "zone"),
        ("source = 'entsoe'\nzone = 'AT'", "token"),
        ("source = 'entsoe'\nzone = 'Mars'\ntoken = 't'", "zone"),
        ("source = 'tibber'\ntoken = 't'\nurl = 'http://prices.example'", "url"),
        ("source = 'octopus'\nzone = 'C'\nproduct = 'AGILE'", "exchange_rate"),
        ("source = 'json'\nurl = 'https://prices.example/{date}'\nreply.unit = 'kWh'", "url"),
        ("source = 'json'\nurl = 'https://prices.example/{day:%Q}'\nreply.unit = 'kWh'", "url"),
        (&format!("{JSON}unit = 'kW'"), "reply.unit"),
    ] {
        assert_eq!(try_prices(keys, Some("EUR")).unwrap_err().0, key, "{keys}");
    }
}

#[test]
fn forecast_solars_instants_become_means_with_a_low_end_below_them() {
    let watts = json!({"2026-06-15T03:40:00+00:00": 0, "2026-06-15T04:00:00+00:00": 1000, "2026-06-15T05:00:00+00:00": 5000});
    let reply = json!({"result": {"watts": watts}});
    assert_eq!(
        read(&forecast("source = 'forecast-solar'\ninverter_kw = 4.5", 30), &reply),
        ["04:00-04:30 200 2000 3000", "04:30-05:00 600 4000 4500"]
    );
    assert_eq!(
        read(&forecast("source = 'forecast-solar'", 10), &reply)[0],
        "03:40-04:00 0 500 1000"
    );
}

#[test]
fn open_meteos_irradiance_is_of_the_quarter_hour_before_its_time() {
    let quarter_hours = json!({
        "time": ["2026-06-15T12:15", "2026-06-15T12:30"],
        "global_tilted_irradiance": [1000, 500],
        "temperature_2m": ["15.8", 7.9],
    });
    let reply = json!({"utc_offset_seconds": 7200, "minutely_15": quarter_hours});
    // The cells are at 50 °C and at 25 °C.
    assert_eq!(
        read(&forecast("source = 'open-meteo'\nefficiency = 1", 15), &reply),
        ["10:00-10:15 1800 9000 9000", "10:15-10:30 1000 5000 5000"]
    );
}

#[test]
fn solcast_has_its_own_low_end_and_a_long_slot_takes_the_lowest() {
    let row = |end, kw: f64| {
        let end = format!("2026-06-15T{end}:00.0000000Z");
        json!({"period_end": end, "pv_estimate": kw, "pv_estimate10": kw - 1.0, "pv_estimate90": kw + 1.0})
    };
    let service = forecast("source = 'solcast'\nresource = 'ab-12'\ntoken = 'secret'", 60);
    let reply = json!({"forecasts": [row("10:30", 2.0), row("11:00", 4.0), row("11:30", 9.0)]});
    assert_eq!(read(&service, &reply), ["10:00-11:00 1000 3000 5000"]);
}

#[test]
fn prices_are_asked_for_when_they_are_published_and_until_they_come() {
    let service = prices("source = 'energy-charts'\nzone = 'AT'");
    let next = |now: &str, covered| {
        service.pace.after_success(&service.request, at(now), at(covered), Span::ZERO).to_string()
    };
    let (today, tomorrow) = ("2026-06-15T22:00:00Z", "2026-06-16T22:00:00Z");
    assert_eq!(next(NOW, today), "2026-06-15T11:00:00Z");
    assert_eq!(next("2026-06-15T11:00:00Z", today), "2026-06-15T11:20:00Z");
    assert_eq!(next("2026-06-15T11:20:00Z", tomorrow), "2026-06-15T17:20:00Z");
    assert_eq!(next(NOW, NOW), "2026-06-15T08:40:00Z");
}

#[test]
fn failures_stay_within_a_quota() {
    let solcast = forecast("source = 'solcast'\nresource = 'ab-12'\ntoken = 'secret'", 15);
    let next = |service: &Service, cause| service.pace.after_failure(at(NOW), cause, 0).to_string();
    let refused = |status, retry_at| Cause::Refused { status: Some(status), retry_at };
    assert_eq!(next(&solcast, Cause::Unreachable), "2026-06-15T08:20:05Z");
    assert_eq!(next(&solcast, refused(StatusCode::BAD_GATEWAY, None)), "2026-06-15T11:20:00Z");
    assert_eq!(
        next(&solcast, refused(StatusCode::TOO_MANY_REQUESTS, None)),
        "2026-06-16T00:00:00Z"
    );

    let reply = json!({"result": "No", "message": {"ratelimit": {"retry-at": "2026-06-15T11:05:00+02:00"}}});
    let limited =
        refused(StatusCode::TOO_MANY_REQUESTS, super::reply::retry_at(&reply.to_string()));
    assert_eq!(next(&forecast("source = 'forecast-solar'", 15), limited), "2026-06-15T09:05:00Z");
}
