//! The OCPP port: it lets chargers in, and carries their frames to and from their sites' inboxes.

mod connection;
mod greeting;
mod login;
mod pace;
mod upgrade;
mod upstream;

use std::sync::{Arc, Weak};

use dashmap::DashMap;
use flume::WeakSender;
use tokio::sync::watch;

use super::{
    Access,
    directory::{Desk, Directory},
    door::Door,
    inbox::ToSocket,
    metrics::Metrics,
    throttle::Throttle,
};
use crate::site::ChargerId;

pub struct Port {
    pub throttle: Throttle,
    directory: watch::Receiver<Arc<Directory>>,
    metrics: Metrics,
    /// By socket.
    guests: DashMap<u64, Guest>,
    trust: upstream::Trust,
}

/// A connected charger, and the terms on which it was let in.
struct Guest {
    charger: ChargerId,
    access: Access,
    desk: Weak<Desk>,
    outbox: WeakSender<ToSocket>,
}

impl Port {
    pub fn new(directory: watch::Receiver<Arc<Directory>>, metrics: Metrics) -> Arc<Self> {
        Arc::new(Self {
            throttle: Throttle::default(),
            directory,
            metrics,
            guests: DashMap::new(),
            trust: upstream::Trust::default(),
        })
    }

    /// Accepts connections until it is dropped.
    pub async fn serve(self: Arc<Self>, mut door: Door) {
        loop {
            let (visitor, seat) = door.accept().await;
            tokio::spawn(greeting::attend(self.clone(), visitor, seat));
        }
    }

    /// After a reload, closes the sockets of chargers whose login, CPMS or site has changed.
    pub fn review(&self) {
        self.trust.forget();
        let directory = self.directory();
        self.guests.iter().for_each(|guest| guest.review(&directory));
    }

    fn directory(&self) -> Arc<Directory> {
        self.directory.borrow().clone()
    }
}

impl Guest {
    fn review(&self, directory: &Directory) {
        let holds = directory.charger(&self.charger.0).is_some_and(|(_, access, desk)| {
            *access == self.access && Arc::as_ptr(desk) == self.desk.as_ptr()
        });
        if let Some(outbox) = self.outbox.upgrade().filter(|_| !holds) {
            // A socket whose outbox is full is being closed already.
            let _ = outbox.try_send(ToSocket::Close("its configuration has changed"));
        }
    }
}
