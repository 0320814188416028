//! Keeps this node's lease, and tells each site's router where the site is.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use tokio::{
    sync::watch,
    time::{Instant, sleep, timeout},
};

use super::{
    placement,
    state::{ClusterState, Location},
};
use crate::{
    gateway::Gateway,
    store::{Error, Member, Store},
};

const RENEWAL: Duration = Duration::from_secs(1);
const ROUND: Duration = Duration::from_millis(400);
/// The least time between rounds, however often it is woken.
const MIN_ROUND_GAP: Duration = Duration::from_millis(50);
/// After PostgreSQL was away, every lease has run out. Nodes have this long to renew theirs.
const GRACE: Duration = Duration::from_secs(2);
/// When no free site has been taken for this long, any node takes them: the node that
/// they are meant for may not have them in its configuration.
const ADOPT_AFTER: Duration = Duration::from_secs(3);

pub async fn run(cluster: Arc<ClusterState>, gateway: Gateway) {
    let rebalancer = Rebalancer {
        cluster: &cluster,
        store: gateway.store(),
        nodes: Vec::new(),
        connected_since: None,
        free: None,
        adopted: BTreeSet::new(),
    };
    tokio::join!(keep_lease(&cluster, gateway.store()), rebalancer.run());
}

async fn keep_lease(cluster: &ClusterState, store: &Store) {
    let mut failing = false;
    loop {
        let member = cluster.member.borrow().clone();
        let outcome = match member {
            Some(member) => member.renew().await,
            None => store.join(&cluster.bus.address).await.map(|member| {
                tracing::info!("joined the cluster as node {}", cluster.bus.address);
                cluster.member.send_replace(Some(member));
                cluster.wake.notify_one();
            }),
        };
        match &outcome {
            Err(Error::Fenced) => {
                tracing::warn!("the other nodes took this one for dead, and have its sites");
                cluster.member.send_replace(None);
                continue;
            }
            Err(error) if !failing => tracing::error!("cannot renew this node's lease: {error}"),
            Ok(()) if failing => tracing::info!("this node has a lease again"),
            _ => {}
        }
        failing = outcome.is_err();
        sleep(if failing { ROUND } else { RENEWAL }).await;
    }
}

struct Rebalancer<'a> {
    cluster: &'a ClusterState,
    store: &'a Store,
    nodes: Vec<String>,
    connected_since: Option<Instant>,
    /// How many sites no node has, and since when it is that many.
    free: Option<(usize, Instant)>,
    /// Sites beyond this node's share, which it keeps until the nodes change.
    adopted: BTreeSet<Arc<str>>,
}

impl Rebalancer<'_> {
    async fn run(mut self) {
        loop {
            let member = self.cluster.member.borrow().clone().filter(Member::holds);
            let outcome = match &member {
                Some(member) => self.round(member).await,
                None => Err(Error::Fenced),
            };
            if let Err(error) = outcome {
                tracing::debug!("cannot see which node has which site: {error}");
                self.connected_since = None;
                self.free = None;
            }
            if member.is_none() {
                self.cluster.locations.iter().for_each(|router| assign(&router, Location::Nowhere));
                // Nothing is passed on now, so the chargers must be told to try another node.
                self.cluster.uplinks.close_all();
            }
            sleep(MIN_ROUND_GAP).await;
            let _ = timeout(ROUND, self.cluster.wake.notified()).await;
        }
    }

    async fn round(&mut self, member: &Member) -> Result<(), Error> {
        if self.connected_since.get_or_insert_with(Instant::now).elapsed() >= GRACE {
            self.store.dismiss_expired().await?;
        }
        let (nodes, holders) = self.store.holders().await?;
        self.cluster.nodes.set(nodes.len() as i64);
        if nodes != self.nodes {
            self.nodes = nodes;
            self.adopted.clear();
        }
        let sites: Vec<_> =
            self.cluster.locations.iter().map(|location| location.key().clone()).collect();
        let holder = |site: &str| holders.get(site).map(String::as_str);
        let nodes = self.nodes.iter().map(String::as_str).collect();
        let placed = placement::place(&sites.iter().map(|site| &**site).collect(), &nodes, holder);
        let free: Vec<_> = sites.iter().filter(|site| holder(site).is_none()).cloned().collect();
        match &self.free {
            Some((same, since)) if *same == free.len() => {
                self.adopted.extend(free.into_iter().filter(|_| since.elapsed() > ADOPT_AFTER));
            }
            _ => self.free = Some((free.len(), Instant::now())),
        }
        for site in &sites {
            let wanted = placed.get(&**site) == Some(&member.id()) || self.adopted.contains(site);
            let location = match holder(site).filter(|node| *node != member.id()) {
                Some(node) => Location::At(Member::address(node).into()),
                None if wanted => Location::Here,
                None => Location::Nowhere,
            };
            if let Some(router) = self.cluster.locations.get(site) {
                assign(&router, location);
            }
        }
        let held = holders.iter().filter(|(_, node)| *node == member.id());
        self.release_stopped(member, held.map(|(site, _)| site.as_str()).collect()).await
    }

    async fn release_stopped(&self, member: &Member, held: Vec<&str>) -> Result<(), Error> {
        // Sites that are starting go first; there will be another round.
        let Ok(running) = self.cluster.running.try_lock() else { return Ok(()) };
        for site in held {
            let wanted =
                self.cluster.locations.get(site).is_some_and(|r| *r.borrow() == Location::Here);
            if !wanted && !running.contains(site) {
                member.release(site).await?;
                tracing::info!(site, "the site is free for another node");
            }
        }
        Ok(())
    }
}

fn assign(router: &watch::Sender<Location>, location: Location) {
    router.send_if_modified(|old| std::mem::replace(old, location.clone()) != location);
}
