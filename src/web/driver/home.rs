//! A resident's own pages: where to charge, their weekly plan, and their statements.

use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};
use serde::Deserialize;

use super::{
    charge, connector,
    layout::screen,
    phone::Phone,
    resident::{Resident, link, unknown_link},
    week,
};
use crate::{
    api::{
        Result, SiteContext,
        billing::{Month, csv, seller, statements::Search},
        request::extract::{Name, Params},
        residents,
    },
    site::{ConnectorId, Session},
    store::SessionFilter,
    web::{
        format::Locale,
        parts::card,
        session::connector_name,
        shell::{Page, action, document_in},
        statement,
    },
};

/// How far back a resident's page looks for their usual connectors and their months.
const RECENT_SESSIONS: usize = 400;
const USUAL_CONNECTORS: usize = 2;
const MAX_MONTHS: usize = 13;

#[derive(Deserialize)]
pub struct Which {
    month: Month,
}

pub async fn follow_link(site: SiteContext, phone: Phone, Name(secret): Name) -> Result<Response> {
    let found = site.gateway.store().driver_link_by_secret(site.id(), &secret).await?;
    found.ok_or_else(unknown_link)?;
    Ok((phone.tie(&site, &secret), Redirect::to(&link(&site, ""))).into_response())
}

pub async fn untie(site: SiteContext, phone: Phone) -> Response {
    (phone.untie(&site), Redirect::to(&link(&site, "/untied"))).into_response()
}

pub async fn untied(phone: Phone) -> Page {
    let language = phone.browser.language;
    let body = html! { section.card { p { (language.text("home-forgotten")) } } };
    screen(language, "", &language.text("home-title"), false, body)
}

pub async fn page(resident: Resident) -> Result<Response> {
    let Resident { site, phone, link: tie } = &resident;
    let locale = phone.locale(site);
    let filter = SessionFilter {
        site: Some(site.id().to_owned()),
        id_tag: Some(tie.id_tag.clone()),
        from: Some(tie.since),
        ..SessionFilter::default()
    };
    let recent = site.gateway.store().sessions(&filter, None, RECENT_SESSIONS).await?.items;
    let recent: Vec<Session> = recent.into_iter().map(|stored| stored.item).collect();
    let driver = residents::driver(site, &tie.id_tag).await?;
    let name = driver.tag.and_then(|tag| tag.name);
    let body = html! {
        section.card { @if let Some(name) = name { h2 { (name) } } p { (locale.text("home-linked")) } (resident.ways_to_charge(&recent, locale)) }
        @if !site.spec().observe { (week::panel(site, &driver.week, locale)) }
        (resident.months(&recent, locale))
        (action(&link(site, "/untie"), &locale.text("home-forget"), "", Some(&locale.text("home-forget-question"))))
    };
    let page = screen(locale.language, site.id(), &locale.text("home-title"), false, body);
    Ok((phone.keep_tie(site), page).into_response())
}

pub async fn statement(resident: Resident, Params(Which { month }): Params<Which>) -> Result<Page> {
    let (site, search) = (&resident.site, resident.search(month));
    let (statements, seller) = tokio::try_join!(search.run(site), seller::load(site))?;
    let locale = resident.phone.locale(site);
    let body = html! {
        main.page {
            header.heading {
                h1 { (locale.month(month)) }
                div.tools {
                    a.button href=(link(site, "")) { (locale.text("home-title")) }
                    a.button href={ (link(site, "/statement.csv?month=")) (month) } { (locale.text("statement-csv")) }
                    button.primary data-print { (locale.text("print")) }
                }
            }
            (statement::sheets(site, &seller, &statements, locale))
        }
    };
    Ok(document_in(locale.language, &locale.text("statement-title"), "", body))
}

pub async fn export(
    resident: Resident,
    Params(Which { month }): Params<Which>,
) -> Result<csv::Csv> {
    let search = resident.search(month);
    csv::export(resident.site, Params(search)).await
}

impl Resident {
    fn search(&self, month: Month) -> Search {
        let (id_tag, from) = (Some(self.link.id_tag.clone()), Some(self.link.since));
        Search { month: Some(month), id_tag, from, ..Search::default() }
    }

    /// Their open sessions, or else the connectors that they used last.
    fn ways_to_charge(&self, recent: &[Session], locale: Locale) -> Markup {
        let name = |charger, connector| connector_name(&self.site, charger, connector);
        let mut usual = Vec::new();
        for session in recent {
            let Some(connector) = session.connector else { continue };
            let place = ConnectorId { charger: session.charger.clone(), connector };
            if self.site.settings().chargers.contains_key(&place.charger) && !usual.contains(&place)
            {
                usual.push(place);
            }
        }
        html! {
            @if recent.iter().any(Session::is_open) {
                @for session in recent.iter().filter(|session| session.is_open()) {
                    a.button.primary href=(charge::link(&self.site, session, "")) {
                        (locale.fill("scan-your-charge", &[("place", &name(&session.charger, session.connector))]))
                    }
                }
            } @else {
                p.note { (locale.text("home-scan")) }
                @for place in usual.iter().take(USUAL_CONNECTORS) {
                    a.button.primary href=(connector::link(&self.phone.browser, place)) {
                        (locale.fill("home-charge-at", &[("place", &name(&place.charger, Some(place.connector)))]))
                    }
                }
            }
        }
    }

    fn months(&self, recent: &[Session], locale: Locale) -> Markup {
        let ends = recent.iter().filter_map(|session| session.end.as_ref());
        let months: std::collections::BTreeSet<_> =
            ends.map(|end| Month::of(end.at, locale.zone)).collect();
        html! {
            @if !months.is_empty() {
                (card(&locale.text("home-statements"), "", html! {
                    @for &month in months.iter().rev().take(MAX_MONTHS) {
                        a.button href={ (link(&self.site, "/statement?month=")) (month) } { (locale.month(month)) }
                    }
                }))
            }
        }
    }
}
