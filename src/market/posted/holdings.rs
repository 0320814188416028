//! The schedules that promises hold, mended when a car falls behind or a limit falls.

use std::collections::BTreeMap;

use super::sweep::Sweep;
use crate::{
    grid::{Room, Schedule},
    market::{Allocation, Car, CarId, Plan, Promise, View, Wait, baseline::shortage},
    units::{Amps, Slot, Span, Timestamp, WattHours},
};

/// How stale a meter reading may be without the car counting as behind.
const METER_LAG: Span = Span::minutes(2);
/// How far ahead a car that has outstayed its promise is planned.
const OVERTIME: Span = Span::minutes(4 * 60);
/// Less than a meter can show.
const DUST: WattHours = WattHours(1.0);

/// The schedules of the last plan. After a restart they are found again from the promises.
#[derive(Debug, Default)]
pub(crate) struct Holdings {
    /// Each with the time and the target of its promise.
    held: BTreeMap<CarId, ((Timestamp, WattHours), Schedule)>,
}

/// One car's currents while they are being fitted, from the present slot on.
struct Claim<'a> {
    car: &'a Car,
    currents: Vec<Amps>,
}

impl Holdings {
    /// Each car that is still owed energy, with the schedule that it holds.
    pub fn schedules<'a>(
        &'a self,
        view: &'a View,
    ) -> impl Iterator<Item = (&'a Car, &'a Schedule)> {
        view.cars.iter().filter_map(|car| Some((car, self.schedule(car)?)))
    }

    /// Plans the boosted cars and those that are owed energy.
    pub fn plan(&mut self, view: &View) -> Plan {
        let mut cars: Vec<&Car> = view.cars.iter().filter(|car| need(car) > DUST).collect();
        cars.sort_by_key(|car| {
            let promise = car.promise.as_ref();
            (!car.boosted, !is_permit(car), promise.map(|promise| promise.made), car.id)
        });
        let mut schedules: Vec<Schedule> = (cars.iter())
            .map(|car| self.schedule(car).map(|held| trim(view, car, held)).unwrap_or_default())
            .collect();
        let ends = schedules.iter().filter_map(|schedule| Some(schedule.steps().last()?.0));
        let end = ends.max().unwrap_or(view.slot());
        let sound =
            |(car, schedule): (&&Car, &Schedule)| !car.boosted && !is_behind(view, car, schedule);
        if !(cars.iter().zip(&schedules).all(sound)
            && Sweep::new(view, cars.iter().copied().zip(&schedules)).fits_until(end))
        {
            schedules = mend(view, &cars, &schedules, end);
        }
        self.held = std::iter::zip(&cars, &schedules)
            .filter_map(|(car, schedule)| {
                Some((car.id, (terms(car.promise.as_ref()?), schedule.clone())))
            })
            .collect();
        let allocate = |(car, schedule): (&Car, Schedule)| Allocation {
            waiting: waiting(view, car, &schedule),
            ..Allocation::new(car.id, schedule)
        };
        cars.into_iter().zip(schedules).map(allocate).collect()
    }

    fn schedule<'a>(&'a self, car: &'a Car) -> Option<&'a Schedule> {
        let promise = car.promise.as_ref().filter(|_| car.owed() > DUST)?;
        let held = self.held.get(&car.id).filter(|(known, _)| *known == terms(promise));
        held.map(|(_, schedule)| schedule).or(promise.offer.schedule.as_ref())
    }
}

fn terms(promise: &Promise) -> (Timestamp, WattHours) {
    (promise.made, promise.target())
}

fn is_permit(car: &Car) -> bool {
    car.promise.as_ref().is_some_and(|promise| promise.permit)
}

fn need(car: &Car) -> WattHours {
    if car.boosted {
        car.wanted().max(car.owed()).max(WattHours::from_kwh(1.0))
    } else {
        car.owed()
    }
}

fn deadline(view: &View, car: &Car) -> Timestamp {
    let by = car.promise.as_ref().map_or(Timestamp::MIN, |promise| promise.offer.by);
    Some(by.max(car.request.departure)).filter(|&due| due > view.now).unwrap_or(view.now + OVERTIME)
}

/// Gives back what the car cannot take, and the slots after the one that should finish it.
fn trim(view: &View, car: &Car, held: &Schedule) -> Schedule {
    let (now, slots) = (view.slot(), view.supply.slots);
    let mut schedule = match &car.ceiling {
        Some(ceiling) => held.combine(ceiling, now, |held, top| car.rates.floor(held.min(top))),
        None => held.map(now, |current| car.rates.floor(current)),
    };
    // One slot is kept in hand, so that a reading a little ahead does not cost a new profile.
    let enough = car.owed() + car.power(car.rates.max()).over(slots.length());
    let mut end = slots.from(deadline(view, car));
    if view.energy(car, &schedule, slots.start(end)) > enough * 1.1 {
        let mut given = WattHours::ZERO;
        let finishing = (now.0..end.0).map(Slot).find(|&slot| {
            given += car.power(schedule.at(slot)).over(view.time_in(
                slot,
                car.request.arrival,
                Timestamp::MAX,
            ));
            given >= enough
        });
        end = finishing.map_or(end, |slot| slot + 1);
    }
    schedule.push(end, Amps::ZERO);
    schedule
}

fn is_behind(view: &View, car: &Car, schedule: &Schedule) -> bool {
    let unread = car.power(car.running.at(view.slot())).over(METER_LAG);
    need(car) - view.energy(car, schedule, deadline(view, car)) > unread + DUST
}

/// Fits the schedules again in the cars' order, so that the newest promise is the first to lose.
fn mend(view: &View, cars: &[&Car], schedules: &[Schedule], end: Slot) -> Vec<Schedule> {
    let end =
        cars.iter().map(|car| view.supply.slots.from(deadline(view, car))).fold(end, Slot::max);
    let fit = |ranks: [usize; 2]| {
        let mut sweep = Sweep::new(view, std::iter::empty());
        let mut rooms: Vec<Room> = (view.slot().0..end.0)
            .map(|slot| {
                sweep.advance(Slot(slot));
                sweep.room().clone()
            })
            .collect();
        let mut fitted = Vec::new();
        for rank in [0..ranks[0], ranks[0]..ranks[1], ranks[1]..cars.len()] {
            let mut claims: Vec<Claim> =
                rank.map(|at| Claim::lay(view, &mut rooms, cars[at], &schedules[at])).collect();
            claims.iter_mut().for_each(|claim| claim.top_up(view, &mut rooms));
            fitted.extend(claims.iter().map(|claim| claim.schedule(view)));
        }
        fitted
    };
    let boosted = cars.partition_point(|car| car.boosted);
    let permits = boosted + cars[boosted..].partition_point(|car| is_permit(car));
    // A permit displaces other promises only if the free capacity will not do.
    let fitted = fit([boosted, boosted]);
    let short = (boosted..permits).any(|at| is_behind(view, cars[at], &fitted[at]));
    if short { fit([boosted, permits]) } else { fitted }
}

impl<'a> Claim<'a> {
    /// Takes as much of `schedule` as fits.
    fn lay(view: &View, rooms: &mut [Room], car: &'a Car, schedule: &Schedule) -> Self {
        let mut claim = Self { car, currents: vec![Amps::ZERO; rooms.len()] };
        let runs = schedule.runs(view.slot(), view.slot() + rooms.len() as i64);
        for (first, end, current) in runs.filter(|run| run.2.0 > 0.0 && !car.boosted) {
            (first.0..end.0).for_each(|slot| claim.raise(view, rooms, Slot(slot), current));
        }
        claim
    }

    /// Makes up what the car is short of, as early as it can. A promise that came without a
    /// schedule gets the cheapest slots.
    fn top_up(&mut self, view: &View, rooms: &mut [Room]) {
        let (car, schedule) = (self.car, self.schedule(view));
        if !car.boosted && !is_behind(view, car, &schedule) {
            return;
        }
        let until = deadline(view, car);
        let mut short = need(car) - view.energy(car, &schedule, until);
        let slots = view.supply.slots;
        let mut order: Vec<Slot> = (view.slot().0..slots.from(until).0).map(Slot).collect();
        if !car.boosted && car.delivered <= DUST && schedule.steps().is_empty() && is_permit(car) {
            order.sort_by_cached_key(|&slot| {
                view.supply.price_at(slots.start(slot)).of(WattHours(1e3))
            });
        }
        for slot in order {
            let time = view.time_in(slot, car.request.arrival, until);
            if short <= WattHours::ZERO {
                break;
            } else if time > Span::ZERO {
                let index = (slot - view.slot()) as usize;
                let had = self.currents[index];
                let enough = car.rates.ceil(had + Amps(short.per(time).0 / car.watts_per_amp));
                self.raise(view, rooms, slot, if car.boosted { car.rates.max() } else { enough });
                short -= car.power(self.currents[index] - had).over(time);
            }
        }
    }

    fn raise(&mut self, view: &View, rooms: &mut [Room], slot: Slot, to: Amps) {
        let index = (slot - view.slot()) as usize;
        let (room, has) = (&mut rooms[index], self.currents[index]);
        let current = self.car.most(room, slot, has).min(to).max(has);
        self.car.change(room, has, current);
        self.currents[index] = current;
    }

    fn schedule(&self, view: &View) -> Schedule {
        Schedule::from_slots(view.slot(), self.currents.iter().copied())
    }
}

fn waiting(view: &View, car: &Car, schedule: &Schedule) -> Option<Wait> {
    let slot = view.slot();
    let promised = car.promise.as_ref().and_then(|promise| promise.offer.schedule.as_ref());
    let cut =
        promised.is_some_and(|promised| schedule.at(slot) < promised.at(slot).min(car.top(slot)));
    let reason = || if cut || car.boosted { shortage(view, slot) } else { Wait::Price };
    (schedule.at(slot) < car.top(slot)).then(reason)
}
