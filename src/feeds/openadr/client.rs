//! The server's REST interface: OAuth client credentials, and lists in pages.

use std::{collections::BTreeMap, time::Duration};

use anyhow::{Context, Result, bail, ensure};
use reqwest::{Response, StatusCode};
use serde_json::Value;
use tokio::time::Instant;
use url::Url;

use crate::{
    feeds::{http, settings::OpenAdr},
    input::quoted,
};

/// The most that the specification allows.
const PAGE: usize = 50;
const MAX_OBJECTS: usize = 10_000;
const MAX_LIST_BYTES: usize = 32 << 20;

/// Programs or events, by id.
pub type Objects = BTreeMap<String, Value>;

pub struct Client {
    http: reqwest::Client,
    settings: OpenAdr,
    /// With the time to replace it, if the server gave one.
    token: Option<(String, Option<Instant>)>,
    /// The events of the last fetch.
    seen: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("it answers {0}")]
struct Refused(StatusCode);

impl Client {
    pub fn new(settings: OpenAdr) -> Result<Self> {
        let http = http::client(&Url::parse(&settings.url)?, settings.ca.as_deref())?;
        Ok(Self { http, settings, token: None, seen: Vec::new() })
    }

    /// The programs, and the events of those that the site follows.
    pub async fn fetch(&mut self) -> Result<(Objects, Objects)> {
        let programs = self.list("programs", &[]).await?;
        let mut filter = Vec::new();
        if let Some(wanted) = &self.settings.program {
            let found =
                programs.iter().find(|(id, own)| *id == wanted || own["programName"] == **wanted);
            let (id, _) = found.with_context(|| format!("it shows no program {wanted:?}"))?;
            filter.push(("programID", id.clone()));
        }
        let mut events = self.list("events", &filter).await?;
        // A deletion between two pages hides another event, which must not pass for cancelled.
        if self.seen.iter().any(|id| !events.contains_key(id)) {
            events.extend(self.list("events", &filter).await?);
        }
        self.seen = events.keys().cloned().collect();
        Ok((programs, events))
    }

    /// Version 3.1 shows what has targets only to a request that names them. Version 3.0 may refuse that.
    async fn list(&mut self, path: &str, filter: &[(&'static str, String)]) -> Result<Objects> {
        let context = || format!("GET /{path}");
        let mut objects = self.pages(path, filter).await.with_context(context)?;
        if !self.settings.targets.is_empty() {
            let targets = self.settings.targets.iter().map(|target| ("targets", target.clone()));
            let filter: Vec<_> = filter.iter().cloned().chain(targets).collect();
            match self.pages(path, &filter).await {
                Err(error)
                    if matches!(error.downcast_ref(), Some(Refused(StatusCode::BAD_REQUEST))) => {}
                targeted => objects.extend(targeted.with_context(context)?),
            }
        }
        Ok(objects)
    }

    /// A server may send fewer than we ask for, so the list ends only with a page that brings nothing new.
    async fn pages(&mut self, path: &str, filter: &[(&str, String)]) -> Result<Objects> {
        let (mut objects, mut skip, mut bytes) = (Objects::new(), 0, 0);
        loop {
            let paging = [("skip", skip.to_string()), ("limit", PAGE.to_string())];
            let body = self.get(path, &[filter, &paging].concat()).await?;
            let Ok(Value::Array(page)) = serde_json::from_slice(&body) else {
                bail!("the answer is not a JSON list");
            };
            let known = objects.len();
            (skip, bytes) = (skip + page.len(), bytes + body.len());
            for object in page {
                objects.insert(id(&object["id"]).context("an item of the list has no id")?, object);
            }
            if objects.len() == known {
                return Ok(objects);
            }
            ensure!(
                skip <= MAX_OBJECTS && bytes <= MAX_LIST_BYTES,
                "the list is over {MAX_OBJECTS} items or {} MiB",
                MAX_LIST_BYTES >> 20
            );
        }
    }

    async fn get(&mut self, path: &str, query: &[(&str, String)]) -> Result<Vec<u8>> {
        self.token.take_if(|(_, until)| until.is_some_and(|until| until <= Instant::now()));
        loop {
            let reused = self.token.is_some();
            if !reused {
                self.token = self.log_in().await.context("cannot log in")?;
            }
            let mut request = self.http.get(self.url(path)).query(query);
            if let Some((token, _)) = &self.token {
                request = request.bearer_auth(token);
            }
            let response = http::send(request).await?;
            // Servers differ on which of the two an expired token gets.
            if [StatusCode::UNAUTHORIZED, StatusCode::FORBIDDEN].contains(&response.status()) {
                self.token = None;
                if reused {
                    continue;
                }
            }
            return accepted(response).await;
        }
    }

    async fn log_in(&self) -> Result<Option<(String, Option<Instant>)>> {
        let OpenAdr { client_id: Some(id), client_secret: Some(secret), scope, .. } =
            &self.settings
        else {
            return Ok(None);
        };
        let url = self.token_url().await?;
        let mut form = vec![("grant_type", "client_credentials")];
        form.extend(scope.as_deref().map(|scope| ("scope", scope)));
        let in_body = [&form[..], &[("client_id", id), ("client_secret", &secret.0)]].concat();
        let mut response = http::send(self.http.post(url.clone()).form(&in_body)).await?;
        // OpenADR puts the credentials in the body, but all that OAuth demands of a server is Basic.
        if response.status() == StatusCode::UNAUTHORIZED {
            let encoded = |text: &str| {
                url::form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>()
            };
            let request = self.http.post(url).basic_auth(encoded(id), Some(encoded(&secret.0)));
            response = http::send(request.form(&form)).await?;
        }
        let grant: Value = serde_json::from_slice(&accepted(response).await?).unwrap_or_default();
        let token = grant["access_token"].as_str().context("the answer has no access_token")?;
        let life =
            grant["expires_in"].as_u64().map(|seconds| Duration::from_secs(seconds) / 10 * 9);
        Ok(Some((token.to_owned(), life.and_then(|life| Instant::now().checked_add(life)))))
    }

    async fn token_url(&self) -> Result<Url> {
        if let Some(url) = &self.settings.token_url {
            return Ok(url.parse()?);
        }
        let answer = accepted(http::send(self.http.get(self.url("auth/server"))).await?).await;
        let answer: Value = serde_json::from_slice(&answer.unwrap_or_default()).unwrap_or_default();
        let url = answer["tokenURL"].as_str().map_or_else(|| self.url("auth/token"), str::to_owned);
        let allowed = url.parse().ok().filter(|url| self.settings.may_log_in_at(url));
        allowed.with_context(|| {
            format!("it sends us to {}, which is not https; set token_url", quoted(&url))
        })
    }

    fn url(&self, path: &str) -> String {
        format!("{}/{path}", self.settings.url.trim_end_matches('/'))
    }
}

/// The specification's ids are text, but some servers write numbers.
pub fn id(value: &Value) -> Option<String> {
    let id = value.as_str().map(str::to_owned).or_else(|| Some(value.as_number()?.to_string()));
    id.filter(|id| id.len() <= 128)
}

async fn accepted(response: Response) -> Result<Vec<u8>> {
    ensure!(response.status().is_success(), Refused(response.status()));
    http::body(response).await
}
