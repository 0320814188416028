//! Checks that energy is booked in the demand windows in which it flowed.
//!
//! Between two readings the gateway cannot know when energy flowed. So the total that it has booked
//! up to any time must lie between the registers that it was given before and after that time.

use std::collections::BTreeMap;

use crate::{
    grid::OutletId,
    replay::charger::MeterPoint,
    site::{SiteSpec, Usage},
    units::{Span, Timestamp, WattHours},
};

/// A sample that was confirmed this shortly before a crash may not have been stored.
const UNSTORED: Span = Span::seconds(10);
/// Covers the difference between clocks, and a reading on its way.
const SLACK: Span = Span::seconds(30);
const ROUNDING: WattHours = WattHours(20.0);

#[derive(Default)]
pub struct Windows {
    points: BTreeMap<OutletId, Vec<MeterPoint>>,
}

impl Windows {
    pub fn observe(&mut self, point: MeterPoint) {
        self.points.entry(point.outlet).or_default().push(point);
    }

    pub fn crashed(&mut self, now: Timestamp) {
        for points in self.points.values_mut() {
            points
                .retain(|point| point.periodic.is_none_or(|confirmed| confirmed + UNSTORED < now));
        }
    }

    /// Describes the first boundary of a window at which the stored total is impossible.
    /// With `unmetered` chargers, which run no transactions, it has no upper bound.
    pub fn check(
        &self,
        site: &SiteSpec,
        stored: &BTreeMap<Timestamp, Usage>,
        end: Timestamp,
        unmetered: bool,
    ) -> Option<String> {
        let window = site.supply.demand_window;
        let first = self.points.values().flatten().map(|point| point.read).min()?.floor(window);
        // The last windows are still open when the run ends.
        let mut boundaries = (1..).map(|n| first + window * n).take_while(|&at| at + window < end);
        boundaries.find_map(|at| {
            let booked: WattHours = stored.range(..at).map(|(_, usage)| usage.chargers.over(window)).sum();
            let (least, most) = self.bounds(at);
            let wrong = booked < least - ROUNDING || (!unmetered && booked > most + ROUNDING);
            wrong.then(|| format!(
                "wrong demand window: {:.0} Wh are booked before {at}, and the meters show {:.0} to {:.0} Wh",
                booked.0, least.0, most.0
            ))
        })
    }

    /// The least and the most that can have flowed before `at`, by the registers that the gateway has.
    fn bounds(&self, at: Timestamp) -> (WattHours, WattHours) {
        let (mut least, mut most) = (WattHours::ZERO, WattHours::ZERO);
        for points in self.points.values() {
            let registers = |when: &dyn Fn(Timestamp) -> bool| -> Vec<WattHours> {
                points.iter().filter(|point| when(point.read)).map(|point| point.register).collect()
            };
            let all = registers(&|_| true);
            let Some(zero) = all.iter().copied().reduce(WattHours::min) else { continue };
            let last = all.into_iter().fold(zero, WattHours::max);
            least +=
                registers(&|read| read <= at - SLACK).into_iter().fold(zero, WattHours::max) - zero;
            most +=
                registers(&|read| read >= at + SLACK).into_iter().fold(last, WattHours::min) - zero;
        }
        (least, most)
    }
}
