//! Calls a service, and gathers its pages.

use anyhow::{Error, anyhow};
use reqwest::{Client, StatusCode, header::CONTENT_TYPE};

use super::{
    pace::Cause,
    period::Period,
    reply::{self, Page},
    request::Call,
    service::Service,
};
use crate::{
    feeds::http,
    grid::Signal,
    input::Text,
    units::{Span, Timestamp},
};

const MAX_PAGES: usize = 20;
/// A shorter key could occur among a reply's figures, so it is taken out of messages only.
const SHORTEST_KEY_IN_REPLIES: usize = 8;

/// What the calls of one poll gave. Those before a failure still count.
#[derive(Default)]
pub(super) struct Fetched {
    pub periods: Vec<Period>,
    pub currency: Option<String>,
    pub failure: Option<Failure>,
}

pub(super) struct Failure {
    pub cause: Cause,
    /// It holds no secret.
    pub message: String,
}

impl Service {
    /// Calls the service once, for a person to look at: what a site would get, and its currency.
    pub async fn sample(&self, now: Timestamp) -> Result<(Vec<Signal>, Option<String>), String> {
        match self.fetch(now).await {
            Fetched { failure: Some(failure), .. } => Err(failure.message),
            Fetched { periods, currency, .. } => {
                Ok((self.signals(&periods), currency.filter(|_| !self.converts_currency())))
            }
        }
    }

    pub(super) async fn fetch(&self, now: Timestamp) -> Fetched {
        let mut fetched = Fetched::default();
        if let Err((cause, error)) = self.gather(now, &mut fetched).await {
            let message = self.request.redact(&format!("{error:#}"), 4);
            fetched.failure = Some(Failure { cause, message });
        }
        fetched
    }

    async fn gather(&self, now: Timestamp, fetched: &mut Fetched) -> Result<(), (Cause, Error)> {
        let calls = self.request.calls(now).map_err(|fix| (Cause::Unreachable, anyhow!(fix)))?;
        for (day, mut call) in calls.into_iter().enumerate() {
            let client = http::client(&call.url, self.request.ca.as_deref());
            let client = client.map_err(|error| (Cause::Unreachable, error))?;
            for number in 1.. {
                let page = match self.page(&client, &call, now).await {
                    // Tomorrow's prices are not published yet.
                    Err((Cause::Refused { status: Some(StatusCode::NOT_FOUND), .. }, _))
                        if day > 0 =>
                    {
                        break;
                    }
                    page => page?,
                };
                super::signals::merge(&mut fetched.periods, page.periods);
                fetched.currency = page.currency.or(fetched.currency.take());
                let next = page.next.and_then(|link| self.request.next_page(&call.url, &link));
                let Some(next) = next.filter(|next| *next != call.url) else { break };
                if number == MAX_PAGES {
                    return Err((
                        Cause::Unreadable,
                        anyhow!("its answer has over {MAX_PAGES} pages"),
                    ));
                }
                call.url = next;
            }
        }
        Ok(())
    }

    async fn page(
        &self,
        client: &Client,
        call: &Call,
        now: Timestamp,
    ) -> Result<Page, (Cause, Error)> {
        let mut request = match &call.body {
            Some(body) => client
                .post(call.url.clone())
                .header(CONTENT_TYPE, "application/json")
                .body(body.clone()),
            None => client.get(call.url.clone()),
        };
        for (name, value) in &call.headers {
            request = request.header(name, value);
        }
        let cut_off = Cause::Refused { status: None, retry_at: None };
        let response = request.send().await.map_err(|error| {
            (if error.is_connect() { Cause::Unreachable } else { cut_off }, http::cause(error))
        })?;
        let status = response.status();
        let wait = http::retry_after(&response).map(|wait| Span(wait.as_millis() as i64));
        let text = http::body(response).await.and_then(|body| {
            let text =
                Text::decode(body.clone(), None).map_err(|error| anyhow!("its answer {error}"))?;
            Ok(self.request.redact(&text.content, SHORTEST_KEY_IN_REPLIES))
        });
        if !status.is_success() {
            let text = text.unwrap_or_default();
            // The request has taken some time since `now`, which a second more makes up for.
            let retry_at =
                wait.map(|wait| now + wait + Span::seconds(1)).max(reply::retry_at(&text));
            return Err((
                Cause::Refused { status: Some(status), retry_at },
                self.refusal(status, &text),
            ));
        }
        let text = text.map_err(|error| (cut_off, error))?;
        if status == StatusCode::NO_CONTENT {
            return Ok(Page::default());
        }
        let page = self.format.read(&text, &self.quantity, self.request.window(now).end);
        page.map_err(|error| (Cause::Unreadable, error.context("its answer cannot be used")))
    }

    fn refusal(&self, status: StatusCode, text: &str) -> Error {
        // A URL of the user's own may hold a key that we do not know of, and the answer may repeat it.
        let reason = reply::reason(text).filter(|_| !self.request.origin.0.is_empty());
        let reason = reason.map(|reason| format!(", {reason}")).unwrap_or_default();
        let remedy = match status.as_u16() {
            401 | 403 => "; check `token`",
            400 | 404 | 422 => "; check the keys that choose the zone, product or place",
            429 => "; its quota is used up, so wait, or raise `poll_minutes`",
            300..400 => "; redirects are not followed, so set `url`",
            _ => "",
        };
        anyhow!("it answers {status}{reason}{remedy}")
    }
}
