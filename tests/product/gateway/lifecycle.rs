//! Starting, serving, failing and stopping.

use std::fs;

use rustix::process::Signal;
use serde_json::json;
use sqlx::{Connection, SqliteConnection};

use crate::support::{Dial, Gateway, eventually, now, site};

fn sql(gateway: &Gateway, statement: &'static str) {
    let url = format!("sqlite://{}", gateway.path("wattbid.db").display());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let mut store = SqliteConnection::connect(&url).await.unwrap();
        assert!(sqlx::raw_sql(statement).execute(&mut store).await.unwrap().rows_affected() > 0);
        store.close().await.unwrap();
    });
}

#[test]
fn both_versions_share_one_port() {
    let gateway = Gateway::start(&site("garage", &[("CP1", ""), ("CP2", "")]));
    assert_eq!(gateway.request("GET", "/healthz", None, "").status, 200);
    let mut old = gateway.charger("CP1");
    let mut new =
        Dial { protocol: Some("ocpp2.0.1"), ..Dial::new("CP2") }.to(gateway.ocpp).unwrap();
    let boot = json!({"reason": "PowerUp", "chargingStation": {"vendorName": "v", "model": "m"}});
    assert_eq!(new.call("BootNotification", &boot)["status"], "Accepted");
    let token = json!({"idToken": {"idToken": "A", "type": "ISO14443"}});
    assert_eq!(new.call("Authorize", &token)["idTokenInfo"]["status"], "Accepted");
    assert_eq!(old.call("Authorize", &json!({"idTag": "A"}))["idTagInfo"]["status"], "Accepted");
    eventually("the gauge", || (gateway.metric("wattbid_chargers_online") == 2.0).then_some(()));
}

#[test]
fn the_newest_socket_wins_and_the_old_one_takes_nothing_with_it() {
    let gateway = Gateway::start(&site("garage", &[("CP1", "")]));
    let mut old = gateway.charger("CP1");
    let transaction = old.start("A");
    let mut new = Dial::new("CP1").to(gateway.ocpp).unwrap();
    assert_eq!(old.closed(), Some((1000, "a newer connection has replaced it".into())));
    drop(old);
    let stop = json!({"transactionId": transaction, "meterStop": 7, "timestamp": now()});
    new.call("StopTransaction", &stop);
    let session = &gateway.get("/api/v1/sessions").json()["items"][0];
    assert_eq!((&session["state"], session["energy_wh"].as_f64()), (&json!("ended"), Some(7.0)));
}

#[test]
fn metrics_follow_a_session() {
    let gateway = Gateway::start(&site("garage", &[("CP1", "")]));
    let mut charger = gateway.charger("CP1");
    let transaction = charger.start("A");
    charger.await_limit(32.0);
    let power = json!([{"value": "7000", "measurand": "Power.Active.Import"}]);
    let sample = json!([{"timestamp": now(), "sampledValue": power}]);
    charger.call(
        "MeterValues",
        &json!({"connectorId": 1, "transactionId": transaction, "meterValue": sample}),
    );
    let reaches = |name, value| eventually(name, || (gateway.metric(name) == value).then_some(()));
    reaches("wattbid_site_power_watts{site=\"garage\"}", 7000.0);
    gateway.post(
        "/api/v1/sites/garage/limits",
        &json!({"kw": 11, "end": (chrono::Utc::now() + chrono::TimeDelta::hours(1)).to_rfc3339()}),
    );
    drop(charger);
    reaches("wattbid_site_capacity_watts", 11_000.0);
    reaches("wattbid_sessions_active", 1.0);
    reaches("wattbid_alerts{site=\"garage\",kind=\"charger_offline\"}", 1.0);
}

#[test]
fn sigterm_stores_the_last_sample_and_says_goodbye() {
    let mut gateway = Gateway::start(&site("garage", &[("CP1", "")]));
    let mut charger = gateway.charger("CP1");
    let transaction = charger.start("A");
    charger.await_limit(32.0);
    let sample = json!([{"timestamp": now(), "sampledValue": [{"value": "5"}]}]);
    charger.call(
        "MeterValues",
        &json!({"connectorId": 1, "transactionId": transaction, "meterValue": sample}),
    );
    gateway.signal(Signal::TERM);
    assert_eq!(charger.closed(), Some((1001, "the site is stopping".into())));
    drop(charger);
    assert!(gateway.stop(Signal::TERM).success());

    gateway.spawn();
    let session = &gateway.get("/api/v1/sessions").json()["items"][0];
    assert_eq!((&session["state"], session["energy_wh"].as_f64()), (&json!("active"), Some(5.0)));
}

#[test]
fn a_site_that_fails_leaves_the_others_running_and_returns_by_itself() {
    let mut gateway =
        Gateway::start(&(site("good", &[("CP1", "")]) + &site("bad", &[("CP2", "")])));
    gateway.charger("CP2").start("A");
    gateway.stop(Signal::TERM);
    sql(&gateway, "UPDATE documents SET body = '?' || body WHERE site = 'bad'");

    gateway.spawn();
    gateway.await_log("the site has stopped");
    gateway.charger("CP1").start("B");
    eventually("a refusal", || (Dial::new("CP2").status(gateway.ocpp) == 503).then_some(()));
    assert_eq!(gateway.get("/api/v1/sites/bad").status, 503);
    assert_eq!(gateway.get("/healthz").status, 200);
    assert_eq!(gateway.metric("wattbid_site_up{site=\"good\"}"), 1.0);

    sql(&gateway, "UPDATE documents SET body = substr(body, 2) WHERE site = 'bad'");
    eventually("the site", || Dial::new("CP2").to(gateway.ocpp).ok()).boot();
}

#[test]
fn a_port_or_a_store_in_use_is_named() {
    let mut gateway = Gateway::start(&site("garage", &[("CP1", "")]));
    let failure = |gateway: &Gateway| {
        let output = gateway.command(&["serve"]).output().unwrap();
        assert!(!output.status.success());
        String::from_utf8(output.stderr).unwrap()
    };
    assert!(failure(&gateway).contains("another wattbid is using the database"));

    gateway
        .configure(&format!("store = \"sqlite://other.db\"\n{}", site("garage", &[("CP1", "")])));
    let file = gateway.path("wattbid.toml");
    let text =
        fs::read_to_string(&file).unwrap().replacen("127.0.0.1:0", &gateway.ocpp.to_string(), 1);
    fs::write(file, text).unwrap();
    assert!(failure(&gateway).contains(&format!("server.ocpp: cannot listen on {}", gateway.ocpp)));
}
