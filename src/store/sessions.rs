//! Finding sessions, and what they paid.

use super::{
    Error, Store, Stored,
    page::{LONGEST, Listing, Order},
    rows::{self, LEDGER},
    sql::{Row, values},
};
use crate::{
    market::CarId,
    site::{LedgerEntry, Session},
    units::Timestamp,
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
        let mut listing = Listing::new(SELECT)
            .maybe("site = ?", filter.site.as_deref())
            .maybe("charger = ?", filter.charger.as_deref().map(rows::indexable))
            .maybe("id_tag = ?", filter.id_tag.as_deref().map(rows::tag_key))
            .maybe("started >= ?", filter.from)
            .maybe("started < ?", filter.until);
        if let Some(open) = filter.open {
            listing = listing.and(if open { "ended IS NULL" } else { "ended IS NOT NULL" }, []);
        }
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
