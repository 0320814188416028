//! The state that all chargers' connections share.

use std::sync::{Arc, Weak};

use dashmap::DashMap;
use flume::WeakSender;
use tokio::sync::watch;

use crate::{
    gateway::{
        Access,
        auth::{passwords::Passwords, throttle::Throttle},
        metrics::Metrics,
        net::tls::ClientConfigs,
        refused::RefusedList,
        sites::{
            directory::{Directory, SiteHandle},
            inbox::ToSocket,
        },
    },
    site::ChargerId,
};

pub struct ChargerEndpoint {
    pub throttle: Throttle,
    pub passwords: Arc<Passwords>,
    pub refused: Arc<RefusedList>,
    directory: watch::Receiver<Arc<Directory>>,
    pub metrics: Metrics,
    pub client_tls: ClientConfigs,
    /// By socket.
    connected: DashMap<u64, ConnectedCharger>,
}

/// A connected charger, and the settings under which it logged in.
pub struct ConnectedCharger {
    pub charger: ChargerId,
    pub access: Access,
    pub site: Weak<SiteHandle>,
    pub outbox: WeakSender<ToSocket>,
}

impl ChargerEndpoint {
    pub fn new(
        directory: watch::Receiver<Arc<Directory>>,
        metrics: Metrics,
        passwords: Arc<Passwords>,
        refused: Arc<RefusedList>,
    ) -> Arc<Self> {
        Arc::new(Self {
            passwords,
            refused,
            throttle: Throttle::default(),
            directory,
            metrics,
            connected: DashMap::new(),
            client_tls: ClientConfigs::default(),
        })
    }

    /// After a reload, closes the sockets of chargers whose login, CPMS or site has changed.
    pub fn review(&self) {
        self.client_tls.forget();
        let directory = self.directory();
        self.connected.iter().for_each(|connected| connected.review(&directory));
    }

    /// Also checks it against the configuration, since a reload may have come since its login.
    pub fn register(&self, socket: u64, charger: ConnectedCharger) {
        self.refused.admitted(&charger.charger);
        self.connected.entry(socket).insert(charger).review(&self.directory());
    }

    pub fn unregister(&self, socket: u64) {
        self.connected.remove(&socket);
    }

    pub fn directory(&self) -> Arc<Directory> {
        self.directory.borrow().clone()
    }
}

impl ConnectedCharger {
    fn review(&self, directory: &Directory) {
        let unchanged = directory.charger(&self.charger.0).is_some_and(|(_, access, handle)| {
            *access == self.access && Arc::as_ptr(handle) == self.site.as_ptr()
        });
        if let Some(outbox) = self.outbox.upgrade().filter(|_| !unchanged) {
            // A socket whose outbox is full is being closed already.
            let _ = outbox.try_send(ToSocket::Close("its configuration has changed"));
        }
    }
}
