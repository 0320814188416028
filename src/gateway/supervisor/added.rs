//! Changes to the store's chargers, made on this node or on another.

use std::{future::pending, sync::Arc};

use super::{State, Supervisor, with_chargers};
use crate::{
    gateway::{ChargerChange, ChargerProblem, Settings},
    site::Refusal,
    store::{self, StoredChargers},
};

/// How often a change is tried while other nodes keep writing first.
const MAX_TRIES: usize = 10;

impl Supervisor {
    /// Runs until it is dropped.
    pub(in crate::gateway) async fn serve_charger_changes(self: Arc<Self>) {
        let answering = async {
            while let Ok((change, responder)) = self.gateway.0.charger_changes.1.recv_async().await
            {
                let _ = responder.send(self.change(&change).await);
            }
        };
        tokio::join!(answering, self.follow_other_nodes());
    }

    async fn change(&self, change: &ChargerChange) -> Result<(), Refusal> {
        let (mut state, store) = (self.state.lock().await, self.gateway.store());
        for _ in 0..MAX_TRIES {
            let stored = store.chargers().await.map_err(store_failed)?;
            let settings = self.checked(change, &stored).await?;
            let written = store.write_charger(&stored.revision, &change.id, change.after.as_ref());
            let Some(revision) = written.await.map_err(store_failed)? else { continue };
            if let Err(problem) = self.commit(&mut state.tasks, settings).await {
                let undone = store.write_charger(&revision, &change.id, change.before.as_ref());
                undone.await.map_err(store_failed)?;
                return Err(Refusal::Conflict(problem));
            }
            state.revision = revision;
            self.gateway.0.chargers_written.send_replace(());
            return Ok(());
        }
        Err(Refusal::Unavailable("other chargers are being changed; try again".to_owned()))
    }

    /// The settings with the change, if the file's checks and the running sites allow it.
    async fn checked(
        &self,
        change: &ChargerChange,
        stored: &StoredChargers,
    ) -> Result<Settings, Refusal> {
        let old = self.gateway.settings();
        if old.source.is_none() {
            return Err(Refusal::Conflict("this gateway has no configuration file".to_owned()));
        }
        let (before, mut chargers): (Vec<_>, Vec<_>) =
            stored.chargers.iter().cloned().partition(|charger| charger.id == change.id);
        if before.first() != change.before.as_ref() {
            let problem = "somebody else has just changed this charger; look again";
            return Err(Refusal::Conflict(problem.to_owned()));
        }
        // Last, so that it is the one to be left out if it does not fit beside the others.
        chargers.extend(change.after.clone());
        let settings =
            with_chargers(old.clone(), chargers.clone()).await.map_err(Refusal::Conflict)?;
        match settings.added_charger(&change.id).and_then(|added| added.problem.clone()) {
            Some(ChargerProblem::Invalid { key, fix }) => return Err(Refusal::invalid(&key, fix)),
            Some(problem) => return Err(Refusal::Conflict(problem.to_string())),
            None => {}
        }
        // Every node and every start must number the connectors alike.
        chargers.sort_by(|a, b| a.id.cmp(&b.id));
        let settings = with_chargers(old, chargers).await.map_err(Refusal::Conflict)?;
        self.check(&settings).await.map_err(Refusal::Conflict)?;
        Ok(settings)
    }

    async fn follow_other_nodes(&self) {
        let Some(cluster) = &self.cluster else { return pending().await };
        let mut last_problem = None;
        loop {
            cluster.chargers_may_have_changed().await;
            // The lease's renewal reports a store that is down.
            let Ok(revision) = self.gateway.store().chargers_revision().await else { continue };
            let mut state = self.state.lock().await;
            if revision != state.revision {
                let problem = self.load_chargers(&mut state).await.err();
                if let Some(problem) = problem.as_ref().filter(|_| problem != last_problem) {
                    tracing::error!("another node's change to the chargers must wait: {problem}");
                }
                last_problem = problem;
            }
        }
    }

    async fn load_chargers(&self, state: &mut State) -> Result<(), String> {
        let stored = self.gateway.store().chargers().await.map_err(|error| error.to_string())?;
        let settings = with_chargers(self.gateway.settings(), stored.chargers).await?;
        self.check(&settings).await?;
        self.commit(&mut state.tasks, settings).await?;
        state.revision = stored.revision;
        Ok(())
    }
}

fn store_failed(error: store::Error) -> Refusal {
    Refusal::Unavailable(format!("the store failed, so send the change again: {error}"))
}
