//! One charger: its connectors and commands, what it says of itself, its quirks and its messages.

use maud::{Markup, html};
use serde::Serialize;
use serde_json::Value;

use super::{badges::status, own::OwnCharger, setup};
use crate::{
    api::{
        Result,
        chargers::{self, refused},
    },
    ocpp::{LinkView, Version},
    site::{ChargerView, ConnectorView, Status},
    store::{RefusedKind, word},
    web::{
        browser::Browser,
        dashboard::frame::{Heading, empty},
        format::{Locale, capital, kw, sentence, short},
        parts::{card, facts},
        shell::{Page, action, badge, escape, field, form},
    },
};

pub async fn page(own: OwnCharger, browser: Browser) -> Result<Page> {
    let OwnCharger { frame, id } = &own;
    let (charger, link) = chargers::charger_and_link(&frame.site, id).await?;
    let is_added = frame.site.gateway.settings().is_added(id);
    let tools = html! {
        a.button href={ (frame.link(&[&"sessions"])) "?find=" (escape(id)) } { "Sessions" }
        @if frame.is_admin() {
            a.button href={ (frame.link(&[&"codes"])) "?charger=" (escape(id)) } { "QR code" }
            @if is_added { a.button href=(own.link("edit")) { "Change" } }
            @if charger.uncontrolled.is_some() { (action(&own.link("trust"), "Trust again", "The charger has another chance.", None)) }
        }
    };
    let connect = if charger.online {
        html! {}
    } else {
        how_to_connect(&own, &browser).await?
    };
    let body = html! {
        @if let Some(why) = &charger.uncontrolled { p.caution #uncontrolled { "It is reserved at its full rating: " (why) } }
        (connect)
        div.pair {
            div.stack {
                (card("Connectors", "", html! { ul.entries { @for connector in &charger.connectors { (connector_row(&own, &charger, connector)) } } }))
                @if frame.is_admin() { (card("Commands", "", commands(&own, &charger, &link))) }
                (card("Quirks", "How it departs from OCPP: built in, configured, or learned from what it refused.", quirks(&own, &link)))
            }
            (card("About", "", about(&link, is_added)))
        }
        (card("Messages", "The latest, newest first. Of heartbeats and meter values only the last is kept.", messages(&link, frame.locale())))
    };
    Ok(frame.page(Heading { tab: "Chargers", title: own.title(), tools, live: true }, body))
}

async fn how_to_connect(own: &OwnCharger, browser: &Browser) -> Result<Markup> {
    let OwnCharger { frame, id } = own;
    let refused = refused::at_site(&frame.site).await?;
    let refused = refused.iter().find(|r| r.kind == RefusedKind::Charger && r.id == *id);
    Ok(html! {
        section.card #offline {
            h2 { "Not connected" }
            @if let Some(refused) = refused {
                p.caution { "It was refused at " (frame.locale().moment(refused.at, frame.site.now())) ". " (sentence(&refused.reason)) }
            }
            p { "Its OCPP server (or central system) must be:" }
            (setup::address(frame, browser, Some(id)))
        }
    })
}

fn connector_row(own: &OwnCharger, charger: &ChargerView, view: &ConnectorView) -> Markup {
    let number = view.connector;
    let to = |verb: &str| format!("{}?connector={number}", own.link(verb));
    let can_command = own.frame.is_admin() && charger.online;
    html! {
        li id={ "connector-" (number) } {
            div {
                strong { "Connector " (number) } " " @if charger.online { (status(view)) " " (view.error.as_deref().unwrap_or_default()) }
                p.note {
                    "May draw " (short(view.reserved.0, 1)) "\u{a0}A · rated " (kw(view.max_power))
                    @if let Some(session) = view.session { " · " a href=(own.frame.link(&[&"sessions", &session.0])) { "session " (session.0) } }
                }
            }
            @if can_command {
                div.tools {
                    @if view.session.is_some() { (action(&to("stop"), "Stop", "The charger was asked to stop.", Some("Stop this session? The driver has to start a new one."))) }
                    (action(&to("unlock"), "Unlock", "The cable is unlocked.", view.session.map(|_| "Unlock the cable? That may end the session.")))
                    @if charger.connectors.len() > 1 { (availability(&to("availability"), '&', view.status != Status::Unavailable)) }
                }
                @if view.session.is_none() && view.status != Status::Unavailable {
                    (form(&own.link("start"), "start", "The charger has agreed to start.", html! {
                        input type="hidden" name="connector" value=(number);
                        (field("Card to start with", html! { input name="id_tag" autocomplete="off" spellcheck="false" required; }))
                        button { "Start" }
                    }))
                }
            }
        }
    }
}

/// The button that takes something out of service, or puts it back. `separator` joins a parameter to `link`.
fn availability(link: &str, separator: char, in_service: bool) -> Markup {
    let link = format!("{link}{separator}in_service={}", !in_service);
    let question = "Take it out of service? A session that is under way may finish.";
    match in_service {
        true => action(
            &link,
            "Take out of service",
            "It goes out of service once it is free.",
            Some(question),
        ),
        false => action(&link, "Put back in service", "It is back in service.", None),
    }
}

fn commands(own: &OwnCharger, charger: &ChargerView, link: &LinkView) -> Markup {
    let reset = |kind: &str, label, question| {
        action(
            &format!("{}?kind={kind}", own.link("reset")),
            label,
            "The charger has agreed to restart.",
            Some(question),
        )
    };
    let in_service = charger.connectors.iter().any(|view| view.status != Status::Unavailable);
    let has_cpms =
        own.frame.site.settings().chargers.get(&*own.id).is_some_and(|a| a.upstream.is_some());
    html! {
        div.tools {
            @if let Some(version) = link.version {
                (reset("soft", "Reset", "Restart the charger? Its sessions end."))
                @if version == Version::V16 { (reset("hard", "Hard reset", "Restart the charger's hardware at once? Its sessions end.")) }
                @else { (reset("on-idle", "Reset when idle", "Restart the charger once its sessions have ended?")) }
                (availability(&own.link("availability"), '?', in_service))
                a.button href=(own.link("settings")) { "Settings" }
                a.button href=(own.link("probe")) { "Probe" }
            }
            a.button href=(own.link("password")) { "Password" }
        }
        @if link.version.is_none() { p.note { "The other commands need a connection." } }
        @if has_cpms {
            p.note #cpms { "Its charge point management system (CPMS) can also start, stop, reset and unlock it, take it out of service, and change its settings and its password. The later command wins. The CPMS decides which cards may charge. Only wattbid sets its limits and quirks, and probes it." }
        }
    }
}

fn about(link: &LinkView, is_added: bool) -> Markup {
    let connection = link
        .version
        .map_or("Offline".to_owned(), |version| format!("Online, OCPP {}", word(&version)));
    let origin = if is_added { "The dashboard" } else { "The configuration file" };
    let first =
        [("Id", link.id.to_string()), ("Set up in", origin.to_owned()), ("Connection", connection)];
    let mut all = Vec::from(first.map(|(name, value)| (name.to_owned(), value)));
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

fn quirks(own: &OwnCharger, link: &LinkView) -> Markup {
    let (quirks, learned) = (fields(&link.quirks), fields(&link.learned));
    html! {
        @if quirks.is_empty() { (empty("None is known.")) }
        dl.facts {
            @for quirk in &quirks {
                div { dt { code { (quirk.0) } } dd { (quirk.1) @if learned.contains(quirk) { " " (badge("Learned", "plan")) } } }
            }
        }
        @if own.frame.is_admin() && !learned.is_empty() {
            (action(&own.link("forget-quirks"), "Forget learned quirks", "They are forgotten.", Some("Forget what was learned? wattbid then tries the usual profiles again.")))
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
