//! OpenADR, MQTT and webhooks, between the binary and peers on loopback.

mod mqtt;
mod openadr;
mod webhook;

use std::sync::{Arc, Mutex};

use axum::{
    Router,
    http::{HeaderMap, StatusCode, Uri},
};
use serde_json::Value;
use tokio::{net::TcpListener, runtime::Runtime};

use crate::support::{Gateway, eventually};

/// An HTTP server that answers from a state, which its test may read and change.
struct Peer<S> {
    url: String,
    state: Arc<Mutex<S>>,
    _runtime: Runtime,
}

struct Request {
    uri: Uri,
    headers: HeaderMap,
    body: String,
}

impl<S: Send + 'static> Peer<S> {
    fn start(state: S, answer: fn(&mut S, Request) -> (StatusCode, Value)) -> Self {
        let runtime = Runtime::new().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::new(Mutex::new(state));
        let shared = state.clone();
        let router = Router::new().fallback(move |uri, headers, body| {
            let (status, body) =
                answer(&mut shared.lock().unwrap(), Request { uri, headers, body });
            std::future::ready((status, body.to_string()))
        });
        runtime.spawn(axum::serve(listener, router).into_future());
        Self { url, state, _runtime: runtime }
    }

    fn with<T>(&self, act: impl FnOnce(&mut S) -> T) -> T {
        act(&mut self.state.lock().unwrap())
    }
}

impl Request {
    fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }
}

fn status(gateway: &Gateway) -> Value {
    gateway.get("/api/v1/sites/garage").json()
}

fn alert(gateway: &Gateway, kind: &str) -> Option<String> {
    let status = status(gateway);
    let found = status["alerts"].as_array().unwrap().iter().find(|alert| alert["kind"] == kind)?;
    Some(found["message"].as_str().unwrap().to_owned())
}

#[track_caller]
fn await_alert(gateway: &Gateway, kind: &str) -> String {
    eventually(kind, || alert(gateway, kind))
}

#[track_caller]
fn await_cleared(gateway: &Gateway, kind: &str) {
    eventually("the alert to be cleared", || alert(gateway, kind).is_none().then_some(()));
}
