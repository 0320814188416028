//! `wattbid probe` against a running gateway.

use std::thread;

use crate::support::{Gateway, site};

#[test]
fn a_probe_reports_what_works_or_why_it_could_not_try() {
    let mut gateway = Gateway::start(&site("garage", &[("CP1", ""), ("CP2", "")]));
    let mut charger = gateway.charger("CP1");
    thread::spawn(move || charger.closed());
    let probe = |gateway: &Gateway, id| {
        let url = format!("http://{}", gateway.http);
        let output = gateway.command(&["probe", id, "--url", &url]).output().unwrap();
        let text = if output.status.success() { output.stdout } else { output.stderr };
        (output.status.success(), String::from_utf8(text).unwrap())
    };
    let (worked, report) = probe(&gateway, "CP1");
    let verdict = |check| report.lines().find(|line| line.contains(check)).unwrap_or_default();
    assert!(
        worked && verdict("amps").contains("yes") && verdict("meter").contains("untried"),
        "{report}"
    );

    for (id, words) in [("CP2", "offline"), ("CP9", "there is no charger")] {
        let (worked, error) = probe(&gateway, id);
        assert!(!worked && error.contains(words), "{error}");
    }
    gateway.token = None;
    assert!(probe(&gateway, "CP1").1.contains("WATTBID_TOKEN"));
}
