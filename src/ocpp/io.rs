//! What goes into a hub and what comes out.

use serde::{Deserialize, Serialize};

use super::Version;
use crate::site::{Answer, ChargerId, Command, Job, Notice, Profile, Refusal, Reply, Report};

#[derive(Debug)]
pub enum Input {
    /// An authenticated socket. `socket` rises with each one; the newest wins, and the others' input is ignored.
    /// A `typed` one is in the same process, and may skip JSON for the commonest messages.
    Connected {
        charger: ChargerId,
        socket: u64,
        version: Version,
        typed: bool,
    },
    Frame {
        charger: ChargerId,
        socket: u64,
        frame: Inbound,
    },
    Closed {
        charger: ChargerId,
        socket: u64,
    },
    Command {
        id: u64,
        command: Command,
    },
    /// An operator's own OCPP call. It gets one [`Output::Called`].
    Call {
        id: u64,
        charger: ChargerId,
        action: String,
        payload: String,
    },
    /// It gets one [`Output::Called`], with a [`LinkView`](super::LinkView).
    Inspect {
        id: u64,
        charger: ChargerId,
    },
    /// Tries what a charger can do. It gets one [`Output::Called`], with a
    /// [`ProbeReport`](super::ProbeReport), within [`PROBE_TIME`](super::PROBE_TIME).
    Probe {
        id: u64,
        charger: ChargerId,
    },
    /// Forgets what was learned from a charger's behaviour. It gets one [`Output::Called`].
    ForgetQuirks {
        id: u64,
        charger: ChargerId,
    },
    PlanDone(Box<Job>),
    Stored(u64),
    Tick,
}

#[derive(Debug)]
pub enum Output {
    Frame {
        charger: ChargerId,
        socket: u64,
        frame: Outbound,
    },
    Close {
        charger: ChargerId,
        socket: u64,
        reason: &'static str,
    },
    Answer {
        id: u64,
        answer: Result<Answer, Refusal>,
    },
    /// The charger's result as JSON.
    Called {
        id: u64,
        result: Result<String, Refusal>,
    },
    RunPlan(Box<Job>),
    Notice(Notice),
}

#[derive(Debug, Clone)]
pub enum Inbound {
    Text(String),
    /// A WebSocket ping or pong: it only proves life.
    Alive,
    /// A call that is already decoded. It is answered with [`Outbound::Reply`].
    Report(Report),
    /// The answer to [`Outbound::Profile`].
    ProfileAnswer {
        accepted: bool,
    },
    /// An event of the upstream connection that belongs to this socket.
    Cpms(FromCpms),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum FromCpms {
    Up,
    Text(String),
    /// The connection was lost or could not be made, and why.
    Down(String),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum ToCpms {
    Text(String),
    /// Drop the connection, and make a new one.
    Redial,
}

#[derive(Debug, Clone)]
pub enum Outbound {
    Text(String),
    Reply(Reply),
    /// A `SetChargingProfile` call that is not encoded. Only typed sockets get it.
    Profile(Profile),
    /// For the upstream connection that belongs to this socket.
    Cpms(ToCpms),
}

/// Counts since the hub was started, and two gauges.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Traffic {
    /// Chargers that have a socket now.
    pub online: u64,
    pub received: u64,
    pub sent: u64,
    /// Calls and broken frames that were answered with a CALLERROR.
    pub errors: u64,
    /// Calls that a charger did not answer in time.
    pub timeouts: u64,
    /// Messages that are waiting for a CPMS now.
    pub backlog: u64,
}
