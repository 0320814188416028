//! One charger's socket, from its first byte to its last.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use futures::{SinkExt, StreamExt};
use tokio::{
    io::{AsyncWriteExt, copy, sink},
    sync::{OwnedSemaphorePermit, Semaphore, mpsc},
    time::{Instant, sleep_until, timeout},
};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        Error, Message as Frame,
        protocol::{CloseFrame, Role, WebSocketConfig, frame::coding::CloseCode},
    },
};

use super::{
    Guest, Port,
    login::Admitted,
    pace::Pace,
    upgrade::{Rejection, Upgrade},
    upstream::Twin,
};
use crate::{
    gateway::{
        Limits,
        door::{Seat, Stream, Visitor},
        inbox::{FromSocket, Inbox, Message, OUTBOX_LENGTH, ToSocket},
    },
    ocpp::{Inbound, Outbound},
    site::ChargerId,
};

/// How many of a socket's frames may wait in its site's inbox.
const TURNS: usize = 4;
/// How long the other end has to take our last words.
const FAREWELL: Duration = Duration::from_secs(1);

pub type Socket = WebSocketStream<Stream>;

/// A socket's way into its site's inbox.
#[derive(Clone)]
pub struct Feed {
    socket: u64,
    inbox: Inbox,
    turns: Arc<Semaphore>,
}

struct Connection {
    charger: ChargerId,
    socket: Socket,
    feed: Feed,
    outbox: mpsc::Receiver<ToSocket>,
    twin: Option<Twin>,
    pace: Pace,
    /// It is over its rate, and is not read until then.
    paused: Option<Instant>,
    transfer: Duration,
}

/// Why a connection ends.
enum End {
    /// The charger has closed it, or it has broken.
    Gone,
    Ours(CloseCode, &'static str),
    /// It passed the limit with this label.
    Limit(&'static str, CloseCode, &'static str),
}

pub async fn attend(port: Arc<Port>, visitor: Visitor, mut seat: Seat) {
    let (number, limits) = (seat.number, port.directory().settings.server.limits);
    // Boxed, like all else that is large and brief, so that an idle connection stays small.
    let greeting = timeout(limits.handshake, greet(&port, visitor, number, limits));
    let mut connection = match Box::pin(seat.as_stranger(Box::pin(greeting))).await {
        Some(Ok(Some(connection))) => connection,
        Some(Err(_)) => return port.metrics.refused("handshake_time"),
        _ => return,
    };
    let end = connection.carry().await;
    port.guests.remove(&number);
    Box::pin(connection.close(&port, end)).await;
}

/// Small buffers: the library's own cost 135 KB a connection.
pub fn socket_config(limits: Limits) -> WebSocketConfig {
    WebSocketConfig::default()
        .read_buffer_size(512)
        .write_buffer_size(0)
        .max_message_size(Some(limits.frame_bytes))
        .max_frame_size(Some(limits.frame_bytes))
}

/// A message as the hub takes it. `None` for a close.
pub fn text_of(frame: Frame) -> Option<Option<String>> {
    match frame {
        Frame::Text(text) => Some(Some(text.as_str().to_owned())),
        Frame::Binary(bytes) => Some(Some(String::from_utf8_lossy(&bytes).into_owned())),
        Frame::Ping(_) | Frame::Pong(_) | Frame::Frame(_) => Some(None),
        Frame::Close(_) => None,
    }
}

async fn greet(
    port: &Arc<Port>,
    visitor: Visitor,
    number: u64,
    limits: Limits,
) -> Option<Box<Connection>> {
    let peer = visitor.peer;
    let (mut stream, certified) = match visitor.secure().await {
        Ok(secured) => secured,
        // A monitor that only tries the port is no news.
        Err(error) if error.kind() != io::ErrorKind::InvalidData => return None,
        Err(error) => {
            port.metrics.refused("tls");
            if !port.throttle.attempt(peer.ip(), None, limits.failed_logins).failed() {
                tracing::warn!(%peer, "refused: TLS failed: {error}");
            }
            return None;
        }
    };
    let request = Upgrade::read(&mut stream).await?;
    let verdict = async {
        let (upgrade, early) = request?;
        let admitted = port.admit(peer.ip(), &upgrade, certified.as_deref()).await?;
        let accepted = upgrade.accept(admitted.access.version).inspect_err(|rejection| {
            tracing::warn!(charger = &*admitted.charger.0, "refused: {}", rejection.text);
        })?;
        Ok((upgrade, early, admitted, accepted))
    };
    let (upgrade, early, admitted, (version, response)) = match verdict.await {
        Ok(verdict) => verdict,
        Err(rejection) => {
            reject(port, peer, stream, rejection).await;
            return None;
        }
    };
    stream.write_all(response.as_bytes()).await.ok()?;
    stream.flush().await.ok()?;
    let config = Some(socket_config(limits));
    let socket = Socket::from_partially_read(stream, early, Role::Server, config).await;

    let Admitted { charger, access, desk } = admitted;
    let (sender, outbox) = mpsc::channel(OUTBOX_LENGTH);
    let (weak, id) = (sender.downgrade(), charger.clone());
    let connected = FromSocket::Connected { charger: id, socket: number, version, outbox: sender };
    desk.inbox.send(Message::Socket(connected)).await.ok()?;
    tracing::debug!(charger = &*charger.0, %peer, "connected with {}", version.subprotocol());

    let feed = Feed::new(number, desk.inbox.clone());
    let twin = access.upstream.as_ref().map(|upstream| {
        let feed = Feed::new(number, desk.inbox.clone());
        Twin::dial(port.clone(), upstream.clone(), &charger, upgrade.basic, version, feed)
    });
    let guest =
        Guest { charger: charger.clone(), access, desk: Arc::downgrade(&desk), outbox: weak };
    // A reload may have come since its login was checked.
    port.guests.entry(number).insert(guest).review(&port.directory());
    let pace = Pace::new(limits.messages_per_second, Instant::now());
    let transfer = limits.transfer();
    Some(Box::new(Connection { charger, socket, feed, outbox, twin, pace, paused: None, transfer }))
}

async fn reject(port: &Port, peer: SocketAddr, mut stream: Stream, rejection: Rejection) {
    port.metrics.refused(rejection.reason);
    tracing::debug!(%peer, "refused: {}", rejection.text);
    if stream.write_all(rejection.response().as_bytes()).await.is_ok() {
        let _ = timeout(FAREWELL, linger(&mut stream)).await;
    }
}

/// Closing with bytes unread would reset the connection, and our last words could be lost.
async fn linger(stream: &mut Stream) {
    if stream.shutdown().await.is_ok() {
        let _ = copy(stream, &mut sink()).await;
    }
}

impl Feed {
    fn new(socket: u64, inbox: Inbox) -> Self {
        Self { socket, inbox, turns: Arc::new(Semaphore::new(TURNS)) }
    }

    pub async fn turn(&self) -> Option<OwnedSemaphorePermit> {
        self.turns.clone().acquire_owned().await.ok()
    }

    /// False if the site is gone for good.
    pub async fn send(&self, frame: Inbound, turn: Option<OwnedSemaphorePermit>) -> bool {
        let news = FromSocket::Frame { socket: self.socket, frame, turn };
        self.inbox.send(Message::Socket(news)).await.is_ok()
    }
}

impl Connection {
    /// What there is to write goes first, so a charger that does not read is not read either.
    async fn carry(&mut self) -> End {
        loop {
            let Self { socket, feed, outbox, paused, .. } = self;
            let reading = async {
                if let Some(until) = *paused {
                    Box::pin(sleep_until(until)).await;
                }
                (feed.turn().await, socket.next().await)
            };
            let outcome = tokio::select! {
                biased;
                order = outbox.recv() => self.obey(order).await,
                (turn, frame) = reading => self.hear(frame, turn).await,
            };
            if let Err(end) = outcome {
                return end;
            }
        }
    }

    async fn obey(&mut self, order: Option<ToSocket>) -> Result<(), End> {
        match order.ok_or(End::Ours(CloseCode::Away, "the site is stopping"))? {
            ToSocket::Close(reason) => Err(End::Ours(CloseCode::Normal, reason)),
            ToSocket::Frame(frame) => match *frame {
                Outbound::Text(text) => self.write(Some(text)).await,
                Outbound::Cpms(order) => {
                    self.twin.iter().for_each(|twin| twin.tell(order.clone()));
                    Ok(())
                }
                // Only a socket within the process is sent these.
                Outbound::Reply(_) | Outbound::Profile(_) => Ok(()),
            },
        }
    }

    async fn hear(
        &mut self,
        frame: Option<Result<Frame, Error>>,
        turn: Option<OwnedSemaphorePermit>,
    ) -> Result<(), End> {
        let frame = frame.ok_or(End::Gone)?.map_err(|error| match error {
            Error::Capacity(_) => {
                End::Limit("frame_size", CloseCode::Size, "the message is too long")
            }
            Error::Utf8(_) => End::Ours(CloseCode::Invalid, "the message is not UTF-8"),
            _ => End::Gone,
        })?;
        self.paused = self.pace.count(frame.len(), Instant::now());
        let inbound = match text_of(frame).ok_or(End::Gone)? {
            Some(text) => Inbound::Text(text),
            None => {
                // The library has queued a pong, and would queue them without end.
                self.write(None).await?;
                Inbound::Alive
            }
        };
        let sent = self.feed.send(inbound, turn).await;
        sent.then_some(()).ok_or(End::Ours(CloseCode::Away, "the site is stopping"))
    }

    async fn write(&mut self, text: Option<String>) -> Result<(), End> {
        let writing = async {
            match text {
                Some(text) => self.socket.send(Frame::text(text)).await,
                None => self.socket.flush().await,
            }
        };
        let unread = End::Limit("unread", CloseCode::Policy, "it does not read what it is sent");
        timeout(self.transfer, writing).await.map_err(|_| unread)?.map_err(|_| End::Gone)
    }

    async fn close(self: Box<Self>, port: &Port, end: End) {
        let Self { charger, mut socket, feed, twin, .. } = *self;
        drop(twin);
        let _ = feed.inbox.send(Message::Socket(FromSocket::Closed { socket: feed.socket })).await;
        let charger = &*charger.0;
        let words = match end {
            End::Gone => None,
            End::Ours(code, reason) => Some(CloseFrame { code, reason: reason.into() }),
            End::Limit(label, code, reason) => {
                port.metrics.refused(label);
                tracing::warn!(charger, "cut off: {reason}");
                Some(CloseFrame { code, reason: reason.into() })
            }
        };
        tracing::debug!(
            charger,
            "disconnected: {}",
            words.as_ref().map_or("it left", |w| &w.reason)
        );
        let farewell = async {
            match words {
                Some(words) if socket.close(Some(words.clone())).await.is_ok() => {
                    linger(socket.get_mut()).await;
                }
                // This answers its own close, if it sent one.
                _ => drop(socket.flush().await),
            }
        };
        let _ = timeout(FAREWELL, farewell).await;
    }
}
