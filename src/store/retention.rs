//! Deletes old log entries, and old messages that a CPMS refused.

use super::{Error, handle::Store, sql::values};
use crate::units::Timestamp;

/// Rows are deleted this many at a time, so that no site's commit waits for long.
const STEP: usize = 2000;

impl Store {
    /// Deletes those from before a time, and counts them.
    pub async fn prune_log(&self, before: Timestamp) -> Result<u64, Error> {
        let old_entries = format!(
            "DELETE FROM log WHERE (site, number) IN
                (SELECT site, number FROM log WHERE at < ? LIMIT {STEP}) RETURNING number"
        );
        // The key of such a message begins with its time in UTC. Only the date is compared, as collations differ on the rest.
        let old_messages = format!(
            "DELETE FROM documents WHERE (site, kind, slot) IN (SELECT site, kind, slot FROM documents
                WHERE kind = 'ocpp-cpms-refused' AND substr(key, 1, 10) < ? LIMIT {STEP}) RETURNING slot"
        );
        let date = before.utc().date_naive().to_string();
        let mut deleted = 0;
        for (sql, limit) in [(old_entries, values![before]), (old_messages, values![date])] {
            while let count @ 1.. = self.database().write(&sql, &limit).await?.len() {
                deleted += count as u64;
            }
        }
        Ok(deleted)
    }
}
