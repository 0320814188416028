//! Quotes, bids, reservations, assignments, tags and permits.

use std::{thread, time::Instant};

use serde_json::{Value, json};

use super::{GARAGE, blames, delete, expect, garage, in_hours, items, plug_in, put, selling};
use crate::support::{Gateway, TOKEN, exchange};

const MOST_KW: f64 = 3.0 * 230.0 * 32.0 / 1000.0;

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

/// A car charges while its driver bids, so an offer of `kwh` is for what it has not taken since it came.
#[track_caller]
fn assert_rest_of(kwh: f64, came: Instant, offer: &Value) {
    let most_taken = MOST_KW * came.elapsed().as_secs_f64() / 3600.0;
    assert!((kwh - most_taken..=kwh).contains(&number(&offer["energy_kwh"])), "{offer}");
}

#[test]
fn a_quote_is_won_at_its_price_and_a_lower_bid_is_told_what_would_win() {
    let gateway = Gateway::start(&selling("garage", "CP1", 0.25));
    let (came, session, departure) = (Instant::now(), plug_in(&gateway, "CP1"), in_hours(6));
    let enquiry = json!({"energy_kwh": 40, "departures": [in_hours(1), departure]});
    let quotes = expect(200, &gateway.post(&format!("{session}/quotes"), &enquiry));
    let [soon, late] = [0, 1].map(|index| &quotes["items"][index]["offer"]);
    assert!(number(&soon["energy_kwh"]) < 22.1, "{quotes}");
    let assert_as_quoted = |offer: &Value| {
        assert_rest_of(40.0, came, offer);
        let price = 0.25 * number(&offer["energy_kwh"]);
        assert!((number(&offer["price"]) - price).abs() < 0.001, "{offer}");
    };
    assert_as_quoted(late);

    let bid = |body: Value| put(&gateway, &format!("{session}/bid"), &body);
    let offer = |value: f64| {
        expect(
            200,
            &bid(
                json!({"energy_kwh": 40, "departure": departure, "value": value, "at_least_kwh": 39}),
            ),
        )
    };
    let lost = offer(1.0);
    assert_eq!([&lost["standing"], &lost["loss"]["reason"]], ["best_effort", "price"]);
    assert_as_quoted(&lost["loss"]);
    let won = offer(100.0);
    let (promise, parts) = (&won["promise"], &won["promise"]["parts"]);
    assert_as_quoted(promise);
    let sum = number(&parts["energy"]) + number(&parts["peak"]) + number(&parts["scarcity"])
        - number(&parts["discount"]);
    assert!((sum - number(&promise["price"])).abs() < 1e-6, "{won}");
    assert_eq!(&offer(100.0)["promise"], promise);

    blames("energy_kwh", &bid(json!({"energy_kwh": 0})));
    blames("departure", &bid(json!({"departure": in_hours(-1)})));
    blames("departure", &bid(json!({"departure": in_hours(24 * 8)})));
    blames("value", &bid(json!({"value": -1})));
    blames("menu[0].value", &bid(json!({"menu": [{"energy_kwh": 1}]})));
    blames(
        "departures[1]",
        &gateway
            .post(&format!("{session}/quotes"), &json!({"departures": [departure, in_hours(-1)]})),
    );
    expect(404, &put(&gateway, &format!("{GARAGE}/sessions/999/bid"), &json!({})));
}

#[test]
fn an_accepted_quote_is_not_traded_for_a_smaller_offer_at_a_better_price() {
    let gateway = Gateway::start(&selling("garage", "CP1", 0.25));
    // Only the first hour or so is cheap.
    expect(
        201,
        &gateway.post(&format!("{GARAGE}/prices"), &json!({"price": 0.05, "end": in_hours(1)})),
    );
    let (came, session, departure) = (Instant::now(), plug_in(&gateway, "CP1"), in_hours(6));
    let quotes = gateway
        .post(&format!("{session}/quotes"), &json!({"energy_kwh": 60, "departures": [departure]}));
    let value = number(&expect(200, &quotes)["items"][0]["offer"]["price"]) + 0.5;
    let promised = |at_least: Option<f64>| {
        let bid = json!({"energy_kwh": 60, "departure": departure, "value": value, "at_least_kwh": at_least});
        expect(200, &put(&gateway, &format!("{session}/bid"), &bid))["promise"].take()
    };
    assert!(number(&promised(None)["energy_kwh"]) < 40.0);
    assert_rest_of(60.0, came, &promised(Some(10.0)));
}

#[test]
fn a_reservation_goes_to_the_best_site_and_is_never_made_twice() {
    let gateway = Gateway::start(&(selling("near", "N1", 0.5) + &selling("far", "F1", 0.1)));
    let (arrival, departure) = (in_hours(2), in_hours(8));
    let request = |tag: &str, near: f64, far: f64| {
        let sites = json!([{"site": "near", "value": near}, {"site": "far", "value": far}]);
        json!({"id_tag": tag, "arrival": arrival, "bid": {"energy_kwh": 10, "departure": departure}, "sites": sites})
    };
    let book = |body: &Value| gateway.post("/api/v1/reservations", body);
    let standing = || {
        let all = ["near", "far"]
            .into_iter()
            .flat_map(|site| items(&gateway, &format!("/api/v1/sites/{site}/reservations")));
        all.filter(|item| item["state"] == "booked")
            .map(|item| item["site"].clone())
            .collect::<Vec<_>>()
    };
    assert_eq!(expect(200, &book(&request("poor", 0.1, 0.1)))["state"], "lost");

    // The energy costs about 4 more at the near site.
    let even = request("even", 20.0, 20.0);
    thread::scope(|scope| {
        (0..4).for_each(|_| drop(scope.spawn(|| assert!(book(&even).status < 300))))
    });
    assert_eq!(standing(), ["far"]);
    let booked = expect(200, &book(&even));
    assert_eq!(
        expect(200, &delete(&gateway, &format!("/api/v1/sites/far/reservations/{}", booked["id"])))
            ["state"],
        "cancelled"
    );

    let keyed = |body: &Value| {
        let body = body.to_string();
        let head = format!(
            "Authorization: Bearer {TOKEN}\r\nIdempotency-Key: one\r\nContent-Length: {}",
            body.len()
        );
        let request = format!("POST /api/v1/reservations HTTP/1.0\r\n{head}\r\n\r\n{body}");
        exchange(&mut std::net::TcpStream::connect(gateway.http).unwrap(), request.as_bytes())
            .unwrap()
    };
    let keen = request("keen", 30.0, 20.0);
    assert_eq!(expect(201, &keyed(&keen)), expect(200, &keyed(&keen)));
    blames("Idempotency-Key", &keyed(&even));
    assert_eq!(standing(), ["near"]);
    assert_ne!(expect(201, &book(&even))["id"], booked["id"]);

    blames("sites[1].value", &book(&request("x", 1.0, -1.0)));
    blames("sites[0].site", &book(&json!({"id_tag": "x", "sites": [{"site": "moon"}]})));
    blames("sites", &book(&json!({"id_tag": "x"})));
    blames(
        "bid.energy_kwh",
        &book(&json!({"id_tag": "x", "sites": [{"site": "far"}], "bid": {"energy_kwh": -1}})),
    );
}

#[test]
fn tags_and_permits_take_effect_at_once_and_an_arrival_is_shown_a_free_bay() {
    let gateway = garage();
    let (tag, permit) = (format!("{GARAGE}/tags/Lost%2Fcard"), format!("{GARAGE}/permits/driver"));
    let mut charger = gateway.charger("CP2");
    let mut verdict =
        || charger.call("Authorize", &json!({"idTag": "lost/CARD"}))["idTagInfo"]["status"].clone();
    expect(200, &put(&gateway, &tag, &json!({"blocked": true})));
    assert_eq!(verdict(), "Blocked");
    expect(204, &delete(&gateway, &tag));
    assert_eq!(verdict(), "Accepted");

    let terms = |from: &str| json!({"from": from, "until": &in_hours(6)[11..16], "energy_kwh": 12, "price": 1.5});
    blames("from", &put(&gateway, &permit, &terms("25:00")));
    let given = expect(200, &put(&gateway, &permit, &terms(&in_hours(-1)[11..16])));
    assert_eq!(items(&gateway, &format!("{GARAGE}/permits")), [given]);
    let promise = &expect(200, &gateway.get(&plug_in(&gateway, "CP1")))["promise"];
    assert_eq!([number(&promise["energy_kwh"]), number(&promise["price"])], [12.0, 1.5]);

    let assignment =
        expect(200, &gateway.post(&format!("{GARAGE}/assignments"), &json!({"charger": "CP1"})));
    assert_eq!(assignment["charger"], "CP2");
}
