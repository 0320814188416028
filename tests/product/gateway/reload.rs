//! A new configuration without a restart.

use rustix::process::Signal;
use serde_json::json;

use crate::support::{Dial, Gateway, Reply, site};

fn reload(gateway: &mut Gateway, config: &str) -> Reply {
    gateway.configure(config);
    gateway.post("/api/v1/reload", &json!({}))
}

#[test]
fn a_lower_limit_reaches_a_car_that_is_charging() {
    let mut gateway = Gateway::start(&site("garage", &[("CP1", "")]));
    let mut charger = gateway.charger("CP1");
    charger.start("A");
    charger.await_limit(32.0);
    gateway.configure(&site("garage", &[("CP1", "")]).replace("\namps = 32", "\namps = 10"));
    gateway.signal(Signal::HUP);
    charger.await_limit(10.0);
}

#[test]
fn only_chargers_whose_way_in_has_changed_lose_their_socket() {
    let before = site("garage", &[("stays", ""), ("locked", ""), ("removed", ""), ("moved", "")]);
    let mut gateway = Gateway::start(&(before + &site("old", &[("orphan", "")])));
    let mut stays = gateway.charger("stays");
    let leaving = ["locked", "removed", "moved", "orphan"].map(|id| gateway.charger(id));

    let after = site(
        "garage",
        &[("stays", ""), ("locked", "password = \"open sesame, please\""), ("added", "")],
    );
    let reply = reload(&mut gateway, &(after + &site("new", &[("moved", "")])));
    assert!(reply.status < 300, "{reply:?}");
    for mut charger in leaving {
        assert!(charger.closed().is_some());
    }
    stays.start("A");
    gateway.charger("added").start("B");
    gateway.charger("moved").start("C");
    let statuses = ["locked", "removed", "orphan"].map(|id| Dial::new(id).status(gateway.ocpp));
    assert_eq!(statuses, [401, 404, 404]);
    assert_eq!(gateway.get("/api/v1/sites/old").status, 404);
}

#[test]
fn a_bad_configuration_changes_nothing() {
    let mut gateway = Gateway::start(&site("garage", &[("CP1", "")]));
    let mut charger = gateway.charger("CP1");
    for (config, named) in [
        (site("garage", &[("CP2", "max_ampz = 3")]), "max_ampz"),
        (
            format!("store = \"sqlite://other.db\"\n{}", site("garage", &[("CP2", "")])),
            "server.store",
        ),
    ] {
        let reply = reload(&mut gateway, &config);
        assert!((400..500).contains(&reply.status) && reply.body.contains(named), "{reply:?}");
        assert_eq!(Dial::new("CP2").status(gateway.ocpp), 404);
    }
    charger.start("A");
    charger.await_limit(32.0);
}

#[test]
fn a_reload_that_one_site_refuses_never_reaches_another() {
    let yard = site("yard", &[("CP2", "")]);
    let mut gateway = Gateway::start(&(site("garage", &[("CP1", "")]) + &yard));
    let [mut first, mut second] = ["CP1", "CP2"].map(|id| gateway.charger(id));
    second.start("B");
    first.await_default_profile();

    let yard = yard.replace("volts", "slot_minutes = 5\nvolts");
    let reply = reload(&mut gateway, &(site("garage", &[]) + &yard));
    assert!(reply.status == 422 && reply.body.contains("site yard"), "{reply:?}");
    first.start("A");
    first.await_limit(32.0);
}
