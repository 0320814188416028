//! Serves a site's inbox on one node of a cluster, wherever the site runs.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::{mpsc::Receiver, watch},
    time::sleep,
};

use super::state::{ClusterState, Location};
use crate::{
    gateway::{
        Gateway,
        sites::{
            directory::{NewSite, SiteHandle, SiteHealth},
            failure::Failure,
            host,
            inbox::Message,
        },
    },
    store::{self, SiteLease},
};

/// How long chargers and requests wait for a site that is on its way to a node.
const MOVE_GRACE: Duration = Duration::from_secs(3);
const RESTART_DELAY: Duration = Duration::from_secs(1);
/// How often an idle site checks its lease.
const POLL_INTERVAL: Duration = Duration::from_millis(250);

struct SiteRouter {
    cluster: Arc<ClusterState>,
    gateway: Gateway,
    site: Arc<SiteHandle>,
    inbox: Receiver<Message>,
    location: watch::Receiver<Location>,
}

pub async fn route(cluster: Arc<ClusterState>, gateway: Gateway, (site, inbox): NewSite) {
    let (sender, location) = watch::channel(Location::Nowhere);
    cluster.locations.insert(site.id.clone(), sender);
    cluster.wake.notify_one();
    let mut router = SiteRouter { cluster, gateway, site, inbox, location };
    while router.site.wanted.borrow().is_some() {
        let location = router.location.borrow_and_update().clone();
        match location {
            Location::Here => router.host().await,
            Location::At(address) => router.forward(&address).await,
            Location::Nowhere => router.wait().await,
        }
    }
    router.cluster.locations.remove(&router.site.id);
}

impl SiteRouter {
    async fn host(&mut self) {
        let outcome = match self.acquire().await {
            Ok(Some(lease)) => self.run(lease).await,
            // The rebalancer has yet to learn that another node was first, or that the lease is gone.
            Ok(None) | Err(store::Error::Fenced) => return sleep(POLL_INTERVAL).await,
            Err(error) => Err(error.into()),
        };
        if let Err(failure) = outcome {
            host::refuse_for(&self.gateway, &self.site, &mut self.inbox, &failure, RESTART_DELAY)
                .await;
        }
    }

    /// Every start has a new fencing number, so that no write of an earlier run can follow its snapshot.
    async fn acquire(&self) -> Result<Option<SiteLease>, store::Error> {
        let mut running = self.cluster.running.lock().await;
        let member = self.cluster.member.borrow().clone();
        let Some(member) =
            member.filter(|m| m.holds() && *self.location.borrow() == Location::Here)
        else {
            return Ok(None);
        };
        let lease = member.acquire(&self.site.id).await?;
        running.extend(lease.as_ref().map(|_| self.site.id.clone()));
        Ok(lease)
    }

    async fn run(&mut self, lease: SiteLease) -> Result<(), Failure> {
        let Self { cluster, gateway, site, inbox, location } = self;
        tracing::info!(site = &*site.id, fence = lease.fence(), "the site runs on this node");
        let lease_expired = async {
            while lease.is_held() {
                sleep(POLL_INTERVAL).await;
            }
        };
        let outcome = tokio::select! {
            biased;
            () = lease_expired => Err(Failure::Site("this node's lease has run out".to_owned())),
            outcome = host::run(gateway, site, lease.clone(), inbox, change(site, location)) => outcome,
        };
        site.running.send_replace(false);
        cluster.running.lock().await.remove(&site.id);
        cluster.wake.notify_one();
        outcome
    }

    async fn forward(&mut self, address: &Arc<str>) {
        let Self { cluster, site, inbox, location, .. } = self;
        site.set_health(SiteHealth::default());
        let dial = || cluster.uplinks.to(address).opened();
        // Messages stay in the inbox until there is a channel, so that they follow a site that moves.
        let forwarding = async {
            loop {
                let uplink = match dial().await {
                    Some(uplink) => uplink,
                    None => {
                        tracing::warn!(
                            site = &*site.id,
                            "node {address} does not answer over NATS"
                        );
                        let why = format!("the node that runs site {} cannot be reached", site.id);
                        let redialling = async {
                            loop {
                                sleep(POLL_INTERVAL).await;
                                if let Some(uplink) = dial().await {
                                    return uplink;
                                }
                            }
                        };
                        tokio::select! {
                            uplink = redialling => uplink,
                            () = refuse(inbox, &why) => return,
                        }
                    }
                };
                uplink.relay(site, inbox).await;
            }
        };
        tokio::select! {
            biased;
            () = change(site, location) => {}
            () = forwarding => {}
        }
    }

    async fn wait(&mut self) {
        let Self { site, inbox, location, .. } = self;
        let refusing = async {
            sleep(MOVE_GRACE).await;
            site.set_health(SiteHealth { failed: true, ..SiteHealth::default() });
            refuse(inbox, &format!("no node is running site {} at present", site.id)).await;
        };
        tokio::select! {
            () = change(site, location) => {}
            () = refusing => {}
        }
    }
}

async fn refuse(inbox: &mut Receiver<Message>, why: &str) {
    while let Some(message) = inbox.recv().await {
        message.refuse(why);
    }
}

/// Resolves when the site's role changes, or it is no longer wanted.
async fn change(site: &SiteHandle, location: &mut watch::Receiver<Location>) {
    tokio::select! {
        _ = location.changed() => {}
        () = site.stop_requested() => {}
    }
}
