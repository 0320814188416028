//! A current for every slot, stored as its changes.

use serde::{Deserialize, Serialize};

use crate::units::{Amps, Slot};

/// A step function over slots. It is zero before its first step, and its last step holds for ever.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Schedule {
    steps: Vec<(Slot, Amps)>,
}

impl Schedule {
    /// `current` from `first` on, for ever.
    pub fn constant(first: Slot, current: Amps) -> Self {
        let mut schedule = Self::default();
        schedule.push(first, current);
        schedule
    }

    /// `current` from `first` up to, not including, `end`.
    pub fn between(first: Slot, end: Slot, current: Amps) -> Self {
        let mut schedule = Self::constant(first, current);
        schedule.push(end, Amps::ZERO);
        schedule
    }

    /// One current for each slot from `first` on, and zero afterwards.
    pub fn from_slots(first: Slot, currents: impl IntoIterator<Item = Amps>) -> Self {
        let mut schedule = Self::default();
        let mut slot = first;
        for current in currents {
            schedule.push(slot, current);
            slot = slot + 1;
        }
        schedule.push(slot, Amps::ZERO);
        schedule
    }

    /// Sets the current from `slot` on, replacing any later steps.
    #[inline]
    pub fn push(&mut self, slot: Slot, current: Amps) {
        while self.steps.last().is_some_and(|&(last, _)| last >= slot) {
            self.steps.pop();
        }
        if current != self.last() {
            self.steps.push((slot, current));
        }
    }

    /// The current in `slot`.
    #[inline]
    pub fn at(&self, slot: Slot) -> Amps {
        self.split(slot).0
    }

    /// The current in `slot`, and the steps after it.
    #[inline]
    fn split(&self, slot: Slot) -> (Amps, &[(Slot, Amps)]) {
        match &self.steps[..] {
            // Nearly every question is about the present, in which a schedule begins.
            [] => (Amps::ZERO, &[]),
            [(start, now), later @ ..]
                if *start <= slot && later.first().is_none_or(|next| slot < next.0) =>
            {
                (*now, later)
            }
            steps => {
                let (begun, later) = steps.split_at(steps.partition_point(|step| step.0 <= slot));
                (begun.last().map_or(Amps::ZERO, |step| step.1), later)
            }
        }
    }

    /// The current that holds for ever.
    pub fn last(&self) -> Amps {
        self.steps.last().map_or(Amps::ZERO, |&(_, current)| current)
    }

    /// Each slot in which the current changes, with the new current.
    pub fn steps(&self) -> &[(Slot, Amps)] {
        &self.steps
    }

    /// The steps that begin after `slot`.
    #[inline]
    pub fn steps_after(&self, slot: Slot) -> &[(Slot, Amps)] {
        self.split(slot).1
    }

    /// Each stretch of one current that overlaps `first..end`, as its own first slot, end and current.
    pub fn runs(&self, first: Slot, end: Slot) -> impl Iterator<Item = (Slot, Slot, Amps)> + '_ {
        let (mut start, (mut current, later)) = (first, self.split(first));
        let mut later = later.iter().copied();
        std::iter::from_fn(move || {
            let (stop, next) = later.next().unwrap_or((end, current));
            let run = (start < end).then_some((start, stop.min(end), current))?;
            (start, current) = (stop, next);
            Some(run)
        })
    }

    /// The same from `first` on, and zero before.
    #[must_use]
    pub fn since(&self, first: Slot) -> Self {
        let (now, later) = self.split(first);
        let opening = [(first, now)];
        Self { steps: [&opening[..usize::from(now != Amps::ZERO)], later].concat() }
    }

    /// Applies `change` to the current of every slot from `first` on.
    #[must_use]
    pub fn map(&self, first: Slot, change: impl Fn(Amps) -> Amps) -> Self {
        let (now, later) = self.split(first);
        let mut schedule = Self::constant(first, change(now));
        later.iter().for_each(|&(slot, current)| schedule.push(slot, change(current)));
        schedule
    }

    /// Merges two schedules slot by slot, from `first` on.
    #[must_use]
    pub fn combine(&self, other: &Self, first: Slot, merge: impl Fn(Amps, Amps) -> Amps) -> Self {
        let mut schedule = Self::default();
        for (slot, ours, theirs) in self.beside(other, first) {
            schedule.push(slot, merge(ours, theirs));
        }
        schedule
    }

    /// Whether this is above `other` in any slot from `first` on.
    pub fn exceeds(&self, other: &Self, first: Slot) -> bool {
        self.beside(other, first).any(|(_, ours, theirs)| ours > theirs)
    }

    /// Both currents in `first` and in each later slot where either changes.
    #[inline]
    pub fn beside<'a>(
        &'a self,
        other: &'a Self,
        first: Slot,
    ) -> impl Iterator<Item = (Slot, Amps, Amps)> + 'a {
        let ((a, mut ours), (b, mut theirs)) = (self.split(first), other.split(first));
        std::iter::successors(Some((first, a, b)), move |&(_, a, b)| {
            let slot = match (ours.first(), theirs.first()) {
                (Some(one), Some(other)) => one.0.min(other.0),
                (one, other) => one.or(other)?.0,
            };
            let advance = |steps: &mut &[(Slot, Amps)], held| match steps.split_first() {
                Some((&(start, current), rest)) if start == slot => {
                    *steps = rest;
                    current
                }
                _ => held,
            };
            Some((slot, advance(&mut ours, a), advance(&mut theirs, b)))
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn schedule(first: i64, currents: &[u8]) -> Schedule {
        Schedule::from_slots(Slot(first), currents.iter().map(|&a| Amps(a.into())))
    }

    proptest! {
        #[test]
        fn agrees_with_a_list_of_slots(
            a in prop::collection::vec(0u8..3, 0..9),
            b in prop::collection::vec(0u8..3, 0..9),
            first in 0i64..6,
        ) {
            let (a, b) = (schedule(1, &a), schedule(3, &b));
            let merged = a.combine(&b, Slot(first), Amps::max);
            let slots = || (first..14).map(Slot);
            for slot in slots() {
                prop_assert_eq!(merged.at(slot), a.at(slot).max(b.at(slot)));
            }
            let (since, doubled) = (a.since(Slot(first)), a.map(Slot(first), |amps| amps * 2.0));
            prop_assert!(slots().all(|s| since.at(s) == a.at(s) && doubled.at(s) == a.at(s) * 2.0));
            prop_assert_eq!(&since, &a.combine(&a, Slot(first), Amps::max));
            prop_assert_eq!(a.exceeds(&b, Slot(first)), slots().any(|s| a.at(s) > b.at(s)));
            let by_runs: f64 = a.runs(Slot(first), Slot(14)).map(|(s, e, amps)| (e - s) as f64 * amps.0).sum();
            prop_assert_eq!(by_runs, slots().map(|s| a.at(s).0).sum::<f64>());
        }
    }
}
