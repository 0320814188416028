//! Which sites run: at the start, after a reload, and at the end.

use std::{collections::HashMap, sync::Arc};

use tokio::{sync::oneshot, task::JoinHandle};

use super::{
    Gateway, ServerSettings, Settings, SiteSettings, cluster,
    directory::{Desk, Directory, Vacancy},
    host,
    inbox::Message,
};
use crate::{ocpp::Hub, site::Snapshot};

/// The task that serves each site's desk. Whoever changes the directory holds it meanwhile.
pub type Hosts = HashMap<Arc<str>, JoinHandle<()>>;

impl Gateway {
    /// Takes all of `settings` or none of it. Sessions carry on, and so do the sockets of
    /// chargers whose way in has not changed.
    pub async fn apply(&self, settings: Settings) -> Result<(), String> {
        let mut hosts = self.0.hosts.lock().await;
        if *self.0.stopping.borrow() {
            return Err("the gateway is stopping".to_owned());
        }
        let old = self.directory();
        if let Some(key) = needs_restart(&old.settings.server, &settings.server) {
            return Err(format!("{key} cannot change without a restart"));
        }
        let (new, vacancies) = Directory::new(settings, Some(&old));
        self.reconfigure_all(&old, &new).await?;
        let new = Arc::new(new);
        self.0.directory.send_replace(new.clone());
        self.0.port.review();
        self.staff(&mut hosts, vacancies);
        let gone: Vec<_> = old.desks.iter().filter(|desk| new.site(&desk.id).is_none()).collect();
        dismiss(&mut hosts, &gone).await;
        Ok(())
    }

    pub(super) fn staff(&self, hosts: &mut Hosts, vacancies: Vec<Vacancy>) {
        for vacancy in vacancies {
            let id = vacancy.0.id.clone();
            let host = match self.0.cluster.clone() {
                Some(cluster) => tokio::spawn(cluster::keep(cluster, self.clone(), vacancy)),
                None => tokio::spawn(host::keep(self.clone(), vacancy)),
            };
            hosts.insert(id, host);
        }
    }

    pub(super) async fn dismiss_all(&self) {
        let mut hosts = self.0.hosts.lock().await;
        dismiss(&mut hosts, &self.directory().desks.iter().collect::<Vec<_>>()).await;
    }

    async fn reconfigure_all(&self, old: &Directory, new: &Directory) -> Result<(), String> {
        let (mut changed, mut outcome) = (Vec::new(), Ok(()));
        for site in &new.settings.sites {
            let result = match old.site(site.id()) {
                None => Hub::new(self.now(), site.hub.clone(), Snapshot::default()).map(drop),
                Some((was, _))
                    if was.hub.site == site.hub.site && was.hub.protocol == site.hub.protocol =>
                {
                    Ok(())
                }
                Some((was, desk)) => {
                    changed.push((was, desk));
                    reconfigure(desk, site).await
                }
            };
            outcome = result.map_err(|problem| format!("site {}: {problem}", site.id()));
            if outcome.is_err() {
                break;
            }
        }
        for (was, desk) in changed.into_iter().filter(|_| outcome.is_err()) {
            if let Err(problem) = reconfigure(desk, was).await {
                tracing::error!(site = was.id(), "cannot return to the old settings: {problem}");
            }
        }
        outcome
    }
}

async fn reconfigure(desk: &Desk, site: &Arc<SiteSettings>) -> Result<(), String> {
    desk.wanted.send_replace(Some(site.clone()));
    let (sender, outcome) = oneshot::channel();
    let _ = desk.inbox.send(Message::Reconfigure(sender)).await;
    // A site that is not running here takes the settings when it next starts.
    outcome.await.unwrap_or(Ok(()))
}

async fn dismiss(hosts: &mut Hosts, desks: &[&Arc<Desk>]) {
    for desk in desks {
        desk.wanted.send_replace(None);
    }
    for host in desks.iter().filter_map(|desk| hosts.remove(&desk.id)) {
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
