//! The chargers and tags that were lately turned away.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{
    Error, Store,
    rows::{self, REFUSED},
    sql::values,
};
use crate::units::{Span, Timestamp};

/// For each kind and site. Unknown chargers have a list of their own, so they displace nothing else.
const MAX_LISTED: usize = 200;
const KEPT_FOR: Span = Span::days(7);

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum RefusedKind {
    Charger,
    Tag,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Refused {
    pub kind: RefusedKind,
    /// Empty for a charger that no site has.
    pub site: String,
    /// At most 255 characters.
    pub id: String,
    /// One word, for programs.
    pub cause: String,
    pub reason: String,
    /// A charger's address, or the charger at which a tag was shown.
    pub source: String,
    /// The latest try.
    pub at: Timestamp,
    pub tries: u64,
}

impl Store {
    /// Latest first.
    pub async fn refused(&self, now: Timestamp) -> Result<Vec<Refused>, Error> {
        let sql = format!("{} WHERE at > ? ORDER BY at DESC, id", REFUSED.select());
        let found = self.database().read(&sql, &values![now - KEPT_FOR]).await?;
        let refused = found.iter().map(|row| {
            Ok(Refused {
                kind: rows::from_word(row.text(0)?)?,
                site: row.text(1)?,
                id: row.text(2)?,
                cause: row.text(3)?,
                reason: row.text(4)?,
                source: row.text(5)?,
                at: row.time(6)?,
                tries: row.int(7)? as u64,
            })
        });
        refused.collect()
    }

    /// Adds their tries to those already listed. A full list loses its oldest entries.
    pub async fn add_refused(&self, refused: &[Refused]) -> Result<(), Error> {
        let mut transaction = self.database().begin().await?;
        let merge = format!(
            "{} (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (kind, site, id) DO UPDATE SET
             cause = excluded.cause, reason = excluded.reason, source = excluded.source,
             at = excluded.at, tries = refused.tries + excluded.tries",
            REFUSED.insert()
        );
        for Refused { kind, site, id, cause, reason, source, at, tries } in refused {
            let row = values![
                rows::word(kind),
                &**site,
                &**id,
                &**cause,
                &**reason,
                &**source,
                *at,
                *tries
            ];
            transaction.run(&merge, &row).await?;
        }
        let list = "FROM refused WHERE kind = ? AND site = ?";
        let trim = format!(
            "DELETE {list} AND id NOT IN (SELECT id {list} ORDER BY at DESC, id LIMIT {MAX_LISTED})"
        );
        for (kind, site) in refused.iter().map(|r| (r.kind, &*r.site)).collect::<BTreeSet<_>>() {
            let kind = rows::word(&kind);
            transaction.run(&trim, &values![&*kind, site, &*kind, site]).await?;
        }
        transaction.commit().await
    }

    pub async fn remove_refused(&self, refused: &Refused) -> Result<(), Error> {
        let sql = "DELETE FROM refused WHERE kind = ? AND site = ? AND id = ?";
        let key = values![rows::word(&refused.kind), &*refused.site, &*refused.id];
        self.database().write(sql, &key).await.map(drop)
    }

    /// Deletes the entries that are too old to be listed.
    pub async fn prune_refused(&self, now: Timestamp) -> Result<(), Error> {
        let sql = "DELETE FROM refused WHERE at <= ?";
        self.database().write(sql, &values![now - KEPT_FOR]).await.map(drop)
    }
}
