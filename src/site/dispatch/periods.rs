//! Turns a schedule into periods that a charger can hold.

use std::ops::RangeInclusive;

use crate::{
    grid::Schedule,
    units::{Amps, Slot, Slots, Span, Timestamp},
};

/// More periods than this are never sent, whatever a charger advertises.
const MAX_PERIODS: usize = 96;

/// `schedule` from `first` on in at most `periods` periods, nowhere higher. With two or more, the
/// present current is kept, and the neighbours that lose least are merged at the lower of the two.
pub fn merged(schedule: &Schedule, first: Slot, periods: usize) -> Schedule {
    let later = schedule.steps_after(first);
    if later.len() < periods.min(MAX_PERIODS) {
        return schedule.since(first);
    }
    let mut steps = [&[(first, schedule.at(first))], later].concat();
    if periods <= 1 {
        return Schedule::constant(
            first,
            steps.iter().fold(steps[0].1, |low, step| low.min(step.1)),
        );
    }
    while steps.len() > periods.min(MAX_PERIODS) {
        let loss = |index: usize| {
            let ((start, current), (middle, next)) = (steps[index], steps[index + 1]);
            match steps.get(index + 2) {
                _ if current > next && index == 0 => f64::MAX,
                _ if current > next => (current - next).0 * (middle - start) as f64,
                Some(&(end, _)) => (next - current).0 * (end - middle) as f64,
                // The last period holds for ever: give it up only if nothing else can go.
                None => f64::MAX / 2.0,
            }
        };
        // Of equal losses take the latest, which a later profile can still correct.
        let index =
            (0..steps.len() - 1).rev().min_by(|&a, &b| loss(a).total_cmp(&loss(b))).unwrap_or(0);
        let (_, next) = steps.remove(index + 1);
        steps[index].1 = steps[index].1.min(next);
        steps.dedup_by_key(|step| step.1);
    }
    let mut schedule = Schedule::default();
    for (slot, current) in steps {
        schedule.push(slot, current);
    }
    schedule
}

/// `schedule` as one period with an end: the lowest current of the `first` slots, for as long as
/// `schedule` allows that, and then zero. A pause in those slots does not begin early.
pub fn ending(schedule: &Schedule, first: RangeInclusive<Slot>) -> Schedule {
    let (present, soon) = first.into_inner();
    let current =
        schedule.runs(present, soon + 1).fold(schedule.at(present), |low, run| low.min(run.2));
    let (current, soon) =
        if current.0 > 0.0 { (current, soon) } else { (schedule.at(present), present) };
    match schedule.steps_after(soon).iter().find(|step| step.1 < current) {
        Some(&(end, _)) => Schedule::between(present, end, current),
        None => Schedule::constant(present, current),
    }
}

/// `schedule` from `first` on, without its increases.
pub fn never_rising(schedule: &Schedule, first: Slot) -> Schedule {
    let mut falling = Schedule::constant(first, schedule.at(first));
    for &(slot, current) in schedule.steps_after(first) {
        falling.push(slot, current.min(falling.last()));
    }
    falling
}

/// When each period begins. A rise waits for `skew`, so that a slower clock has made its cut by then.
pub fn periods(
    schedule: &Schedule,
    now: Timestamp,
    slots: Slots,
    skew: Span,
) -> Vec<(Timestamp, Amps)> {
    let present = slots.at(now);
    let mut periods = vec![(now.floor(Span::seconds(1)), schedule.at(present))];
    let mut held = schedule.at(present);
    for &(slot, current) in schedule.steps_after(present) {
        periods.push((slots.start(slot) + if current > held { skew } else { Span::ZERO }, current));
        held = current;
    }
    periods
}

/// The sum of the currents of the slots in `first..end`.
pub fn amp_slots(schedule: &Schedule, first: Slot, end: Slot) -> f64 {
    schedule.runs(first, end).map(|(start, stop, current)| (stop - start) as f64 * current.0).sum()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn merging_only_lowers_and_keeps_the_present(currents in prop::collection::vec(0u8..5, 1..30), limit in 2usize..7) {
            let schedule = Schedule::from_slots(Slot(0), currents.iter().map(|&a| Amps(f64::from(a) * 8.0)));
            let merged = merged(&schedule, Slot(0), limit);
            prop_assert!(merged.steps_after(Slot(0)).len() < limit);
            prop_assert!(!merged.exceeds(&schedule, Slot(0)));
            prop_assert_eq!(merged.at(Slot(0)), schedule.at(Slot(0)));
        }
    }

    #[test]
    fn a_rise_starts_late_and_a_cut_on_time() {
        let schedule = Schedule::from_slots(Slot(0), [6.0, 16.0].map(Amps));
        let periods =
            periods(&schedule, Timestamp(1500), Slots::of_minutes(5).unwrap(), Span::seconds(5));
        assert_eq!(
            periods,
            [
                (Timestamp(1000), Amps(6.0)),
                (Timestamp(305_000), Amps(16.0)),
                (Timestamp(600_000), Amps(0.0))
            ]
        );
    }
}
