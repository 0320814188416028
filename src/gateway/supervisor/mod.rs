//! Starts and stops the sites' tasks, and applies a new configuration to them.
//!
//! A change is checked against every site first, and only then put in force at any.

mod added;

use std::{collections::HashMap, sync::Arc};

use tokio::{
    sync::{Mutex, oneshot},
    task::{JoinHandle, spawn_blocking},
};
use tracing::Instrument;

use super::{
    ChargerProblem, Gateway, ServerSettings, Settings, SiteSettings,
    chargers::endpoint::ChargerEndpoint,
    cluster::Cluster,
    sites::{
        directory::{Directory, NewSite, SiteHandle},
        host,
        inbox::Message,
    },
    spans::site_span,
};
use crate::{ocpp::Hub, site::Snapshot, store::StoredCharger};

/// The task that serves each site's inbox, by the site's id.
type Tasks = HashMap<Arc<str>, JoinHandle<()>>;

pub struct Supervisor {
    gateway: Gateway,
    pub(super) endpoint: Arc<ChargerEndpoint>,
    pub(super) cluster: Option<Cluster>,
    /// Locked while the configuration changes.
    state: Mutex<State>,
}

struct State {
    tasks: Tasks,
    /// That of the store's chargers which are in force.
    revision: String,
}

impl Supervisor {
    pub(super) fn new(gateway: Gateway, cluster: Option<Cluster>, revision: String) -> Self {
        let shared = &gateway.0;
        let endpoint = ChargerEndpoint::new(
            shared.directory.subscribe(),
            shared.metrics.clone(),
            shared.passwords.clone(),
            shared.refused.clone(),
        );
        let state = Mutex::new(State { tasks: Tasks::new(), revision });
        Self { gateway, endpoint, cluster, state }
    }

    pub(super) async fn start(&self, sites: Vec<NewSite>) -> anyhow::Result<()> {
        self.start_sites(&mut self.state.lock().await.tasks, sites);
        match &self.cluster {
            Some(cluster) => cluster.start(&self.gateway).await,
            None => Ok(()),
        }
    }

    /// Takes all of a file that was read again, or none of it. Sessions carry on, and so do the
    /// sockets of chargers whose login, CPMS and site have not changed.
    pub async fn apply(&self, file: Settings) -> Result<(), String> {
        let mut state = self.state.lock().await;
        let old = self.gateway.settings();
        let stored = old.added.iter().map(|added| added.stored.clone()).collect();
        let settings = with_chargers(Arc::new(file), stored).await?;
        for added in settings.added.iter().filter(|added| old.is_added(&added.stored.id)) {
            if let Some(problem @ ChargerProblem::Invalid { .. }) = &added.problem {
                return Err(format!(
                    "charger {:?}, which was added in the dashboard, would no longer fit ({problem}); change or remove it there first",
                    added.stored.id
                ));
            }
        }
        self.check(&settings).await?;
        self.commit(&mut state.tasks, settings).await?;
        warn_of_unused(&self.gateway.settings());
        self.gateway.0.reloaded.send_replace(());
        Ok(())
    }

    pub(super) async fn stop_all(&self) {
        let tasks = &mut self.state.lock().await.tasks;
        stop(tasks, &self.gateway.directory().handles.iter().collect::<Vec<_>>()).await;
    }

    /// Changes nothing. A site that runs on another node is checked there, when that node follows.
    async fn check(&self, settings: &Settings) -> Result<(), String> {
        if *self.gateway.0.stopping.borrow() {
            return Err("the gateway is stopping".to_owned());
        }
        let old = self.gateway.directory();
        if let Some(key) = needs_restart(&old.settings.server, &settings.server) {
            return Err(format!("{key} cannot change without a restart"));
        }
        for site in &settings.sites {
            let result = match old.site(site.id()) {
                None => {
                    Hub::new(self.gateway.now(), site.hub.clone(), Snapshot::default()).map(drop)
                }
                Some((was, _)) if runs_alike(was, site) => Ok(()),
                Some((_, handle)) => {
                    ask(handle, |outcome| Message::Check(site.clone(), outcome)).await
                }
            };
            result.map_err(|problem| format!("site {}: {problem}", site.id()))?;
        }
        Ok(())
    }

    async fn commit(&self, tasks: &mut Tasks, settings: Settings) -> Result<(), String> {
        let old = self.gateway.directory();
        let (new, new_sites) = Directory::new(settings, Some(&old));
        reconfigure_all(&old, &new).await?;
        let new = Arc::new(new);
        self.gateway.0.directory.send_replace(new.clone());
        self.endpoint.review();
        self.start_sites(tasks, new_sites);
        let gone: Vec<_> =
            old.handles.iter().filter(|handle| new.site(&handle.id).is_none()).collect();
        stop(tasks, &gone).await;
        Ok(())
    }

    fn start_sites(&self, tasks: &mut Tasks, new_sites: Vec<NewSite>) {
        for new_site in new_sites {
            let id = new_site.0.id.clone();
            let host = match &self.cluster {
                Some(cluster) => cluster.spawn_router(self.gateway.clone(), new_site),
                None => tokio::spawn(
                    host::supervise(self.gateway.clone(), new_site).instrument(site_span(&id)),
                ),
            };
            tasks.insert(id, host);
        }
    }
}

/// Logs each of the store's chargers that the file has no place for.
pub(super) fn warn_of_unused(settings: &Settings) {
    for added in &settings.added {
        if let Some(problem) = &added.problem {
            let StoredCharger { id, site, .. } = &added.stored;
            tracing::warn!(
                site,
                charger = id,
                "the entry from the dashboard is not in use: {problem}"
            );
        }
    }
}

async fn with_chargers(
    file: Arc<Settings>,
    stored: Vec<StoredCharger>,
) -> Result<Settings, String> {
    spawn_blocking(move || file.with_chargers(stored)).await.map_err(|error| error.to_string())?
}

/// A site refuses here only if a session has begun since its check. The others then go back.
async fn reconfigure_all(old: &Directory, new: &Directory) -> Result<(), String> {
    let mut changed = Vec::new();
    for site in &new.settings.sites {
        let Some((was, handle)) = old.site(site.id()).filter(|(was, _)| !runs_alike(was, site))
        else {
            continue;
        };
        changed.push((was, handle));
        if let Err(problem) = reconfigure(handle, site).await {
            for (was, handle) in changed {
                if let Err(problem) = reconfigure(handle, was).await {
                    tracing::error!(
                        site = was.id(),
                        "cannot return to the old settings: {problem}"
                    );
                }
            }
            return Err(format!("site {}: {problem}", site.id()));
        }
    }
    Ok(())
}

fn runs_alike(old: &SiteSettings, new: &SiteSettings) -> bool {
    old.hub.site == new.hub.site && old.hub.protocol == new.hub.protocol
}

async fn reconfigure(handle: &SiteHandle, site: &Arc<SiteSettings>) -> Result<(), String> {
    handle.wanted.send_replace(Some(site.clone()));
    ask(handle, Message::Reconfigure).await
}

/// A site that is not running here does not answer. It takes the settings when it next starts.
async fn ask(
    handle: &SiteHandle,
    message: impl FnOnce(oneshot::Sender<Result<(), String>>) -> Message,
) -> Result<(), String> {
    let (sender, outcome) = oneshot::channel();
    let _ = handle.inbox.send(message(sender)).await;
    outcome.await.unwrap_or(Ok(()))
}

async fn stop(tasks: &mut Tasks, handles: &[&Arc<SiteHandle>]) {
    for handle in handles {
        handle.wanted.send_replace(None);
    }
    for host in handles.iter().filter_map(|handle| tasks.remove(&handle.id)) {
        let _ = host.await;
    }
}

fn needs_restart(old: &ServerSettings, new: &ServerSettings) -> Option<&'static str> {
    let keys = [
        ("server.ocpp, or the names of its TLS files,", old.ocpp != new.ocpp),
        ("server.http, or the names of its TLS files,", old.http != new.http),
        ("server.store", old.store != new.store),
        ("server.nats", old.nats != new.nats),
        ("the limit on connections", old.limits.connections != new.limits.connections),
        (
            "the limit on HTTP connections",
            old.limits.http_connections != new.limits.http_connections,
        ),
    ];
    keys.into_iter().find_map(|(key, changed)| changed.then_some(key))
}
