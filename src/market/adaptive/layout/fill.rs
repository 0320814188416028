//! Ways to fill a layout: following the flow, in equal shares, and at full current.

use std::ops::Range;

use super::slots::{EPSILON, Layout};
use crate::market::adaptive::solver::timeline::Period;
use crate::units::{Amps, Span, WattHours, Watts};

/// With more cars than this, shares of later slots are worked out in whole amps.
const FINE_STEPS_UP_TO: usize = 16;

/// A period's slots, and the most that the planned cars should take together in each.
#[derive(Debug, Clone)]
pub struct CappedPeriod<'a> {
    pub span: &'a Period,
    pub slots: Range<usize>,
    pub cap: Watts,
}

impl Layout<'_> {
    /// Gives each car its `targets`, one for each period, at a steady current. What steps and
    /// circuits add or withhold in one period is made good in the next that has a target.
    pub fn follow(&mut self, periods: &[CappedPeriod], targets: &[(usize, Vec<WattHours>)]) {
        let mut goals: Vec<WattHours> = targets.iter().map(|&(car, _)| self.given(car)).collect();
        for (index, period) in periods.iter().enumerate() {
            let mut takers = Vec::new();
            for ((car, target), goal) in targets.iter().zip(&mut goals) {
                *goal += target[index];
                let need = &self.needs[*car];
                let until = if self.short(*car) > EPSILON { need.due } else { need.until };
                let until = until.min(period.span.stop);
                let time = period.span.overlap(need.from, until);
                if target[index] > EPSILON && time > Span::ZERO {
                    let busy = target[index] / need.car.power(need.car.rates.max()).over(time);
                    takers.push((until, busy, *car, *goal));
                }
            }
            // Those that cannot catch up within the period go first.
            takers.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)));
            for (until, _, car, goal) in takers {
                let slots = self.slots(car, until);
                self.spread(car, slots.start.max(period.slots.start)..slots.end, goal, period.cap);
            }
        }
    }

    /// Raises `car` evenly over `slots` until it has `goal` in all.
    fn spread(&mut self, car: usize, slots: Range<usize>, goal: WattHours, cap: Watts) {
        let until = self.needs[car].until;
        let mut time =
            slots.clone().fold(Span::ZERO, |sum, slot| sum + self.time(car, slot, until));
        // Cables of one charger take turns, so each is quick.
        let mut steady = if self.shares_feed(car) { Watts::UNLIMITED } else { Watts::ZERO };
        for slot in slots {
            let (lack, here) = (goal - self.given(car), self.time(car, slot, until));
            if lack <= EPSILON || here <= Span::ZERO {
                return;
            }
            let before = self.current(car, slot);
            self.raise(car, slot, lack.per(time).max(steady).min(lack.per(here)), cap);
            steady = steady.max(self.car(car).power(self.current(car, slot) - before));
            time = time - here;
        }
    }

    /// Gives `car` all that it can have from slot `first` on, until it has its most.
    pub fn charge_until_full(
        &mut self,
        periods: &[CappedPeriod],
        car: usize,
        first: usize,
        capped: bool,
    ) {
        let need = &self.needs[car];
        let slots = self.slots(car, need.until);
        for period in periods {
            let cap = if capped { period.cap } else { Watts::UNLIMITED };
            for slot in
                period.slots.start.max(first).max(slots.start)..period.slots.end.min(slots.end)
            {
                let lack = need.most - self.given(car);
                if lack <= EPSILON {
                    return;
                }
                self.raise(car, slot, lack.per(self.time(car, slot, need.until)), cap);
            }
        }
    }

    /// Gives `car` now, whatever the peak, the part of its guarantee that later slots could not
    /// deliver. The flow plans for that, but current steps can leave it a little short.
    pub fn keep_guarantee(&mut self, car: usize) {
        let Some(guarantee) = self.needs[car].guarantee else { return };
        let (of, now) = (self.car(car), self.time(car, 0, guarantee.by));
        let later = of.power(of.rates.max()).over(guarantee.by - self.needs[car].from - now);
        let lack = guarantee.energy - later - of.power(self.current(car, 0)).over(now);
        if lack > EPSILON {
            self.raise(car, 0, lack.per(now), Watts::UNLIMITED);
        }
    }

    /// Raises `cars` towards one level in each of `periods`, until each has its most.
    /// The one at `turn` goes first when there is too little for all.
    pub fn share(&mut self, periods: &[&CappedPeriod], cars: &[usize], turn: usize) {
        let mut cars = [&cars[turn..], &cars[..turn]].concat();
        let (mut levels, mut shared) = (Vec::new(), None);
        let mut taken = vec![WattHours::ZERO; self.needs.len()];
        for period in periods {
            for slot in period.slots.clone() {
                cars.retain(|&car| {
                    let need = &self.needs[car];
                    need.most - taken[car] > EPSILON && self.slots(car, need.until).end > slot
                });
                if cars.is_empty() {
                    return;
                }
                let room = self.room(slot);
                let state = (cars.len(), room.power(), room.capacity().power.min(period.cap));
                if shared != Some(state)
                    && (slot == period.slots.start || cars.len() <= FINE_STEPS_UP_TO)
                {
                    self.level(slot, &cars, period.cap);
                    levels = vec![Amps::ZERO; self.needs.len()];
                    cars.iter().for_each(|&car| levels[car] = self.current(car, slot));
                    shared = Some(state);
                }
                for &car in &cars {
                    let (has, of) = (self.current(car, slot), self.car(car));
                    let level = levels.get(car).copied().unwrap_or_default();
                    self.raise(car, slot, of.power(level - has), period.cap);
                    let time = self.time(car, slot, self.needs[car].until);
                    taken[car] += of.power(self.current(car, slot)).over(time);
                }
            }
        }
    }

    fn level(&mut self, slot: usize, cars: &[usize], cap: Watts) {
        let mut rising = cars.to_vec();
        for &car in cars {
            self.lift(car, slot, self.car(car).rates.min(), cap);
        }
        // The odd steps go in a fixed order, so that a new turn changes no current when all cars charge.
        rising.sort_unstable();
        rising.retain(|&car| self.current(car, slot).0 > 0.0);
        let step = Amps(if slot == 0 || cars.len() <= FINE_STEPS_UP_TO { 0.1 } else { 2.0 });
        let mut level =
            rising.iter().map(|&car| self.current(car, slot)).fold(Amps(f64::INFINITY), Amps::min);
        while !rising.is_empty() {
            // Steps grow with the level, for the hundreds of amps that DC chargers count as.
            level += step.max(level * 0.003);
            rising.retain(|&car| self.lift(car, slot, level, cap));
        }
    }

    /// Raises `car` to its highest step within `level`, and says whether it might go higher.
    fn lift(&mut self, car: usize, slot: usize, level: Amps, cap: Watts) -> bool {
        let rates = &self.car(car).rates;
        let wanted = rates.floor(level);
        if wanted > self.current(car, slot) {
            let most = self.most(car, slot, cap);
            self.set(car, slot, wanted.min(most));
        }
        self.current(car, slot) >= wanted && wanted < rates.max()
    }
}
