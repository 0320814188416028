//! Messages that the release queued for a CPMS reach it after the upgrade.

use std::net::TcpListener;

use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::{
    Message, accept_hdr,
    handshake::server::{Callback, ErrorResponse, Request, Response},
};

use super::fixture::Fixture;
use crate::support::{Dial, PATIENCE, eventually};

pub fn the_cpms_gets_its_backlog_in_order(mut fixture: Fixture) {
    fixture.start();
    let calls = std::thread::scope(|scope| {
        let listener = &fixture.cpms;
        let cpms = scope.spawn(|| receive(listener, 3));
        let _van = fixture.reconnect("VAN16");
        cpms.join().unwrap()
    });
    let start = json!({
        "connectorId": 2, "idTag": "FLEET2", "meterStart": 200_000, "timestamp": "2026-03-31T23:01:43Z",
    });
    assert_eq!(calls[0], ("StartTransaction".to_owned(), start));
    // The CPMS gave the first id before the upgrade, and the second just now.
    for ((action, payload), (id, register)) in
        calls[1..].iter().zip([(7002, "101173"), (42, "200000")])
    {
        assert_eq!((&**action, &payload["transactionId"]), ("MeterValues", &json!(id)));
        assert_eq!(payload["meterValue"][0]["sampledValue"][0]["value"], register);
    }

    let calls = std::thread::scope(|scope| {
        let listener = &fixture.cpms;
        let cpms = scope.spawn(|| receive(listener, 2));
        let dial = Dial { protocol: Some("ocpp2.0.1"), ..Dial::new("VAN201") };
        let mut van = dial.to(fixture.gateway.ocpp).unwrap();
        van.call("Heartbeat", &json!({}));
        cpms.join().unwrap()
    });
    let events = calls.iter().map(|(_, event)| json!([event["eventType"], event["seqNo"]]));
    assert_eq!(events.collect::<Vec<_>>(), [json!(["Updated", 5]), json!(["Ended", 6])]);
}

/// Agrees to the subprotocol that the gateway offers.
struct AnyProtocol;

impl Callback for AnyProtocol {
    fn on_request(
        self,
        request: &Request,
        mut response: Response,
    ) -> Result<Response, ErrorResponse> {
        let protocol = request.headers()["sec-websocket-protocol"].clone();
        response.headers_mut().insert("sec-websocket-protocol", protocol);
        Ok(response)
    }
}

/// Plays the CPMS for one connection, until it has had `count` transaction messages.
fn receive(listener: &TcpListener, count: usize) -> Vec<(String, Value)> {
    let (stream, _) = eventually("the gateway to dial the CPMS", || listener.accept().ok());
    stream.set_nonblocking(false).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut socket = accept_hdr(stream, AnyProtocol).unwrap();
    let result = json!({
        "status": "Accepted", "interval": 300, "currentTime": "2026-03-31T23:20:10Z",
        "transactionId": 42, "idTagInfo": {"status": "Accepted"},
    });
    let mut calls = Vec::new();
    while calls.len() < count {
        let Message::Text(text) = socket.read().unwrap() else { continue };
        let call: Value = serde_json::from_str(&text).unwrap();
        socket.send(Message::text(json!([3, call[1], result]).to_string())).unwrap();
        let action = call[2].as_str().unwrap();
        if action.contains("Transaction") || action == "MeterValues" {
            calls.push((action.to_owned(), call[3].clone()));
        }
    }
    calls
}
