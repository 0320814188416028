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

/// The same, for seeds that found their fault under their own mechanism.
#[test]
#[ignore = "slow: .ci/suites/faults.sh runs it"]
fn the_seeds_of_the_long_run_that_have_failed_pass() {
    let by_fault: [(&str, &[u32]); 30] = [
        ("a second connector's cut is waited for after the first got no answer", &[4918, 5296]),
        ("a form of profile is learned that the charger never accepted", &[756, 9407]),
        ("a TxProfile that a reboot has lost is sent again without room", &[1244, 3957]),
        ("a limit in watts switches the phases", &[2617, 3652, 9509, 14436]),
        ("a repeated start hides a TxProfile", &[9844]),
        ("a small excess is mistaken for a large one, or the reverse", &[1978, 2339, 5166, 5792]),
        ("a search for another form is never repeated", &[743, 2255, 7501]),
        ("an estimate stops a car before it is full", &[4639, 7249, 7601]),
        ("a car that has just stopped keeps room that a limit has taken", &[6259, 6583, 11795]),
        ("the next car is stopped by the end of the last session", &[553, 1084, 4399]),
        ("a car is not started, and no alert says so", &[4790, 9118, 10867, 12143]),
        ("two chargers without schedules are planned the same room", &[5721, 13288]),
        ("a profile that never left the gateway stays reserved", &[9700, 10858]),
        ("a restored gateway confuses two transactions", &[1127, 2227, 3162, 7200, 8345]),
        ("a misdated reading leaves energy unbilled", &[3941, 14565]),
        ("a removed charger's energy moves to an earlier window", &[6848, 8224]),
        ("a cut that is ignored is seen only at the next periodic reading", &[7725]),
        ("energy from while the gateway was down is booked late", &[951, 7750, 9515, 22036]),
        ("a queue's energy is dated by the wrong reading", &[509, 3901, 6635, 7402, 7868, 9396]),
        ("a current that was lent outlasts a coming limit", &[20330]),
        ("the alert for a car that is held back ends too soon", &[20272]),
        ("two transactions start in the same second", &[716, 23072]),
        ("a session is still open when its queue has just emptied", &[20814]),
        ("a car is paused while a cut or a queue is on its way", &[2275, 5317, 7196, 8321, 9392]),
        ("a summed current is taken for an ignored limit", &[3292, 6305]),
        ("a stop ends a session that only shares its id", &[1099, 4565]),
        ("a session leaves memory before its stop has come", &[6622]),
        ("a car is paused for a moment on an estimate", &[805, 6422]),
        ("a TxProfile whose answer was lost outlives the move to default profiles", &[73089]),
        ("a current is lent and taken back without end", &[85540]),
    ];
    for (fault, seeds) in by_fault {
        println!("{fault}");
        for seed in seeds {
            text(&format!("simulate --seeds 1 --first {seed}"), &[]);
        }
    }
}
