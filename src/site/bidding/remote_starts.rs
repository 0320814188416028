//! Remote starts that an operator has asked for. Each admits its id tag once, at one charger.

use crate::{
    site::{ChargerId, tag_key},
    units::{Span, Timestamp},
};

/// A charger waits some minutes for the car to be plugged in (`ConnectionTimeOut` in OCPP 1.6).
const VALID_FOR: Span = Span::minutes(10);
/// Beyond this many, the oldest is dropped.
const MAX_OPEN: usize = 1000;

/// Oldest first. They are not stored, so a restart ends them.
#[derive(Debug, Default)]
pub struct RemoteStarts(Vec<RemoteStart>);

#[derive(Debug)]
struct RemoteStart {
    charger: ChargerId,
    key: String,
    until: Timestamp,
}

impl RemoteStarts {
    pub fn add(&mut self, charger: ChargerId, id_tag: &str, now: Timestamp) {
        self.0.retain(|start| now < start.until);
        self.0.drain(..(self.0.len() + 1).saturating_sub(MAX_OPEN));
        self.0.push(RemoteStart { charger, key: tag_key(id_tag), until: now + VALID_FOR });
    }

    pub fn admits(&self, charger: &ChargerId, id_tag: &str, now: Timestamp) -> bool {
        self.find(charger, id_tag, now).is_some()
    }

    /// Ends one, because its session has begun or the charger has refused it.
    pub fn remove(&mut self, charger: &ChargerId, id_tag: &str, now: Timestamp) {
        if let Some(index) = self.find(charger, id_tag, now) {
            self.0.remove(index);
        }
    }

    fn find(&self, charger: &ChargerId, id_tag: &str, now: Timestamp) -> Option<usize> {
        self.0.iter().position(|start| {
            start.charger == *charger && now < start.until && start.key == tag_key(id_tag)
        })
    }
}
