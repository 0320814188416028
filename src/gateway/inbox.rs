//! All that reaches a site, and the way back to its chargers.
//!
//! Whoever holds the receiving end of a site's inbox serves it: the site's own task, a carrier to
//! another node, or a replay.

use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot};

use crate::{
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
    /// A socket has few `turn`s, so it reads no further until its earlier frames are dealt with.
    Frame {
        socket: u64,
        frame: Inbound,
        turn: Option<OwnedSemaphorePermit>,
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
    /// What the hub must hear of `news`, and the turn to drop once it has.
    pub fn hear(&mut self, news: FromSocket) -> Option<(Input, Option<OwnedSemaphorePermit>)> {
        Some(match news {
            FromSocket::Connected { charger, socket, version, outbox } => {
                self.0.insert(socket, (charger.clone(), outbox));
                (Input::Connected { charger, socket, version, typed: false }, None)
            }
            FromSocket::Frame { socket, frame, turn } => {
                (Input::Frame { charger: self.0.get(&socket)?.0.clone(), socket, frame }, turn)
            }
            FromSocket::Closed { socket } => {
                (Input::Closed { charger: self.0.remove(&socket)?.0, socket }, None)
            }
        })
    }

    /// A socket that has no room for it is dropped, and the hub must hear the input that is given.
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
