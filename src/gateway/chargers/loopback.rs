//! The OCPP port alone, on loopback, for a caller that drives the hub itself.

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
};

use tokio::sync::{mpsc::Receiver, watch};

use super::{endpoint::ChargerEndpoint, handshake};
use crate::{
    gateway::{
        ServerSettings, Settings, SiteSettings,
        metrics::Metrics,
        net::listener::Listener,
        sites::{
            directory::Directory,
            inbox::{Message, Sockets},
        },
    },
    ocpp::Input,
};

pub struct LoopbackServer {
    pub address: SocketAddr,
    pub sockets: Sockets,
    inbox: Receiver<Message>,
}

impl LoopbackServer {
    /// It serves until the present runtime ends. Time is the caller's, so there is no limit on rates.
    pub fn open(site: SiteSettings) -> Result<Self, String> {
        let anywhere = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let mut server = ServerSettings::new(anywhere, anywhere, "");
        server.limits.messages_per_second = u32::MAX;
        let listener = Listener::open(&server.ocpp, server.limits.connections, Metrics::default())?;
        let settings = Settings::new(server, vec![Arc::new(site)]);
        let (directory, mut new_sites) = Directory::new(settings, None);
        let (_, inbox) = new_sites.remove(0);
        let address = listener.address;
        let endpoint = ChargerEndpoint::new(
            watch::channel(Arc::new(directory)).1,
            Metrics::default(),
            Arc::default(),
            Arc::default(),
        );
        tokio::spawn(handshake::serve(endpoint, listener));
        Ok(Self { address, sockets: Sockets::default(), inbox })
    }

    /// The hub's next input.
    pub async fn next(&mut self) -> Option<Input> {
        loop {
            if let Message::Socket(event) = self.inbox.recv().await?
                && let Some((input, _credit)) = self.sockets.receive(event)
            {
                return Some(input);
            }
        }
    }
}
