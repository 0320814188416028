//! Prices and solar forecasts, from mocks that stand in for the services through `url`.

use std::{
    thread::sleep,
    time::{Duration, Instant},
};

use axum::http::StatusCode;
use chrono::{DateTime, Utc};
use rustix::process::Signal;
use serde_json::{Value, json};

use super::{Peer, Request, alert, await_alert, await_cleared, check_live, listed, status};
use crate::support::{Gateway, eventually, site};

const TOKEN: &str = "the-key-of-the-account";

#[derive(Default)]
struct Service {
    calls: Vec<(Instant, Request)>,
    refusal: Option<StatusCode>,
    /// When its prices end, in Unix seconds.
    until: i64,
}

fn this_hour() -> i64 {
    Utc::now().timestamp() / 3600 * 3600
}

fn iso(seconds: i64) -> String {
    DateTime::from_timestamp(seconds, 0).unwrap().to_rfc3339()
}

/// Every service's price is -0.02 a kWh.
fn answer(service: &mut Service, request: Request) -> (StatusCode, Value) {
    let (start, end) = (this_hour() - 3600, service.until);
    let (path, query) =
        (request.uri.path().to_owned(), request.uri.query().unwrap_or_default().to_owned());
    let login = request.header("authorization").to_owned();
    service.calls.push((Instant::now(), request));
    let hours = || (start..end).step_by(3600);
    let body = match &*path {
        _ if service.refusal.is_some() => {
            return (service.refusal.unwrap(), json!({"message": format!("not for {login}")}));
        }
        "/price" => {
            json!({"unix_seconds": Vec::from_iter(hours()), "price": Vec::from_iter(hours().map(|_| -20))})
        }
        "/api/DayAheadPrices" if service.calls.len().is_multiple_of(2) => {
            return (StatusCode::NO_CONTENT, Value::Null);
        }
        "/api/DayAheadPrices" => {
            json!({"multiAreaEntries": [{"deliveryStart": iso(start), "deliveryEnd": iso(end), "entryPerArea": {"NL": -20}}]})
        }
        "/v1-beta/gql" => {
            let today: Vec<_> =
                hours().map(|hour| json!({"startsAt": iso(hour), "total": -0.02})).collect();
            json!({"data": {"viewer": {"homes": [{"currentSubscription": {"priceInfo": {"today": today}}}]}}})
        }
        "/rooftop_sites/roof/forecasts" => {
            let row = |hour| json!({"period_end": iso(hour + 3600), "pv_estimate": 4, "pv_estimate10": 1.5});
            json!({"forecasts": Vec::from_iter(hours().map(row))})
        }
        // Octopus. Its link names a host that the client must not turn to, and that refuses connections.
        _ if query != "page=2" => {
            let rate =
                json!({"valid_from": iso(end), "valid_to": iso(end + 1800), "value_inc_vat": -2});
            json!({"next": format!("http://127.0.0.1:1{path}?page=2"), "results": [rate]})
        }
        _ => {
            json!({"next": null, "results": [{"valid_from": iso(start), "valid_to": iso(end), "value_inc_vat": -2}]})
        }
    };
    (StatusCode::OK, body)
}

fn service(refusal: Option<StatusCode>) -> Peer<Service> {
    Peer::start(Service { refusal, until: this_hour() + 48 * 3600, ..Service::default() }, answer)
}

fn config(service: &Peer<Service>, table: &str) -> String {
    format!("{}{table}\nurl = \"{}\"\n", site("garage", &[("CP1", "")]), service.url)
}

#[track_caller]
fn await_price(gateway: &Gateway, price: f64) {
    eventually("the price", || (status(gateway)["slots"][0]["price"] == price).then_some(()));
}

#[test]
fn prices_outlast_a_crash_and_a_reload_without_another_call_but_not_their_feed() {
    let service = service(None);
    let mut gateway = Gateway::start(&config(
        &service,
        "[site.prices]\nsource = 'energy-charts'\nzone = 'DE-LU'",
    ));
    await_price(&gateway, -0.02);
    let own = json!({"price": 0.5, "end": iso(this_hour() + 7200)});
    assert_eq!(gateway.post("/api/v1/sites/garage/prices", &own).status, 201);

    service.with(|service| service.refusal = Some(StatusCode::BAD_GATEWAY));
    gateway.stop(Signal::KILL);
    gateway.spawn();
    assert!(gateway.post("/api/v1/reload", &Value::Null).status < 300);
    sleep(Duration::from_secs(1));
    assert!(listed(&gateway, "prices", "price").len() >= 49);
    assert_eq!(status(&gateway)["slots"][0]["price"], 0.5, "the operator's own price stays on top");
    assert_eq!(service.with(|service| service.calls.len()), 1);
    assert_eq!(status(&gateway)["alerts"], json!([]));

    // Another zone's prices are of no use, even while the new ones cannot be had.
    gateway.configure(&config(&service, "[site.prices]\nsource = 'energy-charts'\nzone = 'AT'"));
    gateway.signal(Signal::HUP);
    assert!(await_alert(&gateway, "feed_down").contains("502"));
    await_alert(&gateway, "feed_ran_out");
    assert_eq!(listed(&gateway, "prices", "price"), [0.5]);

    gateway.configure(&site("garage", &[("CP1", "")]));
    gateway.signal(Signal::HUP);
    await_cleared(&gateway, "feed_ran_out");
}

#[test]
fn retry_after_is_obeyed_across_a_restart_and_the_key_is_never_shown() {
    let service = service(Some(StatusCode::TOO_MANY_REQUESTS));
    service.ask_to_wait(8);
    let mut gateway = Gateway::start(&config(
        &service,
        &format!("[site.prices]\nsource = 'tibber'\ntoken = '{TOKEN}'"),
    ));
    let message = await_alert(&gateway, "feed_down");
    assert!(message.contains("429") && message.contains("not for Bearer {token}"), "{message}");
    service.with(|service| service.refusal = None);
    gateway.stop(Signal::KILL);
    gateway.spawn();

    await_price(&gateway, -0.02);
    await_cleared(&gateway, "feed_down");
    await_cleared(&gateway, "feed_ran_out");
    service.with(|service| {
        let [.., (refused, _), (answered, request)] = &service.calls[..] else {
            panic!("too few calls")
        };
        assert!(*answered - *refused >= Duration::from_secs(8));
        assert_eq!(request.header("authorization"), format!("Bearer {TOKEN}"));
        assert!(request.body.contains("priceInfo(resolution: QUARTER_HOURLY)"));
    });
    assert!(!(gateway.log() + &gateway.get("/api/v1/log").body).contains(TOKEN));
}

#[test]
fn an_alert_is_raised_when_the_last_price_ends() {
    let service = service(None);
    let until = Utc::now().timestamp() + 5;
    service.with(|service| service.until = until);
    let gateway =
        Gateway::start(&config(&service, "[site.prices]\nsource = 'nordpool'\nzone = 'NL'"));
    assert!(await_alert(&gateway, "feed_ran_out").contains("no prices from Nord Pool"));
    assert!(Utc::now().timestamp() >= until);
    assert_eq!(alert(&gateway, "feed_down"), None, "a day that is not published yet is no outage");
}

#[test]
fn a_forecast_reaches_the_plan_and_its_quota_is_not_spent_again() {
    let service = service(None);
    let table = format!(
        "[site.solar]\n[site.solar_forecast]\nsource = 'solcast'\nresource = 'roof'\ntoken = '{TOKEN}'"
    );
    let mut gateway = Gateway::start(&config(&service, &table));
    eventually("the forecast", || (status(&gateway)["slots"][1]["solar_kw"] == 4.0).then_some(()));
    assert_eq!(listed(&gateway, "solar-forecasts", "low_kw")[0], 1.5);
    gateway.stop(Signal::TERM);
    gateway.spawn();
    sleep(Duration::from_secs(1));
    assert_eq!(service.with(|service| service.calls.len()), 1);
}

#[test]
fn check_live_follows_pages_on_the_same_host_and_fails_with_a_feed() {
    let service = service(None);
    let config =
        config(&service, "[site.prices]\nsource = 'octopus'\nzone = 'C'\nproduct = 'AGILE'");
    let shown = check_live(&config).unwrap();
    assert!(shown.contains("2 prices from") && shown.contains("now -0.0200"), "{shown}");
    assert!(shown.contains("set `currency = \"GBP\"`"), "{shown}");

    service.with(|service| service.refusal = Some(StatusCode::NOT_FOUND));
    assert!(check_live(&config).unwrap_err().contains("FAILED: it answers 404"));
}

#[test]
fn a_fee_and_tax_are_added_to_a_fetched_price() {
    let service = service(None);
    let config = config(&service, "[site.prices]\nsource = 'energy-charts'\nzone = 'DE-LU'");
    let config = config.replace("price = 0.25", "price = 0.52, dynamic = 'add', tax = 0.2");
    assert!(check_live(&config).unwrap().contains("the site pays 0.6000"));
    await_price(&Gateway::start(&config), 0.6);
}
