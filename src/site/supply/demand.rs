//! What the site uses in each demand window, and the month's peak.

use super::windows::{Windows, month_of};
use crate::{
    grid::OutletId,
    market::Peak,
    site::{
        Urgency, Usage,
        charging::Charging,
        context::Context,
        records::{Key, stored},
        sessions::{Flow, LIVE},
    },
    units::{Money, Span, Timestamp, WattHours, Watts},
};

/// No usage is estimated for a longer gap than this.
const LONGEST_GAP: Span = Span::days(1);

/// Energy that is dated earlier than this comes from a wrong clock, or belongs to a bill that is paid.
const OLDEST_CORRECTION: Span = Span::days(62);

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
    windows: Windows,
}

stored!(Demand {
    peak, month, until, window, before, late
} renamed {
    uncounted: departed
} unsaved {
    windows
});

impl Demand {
    pub fn peak(&self) -> Peak {
        self.peak
    }

    pub fn windows(&mut self) -> &mut Windows {
        &mut self.windows
    }

    /// Takes back the stored windows.
    pub fn restore_windows(&mut self, windows: Vec<Usage>) {
        windows.into_iter().for_each(|window| self.windows.put(window));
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
            } else if let Some(power) =
                charging.sessions.power_without_session(&charging.cx, outlet)
            {
                self.uncounted += power.over((now - at).min(LIVE * 4));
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
        for flow in charging.sessions.take_late_flows() {
            self.add_late(cx, &flow);
        }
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
        self.uncounted +=
            charging.sessions.take_uncounted(&charging.cx, outlet).min(most).max(most * -1.0);
    }

    /// Spreads energy over the windows in which it flowed. What all chargers together could not have
    /// drawn in one window goes to the one before.
    fn add_late(&mut self, cx: &mut Context, flow: &Flow) {
        let (length, zone) = (cx.supply().demand_window, cx.supply().zone);
        let rating =
            |outlet| cx.topology.wires(outlet).power(cx.topology.wires(outlet).rates.max());
        let most: Watts = cx.topology.outlets().map(rating).sum();
        let (from, until) = (flow.during.start, flow.during.end.min(cx.now()));
        let power = flow.energy.per((until - from).max(Span(1)));
        let (mut start, mut carried, mut peak_fell) =
            ((until - Span(1)).floor(length), Watts::ZERO, false);
        while (start + length > from || carried.0 > 1e-3) && cx.now() - start < OLDEST_CORRECTION {
            let present = start == self.window.start;
            let Some(mut window) =
                self.windows.get(start).filter(|_| !present).or(present.then_some(self.window))
            else {
                break;
            };
            let overlap = (until.min(start + length) - from.max(start)).max(Span::ZERO);
            let wanted = power.over(overlap).per(length) + carried;
            let added = wanted
                .min((most - window.chargers).max(Watts::ZERO))
                .max(window.chargers.max(Watts::ZERO) * -1.0);
            carried = wanted - added;
            peak_fell |= added.0 < 0.0 && !present && window.import >= self.peak.month;
            add_to(cx, &mut window, added);
            if present {
                self.window = window;
                self.peak.window = (window.import - self.late).max(Watts::ZERO).over(length);
            } else if added.0 != 0.0 {
                self.windows.put(window);
                cx.journal.usage(window);
                match self.month - month_of(start, zone) {
                    0 => self.peak.month = self.peak.month.max(window.import),
                    1 => {
                        self.peak.last_month =
                            self.peak.last_month.map(|peak| peak.max(window.import))
                    }
                    _ => {}
                }
            }
            start = start - length;
        }
        if peak_fell {
            self.peak.month =
                self.windows.peak(self.month, self.window.start, zone).unwrap_or_default();
            self.before = self.before.min(self.peak.month);
        }
        cx.journal.touch(Key::Site, Urgency::Soon);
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
        if done.chargers.0 > 0.0 || done.building.0 > 0.0 {
            let idle = Usage {
                chargers: Watts::ZERO,
                energy_cost: Money::ZERO,
                import: done.import.max(Watts::ZERO),
                ..done
            };
            let done = if done.chargers.0 > 0.0 { done } else { idle };
            self.windows.put(done);
            cx.journal.usage(done);
        }
        // The month may also go back, when a wrong clock is put right.
        let zone = cx.supply().zone;
        let month = month_of(start, zone);
        if month != self.month {
            let stored = |month| self.windows.peak(month, start, zone);
            let just_ended = (month == self.month + 1).then_some(peak.month);
            *peak = Peak {
                month: stored(month).unwrap_or_default(),
                last_month: just_ended.or(stored(month - 1)),
                ..Peak::default()
            };
            (self.month, self.before) = (month, Watts::ZERO);
            cx.journal.touch(Key::Site, Urgency::Soon);
        }
    }
}

/// Adds to the chargers' mean power in a window, with its import and its cost.
fn add_to(cx: &Context, window: &mut Usage, added: Watts) {
    let import = |chargers: Watts| (chargers + window.building - window.solar).max(Watts::ZERO);
    window.import += import(window.chargers + added) - import(window.chargers);
    let supply = cx.supply().at(cx.slots().at(window.start));
    let price = supply.price(
        window.solar,
        window.chargers.min(window.chargers + added),
        Watts(added.0.abs()),
    );
    window.energy_cost += price.of(added.over(cx.supply().demand_window));
    window.chargers += added;
}
