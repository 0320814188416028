//! The driver of one card: the link for their phone, and what is kept about them.

use axum::response::Redirect;
use maud::{Markup, html};

use super::{
    codes,
    frame::{Frame, Heading, empty},
};
use crate::{
    api::{
        Result,
        request::extract::{Created, Name, Params},
        residents::{self, Erasure},
    },
    site::DriverView,
    store::DriverLink,
    units::Timestamp,
    web::{
        browser::{Browser, is_loopback},
        driver::week_summary,
        parts::card,
        shell::{Page, action, escape, field},
    },
};

pub async fn page(frame: Frame, Name(id_tag): Name) -> Result<Page> {
    draw(&frame, &id_tag, None).await
}

/// Answers with the page itself, since the link is shown only this once.
pub async fn renew_link(frame: Frame, browser: Browser, Name(id_tag): Name) -> Result<Page> {
    let (site, operator) = (frame.site.clone(), frame.operator.clone());
    let Created(link) = residents::renew_link(site, operator, Name(id_tag.clone())).await?;
    draw(&frame, &id_tag, Some(browser.origin + &link.path)).await
}

pub async fn remove_link(frame: Frame, Name(id_tag): Name) -> Result<Redirect> {
    let back = frame.back_to(&[&"cards", &id_tag]);
    residents::remove_link(frame.site, frame.operator, Name(id_tag)).await.map(|_| back)
}

pub async fn erase(frame: Frame, id_tag: Name, until: Params<Erasure>) -> Result<Redirect> {
    let back = frame.back_to(&[&"drivers"]);
    residents::erase(frame.site, frame.operator, id_tag, until).await.map(|_| back)
}

async fn draw(frame: &Frame, id_tag: &str, new_link: Option<String>) -> Result<Page> {
    let site = &frame.site;
    let DriverView { tag, week, .. } = residents::driver(site, id_tag).await?;
    let former = site.gateway.store().former_holders(site.id()).await?;
    let last_removed = former.iter().rfind(|holder| holder.card.eq_ignore_ascii_case(id_tag));
    let link = site.gateway.store().driver_link(site.id(), id_tag).await?;
    let about_link = "It ties a phone to this card. Its driver can then start a charge, save a weekly plan and read their statements.";
    let body = html! {
        div.pair {
            (card("Phone link", about_link, html! {
                @if let Some(url) = &new_link { (shown_once(url)) }
                @if tag.is_some() { (link_panel(frame, id_tag, link.as_ref())) }
                @else { (empty("Only a registered card can have a link.")) }
            }))
            div.stack {
                (card("Weekly plan", "The driver saves it on their phone. It applies each time that they plug in.", html! {
                    @if week.is_empty() { (empty("None is saved.")) } @else { (week_summary(&week, frame.locale())) }
                }))
                @if frame.is_admin() { (erasure(frame, id_tag, last_removed.map(|holder| holder.removed))) }
            }
        }
    };
    let title = match tag.as_ref().and_then(|tag| tag.name.as_ref()) {
        Some(name) => format!("{name}, card {id_tag}"),
        None => format!("Card {id_tag}"),
    };
    let tools = html! {
        a.button href={ (frame.link(&[&"sessions"])) "?id_tag=" (escape(id_tag)) } { "Sessions" }
    };
    Ok(frame.page(Heading { tab: "Drivers", title: &title, tools, live: false }, body))
}

fn shown_once(url: &str) -> Markup {
    html! {
        p.caution { "Send this link to the driver, or let them scan it. It is shown only now, and whoever has it can charge on this card." }
        @if is_loopback(url) {
            p.caution { "A phone cannot open this link, since it names this computer by a local address. Open the dashboard by its address in your network, or set " code { "server.public_url" } ". Then replace the link." }
        }
        (field("Link for the driver", html! { input readonly value=(url); }))
        div.qr { (codes::code(url)) }
    }
}

fn link_panel(frame: &Frame, id_tag: &str, link: Option<&DriverLink>) -> Markup {
    let here = frame.link(&[&"cards", &id_tag]);
    html! {
        @match link {
            Some(link) => p { "Its link was made on " (frame.locale().date_time(link.created)) "." },
            None => (empty("It has no link.")),
        }
        @if frame.is_admin() {
            div.tools {
                @if link.is_some() {
                    (action(&here, "Replace link", "", Some("Make a new link? Phones that used the old one lose their tie to this card.")))
                    (action(&format!("{here}/unlink"), "Withdraw link", "The link is withdrawn.", Some("Withdraw the link? Its phones lose their tie to this card.")))
                } @else { (action(&here, "Make link", "", None)) }
            }
        }
    }
}

fn erasure(frame: &Frame, id_tag: &str, last_removed: Option<Timestamp>) -> Markup {
    let erase = frame.link(&[&"cards", &id_tag, &"erase"]);
    let question = Some("Erase this personal data for good? Print the last statement first.");
    let about = "Removes the card, and takes its number and name out of every session and the log. Energy, amounts and all totals stay.";
    let buttons = html! {
        div.tools {
            (action(&erase, "Erase", "", question))
            @if let Some(until) = last_removed {
                @let label = format!("Erase only holders until {}", frame.locale().day(until));
                (action(&format!("{erase}?until={until}"), &label, "", question))
            }
        }
    };
    card("Erase personal data", about, buttons)
}
