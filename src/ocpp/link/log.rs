//! A charger's latest messages, in little memory.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::{ocpp::json::clipped, units::Timestamp};

const MAX_ENTRIES: usize = 32;
const MAX_ENTRY_BYTES: usize = 480;
const MAX_BYTES: usize = 2560;
/// A message with one of these words may hold a secret.
const SECRETS: [&str; 4] = ["authorizationkey", "password", "secret", "setnetworkprofile"];

#[derive(Debug, Default)]
pub struct Log {
    entries: VecDeque<Message>,
    bytes: usize,
    /// The latest heartbeat or meter message and its answer. They would soon crowd out all else.
    routine: [Message; 2],
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Message {
    pub at: Timestamp,
    pub direction: Direction,
    /// The start of the frame.
    pub text: String,
}

#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    FromCharger,
    ToCharger,
    /// No message, but something that happened to the connection.
    #[default]
    Note,
}

impl Log {
    pub fn note(&mut self, at: Timestamp, direction: Direction, text: &str) {
        let text = without_secrets(clipped(text, MAX_ENTRY_BYTES), text);
        self.bytes += text.len();
        while self.bytes > MAX_BYTES || self.entries.len() >= MAX_ENTRIES {
            let Some(oldest) = self.entries.pop_front() else { break };
            self.bytes -= oldest.text.len();
        }
        self.entries.push_back(Message { at, direction, text });
    }

    pub fn note_routine(&mut self, at: Timestamp, direction: Direction, text: &str) {
        let entry = &mut self.routine[usize::from(direction == Direction::ToCharger)];
        (entry.at, entry.direction) = (at, direction);
        clipped(text, MAX_ENTRY_BYTES).clone_into(&mut entry.text);
    }

    /// Oldest first.
    pub fn messages(&self) -> Vec<Message> {
        let routine = self.routine.iter().filter(|entry| !entry.text.is_empty());
        let mut messages: Vec<_> = self.entries.iter().chain(routine).cloned().collect();
        messages.sort_by_key(|message| message.at);
        messages
    }
}

/// `start`, without its payload if the whole `text` names a secret, and without a URL's credentials.
fn without_secrets(start: &str, text: &str) -> String {
    let lower = text.to_ascii_lowercase();
    let has_login = lower.contains('@') && lower.contains("://");
    if !has_login && !SECRETS.iter().any(|word| lower.contains(word)) {
        return start.to_owned();
    }
    let head = start.split('{').next().unwrap_or_default();
    format!("{}(left out, since it may hold a secret)", clipped(head, 80))
}
