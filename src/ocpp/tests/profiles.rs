//! The form of a profile: what is sent by default, by quirk, and after a refusal.

use serde_json::{Value, json};

use super::{rig::*, scenes::*};
use crate::{
    ocpp::{QuirkRule, Quirks, Unit, Version::*},
    units::Span,
};

fn quirks(text: &str) -> Quirks {
    toml::from_str(text).unwrap()
}

fn periods(call: &Value) -> Vec<(i64, f64)> {
    let periods = schedule(call)["chargingSchedulePeriod"].as_array().unwrap().iter();
    periods
        .map(|period| (period["startPeriod"].as_i64().unwrap(), period["limit"].as_f64().unwrap()))
        .collect()
}

/// A site whose limit falls every ten minutes.
fn staircase(max_periods: &str) -> Rig {
    let mut rig = Rig::new(spec(32.0, 1));
    rig.set_key("ChargingScheduleMaxPeriods", max_periods);
    rig.boot(0, V16);
    for (index, amps) in [20.0, 16.0, 14.0, 12.0, 10.0].into_iter().enumerate() {
        rig.limit_site_from(10 * index as i64, amps);
    }
    rig
}

#[test]
fn a_session_profile_follows_the_start_names_it_and_lies_over_a_default() {
    let mut rig = booted_in(spec(10.0, 1), V16);
    let id = rig.start(0);
    let [default, session] = <[Value; 2]>::try_from(rig.profiles(0)).unwrap();
    assert_eq!(
        (purpose(&default), limit(&default), &profile(&default)["chargingProfileId"]),
        ("TxDefaultProfile", 0.0, &json!(101))
    );
    assert_eq!((limit(&session), &session["connectorId"]), (10.0, &json!(1)));
    let body = profile(&session);
    assert_eq!(
        [&body["chargingProfileId"], &body["transactionId"], &body["stackLevel"]],
        [&json!(201), &id, &json!(0)]
    );
    assert_eq!(schedule(&session)["startSchedule"], "2025-07-01T11:59:00Z");
    let position =
        |word: &str| rig.peers[0].charger.frames.iter().position(|frame| frame.contains(word));
    assert!(position("idTagInfo") < position("\"TxProfile\""));
}

#[test]
fn the_unit_is_read_in_any_spelling_and_amps_are_preferred() {
    for (advertised, unit, sent) in
        [("power", "W", 6900.0), ("W", "W", 6900.0), ("Power, Current", "A", 10.0), ("", "A", 10.0)]
    {
        let mut rig = Rig::new(spec(32.0, 1));
        rig.set_key("chargingscheduleallowedchargingrateunit", advertised);
        rig.boot(0, V16);
        rig.limit_site(10.0);
        let id = rig.start(0);
        rig.wait(30);
        rig.draw(0, &id, 9.9);
        assert_eq!(
            (&schedule(&rig.last_profile(0))["chargingRateUnit"], rig.limit(0)),
            (&json!(unit), sent),
            "{advertised}"
        );
    }
}

#[test]
fn a_schedule_is_merged_downward_to_the_chargers_periods() {
    for (advertised, most) in [("3", 3), ("", 1), ("2147483647", 12), ("-4", 1)] {
        let mut rig = staircase(advertised);
        rig.start(0);
        let periods = periods(&rig.last_profile(0));
        assert!(
            periods.len() <= most && periods.len() >= most.min(3) && periods[0].0 == 0,
            "{periods:?}"
        );
        let end = rig.last_profile(0)["csChargingProfiles"]["validTo"]
            .as_str()
            .map(|end| end.parse::<crate::units::Timestamp>().unwrap());
        for (index, amps) in [20.0, 16.0, 14.0, 12.0, 10.0].into_iter().enumerate() {
            let second = 60 + 600 * index as i64;
            let in_force = periods.iter().rfind(|period| period.0 <= second).unwrap();
            let ended = end.is_some_and(|end| end <= rig.now + Span::seconds(second));
            assert!(in_force.1 <= amps || ended, "{periods:?} until {end:?}");
        }
    }
}

#[test]
fn the_first_connectors_stack_level_is_zero_whatever_is_advertised_and_clearing_needs_a_flag() {
    for (quirks, clears) in [("", 0), ("clear_first = true", 2)] {
        let mut rig = Rig::new(with_quirks(spec(32.0, 1), quirks));
        rig.set_key("ChargeProfileMaxStackLevel", "3");
        rig.boot(0, V16);
        rig.start(0);
        rig.limit_site(10.0);
        assert!(rig.profiles(0).iter().all(|call| profile(call)["stackLevel"] == 0));
        assert_eq!(
            (rig.peers[0].charger.calls("ClearChargingProfile"), rig.limit(0)),
            (vec![json!({"id": 201}); clears], 10.0)
        );
    }
}

#[test]
fn each_refusal_leads_to_a_form_that_works_and_that_is_remembered() {
    type Unwanted = fn(&Value) -> bool;
    let cases: [(Unwanted, &str); 6] = [
        (|call| purpose(call) == "TxProfile", r#"purpose = "default""#),
        (|call| purpose(call).starts_with("Tx"), r#"purpose = "maximum""#),
        (|call| profile(call)["chargingProfileKind"] == "Absolute", r#"kind = "relative""#),
        (|call| schedule(call)["chargingRateUnit"] == "A", r#"unit = "watts""#),
        (|call| limit(call).fract() != 0.0, "whole_amps = true"),
        (
            |call| {
                purpose(call) != "TxProfile"
                    && call.get("connectorId").unwrap_or(&call["evseId"]) != 0
            },
            "default_on_zero = true",
        ),
    ];
    for (version, (unwanted, learned)) in
        BOTH.into_iter().flat_map(|version| cases.map(|case| (version, case)))
    {
        let mut rig = Rig::new(spec(30.5, 1));
        rig.peers[0].charger.react(rejects(unwanted));
        rig.boot(0, version);
        let id = rig.start(0);
        rig.wait(5);
        assert_eq!(rig.view().learned, quirks(learned));
        assert!(
            rig.limit(0) > 6.0 && rig.reserved(0) <= 30.5 && !rig.has_alert("charger_uncontrolled"),
            "{learned}"
        );
        rig.stop(0, &id, 2000);
        rig.wait(20);
        assert_eq!(rig.reserved(0), 0.0, "{learned}");
        rig.wait(60);
        rig.crash();
        rig.peers[0].charger.frames.clear();
        rig.boot(0, version);
        rig.start(0);
        assert!(rig.limit(0) > 6.0 && !rig.profiles(0).iter().any(unwanted), "{learned}");
    }
}

#[test]
fn too_many_periods_are_learned_from_a_refusal() {
    let mut rig = staircase("100");
    rig.peers[0].charger.react(rejects(|call| periods(call).len() > 1));
    rig.start(0);
    rig.wait(5);
    assert_eq!(
        (rig.view().learned, periods(&rig.last_profile(0)).len()),
        (quirks("max_periods = 1"), 1)
    );
    assert!(rig.limit(0) >= 6.0);
}

#[test]
fn a_session_profile_is_tried_twice_before_anything_is_learned() {
    let mut rig = booted();
    let mut refusals = [React::Frame(r#"[4,ID,"InternalError","",{}]"#)].into_iter();
    rig.peers[0].charger.react(move |_, _| refusals.next().unwrap_or(React::Usual));
    rig.start(0);
    rig.wait(5);
    assert_eq!(
        rig.profiles(0).iter().map(purpose).collect::<Vec<_>>(),
        ["TxDefaultProfile", "TxProfile", "TxProfile"]
    );
    assert_eq!((rig.view().learned, rig.reserved(0)), (Quirks::default(), 32.0));
}

#[test]
fn a_refusal_for_a_session_that_had_ended_teaches_nothing() {
    let mut rig = booted();
    rig.peers[0].charger.react(rejects(|call| purpose(call) == "TxProfile"));
    let ended = rig.now;
    rig.wait(60);
    let start = json!({"connectorId": 1, "idTag": "TAG1", "meterStart": 0, "timestamp": ended});
    let id = rig.call(0, "StartTransaction", start)["transactionId"].clone();
    rig.wait(5);
    rig.call(
        0,
        "StopTransaction",
        json!({"transactionId": id, "meterStop": 5, "timestamp": ended + Span::seconds(9)}),
    );
    assert_eq!((rig.view().learned, rig.reserved(0)), (Quirks::default(), 0.0));
}

#[test]
fn a_charger_that_takes_no_form_is_reserved_in_full_and_not_pestered() {
    let mut rig = Rig::new(spec(40.0, 2));
    rig.peers[0].charger.react(rejects(|_| true));
    (0..2).for_each(|charger| rig.boot(charger, V16));
    rig.start(1);
    rig.wait(3600);
    assert!(rig.has_alert("charger_uncontrolled") && rig.profiles(0).len() < 60);
    assert_eq!((rig.reserved(0), rig.limit(1), rig.view().learned), (32.0, 8.0, Quirks::default()));
}

#[test]
fn the_operator_outranks_the_table_and_is_never_second_guessed() {
    let mut spec = spec(32.0, 1);
    let mut rig = Rig::new(spec.clone());
    rig.boot_as(0, V16, "HUAWEI Technologies", "SCharger");
    assert_eq!(rig.view().quirks.unit, Some(Unit::Watts));
    spec.protocol.quirks.push(QuirkRule {
        vendor: "huawei".into(),
        set: quirks(r#"unit = "amps""#),
        ..QuirkRule::default()
    });
    let mut rig = Rig::new(spec);
    rig.peers[0].charger.react(rejects(|_| true));
    rig.boot_as(0, V16, "HUAWEI Technologies", "SCharger");
    assert!(rig.profiles(0).iter().all(|call| schedule(call)["chargingRateUnit"] == "A"));
}

#[test]
fn a_relative_schedule_has_no_start_and_one_period() {
    let mut rig = Rig::new(spec(32.0, 1));
    rig.set_key("ChargingScheduleMaxPeriods", "10");
    rig.boot_as(0, V16, "Wallbox", "Pulsar");
    rig.start(0);
    rig.wait(300);
    rig.limit_site_from(5, 10.0);
    let sent = rig.last_profile(0);
    assert!(
        profile(&sent)["chargingProfileKind"] == "Relative"
            && schedule(&sent).get("startSchedule").is_none()
    );
    assert!(rig.profiles(0).iter().all(|call| periods(call).len() == 1));
}

#[test]
fn a_slow_clock_gets_an_earlier_start_and_one_limit_at_a_time() {
    let mut rig = staircase("100");
    for _ in 0..2 {
        rig.wait(60);
        let status = json!({"connectorId": 1, "errorCode": "NoError", "status": "Preparing", "timestamp": rig.now - Span::minutes(4)});
        rig.call(0, "StatusNotification", status);
    }
    rig.call(0, "StartTransaction", json!({"connectorId": 1, "idTag": "TAG1", "meterStart": 0, "timestamp": rig.now - Span::minutes(4)}));
    let sent = rig.last_profile(0);
    assert_eq!(
        (&schedule(&sent)["startSchedule"], periods(&sent).len()),
        (&json!("2025-07-01T11:57:00Z"), 1)
    );
    assert!(rig.has_alert("clock_wrong"));
}

#[test]
fn one_reading_from_the_future_is_not_yet_a_wrong_clock() {
    let mut rig = booted_in(spec(32.0, 1), V16);
    rig.peers[0].charger.react(ignores("TriggerMessage"));
    for wrong in [false, true] {
        let sample =
            json!({"timestamp": rig.now + Span::minutes(60), "sampledValue": [{"value": "0"}]});
        rig.call(0, "MeterValues", json!({"connectorId": 1, "meterValue": [sample]}));
        assert_eq!(rig.has_alert("clock_wrong"), wrong);
        rig.wait(10);
    }
}

#[test]
fn old_profiles_are_cleared_once_if_the_operator_asks() {
    let mut rig = booted_in(with_quirks(spec(32.0, 1), "clear_old_profiles = true"), V16);
    rig.boot(0, V16);
    assert_eq!(rig.peers[0].charger.calls("ClearChargingProfile"), [json!({})]);
    assert_eq!(rig.peers[0].charger.actions()[0], "ClearChargingProfile");
}

#[test]
fn a_default_profile_is_written_again_once_when_a_status_shows_a_slow_clock() {
    let mut rig = booted();
    let (before, behind) = (rig.profiles(0).len(), rig.now - Span::minutes(10));
    for _ in 0..2 {
        let status = json!({"connectorId": 1, "errorCode": "NoError", "status": "Available", "timestamp": behind});
        rig.call(0, "StatusNotification", status);
    }
    let start: crate::units::Timestamp =
        serde_json::from_value(schedule(&rig.last_profile(0))["startSchedule"].clone()).unwrap();
    assert!(start < behind && rig.profiles(0).len() == before + 1, "{start}");
}
