//! Starts and stops the sites' tasks, and applies a new configuration to them.

use std::{collections::HashMap, sync::Arc};

use tokio::{
    sync::{Mutex, oneshot},
    task::JoinHandle,
};
use tracing::Instrument;

use super::{
    Gateway, ServerSettings, Settings, SiteSettings,
    chargers::endpoint::ChargerEndpoint,
    cluster::Cluster,
    sites::{
        directory::{Directory, NewSite, SiteHandle},
        host,
        inbox::Message,
    },
    spans::site_span,
};
use crate::{ocpp::Hub, site::Snapshot};

/// The task that serves each site's inbox, by the site's id.
type Tasks = HashMap<Arc<str>, JoinHandle<()>>;

pub struct Supervisor {
    gateway: Gateway,
    pub(super) endpoint: Arc<ChargerEndpoint>,
    pub(super) cluster: Option<Cluster>,
    /// Locked while the configuration changes.
    tasks: Mutex<Tasks>,
}

impl Supervisor {
    pub(super) fn new(gateway: Gateway, cluster: Option<Cluster>) -> Self {
        let endpoint =
            ChargerEndpoint::new(gateway.0.directory.subscribe(), gateway.0.metrics.clone());
        Self { gateway, endpoint, cluster, tasks: Mutex::default() }
    }

    pub(super) async fn start(&self, sites: Vec<NewSite>) -> anyhow::Result<()> {
        self.start_sites(&mut *self.tasks.lock().await, sites);
        match &self.cluster {
            Some(cluster) => cluster.start(&self.gateway).await,
            None => Ok(()),
        }
    }

    /// Takes all of `settings` or none of it. Sessions carry on, and so do the sockets of
    /// chargers whose login, CPMS and site have not changed.
    pub async fn apply(&self, settings: Settings) -> Result<(), String> {
        let mut tasks = self.tasks.lock().await;
        if *self.gateway.0.stopping.borrow() {
            return Err("the gateway is stopping".to_owned());
        }
        let old = self.gateway.directory();
        if let Some(key) = needs_restart(&old.settings.server, &settings.server) {
            return Err(format!("{key} cannot change without a restart"));
        }
        let (new, new_sites) = Directory::new(settings, Some(&old));
        self.reconfigure_all(&old, &new).await?;
        let new = Arc::new(new);
        self.gateway.0.directory.send_replace(new.clone());
        self.endpoint.review();
        self.start_sites(&mut tasks, new_sites);
        let gone: Vec<_> =
            old.handles.iter().filter(|handle| new.site(&handle.id).is_none()).collect();
        stop(&mut tasks, &gone).await;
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

    pub(super) async fn stop_all(&self) {
        let mut tasks = self.tasks.lock().await;
        stop(&mut tasks, &self.gateway.directory().handles.iter().collect::<Vec<_>>()).await;
    }

    async fn reconfigure_all(&self, old: &Directory, new: &Directory) -> Result<(), String> {
        let (mut changed, mut outcome) = (Vec::new(), Ok(()));
        for site in &new.settings.sites {
            let result = match old.site(site.id()) {
                None => {
                    Hub::new(self.gateway.now(), site.hub.clone(), Snapshot::default()).map(drop)
                }
                Some((was, _))
                    if was.hub.site == site.hub.site && was.hub.protocol == site.hub.protocol =>
                {
                    Ok(())
                }
                Some((was, handle)) => {
                    changed.push((was, handle));
                    reconfigure(handle, site).await
                }
            };
            outcome = result.map_err(|problem| format!("site {}: {problem}", site.id()));
            if outcome.is_err() {
                break;
            }
        }
        for (was, handle) in changed.into_iter().filter(|_| outcome.is_err()) {
            if let Err(problem) = reconfigure(handle, was).await {
                tracing::error!(site = was.id(), "cannot return to the old settings: {problem}");
            }
        }
        outcome
    }
}

async fn reconfigure(handle: &SiteHandle, site: &Arc<SiteSettings>) -> Result<(), String> {
    handle.wanted.send_replace(Some(site.clone()));
    let (sender, outcome) = oneshot::channel();
    let _ = handle.inbox.send(Message::Reconfigure(sender)).await;
    // A site that is not running here takes the settings when it next starts.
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
