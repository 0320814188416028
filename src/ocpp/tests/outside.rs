//! The operator's own calls, and profiles from outside as bounds.

use serde_json::json;

use super::{rig::*, scenes::*};
use crate::{ocpp::Version::*, site::Refusal};

#[test]
fn an_operators_call_returns_the_chargers_answer_or_says_why_not() {
    let mut rig = booted();
    assert_eq!(
        rig.operator_call("Reset", json!({"type": "Soft"})),
        Some(Ok(json!({"status": "Accepted"})))
    );
    for (action, body) in [
        ("Heartbeat", json!({})),
        ("GetVariables", json!({})),
        ("Reset\"", json!({})),
        ("Reset", json!([])),
    ] {
        assert!(
            matches!(rig.operator_call(action, body), Some(Err(Refusal::Invalid { .. }))),
            "{action}"
        );
    }
    rig.peers[0].charger.react(|_, _| React::Silent);
    let waiting =
        (0..40).take_while(|_| rig.operator_call("ClearCache", json!({})).is_none()).count();
    assert_eq!(waiting, 33);
    rig.disconnect(0);
    assert_eq!(
        rig.called.values().filter(|result| matches!(result, Err(Refusal::Unavailable(_)))).count(),
        33
    );
    assert!(matches!(
        rig.operator_call("ClearCache", json!({})),
        Some(Err(Refusal::Unavailable(_)))
    ));
}

#[test]
fn an_operators_profile_can_lower_but_neither_raise_nor_clear_the_sites() {
    for version in BOTH {
        let mut rig = booted_in(spec(10.0, 1), version);
        let accepted = Some(Ok(json!({"status": "Accepted"})));
        let rejected = Some(Ok(json!({"status": "Rejected"})));
        assert_eq!(
            rig.operator_call("SetChargingProfile", foreign(version, 1, 9, "TxProfile", 5, 6.0)),
            rejected
        );
        rig.start(0);
        for (asked, sent) in [(32.0, 10.0), (6.0, 6.0), (4.0, 0.0), (7.0, 7.0)] {
            assert_eq!(
                rig.operator_call(
                    "SetChargingProfile",
                    foreign(version, 1, 9, "TxProfile", 5, asked)
                ),
                accepted
            );
            assert_eq!(rig.limit(0), sent);
        }
        assert_eq!(rig.operator_call("ClearChargingProfile", json!({})), accepted);
        assert_eq!(
            rig.operator_call("ClearChargingProfile", json!({})),
            Some(Ok(json!({"status": "Unknown"})))
        );
        assert!(
            rig.limit(0) == 10.0 && rig.peers[0].charger.calls("ClearChargingProfile").is_empty()
        );
        assert!(matches!(
            rig.operator_call("SetChargingProfile", json!({})),
            Some(Err(Refusal::Invalid { .. }))
        ));
    }
}

#[test]
fn outside_profiles_stack_as_ocpp_says_and_survive_a_restart() {
    let mut rig = booted();
    let id = rig.start(0);
    let steps = [
        (0, 1, "TxDefaultProfile", 3, 20.0, 20.0),
        (1, 2, "TxDefaultProfile", 0, 12.0, 12.0),
        (1, 3, "TxDefaultProfile", 1, 14.0, 14.0),
        (1, 4, "TxProfile", 0, 25.0, 25.0),
        (0, 5, "ChargePointMaxProfile", 0, 18.0, 18.0),
    ];
    for (connector, id, purpose, level, amps, sent) in steps {
        rig.operator_call("SetChargingProfile", foreign(V16, connector, id, purpose, level, amps));
        assert_eq!(rig.limit(0), sent, "profile {id}");
    }
    rig.stop(0, &id, 2000);
    rig.wait(10 * 86_400);
    rig.crash();
    rig.connect(0, V16);
    rig.start(0);
    assert_eq!(rig.limit(0), 14.0);
    rig.operator_call(
        "ClearChargingProfile",
        json!({"chargingProfilePurpose": "TxDefaultProfile", "connectorId": 1}),
    );
    assert_eq!(rig.limit(0), 18.0);
}

#[test]
fn a_recurring_profile_in_watts_bounds_the_same_hours_of_each_day() {
    let mut rig = booted();
    let mut call = foreign(V16, 0, 1, "TxDefaultProfile", 0, 6900.0);
    let body = &mut call["csChargingProfiles"];
    (body["chargingProfileKind"], body["recurrencyKind"]) = (json!("Recurring"), json!("Daily"));
    let schedule = &mut body["chargingSchedule"];
    (schedule["startSchedule"], schedule["duration"]) = (json!("2020-01-01T12:00:00Z"), json!(600));
    schedule["chargingRateUnit"] = json!("W");
    rig.operator_call("SetChargingProfile", call);
    rig.wait(9 * 86_400);
    rig.start(0);
    assert_eq!(rig.limit(0), 10.0);
    rig.wait(630);
    assert_eq!(rig.limit(0), 32.0);
}

#[test]
fn a_profile_for_fewer_phases_than_are_wired_is_rejected_and_the_log_says_why() {
    for version in BOTH {
        let mut rig = booted_in(spec(32.0, 1), version);
        rig.start(0);
        let with_phases = |phases: u8| {
            let text = foreign(version, 1, 9, "TxProfile", 0, 10.0).to_string();
            let text = text.replace(
                r#""startPeriod":0"#,
                &format!(r#""startPeriod":0,"numberPhases":{phases}"#),
            );
            serde_json::from_str::<serde_json::Value>(&text).unwrap()
        };
        let rejected = Some(Ok(json!({"status": "Rejected"})));
        assert_eq!(rig.operator_call("SetChargingProfile", with_phases(1)), rejected);
        let start = version.pick("RemoteStartTransaction", "RequestStartTransaction");
        assert_eq!(
            rig.operator_call(start, json!({"chargingProfile": profile(&with_phases(1))})),
            rejected
        );
        assert!(rig.limit(0) == 32.0 && rig.peers[0].charger.calls(start).is_empty());
        assert!(rig.store.log.iter().any(|entry| entry.message.contains("numberPhases 1")));
        rig.operator_call("SetChargingProfile", with_phases(3));
        assert_eq!(rig.limit(0), 10.0);
    }
}
