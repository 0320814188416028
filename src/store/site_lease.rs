//! The right to write a site's records, which one gateway has at a time.

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
};

use super::{
    Error, Store, UnreadableSession,
    lease_timer::LeaseTimer,
    rows,
    sessions::read_or_report,
    sql::{Connection, values},
    writer::Write,
};
use crate::{
    market::CarId,
    site::{Batch, Document, Session, Snapshot, USAGE_WINDOWS},
    units::Timestamp,
};

/// Each lease of a site has a higher fencing number than the last, whose writes then fail.
#[derive(Debug, Clone)]
pub struct SiteLease(Arc<Lease>);

#[derive(Debug)]
struct Lease {
    store: Store,
    site: Arc<str>,
    fence: i64,
    next_finished: AtomicI64,
    /// Only a node of a cluster has one.
    timer: Option<Arc<LeaseTimer>>,
}

impl Store {
    /// Takes a site for a gateway that runs alone. It is refused while a cluster has the site.
    pub async fn take(&self, site: &str) -> Result<SiteLease, Error> {
        self.dismiss_expired().await?;
        let mut transaction = self.database().begin().await?;
        let lease = SiteLease::begin(self, &mut transaction, site, None).await?;
        transaction.commit().await?;
        lease.ok_or_else(|| {
            Error::Refused(format!("a cluster is serving the site {site}; set `nats` to join it"))
        })
    }
}

impl SiteLease {
    pub fn site(&self) -> &str {
        &self.0.site
    }

    pub fn fence(&self) -> i64 {
        self.0.fence
    }

    /// False once another node may have the site. Nothing may then be sent to its chargers.
    pub fn is_held(&self) -> bool {
        self.0.timer.as_ref().is_none_or(|timer| timer.is_running())
    }

    /// What the site needs to carry on, and the ended sessions that it must do without.
    /// An open session that cannot be read is an error, since its car may be drawing current.
    pub async fn snapshot(&self) -> Result<(Snapshot, Vec<UnreadableSession>), Error> {
        let site = values![self.site()];
        let mut reading = self.0.store.database().begin_reading().await?;
        let live = "SELECT site, id, body, ended FROM sessions WHERE site = ? AND archived = 0 ORDER BY id";
        let live = reading.run(live, &site).await?;
        let kept = "SELECT kind, key, body FROM documents WHERE site = ?";
        let documents = reading.run(kept, &site).await?;
        let latest = format!(
            "{} WHERE site = ? ORDER BY start DESC LIMIT {USAGE_WINDOWS}",
            rows::USAGE.select()
        );
        let usage = reading.run(&latest, &site).await?;
        let usage = usage.iter().map(rows::read_usage).collect::<Result<_, _>>()?;
        let documents = documents.iter().map(|row| {
            let (kind, key) = (row.text(0)?, row.text(1)?);
            let body =
                row.text(2).map_err(|error| error.in_record(format_args!("{kind} {key:?}")))?;
            Ok(Document { kind, key, body: Some(body) })
        });
        let mut documents = documents.collect::<Result<Vec<_>, Error>>()?;
        // The databases order text differently.
        documents.sort_by(|a, b| (&a.kind, &a.key).cmp(&(&b.kind, &b.key)));
        let (mut sessions, mut unreadable) = (Vec::new(), Vec::new());
        for row in &live {
            match read_or_report(row)? {
                Ok(session) => sessions.push(session),
                Err(open) if row.maybe_int(3)?.is_none() => {
                    return Err(Error::Unreadable(open.problem));
                }
                Err(ended) => unreadable.push(ended),
            }
        }
        let mut samples = Vec::new();
        let newer =
            format!("{} WHERE site = ? AND at > ? AND at <= ? ORDER BY at", rows::SAMPLES.select());
        for span in joined(sessions.iter().filter_map(Session::unsaved_readings)) {
            for row in reading.run(&newer, &values![self.site(), span.start, span.end]).await? {
                samples.push((CarId(row.int(2)? as u64), rows::read_sample(&row)?));
            }
        }
        reading.commit().await?;
        Ok((Snapshot { sessions, documents, usage, samples }, unreadable))
    }

    /// Makes one attempt to store a batch, whole. On success it is durable.
    /// After any error but [`Error::Fenced`], write the same batch again before the next.
    pub async fn write(&self, batch: Arc<Batch>) -> Result<(), Error> {
        let Lease { store, site, fence, next_finished, .. } = &*self.0;
        let finished = next_finished.fetch_add(batch.sessions.len() as i64, Ordering::Relaxed);
        store.writer().write(Write { site: site.clone(), fence: *fence, finished, batch }).await
    }

    /// Raises the site's fencing number, unless a live node has the site.
    pub(super) async fn begin(
        store: &Store,
        transaction: &mut Connection,
        site: &str,
        node: Option<(&str, Arc<LeaseTimer>)>,
    ) -> Result<Option<Self>, Error> {
        let (node, timer) = node.map(|(node, timer)| (node.to_owned(), timer)).unzip();
        let raise = "INSERT INTO sites (id, fence, node) VALUES (?, 1, ?)
            ON CONFLICT (id) DO UPDATE SET fence = sites.fence + 1, node = excluded.node
            WHERE sites.node IS NULL OR sites.node = excluded.node RETURNING fence";
        let Some(row) = transaction.run(raise, &values![site, node]).await?.pop() else {
            return Ok(None);
        };
        let last = "SELECT finished FROM sessions WHERE site = ? AND finished IS NOT NULL
            ORDER BY finished DESC LIMIT 1";
        let last = transaction.run(last, &values![site]).await?.pop();
        Ok(Some(Self(Arc::new(Lease {
            store: store.clone(),
            site: site.into(),
            fence: row.int(0)?,
            next_finished: AtomicI64::new(last.map_or(Ok(0), |row| row.int(0))? + 1),
            timer,
        }))))
    }
}

/// The same times as few spans, in order.
fn joined(spans: impl Iterator<Item = Range<Timestamp>>) -> Vec<Range<Timestamp>> {
    let mut spans: Vec<_> = spans.collect();
    spans.sort_by_key(|span| span.start);
    spans.dedup_by(|next, kept| {
        let overlaps = next.start <= kept.end;
        if overlaps {
            kept.end = kept.end.max(next.end);
        }
        overlaps
    });
    spans
}
