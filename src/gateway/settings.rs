//! What a gateway runs with, already checked.

use std::{collections::BTreeMap, fmt, net::SocketAddr, path::PathBuf, sync::Arc, time::Duration};

use url::Url;

use super::Secret;
use crate::{
    ocpp::{HubSpec, Version},
    site::ChargerId,
    store::StoredCharger,
    units::Span,
};

pub use crate::store::Role;

#[derive(Debug, Clone)]
pub struct Settings {
    pub server: ServerSettings,
    /// Site ids are unique, and so are charger ids across all sites.
    pub sites: Vec<Arc<SiteSettings>>,
    /// The store's chargers. Those without a problem are among the sites' chargers too.
    pub added: Vec<AddedCharger>,
    /// Without one, no charger can be added.
    pub source: Option<Arc<dyn SettingsSource>>,
}

/// The configuration file as it was last read, to which the store's chargers can be added.
pub trait SettingsSource: fmt::Debug + Send + Sync {
    /// It reads the files that the configuration names. Of chargers that do not fit together, the later is left out.
    fn with_chargers(self: Arc<Self>, chargers: Vec<StoredCharger>) -> Result<Settings, String>;
}

/// A charger that was added through the API or the dashboard.
#[derive(Debug, Clone)]
pub struct AddedCharger {
    pub stored: StoredCharger,
    /// Why it is not in use.
    pub problem: Option<ChargerProblem>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ChargerProblem {
    #[error("the configuration file has a charger with this id, and is in charge of it")]
    InFile,
    #[error("the configuration file has no site with this id")]
    NoSite,
    #[error("{key}: {fix}")]
    Invalid { key: String, fix: String },
}

#[derive(Debug, Clone)]
pub struct ServerSettings {
    pub ocpp: ListenerSettings,
    pub http: ListenerSettings,
    /// `sqlite://PATH` or `postgres://...`.
    pub store: Hidden,
    /// Set for a cluster.
    pub nats: Option<Hidden>,
    /// Where drivers' phones reach the HTTP listener, for QR codes and cookies.
    pub public_url: Option<Url>,
    /// Where chargers reach the OCPP listener, if not at its own address. The dashboard shows it.
    pub charger_url: Option<Url>,
    /// With none, the first start makes an admin token and shows it.
    pub tokens: Vec<Token>,
    pub limits: Limits,
    /// How long meter samples are kept. `None` is for ever.
    pub retention: Option<Span>,
    /// The same for the log, and for messages that a CPMS refused.
    pub log_retention: Option<Span>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ListenerSettings {
    pub address: SocketAddr,
    pub tls: Option<Tls>,
}

/// PEM files. They are read again whenever they change.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Tls {
    /// The server's certificate, followed by its chain.
    pub certificate: PathBuf,
    pub key: PathBuf,
    /// The authorities that sign chargers' certificates. Only the OCPP listener has any.
    pub client_ca: Option<PathBuf>,
}

/// An operator's bearer token.
#[derive(Debug, Clone)]
pub struct Token {
    /// Who the audit log names.
    pub name: String,
    pub role: Role,
    pub secret: Secret,
}

/// Each is above zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    /// The longest OCPP message.
    pub frame_bytes: usize,
    /// A charger that sends more is read more slowly. It may save up ten seconds' worth.
    pub messages_per_second: u32,
    /// Chargers' sockets, handshakes included.
    pub connections: usize,
    pub http_connections: usize,
    /// For TLS and the head of a request together.
    pub handshake: Duration,
    /// The longest body of an HTTP request.
    pub body_bytes: usize,
    /// Failed logins in a minute, from one address under one name, before further tries must wait.
    pub failed_logins: u32,
}

#[derive(Debug, Clone)]
pub struct SiteSettings {
    pub hub: HubSpec,
    /// A charger that is not listed cannot connect.
    pub chargers: BTreeMap<ChargerId, Access>,
    /// Id tags that are no one driver's secret, such as the one that a charger sends when it needs no card.
    pub shared_tags: Vec<String>,
    /// The tag under which a phone that is tied to no card may start a charge.
    pub guest_tag: Option<String>,
}

/// A charger's login, OCPP version and CPMS.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Access {
    pub login: Login,
    /// The only version that it may speak. Otherwise it has the first that it offers, or 1.6.
    pub version: Option<Version>,
    /// Set exactly when the charger's [`LinkSpec`](crate::ocpp::LinkSpec) is `proxied`.
    pub upstream: Option<Arc<Upstream>>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Login {
    /// Anyone who knows its id.
    Open,
    /// Security profile 1, or 2 on a listener with TLS.
    Password(Secret),
    /// Security profile 3: a certificate from `client_ca` whose common name is this.
    Certificate { name: String },
}

/// A charger's CPMS.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Upstream {
    /// `ws` or `wss`, with no user or password. The gateway appends the charger's id.
    pub url: Url,
    /// In place of the charger's own.
    pub password: Option<Hidden>,
    /// A PEM file of authorities, in place of the system's.
    pub ca: Option<PathBuf>,
}

/// Text that no log shows.
#[derive(Clone, PartialEq, Eq, serde::Deserialize, schemars::JsonSchema)]
#[serde(transparent)]
pub struct Hidden(pub String);

impl Settings {
    /// Settings that come from no file.
    pub fn new(server: ServerSettings, sites: Vec<Arc<SiteSettings>>) -> Self {
        Self { server, sites, added: Vec::new(), source: None }
    }

    /// The same file, with these chargers from the store.
    pub fn with_chargers(&self, chargers: Vec<StoredCharger>) -> Result<Self, String> {
        match &self.source {
            Some(source) if !(chargers.is_empty() && self.added.is_empty()) => {
                source.clone().with_chargers(chargers)
            }
            _ => Ok(self.clone()),
        }
    }

    pub fn added_charger(&self, id: &str) -> Option<&AddedCharger> {
        self.added.iter().find(|added| added.stored.id == id)
    }

    /// Whether the charger is in use, and comes from the store.
    pub fn is_added(&self, id: &str) -> bool {
        self.added_charger(id).is_some_and(|added| added.problem.is_none())
    }
}

impl ServerSettings {
    /// No TLS, and every optional key at its default.
    pub fn new(ocpp: SocketAddr, http: SocketAddr, store: &str) -> Self {
        Self {
            ocpp: ListenerSettings { address: ocpp, tls: None },
            http: ListenerSettings { address: http, tls: None },
            store: Hidden(store.to_owned()),
            nats: None,
            public_url: None,
            charger_url: None,
            tokens: Vec::new(),
            limits: Limits::default(),
            retention: Some(Span::days(90)),
            log_retention: Some(Span::days(730)),
        }
    }
}

impl SiteSettings {
    /// Every charger may connect without a password, and none has a CPMS.
    pub fn open(hub: HubSpec) -> Self {
        let access = Access { login: Login::Open, version: None, upstream: None };
        let chargers = hub.site.chargers.iter().map(|c| (c.id.clone(), access.clone())).collect();
        Self { hub, chargers, shared_tags: Vec::new(), guest_tag: None }
    }

    pub fn id(&self) -> &str {
        &self.hub.site.id
    }
}

impl Limits {
    /// How long a peer may take to read one message, or to send one body.
    pub fn transfer(&self) -> Duration {
        self.handshake * 3
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            frame_bytes: 1 << 20,
            messages_per_second: 200,
            connections: 50_000,
            http_connections: 2_000,
            handshake: Duration::from_secs(10),
            body_bytes: 1 << 20,
            failed_logins: 10,
        }
    }
}

impl fmt::Debug for Hidden {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<hidden>")
    }
}
