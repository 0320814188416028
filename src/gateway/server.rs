//! Starts a gateway's listeners and sites, and stops them in order.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use axum::Router;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    task::{JoinSet, spawn_blocking},
    time::{sleep, timeout},
};

use super::{
    Clock, Gateway, Settings, cluster::Cluster, directory::Directory, door::Door, http,
    tls::Certificates,
};
use crate::store::{Lock, Store};

/// How often certificate files are looked at.
const ROUNDS: Duration = Duration::from_secs(1);
const PRUNING: Duration = Duration::from_secs(3600);
/// How long sockets and requests have to end, once the sites have.
const LAST_ORDERS: Duration = Duration::from_secs(3);
/// Open files that are kept for the store, the feeds and the log.
const SPARE_FILES: usize = 128;

/// A gateway whose ports are bound and whose sites are starting.
pub struct Server {
    pub ocpp: SocketAddr,
    pub http: SocketAddr,
    gateway: Gateway,
    doors: [Door; 2],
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
        let [ocpp_seats, http_seats] = seats(&settings);
        let (directory, vacancies) = Directory::new(settings, None);
        let gateway = Gateway::new(directory, store, cluster, clock);
        let open = |name, listener, seats| {
            Door::open(listener, seats, gateway.0.metrics.clone())
                .map_err(|problem| anyhow::anyhow!("{name}: {problem}"))
        };
        let ocpp = open("server.ocpp", &server.ocpp, ocpp_seats)?;
        let http = open("server.http", &server.http, http_seats)?;
        gateway.staff(&mut *gateway.0.hosts.lock().await, vacancies);
        if let Some(cluster) = &gateway.0.cluster {
            cluster.start(&gateway).await?;
        }
        Ok(Self { ocpp: ocpp.address, http: http.address, gateway, doors: [ocpp, http], lock })
    }

    pub fn gateway(&self) -> Gateway {
        self.gateway.clone()
    }

    /// Serves until `stop`. Then it takes no more connections, stores and answers what has come in,
    /// and closes every socket. It fails if a site could not store its last changes.
    pub async fn run(self, router: Router, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
        let Self { gateway, doors, lock, .. } = self;
        let rooms = doors.each_ref().map(Door::room);
        let certificates = doors.iter().filter_map(|door| door.certificates.clone()).collect();
        let [ocpp, http] = doors;
        let mut tasks = JoinSet::new();
        tasks.spawn(gateway.0.port.clone().serve(ocpp));
        tasks.spawn(http::serve(gateway.clone(), http, router));
        tasks.spawn(make_rounds(gateway.clone(), certificates));
        tasks.spawn(prune(gateway.clone()));

        stop.await;
        gateway.0.stopping.send_replace(true);
        tasks.shutdown().await;
        let failures = gateway.0.metrics.site_failures.get();
        gateway.dismiss_all().await;
        let failed = gateway.0.metrics.site_failures.get() - failures;
        if let Some(cluster) = &gateway.0.cluster {
            cluster.leave().await;
        }
        let emptied = futures::future::join_all(rooms.iter().map(|room| room.emptied()));
        let _ =
            timeout(LAST_ORDERS, async { (emptied.await, gateway.store().close().await) }).await;
        drop(lock);
        anyhow::ensure!(
            failed == 0,
            "the last changes of {failed} site(s) could not be stored; the log says why"
        );
        Ok(())
    }
}

/// Raises the limit on open files as far as it goes, and shares it between the two listeners.
fn seats(settings: &Settings) -> [usize; 2] {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    // If it cannot be raised, there are fewer seats.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let files = getrlimit(Resource::Nofile).current.map_or(usize::MAX, |files| files as usize);
    let chargers = || settings.sites.iter().flat_map(|site| site.chargers.values());
    let twins = chargers().filter(|access| access.upstream.is_some()).count();
    let free = files.saturating_sub(SPARE_FILES + twins).max(16);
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

async fn make_rounds(gateway: Gateway, certificates: Vec<Arc<Certificates>>) {
    loop {
        sleep(ROUNDS).await;
        gateway.0.throttle.forget_the_forgiven();
        gateway.0.port.throttle.forget_the_forgiven();
        for certificates in &certificates {
            let certificates = Arc::clone(certificates);
            let _ = spawn_blocking(move || certificates.refresh()).await;
        }
    }
}

async fn prune(gateway: Gateway) {
    loop {
        if let Some(retention) = gateway.settings().server.retention {
            match gateway.store().prune(gateway.now() - retention).await {
                Ok(0) => {}
                Ok(samples) => tracing::info!("pruned {samples} old meter samples"),
                Err(error) => tracing::warn!("cannot prune old meter samples: {error}"),
            }
        }
        sleep(PRUNING).await;
    }
}
