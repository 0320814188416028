//! The end of a channel on the node that has the sockets and the requests.

use std::{collections::HashMap, convert::Infallible, sync::Arc, time::Duration};

use dashmap::DashMap;
use prometheus_client::metrics::counter::Counter;
use tokio::{
    sync::{OwnedSemaphorePermit, mpsc, watch},
    time::sleep,
};

use super::{
    bus::Bus,
    channel::{ChannelError, NodeChannel},
    protocol::{ACK_EVERY, Down, MAX_BATCH, Up},
};
use crate::{
    gateway::sites::{
        directory::SiteHandle,
        inbox::{FromSocket, INBOX_LENGTH, Message, Outbox, Request, Responder, ToSocket},
    },
    ocpp::{Inbound, Outbound},
    site::Refusal,
    store,
};

const MAX_PENDING_REQUESTS: usize = 4096;
/// How long a request waits before it looks for its site again. A node that is leaving has gone by then.
const REROUTE_DELAY: Duration = Duration::from_millis(300);

/// Takes the messages for the sites of one other node.
#[derive(Clone)]
pub struct Uplink {
    messages: mpsc::Sender<(Arc<SiteHandle>, Message)>,
    open: watch::Receiver<bool>,
}

#[derive(Default)]
struct Edge {
    sockets: HashMap<u64, Socket>,
    pending: HashMap<u64, PendingRequest>,
    last_request: u64,
}

struct Socket {
    outbox: Outbox,
    unconfirmed: usize,
    /// Withheld from the socket until its site catches up, so that it is read no further.
    credits: Vec<OwnedSemaphorePermit>,
}

struct PendingRequest {
    handle: Arc<SiteHandle>,
    request: Box<Request>,
    responder: Responder,
}

/// This node's channels to the others, by the address that they lead to.
pub struct Uplinks {
    bus: Bus,
    broken: Counter,
    open: DashMap<Arc<str>, Uplink>,
}

impl Uplinks {
    /// `broken` counts the channels that break.
    pub fn new(bus: Bus, broken: Counter) -> Self {
        Self { bus, broken, open: DashMap::new() }
    }

    /// The uplink to the node at `address`, over a new channel if the last has broken.
    pub fn to(&self, address: &Arc<str>) -> Uplink {
        let works = |uplink: &Uplink| !uplink.messages.is_closed();
        if let Some(uplink) = self.open.get(address).filter(|uplink| works(uplink)) {
            return uplink.clone();
        }
        self.open.retain(|_, uplink| works(uplink));
        let dial = || {
            let ((messages, taken), (opened, open)) =
                (mpsc::channel(INBOX_LENGTH), watch::channel(false));
            tokio::spawn(run_uplink(
                self.bus.clone(),
                self.broken.clone(),
                address.clone(),
                taken,
                opened,
            ));
            Uplink { messages, open }
        };
        self.open.entry(address.clone()).or_insert_with(dial).clone()
    }

    pub fn close_all(&self) {
        self.open.clear();
    }
}

impl Uplink {
    /// Waits until the other node has answered, or the attempt has timed out.
    pub async fn opened(mut self) -> Option<Self> {
        let open = self.open.wait_for(|&open| open).await.is_ok();
        open.then_some(self)
    }

    /// Passes on a site's messages until the channel breaks.
    pub async fn relay(&self, handle: &Arc<SiteHandle>, inbox: &mut mpsc::Receiver<Message>) {
        loop {
            tokio::select! {
                biased;
                () = self.messages.closed() => return,
                Some(message) = inbox.recv() => {
                    // If the channel has just broken, dropping the message closes its socket or tells its caller.
                    let _ = self.messages.send((handle.clone(), message)).await;
                }
            }
        }
    }
}

/// When it ends, the sockets close and the requests are told.
async fn run_uplink(
    bus: Bus,
    broken: Counter,
    to: Arc<str>,
    mut messages: mpsc::Receiver<(Arc<SiteHandle>, Message)>,
    opened: watch::Sender<bool>,
) {
    let Ok(id) = store::new_secret() else { return };
    let Ok(channel) = NodeChannel::dial(&bus, &to, &id[..16]).await else { return };
    opened.send_replace(true);
    let mut edge = Edge::default();
    let Err(error) = edge.run(channel, &mut messages).await;
    if error != ChannelError::Closed {
        broken.inc();
        let chargers = edge.sockets.len();
        tracing::warn!("{chargers} chargers lost the channel to node {to}: {error}");
    }
}

impl PendingRequest {
    /// For a request that the other node has not acted on.
    async fn retry(self) {
        sleep(REROUTE_DELAY).await;
        if !self.responder.is_closed() {
            let _ = self.handle.inbox.send(Message::Ask(self.request, self.responder)).await;
        }
    }
}

impl Edge {
    async fn run(
        &mut self,
        mut channel: NodeChannel,
        messages: &mut mpsc::Receiver<(Arc<SiteHandle>, Message)>,
    ) -> Result<Infallible, ChannelError> {
        let mut taken = Vec::new();
        loop {
            channel.flush().await?;
            tokio::select! {
                items = channel.receive() => {
                    for up in items?.into_iter().filter_map(|down| self.deliver(down)) {
                        channel.queue(&up)?;
                    }
                }
                count = messages.recv_many(&mut taken, MAX_BATCH) => {
                    if count == 0 {
                        return Err(ChannelError::Closed);
                    }
                    for up in taken.drain(..).filter_map(|(handle, message)| self.pack(handle, message)) {
                        channel.queue(&up)?;
                    }
                }
            }
        }
    }

    fn pack(&mut self, handle: Arc<SiteHandle>, message: Message) -> Option<Up> {
        let site = handle.id.clone();
        match message {
            Message::Socket(FromSocket::Connected { charger, socket, version, outbox }) => {
                self.sockets.insert(socket, Socket { outbox, unconfirmed: 0, credits: Vec::new() });
                Some(Up::Connected { socket, site, charger, version })
            }
            Message::Socket(FromSocket::Frame { socket, frame, credit }) => {
                let sender = self.sockets.get_mut(&socket)?;
                sender.unconfirmed += 1;
                if sender.unconfirmed >= 2 * ACK_EVERY {
                    sender.credits.extend(credit);
                }
                match frame {
                    Inbound::Text(text) => Some(Up::Text(socket, text)),
                    Inbound::Alive => Some(Up::Alive(socket)),
                    Inbound::Cpms(event) => Some(Up::Cpms(socket, event)),
                    // Only a replay's sockets are typed.
                    Inbound::Report(_) | Inbound::ProfileAnswer { .. } => None,
                }
            }
            Message::Socket(FromSocket::Closed { socket }) => {
                self.sockets.remove(&socket).map(|_| Up::Closed(socket))
            }
            Message::Ask(request, responder) => {
                if self.pending.len() >= MAX_PENDING_REQUESTS {
                    let why = format!("the node of site {site} has too many requests waiting");
                    let _ = responder.send(Err(Refusal::Unavailable(why)));
                    return None;
                }
                self.last_request += 1;
                let json = serde_json::to_string(&request).unwrap_or_default();
                self.pending
                    .insert(self.last_request, PendingRequest { handle, request, responder });
                Some(Up::Ask(self.last_request, site, json))
            }
            Message::Check(..) | Message::Reconfigure(_) => None,
        }
    }

    /// Returns a `Closed` for the owner if the socket's outbox is full.
    fn deliver(&mut self, down: Down) -> Option<Up> {
        let (socket, frame) = match down {
            Down::Text(socket, text) => (socket, Outbound::Text(text)),
            Down::Cpms(socket, event) => (socket, Outbound::Cpms(event)),
            Down::Ack(socket) => {
                let sender = self.sockets.get_mut(&socket)?;
                sender.unconfirmed = sender.unconfirmed.saturating_sub(ACK_EVERY);
                sender.credits.clear();
                return None;
            }
            Down::Close(socket) => {
                let outbox = self.sockets.remove(&socket)?.outbox;
                let _ = outbox.try_send(ToSocket::Close("closed by its site"));
                return None;
            }
            Down::Answer(request_id, json) => {
                let unreadable =
                    |error| Err(Refusal::Unavailable(format!("another node: {error}")));
                let answer = serde_json::from_str(&json).unwrap_or_else(unreadable);
                // The caller may have given up.
                let _ = self.pending.remove(&request_id)?.responder.send(answer);
                return None;
            }
            Down::NotHere(request_id) => {
                tokio::spawn(self.pending.remove(&request_id)?.retry());
                return None;
            }
        };
        self.sockets.get(&socket)?.outbox.try_send(ToSocket::Frame(Box::new(frame))).err()?;
        self.sockets.remove(&socket).map(|_| Up::Closed(socket))
    }
}
