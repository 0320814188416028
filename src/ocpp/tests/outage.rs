//! While the CPMS is away, and when it returns.

use serde_json::{Value, json};

use super::{rig::*, scenes::*};
use crate::{
    ocpp::Version::{self, *},
    site::IdTags,
};

fn cut_off(version: Version) -> Rig {
    let mut rig = booted_in(proxied(spec(32.0, 1)), version);
    rig.cpms(0, false);
    rig.peers[0].cpms.frames.clear();
    rig
}

fn restart(rig: &mut Rig, up: bool) {
    rig.crash();
    rig.connect(0, rig.peers[0].version);
    rig.cpms(0, up);
    rig.wait(5);
}

fn ids(rig: &Rig, action: &str) -> Vec<Value> {
    rig.peers[0].cpms.calls(action).iter().map(|call| call["transactionId"].clone()).collect()
}

#[test]
fn a_charger_boots_and_charges_alone_and_the_cpms_gets_it_all_in_order() {
    for version in BOTH {
        let mut rig = Rig::new(proxied(spec(32.0, 1)));
        rig.connect(0, version);
        rig.cpms(0, false);
        assert_eq!(rig.send_boot(0, "Acme", "Box")["status"], "Accepted");
        let id = rig.start(0);
        assert!(rig.limit(0) == 32.0 && rig.has_alert("cpms_down"));
        rig.wait(60);
        rig.draw(0, &id, 30.0);
        restart(&mut rig, false);
        rig.stop(0, &id, 4500);
        assert_eq!((rig.hub.traffic().backlog, rig.view().cpms.unwrap().queued), (3, 3));
        restart(&mut rig, true);
        let rest = version
            .pick(["StartTransaction", "MeterValues", "StopTransaction"], ["TransactionEvent"; 3]);
        assert_eq!(rig.peers[0].cpms.actions(), [&["BootNotification"], &rest[..]].concat());
        assert!(rig.hub.traffic().backlog == 0 && !rig.has_alert("cpms_down"));
        restart(&mut rig, true);
        assert_eq!(rig.peers[0].cpms.actions().len(), 4);
    }
}

#[test]
fn ids_are_mapped_both_ways_across_a_crash() {
    let mut rig = cut_off(V16);
    let own = rig.start(0);
    assert_eq!(own, 2_000_000_001);
    rig.draw(0, &own, 30.0);
    rig.cpms(0, true);
    restart(&mut rig, true);
    rig.draw(0, &own, 31.0);
    let mut set = foreign(V16, 1, 9, "TxProfile", 0, 8.0);
    set["csChargingProfiles"]["transactionId"] = json!(42);
    assert_eq!(rig.cpms_call("u1", "SetChargingProfile", set)[2]["status"], "Accepted");
    assert_eq!((&profile(&rig.last_profile(0))["transactionId"], rig.limit(0)), (&own, 8.0));
    rig.cpms_call("u2", "RemoteStopTransaction", json!({"transactionId": 42}));
    assert_eq!(
        rig.peers[0].charger.calls("RemoteStopTransaction"),
        [json!({"transactionId": own})]
    );
    rig.stop(0, &own, 4500);
    assert_eq!([ids(&rig, "MeterValues"), ids(&rig, "StopTransaction")].concat(), [42; 3]);
}

#[test]
fn an_id_from_the_cpms_that_the_gateway_has_used_gets_another() {
    let mut rig = cut_off(V16);
    let own = rig.start(0);
    rig.cpms(0, true);
    rig.wait(60);
    let result = json!({"transactionId": own, "idTagInfo": {"status": "Accepted"}});
    rig.peers[0].cpms.react(move |_, _| React::Result(result.clone()));
    let other = rig.start(0);
    rig.stop(0, &other, 2000);
    assert!(other != own && ids(&rig, "StopTransaction") == [own]);
}

#[test]
fn earlier_verdicts_come_before_the_sites_own_tags() {
    for version in BOTH {
        let mut spec = proxied(spec(32.0, 1));
        spec.site.id_tags = IdTags::Listed(["BAD1".to_owned(), "LOCAL".to_owned()].into());
        let mut rig = booted_in(spec, version);
        let authorize = |rig: &mut Rig, tag: &str| {
            let call = version
                .pick(json!({"idTag": tag}), json!({"idToken": {"idToken": tag, "type": "Local"}}));
            rig.call(0, "Authorize", call)[version.pick("idTagInfo", "idTokenInfo")]["status"]
                .clone()
        };
        assert_eq!(["KNOWN", "BAD1"].map(|tag| authorize(&mut rig, tag)), ["Accepted", "Blocked"]);
        restart(&mut rig, false);
        let verdicts = ["known", "BAD1", "LOCAL", "STRANGER"].map(|tag| authorize(&mut rig, tag));
        assert_eq!(verdicts, ["Accepted", "Blocked", "Accepted", "Invalid"]);
        assert!(rig.start_with(0, "KNOWN").1 == "Accepted" && rig.limit(0) == 32.0);
    }
}

#[test]
fn a_session_whose_tag_the_cpms_refuses_later_is_stopped() {
    let mut rig = cut_off(V16);
    let (id, _) = rig.start_with(0, "BAD2");
    rig.cpms(0, true);
    assert_eq!(rig.peers[0].charger.calls("RemoteStopTransaction"), [json!({"transactionId": id})]);
}

#[test]
fn a_slow_cpms_does_not_hold_up_the_charger_or_get_the_start_twice() {
    let mut rig = booted_in(proxied(spec(32.0, 1)), V16);
    rig.peers[0].cpms.react(ignores("StartTransaction"));
    let call = rig.send(
        0,
        "StartTransaction",
        json!({"connectorId": 1, "idTag": "TAG1", "meterStart": 0, "timestamp": NOON}),
    );
    rig.wait(15);
    let own = rig.peers[0].charger.answer(&call).unwrap()[2]["transactionId"].clone();
    let late = json!([3, call, {"transactionId": 77, "idTagInfo": {"status": "Accepted"}}]);
    rig.frame(0, crate::ocpp::Inbound::Cpms(crate::ocpp::FromCpms::Text(late.to_string())));
    rig.stop(0, &own, 500);
    assert_eq!(
        (ids(&rig, "StartTransaction").len(), ids(&rig, "StopTransaction")),
        (1, vec![json!(77)])
    );
    rig.peers[0].cpms.react(|_, _| React::Silent);
    rig.send(0, "Heartbeat", json!({}));
    rig.wait(30);
    assert!(rig.peers[0].redials == 1 && rig.has_alert("cpms_down"));
}

#[test]
fn a_message_that_the_cpms_keeps_refusing_is_set_aside_and_the_rest_go_on() {
    let mut rig = cut_off(V16);
    let id = rig.start(0);
    rig.draw(0, &id, 30.0);
    rig.status(0, "Charging");
    rig.stop(0, &id, 4500);
    rig.status(0, "Available");
    rig.peers[0].cpms.react(|action, _| match action {
        "MeterValues" => React::Frame(r#"[4,ID,"InternalError","",{}]"#),
        _ => React::Usual,
    });
    rig.cpms(0, true);
    rig.wait(30);
    assert_eq!(
        rig.peers[0].cpms.actions()[2..],
        ["MeterValues", "MeterValues", "MeterValues", "StopTransaction", "StatusNotification"]
    );
    assert_eq!(rig.peers[0].cpms.calls("StatusNotification")[0]["status"], "Available");
    assert!(
        rig.has_alert("cpms_refused")
            && rig.store.documents.keys().any(|key| key.0 == "ocpp-cpms-refused")
    );
}

#[test]
fn nothing_is_acknowledged_or_passed_on_before_it_is_stored() {
    let mut rig = cut_off(V16);
    rig.store.down = true;
    let call = rig.send(0, "MeterValues", json!({"connectorId": 1, "meterValue": []}));
    rig.cpms(0, true);
    assert_eq!((rig.peers[0].charger.answer(&call), ids(&rig, "MeterValues").len()), (None, 0));
    rig.store.down = false;
    rig.wait(0);
    assert!(rig.peers[0].charger.answer(&call).is_some() && ids(&rig, "MeterValues").len() == 1);
}

#[test]
fn a_long_outage_thins_samples_and_keeps_the_stop() {
    let mut rig = cut_off(V16);
    let id = rig.start(0);
    for register in 0..60 {
        rig.wait(60);
        rig.sample(0, &id, json!([{"value": register, "note": "x".repeat(60_000)}]));
    }
    rig.stop(0, &id, 4500);
    assert_eq!(rig.hub.traffic().backlog, 1 + 18 + 2 + 1);
}
