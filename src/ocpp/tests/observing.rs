//! A site that only watches, and the change to and from steering.

use serde_json::{Value, json};

use super::{rig::*, scenes::*};
use crate::ocpp::Version::*;

fn observe(rig: &mut Rig, observe: bool) {
    rig.peers[0].charger.frames.clear();
    rig.spec.site.observe = observe;
    rig.reload();
}

fn cleared(rig: &Rig) -> Vec<Value> {
    let name = rig.peers[0].version.pick("id", "chargingProfileId");
    rig.peers[0]
        .charger
        .calls("ClearChargingProfile")
        .iter()
        .map(|call| call[name].clone())
        .collect()
}

#[test]
fn an_observing_gateway_changes_nothing_and_lets_the_cpmss_profiles_through() {
    let mut spec = proxied(spec(10.0, 1));
    spec.site.observe = true;
    let mut rig = booted_in(spec, V16);
    let id = rig.start(0);
    rig.wait(600);
    rig.stop(0, &id, 4500);
    assert_eq!(
        (rig.peers[0].charger.actions(), rig.session().energy().0),
        (vec!["GetConfiguration".to_owned()], 3500.0)
    );
    let set = foreign(V16, 1, 9, "TxDefaultProfile", 5, 32.0);
    rig.cpms_call("u1", "SetChargingProfile", set.clone());
    assert_eq!(rig.profiles(0), [set]);
}

#[test]
fn the_cpmss_profile_is_in_the_charger_while_the_site_observes_and_a_bound_while_it_steers() {
    for version in BOTH {
        let mut spec = proxied(spec(32.0, 1));
        spec.site.observe = true;
        let mut rig = booted_in(spec, version);
        let set = foreign(version, 1, 9, "TxDefaultProfile", 5, 12.0);
        rig.cpms_call("u1", "SetChargingProfile", set.clone());
        rig.start(0);
        observe(&mut rig, false);
        assert_eq!(rig.peers[0].charger.actions()[0], "ClearChargingProfile");
        assert_eq!((cleared(&rig), rig.limit(0)), (vec![json!(9)], 12.0));
        observe(&mut rig, true);
        assert_eq!((cleared(&rig), rig.profiles(0)), (vec![json!(101), json!(201)], vec![set]));
    }
}

#[test]
fn a_profile_that_was_refused_or_cleared_while_observing_is_no_bound_later() {
    let mut spec = proxied(spec(32.0, 1));
    spec.site.observe = true;
    let mut rig = booted_in(spec, V16);
    rig.peers[0].charger.react(rejects(|call| limit(call) == 7.0));
    for (id, amps) in [(1, 7.0), (2, 8.0)] {
        let set = foreign(V16, 1, id, "TxDefaultProfile", id as u32, amps);
        rig.cpms_call("u1", "SetChargingProfile", set);
    }
    rig.cpms_call("u2", "ClearChargingProfile", json!({"id": 2}));
    observe(&mut rig, false);
    rig.start(0);
    assert_eq!(rig.limit(0), 32.0);
}

#[test]
fn the_default_of_zero_is_cleared_whatever_comes_between() {
    let mut rig = booted();
    rig.disconnect(0);
    observe(&mut rig, true);
    rig.peers[0].charger.react(ignores("ClearChargingProfile"));
    rig.boot(0, V16);
    rig.wait(600);
    assert_eq!((cleared(&rig), rig.peers[0].closed), (vec![json!(101)], None));
    rig.peers[0].charger.script = None;
    for _ in 0..2 {
        rig.crash();
        rig.boot(0, V16);
    }
    assert_eq!(cleared(&rig), [101, 101, 201]);
}
