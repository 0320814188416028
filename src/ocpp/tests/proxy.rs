//! Between a charger and a CPMS that is up.

use serde_json::json;

use super::{rig::*, scenes::*};
use crate::{
    ocpp::{
        FromCpms, Inbound,
        Version::{self, *},
    },
    site::{BidInput, Command, IdTags},
    units::Span,
};

fn behind_cpms(amps: f64, version: Version) -> Rig {
    let mut spec = proxied(spec(amps, 1));
    spec.site.id_tags = IdTags::Listed(["BAD1".to_owned()].into());
    booted_in(spec, version)
}

#[test]
fn the_cpms_decides_issues_ids_and_sees_none_of_the_gateways_calls() {
    for version in BOTH {
        let mut rig = behind_cpms(32.0, version);
        let (id, verdict) = rig.start_with(0, "STRANGER");
        assert!(verdict == "Accepted" && rig.limit(0) == 32.0 && (version == V201 || id == 42));
        rig.stop(0, &id, 4500);
        rig.wait(60);
        assert!(rig.start_with(0, "BAD1").1 == "Blocked" && rig.reserved(0) == 0.0);
        assert_eq!(rig.sessions()[0].energy().0, 3500.0);
        assert_eq!((rig.peers[0].cpms.frames.len(), rig.peers[0].cpms.actions().len()), (4, 4));
    }
}

#[test]
fn payloads_pass_byte_for_byte_in_both_directions() {
    let mut rig = behind_cpms(32.0, V16);
    rig.peers[0].cpms.react(|_, _| React::Frame(r#"[3,ID,{"z": 1.50, "a":"\u0041"}]"#));
    let signed = r#"[2,"m","MeterValues",{"connectorId":1, "meterValue":[{"sampledValue":[{"value":"OCMF|{\"a\":1.0}","format":"SignedData"}]}]}]"#;
    for frame in [signed, r#"[2,"m","VendorThing",{"b":1e3, "a":[]}]"#, r#"[2,"m","Authorize",{}]"#]
    {
        rig.raw(frame);
        assert_eq!(rig.peers[0].cpms.frames.last().unwrap(), frame);
        assert_eq!(
            rig.peers[0].charger.frames.last().unwrap(),
            r#"[3,"m",{"z": 1.50, "a":"\u0041"}]"#
        );
    }
    rig.raw(r#"[2,"5","Heartbeat",null]"#);
    assert_eq!(rig.peers[0].cpms.frames.last().unwrap(), r#"[2,"5","Heartbeat",{}]"#);
    rig.peers[0].cpms.react(|_, _| React::Frame(r#"[4,ID,"FormatViolation",null,"oops"]"#));
    assert_eq!(
        rig.raw(r#"[2,"6","VendorThing",{}]"#),
        [json!([4, "6", "FormatViolation", "", {}])]
    );
    rig.peers[0].charger.react(|_, _| React::Frame(r#"[4,ID,"NotImplemented","no",{"x":1}]"#));
    assert_eq!(
        rig.cpms_call("u", "VendorCall", json!({"k": 1})),
        json!([4, "u", "NotImplemented", "no", {"x": 1}])
    );
    assert_eq!(rig.peers[0].charger.calls("VendorCall"), [json!({"k": 1})]);
}

#[test]
fn calls_cross_ids_never_collide_and_a_cut_goes_first() {
    let mut rig = behind_cpms(32.0, V16);
    rig.start(0);
    rig.peers[0].charger.frames.clear();
    rig.peers[0].charger.react(ignores("GetConfiguration"));
    rig.cpms_call("1", "GetConfiguration", json!({}));
    rig.cpms_call("2", "ClearCache", json!({}));
    rig.limit_site(10.0);
    rig.call(0, "Heartbeat", json!({}));
    assert_eq!(rig.peers[0].charger.actions(), ["GetConfiguration"]);
    rig.raw(r#"[3,"1",{"wrong":true}]"#);
    let pending = rig.peers[0].charger.parsed().next().unwrap();
    rig.raw(&json!([3, pending[1], {"right": true}]).to_string());
    assert_eq!(
        rig.peers[0].charger.actions(),
        ["GetConfiguration", "SetChargingProfile", "ClearCache"]
    );
    let results: Vec<_> = rig.peers[0].cpms.parsed().filter(|frame| frame[0] != 2).collect();
    assert_eq!(
        results,
        [json!([3, "1", {"right": true}]), json!([3, "2", {"status": "Accepted"}])]
    );
}

#[test]
fn the_cpms_can_lower_but_not_raise_or_clear_and_is_told_the_truth() {
    for version in BOTH {
        let mut rig = behind_cpms(10.0, version);
        rig.start(0);
        for (asked, sent) in [(32.0, 10.0), (6.0, 6.0)] {
            let answer = rig.cpms_call(
                "u1",
                "SetChargingProfile",
                foreign(version, 1, 201, "TxProfile", 5, asked),
            );
            assert_eq!((&answer[2]["status"], rig.limit(0)), (&json!("Accepted"), sent));
            let ask = json!({version.pick("connectorId", "evseId"): 1, "duration": 600});
            let told = &rig.cpms_call("u2", "GetCompositeSchedule", ask)[2]
                [version.pick("chargingSchedule", "schedule")];
            assert_eq!(
                told["chargingSchedulePeriod"],
                json!([{"startPeriod": 0, "limit": sent as u32}])
            );
        }
        rig.operator_call("SetChargingProfile", foreign(version, 1, 7, "TxProfile", 0, 8.0));
        rig.cpms_call("u3", "ClearChargingProfile", json!({}));
        assert!(
            rig.limit(0) == 8.0 && rig.peers[0].charger.calls("ClearChargingProfile").is_empty()
        );
    }
}

#[test]
fn a_201_cpms_is_shown_its_own_profiles_only() {
    let mut rig = behind_cpms(10.0, V201);
    let ask = json!({"requestId": 5, "chargingProfile": {}});
    assert_eq!(rig.cpms_call("u1", "GetChargingProfiles", ask.clone())[2]["status"], "NoProfiles");
    let set = foreign(V201, 1, 9, "TxDefaultProfile", 0, 16.0);
    rig.cpms_call("u2", "SetChargingProfile", set.clone());
    assert_eq!(rig.cpms_call("u3", "GetChargingProfiles", ask)[2]["status"], "Accepted");
    let report = json!({"requestId": 5, "chargingLimitSource": "CSO", "evseId": 1, "tbc": false, "chargingProfile": [set["chargingProfile"]]});
    assert_eq!(rig.peers[0].cpms.calls("ReportChargingProfiles"), [report]);
}

#[test]
fn a_remote_starts_profile_bounds_its_own_session_only() {
    for version in BOTH {
        let mut rig = behind_cpms(32.0, version);
        let action = version.pick("RemoteStartTransaction", "RequestStartTransaction");
        let bare = version.pick(
            json!({"idTag": "APP"}),
            json!({"remoteStartId": 1, "idToken": {"idToken": "APP", "type": "Central"}}),
        );
        let mut start = bare.clone();
        start["chargingProfile"] = profile(&foreign(version, 1, 9, "TxProfile", 5, 8.0)).clone();
        assert_eq!(rig.cpms_call("u1", action, start)[2]["status"], "Accepted");
        assert_eq!(rig.peers[0].charger.calls(action), [bare]);
        let (id, _) = rig.start_with(0, "APP");
        assert_eq!(rig.profiles(0).iter().map(limit).collect::<Vec<_>>(), [0.0, 8.0]);
        rig.stop(0, &id, 2000);
        rig.wait(10);
        rig.start_with(0, "APP");
        assert_eq!(rig.limit(0), 32.0);
    }
}

#[test]
fn a_password_that_the_cpms_changes_raises_an_alert() {
    let mut rig = behind_cpms(32.0, V16);
    rig.cpms_call("u1", "ChangeConfiguration", json!({"key": "AuthorizationKey", "value": "00ff"}));
    assert!(rig.has_alert("password_changed"));
}

#[test]
fn a_slower_meter_interval_is_kept_for_the_cpms_and_not_for_the_site() {
    let mut rig = behind_cpms(32.0, V16);
    let change = json!({"key": "MeterValueSampleInterval", "value": "300"});
    assert_eq!(rig.cpms_call("u1", "ChangeConfiguration", change)[2]["status"], "Accepted");
    assert_eq!(rig.peers[0].keys["MeterValueSampleInterval"], "60");
    let id = rig.start(0);
    for _ in 0..15 {
        rig.wait(60);
        rig.draw(0, &id, 30.0);
    }
    assert_eq!((rig.peers[0].cpms.calls("MeterValues").len(), rig.store.samples.len()), (3, 15));
    rig.sample(0, &id, json!([{"value": "9000", "context": "Sample.Clock"}]));
    assert_eq!(rig.peers[0].cpms.calls("MeterValues").len(), 4);
    rig.cpms_call(
        "u2",
        "ChangeConfiguration",
        json!({"key": "MeterValuesSampledData", "value": "SoC"}),
    );
    assert!(rig.peers[0].keys["MeterValuesSampledData"].starts_with("SoC,Energy"));
}

#[test]
fn a_repeated_start_or_stop_reaches_the_cpms_once_even_after_a_restart() {
    let mut rig = behind_cpms(32.0, V16);
    assert_eq!((rig.start(0), rig.start(0)), (json!(42), json!(42)));
    rig.crash();
    rig.connect(0, V16);
    rig.cpms(0, true);
    assert_eq!(rig.start(0), 42);
    (0..2).for_each(|_| rig.stop(0, &json!(42), 4500));
    assert_eq!(
        rig.peers[0].cpms.actions(),
        ["BootNotification", "StartTransaction", "StopTransaction"]
    );
}

#[test]
fn needs_get_one_answer_and_bids_stay_here() {
    let mut rig = behind_cpms(32.0, V201);
    rig.start(0);
    rig.peers[0].cpms.react(|_, _| React::Frame(r#"[4,ID,"NotImplemented","",{}]"#));
    let needs = r#"[2,"v1","NotifyEVChargingNeeds",{"evseId":1,"chargingNeeds":{"acChargingParameters":{"evMaxCurrent":16}}}]"#;
    assert_eq!((rig.result(needs), rig.limit(0)), (json!({"status": "Accepted"}), 16.0));
    rig.call(
        0,
        "DataTransfer",
        json!({"vendorId": "org.wattbid", "messageId": "Bid", "data": {"energy_kwh": 5}}),
    );
    assert_eq!(rig.peers[0].cpms.actions().last().unwrap(), "NotifyEVChargingNeeds");
}

#[test]
fn the_cpmss_boot_answer_rules_the_heartbeat_and_a_rejected_charger_is_left_alone() {
    let mut spec = with_quirks(proxied(spec(32.0, 1)), "trim_for_cpms = true");
    spec.protocol.silence = Some(Span::seconds(180));
    let mut rig = Rig::new(spec);
    rig.connect(0, V16);
    rig.cpms(0, true);
    rig.peers[0].cpms.react(|_, _| {
        React::Result(json!({"status": "Rejected", "interval": 600, "currentTime": NOON}))
    });
    assert_eq!(rig.send_boot(0, "Acme", &"M".repeat(23))["status"], "Rejected");
    assert_eq!(rig.peers[0].cpms.calls("BootNotification")[0]["chargePointModel"], "M".repeat(20));
    rig.wait(600);
    assert!(rig.peers[0].closed.is_none() && rig.peers[0].charger.actions().is_empty());
}

#[test]
fn an_answer_never_reaches_a_later_connection_to_the_cpms() {
    let mut rig = behind_cpms(32.0, V16);
    rig.peers[0].charger.react(ignores("ClearCache"));
    rig.cpms_call("1", "ClearCache", json!({}));
    rig.cpms(0, false);
    rig.cpms(0, true);
    rig.wait(31);
    rig.frame(0, Inbound::Cpms(FromCpms::Text("nonsense".into())));
    assert_eq!(
        (rig.peers[0].cpms.answer("1"), &rig.peers[0].cpms.answer("-1").unwrap()[0]),
        (None, &json!(4))
    );
}

#[test]
fn a_stream_of_cuts_does_not_starve_the_cpms() {
    let mut rig = behind_cpms(32.0, V16);
    rig.start(0);
    rig.peers[0].charger.react(ignores("SetChargingProfile"));
    for step in 0..40 {
        rig.limit_site(30.0 - 0.5 * f64::from(step));
        if step == 0 {
            rig.cpms_call("u", "ClearCache", json!({}));
        }
        let cut = rig.peers[0].charger.parsed().last().unwrap();
        rig.limit_site(29.8 - 0.5 * f64::from(step));
        rig.raw(&json!([3, cut[1], {"status": "Accepted"}]).to_string());
    }
    assert_eq!(rig.peers[0].cpms.answer("u").unwrap()[2]["status"], "Accepted");
}

#[test]
fn a_session_that_the_cpms_lets_run_without_a_token_gets_current() {
    let mut rig = behind_cpms(32.0, V201);
    for (sequence, stage, state, amps) in
        [(0, "Started", "EVConnected", 0.0), (1, "Updated", "SuspendedEVSE", 32.0)]
    {
        let info = json!({"transactionId": "free", "chargingState": state});
        let event = json!({"eventType": stage, "seqNo": sequence, "timestamp": NOON, "transactionInfo": info, "evse": {"id": 1}});
        assert_eq!((rig.call(0, "TransactionEvent", event), rig.limit(0)), (json!({}), amps));
    }
}

#[test]
fn the_sites_reservations_keep_clear_of_the_cpmss() {
    let mut rig = behind_cpms(32.0, V201);
    let (key, id_tag, bid_input) = ("key".to_owned(), "BAD1".to_owned(), BidInput::default());
    rig.command(Command::Book {
        key,
        id_tag,
        arrival: None,
        connector_id: None,
        bid_input,
        owner: None,
    });
    let own = rig.peers[0].charger.calls("ReserveNow")[0]["id"].clone();
    for id in [own, json!(1)] {
        let update = json!({"reservationId": id, "reservationUpdateStatus": "Expired"});
        rig.call(0, "ReservationStatusUpdate", update);
    }
    let heard = rig.peers[0].cpms.calls("ReservationStatusUpdate");
    assert!(heard.len() == 1 && heard[0]["reservationId"] == 1, "{heard:?}");
}

#[test]
fn two_sockets_that_the_cpms_gives_one_id_keep_their_own_sessions() {
    let mut rig = booted_in(proxied(twin(32.0)), V16);
    rig.peers[0].cpms.react(|action, _| match action {
        "StartTransaction" => {
            React::Result(json!({"transactionId": 1, "idTagInfo": {"status": "Accepted"}}))
        }
        _ => React::Usual,
    });
    let start = |rig: &mut Rig, connector: u32, register: u32| {
        let call = json!({"connectorId": connector, "idTag": "TAG1", "meterStart": register, "timestamp": rig.now});
        rig.call(0, "StartTransaction", call)["transactionId"].clone()
    };
    let (first, second) = (start(&mut rig, 1, 1000), start(&mut rig, 2, 5000));
    assert!(first == 1 && second != 1);
    let mut limit = foreign(V16, 2, 9, "TxProfile", 0, 7.0);
    limit["csChargingProfiles"]["transactionId"] = json!(1);
    assert_eq!(rig.cpms_call("u1", "SetChargingProfile", limit)[2]["status"], "Accepted");
    rig.wait(600);
    rig.stop(0, &first, 1800);
    let states = |rig: &Rig| -> Vec<_> {
        rig.sessions().iter().map(|s| (s.is_open(), s.energy().0)).collect()
    };
    assert_eq!(states(&rig), [(false, 800.0), (true, 0.0)]);
    rig.cpms_call("u2", "RemoteStopTransaction", json!({"transactionId": 1}));
    assert_eq!(
        rig.peers[0].charger.calls("RemoteStopTransaction"),
        [json!({"transactionId": second})]
    );
    let third = start(&mut rig, 1, 1800);
    assert!(third != first && third != second);
    rig.wait(600);
    rig.stop(0, &second, 5500);
    assert_eq!(states(&rig), [(false, 800.0), (false, 500.0), (true, 0.0)]);
    assert!(
        rig.peers[0].cpms.calls("StopTransaction").iter().all(|stop| stop["transactionId"] == 1)
    );
}
