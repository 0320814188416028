use serde_json::{Value, json};

use super::{client::Objects, resolve::Terms};
use crate::{
    grid::{Signal, SignalKind},
    units::{Span, Timestamp},
};

const LIMIT: &str = "IMPORT_CAPACITY_LIMIT";
const NOW: &str = "2026-03-02T10:20:00Z";

fn at(time: &str) -> String {
    format!("2026-03-02T{time}:00Z")
}

fn interval(kind: &str, values: &[f64], period: Value) -> Value {
    json!({"id": 0, "intervalPeriod": period, "payloads": [{"type": kind, "values": values}]})
}

fn event(kind: &str, values: &[f64], start: &str, duration: &str, more: Value) -> Value {
    let mut event = json!({
        "programID": "p",
        "intervalPeriod": {"start": start, "duration": duration},
        "intervals": [interval(kind, values, Value::Null)],
    });
    event.as_object_mut().unwrap().extend(more.as_object().cloned().unwrap_or_default());
    event
}

fn resolve(site: &str, program: Value, events: &[Value]) -> (Vec<Signal>, Vec<String>) {
    let settings = toml::from_str("url = ''\ntargets = ['bay']\nsimple_kw = [30, 20]").unwrap();
    let terms = Terms { site, currency: "EUR", settings: &settings, now: NOW.parse().unwrap() };
    let events =
        events.iter().enumerate().map(|(id, event)| (id.to_string(), event.clone())).collect();
    let (signals, faults) = terms.resolve(&Objects::from([("p".to_owned(), program)]), &events);
    (signals, faults.into_iter().map(|fault| fault.message).collect())
}

fn show(signal: &Signal) -> String {
    let [start, end] = [signal.start, signal.end].map(|at| at.utc().format("%d %H:%M"));
    match signal.kind {
        SignalKind::Limit(limit) => format!("{start} to {end}: {} kW", limit.kw()),
        SignalKind::Price(price) => format!("{start} to {end}: {}", price.0),
        other => panic!("{other:?}"),
    }
}

#[track_caller]
fn signals(events: &[Value]) -> Vec<String> {
    let (signals, faults) = resolve("site", Value::Null, events);
    assert_eq!(faults, [""; 0]);
    signals.iter().map(show).collect()
}

#[test]
fn an_interval_inherits_each_field_that_it_lacks() {
    let intervals = [
        interval(LIMIT, &[1.0], Value::Null),
        interval(LIMIT, &[2.0], json!({"duration": "P0Y0M0DT0H30M0S"})),
        interval("GHG", &[0.0], json!({"start": "0001-01-01T00:00:00"})),
        interval(LIMIT, &[3.0, 4.0], json!({"start": "0001-01-01"})),
        interval(LIMIT, &[5.0], json!({"start": "2026-03-02T21:00:00+01:00"})),
    ];
    assert_eq!(
        signals(&[event(LIMIT, &[], &at("12:00"), "PT1H", json!({"intervals": intervals}))]),
        [
            "02 12:00 to 02 13:00: 1 kW",
            "02 13:00 to 02 13:30: 2 kW",
            "02 14:30 to 02 15:00: 3 kW",
            "02 15:00 to 02 15:30: 4 kW",
            "02 20:00 to 02 21:00: 5 kW",
        ]
    );
}

#[test]
fn priority_is_settled_for_each_payload_type_and_each_moment() {
    assert_eq!(
        signals(&[
            event(LIMIT, &[10.0], &at("12:00"), "PT4H", Value::Null),
            event(LIMIT, &[50.0], &at("13:00"), "PT1H", json!({"priority": 1})),
            event(LIMIT, &[40.0], &at("13:30"), "PT30M", json!({"priority": 1})),
            event("SIMPLE", &[3.0], &at("12:00"), "PT2H", json!({"priority": 5})),
            event("SIMPLE", &[0.0], &at("13:00"), "PT2H", json!({"priority": 0})),
            event("PRICE", &[0.2], &at("12:00"), "PT2H", json!({"createdDateTime": at("09:00")})),
            event("PRICE", &[0.1], &at("13:00"), "PT2H", json!({"createdDateTime": at("08:00")})),
        ]),
        [
            "02 12:00 to 02 13:00: 10 kW",
            "02 13:00 to 02 13:30: 50 kW",
            "02 13:30 to 02 14:00: 40 kW",
            "02 14:00 to 02 16:00: 10 kW",
            "02 12:00 to 02 13:00: 20 kW",
            "02 12:00 to 02 14:00: 0.2",
            "02 14:00 to 02 15:00: 0.1",
        ]
    );
}

#[test]
fn a_subscription_is_the_limit_wherever_no_other_holds() {
    assert_eq!(
        signals(&[
            event(
                "IMPORT_CAPACITY_SUBSCRIPTION",
                &[20.0],
                &at("12:00"),
                "PT4H",
                json!({"priority": 0})
            ),
            event(LIMIT, &[50.0], &at("13:00"), "PT1H", Value::Null),
        ]),
        [
            "02 12:00 to 02 13:00: 20 kW",
            "02 13:00 to 02 14:00: 50 kW",
            "02 14:00 to 02 16:00: 20 kW"
        ]
    );
}

#[test]
fn an_event_may_start_now_last_for_ever_or_be_cancelled() {
    let issued = || json!({"modificationDateTime": at("10:05")});
    let limit = |start, duration, more| signals(&[event(LIMIT, &[7.0], start, duration, more)]);
    assert_eq!(limit("0000-00-00T00:00:00.000Z", "PT1H", issued()), ["02 10:05 to 02 11:05: 7 kW"]);
    assert_eq!(limit("0001-01-01", "P9999Y", issued()), ["02 10:05 to 11 00:00: 7 kW"]);
    let own = [interval(LIMIT, &[7.0], json!({"start": at("12:00"), "duration": "PT1H"}))];
    assert_eq!(limit("0001-01-01", "PT0S", json!({"intervals": own})), [""; 0]);
    assert_eq!(limit("2020-01-01T00:00:00Z", "P1M", Value::Null), [""; 0]);
}

#[test]
fn an_events_own_duration_repeats_or_cuts_its_intervals() {
    let prices = |start: &str, duration| {
        signals(&[event("PRICE", &[0.1, 0.3], start, "P1D", json!({"duration": duration}))])
    };
    assert_eq!(
        prices(&at("00:00"), "PT13H"),
        ["02 00:00 to 02 12:00: 0.1", "02 12:00 to 02 13:00: 0.3"]
    );
    for start in ["2019-07-01T00:00:00Z", "0001-01-01"] {
        let daily = prices(start, "P9999Y");
        assert_eq!((daily.len(), &*daily[17]), (18, "10 12:00 to 11 00:00: 0.3"));
    }
}

#[test]
fn only_events_for_this_site_or_for_all_count() {
    for (targets, count) in [
        (json!([]), 1),
        (json!(["bay", "other"]), 1),
        (json!(["other"]), 0),
        (json!([{"type": "RESOURCE_NAME", "values": ["bay"]}]), 1),
        (json!([{"type": "GROUP", "values": [7]}]), 0),
    ] {
        let event = event(LIMIT, &[7.0], &at("12:00"), "PT1H", json!({"targets": targets}));
        assert_eq!(signals(&[event]).len(), count, "{targets}");
    }
}

#[test]
fn units_come_from_the_event_or_else_its_program() {
    let units =
        |kind, units| json!({"payloadDescriptors": [{"payloadType": kind, "units": units}]});
    let events = [
        event("PRICE", &[250.0], &at("12:00"), "PT1H", Value::Null),
        event("PRICE", &[0.5], &at("13:00"), "PT1H", units("PRICE", "KWH")),
        event(LIMIT, &[7000.0], &at("12:00"), "PT1H", units(LIMIT, "W")),
    ];
    let shown: Vec<_> =
        resolve("site", units("PRICE", "MWH"), &events).0.iter().map(show).collect();
    assert_eq!(
        shown,
        ["02 12:00 to 02 13:00: 7 kW", "02 12:00 to 02 13:00: 0.25", "02 13:00 to 02 14:00: 0.5"]
    );
}

#[test]
fn a_bad_event_is_named_and_spares_the_others() {
    let noon = at("12:00");
    let dollars = json!({"payloadDescriptors": [{"payloadType": "PRICE", "currency": "USD"}]});
    for (bad, words) in [
        (event(LIMIT, &[1.0], &noon, "1 hour", Value::Null), "intervalPeriod.duration"),
        (event(LIMIT, &[1.0], &noon, "-PT1H", Value::Null), "negative"),
        (event(LIMIT, &[1.0], &noon, "", json!({"intervalPeriod": null})), "no start"),
        (event(LIMIT, &[-1.0], &noon, "PT1H", Value::Null), "below zero"),
        (event(LIMIT, &[1.0], &noon, "PT0.001S", json!({"duration": "P9999Y"})), "too many"),
        (event("SIMPLE", &[4.0], &noon, "PT1H", Value::Null), "not a level"),
        (event("PRICE", &[1.0], &noon, "PT1H", dollars), "currency is EUR"),
    ] {
        let (signals, faults) =
            resolve("site", Value::Null, &[bad, event(LIMIT, &[7.0], &noon, "PT1H", Value::Null)]);
        assert!(signals.len() == 1 && faults.len() == 1 && faults[0].contains(words), "{faults:?}");
    }
}

#[test]
fn a_random_start_differs_by_site_but_not_by_poll() {
    let period = json!({"start": at("12:00"), "duration": "PT1H", "randomizeStart": "PT10M"});
    let events = [event(LIMIT, &[7.0], "", "", json!({"intervalPeriod": period}))];
    let noon: Timestamp = at("12:00").parse().unwrap();
    let shift = |site: u32| {
        let signal = resolve(&site.to_string(), Value::Null, &events).0.remove(0);
        assert_eq!(signal.end - signal.start, Span::minutes(60));
        (signal.start - noon).whole_seconds()
    };
    let shifts: Vec<_> = (0..50).map(shift).collect();
    assert!(shifts.iter().all(|shift| shift.abs() <= 600) && shifts[0] == shift(0));
    assert!(shifts.iter().any(|&shift| shift < -300) && shifts.iter().any(|&shift| shift > 300));
}
