//! Several nodes that serve the same sites.
//!
//! PostgreSQL decides which node runs each site. The `steward` keeps this node's lease and works out
//! its `share`, and each site's `post` then runs it here or hands its inbox to the `edge` of a `pipe`
//! through NATS. At the other end, the `owner` stands in for the sockets and the askers.

mod bus;
mod edge;
mod owner;
mod pipe;
mod post;
mod share;
mod steward;

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use dashmap::DashMap;
use prometheus_client::metrics::{counter::Counter, gauge::Gauge};
use tokio::{
    sync::{Mutex, Notify, watch},
    task::JoinSet,
    time::{sleep, timeout},
};

use self::{bus::Bus, post::Role};
use super::Gateway;
use crate::store::{self, Member, Store};

pub use post::keep;

/// How long the last answers have to reach other nodes, and then the goodbyes.
const PARTING: Duration = Duration::from_millis(200);
const LEAVING: Duration = Duration::from_secs(2);

/// This node's part in the cluster.
pub struct Cluster {
    bus: Bus,
    /// `None` between being dismissed and joining again.
    member: watch::Sender<Option<Member>>,
    /// Where each configured site is served.
    roles: DashMap<Arc<str>, watch::Sender<Role>>,
    /// The sites that this node has acquired and still runs. It is held while that changes.
    running: Mutex<BTreeSet<Arc<str>>>,
    /// Tells the steward not to wait for its next round.
    news: Notify,
    /// By the address of the node that they lead to.
    uplinks: DashMap<Arc<str>, edge::Uplink>,
    nodes: Gauge,
    broken_pipes: Counter,
    tasks: Mutex<JoinSet<()>>,
}

impl Cluster {
    /// Connects to NATS. The node takes no site until it is [started](Self::start).
    pub async fn connect(nats: &str, store: &Store) -> anyhow::Result<Arc<Self>> {
        anyhow::ensure!(
            store.is_shared(),
            "server.nats makes this a node of a cluster, so server.store must be postgres://..."
        );
        // Clusters with stores of their own can share one NATS.
        let name = store.value_or("cluster", &store::new_secret()?[..12]).await?;
        Ok(Arc::new(Self {
            bus: Bus::connect(nats, &name, &store::new_secret()?[..12]).await?,
            member: watch::Sender::new(None),
            roles: DashMap::new(),
            running: Mutex::default(),
            news: Notify::new(),
            uplinks: DashMap::new(),
            nodes: Gauge::default(),
            broken_pipes: Counter::default(),
            tasks: Mutex::default(),
        }))
    }

    pub async fn start(self: &Arc<Self>, gateway: &Gateway) -> anyhow::Result<()> {
        gateway.register(|registry| {
            registry.register("cluster_nodes", "Nodes that hold a lease", self.nodes.clone());
            registry.register("cluster_nats_up", "Whether NATS is connected", self.bus.up.clone());
            let help = "Pipes to other nodes that lost a packet or fell silent";
            registry.register("cluster_broken_pipes", help, self.broken_pipes.clone());
        });
        let [packets, events, reloads] = self.bus.subscribe().await?;
        let mut tasks = self.tasks.lock().await;
        tasks.spawn(owner::listen(self.clone(), gateway.clone(), packets));
        tasks.spawn(bus::share_events(self.clone(), gateway.clone(), events));
        tasks.spawn(bus::share_reloads(self.clone(), gateway.clone(), reloads));
        tasks.spawn(steward::run(self.clone(), gateway.clone()));
        Ok(())
    }

    /// Once its sites have stopped, lets the other nodes have them at once.
    pub async fn leave(&self) {
        sleep(PARTING).await;
        self.tasks.lock().await.shutdown().await;
        self.uplinks.clear();
        let Some(member) = self.member.send_replace(None) else { return };
        let (left, ()) = tokio::join!(timeout(LEAVING, member.leave()), sleep(PARTING));
        if !matches!(left, Ok(Ok(()))) {
            tracing::warn!("could not give up the lease, so the sites move when it runs out");
        }
    }
}
