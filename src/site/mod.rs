//! One site's state machine: sessions, meters, bids, dispatch and the ledger.

mod command;
mod event;
mod overview;
mod record;
mod rest;
mod session;
mod spec;
mod wish;

pub use command::*;
pub use event::*;
pub use overview::*;
pub use record::*;
pub use rest::*;
pub use session::*;
pub use spec::*;
pub use wish::Wish;

use crate::{market::Mechanism, units::Timestamp};

pub struct Site;

impl Site {
    /// Carries on from `snapshot`, with every charger offline. Fails on a document that cannot be read.
    pub fn new(_now: Timestamp, _spec: SiteSpec, _snapshot: Snapshot) -> Result<Self, String> {
        unimplemented!()
    }

    /// Runs a mechanism of the caller's own in place of the configured one.
    pub fn set_mechanism(&mut self, _mechanism: Box<dyn Mechanism>) {
        unimplemented!()
    }

    /// Takes a new configuration. Sessions, envelopes and connections carry on.
    pub fn reconfigure(&mut self, _now: Timestamp, _spec: SiteSpec) -> Result<(), String> {
        unimplemented!()
    }

    pub fn spec(&self) -> &SiteSpec {
        unimplemented!()
    }

    /// Applies one event. The caller carries out the actions in order.
    pub fn handle(&mut self, _now: Timestamp, _event: Event) -> Vec<Action> {
        unimplemented!()
    }

    /// When the site next needs an [`Event::Tick`]. It may be in the past.
    pub fn next_wakeup(&self) -> Option<Timestamp> {
        unimplemented!()
    }

    /// Whether there are changes that no batch has taken yet.
    pub fn unsaved(&self) -> Option<Urgency> {
        unimplemented!()
    }

    /// Takes the changes since the last batch. Write one batch at a time, and retry it until it holds.
    pub fn take_batch(&mut self) -> Batch {
        unimplemented!()
    }

    /// Like [`take_batch`](Self::take_batch) for a run without a store: only the ticket is made.
    pub fn skip_batch(&mut self) -> u64 {
        unimplemented!()
    }

    /// Stores a document for a layer above, in the same batch as the site's own changes.
    /// Gives the ticket of that batch. It comes back in the next [`Snapshot`].
    pub fn keep(&mut self, _document: Document) -> u64 {
        unimplemented!()
    }

    pub fn session_at(&self, _place: &Place) -> Option<&Session> {
        unimplemented!()
    }

    pub fn resend(&mut self, _charger: &ChargerId) {
        unimplemented!()
    }

    pub fn counters(&self) -> Counters {
        unimplemented!()
    }

    /// What the connector's accepted profiles allow from now on, as the start of each limit.
    pub fn composite(
        &self,
        _now: Timestamp,
        _place: &Place,
    ) -> Vec<(Timestamp, crate::units::Amps)> {
        unimplemented!()
    }
}
