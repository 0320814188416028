//! Statements, searches by name and month, and the site's months.

use serde_json::{Value, json};

use super::{GARAGE, blames, delete, expect, in_hours, items, put};
use crate::support::{Charger, Gateway, now, site};

const FORMULA: &str = "=HYPERLINK(\"x\") <b>Flat 3</b>";

/// A kWh costs 0.335 there, so that whole kWh end in half a cent.
fn berlin(keys: &str) -> Gateway {
    let keys = format!("\"Europe/Berlin\"\nstandard_price = 0.335\ncurrency = \"EUR\"\n{keys}");
    Gateway::start(&site("garage", &[("CP1", "")]).replace("\"UTC\"", &keys))
}

fn stay(charger: &mut Charger, tag: &str, times: [&str; 2], meter: [u32; 2]) {
    let start =
        json!({"connectorId": 1, "idTag": tag, "meterStart": meter[0], "timestamp": times[0]});
    let id = charger.call("StartTransaction", &start)["transactionId"].clone();
    let stop = json!({"transactionId": id, "meterStop": meter[1], "timestamp": times[1]});
    charger.call("StopTransaction", &stop);
}

fn name_card(gateway: &Gateway, tag: &str, name: &str) {
    expect(200, &put(gateway, &format!("{GARAGE}/tags/{tag}"), &json!({ "name": name })));
}

/// Last month in Berlin, and its last day.
fn last_month() -> (String, String) {
    use chrono::Datelike;
    let today = chrono::Utc::now().with_timezone(&chrono_tz::Europe::Berlin).date_naive();
    let last_day = today - chrono::Days::new(today.day().into());
    (last_day.format("%Y-%m").to_string(), last_day.to_string())
}

/// Three sessions of "a" and one of "b" in last month, and one of "b" that ends after its last midnight.
fn billed(keys: &str) -> (Gateway, String) {
    let (gateway, (month, day)) = (berlin(keys), last_month());
    name_card(&gateway, "a", FORMULA);
    name_card(&gateway, "b", "Flat 12");
    let mut charger = gateway.charger("CP1");
    for (tag, from, until, meter) in [
        ("a", "08:00", "09:00", [5000, 6000]),
        ("A", "10:00", "11:00", [6000, 7000]),
        ("a", "12:00", "13:00", [7000, 8000]),
        ("b", "14:00", "15:00", [8000, 12_000]),
        ("b", "21:00", "23:00", [12_000, 14_000]),
    ] {
        stay(
            &mut charger,
            tag,
            [&format!("{day}T{from}:00Z"), &format!("{day}T{until}:00Z")],
            meter,
        );
    }
    (gateway, month)
}

fn pick(item: &Value, fields: &[&str]) -> Value {
    fields.iter().map(|&field| item[field].clone()).collect()
}

fn rows(gateway: &Gateway, month: &str) -> Vec<std::collections::BTreeMap<String, String>> {
    let export = gateway.get(&format!("{GARAGE}/statements.csv?month={month}")).body;
    csv::Reader::from_reader(export.as_bytes()).into_deserialize().map(Result::unwrap).collect()
}

#[test]
fn a_statement_adds_up_to_the_cent_and_agrees_with_the_ledger_and_the_meter() {
    let (gateway, month) = billed("");
    let statements = items(&gateway, &format!("{GARAGE}/statements?month={month}"));
    let fields = ["id_tag", "name", "sessions", "energy_kwh", "amount", "rounding"];
    assert_eq!(
        statements.iter().map(|item| pick(item, &fields)).collect::<Value>(),
        json!([["a", FORMULA, 3, 3.0, 1.01, -0.01], ["b", "Flat 12", 1, 4.0, 1.34, 0.0]])
    );
    let mut ledger = 0.0;
    for (line, start) in statements[0]["lines"].as_array().unwrap().iter().zip([5.0, 6.0, 7.0]) {
        let fields = ["meter_start_kwh", "meter_stop_kwh", "amount", "uncertain"];
        assert_eq!(pick(line, &fields), json!([start, start + 1.0, 0.34, false]));
        let entries = items(&gateway, &format!("{GARAGE}/sessions/{}/ledger", line["session"]));
        ledger += entries.iter().map(|entry| entry["amount"].as_f64().unwrap()).sum::<f64>();
    }
    assert!((ledger - 1.005).abs() < 1e-9, "{ledger}");

    expect(200, &put(&gateway, &format!("{GARAGE}/seller"), &json!({"name": "@Owners"})));
    let rows = rows(&gateway, &month);
    let amounts: Vec<_> = rows.iter().map(|row| &*row["amount"]).collect();
    assert_eq!(amounts, ["0.34", "0.34", "0.34", "-0.01", "1.34"]);
    assert_eq!([&rows[0]["name"], &rows[0]["seller"]], [&format!("'{FORMULA}"), "'@Owners"]);
    assert!(
        ["T09:00:00+01:00", "T10:00:00+02:00"].iter().any(|at| rows[0]["started"].ends_with(at))
    );
    blames("month", &gateway.get(&format!("{GARAGE}/statements?month=2026-13")));
}

#[test]
fn sessions_are_found_by_name_and_month_and_months_have_their_revenue() {
    let (gateway, month) = billed("");
    let totals = |query: &str| {
        let totals = expect(200, &gateway.get(&format!("/api/v1/sessions/totals?{query}")));
        assert_eq!(totals["sessions"], items(&gateway, &format!("/api/v1/sessions?{query}")).len());
        pick(&totals, &["sessions", "energy_kwh", "amount"])
    };
    assert_eq!(totals("name=flat+1"), json!([2, 6.0, 2.01]));
    assert_eq!(totals(&format!("name=FLAT&month={month}")), json!([4, 7.0, 2.345]));
    assert_eq!(totals("name=%25"), json!([0, 0.0, 0.0]));
    let months = items(&gateway, &format!("{GARAGE}/months"));
    assert_eq!(months[1]["month"], month);
    let months: Value = months.iter().map(|item| pick(item, &["sessions", "revenue"])).collect();
    assert_eq!(months, json!([[1, 0.67], [4, 2.345]]));
    // They all came from the charger's queue, so none was steered.
    expect(409, &gateway.get(&format!("{GARAGE}/months/saving?month={month}")));
}

#[test]
fn a_card_that_changes_hands_shows_neither_holder_the_others_sessions() {
    let gateway = berlin("");
    let (mut charger, card) = (gateway.charger("CP1"), format!("{GARAGE}/tags/a"));
    let link = || {
        let link = expect(201, &gateway.post(&format!("{card}/link"), &json!({})));
        link["path"].as_str().unwrap().to_owned()
    };
    expect(404, &gateway.post(&format!("{card}/link"), &json!({})));
    name_card(&gateway, "a", "Moved out");
    let old_link = link();
    assert_eq!(gateway.request("GET", &old_link, None, "").status, 303);
    stay(&mut charger, "a", [&in_hours(-1), &now()], [0, 2000]);
    expect(204, &delete(&gateway, &card));
    name_card(&gateway, "a", "Moved in");
    stay(&mut charger, "a", [&now(), &now()], [2000, 2002]);

    let statements = items(&gateway, &format!("{GARAGE}/statements"));
    let shown: Value = statements.iter().map(|item| pick(item, &["name", "energy_kwh"])).collect();
    assert_eq!(shown, json!([["Moved out", 2.0], ["Moved in", 0.002]]));
    assert_eq!(items(&gateway, "/api/v1/sessions?name=out").len(), 1);
    assert_eq!(gateway.request("GET", &old_link, None, "").status, 404);
    let secret = link().rsplit('/').next().unwrap().to_owned();
    assert!(!gateway.get("/api/v1/log").body.contains(&secret));
}

#[test]
fn an_erased_driver_is_nowhere_in_the_database_and_the_totals_stay() {
    const CARD: &str = "04c0ffee5eC4E7";
    let (mut gateway, month) = billed("");
    let (card, erase) = (format!("{GARAGE}/tags/{CARD}"), format!("{GARAGE}/drivers/{CARD}"));
    name_card(&gateway, CARD, "Private Name");
    expect(201, &gateway.post(&format!("{card}/link"), &json!({})));
    let week = json!({"days": [{"day": "mon", "energy_kwh": 20, "ready_by": "07:00"}]});
    expect(200, &put(&gateway, &format!("{card}/week"), &week));
    let mut charger = gateway.charger("CP1");
    // More than the site keeps in memory.
    for number in 0..40 {
        let at =
            |minute: u32| format!("{month}-{:02}T1{}:{minute:02}:00Z", 2 + number / 4, number % 4);
        stay(
            &mut charger,
            &CARD.to_uppercase(),
            [&at(0), &at(50)],
            [number * 900, (number + 1) * 900],
        );
    }
    let open = charger.start(CARD);
    expect(409, &delete(&gateway, &erase));
    charger.call(
        "StopTransaction",
        &json!({"transactionId": open, "meterStop": 0, "timestamp": now()}),
    );

    let totals = || gateway.get("/api/v1/sessions/totals").json();
    let before = totals();
    expect(204, &delete(&gateway, &erase));
    assert_eq!(totals(), before);
    let statements = items(&gateway, &format!("{GARAGE}/statements?month={month}"));
    let fields = ["id_tag", "name", "sessions", "amount"];
    assert_eq!(pick(&statements[0], &fields), json!([null, null, 40, 12.06]));
    assert_eq!(statements[2]["name"], "Flat 12");
    assert!(gateway.get("/api/v1/log").body.contains("Erase a driver"));

    gateway.stop(rustix::process::Signal::TERM);
    assert!(gateway.command(&["backup", "copy.db"]).output().unwrap().status.success());
    let copy =
        String::from_utf8_lossy(&std::fs::read(gateway.path("copy.db")).unwrap()).to_lowercase();
    assert!(copy.contains("flat 12"));
    assert!(!copy.contains(&CARD.to_lowercase()) && !copy.contains("private name"));
}

#[test]
fn a_weekly_plan_outlasts_a_restart_and_is_bid_at_plug_in() {
    let mut gateway = Gateway::start(&super::selling("garage", "CP1", 0.25));
    let (path, by) = (format!("{GARAGE}/tags/driver/week"), in_hours(5));
    let day = |day| json!({"day": day, "energy_kwh": 21.5, "ready_by": by[11..16]});
    let week = json!({"days": (["mon", "tue", "wed", "thu", "fri", "sat", "sun"].map(day))});
    expect(404, &put(&gateway, &path, &week));
    name_card(&gateway, "Driver", "Flat 3");
    blames("days[1].day", &put(&gateway, &path, &json!({"days": [day("mon"), day("mon")]})));
    expect(200, &put(&gateway, &path, &week));
    name_card(&gateway, "Driver", "Flat 4");
    gateway.stop(rustix::process::Signal::KILL);
    gateway.spawn();
    assert_eq!(gateway.get(&path).json(), week);

    let session = super::plug_in(&gateway, "CP1");
    let promised = || Some(gateway.get(&session).json()).filter(|s| !s["promise"].is_null());
    let bid = &crate::support::eventually("a promise", promised)["bid"];
    let expected = json!([21.5, format!("{}:00Z", &by[..16]), "driver"]);
    assert_eq!(pick(bid, &["energy_kwh", "departure", "departure_from"]), expected);
}

#[test]
fn a_statement_has_its_fees_and_tax_and_both_add_up_in_the_export() {
    let (gateway, month) = billed("session_fee = 0.5\ntax_rate = 0.19");
    let statement = &items(&gateway, &format!("{GARAGE}/statements?month={month}"))[0];
    // Three times 0.835 before tax.
    assert_eq!(
        pick(statement, &["amount", "tax", "taxes"]),
        json!([2.98, 0.48, [{"rate": 0.19, "amount": 0.48}]])
    );
    let rows = rows(&gateway, &month);
    let cents = |column: &str| -> i64 {
        let own = rows.iter().filter(|row| row["id_tag"] == "a");
        own.map(|row| row[column].replace('.', "").parse::<i64>().unwrap()).sum()
    };
    assert_eq!([cents("amount"), cents("tax")], [298, 48]);
}

#[test]
fn a_car_that_waits_for_a_lower_price_says_so_under_a_demand_charge_too() {
    let site = super::selling("garage", "CP1", 0.25)
        .replace("0.25 }", "0.25, demand_charge = 1 }\nstandard_price = 3");
    let gateway = Gateway::start(&site);
    expect(
        201,
        &gateway.post(
            &format!("{GARAGE}/prices"),
            &json!({"price": 2, "start": in_hours(-1), "end": in_hours(3)}),
        ),
    );
    let session = super::plug_in(&gateway, "CP1");
    let bid = json!({"energy_kwh": 20, "departure": in_hours(14)});
    expect(200, &put(&gateway, &format!("{session}/bid"), &bid));
    let waiting =
        || Some(gateway.get(&session).json()["waiting"].clone()).filter(|why| !why.is_null());
    assert_eq!(crate::support::eventually("a reason to wait", waiting), "price");
}
