//! A month's statements, the site's earlier months, and the seller.

use axum::response::Redirect;
use maud::{Markup, html};
use serde::Deserialize;

use super::{
    frame::{Frame, Heading, empty},
    month,
};
use crate::{
    api::{
        Result,
        billing::{
            Month,
            months::{self, Cursor},
            seller::{self, Seller},
            statements::{Search, Statement},
        },
        request::extract::{Body, Params},
    },
    units::{Money, Timestamp},
    web::{
        browser::{Browser, Form},
        format::{natural, number},
        language::{LANGUAGES, Language},
        parts::{card, table},
        shell::{Page, escape, field, form},
        statement,
    },
};

#[derive(Deserialize)]
pub struct Shown {
    month: Option<Month>,
    /// The latest month in the table of months.
    cursor: Option<Month>,
}

/// Which statements to print. All of the month's, unless a card is named.
#[derive(Deserialize)]
pub struct Printed {
    month: Option<Month>,
    id_tag: Option<String>,
    card_removed: Option<Timestamp>,
    /// That of the sessions without a card.
    #[serde(default)]
    no_card: bool,
    language: Option<String>,
}

pub async fn page(frame: Frame, browser: Browser, Params(shown): Params<Shown>) -> Result<Page> {
    let (site, search) = (&frame.site, Search { month: shown.month, ..Search::default() });
    let month = search.month(site);
    let history = months::list(site.clone(), Params(Cursor { cursor: shown.cursor }));
    let (statements, seller, history) =
        tokio::try_join!(sorted(&frame, &search), seller::load(site), history)?;
    let tools = html! {
        form.finder { input name="month" type="month" aria-label="Month" value=(month) placeholder="2026-12"; button { "Show" } }
        @if !statements.is_empty() {
            a.button href={ (frame.link(&[&"statements.csv"])) "?month=" (month) } { "Export CSV" }
            a.button.primary href={ (frame.link(&[&"statements"])) "?month=" (month) } { "Print all" }
        }
    };
    let title = format!("Statements for {}", frame.locale().month(month));
    let note = "Revenue is what drivers paid. Cost is the chargers' energy and the site's demand charge. \
                The saving is an estimate, against the same sessions without load management.";
    let body = html! {
        (card(&title, "A session belongs to the month in which it ended.", listing(&frame, &statements)))
        (card("Months", note, html! {
            (month::history(&frame, &browser, &history.items))
            @if let Some(next) = &history.next { p { a href={ "?month=" (month) "&cursor=" (next) } { "Earlier months" } } }
        }))
        (card("Seller", "Shown on every statement.", seller_panel(&frame, &seller)))
    };
    // Each view reads the month's sessions, so it is refreshed only until the savings are there.
    let awaited = |month| browser.shared.savings.get(site, month).is_none();
    let live = history.items.iter().any(|summary| summary.sessions > 0 && awaited(summary.month));
    Ok(frame.page(Heading { tools, live, ..Heading::tab("Billing") }, body))
}

pub async fn print(frame: Frame, browser: Browser, Params(which): Params<Printed>) -> Result<Page> {
    let site = &frame.site;
    let search = Search { month: which.month, id_tag: which.id_tag.clone(), ..Search::default() };
    let (mut statements, seller) = tokio::try_join!(sorted(&frame, &search), seller::load(site))?;
    let single = which.no_card || which.id_tag.is_some();
    statements.retain(|statement| {
        !single
            || statement.id_tag.is_none() == which.no_card
                && statement.card_removed == which.card_removed
    });
    let chosen = which.language.as_deref().and_then(Language::of_tag);
    let language = chosen.filter(|chosen| chosen.code() != browser.language.code());
    let language = language.unwrap_or(browser.language);
    let query = match statements.first().filter(|_| single) {
        Some(statement) => query(statement),
        None => format!("?month={}", search.month(site)),
    };
    let tools = html! {
        nav.chips aria-label="Language" {
            @for (code, name, _) in LANGUAGES {
                a href={ (query) "&language=" (code) } lang=(code) aria-current=[(code == language.code()).then_some("true")] { (name) }
            }
        }
        @if let ([statement], Some(id_tag)) = (&statements[..], &which.id_tag) {
            a.button href={ (frame.link(&[&"statements.csv"])) "?month=" (statement.month) "&id_tag=" (escape(id_tag)) (period(statement)) } { "Export CSV" }
        }
        button.primary data-print { "Print" }
    };
    let body = html! {
        @if seller.name.is_none() {
            p.caution { "No seller is named yet. " a href={ (frame.link(&[&"billing"])) "#seller" } { "Name the seller" } " before you print." }
        }
        (statement::sheets(site, &seller, &statements, frame.locale().speaking(language)))
    };
    let title = if single { "Statement" } else { "Statements" };
    Ok(frame.page(Heading { tab: "Billing", title, tools, live: false }, body))
}

pub async fn put_seller(frame: Frame, Form(new): Form<Seller>) -> Result<Redirect> {
    let back = frame.back_to(&[&"billing"]);
    seller::put(frame.site, frame.operator, Body(new)).await.map(|_| back)
}

/// By name, and those without one last.
async fn sorted(frame: &Frame, search: &Search) -> Result<Vec<Statement>> {
    let mut statements = search.run(&frame.site).await?;
    statements.sort_by_cached_key(|Statement { name, id_tag, .. }| {
        (name.is_none(), id_tag.is_none(), name.as_ref().or(id_tag.as_ref()).map(|s| natural(s)))
    });
    Ok(statements)
}

/// What [`print`] takes to show just this one.
fn query(statement: &Statement) -> String {
    let whose = match (&statement.id_tag, statement.card_removed) {
        (Some(id_tag), Some(removed)) => {
            format!("id_tag={}&card_removed={removed}", escape(id_tag))
        }
        (Some(id_tag), None) => format!("id_tag={}", escape(id_tag)),
        (None, _) => "no_card=true".to_owned(),
    };
    format!("?month={}&{whose}", statement.month)
}

/// Keeps the card's other holders out of an export.
fn period(statement: &Statement) -> String {
    let from = statement.lines.first().map(|line| format!("&from={}", line.started));
    let until = statement.card_removed.map(|removed| format!("&until={removed}"));
    from.into_iter().chain(until).collect()
}

fn listing(frame: &Frame, statements: &[Statement]) -> Markup {
    if statements.is_empty() {
        return empty("No session ended in this month.");
    }
    let locale = frame.locale();
    let figures = |sessions: usize, kwh: f64, amount: Money| {
        html! {
            td.number { (locale.money(amount)) }
            td.number { (number(kwh, 3)) "\u{a0}kWh" }
            td.number { (number(sessions as f64, 0)) }
        }
    };
    let rows = html! {
        @for statement in statements {
            tr {
                th.wrap scope="row" { a href={ (frame.link(&[&"statements"])) (query(statement)) } {
                    (statement.name.as_deref().or(statement.id_tag.as_deref()).unwrap_or("No card, or erased"))
                } }
                (figures(statement.sessions, statement.energy_kwh, statement.amount))
                td { @if let Some(id_tag) = &statement.id_tag {
                    a href=(frame.link(&[&"cards", id_tag])) { (id_tag) }
                    @if let Some(at) = statement.card_removed { span.note { " removed " (locale.day(at)) } }
                } }
            }
        }
        tr.total {
            th scope="row" { "Total" }
            (figures(
                statements.iter().map(|statement| statement.sessions).sum(),
                statements.iter().map(|statement| statement.energy_kwh).sum(),
                statements.iter().map(|statement| statement.amount).sum(),
            ))
            td {}
        }
    };
    table("Statements", &["Driver", "#Amount", "#Energy", "#Sessions", "Card"], rows)
}

fn seller_panel(frame: &Frame, seller: &Seller) -> Markup {
    let Seller { name, address, tax_id, note } = seller;
    let fields = html! {
        (field("Seller's name", html! { input name="name" value=[name] autocomplete="organization"; }))
        (field("Tax number", html! { input name="tax_id" value=[tax_id] autocomplete="off"; }))
        div.wide { (field("Address", html! { textarea name="address" rows="3" { (address.as_deref().unwrap_or_default()) } })) }
        div.wide { (field("Note, such as where to pay", html! { textarea name="note" rows="2" { (note.as_deref().unwrap_or_default()) } })) }
        button.primary { "Save seller" }
    };
    html! {
        div.compact #seller {
            @if frame.is_admin() { (form(&frame.link(&[&"seller"]), "fields", "The seller is saved.", fields)) }
            @else {
                @for text in [name, address, tax_id, note].into_iter().flatten() { p.lines { (text) } }
                @if name.is_none() { (empty("None is named.")) }
            }
        }
    }
}
