//! What a new site has yet to do, and what to enter in a charger.

use maud::{Markup, html};
use url::Url;

use crate::{
    api::{Result, chargers::refused},
    site::{Command, IdTags, Overview, Tag},
    store::RefusedKind,
    web::{
        browser::{Browser, is_loopback},
        dashboard::frame::Frame,
        format::count,
        parts::card,
        shell::escape,
    },
};

/// For the overview. Nothing, once the site is in use and has refused nobody.
pub async fn next_step(frame: &Frame, browser: &Browser, overview: &Overview) -> Result<Markup> {
    let refused = refused::at_site(&frame.site).await?;
    let tags = refused.iter().filter(|refused| refused.kind == RefusedKind::Tag).count();
    let step = if overview.chargers.is_empty() {
        first_charger(frame, browser)
    } else if overview.chargers.iter().all(|charger| !charger.online && charger.identity.is_none())
    {
        card(
            "Next step: connect a charger",
            "No charger has connected yet.",
            html! {
                p { "In the charger's own settings, enter this as the OCPP server (or central system), with the charger's id and password:" }
                (address(frame, browser, None))
            },
        )
    } else if admits_nobody(frame).await? {
        card(
            "Next step: add a card",
            "No card may charge here yet.",
            html! {
                p { "Hold a card to a charger. It is refused, and then listed with a button that adds it." }
                p { a.button.primary href=(frame.link(&[&"drivers"])) { "Go to the cards" } }
            },
        )
    } else {
        html! {}
    };
    Ok(html! {
        @if !refused.is_empty() {
            p.caution #refused {
                "Recently refused:"
                @if refused.len() > tags { " " a href=(frame.link(&[&"chargers"])) { (count(refused.len() - tags, "charger")) } }
                @if tags > 0 { @if refused.len() > tags { " and" } " " a href=(frame.link(&[&"drivers"])) { (count(tags, "card")) } }
            }
        }
        (step)
    })
}

pub fn first_charger(frame: &Frame, browser: &Browser) -> Markup {
    card(
        "Next step: add a charger",
        "This site has none yet.",
        html! {
            p { "In the charger's own settings, enter this as the OCPP server (or central system):" }
            (address(frame, browser, None))
            p { "It is refused at first, and then listed under Chargers with a button that adds it. If you know its id, you can add it now." }
            @if frame.is_admin() { p { a.button.primary href=(frame.link(&[&"add-charger"])) { "Add a charger" } } }
        },
    )
}

/// The URL to enter in a charger, and what may be wrong with it.
pub fn address(frame: &Frame, browser: &Browser, id: Option<&str>) -> Markup {
    let gateway = &frame.site.gateway;
    let (settings, bound) = (gateway.settings(), gateway.ocpp_address());
    let server = &settings.server;
    let url = match &server.charger_url {
        Some(url) => url.as_str().trim_end_matches('/').to_owned(),
        None => {
            let asked = Url::parse(&browser.origin).ok().filter(|_| bound.ip().is_unspecified());
            let host = asked.as_ref().and_then(Url::host_str);
            let host = host.map_or(bound.to_string(), |host| format!("{host}:{}", bound.port()));
            format!("{}://{host}/ocpp", if server.ocpp.tls.is_some() { "wss" } else { "ws" })
        }
    };
    html! {
        p { code.copy #charger-url { (url) } }
        p.note {
            "Most chargers add their id to it. If yours does not, "
            @if let Some(id) = id { "enter " code { (url) "/" (escape(id)) } "." } @else { "add a slash and the id yourself." }
        }
        @if server.charger_url.is_none() && bound.ip().is_loopback() {
            p.caution { "Only this computer can reach that address. For real chargers, set " code { "ocpp = \"0.0.0.0:" (bound.port()) "\"" } " under " code { "[server]" } " in the configuration file, and restart wattbid." }
        } @else if is_loopback(&url) {
            p.caution { "Replace the host in it by this computer's address in your network." }
        }
    }
}

async fn admits_nobody(frame: &Frame) -> Result<bool> {
    let site = &frame.site;
    let lists_none = matches!(&site.spec().id_tags, IdTags::Listed(tags) if tags.is_empty());
    let has_cpms = site.settings().chargers.values().any(|access| access.upstream.is_some());
    let starts_itself = site.spec().chargers.iter().any(|charger| charger.autostart_tag.is_some());
    Ok(lists_none
        && !has_cpms
        && !starts_itself
        && site.ask::<Vec<Tag>>(Command::Tags).await?.is_empty())
}
