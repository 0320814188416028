//! The time and the limits that one pass of dispatch works with.

use super::timeline::{Limits, Timeline};
use crate::{
    grid::{Network, OutletId, Schedule, Supply},
    site::context::Context,
    units::{Slot, Span, Timestamp},
};

pub struct Pass<'a> {
    pub now: Timestamp,
    pub network: &'a Network,
    pub supply: &'a Supply,
    /// See [`Limits`].
    pub safe: Option<(Slot, &'a Supply)>,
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
        Self { now, network, supply, safe: None, skew, ticket, present, first }
    }

    pub fn of(cx: &'a Context) -> Self {
        let (network, ticket) = (cx.topology.network(), cx.journal.ticket());
        Self {
            safe: cx.safe_supply(),
            ..Self::new(cx.now(), network, cx.supply(), cx.spec().skew, ticket)
        }
    }

    /// The same pass, without the slot that a slow clock may still be in. Plans begin in the present.
    pub fn present_only(&self) -> Self {
        Self { first: self.present, ..*self }
    }

    /// The room that is left when each outlet, in order, counts at its schedule in `counted`.
    pub fn timeline<'s>(
        &self,
        counted: impl Iterator<Item = &'s Schedule>,
        reach: Option<Slot>,
    ) -> Timeline<'a> {
        let counted = (0..).map(OutletId).zip(counted);
        let slots = (self.first, self.present);
        let limits = Limits { supply: self.supply, safe: self.safe };
        Timeline::new(self.network, limits, slots, counted, reach.unwrap_or(self.present))
    }
}
