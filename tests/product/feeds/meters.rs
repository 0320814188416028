//! Meters that answer by HTTP, and Modbus devices that misbehave. The presets meet pymodbus in tests/modbus.

use std::{
    io::{Read, Write},
    net::TcpListener,
    thread,
};

use axum::http::StatusCode;
use serde_json::{Value, json};

use super::{Peer, Request, await_alert, await_cleared, check_live, status};
use crate::support::{Gateway, site};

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
