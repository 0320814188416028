//! Erases a driver from the stored history. Energy and amounts stay, so every total does.

use super::{
    Error, Store,
    rows::{self, tag_key},
    sql::values,
};
use crate::units::{Span, Timestamp};

/// Few enough that no site's commit waits for long.
const SESSIONS_AT_A_TIME: usize = 200;
const ENTRIES_AT_A_TIME: usize = 5000;
/// The entry about a card's removal is written just after it.
const LOG_SLACK: Span = Span::seconds(30);
/// A shorter id tag may be any word or number, so it counts only after "tag" or "card".
const DISTINCT_LENGTH: usize = 6;
const ERASED: &str = "(erased)";

impl Store {
    /// Erases what concerns `id_tag` up to a time. The site must have erased its own copies first,
    /// or it would write them again. If it fails, a second call does the rest.
    pub async fn erase_driver(
        &self,
        site: &str,
        id_tag: &str,
        until: Timestamp,
    ) -> Result<(), Error> {
        let card = tag_key(id_tag);
        while self.erase_sessions(site, &card, until).await? {}
        self.erase_from_log(site, id_tag, until + LOG_SLACK).await?;
        let mut transaction = self.database().begin().await?;
        for sql in [
            "DELETE FROM former_holders WHERE site = ? AND card = ? AND removed <= ?",
            "DELETE FROM driver_links WHERE site = ? AND card = ? AND created < ?",
        ] {
            transaction.run(sql, &values![site, &*card, until]).await?;
        }
        let refused =
            "DELETE FROM refused WHERE kind = 'tag' AND site = ? AND upper(id) = ? AND at < ?";
        transaction.run(refused, &values![site, &*card, until]).await?;
        transaction.commit().await
    }

    /// Says whether there were any.
    async fn erase_sessions(
        &self,
        site: &str,
        card: &str,
        until: Timestamp,
    ) -> Result<bool, Error> {
        let mut transaction = self.database().begin().await?;
        let find = format!(
            "SELECT site, id, body FROM sessions WHERE site = ? AND id_tag = ? AND started < ?
            LIMIT {SESSIONS_AT_A_TIME} {}",
            transaction.for_update()
        );
        let found = transaction.run(&find, &values![site, card, until]).await?;
        for row in &found {
            let mut session = rows::read_session(row)?;
            session.erase_driver();
            let body = serde_json::to_string(&session)
                .map_err(|error| Error::Refused(format!("session {}: {error}", session.id.0)))?;
            let erase = "UPDATE sessions SET id_tag = NULL, owner = NULL, body = ? WHERE site = ? AND id = ?";
            transaction.run(erase, &values![body, site, session.id.0]).await?;
        }
        transaction.commit().await?;
        Ok(!found.is_empty())
    }

    async fn erase_from_log(
        &self,
        site: &str,
        id_tag: &str,
        until: Timestamp,
    ) -> Result<(), Error> {
        let mut after = None;
        loop {
            let entries = self.log_after(site, after, ENTRIES_AT_A_TIME).await?;
            let Some((last, _)) = entries.last() else { return Ok(()) };
            after = Some(*last);
            for (number, entry) in entries.iter().filter(|(_, entry)| entry.at < until) {
                let message = without_tag(&entry.message, id_tag);
                if message != entry.message {
                    let erase = "UPDATE log SET message = ? WHERE site = ? AND number = ?";
                    self.database().write(erase, &values![message, site, *number]).await?;
                }
            }
        }
    }
}

/// Replaces the id tag wherever it stands as a word of its own, in any letter case.
fn without_tag(text: &str, id_tag: &str) -> String {
    let (lower, wanted) = (text.to_ascii_lowercase(), id_tag.to_ascii_lowercase());
    let (mut kept, mut from) = (String::new(), 0);
    for (at, _) in lower.match_indices(&wanted).filter(|_| !wanted.is_empty()) {
        let (before, after) = (&lower[..at], &lower[at + wanted.len()..]);
        let whole =
            !before.ends_with(char::is_alphanumeric) && !after.starts_with(char::is_alphanumeric);
        let introduced = before.trim_end_matches([' ', '"']);
        let introduced = ["tag", "card"].iter().any(|word| introduced.ends_with(word));
        if whole && (introduced || wanted.len() >= DISTINCT_LENGTH) {
            kept.extend([&text[from..at], ERASED]);
            from = at + wanted.len();
        }
    }
    kept + &text[from..]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_tag_leaves_a_log_entry() {
        for (id_tag, text, expected) in [
            ("1", "Start connector 1 of P1 for tag 1", "Start connector 1 of P1 for tag (erased)"),
            ("1", "Save tag 12", "Save tag 12"),
            ("ab", "Card \"AB\" was refused.", "Card \"(erased)\" was refused."),
            ("04a2b3c4", "über 04A2B3C4, 04A2B3C45", "über (erased), 04A2B3C45"),
            ("", "Save tag x", "Save tag x"),
        ] {
            assert_eq!(without_tag(text, id_tag), expected);
        }
    }
}
