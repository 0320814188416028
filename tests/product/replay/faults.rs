//! The whole system under faults. A failure prints its seed.

use super::{assert_none, json, number, text};

#[test]
fn a_few_seeds_pass() {
    assert!(text("simulate --seeds 16", &[]).starts_with("16 seeds passed"));
}

#[test]
#[ignore = "slow: .ci/suites/faults.sh runs it"]
fn some_hundred_seeds_pass() {
    assert!(text("simulate --first 16 --seeds 300", &[]).starts_with("300 seeds passed"));
}

#[test]
#[ignore = "slow: .ci/suites/faults.sh runs it"]
fn a_month_with_faults_loses_no_session_and_obedient_chargers_break_no_limit() {
    let figures = json("replay --direct --faults --mechanism llf --set meter_seconds=300");
    assert_none(&figures, &["obedient_violations", "sessions_misrecorded"]);
    assert!(number(&figures, "gateway_crashes") > 0.0 && number(&figures, "served") > 0.9);
}

/// Each of these once found a fault, in dispatch, in the choice of a profile's form, or in the records.
#[test]
#[ignore = "slow: .ci/suites/faults.sh runs it"]
fn the_seeds_that_are_hard_to_pass_do() {
    for seed in [
        321, 396, 525, 721, 999, 1663, 1832, 2028, 2190, 2389, 2599, 2743, 2783, 2804, 2860, 2911,
        3605, 3916, 4843, 4992, 7823, 9228,
    ] {
        text(&format!("simulate --seeds 1 --first {seed}"), &[]);
    }
}
