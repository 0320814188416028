//! Stack levels, refusals that pass, and profiles that are accepted without effect.

use serde_json::{Value, json};

use super::{rig::*, scenes::*};
use crate::{
    ocpp::{Input, ProfileKind, Purpose, Quirks, Version::*},
    site::{Action, Instruction, Layer, Profile},
    units::{Amps, Span},
};

fn level(call: &Value) -> u64 {
    profile(call)["stackLevel"].as_u64().unwrap()
}

fn connector(call: &Value) -> u64 {
    call.get("connectorId").unwrap_or(&call["evseId"]).as_u64().unwrap()
}

/// A script that answers the first so many TxProfiles with this result.
fn refuses(times: usize, result: Value) -> impl FnMut(&str, &Value) -> React {
    let mut results = std::iter::repeat_n(result, times);
    move |action, call| match action == "SetChargingProfile" && purpose(call) == "TxProfile" {
        true => results.next().map_or(React::Usual, React::Result),
        false => React::Usual,
    }
}

#[test]
fn each_connector_has_its_own_stack_level_within_the_chargers_maximum() {
    let cases = [
        (V16, Some("8"), 1),
        (V16, None, 1),
        (V16, Some("0"), 0),
        (V201, Some("8"), 1),
        (V201, None, 0),
    ];
    for (version, highest, second) in cases {
        let mut rig = Rig::new(twin(32.0));
        let key = version.pick("ChargeProfileMaxStackLevel", "ProfileStackLevel");
        highest.into_iter().for_each(|highest| rig.set_key(key, highest));
        rig.boot(0, version);
        let sent: Vec<_> =
            rig.profiles(0).iter().map(|call| (connector(call), level(call))).collect();
        assert_eq!(sent, [(1, 0), (2, second)], "{version:?} {highest:?}");
    }
}

#[test]
fn a_charger_that_takes_only_level_zero_gets_it_on_every_connector() {
    let mut rig = Rig::new(twin(32.0));
    rig.set_key("ChargeProfileMaxStackLevel", "3");
    rig.peers[0].charger.react(rejects(|call| level(call) > 0));
    rig.boot(0, V16);
    rig.crash();
    assert_eq!(rig.view().learned, Quirks { shared_stack_level: Some(true), ..Quirks::default() });
    assert_eq!((connector(&rig.last_profile(0)), level(&rig.last_profile(0))), (2, 0));
}

#[test]
fn a_refusal_that_will_pass_brings_the_same_form_and_teaches_nothing() {
    for (reason, times) in [
        ("RateLimitExceeded", 2),
        ("RateLimitExceeded", 9),
        ("TxNotFound", 3),
        ("InternalError", 3),
    ] {
        let mut rig = Rig::new(spec(32.0, 1));
        rig.set_key("PeriodsPerSchedule", "24");
        let refusal = json!({"status": "Rejected", "statusInfo": {"reasonCode": reason}});
        rig.peers[0].charger.react(refuses(times, refusal));
        rig.boot(0, V201);
        rig.limit_site_from(60, 10.0);
        rig.start(0);
        rig.wait(120);
        let sent: Vec<_> =
            rig.profiles(0).into_iter().filter(|call| purpose(call) == "TxProfile").collect();
        let usual = |call: &Value| {
            profile(call)["chargingProfileKind"] == "Absolute"
                && schedule(call)["chargingSchedulePeriod"][1].is_object()
        };
        assert!(sent.len() > times && sent.iter().all(usual), "{reason} {times}: {sent:?}");
        assert_eq!((rig.view().learned, rig.limit(0)), (Quirks::default(), 32.0));
    }
}

#[test]
fn a_form_learned_from_refusals_with_no_reason_is_checked_the_next_day_and_can_be_reset() {
    for reset in [false, true] {
        let mut rig = booted();
        rig.peers[0].charger.react(refuses(2, json!({"status": "Rejected"})));
        let id = rig.start(0);
        rig.wait(5);
        assert_eq!(rig.view().learned.kind, Some(ProfileKind::Relative));
        if reset {
            rig.input(Input::ForgetQuirks { id: 0, charger: "CP0".into() });
        } else {
            rig.stop(0, &id, 2000);
            rig.wait(86_400);
            rig.start(0);
        }
        rig.wait(5);
        rig.crash();
        assert_eq!(rig.view().learned, Quirks::default());
        assert_eq!(profile(&rig.last_profile(0))["chargingProfileKind"], "Absolute");
    }
}

#[test]
fn a_charger_that_refuses_a_tx_profile_is_first_asked_whether_the_transaction_goes_on() {
    for version in BOTH {
        let mut rig = booted_in(spec(32.0, 1), version);
        rig.start(0);
        rig.wait(60);
        rig.peers[0].charger.frames.clear();
        rig.peers[0].charger.react(refuses(1, json!({"status": "Rejected"})));
        rig.limit_site(10.0);
        let question = version.pick("TriggerMessage", "GetTransactionStatus");
        assert_eq!(rig.peers[0].charger.actions()[..2], ["SetChargingProfile", question]);
    }
}

#[test]
fn a_stray_connector_beyond_the_chargers_own_count_changes_no_form() {
    let mut rig = Rig::new(with_quirks(spec(32.0, 1), r#"purpose = "maximum""#));
    rig.set_key("NumberOfConnectors", "1");
    rig.boot(0, V16);
    rig.call(
        0,
        "StatusNotification",
        json!({"connectorId": 2, "errorCode": "NoError", "status": "Available"}),
    );
    assert!(rig.profiles(0).iter().all(|call| purpose(call) == "ChargePointMaxProfile"));
}

#[test]
fn the_next_form_clears_the_tx_profile_and_is_kept_only_on_the_sites_word() {
    for (version, keep) in BOTH.into_iter().flat_map(|version| [(version, true), (version, false)])
    {
        let mut rig = booted_in(spec(16.0, 1), version);
        let id = rig.start(0);
        rig.peers[0].charger.frames.clear();
        rig.instruct(Instruction::TryNextProfileForm { connector: 1 });
        rig.wait(5);
        assert_eq!(rig.peers[0].charger.actions()[0], "ClearChargingProfile");
        assert_eq!((purpose(&rig.last_profile(0)), rig.limit(0)), ("TxDefaultProfile", 16.0));
        if keep {
            rig.instruct(Instruction::KeepProfileForm);
        }
        rig.stop(0, &id, 2000);
        rig.wait(20);
        assert_eq!(rig.limit(0), 0.0);
        rig.crash();
        assert_eq!(rig.view().learned.purpose, keep.then_some(Purpose::Default));
    }
}

#[test]
fn each_form_is_tried_once_and_then_the_usual_one_is_back() {
    let mut rig = Rig::new(spec(32.0, 1));
    rig.set_key("ChargeProfileMaxStackLevel", "5");
    rig.boot(0, V16);
    rig.start(0);
    let form = |call: &Value| {
        let (kind, unit) =
            (&profile(call)["chargingProfileKind"], &schedule(call)["chargingRateUnit"]);
        format!("{} {kind} {unit} {} {}", purpose(call), level(call), connector(call))
    };
    let mut forms = vec![form(&rig.last_profile(0))];
    loop {
        let events = rig.instruct(Instruction::TryNextProfileForm { connector: 1 });
        rig.wait(5);
        let sent = form(&rig.last_profile(0));
        if events.iter().any(|event| event.starts_with("NoMoreProfileForms")) {
            break assert_eq!((forms.len(), &sent), (8, &forms[0]));
        }
        assert!(!forms.contains(&sent) && rig.limit(0) > 0.0, "{sent} after {forms:?}");
        forms.push(sent);
    }
}

#[test]
fn what_the_site_has_found_out_is_stored_unless_the_operator_says_otherwise() {
    for (quirks, needs_current) in [("", true), ("needs_current_to_start = false", false)] {
        let mut rig = booted_in(with_quirks(spec(32.0, 1), quirks), V16);
        rig.instruct(Instruction::LearnNeverPause);
        rig.instruct(Instruction::LearnNeedsCurrentToStart);
        rig.crash();
        rig.hub.take_events();
        rig.boot(0, V16);
        let ready = rig.hub.take_events().into_iter().rfind(|e| e.starts_with("Ready")).unwrap();
        assert!(ready.contains("never_pause: true"), "{ready}");
        assert!(ready.contains(&format!("needs_current_to_start: {needs_current}")), "{ready}");
    }
}

#[test]
fn an_end_and_a_number_of_phases_are_written_and_a_refusal_of_the_end_is_learned() {
    for version in BOTH {
        let mut rig = booted_in(with_quirks(spec(32.0, 1), "switches_phases = true"), version);
        rig.peers[0].charger.frames.clear();
        rig.peers[0].charger.react(rejects(|call| profile(call).get("validTo").is_some()));
        let ending = Profile {
            id: u64::MAX,
            connector: 1,
            layer: Layer::TxDefault,
            periods: vec![(rig.now, Amps(6.0))],
            valid_to: Some(rig.now + Span(600_900)),
            watts_per_amp: 690.0,
            phases: Some(3),
            cut: false,
        };
        let events = rig.act(Action::Profile { charger: "CP0".into(), profile: ending });
        let sent = &rig.profiles(0)[0];
        assert_eq!(profile(sent)["validTo"], "2025-07-01T12:10:00Z");
        assert_eq!(schedule(sent)["chargingSchedulePeriod"][0]["numberPhases"], 3);
        assert!(events.iter().any(|event| event.contains("expires: false")), "{events:?}");
    }
}

#[test]
fn a_charger_that_stays_busy_is_asked_less_often() {
    let mut rig = booted_in(spec(32.0, 1), V201);
    let refusal = json!({"status": "Rejected", "statusInfo": {"reasonCode": "RateLimitExceeded"}});
    rig.peers[0].charger.react(refuses(1000, refusal));
    rig.start(0);
    rig.wait(150);
    assert!((8..20).contains(&rig.profiles(0).len()), "{}", rig.profiles(0).len());
}
