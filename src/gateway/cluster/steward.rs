//! Keeps this node's lease, and tells each site's post where the site is.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use tokio::{
    sync::watch,
    time::{Instant, sleep, timeout},
};

use super::{Cluster, post::Role, share};
use crate::{
    gateway::Gateway,
    store::{Error, Member, Store},
};

const RENEWAL: Duration = Duration::from_secs(1);
const ROUND: Duration = Duration::from_millis(400);
/// The least time between rounds, however much news there is.
const BREATH: Duration = Duration::from_millis(50);
/// After PostgreSQL was away, every lease has run out. Nodes have this long to renew theirs.
const GRACE: Duration = Duration::from_secs(2);
/// When no free site has been taken for this long, they are anyone's: their node may not know of them.
const UNCLAIMED: Duration = Duration::from_secs(3);

pub async fn run(cluster: Arc<Cluster>, gateway: Gateway) {
    let steward = Steward {
        cluster: &cluster,
        store: gateway.store(),
        nodes: Vec::new(),
        in_touch_since: None,
        free: None,
        adopted: BTreeSet::new(),
    };
    tokio::join!(keep_lease(&cluster, gateway.store()), steward.run());
}

async fn keep_lease(cluster: &Cluster, store: &Store) {
    let mut failing = false;
    loop {
        let member = cluster.member.borrow().clone();
        let outcome = match member {
            Some(member) => member.renew().await,
            None => store.join(&cluster.bus.address).await.map(|member| {
                tracing::info!("joined the cluster as node {}", cluster.bus.address);
                cluster.member.send_replace(Some(member));
                cluster.news.notify_one();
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

struct Steward<'a> {
    cluster: &'a Cluster,
    store: &'a Store,
    nodes: Vec<String>,
    in_touch_since: Option<Instant>,
    /// How many sites no node has, and since when it is that many.
    free: Option<(usize, Instant)>,
    /// Sites beyond this node's share, which it keeps until the nodes change.
    adopted: BTreeSet<Arc<str>>,
}

impl Steward<'_> {
    async fn run(mut self) {
        loop {
            let member = self.cluster.member.borrow().clone().filter(Member::holds);
            let outcome = match &member {
                Some(member) => self.round(member).await,
                None => Err(Error::Fenced),
            };
            if let Err(error) = outcome {
                tracing::debug!("cannot see which node has which site: {error}");
                self.in_touch_since = None;
                self.free = None;
            }
            if member.is_none() {
                self.cluster.roles.iter().for_each(|post| assign(&post, Role::Nowhere));
                // Nothing is passed on now, so the chargers must be told to try another node.
                self.cluster.uplinks.clear();
            }
            sleep(BREATH).await;
            let _ = timeout(ROUND, self.cluster.news.notified()).await;
        }
    }

    async fn round(&mut self, member: &Member) -> Result<(), Error> {
        if self.in_touch_since.get_or_insert_with(Instant::now).elapsed() >= GRACE {
            self.store.dismiss_expired().await?;
        }
        let (nodes, holders) = self.store.holders().await?;
        self.cluster.nodes.set(nodes.len() as i64);
        if nodes != self.nodes {
            self.nodes = nodes;
            self.adopted.clear();
        }
        let sites: Vec<_> = self.cluster.roles.iter().map(|role| role.key().clone()).collect();
        let holder = |site: &str| holders.get(site).map(String::as_str);
        let nodes = self.nodes.iter().map(String::as_str).collect();
        let dealt = share::deal(&sites.iter().map(|site| &**site).collect(), &nodes, holder);
        let free: Vec<_> = sites.iter().filter(|site| holder(site).is_none()).cloned().collect();
        match &self.free {
            Some((same, since)) if *same == free.len() => {
                self.adopted.extend(free.into_iter().filter(|_| since.elapsed() > UNCLAIMED));
            }
            _ => self.free = Some((free.len(), Instant::now())),
        }
        for site in &sites {
            let wanted = dealt.get(&**site) == Some(&member.id()) || self.adopted.contains(site);
            let role = match holder(site).filter(|node| *node != member.id()) {
                Some(node) => Role::At(Member::address(node).into()),
                None if wanted => Role::Here,
                None => Role::Nowhere,
            };
            if let Some(post) = self.cluster.roles.get(site) {
                assign(&post, role);
            }
        }
        let held = holders.iter().filter(|(_, node)| *node == member.id());
        self.release_stopped(member, held.map(|(site, _)| site.as_str()).collect()).await
    }

    async fn release_stopped(&self, member: &Member, held: Vec<&str>) -> Result<(), Error> {
        // Sites that are starting go first; there will be another round.
        let Ok(running) = self.cluster.running.try_lock() else { return Ok(()) };
        for site in held {
            let wanted = self.cluster.roles.get(site).is_some_and(|r| *r.borrow() == Role::Here);
            if !wanted && !running.contains(site) {
                member.release(site).await?;
                tracing::info!(site, "the site is free for another node");
            }
        }
        Ok(())
    }
}

fn assign(post: &watch::Sender<Role>, role: Role) {
    post.send_if_modified(|old| std::mem::replace(old, role.clone()) != role);
}
