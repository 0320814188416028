//! Prices, forecasts, meters, OpenADR and webhooks, between the binary and peers on loopback.

mod meters;
mod mqtt;
mod openadr;
mod services;
mod webhook;

use std::sync::{Arc, Mutex};

use axum::{
    Router,
    http::{HeaderMap, HeaderName, StatusCode, Uri, header::RETRY_AFTER},
    response::AppendHeaders,
};
use serde_json::Value;
use tokio::{net::TcpListener, runtime::Runtime};

use crate::support::{Gateway, eventually};

/// An HTTP server that answers from a state, which its test may read and change.
struct Peer<S> {
    url: String,
    state: Arc<Mutex<S>>,
    /// A header of each refusal.
    refusal: Arc<Mutex<Option<(HeaderName, String)>>>,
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
        let refusal = Arc::new(Mutex::new(None::<(HeaderName, String)>));
        let (shared, header) = (state.clone(), refusal.clone());
        let router = Router::new().fallback(move |uri, headers, body| {
            let (status, body) =
                answer(&mut shared.lock().unwrap(), Request { uri, headers, body });
            let header = header.lock().unwrap().clone().filter(|_| !status.is_success());
            std::future::ready((status, AppendHeaders(header), body.to_string()))
        });
        runtime.spawn(axum::serve(listener, router).into_future());
        Self { url, state, refusal, _runtime: runtime }
    }

    /// Its refusals then have a Retry-After.
    fn ask_to_wait(&self, seconds: u32) {
        self.refuse_with(RETRY_AFTER, seconds.to_string());
    }

    fn refuse_with(&self, header: HeaderName, value: String) {
        *self.refusal.lock().unwrap() = Some((header, value));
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

fn listed(gateway: &Gateway, kind: &str, field: &str) -> Vec<f64> {
    let page = gateway.get(&format!("/api/v1/sites/garage/{kind}")).json();
    page["items"].as_array().unwrap().iter().map(|item| item[field].as_f64().unwrap()).collect()
}

/// All that `wattbid check --live` prints, as an error if it fails.
fn check_live(config: &str) -> Result<String, String> {
    let mut gateway = Gateway::new(config);
    gateway.configure(config);
    let output = gateway.command(&["check", "--live"]).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    if output.status.success() { Ok(text) } else { Err(text) }
}
