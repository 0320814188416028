//! The room under every limit at every moment from now on.

use crate::{
    grid::{Capacity, Network, OutletId, Rates, Room, Schedule, Supply},
    units::{Amps, Slot, Span},
};

/// How far past the last change a solar forecast is followed, to find the night's capacity.
const SOLAR_DAY: Span = Span::days(1);

/// The supply that profiles may rest on. A reading of the site's meter holds for some minutes only,
/// since the gateway may stop. From the slot in `safe` on, the building counts at its safe load.
#[derive(Clone, Copy)]
pub struct Limits<'a> {
    pub supply: &'a Supply,
    pub safe: Option<(Slot, &'a Supply)>,
}

impl Limits<'_> {
    fn capacity(&self, slot: Slot) -> Capacity {
        self.safe
            .filter(|&(from, _)| slot >= from)
            .map_or(self.supply, |safe| safe.1)
            .capacity(slot)
    }

    fn next_change(&self, slot: Slot) -> Option<Slot> {
        let safe_from = self.safe.map(|safe| safe.0).filter(|&from| from > slot);
        self.supply.next_change(slot).into_iter().chain(safe_from).min()
    }
}

/// One room for each stretch of slots in which no schedule and no limit changes. The last holds for ever.
#[derive(Clone)]
pub struct Timeline<'a> {
    rooms: Vec<(Slot, Room<'a>)>,
}

impl<'a> Timeline<'a> {
    /// Counts `held` from `first` on, against the limits from `present` on.
    pub fn new<'s>(
        network: &'a Network,
        limits: Limits,
        (first, present): (Slot, Slot),
        held: impl Iterator<Item = (OutletId, &'s Schedule)>,
        reach: Slot,
    ) -> Self {
        let supply = limits.supply;
        let mut room = Room::new(network, limits.capacity(present));
        let mut changes = Vec::new();
        for (outlet, schedule) in held.filter(|(_, schedule)| !schedule.steps().is_empty()) {
            let mut current = schedule.at(first);
            room.change(outlet, Amps::ZERO, current);
            for &(slot, next) in schedule.steps_after(first) {
                changes.push((slot, outlet, current, next));
                current = next;
            }
        }
        changes.sort_by_key(|&(slot, ..)| slot);
        let signals = supply.signals.iter().map(|signal| supply.slots.at(signal.start));
        let last = signals
            .chain(changes.last().map(|change| change.0))
            .fold(reach.max(present), Slot::max);
        let end = supply.slots.at(supply.slots.start(last) + SOLAR_DAY);
        let mut limit_change = limits.next_change(present);
        let mut pending = changes.into_iter().peekable();
        let mut rooms = vec![(first, room.clone())];
        while let Some(slot) = limit_change
            .filter(|&slot| slot <= end)
            .into_iter()
            .chain(pending.peek().map(|c| c.0))
            .min()
        {
            while let Some((_, outlet, from, to)) = pending.next_if(|change| change.0 == slot) {
                room.change(outlet, from, to);
            }
            if limit_change == Some(slot) {
                room.set_capacity(limits.capacity(slot));
                limit_change = limits.next_change(slot);
            }
            rooms.push((slot, room.clone()));
        }
        Self { rooms }
    }

    pub fn fits(&self) -> bool {
        self.rooms.iter().all(|(_, room)| room.fits())
    }

    /// Changes the schedule counted for `outlet`.
    pub fn change(&mut self, outlet: OutletId, from: &Schedule, to: &Schedule) {
        self.split(from);
        self.split(to);
        for (slot, room) in &mut self.rooms {
            let (from, to) = (from.at(*slot), to.at(*slot));
            if from != to {
                room.change(outlet, from, to);
            }
        }
    }

    /// As much of `wanted` as fits for `outlet`, which is counted at `has`.
    pub fn clip(
        &mut self,
        outlet: OutletId,
        rates: &Rates,
        has: &Schedule,
        wanted: &Schedule,
    ) -> Schedule {
        self.split(wanted);
        let mut clipped = Schedule::default();
        for (slot, room) in &self.rooms {
            let (has, wanted) = (has.at(*slot), wanted.at(*slot));
            let most = if wanted <= has { wanted } else { room.most_up_to(outlet, has, wanted) };
            clipped.push(*slot, if most >= wanted { wanted } else { rates.floor(most) });
        }
        clipped
    }

    /// Whether `outlet` holds more than it wants at a time when a limit that it loads is exceeded.
    pub fn blocks(&mut self, outlet: OutletId, has: &Schedule, wanted: &Schedule) -> bool {
        self.split(wanted);
        self.rooms
            .iter()
            .any(|(slot, room)| has.at(*slot) > wanted.at(*slot) && !room.fits_for(outlet))
    }

    /// Starts a room wherever `schedule` changes.
    fn split(&mut self, schedule: &Schedule) {
        let first = self.rooms[0].0;
        for &(slot, _) in schedule.steps_after(first) {
            if let Err(index) = self.rooms.binary_search_by_key(&slot, |&(start, _)| start) {
                self.rooms.insert(index, (slot, self.rooms[index - 1].1.clone()));
            }
        }
    }
}
