//! The parts of a site that the supply, the bidding and the planning all work on.

use super::{
    Refusal,
    context::Context,
    dispatch::Dispatch,
    sessions::{Active, Sessions},
};
use crate::{grid::OutletId, market::CarId};

pub struct Charging {
    pub cx: Context,
    pub dispatch: Dispatch,
    pub sessions: Sessions,
}

impl Charging {
    pub fn new(cx: Context) -> Self {
        Self { dispatch: Dispatch::new(&cx), sessions: Sessions::new(&cx), cx }
    }

    /// The session at a connector.
    pub fn active_at(&self, outlet: OutletId) -> Option<Active<'_>> {
        Some(Active::new(&self.cx, &self.dispatch, outlet, self.sessions.at(outlet)?))
    }

    /// Every session that is at a connector, in the order of the outlets.
    pub fn all_active(&self) -> impl Iterator<Item = Active<'_>> {
        self.cx.topology.outlets().filter_map(|outlet| self.active_at(outlet))
    }

    /// The session with this id, or why it is not at a connector.
    pub fn active(&self, id: CarId) -> Result<Active<'_>, Refusal> {
        let session = self.sessions.named_open(id)?;
        let outlet = self.sessions.outlet_of(&self.cx, id).ok_or_else(|| {
            Refusal::Conflict("the charger has not named the session's connector yet".to_owned())
        })?;
        Ok(Active::new(&self.cx, &self.dispatch, outlet, session))
    }

    /// Gives a charger at least `count` connectors. True if it had fewer.
    pub fn add_connectors(&mut self, charger: usize, count: u32) -> bool {
        let added = self.cx.topology.add_connectors(charger, count);
        if added {
            self.dispatch.add_connectors(&self.cx);
            self.sessions.add_connectors(&self.cx);
        }
        added
    }

    /// The outlet of a connector that a charger names, which may be new to the site.
    pub fn discover(&mut self, charger: usize, connector: u32) -> Option<OutletId> {
        if connector <= super::MAX_CONNECTORS && self.add_connectors(charger, connector) {
            self.dispatch.take_control(&mut self.cx, charger);
            self.cx.redispatch();
        }
        self.cx.topology.outlet(charger, connector)
    }

    /// Counts what the outlet's schedule has offered up to now. Call it before that schedule changes.
    pub fn count_offered(&mut self, outlet: OutletId) {
        self.sessions.count_offered(&mut self.cx, &self.dispatch, outlet);
    }
}
