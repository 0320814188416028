//! Walks a set of schedules slot by slot, at a cost that follows their steps and not their length.

use crate::{
    grid::{OutletId, Room, Schedule},
    market::{Car, View, peak_cap::Cap},
    units::{Amps, Slot},
};

/// Changes within this many slots are sorted by counting.
const NEAR: usize = 512;

/// From this slot on, an outlet is counted at the second current in place of the first.
type Change = (Slot, OutletId, Amps, Amps);

pub(super) struct Sweep<'a> {
    view: &'a View,
    room: Room<'a>,
    /// `None` if only the real limits hold.
    cap: Option<&'a Cap<'a>>,
    /// Latest first.
    changes: Vec<Change>,
}

impl<'a> Sweep<'a> {
    /// Counts what is reserved, and each car at its schedule.
    pub fn new<'b>(view: &'a View, cars: impl Iterator<Item = (&'b Car, &'b Schedule)>) -> Self {
        let now = view.slot();
        let mut changes = Vec::new();
        let mut add = |outlet, schedule: &Schedule, floor: Amps| {
            let mut before = floor;
            for &(slot, current) in
                [(now, schedule.at(now))].iter().chain(schedule.steps_after(now))
            {
                let current = current.max(floor);
                if current != before {
                    changes.push((slot, outlet, before, current));
                }
                before = current;
            }
        };
        view.reserved.iter().for_each(|(outlet, schedule)| add(*outlet, schedule, Amps::ZERO));
        cars.for_each(|(car, schedule)| add(car.outlet, schedule, car.floor));
        let changes = latest_first(&changes, now);
        Self { view, cap: None, room: Room::new(&view.network, view.supply.capacity(now)), changes }
    }

    /// Holds the rooms to `cap` as well.
    pub fn under(self, cap: &'a Cap<'a>) -> Self {
        Self { cap: Some(cap), ..self }
    }

    /// Moves on to `slot`, and tells whether its room differs from the last one.
    pub fn advance(&mut self, slot: Slot) -> bool {
        let view = self.view;
        let capacity =
            self.cap.map_or_else(|| view.supply.capacity(slot), |cap| cap.capacity(view, slot));
        let mut changed = capacity != self.room.capacity();
        self.room.set_capacity(capacity);
        while let Some((_, outlet, from, to)) = self.changes.pop_if(|change| change.0 <= slot) {
            self.room.change(outlet, from, to);
            changed = true;
        }
        changed
    }

    pub fn room(&self) -> &Room<'a> {
        &self.room
    }

    /// Whether every limit holds from now until `end`.
    pub fn fits_until(mut self, end: Slot) -> bool {
        let mut slot = self.view.slot();
        while slot < end {
            self.advance(slot);
            if !self.room.fits() {
                return false;
            }
            let steps = self.changes.last().map(|change| change.0);
            slot = steps.into_iter().chain(self.view.supply.next_change(slot)).min().unwrap_or(end);
        }
        true
    }
}

/// A counting sort, since a general one is a third of the time of a large site's decision.
fn latest_first(changes: &[Change], now: Slot) -> Vec<Change> {
    let rank = |change: &Change| NEAR - ((change.0 - now) as usize).min(NEAR);
    let mut starts = [0; NEAR + 2];
    changes.iter().for_each(|change| starts[rank(change) + 1] += 1);
    (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
    let mut sorted = changes.to_vec();
    for change in changes {
        sorted[starts[rank(change)]] = *change;
        starts[rank(change)] += 1;
    }
    sorted[..starts[0]].sort_unstable_by_key(|change| std::cmp::Reverse(change.0));
    sorted
}
