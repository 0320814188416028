//! The site's instructions as calls, and what it hears of their answers.

use serde_json::json;

use super::{rig::*, scenes::*};
use crate::{ocpp::Version::*, site::Instruction};

fn start(id_tag: &str) -> Instruction {
    Instruction::Start { connector: 1, id_tag: id_tag.to_owned() }
}

fn having<'a>(events: &'a [String], name: &str) -> Vec<&'a String> {
    events.iter().filter(|event| event.starts_with(name)).collect()
}

#[test]
fn a_remote_start_is_written_in_either_version() {
    let token = json!({"idToken": "HOME", "type": "Central"});
    let calls = [
        (V16, "RemoteStartTransaction", json!({"connectorId": 1, "idTag": "HOME"})),
        (
            V201,
            "RequestStartTransaction",
            json!({"evseId": 1, "remoteStartId": 2_000_000_001, "idToken": token}),
        ),
    ];
    for (version, action, call) in calls {
        let mut rig = booted_in(spec(32.0, 1), version);
        assert!(having(&rig.instruct(start("HOME")), "InstructionRefused").is_empty());
        assert_eq!(rig.peers[0].charger.calls(action), [call]);
    }
}

#[test]
fn the_site_hears_of_a_refusal_under_its_own_reservation_id() {
    let mut rig = booted_in(proxied(spec(32.0, 1)), V16);
    rig.peers[0].charger.react(|_, _| React::Result(json!({"status": "Occupied"})));
    let reserve =
        Instruction::Reserve { reservation: 7, connector: 1, id_tag: "A".into(), until: rig.now };
    let cases = [
        (reserve, "Occupied"),
        (start("HOME"), "Occupied"),
        (start(&"X".repeat(21)), "cannot carry"),
    ];
    for (instruction, reason) in cases {
        let (named, events) = (format!("{instruction:?}"), rig.instruct(instruction));
        let refusal = having(&events, "InstructionRefused")[0];
        assert!(refusal.contains(&named) && refusal.contains(reason), "{refusal}");
    }
}

#[test]
fn a_reading_is_asked_for_until_the_charger_says_that_it_cannot_be() {
    for (version, message) in [(V16, "MeterValues"), (V201, "TransactionEvent")] {
        let mut rig = booted_in(spec(32.0, 1), version);
        rig.start(0);
        rig.peers[0].charger.frames.clear();
        rig.peers[0].charger.react(|_, _| React::Result(json!({"status": "NotImplemented"})));
        (0..3).for_each(|_| drop(rig.instruct(Instruction::ReportMeter { connector: 1 })));
        assert_eq!(rig.triggered(), [message]);
    }
}

#[test]
fn a_charger_that_answers_no_question_is_left_alone_and_stays_connected() {
    let mut rig = booted_in(twin(32.0), V201);
    rig.peers[0].charger.frames.clear();
    rig.peers[0].charger.react(ignores("TriggerMessage"));
    for _ in 0..5 {
        rig.instruct(Instruction::ReportStatus);
        rig.wait(120);
    }
    assert_eq!((rig.triggered().len(), rig.peers[0].closed), (2, None));
}

#[test]
fn the_site_hears_whether_a_transaction_goes_on() {
    let mut rig = booted_in(spec(32.0, 1), V201);
    let answer = json!({"ongoingIndicator": false, "messagesInQueue": true});
    rig.peers[0].charger.react(move |_, _| React::Result(answer.clone()));
    let events = rig.instruct(Instruction::ReportTransaction { transaction: "tx-a".into() });
    let status = having(&events, "TransactionStatus")[0];
    assert!(status.contains(r#""tx-a", ongoing: Some(false), queued: true"#), "{status}");
}

#[test]
fn the_site_hears_of_each_tag_that_the_cpms_accepts() {
    for version in BOTH {
        let mut rig = booted_in(proxied(spec(32.0, 1)), version);
        rig.hub.take_events();
        for tag in ["BAD1", "CARD1"] {
            let token = json!({"idToken": {"idToken": tag, "type": "Local"}});
            rig.call(0, "Authorize", version.pick(json!({"idTag": tag}), token));
        }
        let events = rig.hub.take_events();
        assert!(matches!(having(&events, "Authorized")[..], [event] if event.contains("CARD1")));
    }
}
