//! Starts a gateway's listeners and sites, and stops them in order.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use axum::Router;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    task::{JoinSet, spawn_blocking},
    time::{sleep, timeout},
};

use super::{
    Clock, Gateway, Settings, Supervisor,
    chargers::{endpoint::ChargerEndpoint, handshake},
    cluster::Cluster,
    net::{http, listener::Listener, tls::Certificates},
    sites::directory::Directory,
    supervisor::warn_of_unused,
};
use crate::store::{Lock, Store};

/// How often certificate files are looked at.
const HOUSEKEEPING_INTERVAL: Duration = Duration::from_secs(1);
const PRUNE_INTERVAL: Duration = Duration::from_secs(3600);
/// How long sockets and requests have to end, once the sites have.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(3);
/// Open files that are kept for the store, the feeds and the log.
const SPARE_FILES: usize = 128;

/// A gateway whose ports are bound and whose sites are starting.
pub struct Server {
    pub ocpp: SocketAddr,
    pub http: SocketAddr,
    gateway: Gateway,
    supervisor: Arc<Supervisor>,
    listeners: [Listener; 2],
    lock: Lock,
}

impl Server {
    pub async fn start(settings: Settings, clock: Clock) -> anyhow::Result<Self> {
        let server = settings.server.clone();
        let store = Store::open(&server.store.0).await?;
        let lock = store.lock()?;
        let cluster = match &server.nats {
            Some(nats) => Some(Cluster::connect(&nats.0, &store).await?),
            None => None,
        };
        let stored = store.chargers().await?;
        let settings = match stored.chargers.is_empty() {
            true => settings,
            false => settings.with_chargers(stored.chargers).map_err(anyhow::Error::msg)?,
        };
        warn_of_unused(&settings);
        let [ocpp_limit, http_limit] = connection_limits(&settings);
        let (directory, new_sites) = Directory::new(settings, None);
        let gateway = Gateway::new(directory, store, clock).await?;
        let open = |name, listener, limit| {
            Listener::open(listener, limit, gateway.0.metrics.clone())
                .map_err(|problem| anyhow::anyhow!("{name}: {problem}"))
        };
        let ocpp = open("server.ocpp", &server.ocpp, ocpp_limit)?;
        let http = open("server.http", &server.http, http_limit)?;
        let _ = gateway.0.ocpp_address.set(ocpp.address);
        let supervisor = Arc::new(Supervisor::new(gateway.clone(), cluster, stored.revision));
        supervisor.start(new_sites).await?;
        Ok(Self {
            ocpp: ocpp.address,
            http: http.address,
            gateway,
            supervisor,
            listeners: [ocpp, http],
            lock,
        })
    }

    pub fn gateway(&self) -> Gateway {
        self.gateway.clone()
    }

    pub fn supervisor(&self) -> Arc<Supervisor> {
        self.supervisor.clone()
    }

    /// Serves until `stop`. Then it takes no more connections, stores and answers what has come in,
    /// and closes every socket. It fails if a site could not store its last changes.
    pub async fn run(self, router: Router, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
        let Self { gateway, supervisor, listeners, lock, .. } = self;
        let pools = listeners.each_ref().map(Listener::pool);
        let certificates =
            listeners.iter().filter_map(|listener| listener.certificates.clone()).collect();
        let [ocpp, http] = listeners;
        let mut tasks = JoinSet::new();
        tasks.spawn(handshake::serve(supervisor.endpoint.clone(), ocpp));
        tasks.spawn(http::serve(gateway.clone(), http, router));
        tasks.spawn(housekeeping(gateway.clone(), supervisor.endpoint.clone(), certificates));
        tasks.spawn(prune(gateway.clone()));
        tasks.spawn(write_refused(gateway.clone()));
        tasks.spawn(supervisor.clone().serve_charger_changes());

        stop.await;
        gateway.0.stopping.send_replace(true);
        tasks.shutdown().await;
        let failures = gateway.0.metrics.site_failures.get();
        supervisor.stop_all().await;
        let failed = gateway.0.metrics.site_failures.get() - failures;
        if let Some(cluster) = &supervisor.cluster {
            cluster.leave().await;
        }
        let drained = futures::future::join_all(pools.iter().map(|pool| pool.drained()));
        let _ = timeout(SHUTDOWN_TIMEOUT, async { (drained.await, gateway.store().close().await) })
            .await;
        drop(lock);
        anyhow::ensure!(
            failed == 0,
            "the last changes of {failed} site(s) could not be stored; the log says why"
        );
        Ok(())
    }
}

/// Raises the limit on open files as far as it goes, and shares it between the two listeners.
fn connection_limits(settings: &Settings) -> [usize; 2] {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    // If it cannot be raised, fewer connections are allowed.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let files = getrlimit(Resource::Nofile).current.map_or(usize::MAX, |files| files as usize);
    let chargers = || settings.sites.iter().flat_map(|site| site.chargers.values());
    let upstreams = chargers().filter(|access| access.upstream.is_some()).count();
    let free = files.saturating_sub(SPARE_FILES + upstreams).max(16);
    let limits = settings.server.limits;
    let http = limits.http_connections.min(free / 8);
    let ocpp = limits.connections.min(free - http);
    if ocpp < chargers().count() {
        tracing::warn!(
            "only {ocpp} chargers can connect: raise the limit on connections, or on open files ({files})"
        );
    }
    [ocpp, http]
}

async fn housekeeping(
    gateway: Gateway,
    endpoint: Arc<ChargerEndpoint>,
    certificates: Vec<Arc<Certificates>>,
) {
    loop {
        sleep(HOUSEKEEPING_INTERVAL).await;
        gateway.0.throttle.prune();
        endpoint.throttle.prune();
        for certificates in &certificates {
            let certificates = Arc::clone(certificates);
            let _ = spawn_blocking(move || certificates.refresh()).await;
        }
    }
}

async fn write_refused(gateway: Gateway) {
    loop {
        sleep(HOUSEKEEPING_INTERVAL).await;
        if let Err(error) = gateway.0.refused.write(gateway.store(), Clock::System.now()).await {
            tracing::debug!("cannot list what was refused: {error}");
        }
    }
}

async fn prune(gateway: Gateway) {
    loop {
        if let Err(error) = gateway.store().prune_refused(Clock::System.now()).await {
            tracing::warn!("cannot prune the list of what was refused: {error}");
        }
        if let Some(retention) = gateway.settings().server.retention {
            match gateway.store().prune(gateway.now() - retention).await {
                Ok(0) => {}
                Ok(samples) => tracing::info!("pruned {samples} old meter samples"),
                Err(error) => tracing::warn!("cannot prune old meter samples: {error}"),
            }
        }
        if let Some(retention) = gateway.settings().server.log_retention {
            match gateway.store().prune_log(gateway.now() - retention).await {
                Ok(0) => {}
                Ok(entries) => {
                    tracing::info!("pruned {entries} old log entries and refused messages")
                }
                Err(error) => tracing::warn!("cannot prune the log: {error}"),
            }
        }
        sleep(PRUNE_INTERVAL).await;
    }
}
