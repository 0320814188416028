//! A call that is ready to send, and what all payloads share.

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

    /// Whether it has this action. A charger may be as careless of letter case as this is.
    pub fn is(&self, action: &str) -> bool {
        self.action.eq_ignore_ascii_case(action)
    }
}

pub fn whole_seconds(time: Timestamp) -> Timestamp {
    time.floor(Span::seconds(1))
}

pub fn encode(payload: &impl Serialize) -> String {
    serde_json::to_string(payload).expect("payloads have only text keys")
}
