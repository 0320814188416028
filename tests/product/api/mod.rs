//! The REST API, against the real binary.

mod access;
mod bids;
mod billing;
mod cards;
mod commissioning;
mod grid;
mod operating;
mod sessions;

use std::thread;

use chrono::{SecondsFormat, TimeDelta, Utc};
use serde_json::{Value, json};

use crate::support::{Gateway, Reply, site};

const GARAGE: &str = "/api/v1/sites/garage";

fn garage() -> Gateway {
    Gateway::start(&site("garage", &[("CP1", ""), ("CP2", "")]))
}

/// A site that makes promises, with one charger.
fn selling(id: &str, charger: &str, price: f64) -> String {
    site(id, &[(charger, "")])
        .replace("equal-share", "adaptive")
        .replace("0.25", &price.to_string())
}

fn in_hours(hours: i64) -> String {
    (Utc::now() + TimeDelta::hours(hours)).to_rfc3339_opts(SecondsFormat::Secs, true)
}

/// Plugs a car in at a charger that answers every call from then on, and gives the session's path.
fn plug_in(gateway: &Gateway, charger: &str) -> String {
    let mut played = gateway.charger(charger);
    played.start("driver");
    played.await_default_profile();
    thread::spawn(move || played.closed());
    let session = &items(gateway, &format!("/api/v1/sessions?charger={charger}"))[0];
    format!("/api/v1/sites/{}/sessions/{}", session["site"].as_str().unwrap(), session["id"])
}

#[track_caller]
fn items(gateway: &Gateway, path: &str) -> Vec<Value> {
    expect(200, &gateway.get(path))["items"].as_array().unwrap().clone()
}

fn put(gateway: &Gateway, path: &str, body: &Value) -> Reply {
    gateway.request("PUT", path, gateway.token, &body.to_string())
}

fn delete(gateway: &Gateway, path: &str) -> Reply {
    gateway.request("DELETE", path, gateway.token, "")
}

#[track_caller]
fn expect(status: u16, reply: &Reply) -> Value {
    assert_eq!(reply.status, status, "{reply:?}");
    assert_eq!(reply.head.contains("application/problem+json"), status >= 400, "{reply:?}");
    if status == 204 { Value::Null } else { reply.json() }
}

#[track_caller]
fn blames(field: &str, reply: &Reply) {
    assert_eq!(expect(422, reply)["field"], json!(field), "{reply:?}");
}
