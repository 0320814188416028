//! The configuration in force, and the inbox of each site and charger.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use tokio::sync::{mpsc, watch};

use super::{
    Access, Settings, SiteSettings,
    inbox::{INBOX_LENGTH, Inbox, Message},
};
use crate::{
    ocpp::Traffic,
    site::{ChargerId, Counters, Gauges},
};

/// A reload replaces it whole.
pub struct Directory {
    pub settings: Arc<Settings>,
    /// In the order of `settings.sites`.
    pub desks: Vec<Arc<Desk>>,
    sites: HashMap<Arc<str>, usize>,
    chargers: HashMap<ChargerId, usize>,
}

/// What lasts of a site across reloads and restarts.
pub struct Desk {
    pub id: Arc<str>,
    pub inbox: Inbox,
    /// What the site should run with. `None` tells it to stop.
    pub wanted: watch::Sender<Option<Arc<SiteSettings>>>,
    /// Whether the site runs on this node now.
    pub running: watch::Sender<bool>,
    /// While the site runs here, at most a second old.
    pub gauges: watch::Sender<Gauges>,
    vitals: Mutex<Vitals>,
}

/// What a site on this node last showed of itself.
#[derive(Debug, Clone, Copy, Default)]
pub struct Vitals {
    pub traffic: Traffic,
    pub counters: Counters,
    /// Its last write did not hold.
    pub store_failing: bool,
    /// It has failed, and is not yet running again.
    pub failed: bool,
}

/// A desk that nobody serves yet.
pub type Vacancy = (Arc<Desk>, mpsc::Receiver<Message>);

impl Directory {
    /// Sites that `before` has keep their desks.
    pub fn new(settings: Settings, before: Option<&Self>) -> (Self, Vec<Vacancy>) {
        let (mut sites, mut chargers) = (HashMap::new(), HashMap::new());
        let (mut desks, mut vacancies) = (Vec::new(), Vec::new());
        for (index, site) in settings.sites.iter().enumerate() {
            let desk = before.and_then(|before| before.site(site.id())).map(|(_, desk)| desk);
            let desk = desk.cloned().unwrap_or_else(|| {
                let (desk, receiver) = Desk::new(site);
                vacancies.push((desk.clone(), receiver));
                desk
            });
            sites.insert(desk.id.clone(), index);
            chargers.extend(site.chargers.keys().map(|charger| (charger.clone(), index)));
            desks.push(desk);
        }
        (Self { settings: Arc::new(settings), desks, sites, chargers }, vacancies)
    }

    pub fn site(&self, id: &str) -> Option<(&Arc<SiteSettings>, &Arc<Desk>)> {
        self.sites.get(id).map(|&index| (&self.settings.sites[index], &self.desks[index]))
    }

    pub fn charger(&self, id: &str) -> Option<(&ChargerId, &Access, &Arc<Desk>)> {
        let (id, &index) = self.chargers.get_key_value(id)?;
        Some((id, self.settings.sites[index].chargers.get(id)?, &self.desks[index]))
    }
}

impl Desk {
    fn new(site: &Arc<SiteSettings>) -> Vacancy {
        let (inbox, receiver) = mpsc::channel(INBOX_LENGTH);
        let desk = Self {
            id: site.id().into(),
            inbox,
            wanted: watch::Sender::new(Some(site.clone())),
            running: watch::Sender::new(false),
            gauges: watch::Sender::default(),
            vitals: Mutex::default(),
        };
        (Arc::new(desk), receiver)
    }

    /// Resolves when the site has left the configuration, or the gateway is stopping.
    pub async fn dismissed(&self) {
        let _ = self.wanted.subscribe().wait_for(Option::is_none).await;
    }

    pub fn vitals(&self) -> Vitals {
        *self.vitals.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn show(&self, vitals: Vitals) {
        *self.vitals.lock().unwrap_or_else(PoisonError::into_inner) = vitals;
    }
}
