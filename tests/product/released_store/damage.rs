//! A record that cannot be read is named, and stays in the database as it is.

use serde_json::json;

use super::{fields::records, fixture::Fixture};
use crate::support::eventually;

const BREAK_AMOUNTS: &str = "body = replace(body, '\"amount\":', '\"amount\":\"much\",\"was\":')";

pub fn an_unreadable_ended_session_is_named_and_its_site_runs(mut fixture: Fixture) {
    // The site has let go of session 1, and still holds session 3 in case of a late stop.
    let both = "site = 'garage' AND id IN (1, 3)";
    fixture.database.script(&format!("UPDATE sessions SET {BREAK_AMOUNTS} WHERE {both}"));
    let key = ["session", "garage", "3"].map(str::to_owned);
    let damaged = records(&fixture.database).remove(&key);
    fixture.start();

    let start =
        json!({"connectorId": 2, "idTag": "ERIK", "meterStart": 0, "timestamp": fixture.clock()});
    let started = fixture.reconnect("SPARE").call("StartTransaction", &start);
    assert_eq!(started["idTagInfo"]["status"], "Accepted");

    let list = fixture.api("sessions?site=garage");
    let unreadable = list["unreadable"].as_array().unwrap();
    assert_eq!((list["items"].as_array().unwrap().len(), unreadable.len()), (25, 2));
    for (problem, id) in unreadable.iter().zip([3, 1]) {
        let expected = format!("the stored session {id} of site garage cannot be read");
        assert!(problem.as_str().unwrap().starts_with(&expected), "{problem}");
        let reply = fixture.gateway.get(&format!("/api/v1/sites/garage/sessions/{id}"));
        assert!(reply.status == 500 && reply.body.contains(&expected), "{reply:?}");
    }
    assert!(fixture.gateway.get("/api/v1/sessions.csv").body.contains("garage,3,,,,,unreadable"));
    eventually("the alert", || {
        let log = fixture.api("log?topic=alert&subject=3");
        (log["items"][0]["kind"] == "session_unreadable").then_some(())
    });
    assert_eq!(records(&fixture.database).remove(&key), damaged);
}

/// Its car may be drawing current, so the site must not start without it.
pub fn an_unreadable_open_session_is_named(fixture: Fixture) {
    let sql = format!("UPDATE sessions SET {BREAK_AMOUNTS} WHERE site = 'garage' AND id = 29");
    assert_is_named(fixture, &sql, "the stored session 29 of site garage cannot be read");
}

pub fn an_unreadable_document_is_named(fixture: Fixture) {
    let sql = "UPDATE documents SET body = '[7' WHERE kind = 'tag' AND key = 'lost'";
    assert_is_named(fixture, sql, "the stored tag \"lost\" cannot be read");
}

fn assert_is_named(mut fixture: Fixture, damage: &str, message: &str) {
    fixture.database.script(damage);
    let garage = |fixture: &Fixture| {
        let mut records = records(&fixture.database);
        records.retain(|[_, site, _], _| site == "garage");
        records
    };
    let before = garage(&fixture);
    fixture.gateway.launch();
    fixture.gateway.await_log(message);
    assert_eq!(garage(&fixture), before);
}
