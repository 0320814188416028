//! A site's chargers, and those that were refused.

use std::collections::HashMap;

use maud::{Markup, html};

use super::{
    badges::{health, status},
    setup,
};
use crate::{
    api::{Result, chargers::refused},
    gateway::{ChargerProblem, UNKNOWN_CHARGER},
    site::{ChargerView, Overview},
    store::{Refused, RefusedKind},
    web::{
        browser::Browser,
        dashboard::frame::{Frame, Heading},
        format::{natural, sentence, short},
        parts::{card, table},
        shell::{Page, action, escape},
    },
};

/// A longer list does not refresh itself.
const MAX_LIVE: usize = 500;

pub async fn page(frame: Frame, browser: Browser) -> Result<Page> {
    let site = &frame.site;
    let (overview, mut refused) = tokio::try_join!(site.overview(), refused::at_site(site))?;
    refused.retain(|refused| refused.kind == RefusedKind::Charger);
    // Not by time, or a row would move under the operator's finger with each new try.
    refused.sort_by_cached_key(|refused| natural(&refused.id));
    let names =
        site.spec().chargers.iter().filter_map(|spec| Some((&spec.id, spec.name.as_deref()?)));
    let names: HashMap<_, _> = names.collect();
    let mut chargers: Vec<_> =
        overview.chargers.iter().map(|view| (view, names.get(&view.id).copied())).collect();
    chargers.sort_by_cached_key(|(charger, name)| {
        (charger.online && charger.uncontrolled.is_none(), natural(name.unwrap_or(&charger.id.0)))
    });
    let tools = html! {
        @if frame.is_admin() && !(chargers.is_empty() && refused.is_empty()) {
            @if !chargers.is_empty() { a.button href=(frame.link(&[&"codes"])) { "QR codes" } }
            a.button.primary href=(frame.link(&[&"add-charger"])) { "Add a charger" }
        }
    };
    let body = html! {
        @if !refused.is_empty() {
            (card("Refused", "Chargers that tried to connect in the last 7 days. Anybody can claim an id, so add only those that are yours.", html! {
                ul.entries aria-label="Refused chargers" { @for refused in &refused { (refused_row(&frame, refused)) } }
            }))
        }
        @if chargers.is_empty() && refused.is_empty() { (setup::first_charger(&frame, &browser)) }
        @if !chargers.is_empty() {
            section.card {
                (table("Chargers", &["Charger", "Status", "#May draw", "#Profiles", "Model"], html! { @for (charger, name) in &chargers { (row(&frame, charger, *name)) } }))
            }
        }
        (removed(&frame, &overview))
        (unused(&frame))
    };
    Ok(frame.page(
        Heading { tools, live: chargers.len() <= MAX_LIVE, ..Heading::tab("Chargers") },
        body,
    ))
}

fn row(frame: &Frame, charger: &ChargerView, name: Option<&str>) -> Markup {
    html! {
        tr id={ "charger-" (escape(&charger.id.0)) } {
            th scope="row" {
                a href=(frame.link(&[&"chargers", &charger.id])) { (name.unwrap_or(&charger.id.0)) }
                @if name.is_some() { " " span.note { (charger.id) } }
            }
            td.badges { (health(charger)) @if charger.online { @for connector in &charger.connectors { (status(connector)) } } }
            td.number { (short(charger.connectors.iter().map(|connector| connector.reserved.0).sum(), 1)) "\u{a0}A" }
            td.number { (charger.profiles_sent) }
            td { @if let Some(identity) = &charger.identity { (identity.vendor) " " (identity.model) } @else { span.note { "Not seen yet" } } }
        }
    }
}

fn refused_row(frame: &Frame, refused: &Refused) -> Markup {
    let id = &refused.id;
    html! {
        li id={ "refused-" (escape(id)) } {
            div {
                strong { (if id.is_empty() { "A charger" } else { id }) } " " (sentence(&refused.reason))
                p.note { "From " (refused.source) " at " (frame.locale().moment(refused.at, frame.site.now())) @if refused.tries > 1 { ", " (refused.tries) " tries" } }
            }
            @if frame.site.settings().chargers.contains_key(&**id) {
                a.button href=(frame.link(&[&"chargers", id])) aria-label={ "Open " (id) } { "Open" }
            } @else if frame.is_admin() && refused.cause == UNKNOWN_CHARGER {
                a.button.primary href={ (frame.link(&[&"add-charger"])) "?id=" (escape(id)) } aria-label={ "Add " (id) } { "Add" }
            }
        }
    }
}

/// Chargers that left the configuration while a car was charging.
fn removed(frame: &Frame, overview: &Overview) -> Markup {
    let alerts: Vec<_> =
        overview.alerts.iter().filter(|alert| alert.kind == "charger_removed").collect();
    let question =
        "Give its current to the other chargers? If it still charges a car, a breaker may trip.";
    html! {
        @if !alerts.is_empty() {
            (card("Removed", "Release one only once its car is unplugged, or it is switched off.", html! {
                ul.entries {
                    @for alert in alerts {
                        li id={ "removed-" (escape(&alert.subject)) } {
                            div { strong { (alert.subject) } " " (sentence(&alert.message)) }
                            @if frame.is_admin() { (action(&frame.link(&[&"chargers", &alert.subject, &"release"]), "Release", "Its current is released.", Some(question))) }
                        }
                    }
                }
            }))
        }
    }
}

/// The store's entries that the configuration file has no place for.
fn unused(frame: &Frame) -> Markup {
    let settings = frame.site.gateway.settings();
    let unused = settings.added.iter().filter_map(|added| {
        let (problem, site) = (added.problem.as_ref()?, &added.stored.site);
        let shown = site == frame.site.id() || frame.site.gateway.site(site).is_none();
        shown.then_some((&added.stored.id, problem))
    });
    let unused: Vec<_> = unused.collect();
    html! {
        @if !unused.is_empty() {
            (card("Not in use", "These were added here, but do not fit the configuration file as it is now.", html! {
                ul.entries {
                    @for (id, problem) in unused {
                        li id={ "unused-" (escape(id)) } {
                            div { strong { (id) } " " (sentence(&problem.to_string())) }
                            @if frame.is_admin() {
                                div.tools {
                                    @if *problem != ChargerProblem::InFile { a.button href=(frame.link(&[&"chargers", id, &"edit"])) { "Change" } }
                                    (action(&frame.link(&[&"chargers", id, &"remove"]), "Remove", "The entry is removed.", Some("Remove this entry?")))
                                }
                            }
                        }
                    }
                }
            }))
        }
    }
}
