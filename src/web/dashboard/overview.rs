//! A site at a glance, and the list of sites.

use axum::{
    extract::State,
    response::{IntoResponse, Redirect, Response},
};
use maud::{Markup, html};

use super::{
    chargers,
    frame::{Frame, Heading, bar},
    limits, load, month, timeline,
};
use crate::{
    api::{Result, SiteContext},
    gateway::{Gateway, Operator},
    site::Overview,
    web::{
        browser::Browser,
        chart::{key, meter},
        format::{Locale, capital, count, kw, number, sentence},
        parts::{card, table, tile},
        session::Activity,
        shell::{Page, document, path},
    },
};

const MAX_ALERTS: usize = 5;
const MAX_LINES: usize = 60;

pub async fn home(State(gateway): State<Gateway>, operator: Operator) -> Response {
    let sites = SiteContext::all(&gateway);
    let link = |site: &SiteContext| path(&[&"sites", &site.id()]);
    if let [only] = &sites[..] {
        return Redirect::to(&link(only)).into_response();
    }
    let rows = html! {
        @for site in &sites {
            tr {
                th scope="row" { a href=(link(site)) { (site.id()) } }
                td { (site.spec().mechanism) @if site.spec().observe { ", only watching" } }
                td { (site.zone()) }
                td.number { (site.spec().chargers.len()) }
            }
        }
    };
    let body = html! {
        (bar(&operator, html! {}))
        main.page #main { h1 { "Sites" } section.card { (table("Sites", &["Site", "Mechanism", "Time zone", "#Chargers"], rows)) } }
    };
    document("Sites", "", body).into_response()
}

pub async fn page(frame: Frame, browser: Browser) -> Result<Page> {
    let site = &frame.site;
    let overview = site.overview().await?;
    let (load, month, limits) = tokio::try_join!(
        load::charts(site, &overview),
        month::tiles(site, &overview, &browser),
        limits::panel(&frame)
    )?;
    let next_step = chargers::next_step(&frame, &browser, &overview).await?;
    let body = html! {
        (alerts(&frame, &overview))
        div.stack #next-step { (next_step) }
        dl.tiles { (now(&overview, frame.locale())) (month) }
        (card("Load", "What the chargers drew, and what is planned for the cars that are here.", load))
        div.sidebar {
            (card("Cars", "Each stay, with the power that is planned for it.", timeline::draw(&frame, &overview)))
            div.stack {
                (card("Limits", "", limits))
                (card("Circuits", "", circuits(&overview)))
            }
        }
    };
    Ok(frame.page(Heading { title: site.id(), ..Heading::tab("Overview") }, body))
}

fn alerts(frame: &Frame, overview: &Overview) -> Markup {
    let more = overview.alerts.len().saturating_sub(MAX_ALERTS);
    html! {
        @if !overview.alerts.is_empty() {
            ul.alerts #alerts aria-label="Alerts" {
                @for alert in overview.alerts.iter().take(MAX_ALERTS) {
                    li {
                        strong { (capital(&alert.kind)) @if !alert.subject.is_empty() { ": " (alert.subject) } } " "
                        (sentence(&alert.message)) " "
                        span.note { "Since " (frame.locale().moment(alert.at, overview.now)) }
                    }
                }
                @if more > 0 { li { a href={ (frame.link(&[&"log"])) "?topic=alert" } { (more) " more" } } }
            }
        }
    }
}

fn now(overview: &Overview, locale: Locale) -> Markup {
    let slot = overview.slots.first();
    let limit = slot
        .and_then(|slot| slot.limit)
        .map_or("no site limit".to_owned(), |limit| format!("limit {}", kw(limit)));
    let charging =
        overview.sessions.iter().filter(|view| Activity::of(view) == Activity::Charging).count();
    let offline = overview.chargers.iter().filter(|charger| !charger.online).count();
    let cars = match offline {
        0 => format!("{charging} charging"),
        _ => format!("{charging} charging, {} offline", count(offline, "charger")),
    };
    html! {
        (tile("Charging now", &kw(overview.power), &limit, ""))
        (tile("Cars plugged in", &number(overview.sessions.len() as f64, 0), &cars, ""))
        @if let Some(slot) = slot {
            @let next = overview.slots.iter().find(|next| next.price != slot.price);
            @let note = next.map_or("per kWh".to_owned(), |next| format!("{} from {}", locale.amount(next.price.0, 3), locale.clock(next.start)));
            (tile("Grid price per kWh", &locale.amount(slot.price.0, 3), &note, ""))
        }
    }
}

fn circuits(overview: &Overview) -> Markup {
    let lines = &overview.lines[..overview.lines.len().min(MAX_LINES)];
    html! {
        p.legend { (key("Measured", "load")) (key("Allowed by profiles", "pale")) }
        @for lines in lines.chunk_by(|a, b| (&a.circuit, a.primary) == (&b.circuit, b.primary)) {
            div.circuit {
                h3 { (lines[0].circuit) @if lines[0].primary { span.note { " primary side" } } }
                dl.bars {
                    @for line in lines {
                        @let tone = if line.measured > line.limit { "limit" } else { "load" };
                        dt.note { (format!("{:?}", line.line)) }
                        dd { (meter(&[(line.measured.0, tone), ((line.reserved - line.measured).0, "pale")], line.limit.0)) }
                        dd.number { (number(line.measured.0, 0)) span.note { " / " (number(line.limit.0, 0)) "\u{a0}A" } }
                    }
                }
            }
        }
        @if lines.len() < overview.lines.len() { p.note { "The API lists the other " (overview.lines.len() - lines.len()) " lines." } }
    }
}
