//! Each connector's QR code, to be printed.

use std::fmt::Write;

use maud::{Markup, html};
use qrcode::{Color, QrCode};
use serde::Deserialize;

use super::frame::{Frame, Heading};
use crate::{
    api::{
        Result,
        request::{access::permit, extract::Params},
    },
    gateway::Role,
    site::ConnectorId,
    web::{browser::Browser, driver, format::natural, session::connector_name, shell::Page},
};

const PAGE: usize = 240;
/// The blank modules that a scanner needs around a code.
const QUIET_ZONE: usize = 4;

#[derive(Deserialize)]
pub struct Filter {
    charger: Option<String>,
    #[serde(default)]
    skip: usize,
}

/// A code lets its holder book, claim and stop, so only an admin may see it.
pub async fn page(frame: Frame, browser: Browser, Params(filter): Params<Filter>) -> Result<Page> {
    permit(&frame.operator, Role::Admin)?;
    let mut chargers = frame.site.overview().await?.chargers;
    chargers.sort_by_cached_key(|charger| natural(&charger.id.0));
    let chosen = chargers
        .iter()
        .filter(|charger| filter.charger.as_ref().is_none_or(|id| **id == *charger.id.0));
    let places = chosen.flat_map(|charger| {
        charger
            .connectors
            .iter()
            .map(|view| ConnectorId { charger: charger.id.clone(), connector: view.connector })
    });
    let places: Vec<_> = places.skip(filter.skip).take(PAGE + 1).collect();
    let body = html! {
        @if frame.site.gateway.settings().server.public_url.is_none() {
            p.caution { "These codes lead to " (browser.origin) ". If drivers' phones cannot reach that, set " code { "server.public_url" } " before you print." }
        }
        ul.codes {
            @for place in places.iter().take(PAGE) {
                @let link = driver::connector_link(&browser, place);
                li { a href=(link) {
                    strong { (connector_name(&frame.site, &place.charger, Some(place.connector))) }
                    (code(&format!("{}{link}", browser.origin)))
                    span { "Plug in, then scan to choose your charge and see the price." }
                } }
            }
        }
        @if places.len() > PAGE { p.tools { a href={ "?skip=" (filter.skip + PAGE) } { "The next codes" } } }
    };
    let tools = html! { button.primary data-print { "Print" } };
    Ok(frame.page(Heading { tab: "Chargers", title: "QR codes", tools, live: false }, body))
}

pub fn code(link: &str) -> Markup {
    let Ok(code) = QrCode::new(link) else {
        return html! { p.caution { "The link is too long for a code." } };
    };
    let (width, mut path) = (code.width(), String::new());
    for (row, modules) in code.to_colors().chunks(width).enumerate() {
        let mut column = QUIET_ZONE;
        for run in modules.chunk_by(|a, b| a == b) {
            if run[0] == Color::Dark {
                let _ = write!(path, "M{column} {}h{}v1H{column}z", row + QUIET_ZONE, run.len());
            }
            column += run.len();
        }
    }
    let side = width + 2 * QUIET_ZONE;
    html! { svg viewBox={ "0 0 " (side) " " (side) } shape-rendering="crispEdges" aria-hidden="true" { path d=(path) {} } }
}
