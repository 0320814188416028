//! Gaps in the `seqNo` of a 2.0.1 transaction.

use std::collections::BTreeSet;

use proptest::prelude::*;
use serde_json::json;

use super::{rig::*, scenes::*};
use crate::ocpp::Version::V201;

/// Sends an event, and gives what the site is told of missing ones.
fn event(rig: &mut Rig, number: i64) -> Option<bool> {
    let call = json!({
        "eventType": "Updated",
        "seqNo": number,
        "timestamp": rig.now,
        "triggerReason": "MeterValuePeriodic",
        "transactionInfo": {"transactionId": "tx-a"},
        "evse": {"id": 1},
    });
    rig.hub.take_events();
    rig.call(0, "TransactionEvent", call);
    let told = |missing: &bool| format!("events_missing: Some({missing})");
    let events = rig.hub.take_events().concat();
    [true, false].into_iter().find(|missing| events.contains(&told(missing)))
}

#[test]
fn a_gap_is_asked_about_once_and_is_open_until_it_is_filled_even_across_a_restart() {
    let mut rig = booted_in(spec(32.0, 1), V201);
    assert_eq!([5, 6, 9, 10].map(|n| event(&mut rig, n)), [None, None, Some(true), Some(true)]);
    assert_eq!(
        rig.peers[0].charger.calls("GetTransactionStatus"),
        [json!({"transactionId": "tx-a"})]
    );
    rig.crash();
    rig.connect(0, V201);
    assert_eq!(
        [11, 8, 7, 12, 8].map(|n| event(&mut rig, n)),
        [Some(true), Some(true), Some(false), None, None]
    );
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]
    #[test]
    fn events_are_missing_exactly_while_the_numbers_have_a_hole(numbers in prop::collection::vec(0..7i64, 1..16)) {
        let mut rig = booted_in(spec(32.0, 1), V201);
        let (mut seen, mut missing) = (BTreeSet::new(), false);
        for number in numbers {
            seen.insert(number);
            missing = event(&mut rig, number).unwrap_or(missing);
            prop_assert_eq!(missing, seen.last().unwrap() - seen.first().unwrap() >= seen.len() as i64);
        }
    }
}
