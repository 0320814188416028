//! Operators' tokens that are kept in the database. Those of the configuration are changed there.

use axum::{Json, extract::State, http::StatusCode};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    api::{
        Problem, Result,
        request::{
            audit::audited,
            extract::{Body, Created, Name, NoContent, Params},
            paging::{Page, Paging},
        },
        require,
    },
    gateway::{Gateway, Operator, Role},
    store::word,
    units::Timestamp,
};

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TokenRequest {
    /// The name under which its commands are logged: up to 64 letters, digits and `-_.@`.
    name: String,
    role: Role,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct OperatorToken {
    name: String,
    role: Role,
    /// Null for a token of the configuration.
    created: Option<Timestamp>,
    /// Given once, when it is made. Only its hash is kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
}

pub async fn list(
    State(gateway): State<Gateway>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<OperatorToken>>> {
    let shown = |name, role, created| OperatorToken { name, role, created, token: None };
    let mut all: Vec<_> = gateway
        .settings()
        .server
        .tokens
        .iter()
        .map(|token| shown(token.name.clone(), token.role, None))
        .collect();
    all.extend(
        gateway
            .store()
            .tokens()
            .await?
            .into_iter()
            .map(|token| shown(token.name, token.role, Some(token.created))),
    );
    paging.cut(all, |token| format!("{} {}", token.name, token.created.is_some()))
}

pub async fn add(
    State(gateway): State<Gateway>,
    operator: Operator,
    Body(TokenRequest { name, role }): Body<TokenRequest>,
) -> Result<Created<OperatorToken>> {
    let fits = (1..=64).contains(&name.len())
        && name.chars().all(|c| c.is_alphanumeric() || "-_.@".contains(c));
    require(fits, "name", "must have 1 to 64 letters, digits and -_.@")?;
    let what = format!("Make the {} token {name}", word(&role));
    let (configured, store, now) =
        (is_configured(&gateway, &name), gateway.store().clone(), gateway.now());
    let operation = async move {
        let secret = if configured { None } else { store.add_token(&name, role, now).await? };
        let secret = secret
            .ok_or_else(|| Problem::new(StatusCode::CONFLICT, "a token has that name already"))?;
        Ok(Created(OperatorToken { name, role, created: Some(now), token: Some(secret) }))
    };
    audited(&gateway, None, &operator, "add_token", what, operation).await
}

pub async fn remove(
    State(gateway): State<Gateway>,
    operator: Operator,
    Name(name): Name,
) -> Result<NoContent> {
    let what = format!("Withdraw the token {name:.64}");
    let (configured, store) = (is_configured(&gateway, &name), gateway.store().clone());
    let operation = async move {
        match store.remove_token(&name).await? {
            true => Ok(NoContent),
            false if configured => Err(Problem::new(
                StatusCode::CONFLICT,
                "that token is in the configuration: remove it there, and reload",
            )),
            false => Err(Problem::not_found("such token")),
        }
    };
    audited(&gateway, None, &operator, "remove_token", what, operation).await
}

fn is_configured(gateway: &Gateway, name: &str) -> bool {
    gateway.settings().server.tokens.iter().any(|token| token.name == name)
}
