//! What the site uses in each demand window, and the month's peak.

use chrono::Datelike;
use serde::{Deserialize, Serialize};

use super::{Site, Urgency, Usage, journal::Key, meter::LIVE};
use crate::{
    grid::OutletId,
    market::Peak,
    units::{Money, Span, Timestamp, WattHours, Watts},
};

/// Nothing is made up for a longer silence than this.
const LONGEST_GAP: Span = Span::days(1);

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Demand {
    pub peak: Peak,
    /// The month of the peak, counted from the year 0.
    month: i32,
    /// Up to when everything is counted.
    until: Option<Timestamp>,
    /// What cars that have left took since then.
    departed: WattHours,
    /// The window under way. Its powers are means over the whole window.
    window: Usage,
    /// The import of the window before it.
    before: Watts,
    /// What readings at its very start added. That was drawn in the window before.
    late: Watts,
}

impl Site {
    /// When the next slot's rises take effect, which is the time to plan again.
    pub(super) fn next_slot(&self) -> Timestamp {
        let slots = self.supply.slots;
        slots.end(slots.at(self.now - self.spec.skew)) + self.spec.skew
    }

    /// Closes the slots that have passed.
    pub(super) fn account(&mut self) {
        if self.demand.until.is_none_or(|until| self.supply.slots.at(until) != self.slot()) {
            self.account_fully();
        }
    }

    /// Counts everything up to now, as used evenly since the last time.
    pub(super) fn account_fully(&mut self) {
        let now = self.now;
        let mut at = self.demand.until.unwrap_or(now).clamp(now - LONGEST_GAP, now);
        for outlet in self.chargers.outlets() {
            let Some(id) = self.chargers.bays[outlet.0].session else { continue };
            self.catch_up(outlet);
            let taken =
                self.sessions.get(&id).map_or(WattHours::ZERO, |session| session.delivered());
            self.account_last(outlet, taken);
        }
        if at < now {
            let chargers = std::mem::take(&mut self.demand.departed).per(now - at);
            while at < now {
                self.enter_window(at);
                let slots = self.supply.slots;
                let end = now
                    .min(slots.end(slots.at(at)))
                    .min(self.demand.window.start + self.supply.demand_window);
                self.count(at, end, chargers);
                at = end;
            }
            if chargers.0 > 0.0 {
                // A restart must not forget the window under way, which may set the month's peak.
                self.journal.touch(Key::Site, Urgency::Soon);
            }
        }
        self.enter_window(now);
        if now == self.demand.window.start {
            let demand = &mut self.demand;
            demand.late = demand.departed.per(self.supply.demand_window);
            demand.peak.month = demand.peak.month.max(demand.before + demand.late);
        }
        self.demand.until = Some(now);
        let window = &self.demand.window;
        if self.chargers.seated().next().is_some()
            || window.chargers.0 != 0.0
            || window.building.0 != 0.0
        {
            self.chores_at(self.next_slot());
        }
    }

    /// Notes that the car at `outlet` has taken this much in all.
    pub(super) fn account_last(&mut self, outlet: OutletId, taken: WattHours) {
        let since = self.now - self.demand.until.unwrap_or(self.now);
        let rating =
            self.chargers.network.outlet(outlet).power(self.dispatch.ports[outlet.0].rates.max());
        // A register that leaps tells of some earlier time, and must not set a peak.
        let most = rating.over(since.clamp(Span::ZERO, LONGEST_GAP) + LIVE);
        let step = taken - std::mem::replace(&mut self.chargers.bays[outlet.0].accounted, taken);
        self.demand.departed += step.min(most).max(most * -1.0);
    }

    fn count(&mut self, from: Timestamp, until: Timestamp, chargers: Watts) {
        let supply = self.supply.at(self.supply.slots.at(from));
        let (building, solar) = (self.inputs.metering.power(&self.spec), supply.solar.expected);
        let unmet = chargers + building - solar;
        let before_v2v =
            if supply.v2v.price < supply.grid.price { Watts::ZERO } else { supply.grid.power };
        let import = (unmet - (unmet - before_v2v).max(Watts::ZERO).min(supply.v2v.power))
            .max(chargers.min(Watts::ZERO));
        let (time, window) = (until - from, &mut self.demand.window);
        let share = time.hours() / self.supply.demand_window.hours();
        window.chargers += chargers * share;
        window.building += building * share;
        window.solar += solar * share;
        window.import += import * share;
        window.energy_cost += supply.price(solar, Watts::ZERO, chargers).of(chargers.over(time));
        let limit = Some(supply.capacity().power).filter(|limit| limit.0.is_finite());
        window.limit = limit.into_iter().chain(window.limit).reduce(Watts::min);
        let drawn = (window.import - self.demand.late).max(Watts::ZERO);
        self.demand.peak.window = drawn.over(self.supply.demand_window);
    }

    fn enter_window(&mut self, at: Timestamp) {
        let start = at.floor(self.supply.demand_window);
        if start == self.demand.window.start {
            return;
        }
        let done = std::mem::replace(&mut self.demand.window, Usage { start, ..Usage::default() });
        self.demand.before = done.import - std::mem::take(&mut self.demand.late);
        let peak = &mut self.demand.peak;
        (peak.month, peak.window) = (peak.month.max(self.demand.before), WattHours::ZERO);
        if done.chargers.0 > 0.0 {
            self.journal.usage(done);
        } else if done.building.0 > 0.0 {
            self.journal.usage(Usage {
                chargers: Watts::ZERO,
                energy_cost: Money::ZERO,
                import: done.import.max(Watts::ZERO),
                ..done
            });
        }
        let local = start.local(self.supply.zone);
        let month = local.year() * 12 + local.month0() as i32;
        if month > self.demand.month {
            *peak = Peak {
                last_month: (month == self.demand.month + 1).then_some(peak.month),
                ..Peak::default()
            };
            (self.demand.month, self.demand.before) = (month, Watts::ZERO);
            self.journal.touch(Key::Site, Urgency::Soon);
        }
    }
}
