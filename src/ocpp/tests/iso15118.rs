//! A car that states its needs, proposes a schedule, or shows a contract certificate.

use serde_json::{Value, json};

use super::{rig::*, scenes::*};
use crate::ocpp::Version::V201;

fn needs() -> Value {
    json!({"evseId": 1, "chargingNeeds": {"requestedEnergyTransfer": "AC_three_phase"}})
}

fn propose(rig: &mut Rig, unit: &str, periods: &[(u32, f64)]) -> Value {
    let periods: Vec<_> = periods
        .iter()
        .map(|(start, limit)| json!({"startPeriod": start, "limit": limit}))
        .collect();
    let schedule = json!({"id": 1, "chargingRateUnit": unit, "chargingSchedulePeriod": periods});
    let call = json!({"timeBase": rig.now, "evseId": 1, "chargingSchedule": schedule});
    rig.call(0, "NotifyEVChargingSchedule", call)["status"].clone()
}

#[test]
fn needs_are_answered_before_their_profile_even_if_the_cpms_is_slow() {
    for spec in [spec(32.0, 1), proxied(spec(32.0, 1))] {
        let mut rig = booted_in(spec, V201);
        rig.start(0);
        rig.wait(60);
        rig.peers[0].charger.frames.clear();
        rig.peers[0].cpms.react(ignores("NotifyEVChargingNeeds"));
        assert_eq!(rig.call(0, "NotifyEVChargingNeeds", needs())["status"], "Accepted");
        let frames = &rig.peers[0].charger.frames;
        assert!(frames[0].starts_with("[3,") && frames[1].contains("TxProfile"), "{frames:?}");
    }
}

#[test]
fn a_cut_does_not_wait_long_for_an_answer_that_cannot_be_stored() {
    let mut rig = booted_in(spec(32.0, 1), V201);
    rig.start(0);
    rig.store.down = true;
    rig.send(
        0,
        "NotifyEVChargingNeeds",
        json!({"evseId": 1, "chargingNeeds": {"acChargingParameters": {"evMaxCurrent": 16}}}),
    );
    rig.wait(2);
    assert_eq!(rig.limit(0), 16.0);
}

#[test]
fn needs_are_rejected_where_no_tx_profile_will_follow() {
    let mut observing = spec(32.0, 1);
    observing.site.observe = true;
    let cases = [
        (observing, true),
        (with_quirks(spec(32.0, 1), r#"purpose = "default""#), true),
        (proxied(with_quirks(spec(32.0, 1), "uncontrolled = true")), true),
        (spec(32.0, 1), false),
    ];
    for (spec, in_transaction) in cases {
        let mut rig = booted_in(spec, V201);
        if in_transaction {
            rig.start(0);
        }
        assert_eq!(rig.call(0, "NotifyEVChargingNeeds", needs())["status"], "Rejected");
    }
}

#[test]
fn a_cars_schedule_is_rejected_if_it_is_ever_above_the_limit() {
    let mut rig = Rig::new(spec(16.0, 1));
    rig.set_key("PeriodsPerSchedule", "24");
    rig.boot(0, V201);
    rig.limit_site_from(60, 10.0);
    rig.start(0);
    let sent = rig.profiles(0).len();
    assert_eq!(propose(&mut rig, "A", &[(0, 16.0), (3600, 10.0)]), "Accepted");
    assert_eq!(propose(&mut rig, "W", &[(0, 11_040.0), (1800, 0.0)]), "Accepted");
    assert_eq!(rig.profiles(0).len(), sent);
    assert_eq!(propose(&mut rig, "A", &[(0, 500.0)]), "Rejected");
    let renegotiated = rig.profiles(0).len();
    assert_eq!(propose(&mut rig, "W", &[(0, 22_000.0)]), "Rejected");
    assert_eq!(propose(&mut rig, "A", &[(0, 16.0), (7200, 0.0)]), "Rejected");
    assert!(renegotiated > sent && rig.profiles(0).len() == renegotiated);
}

#[test]
fn a_contract_certificate_is_good_only_if_the_cpms_says_so() {
    let token = json!({"idToken": "DEABCC123456789", "type": "eMAID"});
    let hashes = json!([{"hashAlgorithm": "SHA256", "serialNumber": "01"}]);
    let calls = [
        json!({"idToken": token, "iso15118CertificateHashData": hashes}),
        json!({"idToken": token, "certificate": "-----BEGIN CERTIFICATE-----"}),
    ];
    let unverified =
        json!({"idTokenInfo": {"status": "Invalid"}, "certificateStatus": "CertChainError"});
    for call in calls {
        let mut rig = booted_in(spec(32.0, 1), V201);
        assert_eq!(rig.call(0, "Authorize", call.clone()), unverified);
        assert!(rig.store.log.iter().any(|entry| entry.kind == "certificate_unchecked"));
        let mut rig = booted_in(proxied(spec(32.0, 1)), V201);
        assert_eq!(rig.call(0, "Authorize", call.clone())["idTokenInfo"]["status"], "Accepted");
        rig.cpms(0, false);
        assert_eq!(rig.call(0, "Authorize", call), unverified);
    }
}
