//! Which node of a cluster has which site. The database's clock decides when a lease has run out.
//!
//! A node has one lease for all its sites. They are free only once its row is deleted, and a renewal
//! locks that same row, so a node that renews in time has lost nothing.

use std::{collections::HashMap, sync::Arc};

use super::{
    Error, SiteLease, Store,
    lease_timer::{LEASE, LeaseTimer, Moment},
    new_secret,
    sql::{Database, values},
};

/// One node's membership of a cluster. Once it has lapsed, the node must join anew.
#[derive(Debug, Clone)]
pub struct Member {
    store: Store,
    id: Arc<str>,
    timer: Arc<LeaseTimer>,
}

impl Store {
    /// Joins the cluster under a new id. Other nodes can reach this one at `address`.
    pub async fn join(&self, address: &str) -> Result<Member, Error> {
        let (id, asked) = (format!("{address}/{}", &new_secret()?[..8]), Moment::now());
        let process = match self.database() {
            Database::Postgres { name, .. } => name,
            Database::Sqlite { .. } => "",
        };
        let sql = format!("INSERT INTO nodes VALUES (?, ?, {})", expiry(self.database()));
        self.database().write(&sql, &values![id.as_str(), process]).await?;
        let timer = Arc::new(LeaseTimer::started(asked));
        Ok(Member { store: self.clone(), id: id.into(), timer })
    }

    /// The ids of the nodes, and the holder of each site that has one.
    pub async fn holders(&self) -> Result<(Vec<String>, HashMap<String, String>), Error> {
        // This uses a writer's connection, so that many API queries cannot delay a take-over.
        let mut transaction = self.database().begin().await?;
        let nodes = transaction.run("SELECT id FROM nodes ORDER BY id", &[]).await?;
        let held = "SELECT id, node FROM sites WHERE node IS NOT NULL";
        let sites = transaction.run(held, &[]).await?;
        transaction.commit().await?;
        let sites = sites.iter().map(|row| Ok((row.text(0)?, row.text(1)?)));
        let nodes = nodes.iter().map(|row| row.text(0)).collect::<Result<_, _>>()?;
        Ok((nodes, sites.collect::<Result<_, Error>>()?))
    }

    /// Frees the sites of nodes whose lease has run out.
    pub async fn dismiss_expired(&self) -> Result<(), Error> {
        let expired = format!("FROM nodes WHERE expires < {}", now(self.database()));
        let mut transaction = self.database().begin().await?;
        if let Database::Postgres { name, .. } = self.database() {
            // A node that froze within a transaction still holds its locks.
            let sql = format!(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
                 WHERE datname = current_database() AND usename = session_user
                 AND xact_start IS NOT NULL AND application_name <> ?
                 AND application_name IN (SELECT process {expired})"
            );
            transaction.run(&sql, &values![name.as_str()]).await?;
        }
        for node in transaction.run(&format!("DELETE {expired} RETURNING id"), &[]).await? {
            transaction.run(FREE_SITES, &values![node.text(0)?]).await?;
        }
        transaction.commit().await
    }
}

const FREE_SITES: &str = "UPDATE sites SET node = NULL, fence = fence + 1 WHERE node = ?";

impl Member {
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The address with which the node that has this id joined.
    pub fn address(id: &str) -> &str {
        id.rsplit_once('/').map_or(id, |(address, _)| address)
    }

    /// Whether no other node can have taken its sites yet.
    pub fn holds(&self) -> bool {
        self.timer.is_running()
    }

    /// Extends the lease. Fails with [`Error::Fenced`] if the node has been dismissed.
    pub async fn renew(&self) -> Result<(), Error> {
        let (database, asked) = (self.store.database(), Moment::now());
        let sql =
            format!("UPDATE nodes SET expires = {} WHERE id = ? RETURNING id", expiry(database));
        let renewed = !database.write(&sql, &values![self.id()]).await?.is_empty();
        self.timer.set(renewed.then_some(asked));
        if renewed { Ok(()) } else { Err(Error::Fenced) }
    }

    /// Takes a site under a new fencing number, unless another node has it.
    pub async fn acquire(&self, site: &str) -> Result<Option<SiteLease>, Error> {
        let mut transaction = self.store.database().begin().await?;
        let alive = format!("SELECT id FROM nodes WHERE id = ? {}", transaction.for_update());
        if transaction.run(&alive, &values![self.id()]).await?.is_empty() {
            return Err(Error::Fenced);
        }
        let lease = Some((self.id(), self.timer.clone()));
        let lease = SiteLease::begin(&self.store, &mut transaction, site, lease).await?;
        transaction.commit().await?;
        Ok(lease)
    }

    /// Gives up a site that this node no longer runs.
    pub async fn release(&self, site: &str) -> Result<(), Error> {
        let sql = format!("{FREE_SITES} AND id = ?");
        self.store.database().write(&sql, &values![self.id(), site]).await.map(drop)
    }

    /// Gives up every site, so that others need not wait for the lease to run out.
    pub async fn leave(&self) -> Result<(), Error> {
        self.timer.set(None);
        let mut transaction = self.store.database().begin().await?;
        transaction.run("DELETE FROM nodes WHERE id = ?", &values![self.id()]).await?;
        transaction.run(FREE_SITES, &values![self.id()]).await?;
        transaction.commit().await
    }
}

/// The database's time, as an SQL expression. PostgreSQL's stands still within a transaction, so
/// that a dismissal deletes only nodes whose locks it has broken.
fn now(database: &Database) -> &'static str {
    if database.is_postgres() {
        "CAST(extract(epoch FROM transaction_timestamp()) * 1000 AS BIGINT)"
    } else {
        "CAST(unixepoch('subsec') * 1000 AS BIGINT)"
    }
}

fn expiry(database: &Database) -> String {
    format!("{} + {}", now(database), LEASE.as_millis())
}
