//! Each limit, from just within it and from beyond.

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpStream},
    thread,
};

use serde_json::json;
use tokio_tungstenite::tungstenite::Message;

use crate::support::{Dial, Gateway, PATIENCE, TOKEN, eventually, exchange, site};

fn start(limits: &str) -> Gateway {
    let chargers = site("garage", &[("CP1", ""), ("CP2", ""), ("CP3", "")]);
    Gateway::start(&format!("[server.limits]\n{limits}\n{chargers}"))
}

fn connect(address: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

fn refusals(gateway: &Gateway, reason: &str) -> f64 {
    gateway.metric(&format!("wattbid_refusals_total{{reason=\"{reason}\"}}"))
}

/// A heartbeat of exactly this length.
fn padded(id: &str, bytes: usize) -> Message {
    let frame = format!(r#"[2,"{id}","Heartbeat",{{}}]"#);
    Message::text(frame.clone() + &" ".repeat(bytes - frame.len()))
}

#[test]
fn a_frame_may_be_as_long_as_the_limit_and_no_longer() {
    let gateway = start("frame_bytes = 4096");
    let mut charger = gateway.charger("CP1");
    charger.socket.send(padded("fits", 4096)).unwrap();
    assert_eq!(charger.answer().unwrap()[1], "fits");
    charger.socket.send(padded("long", 4097)).unwrap();
    assert_eq!(charger.closed(), Some((1009, "the message is too long".into())));

    // The head of a frame of a terabyte, and none of its body.
    let mut charger = gateway.charger("CP2");
    charger.socket.get_mut().write_all(&[0x81, 0xff, 0, 0, 1, 0, 0, 0, 0, 0, 1, 2, 3, 4]).unwrap();
    assert_eq!(charger.closed().unwrap().0, 1009);
    assert_eq!(refusals(&gateway, "frame_size"), 2.0);
}

#[test]
fn deep_nesting_and_rubbish_get_an_error_and_the_socket_stays_up() {
    let gateway = start("");
    let mut charger = gateway.charger("CP1");
    let deep = format!(
        r#"[2,"a","DataTransfer",{{"data":{}{}}}]"#,
        "[".repeat(50_000),
        "]".repeat(50_000)
    );
    for frame in [Message::text(deep), Message::binary(&b"[2,\"b\",\xff"[..])] {
        charger.socket.send(frame).unwrap();
        assert_eq!(charger.answer().unwrap()[0], 4);
    }
    charger.socket.send(Message::Ping("still there?".into())).unwrap();
    while charger.socket.read().unwrap() != Message::Pong("still there?".into()) {}
    assert!(charger.call("Heartbeat", &json!({}))["currentTime"].is_string());
}

#[test]
fn a_long_queue_sent_without_waiting_is_answered_whole_and_in_order() {
    let gateway = start("");
    let mut charger = gateway.charger("CP1");
    for number in 0..1000 {
        charger.socket.write(padded(&number.to_string(), 30)).unwrap();
    }
    charger.socket.flush().unwrap();
    for number in 0..1000 {
        assert_eq!(charger.answer().unwrap()[1], number.to_string());
    }
}

#[test]
fn a_charger_over_its_rate_waits_and_the_others_do_not() {
    let gateway = start("messages_per_second = 1");
    let mut hasty = Dial::new("CP1").to(gateway.ocpp).unwrap();
    // It counts as 250 messages, so the next waits for four minutes.
    hasty.socket.send(padded("long", 1_020_000)).unwrap();
    hasty.socket.send(padded("next", 30)).unwrap();
    assert_eq!(hasty.answer().unwrap()[1], "long");
    gateway.charger("CP2").start("A");
    let _replacement = gateway.charger("CP1");
    assert!(hasty.answer().is_err());
}

#[test]
fn a_client_that_never_reads_is_cut_off() {
    let gateway = start("handshake_seconds = 1\nmessages_per_second = 10000000");
    let floods =
        [("CP1", padded(&"x".repeat(36), 60)), ("CP2", Message::Ping(vec![0; 125].into()))];
    thread::scope(|scope| {
        for (id, frame) in floods {
            let mut deaf = Dial::new(id).to(gateway.ocpp).unwrap();
            // Only the system's buffers take it in, and they hold far fewer.
            scope.spawn(move || {
                assert!((0..2_000_000).any(|_| deaf.socket.write(frame.clone()).is_err()))
            });
        }
        let mut deaf = connect(gateway.http);
        deaf.set_write_timeout(Some(PATIENCE)).unwrap();
        scope.spawn(move || {
            let request = b"GET /openapi.json HTTP/1.1\r\nHost: x\r\n\r\n";
            let error = (0..2_000_000).find_map(|_| deaf.write_all(request).err()).unwrap();
            assert_ne!(error.kind(), std::io::ErrorKind::WouldBlock);
        });
        gateway.charger("CP3").start("A");
    });
    assert_eq!(refusals(&gateway, "unread"), 2.0);
}

#[test]
fn a_handshake_must_be_short_quick_and_a_websocket() {
    let gateway = start("handshake_seconds = 1");
    let mut slow = [gateway.ocpp, gateway.http].map(connect);
    slow.iter_mut().for_each(|stream| stream.write_all(b"GET /ocpp/CP1 HTTP/1.1\r\nHo").unwrap());
    let long = format!("GET /ocpp/CP1 HTTP/1.1\r\nCookie: {}\r\n\r\n", "x".repeat(9000));
    for (request, status, words) in [
        (long.as_bytes(), 431, "8 KiB"),
        (b"GET / HTTP/1.1\r\n\r\n", 426, "OCPP port"),
        (b"\x16\x03\x01\x02\x00", 400, "no TLS"),
    ] {
        let reply = exchange(&mut connect(gateway.ocpp), request).unwrap();
        assert!(reply.status == status && reply.body.contains(words), "{reply:?}");
    }
    for mut stream in slow {
        stream.read_to_end(&mut Vec::new()).unwrap();
    }
    assert_eq!(refusals(&gateway, "handshake_time"), 1.0);
}

#[test]
fn idle_connections_make_way_and_chargers_do_not() {
    let gateway = start("connections = 2\nhttp_connections = 2\nhandshake_seconds = 600");
    let _idle = [gateway.ocpp, gateway.http].repeat(5).into_iter().map(connect).collect::<Vec<_>>();
    let dial = |id| eventually("a seat", || Dial::new(id).to(gateway.ocpp).ok());
    let (mut first, mut second) = (dial("CP1"), dial("CP2"));
    first.boot();
    second.boot();
    assert_eq!(gateway.get("/healthz").status, 200);
    assert_eq!(exchange(&mut connect(gateway.ocpp), b"").unwrap().status, 503);
    drop(second);
    dial("CP3").boot();
    first.boot();
}

#[test]
fn a_body_must_be_short_and_must_arrive() {
    let gateway = start("body_bytes = 2048\nhandshake_seconds = 1");
    let path = "/api/v1/sites/garage/limits";
    assert_eq!(gateway.request("POST", path, Some(TOKEN), &" ".repeat(2049)).status, 413);
    let unfinished = format!(
        "POST {path} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {TOKEN}\r\nContent-Type: application/json\r\nContent-Length: 9\r\n\r\n{{"
    );
    let reply = exchange(&mut connect(gateway.http), unfinished.as_bytes()).unwrap();
    assert!(reply.status == 400 && reply.body.contains("too long to arrive"), "{reply:?}");
}
