//! The probe of a connected charger.

use serde_json::Value;

use super::{rig::*, scenes::*};
use crate::ocpp::{Input, PROBE_TIME, ProbeReport};

/// Probes a charger whose car draws what `draws` makes of its limit.
fn probe(
    rig: &mut Rig,
    transaction: Option<&Value>,
    draws: fn(f64) -> f64,
) -> Vec<(String, Option<bool>)> {
    rig.input(Input::Probe { id: 0, charger: "CP0".into() });
    for _ in 0..PROBE_TIME.whole_seconds() / 2 {
        if let Some(result) = rig.called.remove(&0) {
            let report: ProbeReport = serde_json::from_str(&result.unwrap()).unwrap();
            return report
                .findings
                .into_iter()
                .map(|finding| (finding.check, finding.works))
                .collect();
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
    let cases: [(fn(f64) -> f64, _); 2] =
        [(|_| 16.0, [Some(false), None]), (|limit| limit.max(6.0), [Some(true), Some(false)])];
    for (draws, expected) in cases {
        let mut rig = booted();
        let id = rig.start(0);
        let findings = probe(&mut rig, Some(&id), draws);
        assert_eq!(["meter obeys", "pausing"].map(|check| verdict(&findings, check)), expected);
    }
}
