//! A charger's latest messages, in little memory.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::packing;
use crate::{ocpp::json::clipped, units::Timestamp};

const MAX_ENTRY_BYTES: usize = 480;
/// Room for the twenty or so messages from a boot to a session's first profile.
const MAX_BYTES: usize = 1280;
/// An entry's time and direction.
const HEADER_BYTES: usize = 9;
const DIRECTIONS: [Direction; 3] = [Direction::FromCharger, Direction::ToCharger, Direction::Note];
/// A message with one of these words may hold a secret.
const SECRETS: [&str; 4] = ["authorizationkey", "password", "secret", "setnetworkprofile"];

#[derive(Debug, Default)]
pub struct MessageLog {
    /// Entries end to end, oldest first.
    packed: Vec<u8>,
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

impl MessageLog {
    /// A `routine` message, such as a heartbeat, replaces the last one in its direction.
    pub fn add(&mut self, at: Timestamp, direction: Direction, text: &str, routine: bool) {
        match routine {
            true => self.replace_routine(at, direction, text),
            false => self.append(at, direction, text),
        }
    }

    fn append(&mut self, at: Timestamp, direction: Direction, text: &str) {
        let text = without_secrets(clipped(text, MAX_ENTRY_BYTES), text);
        let mut entry = Vec::with_capacity(HEADER_BYTES + text.len());
        entry.extend(at.0.to_le_bytes());
        entry.push(direction as u8);
        packing::pack(&text, &mut entry);
        entry.push(packing::END);
        let mut oldest = entries(&self.packed).map(|(_, text)| HEADER_BYTES + text.len() + 1);
        let mut dropped = 0;
        while self.packed.len() - dropped + entry.len() > MAX_BYTES {
            dropped += oldest.next().unwrap_or(self.packed.len() - dropped);
        }
        drop(oldest);
        self.packed.drain(..dropped);
        self.packed.reserve_exact(MAX_BYTES - self.packed.len());
        self.packed.extend(entry);
    }

    fn replace_routine(&mut self, at: Timestamp, direction: Direction, text: &str) {
        let (entry, text) = (
            &mut self.routine[usize::from(direction == Direction::ToCharger)],
            clipped(text, MAX_ENTRY_BYTES),
        );
        (entry.at, entry.direction) = (at, direction);
        entry.text.clear();
        entry.text.reserve_exact(text.len().next_multiple_of(16));
        entry.text.push_str(text);
    }

    /// Oldest first.
    pub fn messages(&self) -> Vec<Message> {
        let unpack = |(&[at @ .., direction], text): (&[u8; HEADER_BYTES], _)| Message {
            at: Timestamp(i64::from_le_bytes(at)),
            direction: DIRECTIONS[usize::from(direction)],
            text: packing::unpack(text),
        };
        let routine = self.routine.iter().filter(|entry| !entry.text.is_empty()).cloned();
        let mut messages: Vec<_> = entries(&self.packed).map(unpack).chain(routine).collect();
        messages.sort_by_key(|message| message.at);
        messages
    }
}

/// Each entry's head and its text, which is still packed.
fn entries(mut packed: &[u8]) -> impl Iterator<Item = (&[u8; HEADER_BYTES], &[u8])> {
    std::iter::from_fn(move || {
        let (head, rest) = packed.split_first_chunk()?;
        let length = memchr::memchr(packing::END, rest)?;
        packed = &rest[length + 1..];
        Some((head, &rest[..length]))
    })
}

/// `start`, without its payload if the whole `text` names a secret, and without a URL's credentials.
fn without_secrets<'a>(start: &'a str, text: &str) -> Cow<'a, str> {
    let lower = text.to_ascii_lowercase();
    let has_login = lower.contains('@') && lower.contains("://");
    if !has_login && !SECRETS.iter().any(|word| lower.contains(word)) {
        return start.into();
    }
    let head = start.split('{').next().unwrap_or_default();
    format!("{}(left out, since it may hold a secret)", clipped(head, 80)).into()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_latest_messages_come_back_as_they_were_noted(
            notes in prop::collection::vec((0usize..3, r#"("status"|"Accepted"|[":,{}é0 ]){0,48}"#), 1..60),
        ) {
            let mut log = MessageLog::default();
            let mut noted = Vec::new();
            for (at, (direction, text)) in (-2..).zip(notes) {
                let message = Message { at: Timestamp(at), direction: DIRECTIONS[direction], text };
                log.append(message.at, message.direction, &message.text);
                noted.push(message);
            }
            let kept = log.messages();
            prop_assert!(noted.ends_with(&kept) && kept.len() >= noted.len().min(2));
            prop_assert!(log.packed.capacity() <= MAX_BYTES);
        }
    }
}
