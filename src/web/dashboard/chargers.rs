//! A site's chargers, and one charger's quirks and messages.

use axum::response::Redirect;
use maud::{Markup, html};
use serde::Serialize;
use serde_json::Value;

use super::frame::{Frame, Heading, empty};
use crate::{
    api::{Problem, Result, SiteContext, chargers, request::extract::Name},
    ocpp::LinkView,
    site::{ChargerView, ConnectorView, Status},
    store::word,
    web::{
        format::{Locale, capital, kw, short},
        parts::{card, facts, table},
        shell::{Page, action, badge, escape},
    },
};

pub async fn list(frame: Frame) -> Result<Page> {
    let mut chargers = frame.site.overview().await?.chargers;
    chargers.sort_by_key(|charger| {
        (charger.online && charger.uncontrolled.is_none(), charger.id.clone())
    });
    let rows = html! {
        @for charger in &chargers {
            tr id={ "charger-" (escape(&charger.id.0)) } {
                th scope="row" { a href=(frame.link(&[&"chargers", &charger.id])) { (charger.id) } }
                td.badges { (health(charger)) @if charger.online { @for connector in &charger.connectors { (status(connector)) } } }
                td.number { (short(charger.connectors.iter().map(|connector| connector.reserved.0).sum(), 1)) "\u{a0}A" }
                td.number { (charger.profiles_sent) }
                td { @if let Some(identity) = &charger.identity { (identity.vendor) " " (identity.model) } @else { span.note { "Not seen yet" } } }
            }
        }
    };
    let tools =
        html! { @if frame.is_admin() { a.button href=(frame.link(&[&"codes"])) { "QR codes" } } };
    let body = html! { section.card { (table("Chargers", &["Charger", "Status", "#May draw", "#Profiles", "Model"], rows)) } };
    Ok(frame.page(Heading { tools, live: chargers.len() <= 500, ..Heading::tab("Chargers") }, body))
}

pub async fn page(frame: Frame, Name(id): Name) -> Result<Page> {
    let (charger, link) = chargers::charger_and_link(&frame.site, &id).await?;
    let tools = html! {
        a.button href={ (frame.link(&[&"sessions"])) "?find=" (escape(&id)) } { "Sessions" }
        @if frame.is_admin() { a.button href={ (frame.link(&[&"codes"])) "?charger=" (escape(&id)) } { "QR code" } }
        @if frame.is_admin() && charger.uncontrolled.is_some() {
            (action(&frame.link(&[&"chargers", &id, &"trust"]), "Trust again", "The charger has another chance.", None))
        }
    };
    let connectors = html! {
        @for connector in &charger.connectors {
            tr {
                th scope="row" { (connector.connector) }
                td { (status(connector)) " " (connector.error.as_deref().unwrap_or_default()) }
                td.number { (short(connector.reserved.0, 1)) "\u{a0}A" }
                td.number { (kw(connector.max_power)) }
                td.number { @if let Some(session) = connector.session { a href=(frame.link(&[&"sessions", &session.0])) { (session.0) } } }
            }
        }
    };
    let body = html! {
        @if let Some(why) = &charger.uncontrolled { p.caution { "It is reserved at its full rating: " (why) } }
        div.pair {
            (card("About", "", about(&link)))
            div.stack {
                (card("Connectors", "", table("Connectors", &["No.", "Status", "#May draw", "#Rating", "#Session"], connectors)))
                (card("Quirks", "From the built-in table, the configuration, and its own refusals.", quirks(&link)))
            }
        }
        (card("Messages", "The latest, newest first. Of heartbeats and meter values only the last is kept.", messages(&link, frame.locale())))
    };
    Ok(frame.page(Heading { tab: "Chargers", title: &id, tools, live: true }, body))
}

pub async fn trust(frame: Frame, Name(id): Name) -> Result<Redirect> {
    if SiteContext::of_charger(&frame.site.gateway, &id)?.id() != frame.site.id() {
        return Err(Problem::not_found("such charger at this site"));
    }
    let back = frame.back_to(&[&"chargers", &id]);
    chargers::trust(frame.site, frame.operator, Name(id)).await.map(|_| back)
}

fn health(charger: &ChargerView) -> Markup {
    html! {
        @if !charger.online { (badge("Offline", "limit")) }
        @if charger.uncontrolled.is_some() { (badge("Uncontrolled", "limit")) }
    }
}

fn status(connector: &ConnectorView) -> Markup {
    let tone = match connector.status {
        Status::Charging => "load",
        Status::Occupied
        | Status::SuspendedByCar
        | Status::SuspendedByCharger
        | Status::Finishing => "plan",
        Status::Reserved => "price",
        Status::Faulted | Status::Unavailable => "limit",
        Status::Available | Status::Unknown => "faint",
    };
    badge(&capital(&word(&connector.status)), tone)
}

fn about(link: &LinkView) -> Markup {
    let connection = link
        .version
        .map_or("Offline".to_owned(), |version| format!("Online, OCPP {}", word(&version)));
    let mut all = vec![("Connection".to_owned(), connection)];
    all.extend(link.cpms.as_ref().map(|cpms| {
        let state = if cpms.connected {
            "Connected"
        } else {
            cpms.problem.as_deref().unwrap_or("Not connected")
        };
        ("CPMS".to_owned(), format!("{state}, {} queued", cpms.queued))
    }));
    all.extend(
        link.clock_error_seconds.map(|seconds| ("Clock".to_owned(), format!("{seconds:+} s off"))),
    );
    let said = [fields(&link.identity), fields(&link.settings), fields(&link.gauges)].concat();
    all.extend(said.into_iter().map(|(name, value)| (capital(&name), value.replace(',', ", "))));
    facts(all.iter().map(|(name, value)| (&**name, value.clone())))
}

fn quirks(link: &LinkView) -> Markup {
    let (quirks, learned) = (fields(&link.quirks), fields(&link.learned));
    html! {
        @if quirks.is_empty() { (empty("None is known.")) }
        dl.facts {
            @for quirk in &quirks {
                div { dt { code { (quirk.0) } } dd { (quirk.1) @if learned.contains(quirk) { " " (badge("Learned", "plan")) } } }
            }
        }
    }
}

fn messages(link: &LinkView, locale: Locale) -> Markup {
    html! {
        @if link.messages.is_empty() { (empty("None yet.")) }
        ul.messages {
            @for message in link.messages.iter().rev() {
                li { span.note { (locale.format(message.at, "%H:%M:%S")) " " (capital(&word(&message.direction))) } code { (message.text) } }
            }
        }
    }
}

/// The fields that are set, by their names in the API and the configuration.
fn fields(object: &impl Serialize) -> Vec<(String, String)> {
    let Ok(Value::Object(fields)) = serde_json::to_value(object) else { return Vec::new() };
    let text = |value: Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    fields
        .into_iter()
        .filter(|(_, value)| !value.is_null())
        .map(|(name, value)| (name, text(value)))
        .collect()
}
