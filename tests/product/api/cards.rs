//! Cards that are refused and added, their groups, and remote starts for cards that are not registered.

use std::thread;

use serde_json::{Value, json};

use super::{GARAGE, blames, expect, items, put};
use crate::support::{Charger, Dial, Gateway, Reply, now, site};

/// It admits only registered cards.
fn closed_garage() -> Gateway {
    Gateway::start(&site("garage", &[("CP1", ""), ("CP2", "")]).replace("id_tags = \"any\"\n", ""))
}

fn save(gateway: &Gateway, id_tag: &str, tag: &Value) -> Reply {
    put(gateway, &format!("{GARAGE}/tags/{id_tag}"), tag)
}

fn authorize(charger: &mut Charger, id_tag: &str) -> Value {
    charger.call("Authorize", &json!({"idTag": id_tag}))["idTagInfo"].clone()
}

#[test]
fn a_refused_card_is_listed_until_it_is_added() {
    let gateway = closed_garage();
    let mut charger = gateway.charger("CP1");
    expect(200, &save(&gateway, "lost", &json!({"blocked": true})));
    for (id_tag, status) in [("04a2<b>", "Invalid"), ("04a2<b>", "Invalid"), ("lost", "Blocked")] {
        assert_eq!(authorize(&mut charger, id_tag)["status"], status);
    }
    gateway.charger("CP2").start("unasked");
    let listed = || {
        let all = items(&gateway, "/api/v1/refused?kind=tag&site=garage");
        let mut all: Vec<_> =
            all.iter().map(|r| json!([r["id"], r["cause"], r["source"], r["tries"]])).collect();
        all.sort_by_key(Value::to_string);
        Value::from(all)
    };
    let others =
        [json!(["lost", "blocked", "CP1", 1]), json!(["unasked", "unknown_tag", "CP2", 1])];
    assert_eq!(listed(), json!([["04a2<b>", "unknown_tag", "CP1", 2], others[0], others[1]]));
    assert!(gateway.get("/sites/garage/drivers").body.contains("<strong>04a2&lt;b&gt;</strong>"));

    expect(200, &save(&gateway, "04A2%3CB%3E", &json!({"name": "Flat 3"})));
    assert_eq!(authorize(&mut charger, "04a2<b>")["status"], "Accepted");
    assert_eq!(listed(), json!(others));
}

#[test]
fn a_cards_group_is_told_to_chargers_of_both_versions() {
    let mut gateway = closed_garage();
    blames("group", &save(&gateway, "A", &json!({"group": "g".repeat(21)})));
    expect(200, &save(&gateway, "A", &json!({"group": "flat \"3\""})));
    expect(200, &save(&gateway, "B", &json!({"group": "flat \"3\"", "blocked": true})));
    gateway.stop(rustix::process::Signal::KILL);
    gateway.spawn();

    let mut old = gateway.charger("CP1");
    let grouped = json!({"status": "Accepted", "parentIdTag": "flat \"3\""});
    assert_eq!(
        [authorize(&mut old, "a"), authorize(&mut old, "B")],
        [grouped.clone(), json!({"status": "Blocked"})]
    );
    let start = json!({"connectorId": 1, "idTag": "A", "meterStart": 0, "timestamp": now()});
    assert_eq!(old.call("StartTransaction", &start)["idTagInfo"], grouped);

    let mut new =
        Dial { protocol: Some("ocpp2.0.1"), ..Dial::new("CP2") }.to(gateway.ocpp).unwrap();
    let answer = new.call("Authorize", &json!({"idToken": {"idToken": "A", "type": "ISO14443"}}));
    assert_eq!(
        answer["idTokenInfo"]["groupIdToken"],
        json!({"idToken": "flat \"3\"", "type": "Central"})
    );
}

#[test]
fn a_remote_start_admits_an_unregistered_card_once_and_at_that_charger_only() {
    for (route, body) in [
        ("start", json!({"connector": 1, "id_tag": "visitor"})),
        ("calls/RemoteStartTransaction", json!({"connectorId": 1, "idTag": "visitor"})),
    ] {
        let gateway = closed_garage();
        let [mut charger, mut other] = ["CP1", "CP2"].map(|id| gateway.charger(id));
        other.await_default_profile();
        thread::scope(|scope| {
            scope.spawn(|| {
                expect(200, &gateway.post(&format!("/api/v1/chargers/CP1/{route}"), &body))
            });
            while !charger.calls.iter().any(|call| call.0 == "RemoteStartTransaction") {
                charger.step().unwrap();
            }
        });
        assert_eq!(authorize(&mut other, "visitor")["status"], "Invalid");
        assert_eq!(authorize(&mut charger, "visitor")["status"], "Accepted");
        let transaction = charger.start("visitor");
        charger.await_limit(32.0);
        let stop = json!({"transactionId": transaction, "meterStop": 0, "timestamp": now()});
        charger.call("StopTransaction", &stop);
        assert_eq!(authorize(&mut charger, "visitor")["status"], "Invalid");

        expect(200, &save(&gateway, "visitor", &json!({"blocked": true})));
        expect(409, &gateway.post(&format!("/api/v1/chargers/CP1/{route}"), &body));
    }
}

#[test]
fn adding_a_card_starts_the_car_that_waits_on_it() {
    let gateway = closed_garage();
    let [mut started, mut waiting] = ["CP1", "CP2"].map(|id| gateway.charger(id));
    waiting.await_default_profile();
    started.start("first");
    expect(200, &save(&gateway, "first", &json!({})));
    started.await_limit(32.0);

    let plugged_in = json!({"connectorId": 1, "status": "Preparing", "errorCode": "NoError"});
    waiting.call("StatusNotification", &plugged_in);
    assert_eq!(authorize(&mut waiting, "second")["status"], "Invalid");
    expect(200, &save(&gateway, "second", &json!({})));
    let is_start =
        |call: &(String, Value)| call.0 == "RemoteStartTransaction" && call.1["idTag"] == "second";
    while !waiting.calls.iter().any(is_start) {
        waiting.step().unwrap();
    }
}
