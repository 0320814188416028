//! Limits, prices, forecasts and the site meter.

use rustix::process::Signal;
use serde_json::json;

use super::{GARAGE, blames, delete, expect, garage, in_hours, items};

#[test]
fn a_limit_reaches_the_charger_outlasts_a_restart_and_can_be_lifted() {
    let (mut gateway, limits) = (garage(), format!("{GARAGE}/limits"));
    let mut charger = gateway.charger("CP1");
    charger.start("driver");
    charger.await_limit(32.0);
    // 10 A on three phases of 230 V, and a little for rounding.
    let limit = expect(201, &gateway.post(&limits, &json!({"kw": 6.91, "end": in_hours(48)})));
    charger.await_limit(10.0);

    gateway.stop(Signal::KILL);
    gateway.spawn();
    assert_eq!(items(&gateway, &limits), std::slice::from_ref(&limit));
    let id = limit["id"].as_str().unwrap();
    expect(404, &delete(&gateway, &format!("{GARAGE}/prices/{id}")));
    expect(204, &delete(&gateway, &format!("{limits}/{id}")));
    assert!(items(&gateway, &limits).is_empty());
}

#[test]
fn prices_and_forecasts_shape_the_slots_and_a_bad_one_stores_none() {
    let (gateway, prices) = (garage(), format!("{GARAGE}/prices"));
    let price = |id, hour, price| json!({"id": id, "start": in_hours(hour), "end": in_hours(hour + 2), "price": price});
    blames("[1].end", &gateway.post(&prices, &json!([price("a", -1, 0.5), price("b", -3, 0.5)])));
    assert!(items(&gateway, &prices).is_empty());
    expect(201, &gateway.post(&prices, &json!([price("a", -1, 0.5), price("b", 5, 0.125)])));
    expect(201, &gateway.post(&prices, &price("a", -1, -0.05)));
    assert_eq!(
        items(&gateway, &prices)
            .iter()
            .map(|item| item["price"].as_f64().unwrap())
            .collect::<Vec<_>>(),
        [-0.05, 0.125]
    );

    let forecasts = format!("{GARAGE}/solar-forecasts");
    let forecast = |low| json!({"start": in_hours(-1), "end": in_hours(2), "kw": 8, "low_kw": low});
    blames("low_kw", &gateway.post(&forecasts, &forecast(9)));
    expect(201, &gateway.post(&forecasts, &forecast(3)));
    let slot = &expect(200, &gateway.get(GARAGE))["slots"][1];
    assert_eq!([slot["price"].as_f64(), slot["solar_kw"].as_f64()], [Some(-0.05), Some(8.0)]);

    let (limits, end) = (format!("{GARAGE}/limits"), in_hours(1));
    blames("kw", &gateway.post(&limits, &json!({"kw": -1, "end": end})));
    blames("kW", &gateway.post(&limits, &json!({"kW": 1, "end": end})));
    blames("end", &gateway.post(&limits, &json!({"kw": 1})));
    blames("start", &gateway.post(&limits, &json!({"kw": 1, "start": "noon", "end": end})));
    blames("kw", &gateway.post(&format!("{GARAGE}/meter"), &json!({})));
    expect(413, &gateway.post(&limits, &json!({"id": "x".repeat(1 << 20)})));
}

#[test]
fn dimming_holds_the_chargers_until_it_is_switched_off_also_over_a_restart() {
    let (mut gateway, dimming) = (garage(), format!("{GARAGE}/dimming"));
    let switch = |gateway: &crate::support::Gateway, on| {
        expect(
            200,
            &gateway.request(
                "PUT",
                &dimming,
                Some(crate::support::TOKEN),
                &json!({"on": on}).to_string(),
            ),
        )
    };
    let mut charger = gateway.charger("CP1");
    charger.start("driver");
    charger.await_limit(32.0);
    let on = switch(&gateway, true);
    // Three phases of 230 V take 690 W for each amp.
    charger.await_limit((on["kw"].as_f64().unwrap() / 0.069).floor() / 10.0);
    assert_eq!(switch(&gateway, true), on);
    assert_eq!(switch(&gateway, false)["on"], false);
    charger.await_limit(32.0);

    let on = switch(&gateway, true);
    gateway.stop(Signal::KILL);
    gateway.spawn();
    assert_eq!(expect(200, &gateway.get(&dimming)), on);
    assert_eq!(items(&gateway, &format!("{GARAGE}/charger-limits"))[0]["kw"], on["kw"]);
    assert!(items(&gateway, &format!("{GARAGE}/limits")).is_empty());
}
