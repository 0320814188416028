//! What the gateway sends, strictly by the official schemas.
//!
//! rust-ocpp builds the messages that it gets right. It writes the times of 2.0.1 with milliseconds,
//! which some chargers refuse, so those messages are built here.

mod calls;
mod profile;
mod replies;

pub use calls::*;
pub use profile::*;
pub use replies::*;

use serde::Serialize;

use crate::units::{Span, Timestamp};

/// A call without its id.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Request {
    pub action: std::borrow::Cow<'static, str>,
    pub payload: String,
}

impl Request {
    pub fn new(action: &'static str, payload: &impl Serialize) -> Self {
        Self { action: action.into(), payload: encode(payload) }
    }
}

pub fn whole_seconds(time: Timestamp) -> Timestamp {
    time.floor(Span::seconds(1))
}

fn encode(payload: &impl Serialize) -> String {
    serde_json::to_string(payload).expect("payloads have only text keys")
}
