//! Frames, errors, and every call that a charger can start.

use serde_json::{Value, json};

use super::{rig::*, scenes::*};
use crate::{
    ocpp::Version::{self, *},
    site::Topic,
    units::{Money, WattHours},
};

#[test]
fn ids_are_echoed_exactly_and_never_taken_for_repeats() {
    let mut rig = booted();
    for id in [r#""1""#, r#""1""#, r#""99999999999999999999""#, r#""\u00e9\"""#, "7", r#""""#] {
        rig.raw(&format!(r#"[2,{id},"Heartbeat",{{}}]"#));
        assert_eq!(
            rig.peers[0].charger.frames.pop().unwrap(),
            format!(r#"[3,{id},{{"currentTime":"{NOON}"}}]"#)
        );
    }
    assert!(rig.peers[0].charger.parsed().all(|frame| frame[1].as_str().unwrap().len() <= 36));
}

#[test]
fn null_is_an_empty_payload_in_calls_and_results() {
    let mut rig = booted();
    assert_eq!(rig.result(r#"[2,"5","Heartbeat",null]"#)["currentTime"], NOON);
    rig.peers[0].charger.react(|_, _| React::Frame("[3,ID,null]"));
    assert_eq!(rig.operator_call("ClearCache", json!({})), Some(Ok(json!({}))));
}

#[test]
fn padding_around_a_frame_is_passed_over() {
    for (before, after) in [("\u{feff}", ""), ("", "\0"), (" ", "\r\n")] {
        let frame = format!(r#"{before}[2,"5","Heartbeat",{{}}]{after}"#);
        assert_eq!(booted().result(&frame)["currentTime"], NOON);
    }
}

#[test]
fn any_error_or_broken_result_ends_the_pending_call_and_is_not_answered() {
    for frame in
        [r#"[4,ID,"FormatViolation",null,"oops"]"#, "[4,ID]", r#"[3,ID,{"configurationKey":["#]
    {
        let mut rig = booted();
        rig.peers[0].charger.react(move |_, _| React::Frame(frame));
        assert!(rig.operator_call("GetConfiguration", json!({})).unwrap().is_err(), "{frame}");
        assert!(rig.raw(&frame.replace("ID", r#""stray""#)).is_empty());
        assert_eq!(rig.hub.traffic().errors, 0);
    }
}

#[test]
fn each_broken_call_gets_its_versions_error_and_the_socket_stays_up() {
    let deep = format!(r#"[2,"9","Heartbeat",{{"a":{}{}}}]"#, "[".repeat(40), "]".repeat(40));
    let cases = [
        (
            r#"[2,"9","MeterValues",{"connectorId":1,"transactionId":,"meterValue":[]}]"#,
            "9",
            ["FormationViolation", "FormatViolation"],
        ),
        (r#"[2,"9","Heartbeat",[]]"#, "9", ["FormationViolation", "FormatViolation"]),
        (&deep, "9", ["FormationViolation", "FormatViolation"]),
        ("hello", "-1", ["FormationViolation", "RpcFrameworkError"]),
        (r#"[7,"9","Heartbeat",{}]"#, "9", ["ProtocolError", "MessageTypeNotSupported"]),
        (r#"[2,"9","MakeCoffee",{}]"#, "9", ["NotImplemented"; 2]),
        (r#"[2,"9","Reset",{}]"#, "9", ["NotSupported"; 2]),
        (r#"[2,"9","Authorize",{}]"#, "9", ["ProtocolError", "OccurrenceConstraintViolation"]),
        (
            r#"[2,"9","MeterValues",{"connectorId":"x","evseId":"x"}]"#,
            "9",
            ["TypeConstraintViolation"; 2],
        ),
        (
            r#"[2,"9","MeterValues",{"connectorId":-1,"evseId":-1}]"#,
            "9",
            ["PropertyConstraintViolation"; 2],
        ),
    ];
    for (index, version) in BOTH.into_iter().enumerate() {
        let mut rig = booted_in(spec(32.0, 1), version);
        for (frame, id, codes) in cases {
            let error = &rig.raw(frame)[0];
            assert_eq!(
                [&error[0], &error[1], &error[2], &error[4]],
                [&json!(4), &json!(id), &json!(codes[index]), &json!({})],
                "{frame}"
            );
        }
        rig.call(0, "Heartbeat", json!({}));
    }
}

#[test]
fn invalid_json_is_mended_only_where_the_operator_asks() {
    let mut rig = booted_in(with_quirks(spec(32.0, 1), "repair_json = true"), V16);
    assert_eq!(
        rig.result(r#"[2,"9","MeterValues",{"connectorId":1,"transactionId":,"meterValue":[],}]"#),
        json!({})
    );
    rig.result(r#"[2,"s","StartTransaction",{"connectorId":1,"idTag":"A\B","meterStart":0}]"#);
    assert_eq!(rig.session().id_tag.as_deref(), Some(r"A\B"));
}

#[test]
fn every_notification_is_answered() {
    let v16 = "DiagnosticsStatusNotification FirmwareStatusNotification LogStatusNotification \
        SecurityEventNotification SignCertificate SignedFirmwareStatusNotification";
    let v201 = "ClearedChargingLimit FirmwareStatusNotification Get15118EVCertificate GetCertificateStatus \
        LogStatusNotification NotifyChargingLimit NotifyCustomerInformation NotifyDisplayMessages \
        NotifyEvent NotifyMonitoringReport NotifyReport \
        PublishFirmwareStatusNotification ReportChargingProfiles ReservationStatusUpdate \
        SecurityEventNotification SignCertificate";
    for (version, actions) in [(V16, v16), (V201, v201)] {
        let mut rig = booted_in(spec(32.0, 1), version);
        for action in actions.split(' ') {
            assert!(rig.call(0, action, json!({"type": "TamperDetectionActivated"})).is_object());
        }
        let security: Vec<_> =
            rig.store.log.iter().filter(|entry| entry.topic == Topic::Security).collect();
        assert!(security.len() == 1 && security[0].message.contains("TamperDetectionActivated"));
    }
}

#[test]
fn what_cannot_be_stored_is_never_answered_not_even_with_an_error() {
    let mut rig = booted();
    rig.store.down = true;
    let start = json!({"connectorId": 1, "idTag": "TAG1", "meterStart": 0, "timestamp": NOON});
    let first = rig.send(0, "StartTransaction", start.clone());
    rig.call(0, "Heartbeat", json!({}));
    for _ in 0..64 {
        rig.send(0, "StartTransaction", start.clone());
    }
    assert_eq!(rig.peers[0].closed, Some("too many of its calls are waiting for an answer"));
    assert_eq!((rig.peers[0].charger.answer(&first), rig.hub.traffic().errors), (None, 0));
}

fn bid(rig: &mut Rig, version: Version, data: Value) -> Value {
    let data = version.pick(data.to_string().into(), data);
    rig.call(
        0,
        "DataTransfer",
        json!({"vendorId": "org.wattbid", "messageId": "Bid", "data": data}),
    )
}

#[test]
fn a_data_transfer_bid_reaches_the_session_and_a_bad_one_names_its_field() {
    for version in BOTH {
        let mut rig = booted_in(spec(32.0, 1), version);
        rig.start(0);
        let good = json!({"energy_kwh": 7.5, "departure": "2025-07-01T15:00:00Z", "value": 3.25});
        assert_eq!(bid(&mut rig, version, good), json!({"status": "Accepted"}));
        assert_eq!(rig.session().request.energy, WattHours(7500.0));
        assert_eq!(rig.session().worth.value, Some(Money::from_units(3.25)));
        for (bad, field) in [
            (json!({"energy_kwh": "a lot"}), "energy_kwh"),
            (json!({"departure": "2025-06-01T00:00:00Z"}), "departure"),
        ] {
            let result = bid(&mut rig, version, bad);
            assert!(
                result["status"] == "Rejected" && result.to_string().contains(field),
                "{result}"
            );
        }
        assert_eq!(
            rig.call(0, "DataTransfer", json!({"vendorId": "other"}))["status"],
            "UnknownVendorId"
        );
    }
}

#[test]
fn a_cars_needs_bring_a_profile_within_its_periods_and_currents() {
    let mut rig = Rig::new(spec(32.0, 1));
    rig.set_key("PeriodsPerSchedule", "24");
    rig.boot(0, V201);
    for (index, amps) in [30.0, 15.0, 13.0, 11.0, 9.0, 7.0].into_iter().enumerate() {
        rig.limit_site_from(10 * index as i64, amps);
    }
    rig.start(0);
    rig.peers[0].charger.frames.clear();
    let needs = r#"[2,"v1","NotifyEVChargingNeeds",{"evseId":1,"maxScheduleTuples":4,"chargingNeeds":{"requestedEnergyTransfer":"AC_three_phase","acChargingParameters":{"energyAmount":20000,"evMinCurrent":6,"evMaxCurrent":16,"evMaxVoltage":400}}}]"#;
    assert_eq!(rig.result(needs), json!({"status": "Accepted"}));
    let sent = rig.last_profile(0);
    let periods = schedule(&sent)["chargingSchedulePeriod"].as_array().unwrap();
    let fits = |period: &Value| {
        period["limit"].as_f64().is_some_and(|amps| amps == 0.0 || (6.0..=16.0).contains(&amps))
    };
    assert!(
        purpose(&sent) == "TxProfile" && periods.len() <= 4 && periods.iter().all(fits),
        "{sent}"
    );
    assert_eq!(rig.session().request.energy, WattHours(20_000.0));
}
