//! What the site knows of one charger, apart from its profiles and sessions.

use crate::{
    grid::OutletId,
    site::{ChargerId, ChargerSpec, Identity},
    units::{Amps, Span, Timestamp, Watts},
};

/// A charger's queue of old messages is taken to be empty after this long without one.
pub const QUEUE_PAUSE: Span = Span::seconds(3);
/// A charger whose clock is merely wrong seems never to empty its queue, and is not asked more often.
const ASK_AGAIN: Span = Span::minutes(10);

#[derive(Debug)]
pub struct Charger {
    id: ChargerId,
    /// Of connector 1, 2 and so on.
    pub(super) outlets: Vec<OutletId>,
    /// How many of them the configuration has.
    configured: u32,
    fallback: Amps,
    autostart_tag: Option<String>,
    pub(super) reported: Reported,
}

/// What a charger has told the site. It outlasts a change of configuration.
#[derive(Debug, Default)]
pub(super) struct Reported {
    pub identity: Option<Identity>,
    pub online: bool,
    /// What its own meter shows over all connectors.
    pub power: Option<Watts>,
    /// When its queue of old messages is taken to be empty, and when it was last asked for its status.
    pub queue_empty_at: Option<Timestamp>,
    pub asked_at: Option<Timestamp>,
}

impl Charger {
    pub(super) fn new(spec: &ChargerSpec) -> Self {
        let (id, outlets) = (spec.id.clone(), spec.outlets.clone());
        Self {
            id,
            configured: spec.outlets.len() as u32,
            outlets,
            fallback: spec.fallback,
            autostart_tag: spec.autostart_tag.clone(),
            reported: Reported::default(),
        }
    }

    pub fn id(&self) -> &ChargerId {
        &self.id
    }

    pub fn outlets(&self) -> &[OutletId] {
        &self.outlets
    }

    /// The configured fallback current of each connector.
    pub fn fallback(&self) -> Amps {
        self.fallback
    }

    /// Whether the configuration has the connector with this number.
    pub fn is_configured(&self, connector: u32) -> bool {
        connector <= self.configured
    }

    pub fn autostart_tag(&self) -> Option<&str> {
        self.autostart_tag.as_deref()
    }

    pub fn identity(&self) -> Option<&Identity> {
        self.reported.identity.as_ref()
    }

    pub fn is_online(&self) -> bool {
        self.reported.online
    }

    /// What its own meter shows over all connectors.
    pub fn power(&self) -> Option<Watts> {
        self.reported.power
    }
}

impl Reported {
    /// Returns when to ask for its status, unless it was asked lately.
    pub fn note_backlog(&mut self, now: Timestamp) -> Option<Timestamp> {
        let due = self.asked_at.is_none_or(|at| at + ASK_AGAIN <= now);
        due.then(|| *self.queue_empty_at.insert(now + QUEUE_PAUSE))
    }

    /// Whether to ask for its status now.
    pub fn take_status_request(&mut self, now: Timestamp) -> bool {
        let due = self.queue_empty_at.take_if(|at| *at <= now).is_some() && self.online;
        if due {
            self.asked_at = Some(now);
        }
        due
    }
}
