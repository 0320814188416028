//! Security profile 1, operators' tokens and throttling.

use std::{fs, io::Write, process::Stdio, thread, time::Instant};

use rustix::process::Signal;
use serde_json::json;

use crate::support::{Dial, Gateway, TOKEN, now, site, wattbid};

const PASSWORD: &str = "password = \"open sesame, please\"";
const RIGHT: &str = "CP1:open sesame, please";

fn hash(secret: &str) -> String {
    let mut command = wattbid();
    command.args(["secret", "--stdin"]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    writeln!(child.stdin.take().unwrap(), "{secret}").unwrap();
    String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap().trim().to_owned()
}

#[test]
fn a_charger_gets_in_with_its_own_password_alone() {
    let hashed = format!("password_hash = {:?}", hash("the other one's password"));
    let gateway = Gateway::start(&site("garage", &[("CP1", PASSWORD), ("CP2", &hashed)]));
    for (id, credentials, status) in [
        ("CP1", RIGHT, 101),
        ("CP2", "CP2:the other one's password", 101),
        ("CP1", "CP1:open sesame", 401),
        ("CP1", "CP1:", 401),
        ("CP1", "CP2:open sesame, please", 401),
        ("CP2", RIGHT, 401),
        ("CP3", RIGHT, 404),
        ("", RIGHT, 101),
        ("", "CP1:wrong", 401),
    ] {
        assert_eq!(
            Dial::new(id).basic(credentials).status(gateway.ocpp),
            status,
            "{id} {credentials}"
        );
    }
    assert_eq!(Dial::new("CP1").status(gateway.ocpp), 401);
    assert!(gateway.log().contains("refused") && !gateway.log().contains("sesame"));
}

#[test]
fn odd_but_honest_handshakes_get_in() {
    let key = "password = \"00ff3a0102030405060708090a0b0c0d\"";
    let pinned = "ocpp = \"1.6\"";
    let gateway = Gateway::start(&site("garage", &[("CP1", key), ("Bay 1.A", pinned)]));
    let raw = [&b"CP1:\x00\xff:"[..], &[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13]].concat();
    for dial in [
        Dial::new("CP1").basic(raw),
        Dial::new("CP1").basic("CP1:00ff3a0102030405060708090a0b0c0d"),
        Dial { protocol: None, ..Dial::new("Bay%201.A") },
        Dial {
            protocol: Some("ocpp2.0.1, ocpp1.6"),
            ..Dial::new("ws://gw.example/ocpp/Bay%201.A/?a=b")
        },
    ] {
        dial.to(gateway.ocpp).unwrap().boot();
    }
    let other = Dial { protocol: Some("ocpp2.0.1"), ..Dial::new("Bay%201.A") };
    assert_eq!(other.status(gateway.ocpp), 400);
}

#[test]
fn guessing_is_throttled_and_the_real_charger_still_gets_in() {
    let chargers = site("garage", &[("CP1", PASSWORD), ("CP2", PASSWORD)]);
    let gateway = Gateway::start(&format!("limits.failed_logins = 2\n{chargers}"));
    let mut connected = Dial::new("CP1").basic(RIGHT).to(gateway.ocpp).unwrap();
    let guess = || Dial::new("CP1").basic("CP1:guess").status(gateway.ocpp);
    assert_eq!([guess(), guess()], [401, 401]);
    let statuses: Vec<_> = thread::scope(|scope| {
        let guessers: Vec<_> = (0..60).map(|_| scope.spawn(guess)).collect();
        connected.boot();
        assert_eq!(Dial::new("CP2").basic("CP2:open sesame, please").status(gateway.ocpp), 101);
        guessers.into_iter().map(|guesser| guesser.join().unwrap()).collect()
    });
    assert!(
        statuses.contains(&429) && statuses.iter().all(|s| [401, 429].contains(s)),
        "{statuses:?}"
    );
    assert_eq!(Dial::new("CP1").basic(RIGHT).status(gateway.ocpp), 101);
    assert_eq!(gateway.log().matches("refused").count(), 2);
}

#[test]
fn wrong_tokens_that_arrive_together_are_held_to_the_limit() {
    let gateway = Gateway::start(&format!("limits.failed_logins = 3\n{}", site("garage", &[])));
    let made = gateway.post("/api/v1/tokens", &json!({"name": "busy", "role": "read-only"})).json();
    let together = |token: Option<&str>| -> Vec<u16> {
        let ask = || gateway.request("GET", "/api/v1/sites", token, "").status;
        thread::scope(|scope| {
            let clients: Vec<_> = (0..60).map(|_| scope.spawn(ask)).collect();
            clients.into_iter().map(|client| client.join().unwrap()).collect()
        })
    };
    assert_eq!(together(made["token"].as_str()), [200; 60]);

    let began = Instant::now();
    let checked = together(Some("wrong")).into_iter().filter(|&status| status == 401).count();
    // Three at once, one more each 20 s, and two turns a second.
    let allowed = 4.0 + began.elapsed().as_secs_f64() * 2.05;
    assert!((3.0..=allowed).contains(&(checked as f64)), "{checked} of {allowed}");
}

#[test]
fn a_log_line_names_its_site_and_charger() {
    let gateway =
        Gateway::start(&format!("limits.frame_bytes = 1024\n{}", site("garage", &[("CP1", "")])));
    let mut charger = gateway.charger("CP1");
    charger.send("DataTransfer", &json!({"vendorId": "x".repeat(2000)})).unwrap();
    gateway.await_log(r#"site{id="garage"}:charger{id="CP1"}: cut off"#);
}

#[test]
fn a_charger_cannot_touch_the_transaction_of_another() {
    let gateway = Gateway::start(&site("garage", &[("CP1", ""), ("CP2", "")]));
    let transaction = gateway.charger("CP1").start("A");
    let mut other = gateway.charger("CP2");
    let sample = json!([{"timestamp": now(), "sampledValue": [{"value": "9"}]}]);
    other.call(
        "MeterValues",
        &json!({"connectorId": 1, "transactionId": transaction, "meterValue": sample}),
    );
    other.call(
        "StopTransaction",
        &json!({"transactionId": transaction, "meterStop": 9, "timestamp": now()}),
    );
    let sessions = gateway.get("/api/v1/sessions").json();
    let own = sessions["items"].as_array().unwrap().iter().find(|s| s["charger"] == "CP1").unwrap();
    assert_eq!((&own["state"], own["energy_wh"].as_f64()), (&json!("active"), Some(0.0)));
}

#[test]
fn the_first_start_shows_a_token_once_and_stores_only_its_hash() {
    let mut gateway = Gateway::new(&site("garage", &[("CP1", "")]));
    gateway.token = None;
    gateway.spawn();
    let output = gateway.output();
    let token = output.lines().find_map(|line| line.strip_prefix("Admin token: ")).unwrap();
    gateway.stop(Signal::TERM);
    let store = fs::read(gateway.path("wattbid.db")).unwrap();
    assert!(!String::from_utf8_lossy(&store).contains(token));

    gateway.spawn();
    assert!(!gateway.output().contains("token") && !gateway.log().contains(token));
    let status = |token| gateway.request("GET", "/api/v1/sessions", token, "").status;
    assert_eq!([status(Some(token)), status(Some(TOKEN)), status(None)], [200, 401, 401]);
}

#[test]
fn a_read_only_token_commands_nothing() {
    let operator = format!(
        "name = \"viewer\"\nrole = \"read-only\"\ntoken_hash = {:?}",
        hash("only-looking-at-things")
    );
    let gateway = Gateway::start(&format!(
        "[[server.operator]]\n{operator}\n{}",
        site("garage", &[("CP1", "")])
    ));
    let status =
        |method, path| gateway.request(method, path, Some("only-looking-at-things"), "").status;
    assert_eq!(status("GET", "/api/v1/sessions"), 200);
    assert_eq!(status("POST", "/api/v1/reload"), 403);
}
