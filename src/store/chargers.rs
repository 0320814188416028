//! Chargers that operators have added, and passwords that they have changed.

use std::collections::BTreeMap;

use serde_json::{Map, Value as Json};

use super::{
    Error, Store,
    location::Location,
    new_secret,
    rows::{CHARGERS, PASSWORDS, SETTINGS},
    schema,
    sql::{Connection, values},
};

/// The setting that changes with every change to the table of chargers.
const REVISION: &str = "chargers_revision";

#[derive(Debug, Clone, Default)]
pub struct StoredChargers {
    pub revision: String,
    /// In the order of their ids.
    pub chargers: Vec<StoredCharger>,
}

#[derive(Clone, PartialEq, Eq)]
pub struct StoredCharger {
    pub id: String,
    pub site: String,
    /// Those of a `[[site.charger]]`, less its id. They may hold the password of a CPMS.
    pub keys: Map<String, Json>,
}

/// A password that was sent to a charger, in place of its configured one. All three are hashes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ChangedPassword {
    /// Identifies the configured password. Once that changes, this record no longer counts.
    pub replaces: String,
    /// The last one that the charger accepted.
    pub accepted: Option<String>,
    /// Those that the charger may have taken, oldest first.
    pub pending: Vec<String>,
}

/// The chargers of the store at `url`, without making or changing a store.
pub async fn read_chargers(url: &str) -> Result<Vec<StoredCharger>, Error> {
    let location = Location::parse(url)?;
    if matches!(&location, Location::File(path) if !path.exists()) {
        return Ok(Vec::new());
    }
    let read = async {
        let database = location.inspect().await?;
        let mut reading = database.begin_reading().await?;
        let has_table = schema::tables(&mut reading).await?.iter().any(|t| t == CHARGERS.name);
        let chargers = if has_table { chargers(&mut reading).await? } else { Vec::new() };
        reading.commit().await?;
        database.close().await;
        Ok(chargers)
    };
    read.await.map_err(|error| location.name_in(error))
}

impl Store {
    pub async fn chargers(&self) -> Result<StoredChargers, Error> {
        // In this order, a change between the two reads only makes the revision look stale.
        let revision = self.chargers_revision().await?;
        let mut reading = self.database().begin_reading().await?;
        let chargers = chargers(&mut reading).await?;
        reading.commit().await?;
        Ok(StoredChargers { revision, chargers })
    }

    pub async fn chargers_revision(&self) -> Result<String, Error> {
        Ok(self.value(REVISION).await?.unwrap_or_default())
    }

    /// Saves the charger `id`, or with `None` removes it, and gives the new revision.
    /// If the chargers are no longer at `revision`, it changes nothing and gives `None`.
    pub async fn write_charger(
        &self,
        revision: &str,
        id: &str,
        charger: Option<&StoredCharger>,
    ) -> Result<Option<String>, Error> {
        let (mut transaction, next) = (self.database().begin().await?, new_secret()?);
        let advance = format!(
            "{} (?, ?) ON CONFLICT (name) DO UPDATE SET value = excluded.value
             WHERE settings.value = ? RETURNING name",
            SETTINGS.insert()
        );
        if transaction.run(&advance, &values![REVISION, &*next, revision]).await?.is_empty() {
            return Ok(None);
        }
        transaction.run("DELETE FROM chargers WHERE id = ?", &values![id]).await?;
        if let Some(charger) = charger {
            let row = values![id, &*charger.site, Json::Object(charger.keys.clone()).to_string()];
            transaction.run_over((&CHARGERS.insert(), ""), row.len(), &row).await?;
        }
        transaction.commit().await?;
        Ok(Some(next))
    }

    /// Those of one charger, or of all, by the charger's id.
    pub async fn changed_passwords(
        &self,
        charger: Option<&str>,
    ) -> Result<BTreeMap<String, ChangedPassword>, Error> {
        let condition = if charger.is_some() { "WHERE charger = ?" } else { "" };
        let (sql, values) =
            (format!("{} {condition}", PASSWORDS.select()), charger.map(Into::into));
        let rows = self.database().read(&sql, values.as_slice()).await?;
        let passwords = rows.iter().map(|row| {
            let pending = row.text(3)?.split_whitespace().map(str::to_owned).collect();
            let (replaces, accepted) = (row.text(1)?, row.maybe_text(2)?);
            Ok((row.text(0)?, ChangedPassword { replaces, accepted, pending }))
        });
        passwords.collect()
    }

    /// With `None`, the configured password counts again.
    pub async fn set_changed_password(
        &self,
        charger: &str,
        password: Option<&ChangedPassword>,
    ) -> Result<(), Error> {
        let Some(ChangedPassword { replaces, accepted, pending }) = password else {
            let sql = "DELETE FROM charger_passwords WHERE charger = ?";
            return self.database().write(sql, &values![charger]).await.map(drop);
        };
        let sql = format!(
            "{} (?, ?, ?, ?) ON CONFLICT (charger) DO UPDATE SET replaces = excluded.replaces,
             accepted = excluded.accepted, pending = excluded.pending",
            PASSWORDS.insert()
        );
        let row = values![charger, replaces.as_str(), accepted.clone(), pending.join(" ")];
        self.database().write(&sql, &row).await.map(drop)
    }
}

async fn chargers(connection: &mut Connection) -> Result<Vec<StoredCharger>, Error> {
    let rows = connection.run(&CHARGERS.select(), &[]).await?;
    let chargers = rows.iter().map(|row| {
        let id = row.text(0)?;
        let keys = serde_json::from_str(&row.text(2)?)
            .map_err(|error| Error::Unreadable(format!("charger {id:?}: {error}")))?;
        Ok(StoredCharger { id, site: row.text(1)?, keys })
    });
    let mut chargers = chargers.collect::<Result<Vec<_>, Error>>()?;
    // The two databases sort text differently.
    chargers.sort_by(|a, b| a.id.cmp(&b.id));
    Ok(chargers)
}

impl std::fmt::Debug for StoredCharger {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "StoredCharger({:?} at {})", self.id, self.site)
    }
}
