//! The holders of RFID cards: the links that tie their phones to a card, and who had a card before.

use super::{
    Error, Store, digest, new_secret,
    rows::{DRIVER_LINKS, FORMER_HOLDERS, tag_key},
    sql::{Row, values},
};
use crate::units::Timestamp;

/// A driver's link, without its secret.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DriverLink {
    pub id_tag: String,
    /// The card's sessions from before this are an earlier holder's.
    pub since: Timestamp,
    pub created: Timestamp,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FormerHolder {
    /// The id tag, in upper case.
    pub card: String,
    pub removed: Timestamp,
    pub name: Option<String>,
}

impl Store {
    /// Makes a card's link, in place of any earlier one. Gives its secret, of which only a hash is kept.
    pub async fn renew_driver_link(
        &self,
        site: &str,
        id_tag: &str,
        now: Timestamp,
    ) -> Result<String, Error> {
        let (secret, card) = (new_secret()?, tag_key(id_tag));
        let sql = format!(
            "{} (?, ?, ?, ?,
                (SELECT coalesce(max(removed), ?) FROM former_holders WHERE site = ? AND card = ?), ?)
            ON CONFLICT (site, card) DO UPDATE
            SET digest = excluded.digest, since = excluded.since, created = excluded.created",
            DRIVER_LINKS.insert()
        );
        let row = values![site, &*card, id_tag, digest(&secret), Timestamp::MIN, site, &*card, now];
        self.database().write(&sql, &row).await?;
        Ok(secret)
    }

    pub async fn driver_link_by_secret(
        &self,
        site: &str,
        secret: &str,
    ) -> Result<Option<DriverLink>, Error> {
        let sql = format!("{} WHERE digest = ? AND site = ?", DRIVER_LINKS.select());
        let found = self.database().read(&sql, &values![digest(secret), site]).await?;
        found.first().map(read_link).transpose()
    }

    pub async fn driver_link(&self, site: &str, id_tag: &str) -> Result<Option<DriverLink>, Error> {
        let sql = format!("{} WHERE site = ? AND card = ?", DRIVER_LINKS.select());
        let found = self.database().read(&sql, &values![site, tag_key(id_tag)]).await?;
        found.first().map(read_link).transpose()
    }

    /// Says whether there was such a link.
    pub async fn remove_driver_link(&self, site: &str, id_tag: &str) -> Result<bool, Error> {
        let sql = "DELETE FROM driver_links WHERE site = ? AND card = ? RETURNING card";
        Ok(!self.database().write(sql, &values![site, tag_key(id_tag)]).await?.is_empty())
    }

    /// Records that a card's holder has given it up, and ends their link.
    pub async fn retire_holder(
        &self,
        site: &str,
        id_tag: &str,
        name: Option<String>,
        now: Timestamp,
    ) -> Result<(), Error> {
        let (card, mut transaction) = (tag_key(id_tag), self.database().begin().await?);
        let unlink = "DELETE FROM driver_links WHERE site = ? AND card = ?";
        transaction.run(unlink, &values![site, &*card]).await?;
        let retire = format!("{} (?, ?, ?, ?) ON CONFLICT DO NOTHING", FORMER_HOLDERS.insert());
        transaction.run(&retire, &values![site, &*card, now, name]).await?;
        transaction.commit().await
    }

    /// Oldest first.
    pub async fn former_holders(&self, site: &str) -> Result<Vec<FormerHolder>, Error> {
        let sql = format!("{} WHERE site = ? ORDER BY removed", FORMER_HOLDERS.select());
        let read = |row: &Row| {
            Ok(FormerHolder { card: row.text(1)?, removed: row.time(2)?, name: row.maybe_text(3)? })
        };
        self.database().read(&sql, &values![site]).await?.iter().map(read).collect()
    }
}

fn read_link(row: &Row) -> Result<DriverLink, Error> {
    Ok(DriverLink { id_tag: row.text(2)?, since: row.time(4)?, created: row.time(5)? })
}
