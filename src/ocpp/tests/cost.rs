//! The running and the final cost, for a charger's display.

use serde_json::{Value, json};

use super::{rig::*, scenes::*};
use crate::{
    ocpp::{HubSpec, Version::V201},
    units::Price,
};

fn selling(mut spec: HubSpec) -> Rig {
    spec.site.standard_price = Price(0.5);
    booted_in(spec, V201)
}

/// Sends an event after each of these minutes, with 100 Wh for each minute. Gives the answers' costs.
fn charge(rig: &mut Rig, minutes: &[i64]) -> Vec<Value> {
    let mut passed = 0;
    let mut event = |(number, &minute): (usize, &i64)| {
        rig.wait((minute - passed) * 60);
        passed = minute;
        let (stage, context) = match number {
            0 => ("Started", "Transaction.Begin"),
            _ if number + 1 == minutes.len() => ("Ended", "Transaction.End"),
            _ => ("Updated", "Sample.Periodic"),
        };
        let sample = json!({"value": 1000 + minute * 100, "context": context});
        let event = json!({
            "eventType": stage, "seqNo": number, "timestamp": rig.now, "triggerReason": "Trigger",
            "transactionInfo": {"transactionId": "tx-a"}, "evse": {"id": 1},
            "idToken": {"idToken": "TAG1", "type": "ISO14443"},
            "meterValue": [{"timestamp": rig.now, "sampledValue": [sample]}],
        });
        let result =
            rig.result(&json!([2, format!("c{number}"), "TransactionEvent", event]).to_string());
        json!(result["totalCost"].as_f64())
    };
    minutes.iter().enumerate().map(&mut event).collect()
}

fn updates(rig: &Rig) -> Vec<f64> {
    rig.peers[0]
        .charger
        .calls("CostUpdated")
        .iter()
        .map(|call| call["totalCost"].as_f64().unwrap())
        .collect()
}

#[test]
fn the_running_cost_comes_every_five_minutes_and_the_final_cost_with_the_end() {
    let mut rig = selling(spec(32.0, 1));
    let answers = charge(&mut rig, &[0, 1, 2, 6, 7, 8]);
    assert_eq!(Value::from(answers), json!([null, null, null, null, null, 0.4]));
    assert_eq!(updates(&rig), [0.05, 0.3]);
}

#[test]
fn a_charger_that_ignores_the_running_cost_gets_no_more_of_it() {
    let mut rig = selling(spec(32.0, 1));
    rig.peers[0]
        .charger
        .react(|action, _| if action == "CostUpdated" { React::Silent } else { React::Usual });
    assert_eq!(charge(&mut rig, &[0, 1, 7, 13])[3], 0.65);
    assert_eq!(updates(&rig), [0.05]);
}

#[test]
fn behind_a_cpms_the_gateway_names_no_cost() {
    let mut rig = selling(proxied(spec(32.0, 1)));
    assert!(charge(&mut rig, &[0, 1, 7]).iter().all(Value::is_null));
    assert!(updates(&rig).is_empty());
}
