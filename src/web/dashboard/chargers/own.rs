//! The charger that a page is about.

use axum::{extract::FromRequestParts, http::request::Parts, response::Redirect};
use maud::{Markup, html};

use crate::{
    api::{Problem, Result, request::extract::Name},
    gateway::Gateway,
    web::{
        dashboard::frame::{Frame, Heading},
        shell::Page,
    },
};

/// The charger of the path, which is one of the site's.
pub struct OwnCharger {
    pub frame: Frame,
    pub id: String,
}

impl OwnCharger {
    /// Its name, or else its id.
    pub fn title(&self) -> &str {
        self.frame.site.charger_name(&self.id).unwrap_or(&self.id)
    }

    /// The path of its page, or with `verb` of one under it.
    pub fn link(&self, verb: &str) -> String {
        let page = self.frame.link(&[&"chargers", &self.id]);
        if verb.is_empty() { page } else { format!("{page}/{verb}") }
    }

    pub fn back(&self) -> Redirect {
        Redirect::to(&self.link(""))
    }

    /// A page under the charger's own.
    pub fn subpage(&self, subject: &str, body: Markup) -> Page {
        let title = &format!("{}: {subject}", self.title());
        let tools = html! { a.button href=(self.link("")) { "Back to the charger" } };
        self.frame.page(Heading { tab: "Chargers", title, tools, live: false }, body)
    }
}

impl FromRequestParts<Gateway> for OwnCharger {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, gateway: &Gateway) -> Result<Self> {
        let frame = Frame::from_request_parts(parts, gateway).await?;
        let Name(id) = Name::from_request_parts(parts, gateway).await?;
        if !frame.site.settings().chargers.contains_key(&*id) {
            return Err(Problem::not_found("such charger at this site"));
        }
        Ok(Self { frame, id })
    }
}
