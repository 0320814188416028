//! `wattbid permits` and `wattbid study`.

use std::fs;

use serde_json::{Value, json};

use crate::support::wattbid;

const SMALL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/permits/small.json");

fn json(arguments: &[&str]) -> Value {
    let output = wattbid().args(arguments).arg("--json").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn permits_are_priced_for_the_most_profit() {
    let exact = json(&["permits", SMALL]);
    assert!((exact["profit"].as_f64().unwrap() - 77.9603).abs() < 1e-3, "{exact}");
    let bins = exact["bins"].as_array().unwrap();
    assert_eq!(
        bins.iter().filter(|bin| bin["price"].is_number() && bin["permits"].is_u64()).count(),
        12
    );
    assert!(
        json(&["permits", SMALL, "--method", "heuristic"])["profit"].as_f64()
            <= exact["profit"].as_f64()
    );
}

#[test]
fn holders_get_a_schedule_and_a_wrong_one_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("holders.json");
    let arguments = ["permits", SMALL, "--holders", file.to_str().unwrap()];
    let holder = |id_tag, last_slot, kwh| json!({"id_tag": id_tag, "first_slot": 1, "last_slot": last_slot, "kwh": kwh});

    fs::write(&file, json!([holder("A", 4, 6), holder("B", 1, 50)]).to_string()).unwrap();
    let schedule = json(&arguments);
    assert_eq!((&schedule["cars"][0]["name"], &schedule["unserved"]), (&json!("A"), &json!(["B"])));

    fs::write(&file, json!([holder("A", 99, 6)]).to_string()).unwrap();
    let refused = String::from_utf8(wattbid().args(arguments).output().unwrap().stderr).unwrap();
    assert!(
        refused.contains("holders.json") && refused.contains("holders[0].last_slot"),
        "{refused}"
    );
}

#[test]
fn a_study_repeats_for_its_seed_and_answers_each_claim() {
    let [first, again, other] =
        ["1", "1", "2"].map(|seed| json(&["study", "assignment", "--seed", seed]));
    assert_eq!(first, again);
    assert_ne!(first["tables"], other["tables"]);
    assert!(
        first["findings"][0]["claim"].is_string() && first["findings"][0]["agrees"].is_boolean()
    );
}
