//! The configuration in force, and the inbox of each site and charger.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use tokio::sync::{mpsc, watch};

use super::inbox::{INBOX_LENGTH, Inbox, Message};
use crate::{
    gateway::{Access, Settings, SiteSettings},
    ocpp::Traffic,
    site::{ChargerId, Counters, Gauges},
};

/// Immutable: a reload replaces it.
pub struct Directory {
    pub settings: Arc<Settings>,
    /// In the order of `settings.sites`.
    pub handles: Vec<Arc<SiteHandle>>,
    sites: HashMap<Arc<str>, usize>,
    chargers: HashMap<ChargerId, usize>,
}

/// A site's inbox and status. It outlives reloads, and restarts of the site's task.
pub struct SiteHandle {
    pub id: Arc<str>,
    pub inbox: Inbox,
    /// What the site should run with. `None` tells it to stop.
    pub wanted: watch::Sender<Option<Arc<SiteSettings>>>,
    /// Whether the site runs on this node now.
    pub running: watch::Sender<bool>,
    /// While the site runs here, at most a second old.
    pub gauges: watch::Sender<Gauges>,
    health: Mutex<SiteHealth>,
}

/// The latest status of a site on this node.
#[derive(Debug, Clone, Copy, Default)]
pub struct SiteHealth {
    pub traffic: Traffic,
    pub counters: Counters,
    /// Its last write to the store failed.
    pub store_failing: bool,
    /// It has failed, and is not yet running again.
    pub failed: bool,
}

/// A site whose task is not started yet, with the receiving end of its inbox.
pub type NewSite = (Arc<SiteHandle>, mpsc::Receiver<Message>);

impl Directory {
    /// Sites that `before` has keep their handles.
    pub fn new(settings: Settings, before: Option<&Self>) -> (Self, Vec<NewSite>) {
        let (mut sites, mut chargers) = (HashMap::new(), HashMap::new());
        let (mut handles, mut new_sites) = (Vec::new(), Vec::new());
        for (index, site) in settings.sites.iter().enumerate() {
            let handle = before.and_then(|before| before.site(site.id())).map(|(_, handle)| handle);
            let handle = handle.cloned().unwrap_or_else(|| {
                let (handle, receiver) = SiteHandle::new(site);
                new_sites.push((handle.clone(), receiver));
                handle
            });
            sites.insert(handle.id.clone(), index);
            chargers.extend(site.chargers.keys().map(|charger| (charger.clone(), index)));
            handles.push(handle);
        }
        (Self { settings: Arc::new(settings), handles, sites, chargers }, new_sites)
    }

    pub fn site(&self, id: &str) -> Option<(&Arc<SiteSettings>, &Arc<SiteHandle>)> {
        self.sites.get(id).map(|&index| (&self.settings.sites[index], &self.handles[index]))
    }

    pub fn charger(&self, id: &str) -> Option<(&ChargerId, &Access, &Arc<SiteHandle>)> {
        let (id, &index) = self.chargers.get_key_value(id)?;
        Some((id, self.settings.sites[index].chargers.get(id)?, &self.handles[index]))
    }
}

impl SiteHandle {
    fn new(site: &Arc<SiteSettings>) -> NewSite {
        let (inbox, receiver) = mpsc::channel(INBOX_LENGTH);
        let handle = Self {
            id: site.id().into(),
            inbox,
            wanted: watch::Sender::new(Some(site.clone())),
            running: watch::Sender::new(false),
            gauges: watch::Sender::default(),
            health: Mutex::default(),
        };
        (Arc::new(handle), receiver)
    }

    /// Resolves when the site has left the configuration, or the gateway is stopping.
    pub async fn stop_requested(&self) {
        let _ = self.wanted.subscribe().wait_for(Option::is_none).await;
    }

    pub fn health(&self) -> SiteHealth {
        *self.health.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn set_health(&self, health: SiteHealth) {
        *self.health.lock().unwrap_or_else(PoisonError::into_inner) = health;
    }
}
