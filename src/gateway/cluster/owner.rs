//! The end of a channel on the node that runs the sites. To a site, what comes this way is like any other socket.

use std::{collections::HashMap, convert::Infallible, sync::Arc};

use async_nats::Subscriber;
use futures::StreamExt;
use tokio::{
    sync::{Semaphore, mpsc, oneshot},
    task::JoinSet,
};

use super::{
    bus,
    channel::{ChannelError, NodeChannel},
    protocol::{ACK_EVERY, Down, MAX_BATCH, Up},
    state::{ClusterState, Location},
};
use crate::{
    gateway::{
        Gateway,
        sites::inbox::{
            FromSocket, INBOX_LENGTH, Inbox, Message, OUTBOX_LENGTH, Response, ToSocket, new_socket,
        },
    },
    ocpp::{Inbound, Outbound, Version},
    site::{ChargerId, Refusal},
};

/// More than the edge leaves unconfirmed.
const FRAME_QUEUE: usize = 4 * ACK_EVERY;
/// How many of a socket's frames may wait in its site's inbox.
const MAX_IN_FLIGHT: usize = 4;

struct Owner {
    cluster: Arc<ClusterState>,
    gateway: Gateway,
    /// Dropping one tells the site that the socket has closed.
    sockets: HashMap<u64, mpsc::Sender<Box<Inbound>>>,
    down: mpsc::Sender<Down>,
}

/// Hands this node's packets to their channels, and answers each new channel.
pub async fn listen(cluster: Arc<ClusterState>, gateway: Gateway, mut packets: Subscriber) {
    let mut channels = JoinSet::new();
    while let Some(packet) = packets.next().await {
        let Some((peer, id)) = bus::origin(&packet) else { continue };
        if NodeChannel::is_first(&packet.payload) && !cluster.bus.channels.contains_key(id) {
            channels.spawn(serve(
                cluster.clone(),
                gateway.clone(),
                NodeChannel::accept(&cluster.bus, peer, id),
            ));
            while channels.try_join_next().is_some() {}
        }
        if let Some(channel) = cluster.bus.channels.get(id) {
            // A channel that has no room will notice the gap.
            let _ = channel.try_send(packet.payload.clone());
        }
    }
}

async fn serve(cluster: Arc<ClusterState>, gateway: Gateway, channel: NodeChannel) {
    let (down, answers) = mpsc::channel(INBOX_LENGTH);
    let mut owner = Owner { cluster, gateway, sockets: HashMap::new(), down };
    let Err(error) = owner.run(channel, answers).await;
    if error != ChannelError::Closed && !owner.sockets.is_empty() {
        owner.cluster.broken_channels.inc();
        tracing::warn!(
            "{} chargers lost the channel from their node: {error}",
            owner.sockets.len()
        );
    }
}

impl Owner {
    async fn run(
        &mut self,
        mut channel: NodeChannel,
        mut answers: mpsc::Receiver<Down>,
    ) -> Result<Infallible, ChannelError> {
        let mut taken = Vec::new();
        loop {
            tokio::select! {
                items = channel.receive() => {
                    for down in items?.into_iter().filter_map(|up| self.on_message(up)) {
                        channel.queue(&down)?;
                    }
                }
                _ = answers.recv_many(&mut taken, MAX_BATCH) => {
                    for down in taken.drain(..) {
                        if let Down::Close(socket) = down {
                            self.sockets.remove(&socket);
                        }
                        channel.queue(&down)?;
                    }
                }
            }
            channel.flush().await?;
        }
    }

    /// It never waits, so that one slow site holds up no other. Returns any immediate reply.
    fn on_message(&mut self, up: Up) -> Option<Down> {
        let (socket, frame) = match up {
            Up::Text(socket, text) => (socket, Inbound::Text(text)),
            Up::Alive(socket) => (socket, Inbound::Alive),
            Up::Cpms(socket, event) => (socket, Inbound::Cpms(event)),
            Up::Closed(socket) => {
                self.sockets.remove(&socket);
                return None;
            }
            Up::Connected { socket, site, charger, version } => {
                let Some(inbox) = self.inbox(&site) else { return Some(Down::Close(socket)) };
                let (sender, frames) = mpsc::channel(FRAME_QUEUE);
                self.sockets.insert(socket, sender);
                let remote =
                    RemoteSocket { edge_socket: socket, inbox, frames, down: self.down.clone() };
                tokio::spawn(remote.run(new_socket(), charger, version));
                return None;
            }
            Up::Ask(request_id, site, request) => {
                let Some(inbox) = self.inbox(&site) else { return Some(Down::NotHere(request_id)) };
                let down = self.down.clone();
                tokio::spawn(async move {
                    let json = serde_json::to_string(&ask(&site, inbox, &request).await);
                    let _ = down.send(Down::Answer(request_id, json.unwrap_or_default())).await;
                });
                return None;
            }
        };
        self.sockets.get(&socket)?.try_send(Box::new(frame)).err()?;
        self.sockets.remove(&socket).map(|_| Down::Close(socket))
    }

    /// `None` unless the site runs here, so that messages are not forwarded in a loop while it moves.
    fn inbox(&self, site: &str) -> Option<Inbox> {
        self.cluster.locations.get(site).filter(|location| *location.borrow() == Location::Here)?;
        self.cluster.member.borrow().as_ref().filter(|member| member.holds())?;
        let handle = self.gateway.directory().site(site)?.1.clone();
        let wanted = handle.wanted.borrow().is_some();
        wanted.then(|| handle.inbox.clone())
    }
}

async fn ask(site: &str, inbox: Inbox, json: &str) -> Result<Response, Refusal> {
    // JSON writes an infinite number as null.
    let request = serde_json::from_str(json)
        .map_err(|_| Refusal::invalid("body", "has a number or a time that is out of range"))?;
    let (responder, response) = oneshot::channel();
    // If the site is gone, the responder is dropped.
    let _ = inbox.send(Message::Ask(request, responder)).await;
    let why = "stopped before it answered; the request may still hold";
    response.await.map_err(|_| Refusal::Unavailable(format!("site {site} {why}")))?
}

/// Presents one of the edge's sockets to the site as a local one.
struct RemoteSocket {
    edge_socket: u64,
    inbox: Inbox,
    frames: mpsc::Receiver<Box<Inbound>>,
    down: mpsc::Sender<Down>,
}

impl RemoteSocket {
    async fn run(mut self, socket: u64, charger: ChargerId, version: Version) {
        let (outbox, replies) = flume::bounded(OUTBOX_LENGTH);
        let mut open =
            self.send_to_site(FromSocket::Connected { charger, socket, version, outbox }).await;
        let (credits, mut handed) = (Arc::new(Semaphore::new(MAX_IN_FLIGHT)), 0);
        while open {
            let frames = &mut self.frames;
            let next = async { (credits.clone().acquire_owned().await.ok(), frames.recv().await) };
            open = tokio::select! {
                biased;
                reply = replies.recv_async() => match reply.ok() {
                    Some(ToSocket::Frame(frame)) => self.reply(*frame).await,
                    Some(ToSocket::Close(_)) | None => false,
                },
                (credit, frame) = next => match frame {
                    Some(frame) => {
                        handed = (handed + 1) % ACK_EVERY;
                        self.send_to_site(FromSocket::Frame { socket, frame: *frame, credit }).await
                            && (handed > 0 || self.down.send(Down::Ack(self.edge_socket)).await.is_ok())
                    }
                    None => false,
                },
            };
        }
        let _ = self.down.send(Down::Close(self.edge_socket)).await;
        self.send_to_site(FromSocket::Closed { socket }).await;
    }

    async fn send_to_site(&self, event: FromSocket) -> bool {
        self.inbox.send(Message::Socket(event)).await.is_ok()
    }

    async fn reply(&self, frame: Outbound) -> bool {
        let down = match frame {
            Outbound::Text(text) => Down::Text(self.edge_socket, text),
            Outbound::Cpms(event) => Down::Cpms(self.edge_socket, event),
            // Only a replay's sockets are typed.
            Outbound::Reply(_) | Outbound::Profile(_) => return false,
        };
        self.down.send(down).await.is_ok()
    }
}
