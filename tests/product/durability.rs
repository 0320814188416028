//! What is acknowledged is stored, whatever happens to the process or its disk.

use std::{fs, thread::sleep, time::Duration};

use rustix::process::Signal;
use serde_json::json;

use crate::{
    fleet::{Database, Fleet},
    support::{Gateway, now, site},
};

const SITES: usize = 3;

#[test]
fn sessions_and_limits_survive_a_restart() {
    let mut gateway = Gateway::start(&site("garage", &[("CP1", ""), ("CP2", "")]));
    let limit = json!({"kw": 13.8, "end": chrono::Utc::now() + chrono::Duration::days(3)});
    assert!(gateway.post("/api/v1/sites/garage/limits", &limit).status < 300);
    let mut first = gateway.charger("CP1");
    let transaction = first.start("ONE");
    first.await_limit(20.0);
    gateway.stop(Signal::KILL);
    gateway.spawn();

    let mut second = gateway.charger("CP2");
    assert_ne!(second.start("TWO"), transaction);
    let mut first = gateway.charger("CP1");
    first.await_default_profile();
    let stop = json!({"transactionId": transaction, "meterStop": 1234, "timestamp": now()});
    first.call("StopTransaction", &stop);
    second.await_limit(20.0);
    let sessions = gateway.get("/api/v1/sessions").json();
    let [open, ended] = &sessions["items"].as_array().unwrap()[..] else { panic!("{sessions}") };
    assert_eq!((&open["state"], &ended["state"]), (&json!("active"), &json!("ended")));
    assert_eq!(ended["energy_wh"].as_f64(), Some(1234.0));
}

#[test]
fn nothing_is_lost_when_it_is_killed_under_load() {
    let (mut gateway, fleet, database) = under_load();
    fleet.strand();
    for round in 0..4 {
        gateway.stop(Signal::KILL);
        gateway.spawn();
        fleet.assert_stored(&database);
        fleet.await_service(1 + round % 2);
    }
    fleet.finish(&database);
}

#[test]
fn nothing_is_acknowledged_while_the_database_is_locked() {
    let (mut gateway, fleet, database) = under_load();
    database.holding("BEGIN IMMEDIATE", |_| {
        gateway.await_log("database is locked");
        fleet.assert_stored(&database);
        assert_eq!(gateway.get("/api/v1/sessions").status, 200);
    });
    fleet.await_service(1);
    gateway.stop(Signal::KILL);
    gateway.spawn();
    fleet.finish(&database);
}

/// A limit on the size of files stands in for the disk. The log cannot be written either.
#[test]
#[cfg(target_os = "linux")]
fn nothing_is_acknowledged_while_the_disk_is_full() {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};

    let (gateway, fleet, database) = under_load();
    let pid = Pid::from_raw(gateway.pid() as i32);
    let room = prlimit(pid, Resource::Fsize, Rlimit { current: Some(0), maximum: None }).unwrap();
    crate::support::eventually("writes to fail", || {
        (gateway.metric("wattbid_store_errors") >= 2.0 * SITES as f64).then_some(())
    });
    sleep(Duration::from_secs(1));
    fleet.assert_stored(&database);
    assert_eq!(gateway.metric("wattbid_site_failures"), 0.0);
    prlimit(pid, Resource::Fsize, room).unwrap();
    fleet.await_service(1);
    fleet.finish(&database);
}

#[test]
#[cfg(target_os = "linux")]
fn a_stop_that_cannot_store_its_last_changes_is_a_failure() {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};

    let (mut gateway, _fleet, _) = under_load();
    let full = Rlimit { current: Some(0), maximum: None };
    prlimit(Pid::from_raw(gateway.pid() as i32), Resource::Fsize, full).unwrap();
    crate::support::eventually("a write to fail", || {
        (gateway.metric("wattbid_store_errors") > 0.0).then_some(())
    });
    assert_eq!(gateway.stop(Signal::TERM).code(), Some(1));
}

#[test]
fn a_backup_of_a_live_store_can_be_served_from() {
    let (gateway, fleet, _) = under_load();
    let acknowledged: usize = fleet.board().acknowledged.iter().sum();
    let backup = gateway.command(&["backup", "copy.db"]).output().unwrap();
    assert!(backup.status.success(), "{backup:?}");
    let copied = Database::file(&gateway.path("copy.db")).sessions();
    assert!(
        copied.iter().map(|record| 1 + usize::from(record.ended)).sum::<usize>() >= acknowledged
    );

    let mut restored = Gateway::new(&Fleet::config(SITES));
    fs::copy(gateway.path("copy.db"), restored.path("wattbid.db")).unwrap();
    restored.spawn();
    let sessions = restored.get("/api/v1/sessions").json();
    assert_eq!(sessions["items"].as_array().unwrap().len(), copied.len());
}

#[test]
fn a_store_that_is_in_use_or_newer_is_refused() {
    let mut gateway = Gateway::start(&Fleet::config(1));
    let refusal = |gateway: &Gateway, arguments: &[&str]| {
        let output = gateway.command(arguments).output().unwrap();
        assert!(!output.status.success());
        String::from_utf8(output.stderr).unwrap()
    };
    assert!(refusal(&gateway, &["serve"]).contains("another wattbid is using"));
    assert!(refusal(&gateway, &["move", "sqlite://new.db"]).contains("another wattbid is using"));
    gateway.stop(Signal::TERM);
    let path = gateway.path("wattbid.db");
    Database::file(&path).query("UPDATE wattbid_schema SET version = 999");
    let before = fs::read(&path).unwrap();
    assert!(refusal(&gateway, &["serve"]).contains("format 999, from a newer release"));
    assert!(fs::read(&path).unwrap() == before);
}

fn under_load() -> (Gateway, Fleet, Database) {
    let gateway = Gateway::start(&Fleet::config(SITES));
    let fleet = Fleet::start(SITES, &[gateway.ocpp]);
    fleet.await_raises();
    let database = Database::file(&gateway.path("wattbid.db"));
    (gateway, fleet, database)
}
