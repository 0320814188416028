//! The time and the limits that one pass of dispatch works with.

use super::timeline::Timeline;
use crate::{
    grid::{Network, OutletId, Schedule, Supply},
    site::context::Context,
    units::{Slot, Span, Timestamp},
};

pub struct Pass<'a> {
    pub now: Timestamp,
    pub network: &'a Network,
    pub supply: &'a Supply,
    pub skew: Span,
    /// The ticket of the next batch.
    pub ticket: u64,
    pub present: Slot,
    /// The earliest slot that a charger's clock may still be in.
    pub first: Slot,
}

impl<'a> Pass<'a> {
    pub fn new(
        now: Timestamp,
        network: &'a Network,
        supply: &'a Supply,
        skew: Span,
        ticket: u64,
    ) -> Self {
        let (present, first) = (supply.slots.at(now), supply.slots.at(now - skew));
        Self { now, network, supply, skew, ticket, present, first }
    }

    pub fn of(cx: &'a Context) -> Self {
        Self::new(cx.now(), cx.topology.network(), cx.supply(), cx.spec().skew, cx.journal.ticket())
    }

    /// The room that is left when each outlet, in order, counts at its schedule in `counted`.
    pub fn timeline<'s>(
        &self,
        counted: impl Iterator<Item = &'s Schedule>,
        reach: Option<Slot>,
    ) -> Timeline<'a> {
        let counted = (0..).map(OutletId).zip(counted);
        let slots = (self.first, self.present);
        Timeline::new(self.network, self.supply, slots, counted, reach.unwrap_or(self.present))
    }
}
