//! The capacity that promises hold in each slot, and the plan that keeps them.
//!
//! A mechanism that fixes schedules on arrival sells from [`Book::room`] and plans with [`Book::plan`].

use super::{
    Allocation, Car, Plan, View, Wait,
    baseline::{laxity, shortage},
};
use crate::{
    grid::{Room, Schedule},
    units::{Amps, Slot, Span, Timestamp, WattHours},
};

/// How far ahead leftover capacity is given out.
const LEFTOVER_HORIZON: Span = Span::minutes(12 * 60);
/// How far ahead a car is served once it has what it asked for. Every plan renews it.
const BEYOND_REQUEST: Span = Span::minutes(60);
const NOTHING: WattHours = WattHours(0.5);

pub(crate) struct Book<'a> {
    view: &'a View,
    /// From the present slot on, and never empty. It grows as slots are asked for.
    rooms: Vec<Room<'a>>,
    /// For each of the view's cars.
    schedules: Vec<Schedule>,
}

impl<'a> Book<'a> {
    /// Places every promise. If they no longer all fit, boosted cars are served first, then permits,
    /// then the other promises from the oldest to the newest.
    pub fn new(view: &'a View) -> Self {
        let fixed: Vec<Schedule> = view.cars.iter().map(|car| still_needed(view, car)).collect();
        let mut order: Vec<usize> = (0..view.cars.len()).collect();
        order.sort_by_key(|&index| {
            let car = &view.cars[index];
            (
                !car.boosted,
                car.promise.as_ref().map(|promise| (!promise.permit, promise.made)),
                car.id,
            )
        });
        let mut book = Self::holding(view, fixed.clone());
        if book.rooms.iter().all(Room::fits)
            && order.iter().all(|&index| book.top_up(index) || !comes_first(&view.cars[index]))
        {
            return book;
        }
        book = Self::holding(view, vec![Schedule::default(); view.cars.len()]);
        for &index in &order {
            let end = fixed[index].steps().last().map_or(view.slot(), |&(slot, _)| slot);
            book.raise(index, slots(view.slot(), end), |slot, _| Some(fixed[index].at(slot)));
            if comes_first(&view.cars[index]) {
                book.top_up(index);
            }
        }
        for &index in &order {
            book.top_up(index);
        }
        book
    }

    /// What is left in `slot` beside the promises. A slot in the past counts as the present one.
    pub fn room(&mut self, slot: Slot) -> &mut Room<'a> {
        let index = (slot - self.view.slot()).max(0) as usize;
        while self.rooms.len() <= index {
            let next = self.view.slot() + self.rooms.len() as i64;
            // The last room is past every schedule's last change, so later ones hold the same.
            let mut room = self.rooms[self.rooms.len() - 1].clone();
            room.set_capacity(self.view.supply.capacity(next));
            self.rooms.push(room);
        }
        &mut self.rooms[index]
    }

    /// Keeps the promises, and gives what is left to the cars that may take it, least laxity first.
    pub fn plan(mut self) -> Plan {
        let view = self.view;
        let (now, slot) = (view.now, view.slot());
        let ahead = |span| view.supply.slots.from(now + span);
        let mut order: Vec<usize> =
            (0..view.cars.len()).filter(|&index| view.cars[index].plugged).collect();
        order.sort_by(|&a, &b| laxity(view, &view.cars[a]).total_cmp(&laxity(view, &view.cars[b])));
        let mut short = vec![false; view.cars.len()];
        for &index in &order {
            let car = &view.cars[index];
            let need = if car.best_effort { car.wanted().max(car.owed()) } else { car.owed() };
            short[index] =
                !self.cover(index, slots(slot, ahead(LEFTOVER_HORIZON)), need, Timestamp::MAX);
        }
        for &index in &order {
            let car = &view.cars[index];
            if car.best_effort
                && !car.request.exact
                && car.wanted() < car.power(car.rates.max()).over(view.supply.slots.length())
            {
                self.raise(index, slots(slot, ahead(BEYOND_REQUEST)), |_, _| Some(car.rates.max()));
                short[index] = true;
            }
        }
        let allocate = |index: usize| {
            let (car, schedule) = (&view.cars[index], self.schedules[index].clone());
            let blocked = short[index]
                || car.promise.is_none()
                || car.most(&self.rooms[0], slot, schedule.at(slot)) <= schedule.at(slot);
            let reason = if blocked { shortage(view, slot) } else { Wait::Price };
            Allocation {
                waiting: (schedule.at(slot) < car.top(slot)).then_some(reason),
                ..Allocation::new(car.id, schedule)
            }
        };
        order.into_iter().map(allocate).collect()
    }

    /// Counts `schedules` without checking them, in one pass over their changes.
    fn holding(view: &'a View, schedules: Vec<Schedule>) -> Self {
        let first = view.slot();
        let mut room = view.room(first);
        let mut changes = Vec::new();
        let cars = view
            .cars
            .iter()
            .zip(&schedules)
            .map(|(car, schedule)| (car.outlet, car.floor, schedule, true));
        let reserved =
            view.reserved.iter().map(|(outlet, schedule)| (*outlet, Amps::ZERO, schedule, false));
        for (outlet, floor, schedule, uncounted) in cars.chain(reserved) {
            let mut held = schedule.at(first).max(floor);
            if uncounted {
                room.change(outlet, floor, held);
            }
            for &(slot, current) in schedule.steps_after(first) {
                changes.push((slot, outlet, held, current.max(floor)));
                held = current.max(floor);
            }
        }
        changes.sort_by_key(|&(slot, ..)| slot);
        let mut rooms = vec![room.clone()];
        let mut pending = changes.iter().peekable();
        for slot in slots(first + 1, changes.last().map_or(first, |change| change.0) + 1) {
            while let Some(&(_, outlet, from, to)) = pending.next_if(|change| change.0 == slot) {
                room.change(outlet, from, to);
            }
            room.set_capacity(view.supply.capacity(slot));
            rooms.push(room.clone());
        }
        Self { view, rooms, schedules }
    }

    /// Adds what a car's schedule lacks of its promise, in the cheapest slots. False if that is not enough.
    fn top_up(&mut self, index: usize) -> bool {
        let (view, car) = (self.view, &self.view.cars[index]);
        let slots_of = view.supply.slots;
        if car.boosted && car.plugged {
            let end = slots_of.from(view.now + BEYOND_REQUEST);
            self.raise(index, slots(view.slot(), end), |_, _| Some(car.rates.max()));
            if self.schedules[index].at(view.slot()) < car.top(view.slot()) {
                return false;
            }
        }
        let Some(by) =
            car.promise.as_ref().map(|promise| promise.offer.by).filter(|&by| by > view.now)
        else {
            return true;
        };
        if car.owed() - view.energy(car, &self.schedules[index], by) < NOTHING {
            return true;
        }
        let first = view.slot().max(slots_of.at(car.request.arrival));
        let mut priced: Vec<_> = slots(first, slots_of.from(by))
            .map(|s| (view.supply.price_at(slots_of.start(s)), s))
            .collect();
        priced.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));
        self.cover(index, priced.into_iter().map(|(_, slot)| slot), car.owed(), by)
    }

    /// Raises a car in the given slots, in their order, until it gets `need` by `until`.
    fn cover(
        &mut self,
        index: usize,
        order: impl Iterator<Item = Slot>,
        need: WattHours,
        until: Timestamp,
    ) -> bool {
        let (view, car) = (self.view, &self.view.cars[index]);
        let mut lacking = need - view.energy(car, &self.schedules[index], until);
        let per_amp =
            |slot| car.power(Amps(1.0)).over(view.time_in(slot, car.request.arrival, until));
        let mut last: Option<(Slot, Amps)> = None;
        let before = self.schedules[index].clone();
        self.raise(index, order, |slot, granted| {
            if let Some((previous, had)) = last {
                lacking -= per_amp(previous) * (granted - had).0;
            }
            last = Some((slot, before.at(slot)));
            (lacking >= NOTHING)
                .then(|| car.rates.ceil(before.at(slot) + Amps(lacking / per_amp(slot))))
        });
        need - view.energy(car, &self.schedules[index], until) < NOTHING
    }

    /// Raises a car towards `wanted` in each slot, as far as there is room, until that gives `None`.
    /// `wanted` is also told the current that the slot before it in the order ended with.
    fn raise(
        &mut self,
        index: usize,
        order: impl Iterator<Item = Slot>,
        mut wanted: impl FnMut(Slot, Amps) -> Option<Amps>,
    ) {
        let (first, car) = (self.view.slot(), &self.view.cars[index]);
        let mut raised = Vec::new();
        let mut granted = Amps::ZERO;
        for slot in order {
            let Some(wanted) = wanted(slot, granted) else { break };
            let has = self.schedules[index].at(slot);
            let room = self.room(slot);
            granted =
                if wanted > has { car.most(room, slot, has).min(wanted).max(has) } else { has };
            if granted > has {
                raised.push((slot, has, granted));
            }
        }
        raised.sort_by_key(|&(slot, ..)| slot);
        let mut added = Schedule::default();
        for (slot, has, granted) in raised {
            // The slot after it must exist first, or it would be copied from this one.
            self.room(slot + 1);
            car.change(self.room(slot), has, granted);
            added.push(slot, granted);
            added.push(slot + 1, Amps::ZERO);
        }
        self.schedules[index] = self.schedules[index].combine(&added, first, Amps::max);
    }
}

fn slots(first: Slot, end: Slot) -> impl Iterator<Item = Slot> {
    (first.0..end.0).map(Slot)
}

fn comes_first(car: &Car) -> bool {
    car.boosted || car.promise.as_ref().is_some_and(|promise| promise.permit)
}

/// A car's fixed schedule, within what it can take now, up to the slot that completes its promise.
fn still_needed(view: &View, car: &Car) -> Schedule {
    let first = view.slot();
    let Some(fixed) = car.promise.as_ref().and_then(|promise| promise.offer.schedule.as_ref())
    else {
        return Schedule::default();
    };
    let by = car.promise.as_ref().map_or(view.now, |promise| promise.offer.by);
    let end = view.supply.slots.from(by);
    let bounded = car.ceiling.as_ref().map(|ceiling| fixed.combine(ceiling, first, Amps::min));
    let mut lacking = car.owed();
    let mut needed = Schedule::default();
    for (start, stop, current) in bounded.as_ref().unwrap_or(fixed).runs(first, end) {
        let current = car.rates.floor(current);
        needed.push(start, current);
        for slot in slots(start, stop).take_while(|_| current.0 > 0.0) {
            if lacking < NOTHING {
                needed.push(slot, Amps::ZERO);
                return needed;
            }
            lacking -= car.power(current).over(view.time_in(slot, car.request.arrival, by));
        }
    }
    needed.push(end, Amps::ZERO);
    needed
}
