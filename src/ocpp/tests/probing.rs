//! The probe of a connected charger.

use serde_json::Value;

use super::{rig::*, scenes::*};
use crate::ocpp::{Input, PROBE_TIME, ProbeReport, Version::V16};

/// Probes a charger whose car draws what `draws` makes of its limit.
fn probe(
    rig: &mut Rig,
    transaction: Option<&Value>,
    draws: fn(f64) -> f64,
) -> Vec<(String, Option<bool>)> {
    let findings = report(rig, transaction, draws).findings.into_iter();
    findings.map(|finding| (finding.check, finding.works)).collect()
}

fn report(rig: &mut Rig, transaction: Option<&Value>, draws: fn(f64) -> f64) -> ProbeReport {
    rig.input(Input::Probe { id: 0, charger: "CP0".into() });
    for _ in 0..PROBE_TIME.whole_seconds() / 2 {
        if let Some(result) = rig.called.remove(&0) {
            return serde_json::from_str(&result.unwrap()).unwrap();
        }
        rig.wait(2);
        transaction.into_iter().for_each(|id| rig.draw(0, id, draws(rig.limit(0))));
    }
    panic!("the probe did not end");
}

fn verdict(findings: &[(String, Option<bool>)], check: &str) -> Option<bool> {
    findings
        .iter()
        .find(|finding| finding.0 == check)
        .unwrap_or_else(|| panic!("{check} in {findings:?}"))
        .1
}

#[test]
fn a_good_charger_passes_is_never_raised_and_gets_its_limit_back() {
    for version in BOTH {
        let mut rig = booted_in(spec(16.0, 1), version);
        let id = rig.start(0);
        let findings = probe(&mut rig, Some(&id), |limit| limit);
        assert!(
            findings.len() == 8 && findings.iter().all(|finding| finding.1 == Some(true)),
            "{findings:?}"
        );
        rig.wait(10);
        assert!(rig.profiles(0).iter().all(|call| limit(call) <= 16.0));
        assert_eq!((purpose(&rig.last_profile(0)), rig.limit(0)), ("TxProfile", 16.0));
    }
}

#[test]
fn an_idle_charger_shows_which_forms_it_refuses() {
    let mut rig = booted();
    let periods = |call: &Value| schedule(call)["chargingSchedulePeriod"].as_array().unwrap().len();
    rig.peers[0].charger.react(rejects(move |call| {
        schedule(call)["chargingRateUnit"] == "W" || periods(call) > 10
    }));
    let findings = probe(&mut rig, None, |limit| limit);
    let checks = ["limits in amps", "limits in watts", "6 periods", "meter obeys"];
    assert_eq!(
        checks.map(|check| verdict(&findings, check)),
        [Some(true), Some(false), Some(true), None]
    );
    assert_eq!(periods(&rig.last_profile(0)), 1);
}

#[test]
fn a_meter_that_ignores_limits_or_pauses_is_found_out() {
    type Draws = fn(f64) -> f64;
    let cases: [(Draws, _); 2] =
        [(|_| 16.0, [Some(false), None]), (|limit| limit.max(6.0), [Some(true), Some(false)])];
    for (draws, expected) in cases {
        let mut rig = booted();
        let id = rig.start(0);
        let findings = probe(&mut rig, Some(&id), draws);
        assert_eq!(["meter obeys", "pausing"].map(|check| verdict(&findings, check)), expected);
    }
}

#[test]
fn each_probe_of_a_charger_that_does_not_obey_suggests_the_next_remedy() {
    for (tried, next) in [
        ("", "clear_old_profiles = true"),
        ("clear_old_profiles = true", "purpose = 'default'"),
        ("clear_old_profiles = true\npurpose = 'default'", "purpose = 'maximum'"),
        ("clear_old_profiles = true\npurpose = 'maximum'", "uncontrolled = true"),
    ] {
        let mut rig = booted_in(with_quirks(spec(32.0, 1), tried), V16);
        rig.set_key("ChargingScheduleMaxPeriods", "48");
        rig.boot(0, V16);
        let id = rig.start(0);
        assert_eq!(report(&mut rig, Some(&id), |_| 16.0).suggested, toml::from_str(next).unwrap());
    }
}

#[test]
fn no_form_is_suggested_to_a_charger_that_takes_none() {
    let mut rig = booted();
    rig.peers[0].charger.react(rejects(|_| true));
    let suggested = report(&mut rig, None, |limit| limit).suggested;
    assert_eq!(suggested, toml::from_str("uncontrolled = true").unwrap());
}
