//! Currents on a shared circuit, with chargers that round, overshoot, ignore or vanish.

use serde_json::{Value, json};

use super::{rig::*, scenes::*};
use crate::{
    grid::{Line, Wiring},
    ocpp::{HubSpec, Version::*},
    units::Amps,
};

fn all_charging(spec: HubSpec) -> (Rig, Vec<Value>) {
    let mut rig = booted_in(spec, V16);
    let ids = (0..rig.peers.len()).map(|charger| rig.start(charger)).collect();
    rig.wait(10);
    (rig, ids)
}

fn limits(rig: &Rig) -> Vec<f64> {
    (0..rig.peers.len()).map(|charger| rig.limit(charger)).collect()
}

#[test]
fn shares_are_rounded_down_to_tenths_or_to_the_chargers_steps() {
    let (rig, _) = all_charging(spec(32.0, 3));
    assert_eq!(limits(&rig), [10.6; 3]);
    assert!(rig.peers.iter().any(|peer| peer.charger.frames.concat().contains(r#""limit":10.6}"#)));
    for (quirks, sent) in
        [("whole_amps = true", 12.0), ("steps = [6, 8, 10, 13, 16]", 10.0), ("min_amps = 13", 0.0)]
    {
        assert_eq!(all_charging(with_quirks(spec(12.7, 1), quirks)).0.limit(0), sent, "{quirks}");
    }
}

#[test]
fn too_little_for_all_is_taken_in_turns_and_never_below_six_amps() {
    let (mut rig, ids) = all_charging(spec(16.0, 3));
    let mut paused = std::collections::BTreeSet::new();
    for _ in 0..12 {
        let mut limits = limits(&rig);
        paused.extend(limits.iter().position(|&amps| amps == 0.0));
        (0..3).for_each(|charger| rig.draw(charger, &ids[charger], limits[charger]));
        limits.sort_by(f64::total_cmp);
        assert_eq!(limits, [0.0, 8.0, 8.0]);
        rig.wait(300);
    }
    assert_eq!(paused.len(), 3);
}

#[test]
fn a_pause_is_a_limit_of_zero_unless_a_quirk_says_otherwise() {
    for (quirks, sent, stops) in
        [("", 0.0, 0), (r#"pause = "hold""#, 6.0, 0), (r#"pause = "stop""#, 32.0, 1)]
    {
        let (mut rig, _) = all_charging(with_quirks(spec(32.0, 1), quirks));
        rig.limit_site(0.0);
        assert_eq!(
            (rig.limit(0), rig.peers[0].charger.calls("RemoteStopTransaction").len()),
            (sent, stops),
            "{quirks}"
        );
    }
}

#[test]
fn a_doubtful_pause_frees_its_share_only_once_it_is_confirmed() {
    let (mut rig, _) = all_charging(with_quirks(spec(32.0, 1), "confirm_pause = true"));
    rig.limit_site(0.0);
    assert_eq!((rig.limit(0), rig.reserved(0)), (0.0, 32.0));
    rig.status(0, "SuspendedEVSE");
    assert_eq!(rig.reserved(0), 0.0);
}

#[test]
fn others_make_room_for_a_doubtful_pause_and_its_car_can_still_resume() {
    let (mut rig, _) = all_charging(with_quirks(spec(32.0, 2), "confirm_pause = true"));
    rig.operator_call("SetChargingProfile", foreign(V16, 1, 9, "TxProfile", 0, 0.0));
    rig.limit_site(24.0);
    assert_eq!((limits(&rig), rig.reserved(0)), (vec![0.0, 8.0], 16.0));
    rig.operator_call("ClearChargingProfile", json!({}));
    rig.wait(10);
    assert_eq!((limits(&rig), rig.reserved(0)), (vec![12.0, 12.0], 12.0));
}

#[test]
fn a_dc_charger_is_judged_by_its_power_and_not_by_the_batterys_current() {
    let (mut rig, ids) = all_charging(wired(20.0, 1, Wiring::Dc));
    for _ in 0..3 {
        rig.wait(60);
        let power = json!({"value": "13800", "measurand": "Power.Active.Import"});
        rig.sample(0, &ids[0], json!([power, {"value": "34.5", "measurand": "Current.Import"}]));
    }
    assert_eq!((rig.limit(0), rig.reserved(0)), (13_800.0, 20.0));
}

#[test]
fn watts_on_one_phase_are_a_third_and_the_least_is_six_amps() {
    let one = Wiring::ToNeutral(vec![Line::L2]);
    for (amps, sent) in [(10.0, 2300.0), (6.0, 1380.0), (5.9, 0.0)] {
        let spec = with_quirks(wired(amps, 1, one.clone()), "unit = 'watts'");
        assert_eq!(all_charging(spec).0.limit(0), sent);
    }
    for (amps, sent) in [(6.0, 4140.0), (5.9, 0.0)] {
        let spec = with_quirks(spec(amps, 1), "unit = 'watts'\nsplits_watts = true");
        assert_eq!(all_charging(spec).0.limit(0), sent);
    }
}

#[test]
fn no_charger_is_raised_before_the_others_cut_is_accepted() {
    let mut rig = booted_in(spec(32.0, 2), V16);
    rig.start(0);
    rig.peers[0].charger.react(|_, _| React::Silent);
    rig.start(1);
    rig.wait(20);
    assert_eq!(limits(&rig), [16.0, 0.0]);
    let cut = rig.peers[0].charger.parsed().last().unwrap();
    rig.raw(&json!([3, cut[1], {"status": "Accepted"}]).to_string());
    assert_eq!(limits(&rig), [16.0, 16.0]);
}

#[test]
fn a_charger_that_overshoots_is_reserved_in_full_on_resuming_and_told_twice() {
    let mut rig = booted_in(with_quirks(spec(48.0, 2), "overshoots = true"), V16);
    rig.start(1);
    let id = rig.start(0);
    rig.wait(5);
    let sent = rig.profiles(0);
    assert!(limit(&sent[1]) >= 6.0 && limit(&sent[1]) == limit(&sent[2]), "{sent:?}");
    assert_eq!((rig.reserved(0), rig.limit(1)), (32.0, 16.0));
    for _ in 0..3 {
        rig.wait(30);
        rig.draw(0, &id, rig.limit(0));
    }
    assert_eq!(limits(&rig), [24.0, 24.0]);
}

#[test]
fn a_limit_in_watts_is_reserved_as_if_one_phase_took_it_all() {
    let (mut rig, ids) = all_charging(with_quirks(spec(30.0, 1), r#"unit = "watts""#));
    assert_eq!((rig.limit(0), rig.reserved(0)), (6900.0, 30.0));
    rig.draw(0, &ids[0], 10.0);
    assert_eq!((rig.limit(0), rig.overview().power.0), (20_700.0, 6900.0));
}

#[test]
fn watts_too_few_for_three_phases_are_offered_on_one_until_the_meter_shows_more() {
    let sent = |rig: &Rig| {
        let phases =
            schedule(&rig.last_profile(0))["chargingSchedulePeriod"][0]["numberPhases"].as_u64();
        (rig.limit(0), phases.unwrap())
    };
    for (first, others, then) in [(16, 0, (3680.0, 1)), (6, 6, (11_040.0, 3))] {
        let (mut rig, ids) = all_charging(with_quirks(spec(16.0, 1), "unit = 'watts'"));
        assert_eq!((sent(&rig), rig.reserved(0)), ((3680.0, 1), 16.0));
        let current =
            |(amps, phase)| json!({"value": amps, "measurand": "Current.Import", "phase": phase});
        rig.sample(0, &ids[0], json!([(first, "L1"), (others, "L2"), (others, "L3")].map(current)));
        assert_eq!(sent(&rig), then);
    }
}

#[test]
fn a_charger_that_splits_watts_evenly_gets_those_of_all_phases_whatever_the_car_uses() {
    let (mut rig, ids) =
        all_charging(with_quirks(spec(10.0, 1), "unit = 'watts'\nsplits_watts = true"));
    assert_eq!((rig.limit(0), rig.reserved(0)), (6900.0, 10.0));
    let current =
        |(amps, phase)| json!({"value": amps, "measurand": "Current.Import", "phase": phase});
    rig.sample(0, &ids[0], json!([(10, "L1"), (0, "L2"), (0, "L3")].map(current)));
    assert_eq!((rig.limit(0), rig.reserved(0)), (6900.0, 10.0));
}

#[test]
fn a_charger_that_ignores_its_limit_is_reserved_in_full_and_the_others_are_cut() {
    let (mut rig, ids) = all_charging(spec(40.0, 2));
    for expected in [20.0, 8.0] {
        rig.wait(60);
        rig.sample(0, &ids[0], json!([{"value": "20", "measurand": "Current.Offered"}]));
        rig.draw(0, &ids[0], 32.0);
        assert_eq!(rig.limit(1), expected);
    }
    assert!(rig.reserved(0) == 32.0 && rig.has_alert("charger_uncontrolled"));
}

#[test]
fn an_unchanged_limit_is_not_sent_again_and_small_rises_can_be_held_back() {
    let (mut rig, _) =
        all_charging(with_quirks(spec(32.0, 1), "dead_band_amps = 1\nraise_interval_seconds = 60"));
    rig.limit_site(10.1);
    let sent = rig.profiles(0).len();
    for amps in [10.2, 10.1].repeat(10) {
        rig.limit_site(amps);
        rig.wait(10);
    }
    assert_eq!(
        (rig.profiles(0).len(), rig.overview().chargers[0].profiles_sent),
        (sent, sent as u64)
    );
    for (amps, expected) in [(12.0, 12.0), (14.0, 12.0), (8.0, 8.0)] {
        rig.limit_site(amps);
        assert_eq!(rig.limit(0), expected);
    }
}

#[test]
fn a_car_that_stays_suspended_keeps_six_amps_and_raises_an_alert() {
    let (mut rig, _) = all_charging(spec(32.0, 2));
    rig.status(0, "SuspendedEV");
    rig.wait(660);
    assert_eq!(limits(&rig), [6.0, 26.0]);
    assert!(rig.has_alert("car_asleep") && rig.sessions()[0].is_open());
}

#[test]
fn an_offline_charger_keeps_its_limit_reserved_and_idle_ones_their_fallback() {
    let mut spec = spec(32.0, 3);
    spec.site.chargers[2].fallback = Amps(6.0);
    let mut rig = booted_in(spec, V16);
    rig.start(0);
    rig.start(1);
    assert_eq!(limits(&rig), [13.0, 13.0, 6.0]);
    rig.disconnect(0);
    rig.start(2);
    rig.wait(900);
    assert_eq!((rig.reserved(0), rig.limit(1) + rig.limit(2)), (13.0, 19.0));
}

#[test]
fn an_offline_chargers_share_returns_when_its_schedule_falls() {
    let mut spec = spec(32.0, 2);
    spec.site.chargers[0].fallback = Amps(6.0);
    let mut rig = Rig::new(spec);
    rig.set_key("ChargingScheduleMaxPeriods", "10");
    (0..2).for_each(|charger| rig.boot(charger, V16));
    let mut bound = foreign(V16, 1, 9, "TxDefaultProfile", 0, 16.0);
    bound["csChargingProfiles"]["chargingSchedule"]["chargingSchedulePeriod"] =
        json!([{"startPeriod": 0, "limit": 16}, {"startPeriod": 600, "limit": 6}]);
    rig.start(0);
    rig.operator_call("SetChargingProfile", bound);
    rig.disconnect(0);
    rig.start(1);
    rig.wait(599);
    assert_eq!((rig.reserved(0), rig.reserved(1)), (16.0, 16.0));
    rig.wait(10);
    assert_eq!((rig.reserved(0), rig.reserved(1)), (6.0, 26.0));
}

#[test]
fn a_lone_current_counts_on_all_wired_phases() {
    let (mut rig, ids) = all_charging(spec(10.0, 1));
    rig.sample(0, &ids[0], json!([{"value": "10", "measurand": "Current.Import", "phase": "L1"}]));
    let overview = rig.overview();
    assert_eq!(overview.power.0, 6900.0);
    assert!(overview.lines.iter().all(|line| (line.reserved.0 - 10.0).abs() < 1e-6));
}
