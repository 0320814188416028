//! Caltech's September 2019, held against ACN-Sim and against hindsight.

use super::{assert_near, assert_none, json, number};

const AS_ACN_SIM: &str = "replay --ideal --knowledge exact";
const KEYS: [&str; 4] = ["kwh_delivered", "energy_cost", "peak_kw", "demand_charge"];
/// From acnportal 0.3.3: the transformer's kW, the mechanism, the figures of `KEYS`, and how many percent ours may differ.
const ACN_SIM: [(u32, &str, [f64; 4], f64); 7] = [
    (150, "uncontrolled", [7305.31, 980.46, 99.84, 1548.52], 0.01),
    (150, "llf", [7305.31, 1012.71, 96.51, 1496.90], 1.0),
    (150, "edf", [7305.31, 1015.00, 96.51, 1496.90], 1.0),
    (150, "fcfs", [7289.21, 1011.42, 96.51, 1496.90], 1.0),
    (40, "llf", [6875.31, 1120.81, 39.99, 620.31], 3.0),
    (40, "edf", [6880.53, 1119.99, 39.99, 620.31], 3.0),
    (40, "fcfs", [6248.11, 1025.67, 39.99, 620.31], 3.0),
];

fn agrees(&(kw, mechanism, expected, percent): &(u32, &str, [f64; 4], f64)) {
    let figures =
        json(&format!("{AS_ACN_SIM} --direct --mechanism {mechanism} --transformer-kw {kw}"));
    assert_eq!(figures["sessions"], 829);
    assert_near(&figures, "kwh_requested", 7308.30, 1e-3);
    KEYS.iter().zip(expected).for_each(|(key, value)| assert_near(&figures, key, value, percent));
    assert_eq!(figures["limit_violations"], if mechanism == "uncontrolled" { 585 } else { 0 });
}

#[test]
fn uncontrolled_charging_agrees_with_acn_sim() {
    agrees(&ACN_SIM[0]);
}

#[test]
#[ignore = "slow: .ci/suites/replay.sh runs it"]
fn the_baselines_agree_with_acn_sim() {
    ACN_SIM[1..].iter().for_each(agrees);
}

#[test]
#[ignore = "slow: .ci/suites/replay.sh runs it"]
fn both_versions_over_sockets_give_the_figures_of_a_direct_run() {
    let line = format!("{AS_ACN_SIM} --mechanism llf");
    let direct = json(&format!("{line} --direct"));
    for version in ["1.6", "2.0.1"] {
        let figures = json(&format!("{line} --ocpp {version}"));
        for key in KEYS.iter().chain(&["limit_violations", "payments", "profiles_sent"]) {
            assert_eq!(figures[key], direct[key], "{key} over {version}");
        }
    }
}

#[test]
#[ignore = "slow: .ci/suites/replay.sh runs it"]
fn soft_deadline_delivers_97_percent_when_it_knows_each_stay() {
    let figures = json("replay --direct --mechanism soft-deadline --knowledge exact");
    assert_none(&figures, &["limit_violations", "sessions_misrecorded", "plan_fallbacks"]);
    assert!(number(&figures, "kwh_delivered") >= 0.97 * number(&figures, "kwh_requested"));
}

#[test]
#[ignore = "slow: .ci/suites/replay.sh runs it"]
fn hindsight_finds_the_lowest_bill() {
    let bound = &json("compare --ideal --mechanism uncontrolled")["hindsight"];
    assert_near(bound, "total_cost", 1608.23, 0.5);
    assert_near(bound, "peak_kw", 37.70, 0.5);
    assert_near(bound, "served", 1.0, 0.01);
}

#[test]
#[ignore = "slow: .ci/suites/replay.sh runs it"]
fn the_papers_auctions_lower_the_bill_cover_it_and_keep_their_promises() {
    let all = json(
        "compare --no-hindsight --mechanism uncontrolled,soft-deadline,reservation,auc2charge",
    );
    let (uncontrolled, auctions) = all["mechanisms"].as_array().unwrap().split_first().unwrap();
    for figures in auctions {
        assert_none(figures, &["promises_broken", "limit_violations"]);
        let saving = 1.0 - number(figures, "total_cost") / number(uncontrolled, "total_cost");
        let (served, profit) = (number(figures, "served"), number(figures, "profit"));
        assert!(saving >= 0.12 && served >= 0.98 && profit >= 0.0, "{figures}");
    }
}
