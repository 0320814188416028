//! The server's REST interface: OAuth client credentials, and lists in pages.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use reqwest::{Response, StatusCode};
use serde::Deserialize;
use serde_json::Value;
use tokio::time::Instant;
use url::Url;

use super::event::Event;
use crate::{
    feeds::{http, settings::OpenAdr},
    input::quoted,
    units::Timestamp,
};

/// The most that the specification allows.
const PAGE: usize = 50;
/// Of those that are kept. A server that cannot leave out past events may list ten times as many.
const MAX_OBJECTS: usize = 10_000;
/// Programs seldom change, so they are not listed at every poll.
const PROGRAMS_KEPT: Duration = Duration::from_secs(3600);
const MAX_LIST_BYTES: usize = 32 << 20;

/// Programs or events, by id.
pub type Objects = BTreeMap<String, Value>;

pub struct Client {
    http: reqwest::Client,
    settings: OpenAdr,
    /// With the time to replace it, if the server gave one.
    token: Option<(String, Option<Instant>)>,
    /// The events of the last fetch.
    seen: BTreeSet<String>,
    programs: Objects,
    /// When the programs were listed.
    listed: Option<Instant>,
    /// Whether the server takes `active=true`.
    knows_active: bool,
}

impl Client {
    pub fn new(settings: OpenAdr) -> Result<Self> {
        let http = http::client(&Url::parse(&settings.url)?, settings.ca.as_deref())?;
        Ok(Self {
            http,
            settings,
            token: None,
            seen: BTreeSet::new(),
            programs: Objects::new(),
            listed: None,
            knows_active: true,
        })
    }

    /// The programs, and the events of those that the site follows. Events that ended before `since` are left out.
    pub async fn fetch(&mut self, since: Timestamp) -> Result<(&Objects, Objects)> {
        // The list is asked for anew after any failure, since the program may be gone.
        let listed = self.listed.take().filter(|at| at.elapsed() < PROGRAMS_KEPT);
        if listed.is_none() {
            self.programs = self.list("programs", &[], Timestamp::MIN).await?;
        }
        let mut events = self.events(since).await?;
        // A deletion between two pages hides another event, which must not pass for cancelled.
        if self.seen.iter().any(|id| !events.contains_key(id)) {
            events.extend(self.events(since).await?);
        }
        // A new event may belong to a new program.
        let news = events.keys().any(|id| !self.seen.contains(id));
        let unknown = |event: &Value| {
            id(&event["programID"]).is_some_and(|id| !self.programs.contains_key(&id))
        };
        if listed.is_some() && news && events.values().any(unknown) {
            self.programs = self.list("programs", &[], Timestamp::MIN).await?;
        }
        self.seen = events.keys().cloned().collect();
        self.listed = listed.or(Some(Instant::now()));
        Ok((&self.programs, events))
    }

    async fn events(&mut self, since: Timestamp) -> Result<Objects> {
        let mut filter = Vec::new();
        if let Some(wanted) = &self.settings.program {
            let mut programs = self.programs.iter();
            let found = programs.find(|(id, own)| *id == wanted || own["programName"] == **wanted);
            let (id, _) = found.with_context(|| format!("it shows no program {wanted:?}"))?;
            filter.push(("programID", id.clone()));
        }
        // Version 3.1 can leave out the events that are over. Version 3.0 may refuse to be asked that.
        if self.knows_active {
            let active = [&filter[..], &[("active", "true".to_owned())]].concat();
            match self.list("events", &active, since).await {
                Err(error) if is_bad_request(&error) => {}
                events => return events,
            }
        }
        let events = self.list("events", &filter, since).await?;
        self.knows_active = false;
        Ok(events)
    }

    /// Version 3.1 shows what has targets only to a request that names them. Version 3.0 may refuse that.
    async fn list(
        &mut self,
        path: &str,
        filter: &[(&'static str, String)],
        since: Timestamp,
    ) -> Result<Objects> {
        let context = || format!("GET /{path}");
        let mut objects = self.pages(path, filter, since).await.with_context(context)?;
        if !self.settings.targets.is_empty() {
            let targets = self.settings.targets.iter().map(|target| ("targets", target.clone()));
            let filter: Vec<_> = filter.iter().cloned().chain(targets).collect();
            match self.pages(path, &filter, since).await {
                Err(error) if is_bad_request(&error) => {}
                targeted => objects.extend(targeted.with_context(context)?),
            }
        }
        Ok(objects)
    }

    /// A server may send fewer than we ask for, so the list ends only with a page that brings nothing new.
    async fn pages(
        &mut self,
        path: &str,
        filter: &[(&str, String)],
        since: Timestamp,
    ) -> Result<Objects> {
        let (mut objects, mut ids, mut skip, mut bytes) = (Objects::new(), BTreeSet::new(), 0, 0);
        loop {
            let paging = [("skip", skip.to_string()), ("limit", PAGE.to_string())];
            let body = self.get(path, &[filter, &paging].concat()).await?;
            let Ok(Value::Array(page)) = serde_json::from_slice(&body) else {
                bail!("the answer is not a JSON list");
            };
            let (known, kept) = (ids.len(), objects.len());
            skip += page.len();
            for object in page {
                let id = id(&object["id"]).context("an item of the list has no id")?;
                ids.insert(id.clone());
                if !Event::deserialize(&object).is_ok_and(|event| event.ended_before(since)) {
                    objects.insert(id, object);
                }
            }
            if ids.len() == known {
                return Ok(objects);
            }
            bytes += body.len() * (objects.len() - kept) / (ids.len() - known);
            ensure!(
                objects.len() <= MAX_OBJECTS && skip <= 10 * MAX_OBJECTS && bytes <= MAX_LIST_BYTES,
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
        // It may refuse the body with either status (RFC 6749, section 5.2).
        if [StatusCode::BAD_REQUEST, StatusCode::UNAUTHORIZED].contains(&response.status()) {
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
        let answer = match answer {
            Err(error) if is_busy(&error) => return Err(error),
            answer => answer.unwrap_or_default(),
        };
        let answer: Value = serde_json::from_slice(&answer).unwrap_or_default();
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
    http::body(http::accepted(response)?).await
}

/// Whether the server has asked to be left alone for a while.
fn is_busy(error: &anyhow::Error) -> bool {
    let busy = matches!(
        http::status_of(error),
        Some(StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE)
    );
    busy && !http::wait_after(error).is_zero()
}

fn is_bad_request(error: &anyhow::Error) -> bool {
    matches!(
        http::status_of(error),
        Some(StatusCode::BAD_REQUEST | StatusCode::UNPROCESSABLE_ENTITY)
    )
}
