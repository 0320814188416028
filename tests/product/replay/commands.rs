//! The commands on short traces.

use std::fs;

use serde_json::Value;

use super::{assert_near, assert_none, json, number, run, text};

/// Labor Day, with a dozen sessions.
const DAY: &str = "--from 2019-09-02 --to 2019-09-02";

/// Two cars on one evening, and a row that cannot be replayed.
const TRACE: &str = "arrival,departure,station_id,delivered_energy (kWh),value
2019-09-03 18:00:00-07:00,2019-09-03 20:00:00-07:00,CA-303,6.656,4
2019-09-03 18:30:00-07:00,2019-09-03 19:00:00-07:00,CA-304,10,6
2019-09-03 19:00:00-07:00,2019-09-03 21:00:00-07:00,CA-303,5,1
";

#[test]
fn a_small_trace_gives_the_figures_and_currents_worked_out_on_paper() {
    let folder = tempfile::tempdir().unwrap();
    let [trace, currents] = ["trace.csv", "currents.csv"].map(|name| folder.path().join(name));
    fs::write(&trace, TRACE).unwrap();
    let line = "replay --site caltech --mechanism llf --ideal --knowledge exact --json";
    let files = [trace.to_str().unwrap(), "--currents", currents.to_str().unwrap()];
    let figures: Value = serde_json::from_str(&text(line, &files)).unwrap();
    assert_eq!((&figures["sessions"], &figures["skipped"]), (&2.into(), &1.into()));
    // At 32 A and 208 V the first car is full in an hour, and the second gets half an hour.
    assert_near(&figures, "kwh_delivered", 6.656 + 3.328, 1e-4);
    assert_near(&figures, "peak_kw", 13.312, 1e-4);
    assert_near(&figures, "demand_charge", 13.312 * 15.51, 1e-4);
    let welfare = 4.0 + 6.0 * 0.3328 - number(&figures, "total_cost");
    assert_near(&figures, "welfare", welfare, 1e-3);
    let currents = fs::read_to_string(currents).unwrap();
    assert!(currents.starts_with("time,station,amps\n2019-09-03T18:00:00-07:00,CA-303,32\n"));
    assert_eq!(currents.lines().count(), 1 + 12 + 6, "{currents}");
}

#[test]
fn a_replay_repeats_exactly_and_sockets_change_nothing() {
    for flags in ["--mechanism soft-deadline --ocpp 1.6", "--set limit_kw=8 --faults --seed 7"] {
        let line = format!("replay {DAY} --set meter_seconds=300 {flags}");
        let direct = text(&line, &["--json", "--direct"]);
        assert_eq!(direct, text(&line, &["--json", "--direct"]), "{flags}");
        assert_eq!(direct, text(&line, &["--json"]), "{flags}");
    }
}

#[test]
fn every_mechanism_keeps_a_tight_limit_and_none_beats_hindsight() {
    let both = json(&format!("compare {DAY} --ideal --knowledge exact --set limit_kw=7"));
    let (mechanisms, bound) = (both["mechanisms"].as_array().unwrap(), &both["hindsight"]);
    assert_eq!(mechanisms.len(), 10);
    for figures in mechanisms {
        if figures["mechanism"] == "uncontrolled" {
            assert!(number(figures, "limit_violations") > 0.0, "the judge is blind: {figures}");
            continue;
        }
        assert_none(figures, &["limit_violations", "sessions_misrecorded", "plan_fallbacks"]);
        let delivered = number(figures, "kwh_delivered");
        assert!(delivered > 0.0 && delivered <= number(bound, "kwh_delivered") + 0.01, "{figures}");
    }
}

#[test]
fn compare_gives_the_profit_and_the_references_at_equal_service() {
    let flags = "--ideal --no-hindsight --equal-service --set limit_kw=7 --set tax_rate=0.25";
    let both = json(&format!("compare {DAY} {flags} --mechanism equal-share"));
    let [bill, paid, tax, profit, least, capped] =
        ["total_cost", "payments", "tax", "profit", "hindsight_cost", "fixed_cap_cost"]
            .map(|key| number(&both["mechanisms"][0], key));
    assert!((tax - paid / 5.0).abs() < 0.01 && (paid - tax - bill - profit).abs() < 0.01, "{both}");
    assert!(least < capped && (0.9..1.001).contains(&(capped / bill)), "{both}");
}

#[test]
fn compare_prints_what_replay_does_as_a_table_and_as_csv() {
    let flags = format!("{DAY} --ideal --mechanism edf");
    let bill = number(&json(&format!("replay --direct {flags}")), "total_cost");
    let row =
        |output: String| output.lines().find(|row| row.starts_with("edf")).unwrap().to_owned();
    let compare = format!("compare --no-hindsight {flags}");
    assert!(row(text(&compare, &[])).contains(&format!(" {bill:.2} ")));
    assert!(row(text(&compare, &["--csv"])).contains(&format!(",{bill},")));
}

#[test]
fn a_request_that_cannot_be_met_names_its_cause() {
    for (line, cause) in [
        ("replay --from 2020-01-01", "the trace runs from 2019-08-01 to 2019-09-30"),
        ("replay --from 1.9.2019", "such as 2019-09-01"),
        ("replay --site jpl", "--site auto"),
        ("replay --report no/such/folder.html", "cannot write no/such/folder.html"),
    ] {
        let output = run(line, &[]);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && message.contains(cause), "{line}: {message}");
    }
}

#[test]
fn bench_loads_a_gateway_of_its_own_and_sees_it_restart() {
    let measured = json("bench --chargers 5 --interval 1 --seconds 2 --restart");
    assert_none(&measured, &["errors"]);
    for key in ["messages", "profiles", "p99_ms", "reconnect_seconds"] {
        assert!(number(&measured, key) > 0.0, "{key} of {measured}");
    }
}
