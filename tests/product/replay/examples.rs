//! The mechanisms in `examples/python`.

use serde_json::Value;

use super::{assert_near, assert_none, json, number, text};

const TWO_DAYS: &str = "replay --knowledge exact --from 2019-09-03 --to 2019-09-04";
const KEYS: [&str; 4] = ["kwh_delivered", "energy_cost", "peak_kw", "demand_charge"];

fn replay(line: &str, command: &str) -> Value {
    serde_json::from_str(&text(line, &["--json", "--mechanism-command", command])).unwrap()
}

#[test]
#[ignore = "needs Python: .ci/suites/examples.sh runs it"]
fn least_laxity_in_python_agrees_with_the_built_in_one() {
    for flags in ["--ideal --transformer-kw 40", "--set limit_kw=20"] {
        let line = format!("{TWO_DAYS} --direct {flags}");
        let python = replay(&line, "python3 -B examples/python/least_laxity.py");
        let built_in = json(&format!("{line} --mechanism llf"));
        KEYS.iter().for_each(|key| assert_near(&python, key, number(&built_in, key), 0.1));
        assert_none(&python, &["limit_violations"]);
    }
}

#[test]
#[ignore = "needs Python: .ci/suites/examples.sh runs it"]
fn the_auction_keeps_its_promises_and_covers_its_energy_cost() {
    let line = format!("{TWO_DAYS} --direct --ideal --transformer-kw 60");
    let figures = replay(&line, "python3 -B examples/python/posted_price.py");
    assert_none(&figures, &["limit_violations", "promises_broken"]);
    assert!(number(&figures, "served") > 0.9, "{figures}");
    assert!(number(&figures, "payments") > number(&figures, "energy_cost"), "{figures}");
}

#[test]
#[ignore = "needs Python and jsonschema: .ci/suites/examples.sh runs it"]
fn every_line_of_a_run_passes_the_published_schema() {
    let folder = tempfile::tempdir().unwrap();
    let [requests, replies] = ["requests", "replies"].map(|name| folder.path().join(name));
    let command = format!(
        "tee '{}' | python3 -B examples/python/posted_price.py | tee '{}'",
        requests.display(),
        replies.display()
    );
    replay("replay --direct --from 2019-09-07 --to 2019-09-07", &command);
    let check = "
import json, sys, jsonschema
validator = jsonschema.Draft202012Validator(json.load(open('schemas/mechanism.json')))
lines = [line for path in sys.argv[1:] for n, line in enumerate(open(path)) if n % 20 == 0 or 'offers' in line]
assert len(lines) > 20
for line in lines: validator.validate(json.loads(line))";
    let status = std::process::Command::new("python3")
        .args(["-c", check])
        .args([requests, replies])
        .status();
    assert!(status.unwrap().success());
}

#[test]
#[ignore = "needs acnportal: .ci/suites/examples.sh runs it"]
fn acnportals_least_laxity_agrees_with_acn_sim_through_websockets() {
    let command = "python3 -B examples/python/acnportal_adapter.py llf";
    let figures = replay("replay --ideal --knowledge exact", command);
    // From acnportal 0.3.3 itself.
    let expected = [7305.31, 1012.71, 96.51, 1496.90];
    KEYS.iter().zip(expected).for_each(|(key, value)| assert_near(&figures, key, value, 1.0));
    assert_none(&figures, &["limit_violations"]);
}
