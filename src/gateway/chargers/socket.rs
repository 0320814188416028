//! What a charger's WebSocket and its connection to a CPMS have in common.

use std::sync::Arc;

use tokio::{
    io::{AsyncWriteExt, copy, sink},
    sync::{OwnedSemaphorePermit, Semaphore, mpsc::error::TrySendError},
};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{Message as Frame, protocol::WebSocketConfig},
};

use crate::{
    gateway::{
        Limits,
        net::listener::Stream,
        sites::inbox::{FromSocket, Inbox, Message},
    },
    ocpp::Inbound,
};

/// How many of a socket's frames may wait in its site's inbox.
const MAX_IN_FLIGHT: usize = 4;

pub type Socket = WebSocketStream<Stream>;

/// Sends a socket's frames to its site's inbox, a few at a time.
#[derive(Clone)]
pub struct SiteSender {
    socket: u64,
    inbox: Inbox,
    credits: Arc<Semaphore>,
}

/// Small buffers: the library's own cost 135 KB a connection.
pub fn socket_config(limits: Limits) -> WebSocketConfig {
    WebSocketConfig::default()
        .read_buffer_size(512)
        .write_buffer_size(0)
        .max_message_size(Some(limits.frame_bytes))
        .max_frame_size(Some(limits.frame_bytes))
}

/// The text of a frame: `Some(None)` for a ping or pong, and `None` for a close.
pub fn text_of(frame: Frame) -> Option<Option<String>> {
    match frame {
        Frame::Text(text) => Some(Some(text.as_str().to_owned())),
        Frame::Binary(bytes) => Some(Some(String::from_utf8_lossy(&bytes).into_owned())),
        Frame::Ping(_) | Frame::Pong(_) | Frame::Frame(_) => Some(None),
        Frame::Close(_) => None,
    }
}

/// Closing with bytes unread would reset the connection, and our close frame could be lost.
pub async fn linger(stream: &mut Stream) {
    if stream.shutdown().await.is_ok() {
        let _ = copy(stream, &mut sink()).await;
    }
}

impl SiteSender {
    pub fn new(socket: u64, inbox: Inbox) -> Self {
        Self { socket, inbox, credits: Arc::new(Semaphore::new(MAX_IN_FLIGHT)) }
    }

    pub async fn credit(&self) -> Option<OwnedSemaphorePermit> {
        match self.credits.clone().try_acquire_owned() {
            Ok(credit) => Some(credit),
            Err(_) => Box::pin(self.credits.clone().acquire_owned()).await.ok(),
        }
    }

    /// Tells the site that the socket has closed.
    pub async fn close(&self) {
        let _ = self.inbox.send(Message::Socket(FromSocket::Closed { socket: self.socket })).await;
    }

    /// False if the site is gone for good.
    pub async fn send(&self, frame: Inbound, credit: Option<OwnedSemaphorePermit>) -> bool {
        let event = FromSocket::Frame { socket: self.socket, frame, credit };
        let waiting = match self.inbox.try_send(Message::Socket(event)) {
            Err(TrySendError::Full(message)) => Box::pin(self.inbox.send(message)),
            sent => return sent.is_ok(),
        };
        waiting.await.is_ok()
    }
}
