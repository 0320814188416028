//! Meters that answer by HTTP, and Modbus devices that misbehave. The presets meet pymodbus in tests/modbus.

use std::{
    io::{Read, Write},
    net::TcpListener,
    thread,
};

use axum::http::{StatusCode, header::WWW_AUTHENTICATE};
use ring::digest::{SHA256, digest};
use serde_json::{Value, json};

use super::{Peer, Request, await_alert, await_cleared, check_live, status};
use crate::support::{Gateway, eventually, site};

struct Shelly {
    status: StatusCode,
    amps: [f64; 3],
    watts: f64,
    /// Its power moves a little with each reading, as a real load's does.
    lively: bool,
}

fn answer(shelly: &mut Shelly, request: Request) -> (StatusCode, Value) {
    assert_eq!(request.uri, "/rpc/EM.GetStatus?id=0");
    shelly.watts += if shelly.lively { 0.01 } else { 0.0 };
    let [a, b, c] = shelly.amps;
    (
        shelly.status,
        json!({"a_current": a, "b_current": b, "c_current": c, "total_act_power": shelly.watts}),
    )
}

fn shelly(amps: [f64; 3], watts: f64) -> Peer<Shelly> {
    Peer::start(Shelly { status: StatusCode::OK, amps, watts, lively: true }, answer)
}

/// The safe load leaves 8 A of 32.
fn config(charger: &str, meter: &str, table: &str) -> String {
    let site = site("garage", &[("CP1", charger)]);
    format!(
        "{site}[site.meter]\nsafe_kw = 16.56\nsafe_amps = 24\nstale_seconds = 3\n{meter}\n{table}"
    )
}

fn table(shelly: &Peer<Shelly>) -> String {
    format!("[site.http_meter]\nmodel = 'shelly-pro-3em'\nurl = '{}'\n", shelly.url)
}

#[test]
fn a_meter_that_fails_or_freezes_means_the_safe_load_until_it_recovers() {
    let shelly = shelly([4.0, 12.0, 2.0], 4100.0);
    let gateway = Gateway::start(&config("", "frozen_seconds = 3", &table(&shelly)));
    let mut charger = gateway.charger("CP1");
    charger.start("tag");
    charger.await_limit_in(18.0..=20.0);

    shelly.with(|shelly| shelly.status = StatusCode::INTERNAL_SERVER_ERROR);
    await_alert(&gateway, "site_meter_stale");
    assert_eq!(status(&gateway)["slots"][0]["building_kw"], 16.56);
    assert!(await_alert(&gateway, "feed_unreadable").contains("500"));
    shelly.with(|shelly| shelly.status = StatusCode::OK);
    await_cleared(&gateway, "feed_unreadable");
    await_cleared(&gateway, "site_meter_stale");

    shelly.with(|shelly| shelly.lively = false);
    assert!(await_alert(&gateway, "feed_unreadable").contains("frozen"));
    await_alert(&gateway, "site_meter_stale");
    shelly.with(|shelly| shelly.lively = true);
    await_cleared(&gateway, "site_meter_stale");
}

#[test]
fn a_single_phase_charger_is_held_to_the_reading_of_its_own_line() {
    let shelly = shelly([25.0, 2.0, 12.0], 9000.0);
    let gateway =
        Gateway::start(&config("phases = 'L1'", "phases = ['L3', 'L1', 'L2']", &table(&shelly)));
    let mut charger = gateway.charger("CP1");
    charger.start("tag");
    charger.await_limit(30.0);
}

#[test]
fn check_live_shows_a_wrong_sign_and_a_wrong_scale() {
    let shelly = shelly([4.0, 12.0, 2.0], -4100.0);
    let live = |keys: &str| {
        check_live(&config("", "phases = ['L2', 'L3', 'L1']", &(table(&shelly) + keys)))
    };
    let shown = live("").unwrap();
    assert!(shown.contains("4.10 kW of export, L2 4.0 A, L3 12.0 A, L1 2.0 A"), "{shown}");
    assert!(shown.contains("the sign is wrong") && !shown.contains("scale"), "{shown}");
    assert!(!live("invert = true").unwrap().contains("Check:"));
    let shown = live("power = { field = 'total_act_power', scale = -1000 }").unwrap();
    assert!(shown.contains("these currents carry 4.14 kW"), "{shown}");
    let shown = live("power = { field = 'total_power' }").unwrap_err();
    assert!(shown.contains("has no \"total_power\", only a_current,"), "{shown}");
    let shown = live("[site.modbus]\naddress = '127.0.0.1:1'\nmodel = 'sunspec'").unwrap_err();
    assert!(shown.contains("[site.modbus] also gives the site's meter"), "{shown}");
}

/// A Shelly whose password is "secret". It takes each count of its nonce once.
#[derive(Default)]
struct Locked {
    nonce: u32,
    count: u32,
    refusals: u32,
}

fn answer_if_logged_in(meter: &mut Locked, request: Request) -> (StatusCode, Value) {
    let login = request.header("authorization");
    assert!(!login.starts_with("Basic"), "the password was sent");
    let part = |name: &str| login.split(", ").find_map(|part| part.strip_prefix(name));
    let hash = |text: &str| hex::encode(digest(&SHA256, text.as_bytes()));
    let (secret, target) = (hash("admin:shelly:secret"), hash(&format!("GET:{}", request.uri)));
    let (nonce, count) = (meter.nonce, meter.count + 1);
    let own = part("cnonce=").unwrap_or_default().trim_matches('"');
    let expected = hash(&format!("{secret}:{nonce}:{count:08x}:{own}:auth:{target}"));
    if part("response=") != Some(&format!("\"{expected}\"")) {
        meter.refusals += 1;
        return (StatusCode::UNAUTHORIZED, Value::Null);
    }
    meter.count = count;
    let watts = 4100 + count;
    (
        StatusCode::OK,
        json!({"a_current": 6, "b_current": 6, "c_current": 6, "total_act_power": watts}),
    )
}

#[test]
fn a_digest_challenge_is_answered_and_used_until_it_expires() {
    let meter = Peer::start(Locked::default(), answer_if_logged_in);
    let renew = |nonce: u32| {
        meter.with(|state| {
            let challenge =
                format!(r#"Digest qop="auth", realm="shelly", nonce="{nonce}", algorithm=SHA-256"#);
            meter.refuse_with(WWW_AUTHENTICATE, challenge);
            *state = Locked { nonce, ..Locked::default() };
        });
    };
    let with = |login: &str| {
        let keys = format!("model = 'shelly-pro-3em'\nurl = '{}'\npoll_seconds = 0.1", meter.url);
        config("", "", &format!("[site.http_meter]\n{keys}\n{login}"))
    };
    renew(1);
    assert!(check_live(&with("")).unwrap_err().contains("401 Unauthorized; give `username`"));
    let shown = check_live(&with("username = 'admin'\npassword = 'mistyped'")).unwrap_err();
    assert!(shown.contains("check `username` and `password`") && !shown.contains("mistyped"));

    let _gateway = Gateway::start(&with("username = 'admin'\npassword = 'secret'"));
    eventually("a reading", || meter.with(|state| (state.count > 0).then_some(())));
    renew(2);
    let refusals = || meter.with(|state| (state.count >= 5).then_some(state.refusals));
    assert_eq!(eventually("five readings under the new nonce", refusals), 1);
}

#[test]
fn a_modbus_answer_is_used_only_if_it_is_the_one_asked_for() {
    // Each is what follows the transaction id, in answer to a request for two input registers of unit 1.
    for (answer, words) in [
        (&[0, 0, 0, 7, 1, 4, 4, 0x45, 0x7A, 0, 0][..], "4.00 kW of import"),
        (&[0, 0, 0, 5, 1, 4, 2, 0x45, 0x7A], "answers with other than registers 52 to 53"),
        (&[0, 0, 0, 7, 2, 4, 4, 0x45, 0x7A, 0, 0], "not the one asked for"),
        (&[0, 0, 0, 7, 1, 4, 4, 0, 0, 0x45, 0x7A], "word order"),
        (&[0, 0, 0, 7, 1, 4, 4, 0x7F, 0xC0, 0, 0], "not available"),
        (&[0, 0, 0, 3, 1, 0x84, 0x0B], "cannot reach unit 1"),
        (b"TP/1.1 400 Bad Request\r\n\r\n", "FAILED"),
        (&[], "closed the connection"),
    ] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let meter = thread::spawn(move || {
            let (mut stream, mut request) = (listener.accept().unwrap().0, [0; 12]);
            stream.read_exact(&mut request).unwrap();
            stream.write_all(&[&request[..2], answer].concat()).unwrap();
            request
        });
        let table = format!(
            "[site.modbus]\naddress = '{address}'\nmodel = 'eastron-sdm630'\ncurrents = []"
        );
        let (Ok(shown) | Err(shown)) = check_live(&config("", "", &table));
        assert!(shown.contains(words), "{shown}");
        assert_eq!(meter.join().unwrap()[6..], [1, 4, 0, 52, 0, 2]);
    }
}
