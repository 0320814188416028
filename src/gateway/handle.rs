//! How the API, the pages and the feeds reach a running gateway.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use prometheus_client::registry::Registry;
use tokio::{
    sync::{broadcast, mpsc, oneshot, watch},
    time::timeout,
};

use super::{
    Clock, Settings, SiteSettings,
    cluster::Cluster,
    directory::{Desk, Directory},
    inbox::{Message, Request, Response},
    metrics::Metrics,
    port::Port,
    roster::Hosts,
    throttle::Throttle,
};
use crate::{
    ocpp::PROBE_TIME,
    site::{Answer, ChargerId, Command, Notice, Refusal},
    store::Store,
    units::Timestamp,
};

const COMMAND_PATIENCE: Duration = Duration::from_secs(15);
/// A call may have to wait for others that a slow charger has not answered.
const CALL_PATIENCE: Duration = Duration::from_secs(120);
const EVENTS_KEPT: usize = 4096;

#[derive(Clone)]
pub struct Gateway(pub(super) Arc<Shared>);

#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Event {
    pub site: Arc<str>,
    pub notice: Notice,
}

/// A wish to read the configuration again, and where to say how that went.
pub type Reload = oneshot::Sender<Result<(), String>>;

pub(super) struct Shared {
    pub directory: watch::Sender<Arc<Directory>>,
    pub store: Store,
    pub cluster: Option<Arc<Cluster>>,
    pub clock: Clock,
    pub events: broadcast::Sender<Arc<Event>>,
    pub metrics: Metrics,
    pub port: Arc<Port>,
    pub hosts: tokio::sync::Mutex<Hosts>,
    /// Of operators' logins.
    pub throttle: Throttle,
    pub stopping: watch::Sender<bool>,
    reloads: Mutex<Option<mpsc::Sender<Reload>>>,
    registry: Mutex<Registry>,
}

impl Gateway {
    pub(super) fn new(
        directory: Directory,
        store: Store,
        cluster: Option<Arc<Cluster>>,
        clock: Clock,
    ) -> Self {
        let directory = watch::Sender::new(Arc::new(directory));
        let metrics = Metrics::default();
        Self(Arc::new(Shared {
            registry: Mutex::new(metrics.registry(directory.subscribe())),
            port: Port::new(directory.subscribe(), metrics.clone()),
            hosts: tokio::sync::Mutex::default(),
            directory,
            store,
            cluster,
            clock,
            events: broadcast::Sender::new(EVENTS_KEPT),
            metrics,
            throttle: Throttle::default(),
            stopping: watch::Sender::new(false),
            reloads: Mutex::default(),
        }))
    }

    /// A change is stored before it is answered.
    pub async fn command(&self, site: &str, command: Command) -> Result<Answer, Refusal> {
        let desk = self.directory().site(site).map(|(_, desk)| desk.clone());
        let desk = desk.ok_or_else(|| Refusal::NotFound(format!("site {site}")))?;
        match ask(&desk, Request::Command(command), COMMAND_PATIENCE).await? {
            Response::Answer(answer) => Ok(answer),
            Response::Json(_) => Err(mistaken(&desk)),
        }
    }

    /// Makes an OCPP call, and gives the charger's result as JSON.
    pub async fn call(
        &self,
        charger: &str,
        action: &str,
        payload: String,
    ) -> Result<String, Refusal> {
        let request = |charger| Request::Call { charger, action: action.to_owned(), payload };
        self.ask_charger(charger, request, CALL_PATIENCE).await
    }

    /// Gives a [`LinkView`](crate::ocpp::LinkView) as JSON.
    pub async fn inspect(&self, charger: &str) -> Result<String, Refusal> {
        self.ask_charger(charger, Request::Inspect, COMMAND_PATIENCE).await
    }

    /// Gives a [`ProbeReport`](crate::ocpp::ProbeReport) as JSON.
    pub async fn probe(&self, charger: &str) -> Result<String, Refusal> {
        let patience = self.clock().real(PROBE_TIME) + COMMAND_PATIENCE;
        self.ask_charger(charger, Request::Probe, patience).await
    }

    pub fn settings(&self) -> Arc<Settings> {
        self.0.directory.borrow().settings.clone()
    }

    pub fn site(&self, id: &str) -> Option<Arc<SiteSettings>> {
        self.0.directory.borrow().site(id).map(|(site, _)| site.clone())
    }

    pub fn site_of(&self, charger: &str) -> Option<Arc<SiteSettings>> {
        self.site(&self.directory().charger(charger)?.2.id)
    }

    /// Whether the site runs on this node. Work that only one node may do follows it.
    pub fn runs_here(&self, site: &str) -> Option<watch::Receiver<bool>> {
        self.0.directory.borrow().site(site).map(|(_, desk)| desk.running.subscribe())
    }

    /// A receiver that falls behind misses some.
    pub fn events(&self) -> broadcast::Receiver<Arc<Event>> {
        self.0.events.subscribe()
    }

    /// In the OpenMetrics text format.
    pub fn metrics(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = self.register(|all| prometheus_client::encoding::text::encode(&mut text, all));
        text
    }

    /// Names that are registered get the prefix `wattbid_`.
    pub fn register<T>(&self, add: impl FnOnce(&mut Registry) -> T) -> T {
        add(&mut self.0.registry.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn store(&self) -> &Store {
        &self.0.store
    }

    pub fn clock(&self) -> Clock {
        self.0.clock
    }

    pub fn now(&self) -> Timestamp {
        self.0.clock.now()
    }

    /// Reads the configuration again. If that fails, the old one stays.
    pub async fn reload(&self) -> Result<(), Refusal> {
        let reloads = self.0.reloads.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let reloads = reloads
            .ok_or_else(|| Refusal::Conflict("this gateway has no configuration file".into()))?;
        let (reload, outcome) = oneshot::channel();
        // If nobody listens, the reload is dropped and its outcome says so.
        let _ = reloads.send(reload).await;
        let outcome = outcome.await.map_err(|_| Refusal::Unavailable(STOPPING.to_owned()))?;
        outcome.map_err(|problem| Refusal::invalid("configuration", problem))
    }

    /// The caller takes it on to answer every [`reload`](Self::reload).
    pub fn reloads(&self) -> mpsc::Receiver<Reload> {
        let (sender, receiver) = mpsc::channel(1);
        *self.0.reloads.lock().unwrap_or_else(PoisonError::into_inner) = Some(sender);
        receiver
    }

    /// Why chargers cannot connect, if they cannot.
    pub fn health(&self) -> Result<(), String> {
        let desks = &self.directory().desks;
        if *self.0.stopping.borrow() {
            Err(STOPPING.to_owned())
        } else if !desks.is_empty() && desks.iter().all(|desk| desk.vitals().failed) {
            Err("no site is running; the log says why".to_owned())
        } else {
            Ok(())
        }
    }

    /// Resolves when the gateway begins to stop.
    pub async fn stopping(&self) {
        let _ = self.0.stopping.subscribe().wait_for(|&stopping| stopping).await;
    }

    pub(super) fn directory(&self) -> Arc<Directory> {
        self.0.directory.borrow().clone()
    }

    async fn ask_charger(
        &self,
        charger: &str,
        request: impl FnOnce(ChargerId) -> Request,
        patience: Duration,
    ) -> Result<String, Refusal> {
        let found =
            self.directory().charger(charger).map(|(id, _, desk)| (id.clone(), desk.clone()));
        let (id, desk) = found.ok_or_else(|| Refusal::NotFound(format!("charger {charger}")))?;
        match ask(&desk, request(id), patience).await? {
            Response::Json(json) => Ok(json),
            Response::Answer(_) => Err(mistaken(&desk)),
        }
    }
}

const STOPPING: &str = "the gateway is stopping";

async fn ask(desk: &Desk, request: Request, patience: Duration) -> Result<Response, Refusal> {
    let (responder, response) = oneshot::channel();
    let asking = async {
        desk.inbox.send(Message::Ask(Box::new(request), responder)).await.ok()?;
        response.await.ok()
    };
    let problem = match timeout(patience, asking).await {
        Ok(Some(response)) => return response,
        Ok(None) => "stopped before it answered",
        Err(_) => "did not answer in time",
    };
    Err(Refusal::Unavailable(format!("site {} {problem}; the request may still hold", desk.id)))
}

fn mistaken(desk: &Desk) -> Refusal {
    Refusal::Unavailable(format!("site {} answered another kind of request", desk.id))
}
