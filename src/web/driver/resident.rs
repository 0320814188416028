//! A driver whose phone is tied to their card, by a link from the operator.

use axum::{
    extract::FromRequestParts,
    http::{StatusCode, request::Parts},
};
use maud::{Markup, html};

use super::{layout::problem, phone::Phone};
use crate::{
    api::{Problem, Result, SiteContext},
    gateway::Gateway,
    store::DriverLink,
    web::shell::path,
};

/// The site of the path, for a phone that is tied to a card there.
pub struct Resident {
    pub site: SiteContext,
    pub phone: Phone,
    pub link: DriverLink,
}

pub fn link(site: &SiteContext, tail: &str) -> String {
    path(&[&"me", &site.id()]) + tail
}

/// Nothing, for a phone that is not tied to a card.
pub fn home_button(site: &SiteContext, phone: &Phone) -> Markup {
    html! {
        @if phone.resident().is_some() { a.button href=(link(site, "")) { (phone.browser.language.text("home-title")) } }
    }
}

pub fn unknown_link() -> Problem {
    problem(StatusCode::NOT_FOUND, "problem-unknown-link")
}

impl FromRequestParts<Gateway> for Resident {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, gateway: &Gateway) -> Result<Self> {
        let site = SiteContext::from_request_parts(parts, gateway).await;
        let site = site.map_err(|_| unknown_link())?;
        let phone = Phone::from_request_parts(parts, gateway).await?.at(&site).await?;
        let link = phone.resident().cloned().ok_or_else(unknown_link)?;
        Ok(Self { site, phone, link })
    }
}
