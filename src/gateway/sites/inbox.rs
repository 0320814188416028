//! The messages that a site receives, and the channels back to its chargers' sockets.
//!
//! Whoever holds the receiving end of a site's inbox serves it: the site's own task, a channel to
//! another node, or a replay.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use serde::{Deserialize, Serialize};
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot};

use crate::{
    gateway::SiteSettings,
    ocpp::{Inbound, Input, Outbound, Version},
    site::{Answer, ChargerId, Command, Index, Refusal},
};

pub const INBOX_LENGTH: usize = 1024;
/// More than a hub sends to one charger in one go.
pub const OUTBOX_LENGTH: usize = 256;

pub type Inbox = mpsc::Sender<Message>;
/// Dropping it closes the socket. Tokio's channel would cost each charger 1.5 KB.
pub type Outbox = flume::Sender<ToSocket>;
pub type Responder = oneshot::Sender<Result<Response, Refusal>>;

#[derive(Debug)]
pub enum Message {
    Socket(FromSocket),
    Ask(Box<Request>, Responder),
    /// Whether the site could take these settings. It changes nothing. Only a site that runs here answers.
    Check(Arc<SiteSettings>, oneshot::Sender<Result<(), String>>),
    /// This node has new settings for the site. Only a site that runs here answers.
    Reconfigure(oneshot::Sender<Result<(), String>>),
}

#[derive(Debug)]
pub enum FromSocket {
    Connected {
        charger: ChargerId,
        socket: u64,
        version: Version,
        outbox: Outbox,
    },
    /// Each frame holds one of a few `credit`s, so a socket is not read while its site lags.
    Frame {
        socket: u64,
        frame: Inbound,
        credit: Option<OwnedSemaphorePermit>,
    },
    Closed {
        socket: u64,
    },
}

#[derive(Debug)]
pub enum ToSocket {
    Frame(Box<Outbound>),
    Close(&'static str),
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    Command(Command),
    Call { charger: ChargerId, action: String, payload: String },
    Inspect(ChargerId),
    Probe(ChargerId),
    ForgetQuirks(ChargerId),
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Response {
    Answer(Answer),
    Json(String),
}

/// A number above that of every earlier socket, here or carried from another node.
pub fn new_socket() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// A hub's open sockets.
#[derive(Default)]
pub struct Sockets(Index<u64, (ChargerId, Outbox)>);

impl Sockets {
    /// The hub's input for `event`, and the credit to drop once the hub has handled it.
    pub fn receive(&mut self, event: FromSocket) -> Option<(Input, Option<OwnedSemaphorePermit>)> {
        Some(match event {
            FromSocket::Connected { charger, socket, version, outbox } => {
                self.0.insert(socket, (charger.clone(), outbox));
                (Input::Connected { charger, socket, version, typed: false }, None)
            }
            FromSocket::Frame { socket, frame, credit } => {
                (Input::Frame { charger: self.0.get(&socket)?.0.clone(), socket, frame }, credit)
            }
            FromSocket::Closed { socket } => {
                (Input::Closed { charger: self.0.remove(&socket)?.0, socket }, None)
            }
        })
    }

    /// Drops a socket whose outbox is full, and returns the `Closed` input that the hub must handle.
    pub fn send(&mut self, socket: u64, frame: Outbound) -> Option<Input> {
        self.0.get(&socket)?.1.try_send(ToSocket::Frame(Box::new(frame))).err()?;
        Some(Input::Closed { charger: self.0.remove(&socket)?.0, socket })
    }

    pub fn close(&mut self, socket: u64, reason: &'static str) {
        if let Some((_, outbox)) = self.0.remove(&socket) {
            // A full outbox closes without the reason.
            let _ = outbox.try_send(ToSocket::Close(reason));
        }
    }
}

impl Message {
    /// For a site that is not running.
    pub fn refuse(self, why: &str) {
        if let Self::Ask(_, responder) = self {
            let _ = responder.send(Err(Refusal::Unavailable(why.to_owned())));
        }
    }
}
