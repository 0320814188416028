//! What happened over time: meter samples, the site's load, and the log.

use super::{
    Error, Page, Store, Stored,
    page::{LONGEST, Listing, Order},
    rows::{self, LOG, SAMPLES, USAGE},
    sql::{Value, values},
};
use crate::{
    site::{LogEntry, Reading, Session, Topic, Usage},
    units::{Span, Timestamp},
};

/// How far outside its session a sample is still looked for, as chargers' clocks jump.
const CLOCK_SLACK: Span = Span::minutes(120);
/// Samples are deleted this many at a time, so that no site's commit waits for long.
const PRUNING_STEP: i64 = 2000;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct LogFilter {
    pub site: Option<String>,
    pub subject: Option<String>,
    /// Any of these, or all if there are none.
    pub topics: Vec<Topic>,
    pub from: Option<Timestamp>,
    pub until: Option<Timestamp>,
}

impl Store {
    /// A session's meter readings, oldest first, as far as they have not been pruned.
    pub async fn samples(&self, site: &str, session: &Session) -> Result<Vec<Reading>, Error> {
        let from = session.started.min(session.received) - CLOCK_SLACK;
        let until = session.end.as_ref().map_or(Timestamp::MAX, |end| end.at + CLOCK_SLACK);
        let sql = format!(
            "{} WHERE site = ? AND at >= ? AND at <= ? AND session = ? ORDER BY at",
            SAMPLES.select()
        );
        let found = self.database().read(&sql, &values![site, from, until, session.id.0]).await?;
        found.iter().map(rows::read_sample).collect()
    }

    /// Deletes the samples from before a time, and counts them.
    pub async fn prune(&self, before: Timestamp) -> Result<u64, Error> {
        let database = self.database();
        let old = "FROM samples WHERE site = ? AND at < ?";
        let step = format!(
            "SELECT max(at) FROM (SELECT at {old} ORDER BY at LIMIT {PRUNING_STEP}) AS step"
        );
        let mut deleted = 0;
        for site in database.read("SELECT id FROM sites", &[]).await? {
            let site = site.text(0)?;
            while let Some(row) = database.read(&step, &values![&*site, before]).await?.pop()
                && let Some(last) = row.maybe_int(0)?
            {
                let delete = format!("DELETE {old} RETURNING session");
                deleted += database.write(&delete, &values![&*site, last + 1]).await?.len() as u64;
            }
        }
        Ok(deleted)
    }

    /// The demand windows that start at or after `from` and before `until`, in order.
    pub async fn usage(
        &self,
        site: &str,
        from: Timestamp,
        until: Timestamp,
    ) -> Result<Vec<Usage>, Error> {
        let sql = format!(
            "{} WHERE site = ? AND start >= ? AND start < ? ORDER BY start",
            USAGE.select()
        );
        let found = self.database().read(&sql, &values![site, from, until]).await?;
        found.iter().map(rows::read_usage).collect()
    }

    /// Alerts, security events and operators' commands, latest first.
    pub async fn log(
        &self,
        filter: &LogFilter,
        cursor: Option<&str>,
        limit: usize,
    ) -> Result<Page<Stored<LogEntry>>, Error> {
        let mut listing = Listing::new(&LOG.select())
            .maybe("site = ?", filter.site.as_deref())
            .maybe("subject = ?", filter.subject.as_deref())
            .maybe("at >= ?", filter.from)
            .maybe("at < ?", filter.until);
        if !filter.topics.is_empty() {
            let condition = format!("topic IN ({})", vec!["?"; filter.topics.len()].join(","));
            let topics = filter.topics.iter().map(|topic| Value::from(rows::word(topic)));
            listing = listing.and(&condition, topics);
        }
        let order = Order { time: "at", time_column: 2, number: "number" };
        listing.page(self.database(), order, (cursor, limit), rows::read_log).await
    }

    /// A site's log in the order of writing, from the entry after `after` or from its first.
    pub async fn log_after(
        &self,
        site: &str,
        after: Option<u64>,
        limit: usize,
    ) -> Result<Vec<(u64, LogEntry)>, Error> {
        let sql =
            format!("{} WHERE site = ? AND number >= ? ORDER BY number LIMIT ?", LOG.select());
        let first = after.map_or(0, |after| after.saturating_add(1));
        let values = values![site, first, limit.min(LONGEST) as u64];
        let found = self.database().read(&sql, &values).await?;
        found.iter().map(|row| Ok((row.int(1)? as u64, rows::read_log(row)?))).collect()
    }

    /// Logs something that concerns no one site. It is listed under the site `""`.
    pub async fn record(&self, entry: &LogEntry) -> Result<(), Error> {
        let mut transaction = self.database().begin().await?;
        // The row counts the entries, and its lock puts writers in order.
        let count = "INSERT INTO sites (id, fence) VALUES ('', 1)
            ON CONFLICT (id) DO UPDATE SET fence = sites.fence + 1 RETURNING fence";
        for number in transaction.run(count, &[]).await? {
            let row = rows::log("", number.int(0)? as u64, entry);
            transaction.run_over((&LOG.insert(), ""), row.len(), &row).await?;
        }
        transaction.commit().await
    }
}
