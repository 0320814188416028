//! Starts and stops that come twice, late, misdated or not at all.

use serde_json::json;

use super::{rig::*, scenes::*};
use crate::{
    ocpp::Version::*,
    site::{Flag, IdTags, Status},
    units::{Span, Timestamp, WattHours},
};

fn start_at(id: &str, timestamp: &str) -> String {
    json!([2, id, "StartTransaction", {"connectorId": 1, "idTag": "TAG1", "meterStart": 1000, "timestamp": timestamp}]).to_string()
}

fn event(stage: &str, sequence: u32, rest: &str) -> String {
    format!(
        r#"[2,"t{sequence}","TransactionEvent",{{"eventType":"{stage}","seqNo":{sequence},"timestamp":"{NOON}","triggerReason":"Trigger","transactionInfo":{{"transactionId":"tx-a"}}{rest}}}]"#
    )
}

#[test]
fn local_times_and_odd_offsets_are_read_in_the_chargers_zone() {
    let noon: Timestamp = NOON.parse().unwrap();
    let spellings = [
        "2025-07-01T14:00:00",
        "2025-07-01T14:00:00+02",
        "2025-07-01 14:00:00.000",
        "2025-07-01T14:00:00+0200",
        "2025-07-01T12:00Z",
        "2025-07-01t12:00:00,000000z",
        "2025/07/01 12:00:00 UTC",
        "20250701T140000",
        "1751371200",
        "1751371200000",
    ];
    for written in spellings {
        let mut rig = booted_in(with_quirks(spec(32.0, 1), r#"timezone = "Europe/Berlin""#), V16);
        rig.wait(2);
        rig.result(&start_at("s1", written));
        assert_eq!(
            (rig.session().started, rig.session().received),
            (noon, noon + Span::seconds(2)),
            "{written}"
        );
    }
}

#[test]
fn an_unset_or_unreadable_time_gives_way_to_the_time_of_receipt() {
    for written in
        ["1970-01-01T00:00:04Z", "2000-01-01T00:00:00Z", "2106-02-07T06:28:15Z", "soon", ""]
    {
        let mut rig = booted();
        let status = json!({"connectorId": 1, "errorCode": "NoError", "status": "Preparing", "timestamp": written});
        rig.call(0, "StatusNotification", status);
        assert_eq!(rig.overview().chargers[0].connectors[0].status, Status::Occupied);
        rig.result(&start_at("s1", written));
        assert!(
            rig.session().started == rig.now && rig.session().flags.contains(&Flag::ClockUnset),
            "{written}"
        );
        assert_eq!(profile(&rig.last_profile(0))["chargingProfileKind"], "Relative");
    }
}

#[test]
fn a_repeated_start_gets_the_same_answer_even_after_a_restart() {
    let mut rig = booted();
    let first = rig.result(&start_at("s1", NOON));
    assert_eq!(rig.result(&start_at("s2", NOON)), first);
    rig.crash();
    rig.connect(0, V16);
    assert_eq!(rig.result(&start_at("s3", NOON)), first);
    assert!(first["idTagInfo"]["status"] == "Accepted" && rig.session().is_open());
}

#[test]
fn a_repeated_stop_counts_once_and_one_that_differs_is_flagged() {
    let mut rig = booted();
    let id = rig.start(0);
    rig.wait(3600);
    rig.stop(0, &id, 4500);
    rig.stop(0, &id, 4500);
    assert!(rig.session().energy() == WattHours(3500.0) && rig.session().flags.is_empty());
    rig.stop(0, &id, 4600);
    assert!(
        rig.session().energy() == WattHours(3500.0)
            && rig.session().flags.contains(&Flag::StopDiffers)
    );
}

#[test]
fn a_stop_with_a_strange_id_joins_the_one_session_that_fits_or_is_an_orphan() {
    for id in [-1, 0, -77, 123_456] {
        let mut rig = booted();
        rig.stop(0, &json!(id), 500);
        assert!(rig.session().flags.contains(&Flag::Orphan));
        rig.wait(60);
        assert!(rig.start(0).as_i64().unwrap() >= 1);
        rig.wait(3600);
        rig.stop(0, &json!(id), 4500);
        let last = rig.sessions()[1];
        assert_eq!(
            (rig.sessions().len(), last.is_open(), last.energy()),
            (2, false, WattHours(3500.0)),
            "{id}"
        );
    }
}

#[test]
fn a_stop_may_garble_its_tag() {
    let mut rig = booted();
    let (id, _) = rig.start_with(0, &"T".repeat(20));
    rig.call(
        0,
        "StopTransaction",
        json!({"transactionId": id, "idTag": "T".repeat(22), "meterStop": 1200, "timestamp": NOON}),
    );
    assert_eq!(
        (rig.session().energy(), rig.session().id_tag.clone()),
        (WattHours(200.0), Some("T".repeat(20)))
    );
}

#[test]
fn a_queue_of_old_messages_is_history_and_frees_nothing() {
    let mut rig = booted();
    let old = rig.start(0);
    rig.wait(6 * 3600);
    rig.peers[0].charger.frames.clear();
    let start =
        json!({"connectorId": 1, "idTag": "TAG2", "meterStart": 9000, "timestamp": rig.now});
    rig.call(0, "StartTransaction", start);
    rig.result(r#"[2,"m1","MeterValues",{"connectorId":1,"transactionId":-1,"meterValue":[{"timestamp":"2025-07-01T12:00:00Z","sampledValue":[{"value":"11000","measurand":"Power.Active.Import","unit":"W"}]}]}]"#);
    rig.call(
        0,
        "StopTransaction",
        json!({"transactionId": old, "meterStop": 9000, "timestamp": "2025-07-01T13:00:00Z"}),
    );
    rig.wait(5);
    assert_eq!((rig.overview().power.0, rig.reserved(0)), (0.0, 32.0));
    assert_eq!(
        (rig.sessions()[0].energy(), rig.sessions()[1].is_open()),
        (WattHours(8000.0), true)
    );
    assert_eq!(
        rig.peers[0].charger.calls("TriggerMessage"),
        [json!({"requestedMessage": "StatusNotification"})]
    );
}

#[test]
fn available_closes_a_session_until_a_late_stop_corrects_it_but_a_boot_does_not() {
    let mut rig = booted();
    let id = rig.start(0);
    rig.wait(600);
    rig.sample(0, &id, json!([{"value": "2000"}]));
    rig.boot(0, V16);
    assert!(rig.session().is_open());
    rig.status(0, "Available");
    assert!(rig.session().end.as_ref().unwrap().provisional);
    assert_eq!((rig.session().energy(), rig.reserved(0)), (WattHours(1000.0), 0.0));
    rig.stop(0, &id, 2100);
    assert_eq!(
        (rig.session().energy(), rig.session().end.as_ref().unwrap().provisional),
        (WattHours(1100.0), false)
    );
}

#[test]
fn a_charger_cannot_stop_anothers_transaction() {
    for version in BOTH {
        let mut rig = booted_in(spec(32.0, 2), version);
        let id = rig.start(0);
        rig.stop(1, &id, 9000);
        assert!(rig.sessions()[0].is_open());
    }
}

#[test]
fn an_unknown_tag_is_refused_and_gets_no_current() {
    for version in BOTH {
        let mut spec = spec(32.0, 1);
        spec.site.id_tags = IdTags::Listed(["TAG1".to_owned()].into());
        let mut rig = booted_in(spec, version);
        assert_eq!(rig.start_with(0, "STRANGER").1, "Invalid");
        assert_eq!(rig.reserved(0), 0.0);
    }
}

#[test]
fn late_and_repeated_events_do_not_revive_a_session() {
    let mut rig = booted_in(spec(32.0, 1), V201);
    rig.result(&event(
        "Started",
        2,
        r#","evse":{"id":1},"meterValue":[{"sampledValue":[{"value":100}]}]"#,
    ));
    rig.result(&event("Ended", 5, r#","meterValue":[{"sampledValue":[{"value":900}]}]"#));
    rig.crash();
    rig.connect(0, V201);
    for (stage, sequence) in [("Updated", 4), ("Ended", 5), ("Started", 2)] {
        assert_eq!(
            rig.result(&event(stage, sequence, r#","offline":true"#)),
            json!({"totalCost": 0.24})
        );
    }
    assert_eq!((rig.session().is_open(), rig.session().energy()), (false, WattHours(800.0)));
}

#[test]
fn the_evse_is_named_once_and_never_guessed() {
    let mut rig = booted_in(spec(32.0, 1), V201);
    rig.result(&event("Started", 0, ""));
    assert_eq!(rig.session().connector, None);
    rig.result(&event("Updated", 1, r#","evse":{"id":2}"#));
    rig.crash();
    rig.connect(0, V201);
    rig.result(&event("Updated", 2, ""));
    assert_eq!(rig.session().connector, Some(2));
}

#[test]
fn a_token_may_follow_the_start_or_be_a_button() {
    for (token, tag) in [
        (r#"{"idToken":"TAG1","type":"Local"}"#, "TAG1"),
        (r#"{"idToken":"","type":"NoAuthorization"}"#, ""),
    ] {
        let mut spec = spec(32.0, 1);
        spec.site.id_tags = IdTags::Listed(["TAG1".to_owned()].into());
        let mut rig = booted_in(spec, V201);
        assert_eq!(rig.result(&event("Started", 0, r#","evse":{"id":1}"#)), json!({}));
        assert_eq!(rig.reserved(0), 0.0);
        let result = rig.result(&event("Updated", 1, &format!(r#","idToken":{token}"#)));
        assert_eq!(result, json!({"idTokenInfo": {"status": "Accepted"}}));
        assert_eq!((rig.session().id_tag.as_deref(), rig.limit(0)), (Some(tag), 32.0));
    }
}

#[test]
fn a_free_plug_says_nothing_of_the_session_on_another_plug_of_its_evse() {
    for (used, free) in [(1, 2), (2, 1)] {
        let mut rig = booted_in(spec(32.0, 1), V201);
        rig.result(&event("Started", 0, &format!(r#","evse":{{"id":1,"connectorId":{used}}}"#)));
        rig.crash();
        rig.connect(0, V201);
        for (plug, questions) in [(free, 0), (used, 1)] {
            let status = json!({"timestamp": NOON, "connectorStatus": "Available", "evseId": 1, "connectorId": plug});
            rig.call(0, "StatusNotification", status);
            let asked = rig.peers[0].charger.calls("GetTransactionStatus").len();
            assert_eq!((rig.session().is_open(), asked), (true, questions), "plug {plug}");
        }
    }
}

#[test]
fn a_201_charger_is_asked_for_its_status_by_plug_after_a_queue() {
    let mut rig = booted_in(spec(32.0, 1), V201);
    rig.wait(3600);
    rig.peers[0].charger.frames.clear();
    rig.result(&event("Started", 0, r#","offline":true,"evse":{"id":1,"connectorId":2}"#));
    rig.wait(5);
    assert_eq!(
        rig.peers[0].charger.calls("TriggerMessage"),
        [json!({"requestedMessage": "StatusNotification", "evse": {"id": 1, "connectorId": 2}})]
    );
}

#[test]
fn a_lone_connector_may_call_itself_zero_and_ids_rise_across_a_restart() {
    let mut rig = booted();
    let first = rig.start(0);
    rig.stop(0, &first, 2000);
    rig.crash();
    rig.connect(0, V16);
    let start = json!({"connectorId": 0, "idTag": "TAG1", "meterStart": "2000", "timestamp": NOON});
    let second = rig.call(0, "StartTransaction", start)["transactionId"].clone();
    assert_eq!((first, second, rig.limit(0)), (json!(1), json!(2), 32.0));
}
