//! Lists, exports, events and calls.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpStream,
};

use serde_json::{Value, json};

use super::{GARAGE, blames, expect, garage, in_hours, items, plug_in, put};
use crate::support::{Charger, PATIENCE, TOKEN};

/// A whole stay of an hour, which ended some `hours_ago`.
fn stay(charger: &mut Charger, tag: &str, hours_ago: i64, wh: u32) {
    let start = json!({"connectorId": 1, "idTag": tag, "meterStart": 0, "timestamp": in_hours(-hours_ago - 1)});
    let id = charger.call("StartTransaction", &start)["transactionId"].clone();
    charger.call(
        "StopTransaction",
        &json!({"transactionId": id, "meterStop": wh, "timestamp": in_hours(-hours_ago)}),
    );
}

#[test]
fn sessions_are_paged_filtered_exported_and_priced_against_a_replay() {
    let gateway = garage();
    let mut charger = gateway.charger("CP1");
    for (tag, hours_ago, wh) in [("a", 9, 1000), ("=1+1", 6, 2000), ("c", 3, 4000)] {
        stay(&mut charger, tag, hours_ago, wh);
    }
    charger.start("d");

    let first = expect(200, &gateway.get("/api/v1/sessions?limit=3"));
    let second = expect(
        200,
        &gateway.get(&format!("/api/v1/sessions?cursor={}", first["next"].as_str().unwrap())),
    );
    let all = [&first, &second].map(|page| page["items"].as_array().unwrap()).into_iter().flatten();
    let all: Vec<_> = all
        .map(|item| (item["state"].as_str().unwrap(), item["energy_wh"].as_f64().unwrap()))
        .collect();
    assert_eq!(all, [("active", 0.0), ("ended", 4000.0), ("ended", 2000.0), ("ended", 1000.0)]);
    assert_eq!(second["next"], Value::Null);
    assert_eq!(items(&gateway, "/api/v1/sessions?state=active").len(), 1);
    for (field, query) in [
        ("limit", "limit=0"),
        ("cursor", "cursor=what"),
        ("state", "state=open"),
        ("from", "from=today"),
    ] {
        blames(field, &gateway.get(&format!("/api/v1/sessions?{query}")));
    }

    let paid = &items(&gateway, "/api/v1/sessions?id_tag=c")[0];
    let ledger = items(&gateway, &format!("{GARAGE}/sessions/{}/ledger", paid["id"]));
    let sum: f64 = ledger.iter().map(|entry| entry["amount"].as_f64().unwrap()).sum();
    assert_eq!((sum, paid["amount"].as_f64()), (1.2, Some(1.2)));

    let export = gateway.get("/api/v1/sessions.csv?state=ended").body;
    let rows = csv::Reader::from_reader(export.as_bytes()).into_records().map(Result::unwrap);
    let rows: Vec<_> = rows.map(|row| format!("{} {} {}", &row[5], &row[9], &row[10])).collect();
    assert_eq!(rows, ["c 4000 1.2", "'=1+1 2000 0.6", "a 1000 0.3"]);

    let saving = expect(200, &gateway.get(&format!("{GARAGE}/saving")));
    assert_eq!(saving["sessions"], 3);
    let printed = gateway
        .command(&["saving", "--url", &format!("http://{}", gateway.http)])
        .output()
        .unwrap();
    assert!(
        String::from_utf8_lossy(&printed.stdout)
            .lines()
            .any(|line| line.starts_with("metered") && line.ends_with("1.75")),
        "{printed:?}"
    );
    assert!((saving["metered"]["total_cost"].as_f64().unwrap() - 1.75).abs() < 0.01, "{saving}");
}

#[test]
fn the_event_stream_tells_of_starts_and_ends() {
    let gateway = garage();
    let mut stream = TcpStream::connect(gateway.http).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    write!(
        stream,
        "GET /api/v1/events?site=garage HTTP/1.0\r\nAuthorization: Bearer {TOKEN}\r\n\r\n"
    )
    .unwrap();
    let mut lines = BufReader::new(stream).lines().map(Result::unwrap);
    lines.find(|line| line.contains("subscribed")).unwrap();
    stay(&mut gateway.charger("CP2"), "a", 1, 1500);
    for (event, state) in [("event: started", "active"), ("event: ended", "ended")] {
        lines.find(|line| line == event).unwrap();
        let session: Value =
            serde_json::from_str(&lines.next().unwrap()["data: ".len()..]).unwrap();
        assert_eq!([&session["charger"], &session["state"]], ["CP2", state]);
    }
}

#[test]
fn an_operator_calls_inspects_boosts_and_stops() {
    let gateway = garage();
    let session = plug_in(&gateway, "CP1");
    let answer = gateway.post("/api/v1/chargers/CP1/calls/Reset", &json!({"type": "Soft"}));
    assert_eq!(expect(200, &answer), json!({"status": "Accepted"}));
    blames("body", &gateway.post("/api/v1/chargers/CP1/calls/Reset", &json!([])));
    expect(404, &gateway.post("/api/v1/chargers/CP9/calls/Reset", &json!({})));

    expect(204, &put(&gateway, &format!("{session}/boost"), &json!({})));
    assert_eq!(expect(200, &gateway.get(&session))["boosted"], true);
    expect(204, &gateway.post(&format!("{session}/stop"), &json!({})));
    crate::support::eventually("the charger is told to stop", || {
        gateway.get("/api/v1/chargers/CP1").body.contains("RemoteStopTransaction").then_some(())
    });

    let first = expect(200, &gateway.get("/api/v1/chargers?limit=1"));
    let rest =
        items(&gateway, &format!("/api/v1/chargers?cursor={}", first["next"].as_str().unwrap()));
    let state = |charger: &Value| json!([charger["id"], charger["online"]]);
    assert_eq!(
        [state(&first["items"][0]), state(&rest[0])],
        [json!(["CP1", true]), json!(["CP2", false])]
    );
}
