//! A charger's socket once it is let in. What is large and brief is boxed, so that an idle one stays small.

use std::{convert::Infallible, pin::pin, sync::Arc, task::Poll, time::Duration};

use futures::{SinkExt, StreamExt, poll};
use tokio::{
    io::{AsyncWriteExt, copy, sink},
    sync::{OwnedSemaphorePermit, Semaphore, mpsc::error::TrySendError},
    time::{Instant, sleep_until, timeout},
};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        Error, Message as Frame,
        protocol::{CloseFrame, WebSocketConfig, frame::coding::CloseCode},
    },
};

use super::{Port, pace::Pace, upstream::Twin};
use crate::{
    gateway::{
        Limits,
        door::{Seat, Stream},
        inbox::{FromSocket, Inbox, Message, ToSocket},
    },
    ocpp::{Inbound, Outbound},
    site::ChargerId,
};

/// How many of a socket's frames may wait in its site's inbox.
const TURNS: usize = 4;
/// How long the other end has to take our last words.
pub const FAREWELL: Duration = Duration::from_secs(1);
const STOPPING: End = End::Ours(CloseCode::Away, "the site is stopping");

pub type Socket = WebSocketStream<Stream>;

/// A socket's way into its site's inbox.
#[derive(Clone)]
pub struct Feed {
    socket: u64,
    inbox: Inbox,
    turns: Arc<Semaphore>,
}

pub struct Connection {
    charger: ChargerId,
    socket: Socket,
    feed: Feed,
    outbox: flume::Receiver<ToSocket>,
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

/// Closing with bytes unread would reset the connection, and our last words could be lost.
pub async fn linger(stream: &mut Stream) {
    if stream.shutdown().await.is_ok() {
        let _ = copy(stream, &mut sink()).await;
    }
}

impl Feed {
    pub fn new(socket: u64, inbox: Inbox) -> Self {
        Self { socket, inbox, turns: Arc::new(Semaphore::new(TURNS)) }
    }

    pub async fn turn(&self) -> Option<OwnedSemaphorePermit> {
        match self.turns.clone().try_acquire_owned() {
            Ok(turn) => Some(turn),
            Err(_) => Box::pin(self.turns.clone().acquire_owned()).await.ok(),
        }
    }

    /// False if the site is gone for good.
    pub async fn send(&self, frame: Inbound, turn: Option<OwnedSemaphorePermit>) -> bool {
        let news = FromSocket::Frame { socket: self.socket, frame, turn };
        let waiting = match self.inbox.try_send(Message::Socket(news)) {
            Err(TrySendError::Full(message)) => Box::pin(self.inbox.send(message)),
            sent => return sent.is_ok(),
        };
        waiting.await.is_ok()
    }
}

/// What a connection does next.
enum Step {
    Write(String),
    /// Gives the site what the charger said.
    Pass(String),
    Pong,
    Nothing,
}

impl Connection {
    pub fn new(
        charger: ChargerId,
        socket: Socket,
        (feed, outbox): (Feed, flume::Receiver<ToSocket>),
        twin: Option<Twin>,
        limits: Limits,
    ) -> Box<Self> {
        let (pace, transfer) =
            (Pace::new(limits.messages_per_second, Instant::now()), limits.transfer());
        Box::new(Self { charger, socket, feed, outbox, twin, pace, paused: None, transfer })
    }

    /// Carries frames until either side ends it.
    pub async fn run(mut self: Box<Self>, port: Arc<Port>, seat: Seat) {
        let Err(end) = self.carry().await;
        port.guests.remove(&seat.number);
        Box::pin(self.close(&port, end)).await;
    }

    /// What there is to write goes first, so a charger that does not read is not read either.
    async fn carry(&mut self) -> Result<Infallible, End> {
        loop {
            let Self { socket, feed, outbox, paused, .. } = self;
            let reading = async {
                if let Some(until) = *paused {
                    Box::pin(sleep_until(until)).await;
                }
                (feed.turn().await, socket.next().await)
            };
            let (step, turn) = tokio::select! {
                biased;
                order = outbox.recv_async() => (self.obey(order.map_err(|_| STOPPING)?)?, None),
                (turn, frame) = reading => (self.hear(frame)?, turn),
            };
            let inbound = match step {
                Step::Pass(text) => Inbound::Text(text),
                Step::Pong => {
                    // The library has queued a pong, and would queue them without end.
                    self.write(None).await?;
                    Inbound::Alive
                }
                Step::Write(text) => {
                    self.write(Some(text)).await?;
                    continue;
                }
                Step::Nothing => continue,
            };
            self.feed.send(inbound, turn).await.then_some(()).ok_or(STOPPING)?;
        }
    }

    fn obey(&self, order: ToSocket) -> Result<Step, End> {
        let frame = match order {
            ToSocket::Frame(frame) => frame,
            ToSocket::Close(reason) => return Err(End::Ours(CloseCode::Normal, reason)),
        };
        match (*frame, &self.twin) {
            (Outbound::Text(text), _) => return Ok(Step::Write(text)),
            (Outbound::Cpms(order), Some(twin)) => twin.tell(order),
            // Only a socket within the process is sent the others.
            _ => {}
        }
        Ok(Step::Nothing)
    }

    fn hear(&mut self, frame: Option<Result<Frame, Error>>) -> Result<Step, End> {
        let frame = frame.ok_or(End::Gone)?.map_err(|error| match error {
            Error::Capacity(_) => {
                End::Limit("frame_size", CloseCode::Size, "the message is too long")
            }
            Error::Utf8(_) => End::Ours(CloseCode::Invalid, "the message is not UTF-8"),
            _ => End::Gone,
        })?;
        self.paused = self.pace.count(frame.len(), Instant::now());
        Ok(text_of(frame).ok_or(End::Gone)?.map_or(Step::Pong, Step::Pass))
    }

    async fn write(&mut self, text: Option<String>) -> Result<(), End> {
        let mut writing = pin!(async {
            match text {
                Some(text) => self.socket.send(Frame::text(text)).await,
                None => self.socket.flush().await,
            }
        });
        // Nearly every write is done at once, and needs no timer.
        if let Poll::Ready(written) = poll!(&mut writing) {
            return written.map_err(|_| End::Gone);
        }
        let unread = End::Limit("unread", CloseCode::Policy, "it does not read what it is sent");
        Box::pin(timeout(self.transfer, writing)).await.map_err(|_| unread)?.map_err(|_| End::Gone)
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
