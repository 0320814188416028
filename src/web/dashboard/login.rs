//! Signing in. The cookie holds the operator's token, sealed, so withdrawing a token ends its logins.

use axum::{
    extract::{Request, State},
    http::{StatusCode, request::Parts},
    middleware::Next,
    response::{IntoResponse, Redirect, Response},
};
use maud::html;
use serde::Deserialize;

use crate::{
    api::{
        Problem, Result,
        request::{
            access::{Credential, permit},
            extract::Params,
        },
    },
    gateway::{Clock, Gateway, Operator, Role},
    units::{Span, Timestamp},
    web::{
        browser::{Browser, Form},
        parts::logo,
        shell::{document, field, form},
    },
};

const COOKIE: &str = "wattbid_login";
const LIFE: Span = Span::days(7);

#[derive(Deserialize)]
pub struct Login {
    token: Option<String>,
}

/// Any operator may look, and an admin may post.
pub async fn guard(
    State(gateway): State<Gateway>,
    browser: Browser,
    request: Request,
    next: Next,
) -> Result<Response> {
    let (mut parts, body) = request.into_parts();
    let Some(operator) = operator(&gateway, &browser, &parts).await? else {
        return Ok(sign_out(browser).await);
    };
    permit(&operator, if parts.method.is_safe() { Role::ReadOnly } else { Role::Admin })?;
    parts.extensions.insert(operator);
    Ok(next.run(Request::from_parts(parts, body)).await)
}

/// With a token in the link, as `wattbid demo` prints it, it signs in at once.
pub async fn page(
    gateway: State<Gateway>,
    browser: Browser,
    Params(login): Params<Login>,
) -> Result<Response> {
    if login.token.is_some() {
        return sign_in(gateway, browser, Form(login)).await;
    }
    let body = html! {
        main.narrow {
            (logo())
            section.card {
                h1 { "Sign in" }
                (form("/login", "stack", "", html! {
                    (field("Token", html! { input name="token" type="password" autocomplete="current-password" required autofocus; }))
                    button.primary { "Sign in" }
                }))
            }
            p.note { "The gateway showed a token when it first started, unless " code { "WATTBID_TOKEN" } " or its configuration sets one." }
            p.note { "Here to charge? Scan the code on your charger." }
        }
    };
    Ok(document("Sign in", "", body).into_response())
}

pub async fn sign_in(
    State(gateway): State<Gateway>,
    browser: Browser,
    Form(login): Form<Login>,
) -> Result<Response> {
    let credential = Credential { token: login.token.unwrap_or_default(), peer: browser.peer };
    credential.identify(&gateway).await?;
    let sealed = browser.keys.seal(&format!("{} {}", Clock::System.now() + LIFE, credential.token));
    let sealed = sealed.ok_or_else(|| Problem::internal("a cookie could not be sealed"))?;
    Ok((browser.set_cookie(COOKIE, &sealed, LIFE), Redirect::to("/")).into_response())
}

pub async fn sign_out(browser: Browser) -> Response {
    (browser.set_cookie(COOKIE, "", Span::ZERO), Redirect::to("/login")).into_response()
}

async fn operator(gateway: &Gateway, browser: &Browser, parts: &Parts) -> Result<Option<Operator>> {
    let from_cookie = || {
        let opened = browser.keys.open(browser.cookie(COOKIE)?)?;
        let (until, token) = opened.split_once(' ')?;
        let fresh = Clock::System.now() < until.parse::<Timestamp>().ok()?;
        fresh.then(|| Credential { token: token.to_owned(), peer: browser.peer })
    };
    let Some(credential) = from_cookie().or_else(|| Credential::bearer(parts)) else {
        return Ok(None);
    };
    match credential.identify(gateway).await {
        Err(problem) if problem.code() == StatusCode::UNAUTHORIZED => Ok(None),
        result => result.map(Some),
    }
}
