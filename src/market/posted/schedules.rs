//! The schedules that promises hold, fitted again when a car falls behind or a limit falls.

use std::collections::BTreeMap;

use super::{
    fitting::{Fitting, Rooms, slots_until},
    sweep::Sweep,
};
use crate::{
    grid::Schedule,
    market::{
        Allocation, Car, CarId, Plan, Promise, View, Wait, baseline::shortage, peak_cap::Cap,
    },
    units::{Amps, Slot, Span, Timestamp, WattHours},
};

/// How stale a meter reading may be without the car counting as behind.
const METER_LAG: Span = Span::minutes(2);
/// How far ahead a car that has outstayed its promise is planned.
const OVERTIME: Span = Span::minutes(4 * 60);
/// A boost is planned for between one and two of these.
const BOOST: Span = Span::minutes(60);
/// A real battery slows down when nearly full, so energy that is left until this close to the
/// departure may not go in. It is looked for this far ahead.
const TAPER_TIME: Span = Span::minutes(60);
const HEAD_START: Span = Span::minutes(2 * 60);
/// A smaller shortfall does not show on a meter.
const METER_RESOLUTION: WattHours = WattHours(1.0);

/// The schedules of the last plan. After a restart they are found again from the promises.
#[derive(Debug, Default)]
pub(crate) struct HeldSchedules {
    /// Each with the time and the target of its promise.
    held: BTreeMap<CarId, ((Timestamp, WattHours), Schedule)>,
}

impl HeldSchedules {
    /// Each car that is still owed energy, with the schedule that it holds.
    pub fn schedules<'a>(
        &'a self,
        view: &'a View,
    ) -> impl Iterator<Item = (&'a Car, &'a Schedule)> {
        view.cars.iter().filter_map(|car| Some((car, self.schedule(car)?)))
    }

    /// Plans the boosted cars and those that are owed energy. Promises are kept under `cap` where
    /// they can be, and above it where they must.
    pub(in crate::market) fn plan(&mut self, view: &View, cap: &Cap) -> Plan {
        let mut cars: Vec<&Car> = view
            .cars
            .iter()
            .filter(|car| (car.boosted && car.plugged) || car.owed() > METER_RESOLUTION)
            .collect();
        cars.sort_by_key(|car| {
            let promise = car.promise.as_ref();
            (!car.boosted, !is_permit(car), promise.map(|promise| promise.made), car.id)
        });
        let mut schedules: Vec<Schedule> = (cars.iter())
            .map(|car| self.schedule(car).map(|held| trim(view, car, held)).unwrap_or_default())
            .collect();
        let ends = schedules.iter().filter_map(|schedule| Some(schedule.steps().last()?.0));
        let end = ends.max().unwrap_or(view.slot());
        let sound = |(car, schedule): (&&Car, &Schedule)| {
            !car.boosted && shortfall(view, car, schedule).is_none()
        };
        if !(cars.iter().zip(&schedules).all(sound)
            && Sweep::new(view, cars.iter().copied().zip(&schedules)).fits_until(end))
        {
            schedules = refit(view, cap, &cars, &schedules);
        }
        self.held = std::iter::zip(&cars, &schedules)
            .filter_map(|(car, schedule)| {
                Some((car.id, (terms(car.promise.as_ref()?), schedule.clone())))
            })
            .collect();
        if view.real_hardware {
            head_start(view, cap, &cars, &mut schedules);
        }
        let allocate = |(car, schedule): (&Car, Schedule)| Allocation {
            waiting: waiting(view, car, &schedule),
            ..Allocation::new(car.id, schedule)
        };
        cars.into_iter().zip(schedules).map(allocate).collect()
    }

    fn schedule<'a>(&'a self, car: &'a Car) -> Option<&'a Schedule> {
        let promise = car.promise.as_ref().filter(|_| car.owed() > METER_RESOLUTION)?;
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

/// What the car may have taken since its meter last reported.
pub(super) fn unread(view: &View, car: &Car) -> WattHours {
    car.power(car.running.at(view.slot())).over(METER_LAG) + METER_RESOLUTION
}

fn shortfall(view: &View, car: &Car, schedule: &Schedule) -> Option<WattHours> {
    let short = car.owed() - view.energy(car, schedule, deadline(view, car));
    // Once a schedule has run out, only a new one can make up the rest.
    let margin = if schedule.steps_after(view.slot()).is_empty() {
        METER_RESOLUTION
    } else {
        unread(view, car)
    };
    (short > margin).then_some(short)
}

/// Fits the schedules again in the cars' order, so that the newest promise is the first to lose.
fn refit(view: &View, cap: &Cap, cars: &[&Car], schedules: &[Schedule]) -> Vec<Schedule> {
    let boosted = cars.partition_point(|car| car.boosted);
    let permits = boosted + cars[boosted..].partition_point(|car| is_permit(car));
    let is_short =
        |at: usize, schedules: &[Schedule]| shortfall(view, cars[at], &schedules[at]).is_some();
    let no_cap = Cap::default();
    let fit = |first_others: usize, by_seniority: bool| {
        let mut rooms = Rooms::new(view, &no_cap, std::iter::empty());
        let mut fitted = Vec::new();
        for rank in [0..boosted, boosted..first_others, first_others..cars.len()] {
            let mut fittings = Vec::new();
            for at in rank {
                let mut fitting = lay(view, &mut rooms, cars[at], &schedules[at]);
                // A car that fell behind by itself makes that up only from what is free.
                if by_seniority && !is_short(at, schedules) {
                    top_up(view, cap, &mut rooms, &mut fitting);
                }
                fittings.push(fitting);
            }
            fittings.iter_mut().for_each(|fitting| top_up(view, cap, &mut rooms, fitting));
            fitted.extend(fittings.iter().map(|fitting| fitting.schedule(view)));
        }
        fitted
    };
    // A permit or an older promise displaces others only if the free capacity will not do.
    let fitted = fit(boosted, false);
    let permit_short = (boosted..permits).any(|at| is_short(at, &fitted));
    let cut = (boosted..cars.len()).any(|at| is_short(at, &fitted) && !is_short(at, schedules));
    if permit_short || cut {
        fit(if permit_short { permits } else { boosted }, cut)
    } else {
        fitted
    }
}

/// Offers the energy of each schedule's last hour early as well, in slots that are unsold and no
/// dearer. They stay on sale, and a car that gets ahead gives back the end of its schedule.
fn head_start(view: &View, cap: &Cap, cars: &[&Car], schedules: &mut [Schedule]) {
    let price = |time: Timestamp| view.supply.price_at(time);
    let mut rooms = None;
    for (at, car) in cars.iter().enumerate().filter(|(_, car)| car.plugged && !car.boosted) {
        let taper_start = deadline(view, car) - TAPER_TIME;
        let at_risk = car.owed() - view.energy(car, &schedules[at], taper_start);
        if taper_start > view.now && at_risk > unread(view, car) {
            let rooms = rooms.get_or_insert_with(|| {
                Rooms::new(view, cap, cars.iter().copied().zip(&*schedules))
            });
            let highest_price = price(taper_start + TAPER_TIME - Span(1));
            let early =
                slots_until(view, taper_start.min(view.now.floor(HEAD_START) + HEAD_START * 2));
            let mut fitting = Fitting::new(car, schedules[at].clone());
            fitting.cover(
                rooms,
                early.filter(|&slot| price(view.supply.slots.start(slot)) <= highest_price),
                at_risk,
                taper_start,
            );
            schedules[at] = fitting.schedule(view);
        }
    }
}

/// Takes as much of `schedule` as fits. A boosted car takes all that it can.
fn lay<'a>(view: &View, rooms: &mut Rooms, car: &'a Car, schedule: &Schedule) -> Fitting<'a> {
    let mut fitting = Fitting::new(car, Schedule::default());
    let slots = view.supply.slots;
    let boost = Schedule::between(
        view.slot(),
        slots.at(view.now.floor(BOOST) + BOOST * 2),
        car.rates.max(),
    );
    let schedule = if car.boosted { &boost } else { schedule };
    let end = schedule.steps().last().map_or(view.slot(), |step| step.0);
    for (first, end, current) in schedule.runs(view.slot(), end).filter(|run| run.2.0 > 0.0) {
        for slot in first.0..end.0 {
            fitting.raise(rooms, Slot(slot), current);
        }
    }
    fitting
}

/// Makes up what the car is short of, as early as it can, and first under `cap`. A permit that has no schedule yet gets
/// the cheapest slots.
fn top_up(view: &View, cap: &Cap, rooms: &mut Rooms, fitting: &mut Fitting) {
    let (car, schedule) = (fitting.car, fitting.schedule(view));
    let Some(short) = shortfall(view, car, &schedule) else { return };
    let until = deadline(view, car);
    let mut order: Vec<Slot> = slots_until(view, until).collect();
    if is_permit(car) && car.delivered <= METER_RESOLUTION && schedule.steps().is_empty() {
        let price = |slot| view.supply.price_at(view.supply.slots.start(slot));
        order.sort_by_cached_key(|&slot| price(slot).of(WattHours(1e3)));
    }
    if !cap.is_unlimited() {
        let step = car.power(car.rates.max());
        let over = |slot: Slot| rooms.power(slot) + step > cap.capacity(view, slot).power;
        let over: Vec<bool> = slots_until(view, until).map(over).collect();
        order.sort_by_key(|&slot| over[(slot - view.slot()) as usize]);
    }
    fitting.cover(rooms, order, short, until);
}

fn waiting(view: &View, car: &Car, schedule: &Schedule) -> Option<Wait> {
    let slot = view.slot();
    let promised = car.promise.as_ref().and_then(|promise| promise.offer.schedule.as_ref());
    let cut =
        promised.is_some_and(|promised| schedule.at(slot) < promised.at(slot).min(car.top(slot)));
    let reason = || if cut || car.boosted { shortage(view, slot) } else { Wait::Price };
    (schedule.at(slot) < car.top(slot)).then(reason)
}
