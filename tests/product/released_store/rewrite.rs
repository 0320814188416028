//! A renamed field that has a default is read without an error, and its value is lost. So this test
//! makes the gateway write each kind of record again, and looks for the old names in what it wrote.

use std::collections::BTreeSet;

use rustix::process::Signal;
use serde_json::{Value, json};

use super::{
    fields::{lost_fields, records},
    fixture::Fixture,
};
use crate::support::TOKEN;

/// These are written once. The backlog's test reads the queued messages, and the refused are never read.
const NEVER_REWRITTEN: [&str; 3] = ["ocpp-cpms-queued", "ocpp-cpms-refused", "ocpp-cpms-verdict"];

pub fn no_stored_field_is_renamed(mut fixture: Fixture) {
    // A record that no longer ends in a space has been written again.
    fixture
        .database
        .script("UPDATE documents SET body = body || ' '; UPDATE sessions SET body = body || ' '");
    let old = records(&fixture.database);
    fixture.start();
    touch_every_kind_of_record(&fixture);
    assert!(fixture.gateway.stop(Signal::TERM).success());

    let (mut rewritten, mut lost) = (BTreeSet::new(), BTreeSet::new());
    for (key, new) in records(&fixture.database) {
        if let Some(old) = old.get(&key).filter(|_| !new.ends_with(' ')) {
            let [old, new] = [old, &new].map(|body| serde_json::from_str::<Value>(body).unwrap());
            lost.extend(lost_fields(&key[0], &old, &new));
            rewritten.insert(key[0].clone());
        }
    }
    assert!(lost.is_empty(), "stored fields were renamed or dropped: {lost:?}");
    let kinds: BTreeSet<_> = old.keys().map(|key| key[0].clone()).collect();
    let unchecked: Vec<_> =
        kinds.difference(&rewritten).filter(|kind| !NEVER_REWRITTEN.contains(&&***kind)).collect();
    assert!(unchecked.is_empty(), "this test did not make the gateway write {unchecked:?}");
}

fn touch_every_kind_of_record(fixture: &Fixture) {
    let now = fixture.clock();
    let send = |method: &str, path: &str, body: Value| {
        let path = format!("/api/v1/sites/garage/{path}");
        let reply = fixture.gateway.request(method, &path, Some(TOKEN), &body.to_string());
        assert!(reply.status < 300, "{path}: {reply:?}");
    };
    let anna = json!({
        "name": "Anna", "expires": "2028-01-01T00:00:00Z", "energy_kwh": 20, "stay_hours": 8,
        "max_price": 0.4,
    });
    send("PUT", "tags/ANNA", anna);
    let permit = json!({
        "from": "18:00", "until": "07:00", "energy_kwh": 20, "price": 5,
        "expires": "2027-01-01T00:00:00Z",
    });
    send("PUT", "permits/PERMIT", permit);
    send("POST", "limits", json!({"kw": 90, "end": "2026-04-02T00:00:00Z"}));
    send("DELETE", "reservations/25", json!({}));
    let terms = json!({"energy_kwh": 5, "departure": "2026-04-04T14:00:00Z", "value": 6});
    let booking = json!({
        "id_tag": "DAVE", "arrival": "2026-04-04T08:00:00Z", "bid": terms, "sites": [{"site": "garage"}],
    });
    assert!(fixture.gateway.post("/api/v1/reservations", &booking).status < 300);

    let open_transactions: [(&str, &[i64]); 7] = [
        ("TWIN", &[28, 29]),
        ("PICKY", &[20]),
        ("DEAF", &[21]),
        ("MANUAL", &[22]),
        ("LOT", &[2]),
        ("VAN16", &[2_000_000_001]),
        ("SPARE", &[]),
    ];
    for (id, transactions) in open_transactions {
        let mut charger = fixture.reconnect(id);
        // With another identity, the gateway would rightly forget what it has learned of the charger.
        let identity = json!({
            "chargePointVendor": "Fixture", "chargePointModel": "Sixteen",
            "chargePointSerialNumber": format!("SN-{id}"), "firmwareVersion": "1.2.3",
        });
        charger.call("BootNotification", &identity);
        for transaction in transactions {
            charger
                .call("StopTransaction", &json!({"transactionId": transaction, "timestamp": now}));
        }
    }
    let mut spare = fixture.reconnect("SPARE");
    let start = json!({"connectorId": 2, "idTag": "BERT", "meterStart": 0, "timestamp": now});
    spare.call("StartTransaction", &start);
    // An alert is written when it is raised, so end the stored one and raise it again.
    for (status, error) in [("Available", "NoError"), ("Faulted", "GroundFailure")] {
        let status = json!({"connectorId": 3, "status": status, "errorCode": error});
        spare.call("StatusNotification", &status);
    }
}
