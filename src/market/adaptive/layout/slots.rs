//! A plan as chargers can run it: one of its steps for each car in each slot, within every real limit.

use std::{collections::BTreeMap, ops::Range};

use crate::market::adaptive::need::Need;
use crate::{
    grid::{Room, Schedule, Supply},
    market::{Car, CarId, View},
    units::{Amps, Slot, Span, Timestamp, WattHours, Watts},
};

/// Energy below this is rounding error.
pub const EPSILON: WattHours = WattHours(0.01);

#[derive(Clone)]
pub struct Layout<'a> {
    view: &'a View,
    supply: &'a Supply,
    pub needs: &'a [Need<'a>],
    first: Slot,
    /// Only as far as they have been looked at.
    rooms: Vec<Room<'a>>,
    /// What is reserved in the last of the rooms.
    reserved: Room<'a>,
    /// Each slot in which a reserved current changes, in order.
    changes: Vec<Slot>,
    /// The power that the cars have in each slot.
    loads: Vec<Watts>,
    rows: Vec<Row>,
}

#[derive(Clone, Default)]
struct Row {
    currents: Vec<Amps>,
    /// Its energy in all, and before it is due.
    given: WattHours,
    kept: WattHours,
}

/// Slots are numbered from the present one, and cars as in `needs`.
impl<'a> Layout<'a> {
    pub fn new(view: &'a View, supply: &'a Supply, needs: &'a [Need<'a>]) -> Self {
        let first = view.slot();
        let steps = view.reserved.iter().flat_map(|(_, schedule)| schedule.steps_after(first));
        let mut changes: Vec<Slot> = steps.map(|&(slot, _)| slot).collect();
        changes.sort_unstable();
        changes.dedup();
        let (rows, reserved) = (vec![Row::default(); needs.len()], view.room(first));
        Self { view, supply, needs, first, rooms: vec![], reserved, changes, loads: vec![], rows }
    }

    pub fn car(&self, car: usize) -> &'a Car {
        self.needs[car].car
    }

    pub fn shares_feed(&self, car: usize) -> bool {
        self.view.network.outlet(self.car(car).outlet).feed.is_some()
    }

    pub fn number(&self, slot: Slot) -> usize {
        (slot - self.first).max(0) as usize
    }

    /// The slots in which `car` can charge before `until`.
    pub fn slots(&self, car: usize, until: Timestamp) -> Range<usize> {
        let slots = self.supply.slots;
        self.number(slots.at(self.needs[car].from))..self.number(slots.from(until))
    }

    /// How long `car` can charge in `slot` before `until`.
    pub fn time(&self, car: usize, slot: usize, until: Timestamp) -> Span {
        self.view.time_in(self.first + slot as i64, self.needs[car].from, until)
    }

    pub fn current(&self, car: usize, slot: usize) -> Amps {
        self.rows[car].currents.get(slot).copied().unwrap_or_default()
    }

    /// The slot after the last in which `car` has any current.
    pub fn end(&self, car: usize) -> usize {
        self.rows[car].currents.iter().rposition(|current| current.0 > 0.0).map_or(0, |at| at + 1)
    }

    pub fn given(&self, car: usize) -> WattHours {
        self.rows[car].given
    }

    /// What `car` lacks of its promise. It is negative if the car has more.
    pub fn short(&self, car: usize) -> WattHours {
        self.needs[car].owed - self.rows[car].kept
    }

    pub fn load(&self, slot: usize) -> Watts {
        self.loads.get(slot).copied().unwrap_or_default()
    }

    pub fn room(&mut self, slot: usize) -> &mut Room<'a> {
        while self.rooms.len() <= slot {
            let next = self.first + self.rooms.len() as i64;
            if self.changes.binary_search(&next).is_ok() {
                self.reserved = self.view.room(next);
            }
            self.reserved.set_capacity(self.supply.capacity(next));
            self.rooms.push(self.reserved.clone());
            self.loads.push(Watts::ZERO);
        }
        &mut self.rooms[slot]
    }

    /// The highest step that `car` could have in `slot`, with all cars together under `cap`.
    pub fn most(&mut self, car: usize, slot: usize, cap: Watts) -> Amps {
        let (has, at, car) = (self.current(car, slot), self.first + slot as i64, self.car(car));
        let capped = car.rates.floor(has + Amps((cap - self.load(slot)).0 / car.watts_per_amp));
        if capped <= has { has } else { car.most(self.room(slot), at, has).min(capped).max(has) }
    }

    pub fn set(&mut self, car: usize, slot: usize, current: Amps) {
        let (has, need) = (self.current(car, slot), &self.needs[car]);
        if current == has {
            return;
        }
        need.car.change(self.room(slot), has, current);
        let more = need.car.power(current - has);
        let (given, kept) = (self.time(car, slot, need.until), self.time(car, slot, need.due));
        self.loads[slot] += more;
        let row = &mut self.rows[car];
        row.currents.resize(row.currents.len().max(slot + 1), Amps::ZERO);
        row.currents[slot] = current;
        row.given += more.over(given);
        row.kept += more.over(kept);
    }

    /// Raises `car` in `slot` by the step that gives it `power` more, or as far as fits under `cap`.
    pub fn raise(&mut self, car: usize, slot: usize, power: Watts, cap: Watts) {
        let has = self.current(car, slot);
        let wanted = self.car(car).rates.ceil(has + Amps(power.0 / self.car(car).watts_per_amp));
        if wanted > has {
            let most = self.most(car, slot, cap);
            self.set(car, slot, wanted.min(most));
        }
    }

    pub fn schedule(&self, car: usize) -> Schedule {
        Schedule::from_slots(self.first, self.rows[car].currents.iter().copied())
    }

    /// The schedule of each car that has a promise.
    pub fn promised_schedules(&self) -> BTreeMap<CarId, Schedule> {
        let promised = self.needs.iter().enumerate().filter(|(_, need)| need.owed.0 > 0.0);
        promised.map(|(car, need)| (need.car.id, self.schedule(car))).collect()
    }

    /// Gives `car` as much of `schedule` as fits, and no more than its promise needs.
    pub fn adopt(&mut self, car: usize, schedule: &Schedule) {
        let need = &self.needs[car];
        for slot in self.slots(car, need.due) {
            let (short, current) =
                (self.short(car) + need.margin, schedule.at(self.first + slot as i64));
            if short > EPSILON && current.0 > 0.0 {
                let enough = short.per(self.time(car, slot, need.due));
                self.raise(car, slot, need.car.power(current).min(enough), Watts::UNLIMITED);
            }
        }
    }
}
