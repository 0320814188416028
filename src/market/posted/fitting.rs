//! Raising one car's currents, slot by slot, as far as there is room.

use super::sweep::Sweep;
use crate::{
    grid::{Room, Schedule},
    market::{Car, View, peak_cap::Cap},
    units::{Amps, Slot, Span, Timestamp, WattHours, Watts},
};

/// The room of each slot from the present one on, worked out as it is asked for.
pub(super) struct Rooms<'a> {
    view: &'a View,
    sweep: Sweep<'a>,
    rooms: Vec<Room<'a>>,
}

/// One car's currents while they are being fitted.
pub(super) struct Fitting<'a> {
    pub car: &'a Car,
    /// What the rooms counted for it at first.
    counted: Schedule,
    /// From the present slot on.
    raised: Vec<Amps>,
}

impl<'a> Rooms<'a> {
    /// Counts what is reserved, and each car at its schedule.
    pub fn new<'b>(
        view: &'a View,
        cap: &'a Cap<'a>,
        cars: impl Iterator<Item = (&'b Car, &'b Schedule)>,
    ) -> Self {
        Self { view, sweep: Sweep::new(view, cars).under(cap), rooms: Vec::new() }
    }

    pub fn present(&mut self) -> &Room<'a> {
        self.at(0)
    }

    pub fn power(&mut self, slot: Slot) -> Watts {
        self.at((slot - self.view.slot()) as usize).power()
    }

    fn at(&mut self, index: usize) -> &mut Room<'a> {
        while self.rooms.len() <= index {
            self.sweep.advance(self.view.slot() + self.rooms.len() as i64);
            self.rooms.push(self.sweep.room().clone());
        }
        &mut self.rooms[index]
    }
}

impl<'a> Fitting<'a> {
    pub fn new(car: &'a Car, counted: Schedule) -> Self {
        Self { car, counted, raised: Vec::new() }
    }

    /// Raises the current in `slot` towards `to`, and gives the rise.
    pub fn raise(&mut self, rooms: &mut Rooms, slot: Slot, to: Amps) -> Amps {
        let (index, has) = ((slot - rooms.view.slot()) as usize, self.at(rooms.view, slot));
        if to <= has {
            return Amps::ZERO;
        }
        let outlet = rooms.view.network.outlet(self.car.outlet);
        let room = rooms.at(index);
        // On a full site most slots fail this, which is far quicker than asking each circuit.
        let least = outlet.power(self.car.rates.min() - has.max(self.car.floor));
        if least.0 > 0.0 && room.power() + least > room.capacity().power + Watts(1e-3) {
            return Amps::ZERO;
        }
        let current = self.car.most(room, slot, has).min(to).max(has);
        self.car.change(room, has, current);
        self.raised.resize(self.raised.len().max(index + 1), Amps::ZERO);
        self.raised[index] = current;
        current - has
    }

    /// Raises the current in each of `slots` towards `to`.
    pub fn fill(&mut self, rooms: &mut Rooms, slots: impl Iterator<Item = Slot>, to: Amps) {
        for slot in slots {
            self.raise(rooms, slot, to);
        }
    }

    /// Raises it in the given slots, in their order, until it gets `short` more by `until`.
    pub fn cover(
        &mut self,
        rooms: &mut Rooms,
        order: impl IntoIterator<Item = Slot>,
        mut short: WattHours,
        until: Timestamp,
    ) {
        let (view, car) = (rooms.view, self.car);
        for slot in order {
            let time = view.time_in(slot, car.request.arrival, until);
            if short.0 < 1e-6 {
                break;
            } else if time > Span::ZERO {
                let enough = self.at(view, slot) + Amps(short.per(time).0 / car.watts_per_amp);
                short -= car.power(self.raise(rooms, slot, car.rates.ceil(enough))).over(time);
            }
        }
    }

    pub fn schedule(&self, view: &View) -> Schedule {
        let raised = Schedule::from_slots(view.slot(), self.raised.iter().copied());
        self.counted.combine(&raised, view.slot(), Amps::max)
    }

    fn at(&self, view: &View, slot: Slot) -> Amps {
        let raised = self.raised.get((slot - view.slot()) as usize).copied();
        self.counted.at(slot).max(raised.unwrap_or_default())
    }
}

/// The slots from the present one to the last that starts before `until`.
pub(super) fn slots_until(view: &View, until: Timestamp) -> impl Iterator<Item = Slot> + use<> {
    (view.slot().0..view.supply.slots.from(until).0).map(Slot)
}
