//! Repairs promises that the layout left short. The flow works with power and long periods, and does
//! not see current steps or phases.

use std::cmp::Reverse;

use super::slots::{EPSILON, Layout};
use crate::market::adaptive::need::Need;
use crate::units::{Amps, WattHours, Watts};

/// How many slots one repair may look at in trading between cars. It bounds the time that a site
/// spends on promises that cannot all be kept.
const MOST_SLOT_VISITS: usize = 400_000;

impl Layout<'_> {
    /// Gives each car its promise if there is a way. Cars come in the order of their seniority.
    pub fn repair(&mut self) {
        let needs = self.needs;
        let promised: Vec<usize> =
            (0..needs.len()).filter(|&car| needs[car].owed.0 > 0.0).collect();
        let mut effort = MOST_SLOT_VISITS;
        for &car in &promised {
            self.fill(car, needs[car].margin);
            let others = promised.iter().rev().copied().filter(|&other| other != car);
            let movable = others.filter(|&other| !needs[other].car.boosted);
            // First those that can charge at another time make way, then the juniors.
            for other in movable.clone() {
                if !self.may_trade(car, other, &mut effort) {
                    continue;
                }
                let before: Vec<Amps> =
                    (0..self.end(other)).map(|slot| self.current(other, slot)).collect();
                let step = needs[other].car.power(needs[other].car.rates.min());
                let spare = step.over(self.time(
                    other,
                    self.slots(other, needs[other].due).start + 1,
                    needs[other].until,
                ));
                let short = self.short(car);
                self.fill(other, short + spare);
                self.trade(car, other, false);
                self.give_back(other, &before);
            }
            for other in movable.filter(|&other| other > car) {
                if self.may_trade(car, other, &mut effort) {
                    self.trade(car, other, true);
                }
            }
        }
    }

    /// Brings the present slot back under `cap`, as far as promises can be made up later. The cars
    /// with the most time to spare make way first.
    pub fn cut_to_cap(&mut self, cap: Watts) {
        let needs = self.needs;
        let spare = |car: usize| {
            let Need { car, owed, due, .. } = &needs[car];
            *due - owed.at(car.power(car.rates.max()))
        };
        let movable = |&car: &usize| self.current(car, 0).0 > 0.0 && !needs[car].car.boosted;
        let mut cars: Vec<usize> = (0..needs.len()).filter(movable).collect();
        cars.sort_by_key(|&car| Reverse(spare(car)));
        for car in cars {
            let (excess, has, of) = (self.load(0) - cap, self.current(car, 0), self.car(car));
            if excess.0 <= 0.0 {
                return;
            }
            self.set(car, 0, of.rates.floor(has - Amps(excess.0 / of.watts_per_amp)));
            self.fill(car, WattHours::ZERO);
        }
    }

    /// Whether every promise is kept.
    pub fn keeps_all(&self) -> bool {
        (0..self.needs.len()).all(|car| self.short(car) <= EPSILON)
    }

    /// Whether the most senior car that fares differently in the two fares better here.
    pub fn keeps_more_than(&self, other: &Self) -> bool {
        let short = |layout: &Self, car| layout.short(car).max(EPSILON);
        let mut gaps = (0..self.needs.len()).map(|car| short(other, car) - short(self, car));
        gaps.find(|gap| gap.0.abs() > EPSILON.0).is_some_and(|gap| gap.0 > 0.0)
    }

    /// Gives `car` free room until it has `beyond` more than its promise. The latest slots come
    /// first: the next plan can still do better there.
    fn fill(&mut self, car: usize, beyond: WattHours) {
        let due = self.needs[car].due;
        for slot in self.slots(car, due).rev() {
            // A margin is no reason to raise the peak now.
            let short = self.short(car) + if slot == 0 { WattHours::ZERO } else { beyond };
            if short <= EPSILON {
                return;
            }
            self.raise(car, slot, short.per(self.time(car, slot, due)), Watts::UNLIMITED);
        }
    }

    fn may_trade(&self, car: usize, other: usize, effort: &mut usize) -> bool {
        if self.short(car) <= EPSILON || *effort == 0 {
            return false;
        }
        let slots = self.slots(car, self.needs[car].due);
        *effort = effort.saturating_sub(slots.len() + self.end(other));
        let top = self.car(car).rates.max();
        slots
            .into_iter()
            .any(|slot| self.current(other, slot).0 > 0.0 && self.current(car, slot) < top)
    }

    /// Moves current from `other` to `car`: only what `other` can spare, unless `forced`.
    fn trade(&mut self, car: usize, other: usize, forced: bool) {
        let due = self.needs[car].due;
        for slot in self.slots(car, due).rev() {
            let (ours, theirs) = (self.current(car, slot), self.current(other, slot));
            let spare = WattHours::ZERO - self.short(other);
            if self.short(car) <= EPSILON || !forced && spare <= EPSILON {
                return;
            }
            if theirs.0 <= 0.0 || ours >= self.car(car).rates.max() {
                continue;
            }
            let time = self.time(other, slot, self.needs[other].due);
            let giver = self.car(other);
            let least = match forced || time.0 <= 0 {
                true => Amps::ZERO,
                false => giver.rates.ceil(theirs - Amps(spare.per(time).0 / giver.watts_per_amp)),
            };
            self.set(other, slot, least.min(theirs));
            let wanted = self.short(car).per(self.time(car, slot, due));
            self.raise(car, slot, wanted, Watts::UNLIMITED);
            let back = self.most(other, slot, Watts::UNLIMITED).min(theirs);
            self.set(other, slot, back);
        }
    }

    /// Frees what `car` got on top of `before` and does not need.
    fn give_back(&mut self, car: usize, before: &[Amps]) {
        let need = &self.needs[car];
        for slot in self.slots(car, need.due) {
            let (has, had) =
                (self.current(car, slot), before.get(slot).copied().unwrap_or_default());
            let spare = WattHours::ZERO - self.short(car);
            if has > had && spare > EPSILON {
                let less =
                    Amps(spare.per(self.time(car, slot, need.due)).0 / need.car.watts_per_amp);
                self.set(car, slot, need.car.rates.ceil(has - less).max(had).min(has));
            }
        }
    }
}
