//! Seeded mutations of real frames, through the whole hub.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use super::{rig::*, scenes::*};
use crate::ocpp::{FromCpms, Inbound};

const SEEDS: u64 = 24;
const FRAMES: usize = 250;

/// Calls from a charger, then from a CPMS, then results.
const CORPUS: &str = include_str!("frames.jsonl");

const ODD: [&str; 22] = [
    "null",
    "true",
    "[]",
    "{}",
    "[[1]]",
    "0",
    "-1",
    "2",
    "33",
    "4294967296",
    "1e308",
    "-1e308",
    "1e-320",
    "9223372036854775807",
    r#""""#,
    r#""NaN""#,
    r#""\u0000""#,
    r#""é😀""#,
    r#""1970-01-01T00:00:00Z""#,
    r#""9999-12-31T23:59:59-23:59""#,
    r#""+262000-01-01T00:00:00""#,
    r#""2025-07-01T11:00:00Z""#,
];

fn mutate_value(rng: &mut ChaCha8Rng, value: &mut Value) {
    let children: Vec<&mut Value> = match value {
        Value::Array(items) => items.iter_mut().collect(),
        Value::Object(members) => members.values_mut().collect(),
        _ => Vec::new(),
    };
    if children.is_empty() || rng.random_bool(0.05) {
        *value = serde_json::from_str(ODD[rng.random_range(0..ODD.len())]).unwrap();
    } else {
        let index = rng.random_range(0..children.len());
        mutate_value(rng, children.into_iter().nth(index).unwrap());
    }
}

fn mutated(rng: &mut ChaCha8Rng, frame: &str) -> String {
    let mut value: Value = serde_json::from_str(frame).unwrap();
    for _ in 0..rng.random_range(0..3) {
        mutate_value(rng, value.as_array_mut().unwrap().last_mut().unwrap());
    }
    let mut bytes = value.to_string().into_bytes();
    let at = rng.random_range(0..bytes.len());
    match rng.random_range(0..12) {
        0 => bytes.truncate(at),
        1 => bytes[at] = rng.random(),
        2 => bytes.insert(at, b"\"\\[]{},:"[rng.random_range(0..8)]),
        _ => {}
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

#[test]
fn no_frame_panics_goes_unanswered_breaks_a_limit_or_spoils_the_store() {
    let corpus: Vec<&str> = CORPUS.lines().collect();
    for seed in 0..seeds(SEEDS) {
        println!("seed {seed}");
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let (version, has_cpms) = (BOTH[seed as usize % 2], seed % 4 >= 2);
        let spec =
            with_quirks(spec(16.0, 1), if seed % 8 >= 4 { "repair_json = true" } else { "" });
        let mut rig = booted_in(if has_cpms { proxied(spec) } else { spec }, version);
        for _ in 0..FRAMES {
            let frame = corpus[rng.random_range(0..corpus.len())];
            let text = mutated(&mut rng, frame);
            if frame.starts_with(r#"[2,"u""#) && has_cpms {
                rig.frame(0, Inbound::Cpms(FromCpms::Text(text)));
            } else if frame.starts_with("[3") {
                let result = serde_json::from_str::<Value>(&text).unwrap_or_default()[2].clone();
                let mut once = Some(React::Result(result));
                let peer = &mut rig.peers[0];
                let end = if rng.random() { &mut peer.charger } else { &mut peer.cpms };
                end.react(move |_, _| once.take().unwrap_or(React::Usual));
            } else if text.starts_with("[2,") && !has_cpms {
                assert_eq!(rig.raw(&text).len(), 1, "{text}");
            } else {
                rig.raw(&text);
            }
            match rng.random_range(0..40) {
                0 if has_cpms => rig.cpms(0, !rig.peers[0].cpms_up),
                1..10 => rig.wait(rng.random_range(0..40)),
                _ => {}
            }
        }
        let own =
            rig.profiles(0).into_iter().filter(|call| schedule(call)["chargingRateUnit"] == "A");
        assert!(own.into_iter().all(|call| limit(&call) <= 16.0));
        for session in rig.sessions() {
            assert!(session.energy().0 >= 0.0);
            serde_json::from_str::<crate::site::Session>(&serde_json::to_string(session).unwrap())
                .unwrap();
        }
        rig.crash();
    }
}
