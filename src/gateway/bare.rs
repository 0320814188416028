//! The OCPP port alone, on loopback, for a caller that drives the hub itself.

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
};

use tokio::sync::{mpsc::Receiver, watch};

use super::{
    ServerSettings, Settings, SiteSettings,
    directory::Directory,
    door::Door,
    inbox::{Message, Sockets},
    metrics::Metrics,
    port::Port,
};
use crate::ocpp::Input;

pub struct BarePort {
    pub address: SocketAddr,
    pub sockets: Sockets,
    inbox: Receiver<Message>,
}

impl BarePort {
    /// It serves until the present runtime ends. Time is the caller's, so there is no limit on rates.
    pub fn open(site: SiteSettings) -> Result<Self, String> {
        let anywhere = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let mut server = ServerSettings::new(anywhere, anywhere, "");
        server.limits.messages_per_second = u32::MAX;
        let door = Door::open(&server.ocpp, server.limits.connections, Metrics::default())?;
        let settings = Settings { server, sites: vec![Arc::new(site)] };
        let (directory, mut vacancies) = Directory::new(settings, None);
        let (_, inbox) = vacancies.remove(0);
        let address = door.address;
        let port = Port::new(watch::channel(Arc::new(directory)).1, Metrics::default());
        tokio::spawn(port.serve(door));
        Ok(Self { address, sockets: Sockets::default(), inbox })
    }

    /// What the hub must hear next.
    pub async fn next(&mut self) -> Option<Input> {
        loop {
            if let Message::Socket(news) = self.inbox.recv().await?
                && let Some((input, _turn)) = self.sockets.hear(news)
            {
                return Some(input);
            }
        }
    }
}
