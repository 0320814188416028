//! `wattbid replay`, `compare`, `simulate` and `bench`.

mod commands;
mod examples;
mod external;
mod faults;
mod months;

use std::process::Output;

use serde_json::Value;

use crate::support::wattbid;

/// Runs the words of `line`, followed by `more`.
fn run(line: &str, more: &[&str]) -> Output {
    wattbid().args(line.split_whitespace()).args(more).output().unwrap()
}

/// The standard output of a command that must succeed.
#[track_caller]
fn text(line: &str, more: &[&str]) -> String {
    let output = run(line, more);
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn json(line: &str) -> Value {
    serde_json::from_str(&text(line, &["--json"])).unwrap()
}

#[track_caller]
fn number(figures: &Value, key: &str) -> f64 {
    figures[key].as_f64().unwrap_or_else(|| panic!("no {key} in {figures}"))
}

#[track_caller]
fn assert_near(figures: &Value, key: &str, expected: f64, percent: f64) {
    let apart = (number(figures, key) / expected - 1.0).abs() * 100.0;
    assert!(apart <= percent, "{key} is {apart:.3}% from {expected}: {figures}");
}

#[track_caller]
fn assert_none(figures: &Value, keys: &[&str]) {
    keys.iter().for_each(|key| assert_eq!(figures[key], 0, "{key} of {figures}"));
}
