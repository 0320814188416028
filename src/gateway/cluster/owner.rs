//! The end of a pipe on the node that runs the sites. To a site, what comes this way is like any other socket.

use std::{collections::HashMap, convert::Infallible, sync::Arc};

use async_nats::Subscriber;
use futures::StreamExt;
use serde::{Deserialize, Serialize};
use tokio::{
    sync::{Semaphore, mpsc, oneshot},
    task::JoinSet,
};

use super::{
    Cluster, bus,
    edge::{GULP, STRIDE, Up},
    pipe::{Broken, Pipe},
    post::Role,
};
use crate::{
    gateway::{
        Gateway,
        inbox::{
            FromSocket, INBOX_LENGTH, Inbox, Message, OUTBOX_LENGTH, Response, ToSocket, new_socket,
        },
    },
    ocpp::{Inbound, Outbound, ToCpms, Version},
    site::{ChargerId, Refusal},
};

/// More than the edge leaves unconfirmed.
const FRAMES_WAITING: usize = 4 * STRIDE;
/// How many of a socket's frames may wait in its site's inbox.
const TURNS: usize = 4;

/// What goes back to the edge.
#[derive(Debug, Serialize, Deserialize)]
pub enum Down {
    Text(u64, String),
    Cpms(u64, ToCpms),
    /// The site has been handed [`STRIDE`] more of the socket's frames.
    Stride(u64),
    Close(u64),
    /// JSON within JSON, so that an answer that cannot be read costs only its own asker.
    Answer(u64, String),
    /// The site does not run here, and has not seen the request.
    Elsewhere(u64),
}

struct Owner {
    cluster: Arc<Cluster>,
    gateway: Gateway,
    /// Dropping one tells the site that the socket has closed.
    sockets: HashMap<u64, mpsc::Sender<Box<Inbound>>>,
    down: mpsc::Sender<Down>,
}

/// Hands this node's packets to their pipes, and answers each new pipe.
pub async fn listen(cluster: Arc<Cluster>, gateway: Gateway, mut packets: Subscriber) {
    let mut pipes = JoinSet::new();
    while let Some(packet) = packets.next().await {
        let Some((peer, id)) = bus::origin(&packet) else { continue };
        if Pipe::is_first(&packet.payload) && !cluster.bus.pipes.contains_key(id) {
            pipes.spawn(serve(
                cluster.clone(),
                gateway.clone(),
                Pipe::accept(&cluster.bus, peer, id),
            ));
            while pipes.try_join_next().is_some() {}
        }
        if let Some(pipe) = cluster.bus.pipes.get(id) {
            // A pipe that has no room will notice the gap.
            let _ = pipe.try_send(packet.payload.clone());
        }
    }
}

async fn serve(cluster: Arc<Cluster>, gateway: Gateway, pipe: Pipe) {
    let (down, answers) = mpsc::channel(INBOX_LENGTH);
    let mut owner = Owner { cluster, gateway, sockets: HashMap::new(), down };
    let Err(broken) = owner.run(pipe, answers).await;
    if broken != Broken::Closed && !owner.sockets.is_empty() {
        owner.cluster.broken_pipes.inc();
        tracing::warn!("{} chargers lost the pipe from their node: {broken}", owner.sockets.len());
    }
}

impl Owner {
    async fn run(
        &mut self,
        mut pipe: Pipe,
        mut answers: mpsc::Receiver<Down>,
    ) -> Result<Infallible, Broken> {
        let mut taken = Vec::new();
        loop {
            tokio::select! {
                items = pipe.receive() => {
                    for down in items?.into_iter().filter_map(|up| self.take(up)) {
                        pipe.queue(&down)?;
                    }
                }
                _ = answers.recv_many(&mut taken, GULP) => {
                    for down in taken.drain(..) {
                        if let Down::Close(socket) = down {
                            self.sockets.remove(&socket);
                        }
                        pipe.queue(&down)?;
                    }
                }
            }
            pipe.flush().await?;
        }
    }

    /// It never waits, so that one slow site holds up no other. Gives what the edge must hear at once.
    fn take(&mut self, up: Up) -> Option<Down> {
        let (socket, frame) = match up {
            Up::Text(socket, text) => (socket, Inbound::Text(text)),
            Up::Alive(socket) => (socket, Inbound::Alive),
            Up::Cpms(socket, news) => (socket, Inbound::Cpms(news)),
            Up::Closed(socket) => {
                self.sockets.remove(&socket);
                return None;
            }
            Up::Connected { socket, site, charger, version } => {
                let Some(inbox) = self.inbox(&site) else { return Some(Down::Close(socket)) };
                let (sender, frames) = mpsc::channel(FRAMES_WAITING);
                self.sockets.insert(socket, sender);
                let stand_in = StandIn { theirs: socket, inbox, frames, down: self.down.clone() };
                tokio::spawn(stand_in.run(new_socket(), charger, version));
                return None;
            }
            Up::Ask(asker, site, request) => {
                let Some(inbox) = self.inbox(&site) else { return Some(Down::Elsewhere(asker)) };
                let down = self.down.clone();
                tokio::spawn(async move {
                    let json = serde_json::to_string(&ask(&site, inbox, &request).await);
                    let _ = down.send(Down::Answer(asker, json.unwrap_or_default())).await;
                });
                return None;
            }
        };
        self.sockets.get(&socket)?.try_send(Box::new(frame)).err()?;
        self.sockets.remove(&socket).map(|_| Down::Close(socket))
    }

    /// Only of a site that is this node's, so that nothing goes round in circles while a site moves.
    fn inbox(&self, site: &str) -> Option<Inbox> {
        self.cluster.roles.get(site).filter(|role| *role.borrow() == Role::Here)?;
        self.cluster.member.borrow().as_ref().filter(|member| member.holds())?;
        let desk = self.gateway.directory().site(site)?.1.clone();
        let wanted = desk.wanted.borrow().is_some();
        wanted.then(|| desk.inbox.clone())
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

/// Plays one of the edge's sockets.
struct StandIn {
    theirs: u64,
    inbox: Inbox,
    frames: mpsc::Receiver<Box<Inbound>>,
    down: mpsc::Sender<Down>,
}

impl StandIn {
    async fn run(mut self, socket: u64, charger: ChargerId, version: Version) {
        let (outbox, replies) = flume::bounded(OUTBOX_LENGTH);
        let mut open = self.tell(FromSocket::Connected { charger, socket, version, outbox }).await;
        let (turns, mut handed) = (Arc::new(Semaphore::new(TURNS)), 0);
        while open {
            let frames = &mut self.frames;
            let next = async { (turns.clone().acquire_owned().await.ok(), frames.recv().await) };
            open = tokio::select! {
                biased;
                reply = replies.recv_async() => match reply.ok() {
                    Some(ToSocket::Frame(frame)) => self.reply(*frame).await,
                    Some(ToSocket::Close(_)) | None => false,
                },
                (turn, frame) = next => match frame {
                    Some(frame) => {
                        handed = (handed + 1) % STRIDE;
                        self.tell(FromSocket::Frame { socket, frame: *frame, turn }).await
                            && (handed > 0 || self.down.send(Down::Stride(self.theirs)).await.is_ok())
                    }
                    None => false,
                },
            };
        }
        let _ = self.down.send(Down::Close(self.theirs)).await;
        self.tell(FromSocket::Closed { socket }).await;
    }

    async fn tell(&self, news: FromSocket) -> bool {
        self.inbox.send(Message::Socket(news)).await.is_ok()
    }

    async fn reply(&self, frame: Outbound) -> bool {
        let down = match frame {
            Outbound::Text(text) => Down::Text(self.theirs, text),
            Outbound::Cpms(news) => Down::Cpms(self.theirs, news),
            // Only a replay's sockets are typed.
            Outbound::Reply(_) | Outbound::Profile(_) => return false,
        };
        self.down.send(down).await.is_ok()
    }
}
