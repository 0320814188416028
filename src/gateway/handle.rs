//! How the API, the pages and the feeds reach a running gateway.

use std::{
    net::SocketAddr,
    sync::{Arc, Mutex, OnceLock, PoisonError},
    time::Duration,
};

use prometheus_client::registry::Registry;
use tokio::{
    sync::{broadcast, mpsc, oneshot, watch},
    time::timeout,
};

use super::{
    Clock, Settings, SiteSettings,
    auth::{passwords::Passwords, throttle::Throttle},
    metrics::Metrics,
    refused::{RefusedList, UNKNOWN_CHARGER},
    sites::{
        directory::{Directory, SiteHandle},
        inbox::{Message, Request, Response},
    },
};
use crate::{
    ocpp::PROBE_TIME,
    site::{Answer, ChargerId, Command, Notice, Refusal},
    store::{self, Refused, RefusedKind, Store, StoredCharger},
    units::Timestamp,
};

const COMMAND_TIMEOUT: Duration = Duration::from_secs(15);
/// A call may have to wait for others that a slow charger has not answered.
const CALL_TIMEOUT: Duration = Duration::from_secs(120);
/// The name in the store of [`Gateway::upgraded_at`].
const UPGRADED_AT: &str = "upgraded_at";
const EVENTS_KEPT: usize = 4096;

#[derive(Clone)]
pub struct Gateway(pub(super) Arc<Shared>);

#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Event {
    pub site: Arc<str>,
    pub notice: Notice,
}

/// A request to read the configuration again: the channel for its result.
pub type Reload = oneshot::Sender<Result<(), String>>;

/// Adds, changes or removes one of the store's chargers.
#[derive(Debug, Clone)]
pub struct ChargerChange {
    pub id: String,
    /// What the change is based on. If the store holds something else by now, nothing changes.
    pub before: Option<StoredCharger>,
    pub after: Option<StoredCharger>,
}

type ChangeRequest = (ChargerChange, oneshot::Sender<Result<(), Refusal>>);

pub(super) struct Shared {
    pub directory: watch::Sender<Arc<Directory>>,
    pub store: Store,
    pub clock: Clock,
    upgraded_at: Timestamp,
    pub events: broadcast::Sender<Arc<Event>>,
    pub metrics: Metrics,
    /// Limits operators' failed logins.
    pub throttle: Throttle,
    pub passwords: Arc<Passwords>,
    pub refused: Arc<RefusedList>,
    pub ocpp_address: OnceLock<SocketAddr>,
    pub stopping: watch::Sender<bool>,
    /// Changes when this node has read its file again.
    pub reloaded: watch::Sender<()>,
    /// Changes when this node has changed the store's chargers.
    pub chargers_written: watch::Sender<()>,
    /// The supervisor answers them.
    pub charger_changes: (flume::Sender<ChangeRequest>, flume::Receiver<ChangeRequest>),
    reloads: Mutex<Option<mpsc::Sender<Reload>>>,
    registry: Mutex<Registry>,
}

impl Gateway {
    pub(super) async fn new(
        directory: Directory,
        store: Store,
        clock: Clock,
    ) -> Result<Self, store::Error> {
        let upgraded_at = store.value_or(UPGRADED_AT, &clock.now().to_string()).await?;
        let upgraded_at = upgraded_at
            .parse()
            .map_err(|_| store::Error::Unreadable(format!("the setting {UPGRADED_AT}")))?;
        let passwords = Passwords::load(&store, directory.settings.server.nats.is_some()).await?;
        let directory = watch::Sender::new(Arc::new(directory));
        let metrics = Metrics::default();
        Ok(Self(Arc::new(Shared {
            registry: Mutex::new(metrics.registry(directory.subscribe())),
            directory,
            store,
            clock,
            upgraded_at,
            events: broadcast::Sender::new(EVENTS_KEPT),
            metrics,
            throttle: Throttle::default(),
            passwords: Arc::new(passwords),
            refused: Arc::default(),
            ocpp_address: OnceLock::new(),
            stopping: watch::Sender::new(false),
            reloaded: watch::Sender::default(),
            chargers_written: watch::Sender::default(),
            charger_changes: flume::bounded(1),
            reloads: Mutex::default(),
        })))
    }

    /// A change is stored before it is answered.
    pub async fn command(&self, site: &str, command: Command) -> Result<Answer, Refusal> {
        let handle = self.directory().site(site).map(|(_, handle)| handle.clone());
        let handle = handle.ok_or_else(|| Refusal::NotFound(format!("site {site}")))?;
        match ask(&handle, Request::Command(command), COMMAND_TIMEOUT).await? {
            Response::Answer(answer) => Ok(answer),
            Response::Json(_) => Err(wrong_answer(&handle)),
        }
    }

    /// [`call`](Self::call), without regard to passwords and remote starts.
    pub(super) async fn send_call(
        &self,
        charger: &str,
        action: &str,
        payload: String,
    ) -> Result<String, Refusal> {
        let request = |charger| Request::Call { charger, action: action.to_owned(), payload };
        self.ask_charger(charger, request, CALL_TIMEOUT).await
    }

    /// Gives a [`LinkView`](crate::ocpp::LinkView) as JSON.
    pub async fn inspect(&self, charger: &str) -> Result<String, Refusal> {
        self.ask_charger(charger, Request::Inspect, COMMAND_TIMEOUT).await
    }

    /// Gives a [`ProbeReport`](crate::ocpp::ProbeReport) as JSON.
    pub async fn probe(&self, charger: &str) -> Result<String, Refusal> {
        let time_limit = self.clock().real(PROBE_TIME) + COMMAND_TIMEOUT;
        self.ask_charger(charger, Request::Probe, time_limit).await
    }

    /// Forgets the quirks that were learned from the charger's behaviour.
    pub async fn forget_quirks(&self, charger: &str) -> Result<(), Refusal> {
        self.ask_charger(charger, Request::ForgetQuirks, COMMAND_TIMEOUT).await.map(drop)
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
        self.0.directory.borrow().site(site).map(|(_, handle)| handle.running.subscribe())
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

    /// When a release after the first began to serve from this store.
    pub fn upgraded_at(&self) -> Timestamp {
        self.0.upgraded_at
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

    /// Checks the change as the file's chargers are checked, stores it, and puts it in force.
    pub async fn change_charger(&self, change: ChargerChange) -> Result<(), Refusal> {
        let (responder, outcome) = oneshot::channel();
        let asking = async {
            self.0.charger_changes.0.send_async((change, responder)).await.ok()?;
            outcome.await.ok()
        };
        let outcome = tokio::select! {
            outcome = asking => outcome,
            () = self.stopping() => None,
        };
        outcome.ok_or_else(|| Refusal::Unavailable(STOPPING.to_owned()))?
    }

    /// The chargers and tags that were lately turned away, latest first. Their times are the system's.
    pub async fn refused(&self) -> Result<Vec<Refused>, store::Error> {
        let now = Clock::System.now();
        // A store that is full can still be read.
        let _ = self.0.refused.write(self.store(), now).await;
        let (mut refused, directory) = (self.store().refused(now).await?, self.directory());
        refused.retain(|r| r.cause != UNKNOWN_CHARGER || directory.charger(&r.id).is_none());
        Ok(refused)
    }

    /// Takes a tag off that list, in any letter case.
    pub async fn forget_refused_tag(&self, site: &str, id_tag: &str) -> Result<(), store::Error> {
        for refused in self.refused().await? {
            let is_it = refused.site == site && refused.id.to_lowercase() == id_tag.to_lowercase();
            if is_it && refused.kind == RefusedKind::Tag {
                self.store().remove_refused(&refused).await?;
            }
        }
        Ok(())
    }

    /// Where the OCPP listener is bound.
    pub fn ocpp_address(&self) -> SocketAddr {
        self.0.ocpp_address.get().copied().unwrap_or_else(|| self.settings().server.ocpp.address)
    }

    /// The caller must then answer every [`reload`](Self::reload).
    pub fn reloads(&self) -> mpsc::Receiver<Reload> {
        let (sender, receiver) = mpsc::channel(1);
        *self.0.reloads.lock().unwrap_or_else(PoisonError::into_inner) = Some(sender);
        receiver
    }

    /// Why chargers cannot connect, if they cannot.
    pub fn health(&self) -> Result<(), String> {
        let handles = &self.directory().handles;
        if *self.0.stopping.borrow() {
            Err(STOPPING.to_owned())
        } else if !handles.is_empty() && handles.iter().all(|handle| handle.health().failed) {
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
        time_limit: Duration,
    ) -> Result<String, Refusal> {
        let found =
            self.directory().charger(charger).map(|(id, _, handle)| (id.clone(), handle.clone()));
        let (id, handle) = found.ok_or_else(|| Refusal::NotFound(format!("charger {charger}")))?;
        match ask(&handle, request(id), time_limit).await? {
            Response::Json(json) => Ok(json),
            Response::Answer(_) => Err(wrong_answer(&handle)),
        }
    }
}

const STOPPING: &str = "the gateway is stopping";

async fn ask(
    handle: &SiteHandle,
    request: Request,
    time_limit: Duration,
) -> Result<Response, Refusal> {
    let (responder, response) = oneshot::channel();
    let asking = async {
        handle.inbox.send(Message::Ask(Box::new(request), responder)).await.ok()?;
        response.await.ok()
    };
    let problem = match timeout(time_limit, asking).await {
        Ok(Some(response)) => return response,
        Ok(None) => "stopped before it answered",
        Err(_) => "did not answer in time",
    };
    Err(Refusal::Unavailable(format!("site {} {problem}; the request may still hold", handle.id)))
}

fn wrong_answer(handle: &SiteHandle) -> Refusal {
    Refusal::Unavailable(format!("site {} answered another kind of request", handle.id))
}
