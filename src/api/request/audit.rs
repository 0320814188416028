//! The record of what operators command.

use super::problem::{Problem, Result};
use crate::{
    gateway::{Gateway, Operator},
    site::{Command, LogEntry, Topic},
};

/// Runs `operation` and logs it, even if it is refused or the client disconnects meanwhile.
pub async fn audited<T: Send + 'static>(
    gateway: &Gateway,
    site: Option<&str>,
    operator: &Operator,
    kind: &'static str,
    what: String,
    operation: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    let (gateway, site, subject) =
        (gateway.clone(), site.map(str::to_owned), operator.name.clone());
    let task = tokio::spawn(async move {
        let (at, result) = (gateway.now(), operation.await);
        let message = match &result {
            Ok(_) => what,
            Err(problem) => format!("{what} (failed: {})", problem.detail),
        };
        let entry = LogEntry { at, topic: Topic::Audit, kind: kind.to_owned(), subject, message };
        let stored = match &site {
            Some(site) => gateway.command(site, Command::Log(entry.clone())).await.is_ok(),
            None => gateway.store().record(&entry).await.is_ok(),
        };
        if !stored {
            tracing::warn!(site, ?entry, "a command may be missing from the audit log");
        }
        result
    });
    task.await.map_err(Problem::internal)?
}
