//! Why, and since when, a connector's car gets less current than the site would give it.

use crate::{
    grid::Schedule,
    units::{Amps, Slot, Timestamp},
};

#[derive(Debug, Clone, Default)]
pub struct Shortfall {
    lasting_room: Option<Schedule>,
    withheld: bool,
    /// A coming limit lowers its current now, though not to zero.
    slowed: bool,
    owed_since: Option<Timestamp>,
}

impl Shortfall {
    /// What a plan may give it, if it takes one limit with no end and a coming limit lowers that.
    pub fn lasting_room(&self) -> Option<&Schedule> {
        self.lasting_room.as_ref()
    }

    /// Whether it gets nothing because it takes only one limit with no end, and a later limit is too low.
    pub fn is_withheld(&self) -> bool {
        self.withheld
    }

    /// Since when its car has had a limit of zero although it should have current.
    pub fn owed_since(&self) -> Option<Timestamp> {
        self.owed_since
    }

    pub(super) fn has_no_lasting_room(&self, present: Slot) -> bool {
        self.lasting_room.as_ref().is_some_and(|room| room.at(present).0 == 0.0)
    }

    pub(super) fn set_lasting_room(&mut self, room: Option<Schedule>) {
        self.lasting_room = room;
    }

    pub(super) fn set_withheld(&mut self, withheld: bool) {
        self.withheld = withheld;
    }

    /// Takes what a plan gives its car, which has `minimum` anyway. If that changes whether a coming
    /// limit slows it, returns whether it does.
    pub(super) fn review_slowed(
        &mut self,
        planned: Option<&Schedule>,
        minimum: Amps,
        present: Slot,
    ) -> Option<bool> {
        let now = |schedule: &Schedule| schedule.at(present).max(minimum);
        let room = self.lasting_room().map(now).filter(|room| room.0 > 0.0);
        let slowed = room.zip(planned).is_some_and(|(room, planned)| now(planned) >= room);
        (std::mem::replace(&mut self.slowed, slowed) != slowed).then_some(slowed)
    }

    pub(super) fn set_owed(&mut self, owed: bool, now: Timestamp) {
        self.owed_since = owed.then(|| self.owed_since.unwrap_or(now));
    }

    pub(super) fn session_ended(&mut self) {
        (self.withheld, self.owed_since) = (false, None);
    }
}
