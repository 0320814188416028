//! The calls that can wait for a charger, each with what its sender needs to handle the answer.

use crate::{
    ocpp::{
        link::{
            external::{caller::ForwardedCall, handover::HandoverCall},
            profiles::attempt::ProfileAttempt,
            setup::step::SetupCall,
        },
        write::Request,
    },
    site::Instruction,
};

pub enum Task {
    Profile(Box<ProfileAttempt>),
    /// A profile that was accepted, once more, for a charger that ignores the first after a pause.
    RepeatProfile {
        connector: u32,
        request: Request,
    },
    Setup(SetupCall),
    Instruction(Box<Instruction>, Request),
    /// A call whose answer does not matter.
    Plain(Request),
    External(ForwardedCall),
    Probe(Request),
    Handover(HandoverCall, Request),
}
