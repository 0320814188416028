//! The whole system under faults. A failure prints its seed.

use super::{assert_none, json, number, run, text};

#[test]
fn a_few_seeds_pass() {
    assert!(text("simulate --seeds 16", &[]).starts_with("16 seeds passed"));
}

/// docs/reliability.md describes the faults that are still open. Remove each seed once it passes.
#[test]
#[ignore = "slow: .ci/suites/faults.sh runs it"]
fn some_hundred_seeds_pass_but_for_the_known_faults() {
    let known = ["seed 117:", "seed 148:", "seed 166:", "seed 312:"];
    let output = run("simulate --first 16 --seeds 300", &[]);
    let report = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() || report.contains("of 300 seeds failed"), "{report}");
    let mut failed = report.lines().filter(|line| line.starts_with("seed "));
    assert!(failed.all(|seed| known.contains(&seed)), "{report}");
}

#[test]
#[ignore = "slow: .ci/suites/faults.sh runs it"]
fn a_month_with_faults_loses_no_session_and_obedient_chargers_break_no_limit() {
    let figures = json("replay --direct --faults --mechanism llf --set meter_seconds=300");
    assert_none(&figures, &["obedient_violations", "sessions_misrecorded"]);
    assert!(number(&figures, "gateway_crashes") > 0.0 && number(&figures, "served") > 0.9);
}

#[test]
fn one_behaviour_can_be_played_alone() {
    assert!(text("simulate --list", &[]).contains("zero-ends-transaction"));
    let alone = "simulate --seeds 2 --behaviours zero-ends-transaction --mechanism llf";
    assert!(text(alone, &[]).starts_with("2 seeds passed"));
}

/// Each of these once found a fault. A change to what the seeds generate needs a new search.
#[test]
#[ignore = "slow: .ci/suites/faults.sh runs it"]
fn the_seeds_that_are_hard_to_pass_do() {
    let by_fault: [(&str, &[u32]); 12] = [
        ("queued energy is booked in the wrong window", &[150, 300, 314, 637, 749, 765]),
        ("a restored session takes a later car's energy", &[98, 169, 503, 521, 916]),
        ("a transaction that a backup lacks is not counted", &[17, 541, 934, 1409]),
        ("a TxProfile outlives the move to default profiles", &[237, 1000]),
        ("a default profile forgets that the car is on one phase", &[1820]),
        ("a minimum current outlasts a coming limit", &[1938]),
        ("a refusing charger is raised beside an ignoring one", &[791, 1397]),
        ("a slow car makes an ignoring charger look obedient", &[1118]),
        ("a share goes to a charger that cannot be sent it", &[671, 709]),
        ("a transaction ends without a stop or an alert", &[343]),
        ("a car is not started again after a reboot", &[1206, 1317]),
        ("a slow store takes an increase back for ever", &[197, 796]),
    ];
    // The seeds took these in turn when the faults were found.
    let mechanisms = "adaptive soft-deadline reservation auc2charge llf edf fcfs equal-share";
    for (fault, seeds) in by_fault {
        println!("{fault}");
        for seed in seeds {
            let mechanism = mechanisms.split(' ').nth(*seed as usize % 8).unwrap();
            text(&format!("simulate --seeds 1 --first {seed} --mechanism {mechanism}"), &[]);
        }
    }
}
