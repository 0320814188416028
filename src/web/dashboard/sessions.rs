//! The list of a site's sessions.

use maud::{Markup, html};
use serde::Deserialize;

use super::frame::{Frame, Heading, empty};
use crate::{
    api::{
        Result, SiteContext,
        billing::{Holders, Month},
        request::extract::Params,
        sessions::Search,
    },
    market::Wait,
    site::{BidStatus, Flag, Session, SessionView},
    store::SessionFilter,
    units::{Money, WattHours},
    web::{
        format::{duration, kw, kwh, number, sentence},
        parts::{table, tile},
        session::{Activity, connector_name},
        shell::{Page, badge, escape},
    },
};

const PAGE: usize = 50;
const MAX_LIVE: u64 = 20_000;

#[derive(Deserialize)]
pub struct Filter {
    /// A charger, a card, or part of a driver's name.
    find: Option<String>,
    /// A card, even if a charger or a driver is called the same.
    id_tag: Option<String>,
    month: Option<Month>,
    cursor: Option<String>,
}

pub async fn page(frame: Frame, Params(filter): Params<Filter>) -> Result<Page> {
    let (site, locale) = (&frame.site, frame.locale());
    let holders = Holders::load(site).await?;
    let search = filter.search(site, &holders).await?;
    let (page, totals) = tokio::try_join!(search.run(&site.gateway), search.totals(&site.gateway))?;
    let rows = html! {
        @for session in page.items.iter().map(|stored| &stored.item) {
            tr id={ "session-" (session.id.0) } {
                th scope="row" { a href=(frame.link(&[&"sessions", &session.id.0])) { (locale.day_time(session.started)) } }
                td.wrap { @match &session.id_tag {
                    Some(id_tag) if !id_tag.is_empty() => a href=(frame.link(&[&"cards", id_tag])) { (holders.name_of(session).unwrap_or(id_tag)) },
                    _ => "–",
                } }
                td { (connector_name(site, &session.charger, session.connector)) }
                td.number { (kwh(session.energy())) }
                td.number { (locale.money(session.bill.total())) }
                td.number { (duration(session.end.as_ref().map_or(site.now(), |end| end.at) - session.started)) }
                td.badges { @if session.is_open() { (badge("Plugged in", "load")) } (terms(session)) }
            }
        }
    };
    let month = filter.month.map(|month| month.to_string());
    let asked = query(&[("find", &filter.find), ("id_tag", &filter.id_tag), ("month", &month)]);
    let Search { site: site_id, charger, id_tag, name, .. } = &search;
    let exported = query(&[
        ("site", site_id),
        ("charger", charger),
        ("id_tag", id_tag),
        ("name", name),
        ("month", &month),
    ]);
    let tools = html! {
        form.finder.search role="search" {
            @let label = "Name, card or charger";
            input name="find" type="search" aria-label=(label) placeholder=(label) value=[filter.find.as_ref().or(filter.id_tag.as_ref())];
            input name="month" type="month" aria-label="Month" placeholder="2026-12" value=[&month];
            button { "Find" }
        }
        a.button href={ "/sessions.csv?" (exported) } { "Export CSV" }
    };
    let body = html! {
        dl.tiles {
            @let when = filter.month.map_or("in all months".to_owned(), |month| format!("in {}", locale.month(month)));
            (tile("Sessions", &number(totals.sessions as f64, 0), &when, ""))
            (tile("Energy", &kwh(WattHours::from_kwh(totals.energy_kwh)), "by the chargers' meters", ""))
            (tile("Amount", &locale.money(Money::from_units(totals.amount.unwrap_or_default())), "that their drivers pay", ""))
        }
        @for damaged in &page.unreadable { p.caution { (sentence(&damaged.problem)) } }
        section.card {
            @if page.items.is_empty() { (empty(if asked.is_empty() { "No session yet." } else { "No session fits that search." })) }
            @else { (table("Sessions", &["Started", "Driver", "Connector", "#Energy", "#Price", "#Stay", "Terms"], rows)) }
            @if let Some(next) = &page.next { p { a href={ "?" (asked) "&cursor=" (escape(next)) } { "Older sessions" } } }
        }
    };
    // Each view adds up all that it finds.
    let live = filter.cursor.is_none() && totals.sessions <= MAX_LIVE;
    Ok(frame.page(Heading { tools, live, ..Heading::tab("Sessions") }, body))
}

impl Filter {
    /// What was typed is a charger if there is one of that id, then a card if one was ever used, and else a name.
    async fn search(&self, site: &SiteContext, holders: &Holders) -> Result<Search> {
        let mut search = Search {
            site: Some(site.id().to_owned()),
            id_tag: self.id_tag.clone(),
            month: self.month,
            cursor: self.cursor.clone(),
            limit: Some(PAGE),
            ..Search::default()
        };
        let Some(text) = self.find.as_deref().map(str::trim) else { return Ok(search) };
        let typed = Some(text.to_owned());
        let as_card = SessionFilter {
            site: search.site.clone(),
            id_tag: typed.clone(),
            ..SessionFilter::default()
        };
        if site.settings().chargers.contains_key(text) {
            search.charger = typed;
        } else if holders.named(text).is_ok_and(|cards| cards.is_empty())
            || !site.gateway.store().sessions(&as_card, None, 1).await?.items.is_empty()
        {
            search.id_tag = typed;
        } else {
            search.name = typed;
        }
        Ok(search)
    }
}

/// Of the parameters that are set.
fn query(parameters: &[(&str, &Option<String>)]) -> String {
    let pair = |(name, value): &(&str, &Option<String>)| {
        Some(format!("{name}={}", escape(value.as_ref()?)))
    };
    parameters.iter().filter_map(pair).collect::<Vec<_>>().join("&")
}

pub fn finder(label: &str, text: Option<&str>) -> Markup {
    html! { form.finder role="search" { input name="find" type="search" aria-label=(label) placeholder=(label) value=[text]; button { "Find" } } }
}

/// What the car is doing.
pub fn state(view: &SessionView) -> Markup {
    let (text, tone) = match Activity::of(view) {
        Activity::Charging => return badge(&kw(view.session.power().unwrap_or_default()), "load"),
        Activity::Ended => ("Ended", "faint"),
        Activity::Unauthorized => ("Card refused", "limit"),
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
        BidStatus::Pending if !session.is_open() => ("Standard price", "faint"),
        BidStatus::Pending => ("Being priced", "faint"),
        BidStatus::Open => ("No promise", "faint"),
        BidStatus::BestEffort => ("Best effort", "solar"),
    };
    html! { (badge(text, tone)) @if session.boosted { (badge("Boosted", "price")) } }
}
