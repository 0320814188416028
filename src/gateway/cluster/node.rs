//! Joins and leaves the cluster.

use std::{sync::Arc, time::Duration};

use dashmap::DashMap;
use prometheus_client::metrics::{counter::Counter, gauge::Gauge};
use tokio::{
    sync::{Mutex, Notify, watch},
    task::{JoinHandle, JoinSet},
    time::{sleep, timeout},
};
use tracing::Instrument;

use super::{broadcast, bus::Bus, edge::Uplinks, owner, rebalancer, router, state::ClusterState};
use crate::{
    gateway::{Gateway, site_span, sites::directory::NewSite},
    store::{self, Store},
};

/// How long the last answers have to reach other nodes, and then the channels' close packets.
const FLUSH_DELAY: Duration = Duration::from_millis(200);
/// How often the store's chargers are looked at, in case NATS has lost the news of a change.
const CHARGERS_POLL: Duration = Duration::from_secs(2);
const LEAVE_TIMEOUT: Duration = Duration::from_secs(2);

/// This node's part in the cluster.
pub struct Cluster {
    state: Arc<ClusterState>,
    tasks: Mutex<JoinSet<()>>,
    chargers_changed: Arc<Notify>,
}

impl Cluster {
    /// Connects to NATS. The node takes no site until it is [started](Self::start).
    pub async fn connect(nats: &str, store: &Store) -> anyhow::Result<Self> {
        anyhow::ensure!(
            store.is_shared(),
            "server.nats makes this a node of a cluster, so server.store must be postgres://..."
        );
        // Clusters with stores of their own can share one NATS.
        let name = store.value_or("cluster", &store::new_secret()?[..12]).await?;
        let bus = Bus::connect(nats, &name, &store::new_secret()?[..12]).await?;
        let broken_channels = Counter::default();
        let state = ClusterState {
            member: watch::Sender::new(None),
            locations: DashMap::new(),
            running: Mutex::default(),
            wake: Notify::new(),
            uplinks: Uplinks::new(bus.clone(), broken_channels.clone()),
            nodes: Gauge::default(),
            broken_channels,
            bus,
        };
        Ok(Self {
            state: Arc::new(state),
            tasks: Mutex::default(),
            chargers_changed: Arc::default(),
        })
    }

    pub async fn start(&self, gateway: &Gateway) -> anyhow::Result<()> {
        let state = &self.state;
        gateway.register(|registry| {
            registry.register("cluster_nodes", "Nodes that hold a lease", state.nodes.clone());
            registry.register("cluster_nats_up", "Whether NATS is connected", state.bus.up.clone());
            let help = "Pipes to other nodes that lost a packet or fell silent";
            registry.register("cluster_broken_pipes", help, state.broken_channels.clone());
        });
        let [packets, events, reloads, chargers] = state.bus.subscribe().await?;
        let mut tasks = self.tasks.lock().await;
        tasks.spawn(owner::listen(state.clone(), gateway.clone(), packets));
        tasks.spawn(broadcast::forward_events(state.bus.clone(), gateway.clone(), events));
        tasks.spawn(broadcast::forward_reloads(state.bus.clone(), gateway.clone(), reloads));
        tasks.spawn(broadcast::forward_charger_changes(
            state.bus.clone(),
            gateway.clone(),
            chargers,
            self.chargers_changed.clone(),
        ));
        tasks.spawn(rebalancer::run(state.clone(), gateway.clone()));
        Ok(())
    }

    /// Resolves when another node may have changed the store's chargers.
    pub async fn chargers_may_have_changed(&self) {
        let _ = timeout(CHARGERS_POLL, self.chargers_changed.notified()).await;
    }

    /// Serves a site's inbox, here or through the node that runs the site.
    pub fn spawn_router(&self, gateway: Gateway, site: NewSite) -> JoinHandle<()> {
        let span = site_span(&site.0.id);
        tokio::spawn(router::route(self.state.clone(), gateway, site).instrument(span))
    }

    /// Once its sites have stopped, lets the other nodes have them at once.
    pub async fn leave(&self) {
        sleep(FLUSH_DELAY).await;
        self.tasks.lock().await.shutdown().await;
        self.state.uplinks.close_all();
        let Some(member) = self.state.member.send_replace(None) else { return };
        let (left, ()) = tokio::join!(timeout(LEAVE_TIMEOUT, member.leave()), sleep(FLUSH_DELAY));
        if !matches!(left, Ok(Ok(()))) {
            tracing::warn!("could not give up the lease, so the sites move when it runs out");
        }
    }
}
