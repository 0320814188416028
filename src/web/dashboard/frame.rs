//! The bar and the tabs around each page of a site.

use std::fmt::Display;

use axum::{extract::FromRequestParts, http::request::Parts, response::Redirect};
use maud::{Markup, html};

use crate::{
    api::{Problem, Result, SiteContext},
    gateway::{Gateway, Operator, Role},
    web::{
        format::Locale,
        parts::logo,
        shell::{Page, document, path},
    },
};

const TABS: [(&str, &str); 6] = [
    ("Overview", ""),
    ("Sessions", "/sessions"),
    ("Chargers", "/chargers"),
    ("Drivers", "/drivers"),
    ("Billing", "/billing"),
    ("Log", "/log"),
];

/// An operator, looking at a site.
pub struct Frame {
    pub site: SiteContext,
    pub operator: Operator,
}

/// What a page is, and whether it refreshes itself.
pub struct Heading<'a> {
    pub tab: &'a str,
    pub title: &'a str,
    /// Shown beside the title.
    pub tools: Markup,
    pub live: bool,
}

impl Frame {
    pub fn locale(&self) -> Locale<'_> {
        Locale::of(&self.site)
    }

    pub fn is_admin(&self) -> bool {
        self.operator.role == Role::Admin
    }

    /// A path within the site.
    pub fn link(&self, segments: &[&dyn Display]) -> String {
        path(&[&"sites", &self.site.id()]) + &path(segments)
    }

    pub fn back_to(&self, segments: &[&dyn Display]) -> Redirect {
        Redirect::to(&self.link(segments))
    }

    pub fn page(&self, heading: Heading, body: Markup) -> Page {
        let tabs = html! {
            nav aria-label="Pages" {
                @for (name, tail) in TABS {
                    a href={ (self.link(&[])) (tail) } aria-current=[(name == heading.tab).then_some("page")] { (name) }
                }
            }
        };
        let spec = self.site.spec();
        let body = html! {
            (bar(&self.operator, tabs))
            main.page #main data-live[heading.live] {
                header.heading {
                    div {
                        h1 { (heading.title) }
                        p.note {
                            @if heading.title != spec.id { (spec.id) " · " }
                            (self.locale().format(self.site.now(), "%a %-d %b %Y, %H:%M %Z")) " · "
                            @if spec.observe { "only watching" } @else { (spec.mechanism) }
                        }
                    }
                    div.tools { (heading.tools) }
                }
                (body)
            }
        };
        document(heading.title, "", body)
    }
}

impl<'a> Heading<'a> {
    /// A tab's own page, live.
    pub fn tab(tab: &'a str) -> Self {
        Self { tab, title: tab, tools: html! {}, live: true }
    }
}

pub fn bar(operator: &Operator, tabs: Markup) -> Markup {
    html! {
        a.skip href="#main" { "Skip to the content" }
        header.bar { div {
            a href="/" aria-label="wattbid: all sites" { (logo()) }
            (tabs)
            form method="post" action="/logout" {
                span.note { (operator.name) @if operator.role != Role::Admin { " (read-only)" } }
                button.quiet { "Sign out" }
            }
        } }
    }
}

pub fn empty(text: &str) -> Markup {
    html! { p.empty { (text) } }
}

impl FromRequestParts<Gateway> for Frame {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, gateway: &Gateway) -> Result<Self> {
        let operator = Operator::from_request_parts(parts, gateway).await?;
        Ok(Self { site: SiteContext::from_request_parts(parts, gateway).await?, operator })
    }
}
