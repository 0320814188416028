//! A driver's monthly statement, as a sheet to print.

use maud::{Markup, html};

use super::{format::Locale, session::connector_name};
use crate::{
    api::{
        SiteContext,
        billing::{
            seller::Seller,
            statements::{Line, Statement},
        },
    },
    units::Money,
};

const HEADINGS: [&str; 8] = [
    "statement-session",
    "statement-charger",
    "receipt-started",
    "receipt-ended",
    "statement-meter-start",
    "statement-meter-stop",
    "energy",
    "statement-amount",
];
/// The columns from this one on hold numbers.
const FIRST_NUMBER: usize = 4;
const UNCERTAIN: &str = "*";
const PROVISIONAL: &str = "†";

/// On paper each begins a page.
pub fn sheets(
    site: &SiteContext,
    seller: &Seller,
    statements: &[Statement],
    locale: Locale,
) -> Markup {
    html! {
        @for statement in statements { (sheet(site, seller, statement, locale)) }
        @if statements.is_empty() { section.card { p.empty { (locale.text("statement-none")) } } }
    }
}

fn sheet(site: &SiteContext, seller: &Seller, statement: &Statement, locale: Locale) -> Markup {
    let (title, headings) = (locale.text("statement-title"), HEADINGS.map(|id| locale.text(id)));
    let any = |marked: fn(&Line) -> bool| statement.lines.iter().any(marked);
    html! {
        article.card.sheet lang=(locale.language.code()) {
            h2 { (title) " · " (locale.month(statement.month)) }
            (parties(site, seller, statement, locale))
            table {
                thead { tr { @for (column, heading) in headings.iter().enumerate() { th.number[column >= FIRST_NUMBER] scope="col" { (heading) } } } }
                tbody {
                    @for line in &statement.lines {
                        tr { @for (column, cell) in cells(site, line, locale).iter().enumerate() { td.number[column >= FIRST_NUMBER] data-label=(headings[column]) { (cell) } } }
                    }
                }
            }
            (sums(statement, locale))
            @if let Some(note) = &seller.note { p.lines { (note) } }
            footer.note {
                @if site.now() < statement.month.span(locale.zone).end { p { (locale.text("statement-running")) } }
                @if any(|line| line.uncertain) { p { (UNCERTAIN) " " (locale.text("statement-uncertain")) } }
                @if any(|line| line.provisional) { p { (PROVISIONAL) " " (locale.text("receipt-provisional")) } }
                @if statement.taxes.is_empty() { p { (locale.text("statement-no-tax")) } }
                p { (locale.fill("statement-units", &[("zone", locale.zone.name())])) }
            }
        }
    }
}

fn parties(site: &SiteContext, seller: &Seller, statement: &Statement, locale: Locale) -> Markup {
    html! {
        dl.parties {
            div {
                dt.note { (locale.text("statement-driver")) }
                @if let Some(name) = &statement.name { dd { strong { (name) } } }
                dd { @match &statement.id_tag {
                    Some(card) => (locale.fill("statement-card", &[("card", card)])),
                    None => (locale.text("statement-no-card")),
                } }
            }
            div {
                dt.note { (locale.text("statement-seller")) }
                @if let Some(name) = &seller.name { dd { strong { (name) } } }
                @if let Some(address) = &seller.address { dd.lines { (address) } }
                @if let Some(id) = &seller.tax_id { dd { (locale.fill("statement-tax-id", &[("id", id)])) } }
                dd { (locale.text("receipt-site")) ": " (site.id()) }
            }
        }
    }
}

fn cells(site: &SiteContext, line: &Line, locale: Locale) -> [String; HEADINGS.len()] {
    let register =
        |kwh: Option<f64>| kwh.map_or("–".to_owned(), |kwh| locale.language.number(kwh, 3));
    let marks = [(line.uncertain, UNCERTAIN), (line.provisional, PROVISIONAL)];
    let marks: String = marks.iter().filter(|mark| mark.0).map(|mark| mark.1).collect();
    [
        format!("{}{marks}", line.session),
        connector_name(site, &line.charger.as_str().into(), line.connector),
        locale.day_time(line.started),
        locale.day_time(line.ended),
        register(line.meter_start_kwh),
        register(line.meter_stop_kwh),
        energy(line.energy_kwh, locale),
        locale.money(line.amount),
    ]
}

fn sums(statement: &Statement, locale: Locale) -> Markup {
    html! {
        dl.facts.sums {
            div { dt { (locale.text("energy")) } dd { (energy(statement.energy_kwh, locale)) } }
            @if statement.rounding != Money::ZERO {
                div { dt { (locale.text("bill-rounding")) } dd { (locale.money(statement.rounding)) } }
            }
            @if !statement.taxes.is_empty() {
                div { dt { (locale.text("statement-net")) } dd { (locale.money(statement.amount - statement.tax)) } }
            }
            @for tax in &statement.taxes {
                @let rate = locale.language.percent(tax.rate, 3);
                div { dt { (locale.fill("statement-tax", &[("rate", &rate)])) } dd { (locale.money(tax.amount)) } }
            }
            div.total { dt { (locale.text("bill-total")) } dd { (locale.money(statement.amount)) } }
        }
    }
}

fn energy(kwh: f64, locale: Locale) -> String {
    format!("{}\u{a0}kWh", locale.language.number(kwh, 3))
}
