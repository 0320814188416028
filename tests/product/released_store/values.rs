//! The API gives the values that the release gave for the same database.

use std::{io::Write, net::TcpStream};

use serde_json::json;

use super::{fields::changed_values, fixture::Fixture};
use crate::{fleet::Database, support::exchange};

pub fn every_stored_value_is_served(mut fixture: Fixture) {
    fixture.start();
    let Fixture { gateway, recorded, .. } = &fixture;
    let mut changed = Vec::new();
    for (path, old) in recorded["answers"].as_object().unwrap() {
        changed.extend(changed_values(path, old, &fixture.api(path)));
    }
    assert!(changed.is_empty(), "{}", changed.join("\n"));

    let auditor = recorded["token"].as_str();
    assert_eq!(gateway.request("GET", "/api/v1/sessions", auditor, "").status, 200);
    assert_eq!(gateway.request("POST", "/api/v1/reload", auditor, "{}").status, 403);

    // The printed QR code still works, and the phone that claimed a session still has it.
    let page = |path: &str, cookie: &str| {
        let mut stream = TcpStream::connect(gateway.http).unwrap();
        write!(stream, "GET {path} HTTP/1.0\r\nHost: {}\r\n", gateway.http).unwrap();
        exchange(&mut stream, format!("Cookie: {cookie}\r\n\r\n").as_bytes()).unwrap()
    };
    let (link, phone) =
        (recorded["qr_link"].as_str().unwrap(), recorded["phone"].as_str().unwrap());
    assert_eq!(page(link, "").status, 200);
    let own = page(link, phone);
    let location = own.head.lines().find_map(|line| line.strip_prefix("location: ")).unwrap();
    assert!(location.starts_with("/charge/garage/29"), "{location}");
    assert_eq!(page("/charge/garage/29", phone).status, 200);
    assert_eq!(page("/charge/garage/29", "").status, 404);
}

pub fn a_backup_from_before_the_upgrade_is_whole(mut fixture: Fixture) {
    fixture.gateway.write_config();
    let backup = fixture.gateway.command(&["backup", "copy.db"]).output().unwrap();
    assert!(backup.status.success(), "{}", String::from_utf8_lossy(&backup.stderr));
    let copy = Database::file(&fixture.gateway.path("copy.db"));
    for table in ["sessions", "ledger", "documents"] {
        let rows = |database: &Database| database.query(&format!("SELECT site FROM {table}")).len();
        assert!(rows(&copy) > 0 && rows(&copy) == rows(&fixture.database), "{table}");
    }
    assert!(
        fixture.database.query("SELECT version FROM wattbid_schema WHERE version > 1").is_empty()
    );
}

pub fn open_sessions_are_billed_on_their_stored_terms(mut fixture: Fixture) {
    fixture.start();
    let mut twin = fixture.reconnect("TWIN");
    // Session 29 began at 690 Wh on the meter, and was promised 0.38 a kWh.
    let stop = json!({"transactionId": 29, "meterStop": 5690, "timestamp": fixture.clock()});
    twin.call("StopTransaction", &stop);
    let session = fixture.api("sites/garage/sessions/29");
    assert_eq!(session["state"], "ended");
    assert_eq!((&session["energy_wh"], &session["amount"]), (&json!(5000.0), &json!(1.9)));
    let ledger = fixture.api("sites/garage/sessions/29/ledger");
    let lines = ledger["items"].as_array().unwrap().iter();
    let billed: f64 = lines.map(|line| line["amount"].as_f64().unwrap()).sum();
    assert!((billed - 1.9).abs() < 1e-9, "{ledger}");

    // The highest id so far is that of booking 32.
    let start = json!({"connectorId": 1, "idTag": "ANNA", "meterStart": 5690, "timestamp": fixture.clock()});
    let started = twin.call("StartTransaction", &start);
    assert!(started["transactionId"].as_i64().unwrap() > 32, "{started}");
    assert_eq!(twin.call("Authorize", &json!({"idTag": "LOST"}))["idTagInfo"]["status"], "Blocked");
}
