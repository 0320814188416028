//! A site together with the protocol state of each of its chargers, with no clock or socket of its own.
//!
//! The live gateway, a replay and the fault simulation all drive this one type.

use serde::{Deserialize, Serialize};

use super::{HubSpec, Version};
use crate::{
    site::{
        Answer, ChargerId, Command, Job, Notice, Profile, Refusal, Reply, Report, Site, Snapshot,
    },
    units::Timestamp,
};

pub struct Hub {
    pub site: Site,
}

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
    Thought(Box<Job>),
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
    Think(Box<Job>),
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
    /// News of this socket's twin, the connection to the charger's CPMS.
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
    /// For this socket's twin, the connection to the charger's CPMS.
    Cpms(ToCpms),
}

impl Hub {
    pub fn new(_now: Timestamp, _spec: HubSpec, _snapshot: Snapshot) -> Result<Self, String> {
        unimplemented!()
    }

    /// Takes a new configuration. Sockets of chargers that are gone are closed.
    pub fn reconfigure(
        &mut self,
        _now: Timestamp,
        _spec: HubSpec,
        _outputs: &mut Vec<Output>,
    ) -> Result<(), String> {
        unimplemented!()
    }

    /// Applies one input. The caller carries out the outputs in order.
    pub fn handle(&mut self, _now: Timestamp, _input: Input, _outputs: &mut Vec<Output>) {
        unimplemented!()
    }

    /// When the hub next needs an [`Input::Tick`]. It may be in the past.
    pub fn next_wakeup(&self) -> Option<Timestamp> {
        unimplemented!()
    }
}
