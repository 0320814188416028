//! The end of a pipe on the node that has the sockets and the askers.

use std::{collections::HashMap, convert::Infallible, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};
use tokio::{
    sync::{OwnedSemaphorePermit, mpsc, watch},
    time::sleep,
};

use super::{
    Cluster,
    owner::Down,
    pipe::{Broken, Pipe},
};
use crate::{
    gateway::{
        directory::Desk,
        inbox::{FromSocket, INBOX_LENGTH, Message, Outbox, Request, Responder, ToSocket},
    },
    ocpp::{FromCpms, Inbound, Outbound, Version},
    site::{ChargerId, Refusal},
    store,
};

const MOST_ASKERS: usize = 4096;
/// How many messages share a flush.
pub const GULP: usize = 256;
/// The owner confirms a socket's frames this many at a time. With twice as many unconfirmed, the
/// socket is read no further.
pub const STRIDE: usize = 16;
/// How long a request waits before it looks for its site again. A node that is leaving has gone by then.
const DETOUR: Duration = Duration::from_millis(300);

/// Takes the messages for the sites of one other node.
#[derive(Clone)]
pub struct Uplink {
    messages: mpsc::Sender<(Arc<Desk>, Message)>,
    open: watch::Receiver<bool>,
}

/// What goes to the node that runs a site. Sockets and askers have the edge's numbers.
#[derive(Debug, Serialize, Deserialize)]
pub enum Up {
    Connected {
        socket: u64,
        site: Arc<str>,
        charger: ChargerId,
        version: Version,
    },
    Text(u64, String),
    Alive(u64),
    Cpms(u64, FromCpms),
    Closed(u64),
    /// JSON within JSON, so that a request that cannot be read costs only its own asker.
    Ask(u64, Arc<str>, String),
}

#[derive(Default)]
struct Edge {
    sockets: HashMap<u64, Socket>,
    askers: HashMap<u64, Asker>,
    asked: u64,
}

struct Socket {
    outbox: Outbox,
    unconfirmed: usize,
    /// Kept from the socket until its site catches up.
    turns: Vec<OwnedSemaphorePermit>,
}

struct Asker {
    desk: Arc<Desk>,
    request: Box<Request>,
    responder: Responder,
}

impl Cluster {
    /// The way to the node at `address`, by a new pipe if the last has broken.
    pub(super) fn uplink(self: &Arc<Self>, address: &Arc<str>) -> Uplink {
        let works = |uplink: &Uplink| !uplink.messages.is_closed();
        if let Some(uplink) = self.uplinks.get(address).filter(|uplink| works(uplink)) {
            return uplink.clone();
        }
        self.uplinks.retain(|_, uplink| works(uplink));
        let dial = || {
            let ((messages, taken), (opened, open)) =
                (mpsc::channel(INBOX_LENGTH), watch::channel(false));
            tokio::spawn(carry(self.clone(), address.clone(), taken, opened));
            Uplink { messages, open }
        };
        self.uplinks.entry(address.clone()).or_insert_with(dial).clone()
    }
}

impl Uplink {
    /// Waits until the other node has answered, or has had its time to.
    pub async fn opened(mut self) -> Option<Self> {
        let open = self.open.wait_for(|&open| open).await.is_ok();
        open.then_some(self)
    }

    /// Passes on a site's messages until the pipe breaks.
    pub async fn relay(&self, desk: &Arc<Desk>, inbox: &mut mpsc::Receiver<Message>) {
        loop {
            tokio::select! {
                biased;
                () = self.messages.closed() => return,
                Some(message) = inbox.recv() => {
                    // If the pipe has just broken, dropping the message closes its socket or tells its asker.
                    let _ = self.messages.send((desk.clone(), message)).await;
                }
            }
        }
    }
}

/// When it ends, the sockets close and the askers are told.
async fn carry(
    cluster: Arc<Cluster>,
    to: Arc<str>,
    mut messages: mpsc::Receiver<(Arc<Desk>, Message)>,
    opened: watch::Sender<bool>,
) {
    let Ok(id) = store::new_secret() else { return };
    let Ok(pipe) = Pipe::dial(&cluster.bus, &to, &id[..16]).await else { return };
    opened.send_replace(true);
    let mut edge = Edge::default();
    let Err(broken) = edge.run(pipe, &mut messages).await;
    if broken != Broken::Closed {
        cluster.broken_pipes.inc();
        let chargers = edge.sockets.len();
        tracing::warn!("{chargers} chargers lost the pipe to node {to}: {broken}");
    }
}

impl Asker {
    /// For a request that the other node has not acted on.
    async fn ask_again(self) {
        sleep(DETOUR).await;
        if !self.responder.is_closed() {
            let _ = self.desk.inbox.send(Message::Ask(self.request, self.responder)).await;
        }
    }
}

impl Edge {
    async fn run(
        &mut self,
        mut pipe: Pipe,
        messages: &mut mpsc::Receiver<(Arc<Desk>, Message)>,
    ) -> Result<Infallible, Broken> {
        let mut taken = Vec::new();
        loop {
            pipe.flush().await?;
            tokio::select! {
                items = pipe.receive() => {
                    for up in items?.into_iter().filter_map(|down| self.deliver(down)) {
                        pipe.queue(&up)?;
                    }
                }
                count = messages.recv_many(&mut taken, GULP) => {
                    if count == 0 {
                        return Err(Broken::Closed);
                    }
                    for up in taken.drain(..).filter_map(|(desk, message)| self.pack(desk, message)) {
                        pipe.queue(&up)?;
                    }
                }
            }
        }
    }

    fn pack(&mut self, desk: Arc<Desk>, message: Message) -> Option<Up> {
        let site = desk.id.clone();
        match message {
            Message::Socket(FromSocket::Connected { charger, socket, version, outbox }) => {
                self.sockets.insert(socket, Socket { outbox, unconfirmed: 0, turns: Vec::new() });
                Some(Up::Connected { socket, site, charger, version })
            }
            Message::Socket(FromSocket::Frame { socket, frame, turn }) => {
                let sender = self.sockets.get_mut(&socket)?;
                sender.unconfirmed += 1;
                if sender.unconfirmed >= 2 * STRIDE {
                    sender.turns.extend(turn);
                }
                match frame {
                    Inbound::Text(text) => Some(Up::Text(socket, text)),
                    Inbound::Alive => Some(Up::Alive(socket)),
                    Inbound::Cpms(news) => Some(Up::Cpms(socket, news)),
                    // Only a replay's sockets are typed.
                    Inbound::Report(_) | Inbound::ProfileAnswer { .. } => None,
                }
            }
            Message::Socket(FromSocket::Closed { socket }) => {
                self.sockets.remove(&socket).map(|_| Up::Closed(socket))
            }
            Message::Ask(request, responder) => {
                if self.askers.len() >= MOST_ASKERS {
                    let why = format!("the node of site {site} has too many requests waiting");
                    let _ = responder.send(Err(Refusal::Unavailable(why)));
                    return None;
                }
                self.asked += 1;
                let json = serde_json::to_string(&request).unwrap_or_default();
                self.askers.insert(self.asked, Asker { desk, request, responder });
                Some(Up::Ask(self.asked, site, json))
            }
            Message::Reconfigure(_) => None,
        }
    }

    /// Gives what the owner must hear, if a socket has no room.
    fn deliver(&mut self, down: Down) -> Option<Up> {
        let (socket, frame) = match down {
            Down::Text(socket, text) => (socket, Outbound::Text(text)),
            Down::Cpms(socket, news) => (socket, Outbound::Cpms(news)),
            Down::Stride(socket) => {
                let sender = self.sockets.get_mut(&socket)?;
                sender.unconfirmed = sender.unconfirmed.saturating_sub(STRIDE);
                sender.turns.clear();
                return None;
            }
            Down::Close(socket) => {
                let outbox = self.sockets.remove(&socket)?.outbox;
                let _ = outbox.try_send(ToSocket::Close("closed by its site"));
                return None;
            }
            Down::Answer(asker, json) => {
                let unreadable =
                    |error| Err(Refusal::Unavailable(format!("another node: {error}")));
                let answer = serde_json::from_str(&json).unwrap_or_else(unreadable);
                // The asker may have given up.
                let _ = self.askers.remove(&asker)?.responder.send(answer);
                return None;
            }
            Down::Elsewhere(asker) => {
                tokio::spawn(self.askers.remove(&asker)?.ask_again());
                return None;
            }
        };
        self.sockets.get(&socket)?.outbox.try_send(ToSocket::Frame(Box::new(frame))).err()?;
        self.sockets.remove(&socket).map(|_| Up::Closed(socket))
    }
}
