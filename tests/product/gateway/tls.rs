//! Security profiles 2 and 3, and TLS for HTTP.

use std::{fs, net::TcpStream};

use rustls::{ClientConnection, StreamOwned};
use serde_json::json;

use super::authority::Authority;
use crate::support::{Dial, Gateway, eventually, exchange, site};

fn start(authority: &Authority) -> Gateway {
    let files = "certificate = \"server.pem\"\nkey = \"server.key\"";
    let chargers = [
        ("CP1", "password = \"open sesame, please\""),
        ("CP2", "certificate = true"),
        ("CP3", "certificate = \"SN-3\""),
    ];
    let mut gateway = Gateway::new(&format!(
        "[server.http_tls]\n{files}\n[server.ocpp_tls]\n{files}\nclient_ca = \"ca.pem\"\n{}",
        site("garage", &chargers)
    ));
    authority.issue("gateway").install(&gateway);
    fs::write(gateway.path("ca.pem"), authority.pem()).unwrap();
    gateway.spawn();
    gateway
}

fn with_password(trusting: &Authority) -> Dial {
    Dial { tls: Some(trusting.client(None)), ..Dial::new("CP1").basic("CP1:open sesame, please") }
}

fn health(gateway: &Gateway, trusting: &Authority) -> Option<u16> {
    let tls = ClientConnection::new(trusting.client(None), gateway.http.ip().into()).unwrap();
    let mut stream = StreamOwned::new(tls, TcpStream::connect(gateway.http).unwrap());
    exchange(&mut stream, b"GET /healthz HTTP/1.0\r\n\r\n").ok().map(|reply| reply.status)
}

#[test]
fn passwords_and_the_api_go_over_tls_and_not_without() {
    let authority = Authority::new("ours");
    let gateway = start(&authority);
    with_password(&authority).to(gateway.ocpp).unwrap().boot();
    assert_eq!(with_password(&authority).basic("CP1:wrong").status(gateway.ocpp), 401);
    assert_eq!(Dial { tls: None, ..with_password(&authority) }.status(gateway.ocpp), 0);
    assert_eq!(health(&gateway, &authority), Some(200));
    let mut plain = TcpStream::connect(gateway.http).unwrap();
    assert!(exchange(&mut plain, b"GET /healthz HTTP/1.0\r\n\r\n").is_err());
}

#[test]
fn a_client_certificate_opens_its_own_charger_alone() {
    let (authority, stranger) = (Authority::new("ours"), Authority::new("ours"));
    let gateway = start(&authority);
    for (id, identity, status) in [
        ("CP2", Some(authority.issue("CP2")), 101),
        ("CP3", Some(authority.issue("SN-3")), 101),
        ("", Some(authority.issue("CP2")), 101),
        ("CP3", Some(authority.issue("CP3")), 403),
        ("CP3", Some(authority.issue("CP2")), 403),
        ("CP2", None, 403),
        ("CP1", Some(authority.issue("CP1")), 401),
        ("CP2", Some(stranger.issue("CP2")), 0),
        ("CP2", Some(authority.issue_expired("CP2")), 0),
    ] {
        let dial = Dial { tls: Some(authority.client(identity.as_ref())), ..Dial::new(id) };
        assert_eq!(dial.status(gateway.ocpp), status, "{id}");
    }
}

#[test]
fn new_files_are_taken_up_without_a_restart_and_bad_ones_are_not() {
    let (old, new) = (Authority::new("old"), Authority::new("new"));
    let gateway = start(&old);
    let mut connected = with_password(&old).to(gateway.ocpp).unwrap();
    connected.boot();

    fs::write(gateway.path("server.pem"), new.pem()).unwrap();
    gateway.await_log("the old certificate stays in use");
    assert_eq!(health(&gateway, &old), Some(200));

    fs::write(gateway.path("ca.pem"), old.pem() + &old.revoke("CP2")).unwrap();
    new.issue("gateway").install(&gateway);
    let dial = |id, name| Dial { tls: Some(new.client(Some(&old.issue(name)))), ..Dial::new(id) };
    eventually("the new certificate", || dial("CP3", "SN-3").to(gateway.ocpp).ok());
    eventually("the new certificate", || health(&gateway, &new));
    assert_eq!(dial("CP2", "CP2").status(gateway.ocpp), 0);
    assert_eq!(health(&gateway, &old), None);
    assert!(connected.call("Heartbeat", &json!({}))["currentTime"].is_string());
}
