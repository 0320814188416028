//! The list of a site's sessions.

use maud::{Markup, html};
use serde::Deserialize;

use super::frame::{Frame, Heading, empty};
use crate::{
    api::{Result, request::extract::Params, sessions::Search},
    market::Wait,
    site::{BidStatus, Flag, Session, SessionView},
    web::{
        format::{duration, kw, kwh},
        parts::table,
        session::{Activity, connector_name},
        shell::{Page, badge, escape},
    },
};

const PAGE: usize = 50;

#[derive(Deserialize)]
pub struct Filter {
    /// A charger or a tag.
    find: Option<String>,
    cursor: Option<String>,
}

pub async fn page(frame: Frame, Params(Filter { find, cursor }): Params<Filter>) -> Result<Page> {
    let (site, locale) = (&frame.site, frame.locale());
    let charger = find.clone().filter(|text| site.settings().chargers.contains_key(&**text));
    let id_tag = find.clone().filter(|_| charger.is_none());
    let live = cursor.is_none();
    let search = Search {
        site: Some(site.id().to_owned()),
        charger,
        id_tag,
        cursor,
        limit: Some(PAGE),
        ..Search::default()
    };
    let (page, now) = (search.run(&site.gateway).await?, site.now());
    let rows = html! {
        @for session in page.items.iter().map(|stored| &stored.item) {
            tr id={ "session-" (session.id.0) } {
                th scope="row" { a href=(frame.link(&[&"sessions", &session.id.0])) { (locale.format(session.started, "%-d %b, %H:%M")) } }
                td { (connector_name(site, &session.charger, session.connector)) }
                td.number { (kwh(session.energy())) }
                td.number { (locale.money(session.bill.total())) }
                td.number { (duration(session.end.as_ref().map_or(now, |end| end.at) - session.started)) }
                td { (session.id_tag.as_deref().unwrap_or("–")) }
                td.badges { @if session.is_open() { (badge("Plugged in", "load")) } (terms(session)) }
            }
        }
    };
    let found = escape(find.as_deref().unwrap_or_default());
    let narrowed = match (&search.charger, &search.id_tag) {
        (Some(_), _) => format!("&charger={found}"),
        (_, Some(_)) => format!("&id_tag={found}"),
        _ => String::new(),
    };
    let tools = html! {
        (finder("Charger or tag", find.as_deref()))
        a.button href={ "/sessions.csv?site=" (escape(site.id())) (narrowed) } { "Export CSV" }
    };
    let body = html! {
        section.card {
            @if page.items.is_empty() { (empty(if find.is_some() { "No session has that charger or tag." } else { "No session yet." })) }
            @else { (table("Sessions", &["Started", "Bay", "#Energy", "#Price", "#Stay", "Tag", "Terms"], rows)) }
            @if let Some(next) = &page.next { p { a href={ "?find=" (found) "&cursor=" (escape(next)) } { "Older sessions" } } }
        }
    };
    Ok(frame.page(Heading { tools, live, ..Heading::tab("Sessions") }, body))
}

pub fn finder(label: &str, text: Option<&str>) -> Markup {
    html! { form.finder role="search" { input name="find" type="search" aria-label=(label) placeholder=(label) value=[text]; button { "Find" } } }
}

/// What the car is doing.
pub fn state(view: &SessionView) -> Markup {
    let (text, tone) = match Activity::of(view) {
        Activity::Charging => return badge(&kw(view.session.power().unwrap_or_default()), "load"),
        Activity::Ended => ("Ended", "faint"),
        Activity::Unauthorized => ("Unknown tag", "limit"),
        Activity::Refused => ("Bid lost", "limit"),
        Activity::Done if view.idle => ("Car is idle", "faint"),
        Activity::Done => ("Done", "faint"),
        Activity::Starting => ("Starting", "load"),
        Activity::Waiting(Some(Wait::Price)) => ("Waits: price", "plan"),
        Activity::Waiting(Some(Wait::Peak)) => ("Waits: peak", "plan"),
        Activity::Waiting(Some(Wait::Circuit)) => ("Waits: circuit", "solar"),
        Activity::Waiting(Some(Wait::DemandResponse)) => ("Waits: limit", "solar"),
        Activity::Waiting(None) => ("Waits", "plan"),
    };
    badge(text, tone)
}

/// On what terms it is served.
pub fn terms(session: &Session) -> Markup {
    let (text, tone) = match session.bid_status {
        _ if session.flags.contains(&Flag::PromiseBroken) => ("Promise broken", "limit"),
        BidStatus::Promised if session.is_by_permit() => ("Permit", "price"),
        BidStatus::Promised => ("Promised", "plan"),
        BidStatus::Unauthorized => ("Not authorized", "limit"),
        BidStatus::Refused => ("Refused", "limit"),
        BidStatus::Pending => ("Undecided", "faint"),
        BidStatus::Open => ("No promise", "faint"),
        BidStatus::BestEffort => ("Best effort", "solar"),
    };
    html! { (badge(text, tone)) @if session.boosted { (badge("Boosted", "price")) } }
}
