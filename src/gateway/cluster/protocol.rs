//! The messages between the node that has a socket and the node that runs its site.
//!
//! Their JSON is fixed, since the nodes of a cluster may run different releases.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    ocpp::{FromCpms, ToCpms, Version},
    site::ChargerId,
};

/// How many messages share a flush.
pub const MAX_BATCH: usize = 256;

/// The owner confirms a socket's frames this many at a time. With twice as many unconfirmed, the
/// socket is read no further.
pub const ACK_EVERY: usize = 16;

/// What goes to the node that runs a site. The edge numbers the sockets and the requests.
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
    /// JSON within JSON, so that a request that cannot be read costs only its own request.
    Ask(u64, Arc<str>, String),
}

/// What goes back to the edge.
#[derive(Debug, Serialize, Deserialize)]
pub enum Down {
    Text(u64, String),
    Cpms(u64, ToCpms),
    /// The site has been handed [`ACK_EVERY`] more of the socket's frames.
    #[serde(rename = "Stride")]
    Ack(u64),
    Close(u64),
    /// JSON within JSON, so that an answer that cannot be read costs only its own request.
    Answer(u64, String),
    /// The site does not run here, and has not seen the request.
    #[serde(rename = "Elsewhere")]
    NotHere(u64),
}
