//! The HTTP client of OpenADR and of webhooks.

use std::{path::Path, time::Duration};

use anyhow::{Error, Result, ensure};
use reqwest::{Client, RequestBuilder, Response, redirect::Policy};
use url::{Host, Url};

use crate::gateway::tls;

const TIMEOUT: Duration = Duration::from_secs(20);
const MAX_BODY_BYTES: usize = 16 << 20;

/// A client for the server at `url`. It follows no redirect, which could take a secret elsewhere.
pub fn client(url: &Url, ca: Option<&Path>) -> Result<Client> {
    let trust = tls::client(ca).map_err(Error::msg)?;
    let builder = Client::builder()
        .tls_backend_preconfigured((*trust).clone())
        .user_agent(concat!("wattbid/", env!("CARGO_PKG_VERSION")))
        .redirect(Policy::none())
        .timeout(TIMEOUT);
    Ok(if is_loopback(url) { builder.no_proxy() } else { builder }.build()?)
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

fn cause(error: reqwest::Error) -> Error {
    Error::msg(Error::new(error.without_url()).root_cause().to_string())
}
