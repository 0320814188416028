//! Operators' tokens, and single values that all nodes share.

use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use super::{
    Error, Store, digest, new_secret,
    rows::{self, SETTINGS, TOKENS},
    sql::{Row, values},
};
use crate::units::Timestamp;

/// An operator's token, without its secret.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Token {
    pub name: String,
    pub role: Role,
    pub created: Timestamp,
}

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    ReadOnly,
    Admin,
}

impl Store {
    /// Makes a token and gives its secret, of which only a hash is kept. `None` if the name is taken.
    pub async fn add_token(
        &self,
        name: &str,
        role: Role,
        now: Timestamp,
    ) -> Result<Option<String>, Error> {
        let secret = new_secret()?;
        let sql = format!("{} (?, ?, ?, ?) ON CONFLICT DO NOTHING RETURNING name", TOKENS.insert());
        let row = values![name, rows::word(&role), digest(&secret), now];
        Ok(self.database().write(&sql, &row).await?.pop().map(|_| secret))
    }

    /// The token that has this secret. Every hash is compared, in constant time.
    pub async fn verify_token(&self, secret: &str) -> Result<Option<Token>, Error> {
        let offered = digest(secret);
        let mut found = None;
        for row in self.database().read(&TOKENS.select(), &[]).await? {
            if row.text(2)?.as_bytes().ct_eq(offered.as_bytes()).into() {
                found = Some(read_token(&row)?);
            }
        }
        Ok(found)
    }

    /// Oldest first.
    pub async fn tokens(&self) -> Result<Vec<Token>, Error> {
        let sql = format!("{} ORDER BY created, name", TOKENS.select());
        self.database().read(&sql, &[]).await?.iter().map(read_token).collect()
    }

    /// Says whether there was such a token.
    pub async fn remove_token(&self, name: &str) -> Result<bool, Error> {
        let sql = "DELETE FROM tokens WHERE name = ? RETURNING name";
        Ok(!self.database().write(sql, &values![name]).await?.is_empty())
    }

    pub async fn value(&self, name: &str) -> Result<Option<String>, Error> {
        let sql = "SELECT value FROM settings WHERE name = ?";
        let found = self.database().read(sql, &values![rows::indexable(name)]).await?;
        found.first().map(|row| row.text(0)).transpose()
    }

    pub async fn set_value(&self, name: &str, value: &str) -> Result<(), Error> {
        self.put_value(name, value, "excluded").await.map(drop)
    }

    /// Sets a value unless there is one, and gives the one that holds.
    pub async fn value_or(&self, name: &str, value: &str) -> Result<String, Error> {
        self.put_value(name, value, "settings").await
    }

    async fn put_value(&self, name: &str, value: &str, winner: &str) -> Result<String, Error> {
        let sql = format!(
            "{} (?, ?) ON CONFLICT (name) DO UPDATE SET value = {winner}.value RETURNING value",
            SETTINGS.insert()
        );
        let kept = self.database().write(&sql, &values![rows::indexable(name), value]).await?;
        kept.first().map_or_else(|| Ok(value.to_owned()), |row| row.text(0))
    }
}

fn read_token(row: &Row) -> Result<Token, Error> {
    let name = row.text(0)?;
    let read = || Ok((rows::from_word(row.text(1)?)?, row.time(3)?));
    let (role, created) =
        read().map_err(|error: Error| error.in_record(format_args!("token {name:?}")))?;
    Ok(Token { name, role, created })
}
