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
    pub fn push(&mut self, slot: Slot, current: Amps) {
        while self.steps.last().is_some_and(|&(last, _)| last >= slot) {
            self.steps.pop();
        }
        if current != self.last() {
            self.steps.push((slot, current));
        }
    }

    /// The current in `slot`.
    pub fn at(&self, slot: Slot) -> Amps {
        let after = self.steps.partition_point(|&(start, _)| start <= slot);
        after.checked_sub(1).map_or(Amps::ZERO, |index| self.steps[index].1)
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
    pub fn steps_after(&self, slot: Slot) -> &[(Slot, Amps)] {
        &self.steps[self.steps.partition_point(|&(start, _)| start <= slot)..]
    }

    /// Each stretch of one current that overlaps `first..end`, as its own first slot, end and current.
    pub fn runs(&self, first: Slot, end: Slot) -> impl Iterator<Item = (Slot, Slot, Amps)> + '_ {
        let later = self.steps_after(first);
        let starts = std::iter::once((first, self.at(first))).chain(later.iter().copied());
        let ends = later.iter().map(|&(slot, _)| slot).chain([end]);
        starts
            .zip(ends)
            .take_while(move |&((start, _), _)| start < end)
            .map(move |((start, current), stop)| (start, stop.min(end), current))
    }

    /// The same from `first` on, and zero before.
    #[must_use]
    pub fn since(&self, first: Slot) -> Self {
        let mut schedule = Self::constant(first, self.at(first));
        schedule.steps.extend_from_slice(self.steps_after(first));
        schedule
    }

    /// Applies `change` to the current of every slot from `first` on.
    #[must_use]
    pub fn map(&self, first: Slot, change: impl Fn(Amps) -> Amps) -> Self {
        self.combine(&Self::default(), first, |current, _| change(current))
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
    pub fn beside<'a>(
        &'a self,
        other: &'a Self,
        first: Slot,
    ) -> impl Iterator<Item = (Slot, Amps, Amps)> + 'a {
        let (mut ours, mut theirs) = (self.steps_after(first), other.steps_after(first));
        std::iter::successors(Some((first, self.at(first), other.at(first))), move |&(_, a, b)| {
            let slot =
                ours.first().into_iter().chain(theirs.first()).map(|&(slot, _)| slot).min()?;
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
            prop_assert_eq!(a.exceeds(&b, Slot(first)), slots().any(|s| a.at(s) > b.at(s)));
            let by_runs: f64 = a.runs(Slot(first), Slot(14)).map(|(s, e, amps)| (e - s) as f64 * amps.0).sum();
            prop_assert_eq!(by_runs, slots().map(|s| a.at(s).0).sum::<f64>());
        }
    }
}
