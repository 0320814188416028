//! The browser's side of a request: its cookies, its forms, and the site that it came from.

use std::{net::IpAddr, sync::Arc};

use axum::{
    extract::{FromRequest, FromRequestParts, Request, State},
    http::{HeaderMap, HeaderName, StatusCode, header, request::Parts},
    middleware::Next,
    response::{AppendHeaders, Response},
};
use serde::de::DeserializeOwned;

use super::{keys::Keys, language::Language, state::Shared};
use crate::{
    api::{
        Problem, Result,
        request::{
            access,
            extract::{parse_pairs, read_body},
        },
    },
    gateway::{Gateway, Secret},
    units::Span,
};

/// The store's name for the secret behind [`Keys`].
const KEY: &str = "web_key";

#[derive(Clone)]
pub struct Browser {
    pub shared: Arc<Shared>,
    pub keys: Arc<Keys>,
    pub peer: IpAddr,
    /// Where links that leave the browser point: `server.public_url`, or where this request went.
    pub origin: String,
    pub language: Language,
    headers: HeaderMap,
    secure: bool,
}

pub type SetCookie = AppendHeaders<[(HeaderName, String); 1]>;

/// The fields of a posted form. An empty one counts as missing.
pub struct Form<T>(pub T);

impl Browser {
    pub fn cookie(&self, name: &str) -> Option<&str> {
        let lines =
            self.headers.get_all(header::COOKIE).into_iter().filter_map(|line| line.to_str().ok());
        let mut cookies = lines
            .flat_map(|line| line.split(';'))
            .filter_map(|cookie| cookie.trim().split_once('='));
        cookies.find(|&(found, value)| found == name && !value.is_empty()).map(|(_, value)| value)
    }

    /// Lax, so that it comes along with a scanned code or a link from a chat.
    pub fn set_cookie(&self, name: &str, value: &str, life: Span) -> SetCookie {
        let (seconds, secure) = (life.whole_seconds(), if self.secure { "; Secure" } else { "" });
        AppendHeaders([(
            header::SET_COOKIE,
            format!("{name}={value}; Max-Age={seconds}; Path=/; HttpOnly; SameSite=Lax{secure}"),
        )])
    }
}

/// Refuses a form unless its headers show that it came from one of our own pages.
pub async fn same_origin(
    State(gateway): State<Gateway>,
    request: Request,
    next: Next,
) -> Result<Response> {
    let headers = request.headers();
    // Browsers send `Sec-Fetch-Site` only over TLS and to loopback, and `Origin` with every form.
    let same_origin = match (text(headers, "sec-fetch-site"), text(headers, "origin")) {
        (Some(site), _) => site == "same-origin",
        (None, Some(origin)) => {
            origin.split_once("://").is_some_and(|(_, host)| Some(host) == text(headers, "host"))
                || public_origin(&gateway).as_deref() == Some(origin)
        }
        (None, None) => false,
    };
    if !same_origin && !request.method().is_safe() {
        return Err(Problem::new(
            StatusCode::FORBIDDEN,
            "this form was not sent from one of wattbid's own pages",
        ));
    }
    Ok(next.run(request).await)
}

pub fn language_of(headers: &HeaderMap) -> Language {
    Language::preferred(text(headers, "accept-language").unwrap_or_default())
}

/// Whether only this computer can reach `url`.
pub fn is_loopback(url: &str) -> bool {
    url::Url::parse(url).is_ok_and(|url| match url.host() {
        Some(url::Host::Domain(name)) => name == "localhost",
        Some(url::Host::Ipv4(ip)) => ip.is_loopback() || ip.is_unspecified(),
        Some(url::Host::Ipv6(ip)) => ip.is_loopback() || ip.is_unspecified(),
        None => false,
    })
}

fn public_origin(gateway: &Gateway) -> Option<String> {
    gateway.settings().server.public_url.as_ref().map(|url| url.origin().ascii_serialization())
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

impl FromRequestParts<Gateway> for Browser {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, gateway: &Gateway) -> Result<Self> {
        let shared: Arc<Shared> = parts
            .extensions
            .get()
            .cloned()
            .ok_or_else(|| Problem::internal("a page is outside its router"))?;
        let load = async || {
            gateway
                .store()
                .value_or(KEY, &Secret::generate())
                .await
                .map(|secret| Arc::new(Keys::new(&secret)))
        };
        let keys = shared.keys.get_or_try_init(load).await?.clone();
        let headers = parts.headers.clone();
        let secure = gateway.settings().server.http.tls.is_some()
            || text(&headers, "x-forwarded-proto") == Some("https")
            || text(&headers, "origin").is_some_and(|origin| origin.starts_with("https:"));
        let asked = || {
            format!(
                "{}://{}",
                if secure { "https" } else { "http" },
                text(&headers, "host").unwrap_or("localhost")
            )
        };
        let origin = public_origin(gateway).unwrap_or_else(asked);
        let language = language_of(&headers);
        Ok(Self { shared, keys, peer: access::peer(parts), origin, language, headers, secure })
    }
}

impl<T: DeserializeOwned> FromRequest<Gateway> for Form<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, gateway: &Gateway) -> Result<Self> {
        parse_pairs(&read_body(request, gateway).await?).map(Self)
    }
}
