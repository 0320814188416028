//! Reading a charger's settings, changing them, and clearing its old profiles.

use serde_json::{Value, json};

use super::{rig::*, scenes::*};
use crate::ocpp::Version::*;

const ENERGY: &str = "Energy.Active.Import.Register";
const ERROR: React = React::Frame(r#"[4,ID,"OccurrenceConstraintViolation","",{}]"#);

fn items(call: &Value) -> usize {
    call["getVariableData"].as_array().map_or(0, Vec::len)
}

#[test]
fn variables_are_read_within_the_chargers_limit_or_else_one_at_a_time() {
    for (stated, most, errors) in [(Some("4"), 4, 0), (None, 1, 1)] {
        let mut rig = Rig::new(spec(32.0, 1));
        stated.into_iter().for_each(|items| rig.set_key("ItemsPerMessage", items));
        rig.set_key("TxUpdatedMeasurands", "SoC");
        rig.set_key("PeriodsPerSchedule", "12");
        rig.peers[0]
            .charger
            .react(move |_, call| if items(call) > most { ERROR } else { React::Usual });
        rig.boot(0, V201);
        let sizes: Vec<_> = rig.peers[0].charger.calls("GetVariables").iter().map(items).collect();
        assert_eq!(sizes.iter().filter(|&&size| size > most).count(), errors, "{sizes:?}");
        assert!(sizes.contains(&most) && rig.view().settings.max_periods == Some(12));
        assert!(rig.peers[0].keys["TxUpdatedMeasurands"].starts_with("SoC,Energy"));
    }
}

#[test]
fn a_16_charger_that_takes_only_one_key_is_read_key_by_key() {
    let mut rig = Rig::new(spec(32.0, 1));
    rig.set_key("MeterValuesSampledData", "SoC");
    rig.peers[0].charger.react(|action, call| match call["key"].as_array().map(Vec::len) {
        keys if action == "GetConfiguration" && keys != Some(1) => ERROR,
        _ => React::Usual,
    });
    rig.boot(0, V16);
    assert!(rig.peers[0].keys["MeterValuesSampledData"].starts_with("SoC,Energy"));
}

#[test]
fn measurands_that_could_not_be_read_are_not_overwritten() {
    let mut rig = Rig::new(spec(32.0, 1));
    rig.set_key("TxUpdatedMeasurands", "SoC");
    rig.peers[0]
        .charger
        .react(|action, _| if action == "GetVariables" { ERROR } else { React::Usual });
    rig.boot(0, V201);
    rig.start(0);
    assert_eq!((rig.peers[0].keys["TxUpdatedMeasurands"].as_str(), rig.limit(0)), ("SoC", 32.0));
}

#[test]
fn the_register_is_sampled_at_the_start_and_the_end_of_a_201_transaction() {
    let mut rig = Rig::new(spec(32.0, 1));
    rig.set_key("TxEndedMeasurands", "SoC");
    rig.boot(0, V201);
    let keys = &rig.peers[0].keys;
    assert_eq!(
        (&*keys["TxStartedMeasurands"], &keys["TxEndedMeasurands"]),
        (ENERGY, &format!("SoC,{ENERGY}"))
    );
}

#[test]
fn the_site_is_told_of_a_start_that_needs_current_and_of_phase_switching() {
    let cases = [
        (V201, "TxStartPoint", "EnergyTransfer", "needs_current_to_start: true"),
        (V201, "TxStartPoint", "Authorized,EnergyTransfer", "needs_current_to_start: false"),
        (V201, "Phases3to1", "true", "switches_phases: true"),
        (V16, "ConnectorSwitch3to1PhaseSupported", "True", "switches_phases: true"),
        (V16, "ConnectorSwitch3to1PhaseSupported", "false", "switches_phases: false"),
    ];
    for (version, key, value, ability) in cases {
        let mut rig = Rig::new(spec(32.0, 1));
        rig.set_key(key, value);
        rig.hub.take_events();
        rig.boot(0, version);
        let ready = rig.hub.take_events().into_iter().rfind(|event| event.starts_with("Ready"));
        assert!(ready.unwrap().contains(ability), "{key} = {value}");
    }
}

#[test]
fn an_accepted_unit_is_kept_whatever_the_composite_schedule_is_in() {
    let mut rig = Rig::new(spec(10.0, 1));
    rig.peers[0].charger.react(|action, _| match action {
        "GetCompositeSchedule" => {
            React::Result(json!({"status": "Accepted", "schedule": {"chargingRateUnit": "W"}}))
        }
        _ => React::Usual,
    });
    rig.boot(0, V201);
    rig.start(0);
    assert_eq!(rig.peers[0].charger.calls("GetCompositeSchedule")[0]["chargingRateUnit"], "A");
    assert_eq!(
        (&schedule(&rig.last_profile(0))["chargingRateUnit"], rig.limit(0)),
        (&json!("A"), 10.0)
    );
}

#[test]
fn old_profiles_are_cleared_by_purpose_in_201_and_an_error_is_not_success() {
    let mut rig = Rig::new(with_quirks(spec(32.0, 1), "clear_old_profiles = true"));
    let purpose = |call: &Value| call["chargingProfileCriteria"]["chargingProfilePurpose"].clone();
    let mut failures = [ERROR].into_iter();
    rig.peers[0].charger.react(move |_, call| match purpose(call).as_str() {
        Some("TxDefaultProfile") => failures.next().unwrap_or(React::Usual),
        Some(_) => React::Result(json!({"status": "Unknown"})),
        None => React::Usual,
    });
    let all = vec!["ChargingStationMaxProfile", "TxDefaultProfile", "TxProfile"];
    for (cleared, alert) in [(all.clone(), true), (all, false), (vec![], false)] {
        rig.peers[0].charger.frames.clear();
        rig.boot(0, V201);
        let calls = rig.peers[0].charger.calls("ClearChargingProfile");
        assert_eq!(calls.iter().map(purpose).collect::<Vec<_>>(), cleared);
        assert_eq!(rig.has_alert("old_profiles_remain"), alert);
    }
}

#[test]
fn a_known_charger_gets_its_profiles_before_its_settings_are_read_again() {
    for version in BOTH {
        let mut rig = booted_in(spec(32.0, 1), version);
        rig.wait(60);
        rig.peers[0].charger.frames.clear();
        rig.boot(0, version);
        let actions = rig.peers[0].charger.actions();
        assert_eq!(actions[0], "SetChargingProfile");
        assert!(actions.contains(&version.pick("GetConfiguration", "GetVariables").to_owned()));
    }
}

#[test]
fn the_status_is_asked_for_after_a_reconnection_unless_the_charger_gives_it() {
    for (restart, reports) in [(false, false), (true, false), (false, true)] {
        let mut rig = booted();
        rig.disconnect(0);
        if restart {
            rig.crash();
        }
        rig.peers[0].charger.frames.clear();
        rig.connect(0, V16);
        if reports {
            rig.status(0, "Available");
        }
        rig.wait(10);
        assert_eq!(rig.triggered() == ["StatusNotification"], !reports, "{:?}", rig.triggered());
    }
}
