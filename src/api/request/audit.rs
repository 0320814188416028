//! The record of what operators command.

use futures::future::BoxFuture;
use tokio::{sync::oneshot, task::JoinHandle};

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
    let (sender, result) = oneshot::channel();
    let operation = Box::pin(async move {
        let result = operation.await;
        let failure = result.as_ref().err().map(|problem| problem.detail.clone());
        // The client may have gone.
        let _ = sender.send(result);
        failure
    });
    spawn_and_log(gateway, site, operator, kind, what, operation)
        .await
        .map_err(Problem::internal)?;
    result.await.map_err(Problem::internal)?
}

/// `operation` gives the reason if it fails. It is boxed, so that this task is compiled once and not for each handler.
fn spawn_and_log(
    gateway: &Gateway,
    site: Option<&str>,
    operator: &Operator,
    kind: &'static str,
    what: String,
    operation: BoxFuture<'static, Option<String>>,
) -> JoinHandle<()> {
    let (gateway, site, subject) =
        (gateway.clone(), site.map(str::to_owned), operator.name.clone());
    tokio::spawn(async move {
        let at = gateway.now();
        let message = match operation.await {
            None => what,
            Some(reason) => format!("{what} (failed: {reason})"),
        };
        let entry = LogEntry { at, topic: Topic::Audit, kind: kind.to_owned(), subject, message };
        let stored = match &site {
            Some(site) => gateway.command(site, Command::Log(entry.clone())).await.is_ok(),
            None => gateway.store().record(&entry).await.is_ok(),
        };
        if !stored {
            tracing::warn!(site, ?entry, "a command may be missing from the audit log");
        }
    })
}
