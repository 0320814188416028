//! What each driver owes for a month.

use std::collections::BTreeMap;

use axum::{Json, http::StatusCode};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Holders, Month, units};
use crate::{
    api::{
        Problem, Result, SiteContext,
        request::{
            extract::Params,
            paging::{Page, Paging, by_number},
        },
    },
    site::Session,
    store::SessionFilter,
    units::{Money, Timestamp, WattHours, decimals_of, tidy},
};

const SESSIONS_AT_A_TIME: usize = 5000;

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Search {
    /// In the site's time zone. The present month, unless given.
    pub month: Option<Month>,
    /// Only this card's.
    pub id_tag: Option<String>,
    /// Only the sessions that started at this time or later.
    pub from: Option<Timestamp>,
    /// Only the sessions that started before this time.
    pub until: Option<Timestamp>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
    /// The most items on the page: 1 to 1000, and 100 unless set. An export has no pages.
    pub limit: Option<usize>,
}

/// One driver's sessions that ended in one month.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Statement {
    pub month: Month,
    /// Null for the sessions that had no card, or whose driver was erased.
    pub id_tag: Option<String>,
    pub name: Option<String>,
    /// When this driver's card was removed. Whoever has it since gets a statement of their own.
    pub card_removed: Option<Timestamp>,
    /// How many `lines` there are.
    pub sessions: usize,
    pub energy_kwh: f64,
    /// The sum of the ledger, rounded once. It is the `lines` plus `rounding`.
    #[serde(serialize_with = "units")]
    #[schemars(with = "f64")]
    pub amount: Money,
    /// What the lines lost by being rounded one by one.
    #[serde(serialize_with = "units")]
    #[schemars(with = "f64")]
    pub rounding: Money,
    /// The tax in `amount`.
    #[serde(serialize_with = "units")]
    #[schemars(with = "f64")]
    pub tax: Money,
    /// The same for each rate that was charged.
    pub taxes: Vec<Tax>,
    pub currency: String,
    /// Oldest first.
    pub lines: Vec<Line>,
    #[serde(skip)]
    unrounded: Money,
}

#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "StatementTax")]
pub struct Tax {
    /// Such as 0.2 for 20%.
    pub rate: f64,
    #[serde(serialize_with = "units")]
    #[schemars(with = "f64")]
    pub amount: Money,
}

/// One session on a statement.
#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "StatementLine")]
pub struct Line {
    pub session: u64,
    pub charger: String,
    pub connector: Option<u32>,
    pub started: Timestamp,
    pub ended: Timestamp,
    /// The meter's register, as the charger gave it.
    pub meter_start_kwh: Option<f64>,
    pub meter_stop_kwh: Option<f64>,
    pub energy_kwh: f64,
    /// As on its receipt.
    #[serde(serialize_with = "units")]
    #[schemars(with = "f64")]
    pub amount: Money,
    /// The tax in `amount`.
    #[serde(serialize_with = "units")]
    #[schemars(with = "f64")]
    pub tax: Money,
    pub tax_rate: f64,
    /// The energy is not the difference of the two readings, since one is missing or was not believed.
    pub uncertain: bool,
    /// No stop has come, and a late one may correct it.
    pub provisional: bool,
}

pub async fn list(
    site: SiteContext,
    Params(search): Params<Search>,
) -> Result<Json<Page<Statement>>> {
    let statements = search.run(&site).await?;
    Paging { cursor: search.cursor, limit: search.limit }.cut(statements, |statement| {
        let card = statement.id_tag.as_deref().unwrap_or_default().to_ascii_uppercase();
        format!("{card}\0{}", by_number(statement.card_removed.unwrap_or(Timestamp::MAX).0))
    })
}

impl Search {
    pub fn month(&self, site: &SiteContext) -> Month {
        self.month.unwrap_or_else(|| Month::of(site.now(), site.zone()))
    }

    /// In the order of their cards.
    pub async fn run(&self, site: &SiteContext) -> Result<Vec<Statement>> {
        let (month, holders) = (self.month(site), Holders::load(site).await?);
        let filter = SessionFilter {
            site: Some(site.id().to_owned()),
            id_tag: self.id_tag.clone(),
            from: self.from,
            until: self.until,
            ended: Some(month.span(site.zone())),
            ..SessionFilter::default()
        };
        let (mut statements, mut cursor) = (BTreeMap::new(), None);
        loop {
            let store = site.gateway.store();
            let page = store.sessions(&filter, cursor.as_deref(), SESSIONS_AT_A_TIME).await?;
            if let Some(damaged) = page.unreadable.first() {
                let detail = format!("a statement would be short: {}", damaged.problem);
                return Err(Problem::new(StatusCode::CONFLICT, detail));
            }
            for session in page.items.iter().map(|stored| &stored.item).filter(|s| is_billed(s)) {
                let id_tag = session.id_tag.clone().filter(|tag| !tag.is_empty());
                let holder = holders.of(session);
                let removed = holder.and_then(|holder| holder.removed);
                let key = (id_tag.as_deref().map(str::to_ascii_uppercase), removed);
                let statement = statements.entry(key).or_insert_with(|| Statement {
                    id_tag,
                    name: holder.and_then(|holder| holder.name.clone()),
                    card_removed: removed,
                    ..Statement::empty(month, &site.spec().currency)
                });
                statement.add(session);
            }
            cursor = page.next;
            if cursor.is_none() {
                return Ok(statements.into_values().map(Statement::closed).collect());
            }
        }
    }
}

/// A session that took nothing and owes nothing, such as that of a refused card, is on no statement.
fn is_billed(session: &Session) -> bool {
    kwh(session.energy()) != 0.0 || session.bill.total() != Money::ZERO
}

/// To the watt-hour.
fn kwh(energy: WattHours) -> f64 {
    tidy(energy.0.round() / 1000.0)
}

impl Statement {
    /// What the lines' tax lost by being rounded one by one.
    pub fn tax_rounding(&self) -> Money {
        self.tax - self.lines.iter().map(|line| line.tax).sum()
    }

    fn empty(month: Month, currency: &str) -> Self {
        Self {
            month,
            id_tag: None,
            name: None,
            card_removed: None,
            sessions: 0,
            energy_kwh: 0.0,
            amount: Money::ZERO,
            rounding: Money::ZERO,
            tax: Money::ZERO,
            taxes: Vec::new(),
            currency: currency.to_owned(),
            lines: Vec::new(),
            unrounded: Money::ZERO,
        }
    }

    fn add(&mut self, session: &Session) {
        let Some(end) = &session.end else { return };
        let (start, stop) = (session.meter.start, session.meter.stop);
        let explained =
            |(start, stop): (WattHours, WattHours)| (stop - start - session.energy()).0.abs() < 1.0;
        self.unrounded += session.bill.total();
        let (rate, tax) = (session.bill.markup.tax_rate, session.bill.tax);
        match self.taxes.iter_mut().find(|sum| sum.rate == rate) {
            Some(sum) => sum.amount += tax,
            None => self.taxes.extend((rate != 0.0).then_some(Tax { rate, amount: tax })),
        }
        self.lines.push(Line {
            session: session.id.0,
            charger: session.charger.to_string(),
            connector: session.connector,
            started: session.started,
            ended: end.at,
            meter_start_kwh: start.map(kwh),
            meter_stop_kwh: stop.map(kwh),
            energy_kwh: kwh(session.energy()),
            amount: session.bill.total().rounded(decimals_of(&self.currency)),
            tax: tax.rounded(decimals_of(&self.currency)),
            tax_rate: rate,
            uncertain: !start.zip(stop).is_some_and(explained),
            provisional: end.provisional,
        });
    }

    fn closed(mut self) -> Self {
        self.lines.sort_by_key(|line| (line.started, line.session));
        self.sessions = self.lines.len();
        self.energy_kwh = tidy(self.lines.iter().map(|line| line.energy_kwh).sum());
        self.amount = self.unrounded.rounded(decimals_of(&self.currency));
        self.taxes.sort_by(|a, b| a.rate.total_cmp(&b.rate));
        for tax in &mut self.taxes {
            tax.amount = tax.amount.rounded(decimals_of(&self.currency));
            self.tax += tax.amount;
        }
        self.rounding = self.amount - self.lines.iter().map(|line| line.amount).sum();
        self
    }
}
