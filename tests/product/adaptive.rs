//! `adaptive` on real sessions, through the whole site.

use std::{fs, io::Read};

use flate2::read::GzDecoder;
use serde_json::Value;

use crate::support::wattbid;

const DAY: &str = "2019-08-08";

/// The header and the sessions of Caltech's August 2019 from the 5th up to `DAY`.
fn trace() -> Vec<String> {
    let mut text = String::new();
    let packed = include_bytes!("../../fixtures/acn/caltech-2019-08-09.csv.gz");
    GzDecoder::new(&packed[..]).read_to_string(&mut text).unwrap();
    let chosen =
        |line: &&str| line.starts_with("arrival") || ("2019-08-05"..=DAY).contains(&&line[..10]);
    text.lines().filter(chosen).map(str::to_owned).collect()
}

/// Replays `DAY`. Gives the figures and the rows of currents.
fn replay(trace: &[String], flags: &[&str]) -> (Value, Vec<String>) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("trace.csv"), trace.join("\n")).unwrap();
    let output = wattbid()
        .current_dir(folder.path())
        .args(["replay", "trace.csv", "--site", "caltech", "--from", DAY, "--direct", "--json"])
        .args(["--currents", "currents.csv"])
        .args(flags)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let currents = fs::read_to_string(folder.path().join("currents.csv")).unwrap();
    (
        serde_json::from_slice(&output.stdout).unwrap(),
        currents.lines().skip(1).map(str::to_owned).collect(),
    )
}

#[test]
fn changing_future_arrivals_changes_no_earlier_current() {
    let (trace, noon) = (trace(), format!("{DAY} 12:00"));
    let (header, sessions) = trace.split_at(1);
    let morning = [header, &sessions[..sessions.partition_point(|line| *line < noon)]].concat();
    let before_noon = |rows: &[String]| -> Vec<String> {
        let time = |text: &str| chrono::DateTime::parse_from_rfc3339(text).unwrap();
        let noon = time(&format!("{DAY}T12:00:00-07:00"));
        rows.iter().filter(|row| time(row.split(',').next().unwrap()) < noon).cloned().collect()
    };
    for knowledge in ["exact", "stated"] {
        let flags = ["--knowledge", knowledge];
        let (all, fewer) = (replay(&trace, &flags).1, replay(&morning, &flags).1);
        assert_ne!(all, fewer);
        assert!(before_noon(&all).len() > 100);
        assert_eq!(before_noon(&all), before_noon(&fewer));
    }
}

#[test]
fn it_is_the_default_keeps_its_promises_and_costs_less_than_least_laxity() {
    let flags = ["--knowledge", "exact", "--ideal"];
    let ours = replay(&trace(), &flags).0;
    let theirs = replay(&trace(), &[&flags[..], &["--mechanism", "llf"]].concat()).0;
    assert_eq!(ours["mechanism"], "adaptive");
    for fault in ["promises_broken", "limit_violations", "plan_fallbacks"] {
        assert_eq!(ours[fault], 0, "{fault}");
    }
    let bill = |figures: &Value| figures["total_cost"].as_f64().unwrap();
    assert!(
        ours["served"].as_f64().unwrap() > 0.995 && bill(&ours) < 0.8 * bill(&theirs),
        "{ours}"
    );
}
