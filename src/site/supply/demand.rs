//! What the site uses in each demand window, and the month's peak.

use chrono::Datelike;

use crate::{
    grid::OutletId,
    market::Peak,
    site::{
        Urgency, Usage,
        charging::Charging,
        context::Context,
        records::{Key, stored},
        sessions::LIVE,
    },
    units::{Money, Span, Timestamp, WattHours, Watts},
};

/// No usage is estimated for a longer gap than this.
const LONGEST_GAP: Span = Span::days(1);

#[derive(Debug, Clone, Default)]
pub struct Demand {
    peak: Peak,
    /// The month of the peak, counted from the year 0.
    month: i32,
    /// Up to when everything is counted.
    until: Option<Timestamp>,
    /// What cars have taken since then, as far as it is known.
    uncounted: WattHours,
    /// The window under way. Its powers are means over the whole window.
    window: Usage,
    /// The import of the window before it.
    before: Watts,
    /// What readings at its very start added. That was drawn in the window before.
    late: Watts,
}

stored!(Demand { peak, month, until, window, before, late } renamed { uncounted: departed });

impl Demand {
    pub fn peak(&self) -> Peak {
        self.peak
    }

    /// Whether a slot has ended since the last count.
    pub fn is_behind(&self, cx: &Context) -> bool {
        self.until.is_none_or(|until| cx.slots().at(until) != cx.slot())
    }

    /// Counts everything up to now, as used evenly since the last time.
    pub fn count_until_now(&mut self, charging: &mut Charging, building: Watts) {
        let (now, mut in_use) = (charging.cx.now(), false);
        let mut at = self.until.unwrap_or(now).clamp(now - LONGEST_GAP, now);
        for outlet in charging.cx.topology.outlets() {
            if charging.sessions.id_at(outlet).is_some() {
                charging.count_offered(outlet);
                self.collect(charging, outlet);
                in_use = true;
            }
        }
        let cx = &mut charging.cx;
        let (slots, length) = (cx.slots(), cx.supply().demand_window);
        if at < now {
            let chargers = std::mem::take(&mut self.uncounted).per(now - at);
            while at < now {
                self.enter_window(cx, at);
                let end = now.min(slots.end(slots.at(at))).min(self.window.start + length);
                self.count(cx, building, at, end, chargers);
                at = end;
            }
            if chargers.0 > 0.0 {
                // A restart must not forget the window under way, which may set the month's peak.
                cx.journal.touch(Key::Site, Urgency::Soon);
            }
        }
        self.enter_window(cx, now);
        if now == self.window.start {
            self.late = self.uncounted.per(length);
            self.peak.month = self.peak.month.max(self.before + self.late);
        }
        self.until = Some(now);
        if in_use || self.window.chargers.0 != 0.0 || self.window.building.0 != 0.0 {
            cx.housekeeping_at(cx.next_slot());
        }
    }

    /// Adds what the car at `outlet` has taken since the last time.
    pub fn collect(&mut self, charging: &mut Charging, outlet: OutletId) {
        let (now, wires) = (charging.cx.now(), charging.cx.topology.wires(outlet));
        let since = (now - self.until.unwrap_or(now)).clamp(Span::ZERO, LONGEST_GAP);
        // A register that jumps tells of some earlier time, and must not set a peak.
        let most = wires.power(wires.rates.max()).over(since + LIVE);
        self.uncounted += charging.sessions.take_uncounted(outlet).min(most).max(most * -1.0);
    }

    fn count(
        &mut self,
        cx: &Context,
        building: Watts,
        from: Timestamp,
        until: Timestamp,
        chargers: Watts,
    ) {
        let supply = cx.supply().at(cx.supply().slots.at(from));
        let solar = supply.solar.expected;
        let unmet = chargers + building - solar;
        let before_v2v =
            if supply.v2v.price < supply.grid.price { Watts::ZERO } else { supply.grid.power };
        let import = (unmet - (unmet - before_v2v).max(Watts::ZERO).min(supply.v2v.power))
            .max(chargers.min(Watts::ZERO));
        let (time, window) = (until - from, &mut self.window);
        let share = time.hours() / cx.supply().demand_window.hours();
        window.chargers += chargers * share;
        window.building += building * share;
        window.solar += solar * share;
        window.import += import * share;
        window.energy_cost += supply.price(solar, Watts::ZERO, chargers).of(chargers.over(time));
        let limit = Some(supply.capacity().power).filter(|limit| limit.0.is_finite());
        window.limit = limit.into_iter().chain(window.limit).reduce(Watts::min);
        let drawn = (window.import - self.late).max(Watts::ZERO);
        self.peak.window = drawn.over(cx.supply().demand_window);
    }

    fn enter_window(&mut self, cx: &mut Context, at: Timestamp) {
        let start = at.floor(cx.supply().demand_window);
        if start == self.window.start {
            return;
        }
        let done = std::mem::replace(&mut self.window, Usage { start, ..Usage::default() });
        self.before = done.import - std::mem::take(&mut self.late);
        let peak = &mut self.peak;
        (peak.month, peak.window) = (peak.month.max(self.before), WattHours::ZERO);
        if done.chargers.0 > 0.0 {
            cx.journal.usage(done);
        } else if done.building.0 > 0.0 {
            cx.journal.usage(Usage {
                chargers: Watts::ZERO,
                energy_cost: Money::ZERO,
                import: done.import.max(Watts::ZERO),
                ..done
            });
        }
        let local = start.local(cx.supply().zone);
        let month = local.year() * 12 + local.month0() as i32;
        if month > self.month {
            *peak = Peak {
                last_month: (month == self.month + 1).then_some(peak.month),
                ..Peak::default()
            };
            (self.month, self.before) = (month, Watts::ZERO);
            cx.journal.touch(Key::Site, Urgency::Soon);
        }
    }
}
