//! The connection to NATS, and what goes by which subject.
//!
//! `wattbid.CLUSTER.node.ADDRESS.PIPE` carries a pipe's packets, with the sender as the reply subject.
//! `wattbid.CLUSTER.events` carries what sites announce to the event streams of all nodes.
//! `wattbid.CLUSTER.reload` says that a node has read its configuration again.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use anyhow::{Context, anyhow};
use async_nats::{Client, ConnectOptions, Event as News, Message, Subscriber};
use bytes::Bytes;
use dashmap::DashMap;
use futures::StreamExt;
use percent_encoding::percent_decode_str;
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::{broadcast::error::RecvError, mpsc};
use url::Url;

use super::Cluster;
use crate::gateway::{Event, Gateway};

const RECONNECT: Duration = Duration::from_millis(500);
/// A connection that misses three pings is made anew.
const PING: Duration = Duration::from_secs(2);
/// Packets that may wait, in each direction.
pub const BACKLOG: usize = 1024;

#[derive(Clone)]
pub struct Bus {
    pub client: Client,
    /// Names this process to the others.
    pub address: Arc<str>,
    /// Where the packets of each open pipe go.
    pub pipes: Arc<DashMap<String, mpsc::Sender<Bytes>>>,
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
            .event_callback(move |news| {
                report(&news, &shown);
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
        Ok(Self { client, address: address.into(), pipes: Arc::default(), up, prefix })
    }

    /// This node's packets, and the other nodes' events and reloads.
    pub async fn subscribe(&self) -> anyhow::Result<[Subscriber; 3]> {
        let packets = self.client.subscribe(self.subject(&self.address, "*")).await?;
        let events = self.client.subscribe(self.events()).await?;
        Ok([packets, events, self.client.subscribe(self.reloads()).await?])
    }

    pub fn subject(&self, address: &str, pipe: &str) -> String {
        format!("{}.node.{address}.{pipe}", self.prefix)
    }

    fn events(&self) -> String {
        format!("{}.events", self.prefix)
    }

    fn reloads(&self) -> String {
        format!("{}.reload", self.prefix)
    }
}

fn report(news: &News, up: &Gauge) {
    match news {
        News::Connected => {
            up.set(1);
            tracing::info!("connected to NATS");
        }
        News::Disconnected => {
            up.set(0);
            tracing::error!("the connection to NATS is lost");
        }
        // Such as a subject that this user may not use.
        News::ServerError(error) => tracing::warn!("NATS objects: {error}"),
        _ => {}
    }
}

/// The sender's address, and the pipe, of a packet.
pub fn origin(packet: &Message) -> Option<(&str, &str)> {
    let mut parts = packet.reply.as_ref()?.rsplit('.');
    let pipe = parts.next()?;
    Some((parts.next()?, pipe))
}

/// An event that is lost on the way is still in the store.
pub async fn share_events(cluster: Arc<Cluster>, gateway: Gateway, mut theirs: Subscriber) {
    let (bus, mut ours) = (&cluster.bus, gateway.events());
    // What came from other nodes, in order, until it comes round on `ours`. Where a site runs by
    // then says nothing of where its event was made.
    let mut echoes = VecDeque::new();
    loop {
        tokio::select! {
            biased;
            event = ours.recv() => match event {
                Ok(event) => {
                    if let Some(place) = echoes.iter().position(|echo| Arc::ptr_eq(echo, &event)) {
                        echoes.drain(..=place);
                    } else if let Ok(json) = serde_json::to_vec(&*event) {
                        let _ = bus.client.publish(bus.events(), json.into()).await;
                    }
                }
                Err(RecvError::Lagged(_)) => {}
                Err(RecvError::Closed) => return,
            },
            Some(message) = theirs.next() => {
                if let Ok(event) = serde_json::from_slice::<Event>(&message.payload) {
                    let event = Arc::new(event);
                    echoes.push_back(event.clone());
                    let _ = gateway.0.events.send(event);
                }
            }
        }
    }
}

/// A reload that reached only one node would leave most sites with their old limits.
pub async fn share_reloads(cluster: Arc<Cluster>, gateway: Gateway, theirs: Subscriber) {
    let (bus, mut ours) = (&cluster.bus, gateway.0.directory.subscribe());
    let mut theirs = theirs.ready_chunks(BACKLOG);
    loop {
        tokio::select! {
            biased;
            Ok(()) = ours.changed() => {
                let _ = bus.client.publish(bus.reloads(), Bytes::new()).await;
            }
            Some(_) = theirs.next() => {
                tracing::info!("another node has read its configuration again");
                // The log says how it went.
                let _ = gateway.reload().await;
                ours.mark_unchanged();
            }
            else => return,
        }
    }
}
