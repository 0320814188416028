//! The connection to NATS, and its subjects.
//!
//! `wattbid.CLUSTER.node.ADDRESS.CHANNEL` carries a channel's packets, with the sender as the reply subject.
//! `wattbid.CLUSTER.events` carries what sites announce to the event streams of all nodes.
//! `wattbid.CLUSTER.reload` says that a node has read its configuration again.
//! `wattbid.CLUSTER.chargers` says that a node has changed the store's chargers.

use std::{sync::Arc, time::Duration};

use anyhow::{Context, anyhow};
use async_nats::{Client, ConnectOptions, Event as NatsEvent, Message, Subscriber};
use bytes::Bytes;
use dashmap::DashMap;
use percent_encoding::percent_decode_str;
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::mpsc;
use url::Url;

const RECONNECT: Duration = Duration::from_millis(500);
/// A connection that misses three pings is reopened.
const PING: Duration = Duration::from_secs(2);
/// Packets that may wait, in each direction.
pub const BACKLOG: usize = 1024;

#[derive(Clone)]
pub struct Bus {
    pub client: Client,
    /// Names this process to the others.
    pub address: Arc<str>,
    /// Where the packets of each open channel go.
    pub channels: Arc<DashMap<String, mpsc::Sender<Bytes>>>,
    /// 1 while there is a connection.
    pub up: Gauge,
    prefix: Arc<str>,
}

impl Bus {
    /// `urls` are separated by commas. Credentials are taken from the first that has any.
    pub async fn connect(urls: &str, cluster: &str, address: &str) -> anyhow::Result<Self> {
        let urls: Result<Vec<Url>, _> = urls.split(',').map(|url| url.trim().parse()).collect();
        let mut urls = urls.context("server.nats: expected nats://HOST:PORT")?;
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let login = urls.iter().find(|url| !url.username().is_empty());
        let options = match login.map(|url| (url.username(), url.password())) {
            Some((user, Some(password))) => {
                ConnectOptions::with_user_and_password(decoded(user), decoded(password))
            }
            Some((token, None)) => ConnectOptions::with_token(decoded(token)),
            None => ConnectOptions::new(),
        };
        for url in &mut urls {
            let _ = (url.set_username(""), url.set_password(None));
        }
        let servers: Vec<_> = urls.iter().map(Url::as_str).collect();
        let up = Gauge::default();
        let shown = up.clone();
        let client = options
            .event_callback(move |event| {
                report(&event, &shown);
                std::future::ready(())
            })
            .name(format!("wattbid {address}"))
            .no_echo()
            .ping_interval(PING)
            .client_capacity(BACKLOG)
            .subscription_capacity(4 * BACKLOG)
            .reconnect_delay_callback(|attempts| RECONNECT * u32::from(attempts > 1))
            .connect(&servers[..])
            .await
            .map_err(|error| anyhow!("cannot reach NATS at {}: {error}", servers.join(", ")))?;
        let prefix = format!("wattbid.{cluster}").into();
        Ok(Self { client, address: address.into(), channels: Arc::default(), up, prefix })
    }

    /// This node's packets, and the other nodes' events, reloads and changes to chargers.
    pub async fn subscribe(&self) -> anyhow::Result<[Subscriber; 4]> {
        let packets = self.client.subscribe(self.subject(&self.address, "*")).await?;
        let events = self.client.subscribe(self.events()).await?;
        let reloads = self.client.subscribe(self.reloads()).await?;
        Ok([packets, events, reloads, self.client.subscribe(self.chargers()).await?])
    }

    pub fn subject(&self, address: &str, channel: &str) -> String {
        format!("{}.node.{address}.{channel}", self.prefix)
    }

    pub fn events(&self) -> String {
        format!("{}.events", self.prefix)
    }

    pub fn chargers(&self) -> String {
        format!("{}.chargers", self.prefix)
    }

    pub fn reloads(&self) -> String {
        format!("{}.reload", self.prefix)
    }
}

fn report(event: &NatsEvent, up: &Gauge) {
    match event {
        NatsEvent::Connected => {
            up.set(1);
            tracing::info!("connected to NATS");
        }
        NatsEvent::Disconnected => {
            up.set(0);
            tracing::error!("the connection to NATS is lost");
        }
        // Such as a subject that this user may not use.
        NatsEvent::ServerError(error) => tracing::warn!("NATS objects: {error}"),
        _ => {}
    }
}

/// The sender's address, and the channel, of a packet.
pub fn origin(packet: &Message) -> Option<(&str, &str)> {
    let mut parts = packet.reply.as_ref()?.rsplit('.');
    let channel = parts.next()?;
    Some((parts.next()?, channel))
}
