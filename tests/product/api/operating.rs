//! Everyday commands to a charger, in both versions of OCPP.

use std::{
    sync::{Arc, Mutex},
    thread,
};

use rustix::process::Signal;
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::Message;

use super::{blames, delete, expect, items, put};
use crate::support::{Dial, Gateway, site};

const CP1: &str = "/api/v1/chargers/CP1";
const PASSWORD: &str = "password = \"the first password\"";

/// The calls that a charger has had.
#[derive(Clone, Default)]
struct Calls(Arc<Mutex<Vec<(String, Value)>>>);

impl Calls {
    #[track_caller]
    fn last(&self, action: &str) -> Value {
        self.0.lock().unwrap().iter().rfind(|call| call.0 == action).unwrap().1.clone()
    }
}

/// Boots CP1, which then answers by `answer`, or hangs up where that gives null.
fn play(
    gateway: &Gateway,
    protocol: &'static str,
    answer: impl Fn(&str, &Value) -> Value + Send + 'static,
) -> Calls {
    let dial =
        Dial { protocol: Some(protocol), ..Dial::new("CP1").basic("CP1:the first password") };
    let mut charger = dial.to(gateway.ocpp).unwrap();
    match protocol {
        "ocpp1.6" => charger.boot(),
        _ => {
            let station = json!({"vendorName": "test", "model": "by hand"});
            charger.call(
                "BootNotification",
                &json!({"reason": "PowerUp", "chargingStation": station}),
            );
        }
    }
    let calls = Calls::default();
    let heard = calls.clone();
    thread::spawn(move || {
        while let Ok(message) = charger.socket.read() {
            let Ok(call) = serde_json::from_slice::<Value>(&message.into_data()) else { continue };
            let action = call[2].as_str().unwrap();
            heard.0.lock().unwrap().push((action.to_owned(), call[3].clone()));
            let frame = match answer(action, &call[3]) {
                Value::Null => return,
                Value::String(code) => json!([4, call[1], code, "", {}]),
                result => json!([3, call[1], result]),
            };
            let _ = charger.socket.send(Message::text(frame.to_string()));
        }
    });
    calls
}

/// It has two settings and a secret, and takes no more than two variables at once, though it says eight.
fn willing(action: &str, payload: &Value) -> Value {
    let each = |list: &str, result: &dyn Fn(&str) -> (&'static str, Value)| {
        let items = payload[list].as_array().unwrap().iter().rev().map(|item| {
            let (status, value) = result(item["variable"]["name"].as_str().unwrap());
            json!({"component": item["component"], "variable": item["variable"], "attributeStatus": status, "attributeValue": value})
        });
        items.collect::<Value>()
    };
    match action {
        "UnlockConnector" => json!({"status": "Unlocked"}),
        "GetConfiguration" => json!({"configurationKey": [
            {"key": "HeartbeatInterval", "readonly": false, "value": "60"},
            {"key": "AuthorizationKey", "readonly": false, "value": "the first password"},
        ]}),
        "GetVariables" if payload["getVariableData"][2].is_object() => {
            json!("OccurrenceConstraintViolation")
        }
        "GetVariables" => json!({"getVariableResult": each("getVariableData", &|name| match name {
            "ItemsPerMessage" => ("Accepted", json!("8")),
            "HeartbeatInterval" => ("Accepted", json!("60")),
            "BasicAuthPassword" => ("Accepted", json!("the first password")),
            _ => ("UnknownVariable", Value::Null),
        })}),
        "SetVariables" => {
            json!({"setVariableResult": each("setVariableData", &|_| ("Accepted", Value::Null))})
        }
        _ => json!({"status": "Accepted"}),
    }
}

fn login(gateway: &Gateway, password: &str) -> u16 {
    Dial::new("CP1").basic(format!("CP1:{password}")).status(gateway.ocpp)
}

#[test]
fn each_command_becomes_the_call_of_the_chargers_version() {
    for (version, protocol) in ["ocpp1.6", "ocpp2.0.1"].into_iter().enumerate() {
        let gateway =
            Gateway::start(&site("garage", &[("CP1", &format!("{PASSWORD}\nconnectors = 2"))]));
        let send = |method, verb: &str, body: Value| {
            gateway.request(method, &format!("{CP1}/{verb}"), gateway.token, &body.to_string())
        };
        expect(503, &send("POST", "reset", json!({})));
        let calls = play(&gateway, protocol, willing);
        for (method, verb, body, action, payloads) in [
            (
                "POST",
                "reset",
                json!({"kind": "hard"}),
                "Reset",
                [json!({"type": "Hard"}), json!({"type": "Immediate"})],
            ),
            (
                "POST",
                "unlock",
                json!({"connector": 2}),
                "UnlockConnector",
                [json!({"connectorId": 2}), json!({"evseId": 2, "connectorId": 1})],
            ),
            (
                "PUT",
                "availability",
                json!({"in_service": false}),
                "ChangeAvailability",
                [
                    json!({"connectorId": 0, "type": "Inoperative"}),
                    json!({"operationalStatus": "Inoperative"}),
                ],
            ),
            (
                "PUT",
                "availability",
                json!({"in_service": true, "connector": 2}),
                "ChangeAvailability",
                [
                    json!({"connectorId": 2, "type": "Operative"}),
                    json!({"operationalStatus": "Operative", "evse": {"id": 2}}),
                ],
            ),
        ] {
            expect(200, &send(method, verb, body));
            assert_eq!(calls.last(action), payloads[version]);
        }
        expect(200, &send("POST", "start", json!({"connector": 2, "id_tag": "VISITOR"})));
        let start = calls.last(["RemoteStartTransaction", "RequestStartTransaction"][version]);
        let [connector, tag] =
            [["/connectorId", "/idTag"], ["/evseId", "/idToken/idToken"]][version];
        assert_eq!(
            [start.pointer(connector), start.pointer(tag)],
            [Some(&json!(2)), Some(&json!("VISITOR"))]
        );
        blames("connector", &send("POST", "start", json!({"connector": 3, "id_tag": "A"})));
        blames("id_tag", &send("POST", "start", json!({"id_tag": "A".repeat(37)})));
        expect(409, &send("POST", "stop", json!({})));
        expect(204, &delete(&gateway, &format!("{CP1}/quirks")));

        let key = ["HeartbeatInterval", "OCPPCommCtrlr.HeartbeatInterval"][version];
        let settings = items(&gateway, &format!("{CP1}/settings"));
        assert!(
            settings.iter().any(|item| item["key"] == key && item["value"] == "60"),
            "{settings:?}"
        );
        let secret = ["AuthorizationKey", "SecurityCtrlr.BasicAuthPassword"][version];
        let read = gateway.get(&format!("{CP1}/settings?key={secret}")).body;
        assert!(read.contains(secret) && !read.contains("the first password"), "{read}");
        expect(200, &send("PUT", &format!("settings/{key}"), json!({"value": "77"})));
        let changes = json!(*calls.0.lock().unwrap()).to_string();
        assert!(changes.contains(["\"value\":\"77\"", "\"attributeValue\":\"77\""][version]));

        let audit = json!(items(&gateway, "/api/v1/log?topic=audit")).to_string();
        for deed in [
            "Reset CP1 (hard)",
            "Unlock connector 2",
            "Take CP1 out",
            "card VISITOR",
            "Change the setting",
        ] {
            assert!(audit.contains(deed), "{deed}: {audit}");
        }
    }
}

#[test]
fn a_refusal_by_the_charger_is_an_error_with_its_reason() {
    let gateway = Gateway::start(&site("garage", &[("CP1", PASSWORD)]));
    play(&gateway, "ocpp2.0.1", |action, payload| match action {
        "Reset" => {
            json!({"status": "Rejected", "statusInfo": {"reasonCode": "FwUpdateInProgress"}})
        }
        _ => willing(action, payload),
    });
    let problem = expect(409, &gateway.post(&format!("{CP1}/reset"), &json!({})));
    assert_eq!(problem["detail"], "the charger answered Rejected: FwUpdateInProgress");
}

#[test]
fn a_password_that_the_charger_accepts_replaces_the_configured_one_until_the_file_changes() {
    for protocol in ["ocpp1.6", "ocpp2.0.1"] {
        let mut gateway = Gateway::start(&site("garage", &[("CP1", PASSWORD)]));
        play(&gateway, protocol, willing);
        let made = expect(200, &gateway.post(&format!("{CP1}/password"), &json!({})));
        let new = made["password"].as_str().unwrap();
        assert!(
            !gateway.get(CP1).body.contains(new) && !gateway.get("/api/v1/log").body.contains(new)
        );
        assert_eq!(gateway.get("/api/v1/sites/garage").json()["alerts"], json!([]));
        gateway.stop(Signal::KILL);
        gateway.spawn();
        assert_eq!([login(&gateway, "the first password"), login(&gateway, new)], [401, 101]);

        if protocol == "ocpp1.6" {
            expect(204, &delete(&gateway, &format!("{CP1}/password")));
            assert_eq!([login(&gateway, "the first password"), login(&gateway, new)], [101, 401]);
        } else {
            gateway.configure(&site("garage", &[("CP1", "password = \"the third\"")]));
            expect(204, &gateway.post("/api/v1/reload", &json!({})));
            assert_eq!([login(&gateway, new), login(&gateway, "the third")], [401, 101]);
        }
    }
}

#[test]
fn a_rejected_password_never_counts_and_a_lost_answer_locks_nobody_out() {
    let gateway = Gateway::start(&site("garage", &[("CP1", PASSWORD)]));
    let change = |value| {
        let payload = json!({"key": "AuthorizationKey", "value": value});
        gateway.post(&format!("{CP1}/calls/ChangeConfiguration"), &payload)
    };
    expect(503, &change("while offline"));
    play(&gateway, "ocpp1.6", |action, payload| match payload["value"].as_str() {
        Some("rejected") => json!({"status": "Rejected"}),
        Some("00ff3a01") => Value::Null,
        _ => willing(action, payload),
    });
    expect(
        409,
        &put(&gateway, &format!("{CP1}/settings/AuthorizationKey"), &json!({"value": "rejected"})),
    );
    expect(503, &change("00ff3a01"));
    let statuses =
        ["while offline", "rejected", "the first password"].map(|word| login(&gateway, word));
    assert_eq!(statuses, [401, 401, 101]);
    assert_eq!(Dial::new("CP1").basic(b"CP1:\x00\xff\x3a\x01").status(gateway.ocpp), 101);
    assert_eq!(login(&gateway, "the first password"), 401);
}
