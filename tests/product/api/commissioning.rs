//! Adding chargers without the file, and the list of what was turned away.

use rustix::process::Signal;
use serde_json::{Value, json};

use super::{GARAGE, blames, delete, expect, items, put};
use crate::support::{Dial, Gateway, Reply, site};

fn save(gateway: &Gateway, id: &str, keys: &Value) -> Reply {
    put(gateway, &format!("{GARAGE}/chargers/{id}"), keys)
}

fn login(gateway: &Gateway, id: &str, password: &str) -> u16 {
    Dial::new(id).basic(format!("{id}:{password}")).status(gateway.ocpp)
}

/// The id and the cause of each, sorted.
fn refused(gateway: &Gateway) -> Vec<String> {
    let all = items(gateway, "/api/v1/refused");
    let mut all: Vec<_> =
        all.iter().map(|r| format!("{} {}", r["id"], r["cause"]).replace('"', "")).collect();
    all.sort();
    all
}

fn check(gateway: &Gateway) -> String {
    String::from_utf8(gateway.command(&["check"]).output().unwrap().stdout).unwrap()
}

fn reload(gateway: &mut Gateway, config: &str) -> Reply {
    gateway.configure(config);
    gateway.post("/api/v1/reload", &json!({}))
}

#[test]
fn a_charger_is_refused_then_added_and_is_still_there_after_a_crash() {
    let mut gateway = Gateway::start(&site("garage", &[]));
    assert!(gateway.get("/sites/garage").body.contains(&format!("ws://{}/ocpp", gateway.ocpp)));
    assert_eq!([login(&gateway, "P1", "x"), login(&gateway, "P1", "x")], [404, 404]);
    let listed = &items(&gateway, "/api/v1/refused")[0];
    assert_eq!(
        (&listed["kind"], &listed["id"], &listed["tries"]),
        (&json!("charger"), &json!("P1"), &json!(2))
    );
    assert_eq!(listed["reason"], "no charger has this id");

    let added = expect(201, &save(&gateway, "P1", &json!({"name": "Flat 3", "max_amps": 16})));
    let password = added["password"].as_str().unwrap();
    assert_eq!(refused(&gateway), [""; 0]);
    assert_eq!(login(&gateway, "P1", "x"), 401);
    assert_eq!(refused(&gateway), ["P1 password"]);
    let mut charger = Dial::new("P1").basic(format!("P1:{password}")).to(gateway.ocpp).unwrap();
    charger.boot();
    assert_eq!(refused(&gateway), [""; 0]);
    charger.start("A");
    charger.await_limit(16.0);

    // A change keeps the password and the socket, and reaches the car.
    let changed = expect(200, &save(&gateway, "P1", &json!({"name": "Flat 4", "max_amps": 10})));
    assert_eq!(changed["password"], Value::Null);
    charger.await_limit(10.0);
    expect(409, &delete(&gateway, &format!("{GARAGE}/chargers/P1")));

    gateway.stop(Signal::KILL);
    gateway.spawn();
    assert_eq!(login(&gateway, "P1", password), 101);
    let shown = &items(&gateway, "/api/v1/chargers")[0];
    assert_eq!((&shown["name"], &shown["added"]), (&json!("Flat 4"), &json!(true)));
    assert!(
        check(&gateway).contains(
            "P1 (Flat 4): 6 to 10 A on L1 L2 L3, 6.9 kW; password; added in the dashboard"
        )
    );
    let audit = json!(items(&gateway, "/api/v1/log?topic=audit")).to_string();
    assert!(audit.contains("Add charger P1") && audit.contains("Change charger P1"), "{audit}");
    let stored = ["wattbid.db", "wattbid.db-wal"]
        .map(|name| std::fs::read(gateway.path(name)).unwrap_or_default());
    let listing = gateway.get(&format!("{GARAGE}/chargers")).body;
    assert!(!listing.contains("pbkdf2"));
    for text in [audit, listing, gateway.log(), String::from_utf8_lossy(&stored.concat()).into()] {
        assert!(!text.contains(password));
    }
}

#[test]
fn an_added_charger_gets_the_checks_of_the_file() {
    let config = site("garage", &[("CP1", "fallback_amps = 20")]) + &site("yard", &[("Y1", "")]);
    let gateway = Gateway::start(&config);
    for (field, keys) in [
        ("max_amps", json!({})),
        ("max_amps", json!({"max_amps": "32"})),
        ("max_amps", json!({"max_amps": 3})),
        ("max_ampz", json!({"max_ampz": 32})),
        ("circuit", json!({"max_amps": 32, "circuit": "mian"})),
        ("phases", json!({"max_amps": 32, "phases": ["L1", "L1"]})),
        ("steps[1]", json!({"max_amps": 32, "steps": [6, null]})),
        ("fallback_amps", json!({"max_amps": 32, "fallback_amps": 16})),
        ("certificate", json!({"max_amps": 32, "certificate": true})),
        ("password", json!({"max_amps": 32, "password": ""})),
        ("name", json!({"max_amps": 32, "name": "a\nb"})),
        ("id", json!({"max_amps": 32, "id": "B"})),
    ] {
        blames(field, &save(&gateway, "A", &keys));
    }
    blames("id", &save(&gateway, "%20A", &json!({"max_amps": 32})));
    for in_file in ["CP1", "Y1"] {
        expect(409, &save(&gateway, in_file, &json!({"max_amps": 32})));
    }
    expect(409, &delete(&gateway, &format!("{GARAGE}/chargers/CP1")));
    expect(404, &delete(&gateway, &format!("{GARAGE}/chargers/A")));
    assert_eq!(items(&gateway, &format!("{GARAGE}/chargers")), [Value::Null; 0]);

    expect(201, &save(&gateway, "A", &json!({"max_amps": 32, "password": "its own password"})));
    expect(409, &put(&gateway, "/api/v1/sites/yard/chargers/A", &json!({"max_amps": 32})));
    let mut charger = Dial::new("A").basic("A:its own password").to(gateway.ocpp).unwrap();
    expect(204, &delete(&gateway, &format!("{GARAGE}/chargers/A")));
    assert!(charger.closed().is_some());
    assert_eq!(login(&gateway, "A", "its own password"), 404);
}

#[test]
fn the_file_stays_in_charge_and_counts_only_once_it_is_reloaded() {
    let mut gateway = Gateway::start(&site("garage", &[]));
    gateway.configure(&site("garage", &[("unsaved", "")]));
    expect(201, &save(&gateway, "A", &json!({"max_amps": 16, "password": "from the store"})));
    assert_eq!(Dial::new("unsaved").status(gateway.ocpp), 404);

    let renamed = site("garage", &[]).replace("\"main\"", "\"house\"");
    assert!(expect(422, &reload(&mut gateway, &renamed))["detail"].to_string().contains("circuit"));
    assert_eq!(login(&gateway, "A", "from the store"), 101);

    expect(204, &reload(&mut gateway, &site("garage", &[("A", "password = \"from the file\"")])));
    assert_eq!(
        [login(&gateway, "A", "from the store"), login(&gateway, "A", "from the file")],
        [401, 101]
    );
    assert!(check(&gateway).contains("but not in use\n  A at garage: the configuration file has"));

    // A start cannot be refused for it, or there would be no dashboard to mend it in.
    gateway.stop(Signal::TERM);
    gateway.configure(&renamed);
    gateway.spawn();
    let problem = items(&gateway, &format!("{GARAGE}/chargers"))[0]["problem"].to_string();
    assert!(problem.contains("no circuit") && gateway.log().contains("is not in use"), "{problem}");
    expect(200, &save(&gateway, "A", &json!({"max_amps": 16})));
    assert_eq!(login(&gateway, "A", "from the store"), 101);
}

#[test]
fn each_kind_of_refusal_is_listed_and_what_a_stranger_sends_stays_text() {
    let gateway = Gateway::start(&site(
        "garage",
        &[("A", "password = \"right\""), ("B", "ocpp = \"2.0.1\"")],
    ));
    for id in ["A", "B", "", "%3Cimg%20src=x%3E%00"] {
        assert_ne!(Dial::new(id).status(gateway.ocpp), 101);
    }
    assert_eq!(
        refused(&gateway),
        [" no_id", "<img src=x>\u{fffd} unknown_charger", "A no_password", "B version"]
    );
    let page = gateway.get("/sites/garage/chargers").body;
    assert!(page.contains("&lt;img src=x&gt;") && !page.contains("<img"), "{page}");
}

#[test]
fn chargers_that_are_added_together_all_arrive() {
    let gateway = Gateway::start(&site("garage", &[]));
    std::thread::scope(|scope| {
        for number in 0..12 {
            let gateway = &gateway;
            scope.spawn(move || {
                expect(201, &save(gateway, &format!("P{number}"), &json!({"max_amps": 32})))
            });
        }
    });
    assert_eq!(items(&gateway, "/api/v1/chargers").len(), 12);
}

#[test]
fn the_current_of_a_removed_charger_goes_to_the_others_once_it_is_released() {
    let mut gateway = Gateway::start(&site("garage", &[("old", ""), ("CP1", "")]));
    let [mut old, mut other] = ["old", "CP1"].map(|id| gateway.charger(id));
    other.await_default_profile();
    old.start("A");
    old.await_limit(32.0);
    let release =
        |gateway: &Gateway| gateway.post(&format!("{GARAGE}/chargers/old/release"), &json!({}));
    expect(409, &release(&gateway));

    expect(204, &reload(&mut gateway, &site("garage", &[("CP1", "")])));
    assert!(gateway.get("/sites/garage/chargers").body.contains("/chargers/old/release"));
    other.start("B");
    expect(204, &release(&gateway));
    other.await_limit(32.0);
    expect(404, &release(&gateway));
}
