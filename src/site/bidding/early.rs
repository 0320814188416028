//! Bids and charging needs that arrive before their session starts.

use std::collections::BTreeMap;

use crate::{
    grid::OutletId,
    site::{
        BidInput, ConnectorId, Needs, Urgency,
        context::Context,
        records::{Key, Stored, stored},
    },
    units::{Span, Timestamp},
};

/// How long they wait for the session.
const WAIT: Span = Span::minutes(10);

#[derive(Debug, Default)]
pub struct EarlyBids {
    waiting: BTreeMap<ConnectorId, EarlyBid>,
}

#[derive(Debug, Clone, Default)]
pub struct EarlyBid {
    at: Timestamp,
    pub bid_input: Option<BidInput>,
    pub needs: Option<Needs>,
}

stored!(EarlyBid { at, bid_input, needs });

impl EarlyBids {
    pub fn keep_bid(&mut self, cx: &mut Context, outlet: OutletId, bid_input: BidInput) {
        self.renew(cx, outlet).bid_input = Some(bid_input);
    }

    pub fn keep_needs(&mut self, cx: &mut Context, outlet: OutletId, needs: Needs) {
        self.renew(cx, outlet).needs = Some(needs);
    }

    pub fn take(&mut self, cx: &mut Context, outlet: OutletId) -> Option<EarlyBid> {
        let early = self.waiting.remove(&cx.topology.connector_id(outlet))?;
        cx.journal.touch(Key::EarlyBids, Urgency::Now);
        (cx.now() <= early.at + WAIT).then_some(early)
    }

    /// `None` if none is waiting.
    pub fn to_json(&self) -> Option<String> {
        let list: Vec<_> = self.waiting.clone().into_iter().collect();
        Some(list).filter(|list| !list.is_empty())?.to_json()
    }

    pub fn from_json(json: &str) -> serde_json::Result<Self> {
        Ok(Self { waiting: Vec::from_json(json)?.into_iter().collect() })
    }

    fn renew(&mut self, cx: &mut Context, outlet: OutletId) -> &mut EarlyBid {
        let early = EarlyBid { at: cx.now(), ..self.take(cx, outlet).unwrap_or_default() };
        self.waiting.retain(|_, other| early.at <= other.at + WAIT);
        cx.journal.touch(Key::EarlyBids, Urgency::Now);
        self.waiting.entry(cx.topology.connector_id(outlet)).or_insert(early)
    }
}
