//! Who is asking, and whether they may.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use axum::{
    extract::{ConnectInfo, FromRequestParts, Request, State},
    http::{StatusCode, header, request::Parts},
    middleware::Next,
    response::Response,
};

use super::{
    openapi::Part,
    problem::{Problem, Result},
};
use crate::gateway::{Denied, Gateway, Operator, Role};

/// A token, and the address that it came from.
pub struct Credential {
    pub token: String,
    pub peer: IpAddr,
}

/// Lets a request through if its bearer token has `role`. Its handler can then take the [`Operator`].
pub async fn guard(
    State((gateway, role)): State<(Gateway, Role)>,
    credential: Credential,
    mut request: Request,
    next: Next,
) -> Result<Response> {
    let operator = credential.identify(&gateway).await?;
    permit(&operator, role)?;
    request.extensions_mut().insert(operator);
    Ok(next.run(request).await)
}

impl Credential {
    pub fn bearer(parts: &Parts) -> Option<Self> {
        let (scheme, token) =
            parts.headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
        scheme
            .eq_ignore_ascii_case("bearer")
            .then(|| Self { token: token.to_owned(), peer: peer(parts) })
    }

    pub async fn identify(&self, gateway: &Gateway) -> Result<Operator> {
        gateway.authorize(self.token.trim(), self.peer).await.map_err(|denied| match denied {
            Denied::Wrong => Problem::new(StatusCode::UNAUTHORIZED, "the token is not known"),
            Denied::Throttled(wait) => Problem::new(
                StatusCode::TOO_MANY_REQUESTS,
                format!("too many wrong tokens; try again in {} s", wait.as_secs()),
            ),
            Denied::Store(error) => error.into(),
        })
    }
}

pub fn permit(operator: &Operator, role: Role) -> Result<()> {
    if operator.role < role {
        return Err(Problem::new(
            StatusCode::FORBIDDEN,
            "this needs an admin token, and yours is read-only",
        ));
    }
    Ok(())
}

pub fn peer(parts: &Parts) -> IpAddr {
    parts
        .extensions
        .get::<ConnectInfo<SocketAddr>>()
        .map_or(Ipv4Addr::UNSPECIFIED.into(), |peer| peer.ip())
}

impl<S: Send + Sync> FromRequestParts<S> for Operator {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        parts.extensions.get().cloned().ok_or_else(|| Problem::internal("a route has no guard"))
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Credential {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let missing = || {
            Problem::new(
                StatusCode::UNAUTHORIZED,
                "send the header `Authorization: Bearer <token>`",
            )
        };
        Self::bearer(parts).ok_or_else(missing)
    }
}

impl Part for Operator {}
impl Part for Credential {}
