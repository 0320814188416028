use std::time::{Duration, Instant};

use axum::http::StatusCode;
use rustix::process::Signal;
use serde_json::{Value, json};

use super::{Peer, Request, await_alert, await_cleared, check_live, listed};
use crate::support::{Gateway, eventually, now, site};

const SECRET: &str = "the-secret-of-the-client";

/// A server as strict as the specification lets it be.
#[derive(Default)]
struct Vtn {
    /// It speaks 3.1, where an event with targets is shown only to a request that names one.
    newer: bool,
    events: Vec<Value>,
    /// The number of the only token that holds.
    token: u32,
    broken: bool,
    /// It takes a client's secret only as a Basic login.
    basic: bool,
    /// How many events are over. Version 3.0 lists them first, whatever it is asked.
    past: usize,
    requests: Vec<(Instant, String)>,
}

fn answer(vtn: &mut Vtn, request: Request) -> (StatusCode, Value) {
    let field = |text: &str, name: &str| {
        let mut pairs = url::form_urlencoded::parse(text.as_bytes());
        pairs.find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
    };
    let query = |name| field(request.uri.query().unwrap_or_default(), name);
    let number = |name| query(name).unwrap().parse::<usize>().unwrap();
    vtn.requests.push((Instant::now(), request.uri.to_string()));
    let refuse = |status| (status, json!({"title": "no"}));
    let token_path = if vtn.newer { "/oauth" } else { "/v3/auth/token" };
    let body = match request.uri.path() {
        _ if vtn.broken => return refuse(StatusCode::SERVICE_UNAVAILABLE),
        "/v3/auth/server" if vtn.newer => {
            json!({"tokenURL": format!("http://{}/oauth", request.header("host"))})
        }
        "/v3/auth/server" => return refuse(StatusCode::NOT_FOUND),
        path if path == token_path && vtn.basic => match request.header("authorization") {
            "" => return refuse(StatusCode::BAD_REQUEST),
            _ => json!({"access_token": "t0"}),
        },
        path if path == token_path => {
            let given =
                ["grant_type", "client_id", "client_secret"].map(|name| field(&request.body, name));
            if given != ["client_credentials", "ven", SECRET].map(|text| Some(text.to_owned())) {
                return refuse(StatusCode::UNAUTHORIZED);
            }
            json!({"access_token": format!("t{}", vtn.token), "token_type": "Bearer", "expires_in": 3600})
        }
        _ if request.header("authorization") != format!("Bearer t{}", vtn.token) => {
            return refuse(StatusCode::UNAUTHORIZED);
        }
        _ if number("limit") > 50
            || (!vtn.newer && query("targets").or(query("active")).is_some()) =>
        {
            return refuse(StatusCode::BAD_REQUEST);
        }
        "/v3/programs" if number("skip") == 0 => json!([{"id": "p1", "programName": "flex"}]),
        "/v3/events" if query("programID").as_deref() == Some("p1") => {
            let shown = |event: &&Value| {
                !vtn.newer || event["targets"][0].as_str() == query("targets").as_deref()
            };
            let past = if query("active").as_deref() == Some("true") { 0 } else { vtn.past };
            let over = |index| {
                let mut over =
                    event(&format!("past{index}"), "IMPORT_CAPACITY_LIMIT", 1.0, &Value::Null);
                over["intervalPeriod"]["start"] = "2020-01-01T00:00:00Z".into();
                over
            };
            let live = vtn.events.iter().filter(shown).skip(number("skip").saturating_sub(past));
            (number("skip")..past).map(over).chain(live.cloned()).take(number("limit")).collect()
        }
        _ => json!([]),
    };
    (StatusCode::OK, body)
}

fn event(id: &str, kind: &str, value: f64, targets: &Value) -> Value {
    json!({
        "id": id,
        "programID": "p1",
        "targets": targets,
        "intervalPeriod": {"start": now(), "duration": "PT2H"},
        "intervals": [{"id": 0, "payloads": [{"type": kind, "values": [value]}]}],
    })
}

fn config(vtn: &Peer<Vtn>, secret: &str) -> String {
    format!(
        "{}[site.openadr]\nurl = \"{}/v3/\"\nclient_id = \"ven\"\nclient_secret = \"{secret}\"\n\
         program = \"flex\"\ntargets = [\"garage\"]\npoll_seconds = 1\n",
        site("garage", &[("CP1", "")]),
        vtn.url
    )
}

#[track_caller]
fn await_limits(gateway: &Gateway, kw: &[f64]) {
    eventually("the limits", || (listed(gateway, "limits", "kw") == kw).then_some(()));
}

#[test]
fn a_limit_on_the_third_page_reaches_the_charger_until_it_is_deleted() {
    for (newer, targets) in
        [(true, json!(["garage"])), (false, json!([{"type": "VEN_NAME", "values": ["garage"]}]))]
    {
        let mut events: Vec<_> =
            (0..110).map(|n| event(&format!("e{n}"), "GHG", 1.0, &targets)).collect();
        events.push(event("price", "PRICE", 0.5, &Value::Null));
        events.push(event("limit", "IMPORT_CAPACITY_LIMIT", 6.9, &targets));
        let vtn = Peer::start(Vtn { newer, events, ..Vtn::default() }, answer);
        let gateway = Gateway::start(&config(&vtn, SECRET));
        let mut charger = gateway.charger("CP1");
        charger.start("tag");
        charger.await_limit(10.0);
        assert_eq!(listed(&gateway, "prices", "price"), [0.5]);

        vtn.with(|vtn| {
            vtn.events.pop();
            vtn.token += 1;
        });
        await_limits(&gateway, &[]);
        charger.await_limit(32.0);
        assert!(!gateway.get("/api/v1/log").body.contains("feed_down"), "a new token is no outage");
    }
}

#[test]
fn a_limit_outlasts_an_outage_a_crash_and_a_garbled_update_but_not_its_feed() {
    let events = vec![event("limit", "IMPORT_CAPACITY_LIMIT", 7.0, &Value::Null)];
    let vtn = Peer::start(Vtn { events, ..Vtn::default() }, answer);
    let mut gateway = Gateway::start(&config(&vtn, SECRET));
    await_limits(&gateway, &[7.0]);

    vtn.with(|vtn| vtn.broken = true);
    assert!(await_alert(&gateway, "feed_down").contains("503"));
    gateway.stop(Signal::KILL);
    gateway.spawn();
    assert_eq!(listed(&gateway, "limits", "kw"), [7.0]);

    vtn.with(|vtn| {
        vtn.events[0]["intervalPeriod"]["duration"] = "two hours".into();
        vtn.broken = false;
    });
    assert!(await_alert(&gateway, "feed_unreadable").contains("two hours"));
    await_cleared(&gateway, "feed_down");
    assert_eq!(listed(&gateway, "limits", "kw"), [7.0]);

    gateway.configure(&site("garage", &[("CP1", "")]));
    gateway.signal(Signal::HUP);
    await_limits(&gateway, &[]);
    await_cleared(&gateway, "feed_unreadable");
}

#[test]
fn a_refused_login_is_an_alert_that_does_not_show_the_secret() {
    let vtn = Peer::start(Vtn::default(), answer);
    let gateway = Gateway::start(&config(&vtn, "a-mistyped-secret"));
    let message = await_alert(&gateway, "feed_down");
    assert!(message.contains("cannot log in") && message.contains("401"), "{message}");
    assert!(!(message + &gateway.log()).contains("a-mistyped-secret"));
}

#[test]
fn past_events_hide_no_limit_and_programs_are_not_listed_at_every_poll() {
    let vtn = |newer| {
        let events = vec![event("limit", "IMPORT_CAPACITY_LIMIT", 7.0, &Value::Null)];
        Peer::start(Vtn { newer, events, past: 10_050, basic: true, ..Vtn::default() }, answer)
    };
    let older = vtn(false);
    assert!(check_live(&config(&older, SECRET)).unwrap().contains("now a limit of 7 kW"));

    let newer = vtn(true);
    let gateway = Gateway::start(&config(&newer, SECRET));
    await_limits(&gateway, &[7.0]);
    let count =
        |part| newer.with(|vtn| vtn.requests.iter().filter(|(_, uri)| uri.contains(part)).count());
    let programs = count("/programs");
    eventually("more polls", || (count("/events") >= 9).then_some(()));
    assert_eq!((count("/programs"), count("skip=50")), (programs, 0));
}

#[test]
fn retry_after_is_obeyed_and_an_event_with_targets_is_a_warning_at_a_site_without() {
    let events = vec![event("limit", "IMPORT_CAPACITY_LIMIT", 7.0, &json!(["depot"]))];
    let vtn = Peer::start(Vtn { events, broken: true, ..Vtn::default() }, answer);
    vtn.ask_to_wait(3);
    let gateway = Gateway::start(&config(&vtn, SECRET).replace("targets = [\"garage\"]\n", ""));
    let waited = eventually("a second try", || {
        vtn.with(|vtn| Some(vtn.requests.get(1)?.0 - vtn.requests[0].0))
    });
    assert!(waited >= Duration::from_secs(3), "{waited:?}");
    vtn.with(|vtn| vtn.broken = false);
    assert!(await_alert(&gateway, "feed_warning").contains("has the targets \"depot\""));
}
