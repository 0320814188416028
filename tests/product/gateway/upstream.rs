//! The sockets to a CPMS.

use std::{
    fs,
    io::{Read, Write},
    net::{TcpListener, TcpStream},
};

use base64::{Engine, prelude::BASE64_STANDARD};
use rustls::{ServerConnection, StreamOwned};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::{
    Message, WebSocket, accept_hdr,
    handshake::server::{Callback, ErrorResponse, Request, Response},
};

use super::authority::Authority;
use crate::support::{Charger, Dial, Gateway, PATIENCE, eventually, site};

/// The path and the credentials of a handshake.
struct Seen<'a>(&'a mut [String; 2]);

impl Callback for Seen<'_> {
    fn on_request(
        self,
        request: &Request,
        mut response: Response,
    ) -> Result<Response, ErrorResponse> {
        let basic = &request.headers()["authorization"].as_bytes()["Basic ".len()..];
        let credentials = String::from_utf8(BASE64_STANDARD.decode(basic).unwrap()).unwrap();
        *self.0 = [request.uri().to_string(), credentials];
        let protocol = request.headers()["sec-websocket-protocol"].clone();
        response.headers_mut().insert("sec-websocket-protocol", protocol);
        Ok(response)
    }
}

fn listen() -> TcpListener {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    listener
}

fn accept(listener: &TcpListener) -> TcpStream {
    let (stream, _) = eventually("the gateway to dial", || listener.accept().ok());
    stream.set_nonblocking(false).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

fn upgrade<S: Read + Write>(stream: S) -> Option<(WebSocket<S>, [String; 2])> {
    let mut seen = Default::default();
    Some((accept_hdr(stream, Seen(&mut seen)).ok()?, seen))
}

/// Accepts every call until one has this action, and gives its payload.
fn serve_until<S: Read + Write>(cpms: &mut WebSocket<S>, action: &str) -> Value {
    loop {
        let Message::Text(text) = cpms.read().unwrap() else { continue };
        let call: Value = serde_json::from_str(&text).unwrap();
        let result = json!({
            "status": "Accepted", "interval": 77, "currentTime": "2026-01-01T00:00:00Z",
            "transactionId": 42, "idTagInfo": {"status": "Accepted"},
        });
        cpms.send(Message::text(json!([3, call[1], result]).to_string())).unwrap();
        if call[2] == action {
            return call[3].clone();
        }
    }
}

fn boot_through<S: Read + Write>(charger: &mut Charger, cpms: &mut WebSocket<S>) {
    let identity = json!({"chargePointVendor": "v", "chargePointModel": "m"});
    charger.send("BootNotification", &identity).unwrap();
    assert_eq!(serve_until(cpms, "BootNotification"), identity);
    assert_eq!(charger.answer().unwrap()[2]["interval"], 77);
}

#[test]
fn the_cpms_meets_the_charger_and_is_dialled_again_after_an_outage() {
    let listener = listen();
    let address = listener.local_addr().unwrap();
    let keys = format!("password = \"open sesame, please\"\nupstream = \"ws://{address}/cpms\"");
    let gateway = Gateway::start(&site("garage", &[("Bay 1", &keys)]));
    let dial = Dial { protocol: None, ..Dial::new("Bay%201").basic("Bay 1:open sesame, please") };
    let mut charger = dial.to(gateway.ocpp).unwrap();
    let (mut cpms, seen) = upgrade(accept(&listener)).unwrap();
    assert_eq!(seen, ["/cpms/Bay%201", "Bay 1:open sesame, please"]);
    boot_through(&mut charger, &mut cpms);

    drop(cpms);
    drop(accept(&listener));
    charger.start("offline");
    let (mut cpms, _) = upgrade(accept(&listener)).unwrap();
    assert_eq!(serve_until(&mut cpms, "StartTransaction")["idTag"], "offline");

    drop(charger);
    while !cpms.read().unwrap().is_close() {}
}

#[test]
fn a_wss_cpms_hears_its_password_only_once_its_certificate_holds() {
    let (listener, authority) = (listen(), Authority::new("ours"));
    let keys = format!(
        "upstream = \"wss://{}\"\nupstream_password = \"for the CPMS\"\nupstream_ca = \"ca.pem\"",
        listener.local_addr().unwrap()
    );
    let mut gateway = Gateway::new(&site("garage", &[("CP1", &keys)]));
    fs::write(gateway.path("ca.pem"), authority.pem()).unwrap();
    gateway.spawn();
    let mut charger = Dial::new("CP1").to(gateway.ocpp).unwrap();
    let answer_as = |authority: &Authority| {
        let tls = ServerConnection::new(authority.issue("cpms").server()).unwrap();
        upgrade(StreamOwned::new(tls, accept(&listener)))
    };
    assert!(answer_as(&Authority::new("another")).is_none());
    let (mut cpms, seen) = answer_as(&authority).unwrap();
    assert_eq!(seen, ["/CP1", "CP1:for the CPMS"]);

    cpms.send(Message::text(r#"[2,"1","ClearCache",{}]"#)).unwrap();
    while !charger.calls.iter().any(|call| call.0 == "ClearCache") {
        charger.step().unwrap();
    }
    assert_eq!(cpms.read().unwrap(), Message::text(r#"[3,"1",{"status":"Accepted"}]"#));
}
