//! The Grafana dashboard and the alerting rules, against what a gateway really exports.

use crate::support::{Gateway, eventually, site};

const RULES: &str = include_str!("../../deploy/monitoring/alerts.yml");
const DASHBOARD: &str = include_str!("../../deploy/monitoring/grafana.json");

#[test]
fn every_metric_that_they_use_is_exported() {
    let limited = site("garage", &[("CP1", "")]).replace("volts", "limit_kw = 11\nvolts");
    let gateway = Gateway::start(&limited);
    let mut charger = gateway.charger("CP1");
    charger.start("tag");
    // A family with labels is listed once it has a member, here a refusal and an alert.
    assert_eq!(crate::support::Dial::new("stranger").status(gateway.ocpp), 404);
    let fault =
        serde_json::json!({"connectorId": 1, "status": "Faulted", "errorCode": "GroundFailure"});
    charger.call("StatusNotification", &fault);

    serde_json::from_str::<serde_json::Value>(DASHBOARD).unwrap();
    let words = [RULES, DASHBOARD]
        .into_iter()
        .flat_map(|text| text.split(|c: char| !c.is_alphanumeric() && c != '_'));
    let used: Vec<&str> = words.filter(|word| word.starts_with("wattbid_")).collect();
    assert!(used.len() > 20);
    // Only a cluster exports this one, and its own tests read it.
    for name in used.into_iter().filter(|&name| name != "wattbid_cluster_nats_up") {
        eventually(name, || {
            let metrics = gateway.get("/metrics").body;
            metrics.lines().any(|line| line.split(['{', ' ']).next() == Some(name)).then_some(())
        });
    }
}
