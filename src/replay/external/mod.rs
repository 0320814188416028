//! A mechanism in another program, which is asked in JSON lines on its standard input and output.

mod mechanism;
mod process;
mod replies;
mod requests;

pub use mechanism::{ExternalMechanism, MechanismCommand};

/// Both directions of the protocol, for `schemas/mechanism.json`.
#[cfg(test)]
#[derive(schemars::JsonSchema)]
#[schemars(
    rename = "MechanismLine",
    description = "One line between wattbid and a --mechanism-command. wattbid writes a Request, and reads the reply of its type."
)]
#[serde(untagged)]
#[expect(dead_code)]
pub enum Line {
    Request(Box<requests::Request>),
    Start(replies::StartReply),
    Plan(replies::PlanReply),
    Offers(replies::OffersReply),
    Decide(replies::DecideReply),
    Learn(replies::LearnReply),
}
