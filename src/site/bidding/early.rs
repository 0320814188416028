//! Bids and charging needs that arrive before their session starts.

use std::collections::BTreeMap;

use crate::{
    grid::OutletId,
    site::{BidInput, ConnectorId, Needs, context::Context},
    units::{Span, Timestamp},
};

/// How long they wait for the session.
const WAIT: Span = Span::minutes(10);

#[derive(Debug, Default)]
pub struct EarlyBids {
    waiting: BTreeMap<ConnectorId, EarlyBid>,
}

#[derive(Debug, Default)]
pub struct EarlyBid {
    at: Timestamp,
    pub bid_input: Option<BidInput>,
    pub needs: Option<Needs>,
}

impl EarlyBids {
    pub fn keep_bid(&mut self, cx: &Context, outlet: OutletId, bid_input: BidInput) {
        self.renew(cx, outlet).bid_input = Some(bid_input);
    }

    pub fn keep_needs(&mut self, cx: &Context, outlet: OutletId, needs: Needs) {
        self.renew(cx, outlet).needs = Some(needs);
    }

    pub fn take(&mut self, cx: &Context, outlet: OutletId) -> Option<EarlyBid> {
        let early = self.waiting.remove(&cx.topology.connector_id(outlet))?;
        (cx.now() <= early.at + WAIT).then_some(early)
    }

    fn renew(&mut self, cx: &Context, outlet: OutletId) -> &mut EarlyBid {
        let early = EarlyBid { at: cx.now(), ..self.take(cx, outlet).unwrap_or_default() };
        self.waiting.entry(cx.topology.connector_id(outlet)).or_insert(early)
    }
}
