use axum::http::StatusCode;
use base64::prelude::{BASE64_STANDARD, Engine};
use ring::hmac;
use rustix::process::Signal;
use serde_json::{Value, json};

use super::{Peer, Request, await_alert, await_cleared, check_live};
use crate::support::{Charger, Gateway, eventually, now, site, wattbid};

const KEY: &[u8] = b"twenty-four bytes of key";

#[derive(Default)]
struct Inbox {
    closed: bool,
    gone: bool,
    refused: Vec<Request>,
    taken: Vec<Request>,
}

fn receive(inbox: &mut Inbox, request: Request) -> (StatusCode, Value) {
    let (pile, status) = match inbox.closed {
        _ if inbox.gone => (&mut inbox.refused, StatusCode::GONE),
        true => (&mut inbox.refused, StatusCode::BAD_GATEWAY),
        false => (&mut inbox.taken, StatusCode::OK),
    };
    pile.push(request);
    (status, Value::Null)
}

fn config(inbox: &Peer<Inbox>, events: &str) -> String {
    format!(
        "{}[[webhook]]\nurl = \"{}/in?key=private\"\nsecret = \"whsec_{}\"\nevents = [\"{events}\"]\n",
        site("garage", &[("CP1", "")]),
        inbox.url,
        BASE64_STANDARD.encode(KEY)
    )
}

fn charge(charger: &mut Charger, wh: u32) {
    let id = charger.start("tag");
    charger.call(
        "StopTransaction",
        &json!({"transactionId": id, "meterStop": wh, "timestamp": now()}),
    );
}

/// The bodies of the first `count` messages, once they have come with good signatures.
#[track_caller]
fn await_messages(inbox: &Peer<Inbox>, count: usize) -> Vec<Value> {
    eventually("the messages", || inbox.with(|inbox| (inbox.taken.len() >= count).then_some(())));
    let open = |request: &Request| {
        let (id, time) = (request.header("webhook-id"), request.header("webhook-timestamp"));
        let signed = format!("{id}.{time}.{}", request.body);
        let signature = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, KEY), signed.as_bytes());
        assert_eq!(
            request.header("webhook-signature"),
            format!("v1,{}", BASE64_STANDARD.encode(signature))
        );
        serde_json::from_str(&request.body).unwrap()
    };
    inbox.with(|inbox| inbox.taken.iter().map(open).collect())
}

#[test]
fn sessions_since_the_webhook_was_added_come_in_order_across_an_outage_and_a_crash() {
    let inbox = Peer::start(Inbox { closed: true, ..Inbox::default() }, receive);
    let mut gateway = Gateway::start(&site("garage", &[("CP1", "")]));
    charge(&mut gateway.charger("CP1"), 10);
    gateway.stop(Signal::TERM);
    gateway.configure(&config(&inbox, "sessions"));
    gateway.spawn();

    let mut charger = gateway.charger("CP1");
    charge(&mut charger, 20);
    charge(&mut charger, 30);
    let message = await_alert(&gateway, "feed_down");
    assert!(message.contains("502") && !(message + &gateway.log()).contains("private"));
    gateway.stop(Signal::KILL);
    inbox.with(|inbox| inbox.closed = false);
    gateway.spawn();
    charge(&mut gateway.charger("CP1"), 40);

    let messages = await_messages(&inbox, 3);
    let energies: Vec<_> =
        messages.iter().map(|message| message["data"]["energy_wh"].clone()).collect();
    assert_eq!(energies, [20.0, 30.0, 40.0]);
    assert_eq!(messages[0]["type"], "session.ended");
    assert!(messages[0]["data"]["amount"].as_f64().unwrap() > 0.0);
    let id = |request: &Request| request.header("webhook-id").to_owned();
    let ids = inbox.with(|inbox| [&inbox.refused[0], &inbox.taken[0], &inbox.taken[1]].map(id));
    assert!(ids[0] == ids[1] && ids[1] != ids[2], "a repeat has the same id, and no other has");
    await_cleared(&gateway, "feed_down");
}

#[test]
fn an_alert_is_sent_when_it_is_raised_and_when_it_is_cleared() {
    let inbox = Peer::start(Inbox::default(), receive);
    let gateway = Gateway::start(&config(&inbox, "alerts"));
    let mut charger = gateway.charger("CP1");
    charge(&mut charger, 10);
    for (status, error) in [("Faulted", "GroundFailure"), ("Available", "NoError")] {
        charger.call(
            "StatusNotification",
            &json!({"connectorId": 1, "status": status, "errorCode": error}),
        );
    }
    let told = |message: &Value| json!([message["type"], message["data"]["kind"]]);
    assert_eq!(
        await_messages(&inbox, 2).iter().map(told).collect::<Vec<_>>(),
        [json!(["alert.raised", "charger_faulted"]), json!(["alert.cleared", "charger_faulted"])]
    );
}

#[test]
fn a_receiver_that_is_gone_is_sent_nothing_more_until_a_reload() {
    let inbox = Peer::start(Inbox { gone: true, ..Inbox::default() }, receive);
    let gateway = Gateway::start(&config(&inbox, "sessions"));
    let mut charger = gateway.charger("CP1");
    charge(&mut charger, 10);
    assert!(await_alert(&gateway, "feed_down").contains("410 Gone"));
    charge(&mut charger, 20);
    std::thread::sleep(std::time::Duration::from_millis(1500));
    assert_eq!(inbox.with(|inbox| inbox.refused.len()), 1);

    inbox.with(|inbox| inbox.gone = false);
    gateway.signal(Signal::HUP);
    assert_eq!(await_messages(&inbox, 2).len(), 2);
    await_cleared(&gateway, "feed_down");
}

#[test]
fn a_made_secret_is_in_the_standard_form_and_another_gets_a_warning() {
    let output = String::from_utf8(wattbid().arg("secret").output().unwrap().stdout).unwrap();
    let made = output.split_whitespace().next_back().unwrap();
    assert_eq!(BASE64_STANDARD.decode(made.strip_prefix("whsec_").unwrap()).unwrap().len(), 24);
    let warns = |secret| {
        let hook = format!("[[webhook]]\nurl = 'http://127.0.0.1:1'\nsecret = '{secret}'");
        check_live(&(site("garage", &[]) + &hook)).unwrap().contains("does not begin with whsec_")
    };
    assert!(!warns(made) && warns("a plain text of some length"));
}
