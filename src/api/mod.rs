//! The REST API. The pages of `web` are served beside it, and act through the same handlers.

pub(crate) mod access;
mod assignments;
mod audit;
pub(crate) mod chargers;
mod desk;
pub(crate) mod drivers;
pub(crate) mod export;
mod openapi;
mod paging;
mod problem;
mod quotes;
pub(crate) mod reservations;
mod routes;
pub(crate) mod saving;
#[cfg(test)]
mod schemas;
mod service;
mod session;
pub(crate) mod sessions;
pub(crate) mod signals;
mod sites;
mod terms;
mod tokens;
pub(crate) mod wire;

use axum::{
    Router,
    http::{HeaderValue, StatusCode, header},
    middleware::map_response,
    response::Response,
};
pub use desk::Desk;
pub use problem::{Problem, Result, require};

use crate::gateway::Gateway;

/// The API, with `pages` beside it under the same headers.
pub fn router(gateway: Gateway, pages: Router<Gateway>) -> Router {
    routes::router(&gateway)
        .merge(pages)
        .fallback(async || Problem::not_found("such route; /openapi.json lists them"))
        .method_not_allowed_fallback(async || {
            Problem::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "the `Allow` header lists this route's methods",
            )
        })
        .layer(map_response(harden))
        .with_state(gateway)
}

async fn harden(mut response: Response) -> Response {
    const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";
    for (name, value) in [
        (header::CACHE_CONTROL, "no-store"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::REFERRER_POLICY, "same-origin"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}
