//! The gateway as a whole: health, metrics, the event stream and reloading.

use std::{convert::Infallible, time::Duration};

use axum::{
    Json,
    extract::State,
    http::{StatusCode, header},
    response::{IntoResponse, Response, Sse, sse},
};
use futures::{StreamExt, stream};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::broadcast::error::RecvError;

use crate::{
    api::{
        Problem, Result, SiteContext,
        request::{
            access::Credential,
            audit::audited,
            extract::{NoContent, Params},
            openapi::{Description, Part},
        },
    },
    feeds::json::{LogEntry, Session},
    gateway::{Gateway, Operator},
    site::Notice,
};

/// How often the token of an open stream is looked at again.
const RECHECK: Duration = Duration::from_secs(5);
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

#[derive(Debug, Serialize, JsonSchema)]
pub struct Health {
    /// Always `ok`.
    status: &'static str,
}

pub struct Metrics(String);

pub struct EventStream(Response);

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Subscription {
    /// Every site, unless given.
    site: Option<String>,
}

pub async fn health(State(gateway): State<Gateway>) -> Result<Json<Health>> {
    gateway.health().map(|()| Json(Health { status: "ok" })).map_err(Problem::unavailable)
}

pub async fn metrics(State(gateway): State<Gateway>) -> Metrics {
    Metrics(gateway.metrics())
}

/// The stream ends when the gateway stops, or when its token is withdrawn.
pub async fn events(
    State(gateway): State<Gateway>,
    credential: Credential,
    Params(Subscription { site }): Params<Subscription>,
) -> Result<EventStream> {
    site.as_deref().map(|site| SiteContext::of_site(&gateway, site)).transpose()?;
    let received = stream::unfold(gateway.events(), async |mut events| match events.recv().await {
        Ok(event) => Some((Ok(event), events)),
        Err(RecvError::Lagged(count)) => Some((Err(count), events)),
        Err(RecvError::Closed) => None,
    });
    let end = async move {
        tokio::select! {
            () = gateway.stopping() => {}
            () = withdrawn(&gateway, &credential) => {}
        }
    };
    let events = received.take_until(end).filter_map(move |event| {
        std::future::ready(match event {
            Ok(event) if site.as_deref().is_some_and(|site| site != &*event.site) => None,
            Ok(event) => encode(&event.site, &event.notice),
            Err(count) => Some(sse::Event::default().event("missed").data(count.to_string())),
        })
    });
    let opening = stream::iter([sse::Event::default().comment("subscribed")]);
    let events = Sse::new(opening.chain(events).map(Ok::<_, Infallible>));
    Ok(EventStream(events.keep_alive(sse::KeepAlive::default()).into_response()))
}

pub async fn reload(State(gateway): State<Gateway>, operator: Operator) -> Result<NoContent> {
    let reloader = gateway.clone();
    let operation = async move { Ok(reloader.reload().await.map(|()| NoContent)?) };
    audited(&gateway, None, &operator, "reload", "Reload the configuration".to_owned(), operation)
        .await
}

async fn withdrawn(gateway: &Gateway, credential: &Credential) {
    loop {
        tokio::time::sleep(RECHECK).await;
        if credential
            .identify(gateway)
            .await
            .is_err_and(|problem| problem.code() == StatusCode::UNAUTHORIZED)
        {
            return;
        }
    }
}

fn encode(site: &str, notice: &Notice) -> Option<sse::Event> {
    let named = |name| sse::Event::default().event(name);
    let event = match notice {
        Notice::Started(session) => named("started").json_data(Session::new(site, session)),
        Notice::Decided(session) => named("decided").json_data(Session::new(site, session)),
        Notice::Ended(session) => named("ended").json_data(Session::new(site, session)),
        Notice::Logged(entry) => named("logged").json_data(LogEntry::new(site, entry.clone())),
        Notice::TagRefused { .. } => return None,
    };
    event.ok()
}

impl IntoResponse for Metrics {
    fn into_response(self) -> Response {
        ([(header::CONTENT_TYPE, OPEN_METRICS)], self.0).into_response()
    }
}

impl IntoResponse for EventStream {
    fn into_response(self) -> Response {
        self.0
    }
}

impl Part for Metrics {
    fn describe(description: &mut Description) {
        let content = ("application/openmetrics-text", json!({ "type": "string" }));
        description.response("200", "Metrics for Prometheus.", Some(content));
    }
}

impl Part for EventStream {
    fn describe(description: &mut Description) {
        let text = "Server-sent events. `started`, `decided` and `ended` carry a Session, and `logged` a LogEntry. \
                    `missed` carries the number of events that a slow reader lost.";
        description.response("200", text, Some(("text/event-stream", json!({ "type": "string" }))));
    }
}
