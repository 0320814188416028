//! Sockets, boots and the set-up.

use serde_json::json;

use super::{rig::*, scenes::*};
use crate::{
    ocpp::{Inbound, Input, Version::*},
    units::Span,
};

#[test]
fn a_charger_that_speaks_16_on_a_201_socket_is_uncontrolled_until_it_reconnects() {
    let mut rig = booted_in(spec(64.0, 1), V201);
    let status = r#"[2,"n1","StatusNotification",{"connectorId":1,"errorCode":"NoError","status":"Available"}]"#;
    assert_eq!(rig.result(status), json!({}));
    assert!(rig.has_alert("version_mismatch"));
    assert_eq!(rig.reserved(0), 32.0);
    rig.boot(0, V16);
    assert!(!rig.has_alert("version_mismatch"));
    assert_eq!((rig.reserved(0), rig.view().version), (0.0, Some(V16)));
}

#[test]
fn any_frame_proves_life_and_three_minutes_of_silence_close_the_socket() {
    let mut spec = spec(32.0, 1);
    spec.protocol.silence = Some(Span::seconds(180));
    let mut rig = booted_in(spec, V16);
    rig.peers[0].charger.react(|_, _| React::Silent);
    for frame in [Inbound::Alive, Inbound::Text(r#"[2,"8","Heartbeat",{}]"#.into())] {
        rig.wait(179);
        rig.frame(0, frame);
    }
    rig.wait(179);
    assert_eq!(rig.peers[0].closed, None);
    rig.wait(1);
    assert_eq!(rig.peers[0].closed, Some("it has been silent for too long"));
    assert_eq!(rig.hub.traffic().online, 0);
}

#[test]
fn a_charger_with_a_slow_heartbeat_stays_connected_as_long_as_it_answers() {
    let mut spec = spec(32.0, 1);
    spec.protocol.silence = Some(Span::seconds(180));
    let mut rig = booted_in(spec, V16);
    rig.peers[0].charger.frames.clear();
    rig.wait(1500);
    let asked = rig.peers[0].charger.calls("TriggerMessage");
    assert_eq!(
        (rig.peers[0].closed, asked),
        (None, vec![json!({"requestedMessage": "Heartbeat"}); 10])
    );
}

#[test]
fn an_alert_about_a_connection_does_not_outlive_its_cause_across_a_restart() {
    let mut rig = booted_in(spec(32.0, 1), V201);
    let ahead = rig.now + Span::minutes(60);
    rig.call(
        0,
        "StatusNotification",
        json!({"connectorId": 1, "status": "Available", "timestamp": ahead}),
    );
    let kinds = ["version_mismatch", "clock_wrong"];
    assert_eq!(kinds.map(|kind| rig.has_alert(kind)), [true; 2]);
    rig.crash();
    rig.boot(0, V16);
    assert_eq!(kinds.map(|kind| rig.has_alert(kind)), [false; 2]);
}

#[test]
fn the_newest_socket_wins_and_the_old_one_cannot_touch_it() {
    let mut rig = booted();
    rig.start(0);
    rig.peers[0].charger.react(ignores("Reset"));
    assert!(rig.operator_call("Reset", json!({"type": "Soft"})).is_none());
    let old = rig.peers[0].socket;
    rig.connect(0, V16);
    assert!(rig.called.pop_last().unwrap().1.is_err());
    rig.input(Input::Closed { charger: "CP0".into(), socket: old });
    let frame = Inbound::Text(r#"[2,"old","Heartbeat",{}]"#.into());
    rig.input(Input::Frame { charger: "CP0".into(), socket: old, frame });
    rig.input(Input::Connected { charger: "CP0".into(), socket: old, version: V16, typed: false });
    rig.call(0, "Heartbeat", json!({}));
    assert_eq!(rig.peers[0].charger.answer("old"), None);
    assert!(rig.session().is_open() && rig.overview().chargers[0].online);
    assert_eq!(rig.reserved(0), 32.0);
}

#[test]
fn a_charger_that_answers_no_call_is_closed_after_three_and_keeps_the_higher_limit() {
    let mut rig = booted();
    rig.start(0);
    rig.peers[0].charger.react(|_, _| React::Silent);
    rig.limit_site(10.0);
    let first = rig.peers[0].charger.parsed().last().unwrap();
    rig.wait(31);
    rig.raw(&json!([3, first[1], {"status": "Accepted"}]).to_string());
    rig.wait(58);
    rig.call(0, "Heartbeat", json!({}));
    assert_eq!((rig.peers[0].closed, rig.reserved(0)), (None, 32.0));
    rig.wait(1);
    assert_eq!((rig.peers[0].closed, rig.reserved(0)), (Some("it answers no calls"), 32.0));
}

#[test]
fn overlong_and_empty_boot_fields_are_accepted() {
    let mut rig = Rig::new(spec(32.0, 1));
    rig.connect(0, V16);
    let boot = json!({"chargePointVendor": "", "chargePointModel": "M".repeat(999), "chargePointSerialNumber": "S".repeat(33)});
    let result = rig.call(0, "BootNotification", boot);
    assert_eq!(result, json!({"status": "Accepted", "interval": 60, "currentTime": NOON}));
    let identity = rig.view().identity.unwrap();
    assert_eq!((identity.model.len(), identity.serial.unwrap().len()), (255, 33));
}

#[test]
fn a_reconnection_without_a_boot_is_served_from_what_was_saved() {
    let mut rig = Rig::new(spec(32.0, 1));
    rig.set_key("ChargingScheduleAllowedChargingRateUnit", "Power");
    rig.boot(0, V16);
    rig.crash();
    rig.peers[0].charger.frames.clear();
    rig.connect(0, V16);
    rig.start(0);
    rig.wait(60);
    assert!(rig.peers[0].charger.calls("GetConfiguration").is_empty());
    assert_eq!(schedule(&rig.last_profile(0))["chargingRateUnit"], "W");
}

#[test]
fn an_unknown_charger_is_asked_to_boot_after_five_seconds_and_that_is_no_reboot() {
    let mut rig = Rig::new(spec(32.0, 1));
    rig.connect(0, V16);
    rig.start(0);
    rig.wait(4);
    assert_eq!(rig.triggered(), ["StatusNotification"]);
    rig.wait(1);
    assert_eq!(rig.triggered(), ["StatusNotification", "BootNotification"]);
    let sent = rig.profiles(0).len();
    rig.send_boot(0, "Acme", "Box");
    rig.wait(60);
    assert_eq!((rig.profiles(0).len(), rig.limit(0)), (sent, 32.0));
}

#[test]
fn nothing_is_sent_before_the_boot_is_answered_and_a_reboot_brings_the_limits_again() {
    for version in BOTH {
        let mut rig = Rig::new(spec(16.0, 1));
        rig.connect(0, version);
        rig.wait(4);
        assert!(rig.peers[0].charger.frames.is_empty());
        rig.send_boot(0, "Acme", "Box");
        assert!(rig.peers[0].charger.frames[0].starts_with("[3,"));
        rig.start(0);
        rig.peers[0].charger.frames.clear();
        rig.send_boot(0, "Acme", "Box");
        rig.wait(15);
        let sent: Vec<_> =
            rig.profiles(0).iter().map(|call| (purpose(call).to_owned(), limit(call))).collect();
        assert_eq!(sent.first(), Some(&("TxDefaultProfile".into(), 0.0)));
        assert_eq!(sent.last(), Some(&("TxProfile".into(), 16.0)));
    }
}

#[test]
fn the_set_up_reads_first_and_writes_only_what_is_missing() {
    let mut rig = Rig::new(spec(32.0, 1));
    rig.set_key("metervaluessampleddata", "SoC, Energy.Active.Import.Register");
    rig.set_key("MeterValueSampleInterval", "60");
    rig.set_key("WebSocketPingInterval", "120");
    rig.set_key("NumberOfConnectors", "2");
    rig.boot(0, V16);
    rig.wait(60);
    let end = &rig.peers[0].charger;
    assert_eq!(end.actions()[0], "GetConfiguration");
    let list = "SoC,Energy.Active.Import.Register,Power.Active.Import,Current.Import";
    let written = [
        json!({"key": "MeterValuesSampledData", "value": list}),
        json!({"key": "WebSocketPingInterval", "value": "30"}),
    ];
    assert_eq!(end.calls("ChangeConfiguration"), written);
    assert!(end.calls("ChangeAvailability").is_empty());
    assert_eq!(
        rig.profiles(0).iter().map(|call| call["connectorId"].clone()).collect::<Vec<_>>(),
        [1, 2]
    );
}

#[test]
fn a_step_that_came_before_two_disconnections_is_skipped() {
    let mut rig = Rig::new(spec(32.0, 1));
    let hangs = |call: &serde_json::Value| call["key"] == "MeterValueSampleInterval";
    rig.peers[0]
        .charger
        .react(move |_, call| if hangs(call) { React::Silent } else { React::Usual });
    for _ in 0..4 {
        rig.boot(0, V16);
        rig.wait(5);
        rig.disconnect(0);
        rig.crash();
    }
    assert_eq!(
        rig.peers[0].charger.calls("ChangeConfiguration").into_iter().filter(hangs).count(),
        2
    );
    rig.boot_as(0, V16, "Acme", "Box 2");
    assert_eq!(
        rig.peers[0].charger.calls("ChangeConfiguration").into_iter().filter(hangs).count(),
        3
    );
}

#[test]
fn a_charger_that_takes_no_list_of_keys_or_no_power_samples_is_still_set_up() {
    let mut rig = Rig::new(spec(32.0, 1));
    rig.set_key("ChargingScheduleMaxPeriods", "25");
    rig.peers[0].charger.react(|action, call| match action {
        "GetConfiguration" if call.get("key").is_some() => {
            React::Frame(r#"[4,ID,"OccurenceConstraintViolation","",{}]"#)
        }
        "ChangeConfiguration" if call["value"].to_string().contains("Power") => {
            React::Result(json!({"status": "Rejected"}))
        }
        _ => React::Usual,
    });
    rig.boot(0, V16);
    assert_eq!(rig.view().settings.max_periods, Some(25));
    assert_eq!(
        rig.peers[0].keys["MeterValuesSampledData"],
        "Energy.Active.Import.Register,Current.Import"
    );
}

#[test]
fn a_201_charger_with_an_empty_device_model_is_controlled_and_its_evses_are_learned() {
    let mut rig = booted_in(spec(32.0, 1), V201);
    for evse in [0, 2] {
        let status = json!({"timestamp": NOON, "connectorStatus": "Available", "evseId": evse, "connectorId": 0});
        assert_eq!(rig.call(0, "StatusNotification", status), json!({}));
    }
    assert_eq!(
        rig.profiles(0).iter().map(|call| call["evseId"].clone()).collect::<Vec<_>>(),
        [1, 2]
    );
    assert!(rig.peers[0].keys["TxUpdatedMeasurands"].contains("Current.Import"));
    let asked = rig.peers[0].charger.calls("GetVariables")[1].to_string();
    assert!(
        ["RateUnit", "PeriodsPerSchedule", "ProfileStackLevel"]
            .iter()
            .all(|name| asked.contains(name))
    );
}

#[test]
fn a_reload_closes_removed_chargers_and_applies_new_quirks() {
    let mut rig = booted_in(spec(32.0, 2), V16);
    let mut outputs = Vec::new();
    rig.hub
        .reconfigure(rig.now, with_quirks(spec(32.0, 1), "stack_level = 2"), &mut outputs)
        .unwrap();
    let closed = |output: &_| matches!(output, crate::ocpp::Output::Close { charger, .. } if &*charger.0 == "CP1");
    assert!(outputs.iter().any(closed));
    rig.connect(1, V16);
    assert_eq!((rig.peers[1].closed, rig.hub.link("CP1")), (Some("unknown charger"), None));
    rig.start(0);
    assert_eq!(profile(&rig.last_profile(0))["stackLevel"], 2);
}

#[test]
fn the_message_log_is_small_and_keeps_no_secret() {
    let mut rig = booted();
    rig.operator_call(
        "ChangeConfiguration",
        json!({"key": "AuthorizationKey", "value": "00ff3a01"}),
    );
    rig.operator_call("GetDiagnostics", json!({"location": "ftp://user:00ff3a01@host/"}));
    for _ in 0..100 {
        rig.call(0, "Heartbeat", json!({}));
    }
    let log = serde_json::to_string(&rig.view()).unwrap();
    assert!(
        log.contains("GetDiagnostics") && log.contains("Heartbeat") && !log.contains("00ff3a01"),
        "{log}"
    );
    assert!(!rig.has_alert("password_changed"));
    for _ in 0..100 {
        rig.call(0, "DataTransfer", json!({"vendorId": "x".repeat(5000)}));
    }
    assert!(rig.view().messages.iter().map(|message| message.text.len()).sum::<usize>() < 4000);
}
