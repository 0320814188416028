//! The HTTP client of every feed.

use std::{path::Path, time::Duration};

use anyhow::{Error, Result, ensure};
use chrono::{DateTime, Utc};
use reqwest::{
    Client, ClientBuilder, RequestBuilder, Response, StatusCode, header::RETRY_AFTER,
    redirect::Policy,
};
use url::{Host, Url};

use crate::gateway::tls;

const TIMEOUT: Duration = Duration::from_secs(20);
const MAX_BODY_BYTES: usize = 16 << 20;
/// A server that asks for a longer wait is taken to be in error.
const LONGEST_WAIT: Duration = Duration::from_secs(7 * 86_400);

/// An answer whose status is not one of success.
#[derive(Debug, thiserror::Error)]
#[error("it answers {status}")]
struct Refused {
    status: StatusCode,
    retry_after: Option<Duration>,
}

/// A client for the server at `url`. It follows no redirect, which could take a secret elsewhere.
pub fn client(url: &Url, ca: Option<&Path>) -> Result<Client> {
    if is_loopback(url) { local_client(ca) } else { Ok(builder(ca)?.build()?) }
}

/// The same for a device on the site's own network, which no proxy can reach.
pub fn local_client(ca: Option<&Path>) -> Result<Client> {
    Ok(builder(ca)?.no_proxy().build()?)
}

fn builder(ca: Option<&Path>) -> Result<ClientBuilder> {
    let trust = tls::client(ca).map_err(Error::msg)?;
    Ok(Client::builder()
        .tls_backend_preconfigured((*trust).clone())
        .user_agent(concat!("wattbid/", env!("CARGO_PKG_VERSION")))
        .redirect(Policy::none())
        .timeout(TIMEOUT))
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(ip)) => ip.is_loopback(),
        Some(Host::Ipv6(ip)) => ip.is_loopback(),
        name => name == Some(Host::Domain("localhost")),
    }
}

/// An error does not show the URL, which may hold a secret.
pub async fn send(request: RequestBuilder) -> Result<Response> {
    request.send().await.map_err(cause)
}

pub async fn body(mut response: Response) -> Result<Vec<u8>> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(cause)? {
        ensure!(
            body.len() + chunk.len() <= MAX_BODY_BYTES,
            "the answer is over {} MiB",
            MAX_BODY_BYTES >> 20
        );
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// Fails unless the status is one of success.
pub fn accepted(response: Response) -> Result<Response> {
    let status = response.status();
    ensure!(status.is_success(), Refused { status, retry_after: retry_after(&response) });
    Ok(response)
}

/// The wait that an answer asks for, in seconds or as a date (RFC 9110, section 10.2.3).
pub fn retry_after(response: &Response) -> Option<Duration> {
    let text = response.headers().get(RETRY_AFTER)?.to_str().ok()?.trim();
    let until = || (DateTime::parse_from_rfc2822(text).ok()?.to_utc() - Utc::now()).to_std().ok();
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    Some(seconds.or_else(until)?.min(LONGEST_WAIT))
}

/// The wait that the answer behind `error` asks for, or none.
pub fn wait_after(error: &Error) -> Duration {
    error.downcast_ref::<Refused>().and_then(|refused| refused.retry_after).unwrap_or_default()
}

pub fn status_of(error: &Error) -> Option<StatusCode> {
    error.downcast_ref::<Refused>().map(|refused| refused.status)
}

/// Without the URL, which may hold a secret.
pub fn cause(error: reqwest::Error) -> Error {
    Error::msg(Error::new(error.without_url()).root_cause().to_string())
}
