//! Listing sessions, and acting on one.

use std::collections::{BTreeMap, BTreeSet};

use axum::{Json, extract::State};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    bid::Bid,
    detail::{ExplainedSession, LedgerEntry, Sample},
};
use crate::{
    api::{
        Problem, Result, SiteContext,
        billing::{Holders, Month},
        request::{
            extract::{Body, Id, NoContent, Params},
            paging::{Page, Paging, by_number, page_size},
        },
    },
    feeds::json::{self, Session},
    gateway::{Gateway, Operator},
    market::CarId,
    site::{self, Command},
    store::{self, SessionFilter},
    units::{Timestamp, tidy},
};

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Search {
    pub site: Option<String>,
    pub charger: Option<String>,
    pub id_tag: Option<String>,
    /// Part of the name on a card, in any letter case. A gateway with several sites needs `site` too.
    pub name: Option<String>,
    /// Sessions that ended in this month, and for the present month those that are open. It needs `site` as `name` does.
    pub month: Option<Month>,
    pub state: Option<json::State>,
    /// Sessions that started at this time or later.
    pub from: Option<Timestamp>,
    /// Sessions that started before this time.
    pub until: Option<Timestamp>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
    /// The most items on the page: 1 to 1000, and 100 unless set. An export has no pages.
    pub limit: Option<usize>,
}

/// One page of a list.
#[derive(Debug, Serialize, JsonSchema)]
pub struct SessionPage {
    #[serde(flatten)]
    page: Page<Session>,
    /// Names each session of this page whose record in the database cannot be read.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    unreadable: Vec<String>,
}

/// The sums over all pages of a search.
#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "SessionTotals")]
pub struct Totals {
    pub sessions: u64,
    pub energy_kwh: f64,
    /// Null unless the search is of one site, since sites may differ in currency.
    pub amount: Option<f64>,
}

impl Search {
    /// The site that it names, or the gateway's only one.
    fn site(&self, gateway: &Gateway) -> Result<SiteContext> {
        match (&self.site, &gateway.settings().sites[..]) {
            (Some(site), _) => SiteContext::of_site(gateway, site),
            (None, [only]) => SiteContext::of_site(gateway, only.id()),
            (None, _) => Err(Problem::invalid("site", "is required with `name` or `month`")),
        }
    }

    async fn filter(&self, gateway: &Gateway) -> Result<SessionFilter> {
        let mut filter = SessionFilter {
            site: self.site.clone(),
            charger: self.charger.clone(),
            id_tag: self.id_tag.clone(),
            open: self.state.map(|state| state == json::State::Active),
            from: self.from,
            until: self.until,
            ..SessionFilter::default()
        };
        if self.name.is_none() && self.month.is_none() {
            return Ok(filter);
        }
        let site = self.site(gateway)?;
        filter.site = Some(site.id().to_owned());
        if let Some(name) = &self.name {
            filter.cards = Some(Holders::load(&site).await?.named(name)?);
        }
        filter.ended = self.month.map(|month| match month.span(site.zone()) {
            span if span.contains(&site.now()) => span.start..Timestamp::MAX,
            span => span,
        });
        Ok(filter)
    }

    /// Open sessions count as they were last stored, which is a few seconds ago.
    pub async fn totals(&self, gateway: &Gateway) -> Result<Totals> {
        let totals = gateway.store().session_totals(&self.filter(gateway).await?).await?;
        Ok(Totals {
            sessions: totals.sessions,
            energy_kwh: tidy(totals.energy.kwh()),
            amount: self.site(gateway).is_ok().then(|| totals.amount.units()),
        })
    }

    /// Newest first. The store lags the meters by a few seconds, so open sessions come from their sites.
    pub async fn run(&self, gateway: &Gateway) -> Result<store::SessionPage> {
        let filter = self.filter(gateway).await?;
        let mut page = gateway
            .store()
            .sessions(&filter, self.cursor.as_deref(), page_size(self.limit)?)
            .await?;
        let busy: BTreeSet<_> = page
            .items
            .iter()
            .filter(|stored| stored.item.is_open())
            .map(|stored| stored.site.clone())
            .collect();
        let live =
            futures::future::join_all(busy.iter().map(|site| open_sessions(gateway, site))).await;
        let mut live: BTreeMap<_, _> = busy.iter().zip(live).collect();
        for stored in &mut page.items {
            let open = live.get_mut(&stored.site).and_then(Option::as_mut);
            if let Some(session) = open.and_then(|open| open.remove(&stored.item.id)) {
                stored.item = session;
            }
        }
        Ok(page)
    }
}

pub async fn list(
    State(gateway): State<Gateway>,
    Params(search): Params<Search>,
) -> Result<Json<SessionPage>> {
    let page = search.run(&gateway).await?;
    let items = page.items.iter().map(|stored| Session::new(&stored.site, &stored.item)).collect();
    let unreadable = page.unreadable.into_iter().map(|session| session.problem).collect();
    Ok(Json(SessionPage { page: Page { items, next: page.next }, unreadable }))
}

pub async fn totals(
    State(gateway): State<Gateway>,
    Params(search): Params<Search>,
) -> Result<Json<Totals>> {
    search.totals(&gateway).await.map(Json)
}

pub async fn explain(site: SiteContext, Id(id): Id) -> Result<Json<ExplainedSession>> {
    Ok(Json(ExplainedSession::new(site.id(), &site.session(id).await?)))
}

pub async fn ledger(
    site: SiteContext,
    Id(id): Id,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<LedgerEntry>>> {
    site.session(id).await?;
    let entries = site.gateway.store().ledger(site.id(), id).await?;
    paging.cut(entries.into_iter().map(LedgerEntry::from), |entry| by_number(entry.number.into()))
}

pub async fn samples(
    site: SiteContext,
    Id(id): Id,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<Sample>>> {
    let session = site.session(id).await?.session;
    let readings = site.gateway.store().samples(site.id(), &session).await?;
    paging.cut(readings.into_iter().map(Sample::from), |sample| by_number(sample.at.0))
}

pub async fn bid(
    site: SiteContext,
    operator: Operator,
    Id(id): Id,
    Body(bid): Body<Bid>,
) -> Result<Json<ExplainedSession>> {
    let command = Command::Bid { session: id, bid_input: (&bid).into() };
    let view =
        site.command_as(&operator, "bid", format!("Bid for session {}", id.0), command).await?;
    Ok(Json(ExplainedSession::new(site.id(), &view)))
}

pub async fn boost(site: SiteContext, operator: Operator, Id(session): Id) -> Result<NoContent> {
    let what = format!("Boost session {}", session.0);
    site.command_as(&operator, "boost", what, Command::Boost { session, on: true }).await
}

pub async fn end_boost(
    site: SiteContext,
    operator: Operator,
    Id(session): Id,
) -> Result<NoContent> {
    let what = format!("End the boost of session {}", session.0);
    site.command_as(&operator, "end_boost", what, Command::Boost { session, on: false }).await
}

pub async fn stop(site: SiteContext, operator: Operator, Id(session): Id) -> Result<NoContent> {
    site.command_as(
        &operator,
        "stop",
        format!("Stop session {}", session.0),
        Command::Stop { session },
    )
    .await
}

/// `None` if the site cannot be reached, which leaves the stored sessions as they are.
async fn open_sessions(gateway: &Gateway, site: &str) -> Option<BTreeMap<CarId, site::Session>> {
    let open: Vec<site::Session> =
        SiteContext::of_site(gateway, site).ok()?.ask(Command::OpenSessions).await.ok()?;
    Some(open.into_iter().map(|session| (session.id, session)).collect())
}
