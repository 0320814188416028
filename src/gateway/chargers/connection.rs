//! A charger's socket after its login. Large, short-lived futures are boxed to keep an idle task small.

use std::{convert::Infallible, pin::pin, sync::Arc, task::Poll, time::Duration};

use flume::r#async::RecvStream;
use futures::{SinkExt, StreamExt, poll};
use tokio::time::{Instant, sleep_until, timeout};
use tokio_tungstenite::tungstenite::{
    Error, Message as Frame,
    protocol::{CloseFrame, frame::coding::CloseCode},
};
use tracing::Instrument;

use super::{
    endpoint::ChargerEndpoint,
    socket::{SiteSender, Socket, linger, text_of},
    upstream::UpstreamConnection,
};
use crate::{
    gateway::{
        Limits,
        net::listener::ConnectionPermit,
        sites::inbox::ToSocket,
        spans::{charger_span, site_span},
    },
    ocpp::{Inbound, Outbound},
    pacing::{Bucket, Rate},
    site::ChargerId,
};

/// How long the other end has to read our close frame.
pub const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);
/// How many seconds of its rate a socket may send at once, for the queue of a charger that was offline.
const BURST_SECONDS: u32 = 10;
/// Each this many bytes of a message count as one more message.
const BYTES_PER_MESSAGE: usize = 4096;
const STOPPING: End = End::Closing(CloseCode::Away, "the site is stopping");

pub struct Connection {
    site: Arc<str>,
    charger: ChargerId,
    socket: Socket,
    sender: SiteSender,
    /// As a stream, it stays registered for a wake-up while frames are read.
    outbox: RecvStream<'static, ToSocket>,
    upstream: Option<UpstreamConnection>,
    rate: Rate,
    budget: Bucket,
    /// It is over its rate, and is not read until then.
    paused: Option<Instant>,
    transfer: Duration,
}

/// Why a connection ends.
enum End {
    /// The charger has closed it, or it has broken.
    Disconnected,
    Closing(CloseCode, &'static str),
    /// It exceeded a limit. The first field is the label in the metrics.
    Limit(&'static str, CloseCode, &'static str),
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
        (site, charger): (Arc<str>, ChargerId),
        socket: Socket,
        (sender, outbox): (SiteSender, flume::Receiver<ToSocket>),
        upstream: Option<UpstreamConnection>,
        limits: Limits,
    ) -> Box<Self> {
        let burst = limits.messages_per_second.saturating_mul(BURST_SECONDS);
        let rate = Rate::per(burst, Duration::from_secs(BURST_SECONDS.into()));
        let (budget, transfer) = (Bucket::full(Instant::now().into_std()), limits.transfer());
        Box::new(Self {
            site,
            charger,
            socket,
            sender,
            outbox: outbox.into_stream(),
            upstream,
            rate,
            budget,
            paused: None,
            transfer,
        })
    }

    /// Carries frames until either side ends it.
    pub async fn run(
        mut self: Box<Self>,
        endpoint: Arc<ChargerEndpoint>,
        permit: ConnectionPermit,
    ) {
        let Err(end) = self.relay().await;
        endpoint.unregister(permit.number);
        // Relaying logs nothing, and a span that lasted would cost each idle charger memory.
        let span = site_span(&self.site).in_scope(|| charger_span(&self.charger.0));
        Box::pin(self.close(&endpoint, end).instrument(span)).await;
    }

    /// Writes go first, so a charger that does not read is not read either.
    async fn relay(&mut self) -> Result<Infallible, End> {
        loop {
            let Self { socket, sender, outbox, paused, .. } = self;
            let reading = async {
                if let Some(until) = *paused {
                    Box::pin(sleep_until(until)).await;
                }
                (sender.credit().await, socket.next().await)
            };
            let (step, credit) = tokio::select! {
                biased;
                outbound = outbox.next() => (self.on_outbound(outbound.ok_or(STOPPING)?)?, None),
                (credit, frame) = reading => (self.receive(frame)?, credit),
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
            self.sender.send(inbound, credit).await.then_some(()).ok_or(STOPPING)?;
        }
    }

    fn on_outbound(&self, outbound: ToSocket) -> Result<Step, End> {
        let frame = match outbound {
            ToSocket::Frame(frame) => frame,
            ToSocket::Close(reason) => return Err(End::Closing(CloseCode::Normal, reason)),
        };
        match (*frame, &self.upstream) {
            (Outbound::Text(text), _) => return Ok(Step::Write(text)),
            (Outbound::Cpms(outbound), Some(upstream)) => upstream.send(outbound),
            // Only a socket within the process is sent the others.
            _ => {}
        }
        Ok(Step::Nothing)
    }

    fn receive(&mut self, frame: Option<Result<Frame, Error>>) -> Result<Step, End> {
        let frame = frame.ok_or(End::Disconnected)?.map_err(|error| match error {
            Error::Capacity(_) => {
                End::Limit("frame_size", CloseCode::Size, "the message is too long")
            }
            Error::Utf8(_) => End::Closing(CloseCode::Invalid, "the message is not UTF-8"),
            _ => End::Disconnected,
        })?;
        let (cost, now) = (1 + (frame.len() / BYTES_PER_MESSAGE) as u32, Instant::now());
        let wait = self.budget.take(self.rate, cost, now.into_std());
        self.paused = (!wait.is_zero()).then(|| now + wait);
        Ok(text_of(frame).ok_or(End::Disconnected)?.map_or(Step::Pong, Step::Pass))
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
            return written.map_err(|_| End::Disconnected);
        }
        let unread = End::Limit("unread", CloseCode::Policy, "it does not read what it is sent");
        Box::pin(timeout(self.transfer, writing))
            .await
            .map_err(|_| unread)?
            .map_err(|_| End::Disconnected)
    }

    async fn close(self: Box<Self>, endpoint: &ChargerEndpoint, end: End) {
        let Self { charger, mut socket, sender, upstream, .. } = *self;
        drop(upstream);
        sender.close().await;
        let charger = &*charger.0;
        let close_frame = match end {
            End::Disconnected => None,
            End::Closing(code, reason) => Some(CloseFrame { code, reason: reason.into() }),
            End::Limit(label, code, reason) => {
                endpoint.metrics.refused(label);
                tracing::warn!(charger, "cut off: {reason}");
                Some(CloseFrame { code, reason: reason.into() })
            }
        };
        tracing::debug!(
            charger,
            "disconnected: {}",
            close_frame.as_ref().map_or("it left", |w| &w.reason)
        );
        let closing = async {
            match close_frame {
                Some(close_frame) if socket.close(Some(close_frame.clone())).await.is_ok() => {
                    linger(socket.get_mut()).await;
                }
                // This answers its own close, if it sent one.
                _ => drop(socket.flush().await),
            }
        };
        let _ = timeout(CLOSE_TIMEOUT, closing).await;
    }
}
