//! Finding sessions, and what they paid.

use std::ops::Range;

use super::{
    Error, Store, Stored,
    page::{LONGEST, Listing, Order},
    rows::{self, LEDGER},
    sql::{Row, values},
};
use crate::{
    market::CarId,
    site::{LedgerEntry, Session},
    units::{Money, Timestamp, WattHours},
};

const SELECT: &str = "SELECT site, id, body, started, finished FROM sessions";

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct SessionFilter {
    pub site: Option<String>,
    pub charger: Option<String>,
    /// In any letter case.
    pub id_tag: Option<String>,
    pub open: Option<bool>,
    /// Started at or after this.
    pub from: Option<Timestamp>,
    /// Started before this.
    pub until: Option<Timestamp>,
    /// Ended within this. If it reaches [`Timestamp::MAX`], open sessions pass too.
    pub ended: Option<Range<Timestamp>>,
    /// In any of these.
    pub cards: Option<Vec<CardPeriod>>,
}

/// The sessions of one card that started within a time.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CardPeriod {
    pub id_tag: String,
    pub started: Range<Timestamp>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct SessionTotals {
    pub sessions: u64,
    pub energy: WattHours,
    pub amount: Money,
}

impl SessionFilter {
    fn narrow(&self, select: &str) -> Listing {
        let mut listing = Listing::new(select)
            .maybe("site = ?", self.site.as_deref())
            .maybe("charger = ?", self.charger.as_deref().map(rows::indexable))
            .maybe("id_tag = ?", self.id_tag.as_deref().map(rows::tag_key))
            .maybe("started >= ?", self.from)
            .maybe("started < ?", self.until);
        if let Some(open) = self.open {
            listing = listing.and(if open { "ended IS NULL" } else { "ended IS NOT NULL" }, []);
        }
        if let Some(Range { start, end }) = self.ended {
            listing = match end {
                Timestamp::MAX => listing.and("(ended >= ? OR ended IS NULL)", values![start]),
                _ => listing.and("ended >= ? AND ended < ?", values![start, end]),
            };
        }
        if let Some(cards) = &self.cards {
            let any = " OR (id_tag = ? AND started >= ? AND started < ?)".repeat(cards.len());
            let values = cards.iter().flat_map(|CardPeriod { id_tag, started }| {
                values![rows::tag_key(id_tag), started.start, started.end]
            });
            listing = listing.and(&format!("(1 = 0{any})"), values);
        }
        listing
    }
}

/// One page of sessions.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct SessionPage {
    pub items: Vec<Stored<Session>>,
    /// The sessions of this page whose records are damaged.
    pub unreadable: Vec<UnreadableSession>,
    /// The cursor of the next page, if there is one.
    pub next: Option<String>,
}

/// A session whose record cannot be read. It stays in the store as it is, for an operator to repair.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UnreadableSession {
    pub site: String,
    pub id: CarId,
    /// Names the session, and what is wrong with it.
    pub problem: String,
}

/// Reads a row that begins with `site, id, body`. Only a row whose key is unreadable is an error.
pub(super) fn read_or_report(row: &Row) -> Result<Result<Session, UnreadableSession>, Error> {
    match rows::read_session(row) {
        Ok(session) => Ok(Ok(session)),
        Err(error) => {
            tracing::error!("{error}");
            let (site, id) = (row.text(0)?, CarId(row.int(1)? as u64));
            Ok(Err(UnreadableSession { site, id, problem: error.to_string() }))
        }
    }
}

impl Store {
    /// The sessions that pass the filter, latest start first.
    pub async fn sessions(
        &self,
        filter: &SessionFilter,
        cursor: Option<&str>,
        limit: usize,
    ) -> Result<SessionPage, Error> {
        let listing = filter.narrow(SELECT);
        let order = Order { time: "started", time_column: 3, number: "id" };
        let found = listing.page(self.database(), order, (cursor, limit), read_or_report).await?;
        let mut page = SessionPage { next: found.next, ..SessionPage::default() };
        for Stored { site, item } in found.items {
            match item {
                Ok(item) => page.items.push(Stored { site, item }),
                Err(unreadable) => page.unreadable.push(unreadable),
            }
        }
        Ok(page)
    }

    pub async fn session_totals(&self, filter: &SessionFilter) -> Result<SessionTotals, Error> {
        let sums = "SELECT count(*), sum(energy), CAST(sum(amount) AS BIGINT) FROM sessions";
        let found = filter.narrow(sums).rows(self.database()).await?;
        let Some(row) = found.first() else { return Ok(SessionTotals::default()) };
        Ok(SessionTotals {
            sessions: row.int(0)? as u64,
            energy: WattHours(row.maybe_real(1)?.unwrap_or_default()),
            amount: Money(row.maybe_int(2)?.unwrap_or_default()),
        })
    }

    /// When the first of a site's sessions ended.
    pub async fn first_session_end(&self, site: &str) -> Result<Option<Timestamp>, Error> {
        let sql = "SELECT ended FROM sessions WHERE site = ? AND ended IS NOT NULL ORDER BY ended LIMIT 1";
        self.database().read(sql, &values![site]).await?.first().map(|row| row.time(0)).transpose()
    }

    pub async fn session(&self, site: &str, id: CarId) -> Result<Option<Session>, Error> {
        let sql = format!("{SELECT} WHERE site = ? AND id = ?");
        let found = self.database().read(&sql, &values![site, id.0]).await?;
        found.first().map(rows::read_session).transpose()
    }

    /// The latest session that was claimed with this hash of a driver's secret, if it can be read.
    pub async fn session_of_owner(&self, owner: &str) -> Result<Option<Stored<Session>>, Error> {
        let sql = format!("{SELECT} WHERE owner = ? ORDER BY started DESC, id DESC LIMIT 1");
        let found = self.database().read(&sql, &values![rows::indexable(owner)]).await?;
        let Some(row) = found.first() else { return Ok(None) };
        let site = row.text(0)?;
        Ok(read_or_report(row)?.ok().map(|item| Stored { site, item }))
    }

    /// Sessions in the order in which they ended, each with its place in that order, which is above 0.
    /// One that is corrected takes a new place, so a reader that keeps the last number misses nothing.
    pub async fn finished_after(
        &self,
        site: &str,
        after: u64,
        limit: usize,
    ) -> Result<Vec<(u64, Result<Session, UnreadableSession>)>, Error> {
        let sql = format!("{SELECT} WHERE site = ? AND finished > ? ORDER BY finished LIMIT ?");
        let values = values![site, after, limit.min(LONGEST) as u64];
        let found = self.database().read(&sql, &values).await?;
        found.iter().map(|row| Ok((row.int(4)? as u64, read_or_report(row)?))).collect()
    }

    /// The lines of a session's bill, in order.
    pub async fn ledger(&self, site: &str, session: CarId) -> Result<Vec<LedgerEntry>, Error> {
        let sql = format!("{} WHERE site = ? AND session = ? ORDER BY number", LEDGER.select());
        let found = self.database().read(&sql, &values![site, session.0]).await?;
        found.iter().map(rows::read_ledger).collect()
    }
}
