//! What the site uses in each demand window, and the month's peak.

use super::{
    energy::{Counted, Energy},
    windows::{Windows, month_of},
};
use crate::{
    market::Peak,
    site::{
        Urgency, Usage,
        charging::Charging,
        context::Context,
        records::{Key, Stored, v1},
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
    /// The window under way. Its powers are means over the whole window.
    window: Usage,
    energy: Energy,
    windows: Windows,
}

impl Stored for Demand {
    type Record = v1::Demand;

    fn to_record(&self) -> v1::Demand {
        let (unbooked, estimates) = self.energy.stored();
        v1::Demand {
            peak: self.peak.to_record(),
            month: self.month,
            until: self.until,
            window: self.window.to_record(),
            unbooked: unbooked.to_record(),
            estimates: estimates.to_record(),
            departed: WattHours::ZERO,
            before: Watts::ZERO,
            late: Watts::ZERO,
        }
    }

    fn from_record(record: v1::Demand) -> Self {
        let mut unbooked = Vec::<Flow>::from_record(record.unbooked);
        let departed = |from| Flow { from, until: from + Span(1), energy: record.departed };
        unbooked.extend(record.until.filter(|_| record.departed.0 != 0.0).map(departed));
        Self {
            peak: Stored::from_record(record.peak),
            month: record.month,
            until: record.until,
            window: Stored::from_record(record.window),
            energy: Energy::restore(unbooked, Stored::from_record(record.estimates)),
            windows: Windows::default(),
        }
    }
}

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

    /// Takes the steps of the sessions' registers. They reach the windows at the next count.
    pub fn take_steps(&mut self, charging: &mut Charging) {
        let counted = self.counted(&charging.cx);
        let steps = charging.sessions.take_steps();
        if !steps.is_empty() {
            charging.cx.journal.touch(Key::Site, Urgency::Soon);
        }
        steps.into_iter().for_each(|step| self.energy.measure(step, counted));
    }

    /// Counts everything up to now.
    pub fn count_until_now(&mut self, charging: &mut Charging, building: Watts) {
        self.take_steps(charging);
        let mut at = self.counted(&charging.cx).until;
        let in_use = self.estimate(charging);
        let (now, cx) = (charging.cx.now(), &mut charging.cx);
        let (mut late, mut recent) = (Vec::new(), Vec::new());
        for flow in self.energy.take_unbooked() {
            let (earlier, later) =
                flow.split(if flow.energy.0 < 0.0 || at == now { Timestamp::MAX } else { at });
            late.extend(earlier);
            recent.extend(later);
        }
        if !recent.is_empty() {
            // A restart must not forget the window under way, which may set the month's peak.
            cx.journal.touch(Key::Site, Urgency::Soon);
        }
        let (slots, length) = (cx.slots(), cx.supply().demand_window);
        while at < now {
            self.enter_window(cx, at);
            let end = now.min(slots.end(slots.at(at))).min(self.window.start + length);
            let within = |flow: &Flow| Some(flow.split(at).1?.split(end).0?.energy);
            let chargers = recent.iter().filter_map(within).sum::<WattHours>().per(end - at);
            self.count(cx, building, at, end, chargers);
            at = end;
        }
        self.enter_window(cx, now);
        self.until = Some(now);
        // What is taken back makes room for what is added.
        late.sort_by(|a, b| a.energy.0.total_cmp(&b.energy.0));
        late.iter().for_each(|flow| self.add_late(cx, flow));
        if in_use || self.window.chargers.0 != 0.0 || self.window.building.0 != 0.0 {
            cx.housekeeping_at(cx.next_slot());
        }
    }

    fn counted(&self, cx: &Context) -> Counted {
        let until = self.until.unwrap_or(cx.now()).clamp(cx.now() - LONGEST_GAP, cx.now());
        Counted { until, window: cx.supply().demand_window }
    }

    /// Estimates what has flowed since the last count and is not metered yet. Nothing is booked
    /// for a charger that is offline. True if any connector is in use.
    fn estimate(&mut self, charging: &mut Charging) -> bool {
        let (now, counted, mut in_use) = (charging.cx.now(), self.counted(&charging.cx), false);
        for outlet in charging.cx.topology.outlets() {
            if charging.sessions.id_at(outlet).is_some() {
                charging.count_offered(outlet);
            }
            let Charging { cx, sessions, .. } = &*charging;
            if let Some(session) = sessions.at(outlet) {
                in_use = true;
                let from =
                    counted.until.max(session.meter.received_at().unwrap_or(session.received));
                let unmetered = session.draw().unmetered();
                let recent =
                    Flow { from, until: now, energy: cx.topology.rating(outlet).over(now - from) };
                if !cx.topology.charger_of(outlet).is_online() {
                    self.energy.estimate_offline(session.id, unmetered, recent);
                } else if from < now {
                    self.energy.estimate(session.id, unmetered, recent, counted);
                }
            } else if let Some(power) = sessions.power_without_session(cx, outlet) {
                in_use = true;
                let from = counted.until.max(now - LIVE * 4);
                self.energy.add(Flow { from, until: now, energy: power.over(now - from) }, counted);
            }
        }
        in_use
    }

    /// Spreads energy over the windows in which it flowed. What all chargers together could not have
    /// drawn in one window goes to the one before.
    fn add_late(&mut self, cx: &mut Context, flow: &Flow) {
        let (length, zone) = (cx.supply().demand_window, cx.supply().zone);
        let until = flow.until.min(cx.now());
        let from = flow.from.min(until - Span(1));
        let power = flow.energy.per((until - from).max(Span(1)));
        // A possible power is believed, since a window may hold that of chargers that are gone.
        let rating: Watts = cx.topology.outlets().map(|outlet| cx.topology.rating(outlet)).sum();
        let most = if power > rating * 1.5 { rating } else { Watts::UNLIMITED };
        let (mut start, mut carried, mut peak_fell) =
            ((until - Span(1)).floor(length), Watts::ZERO, false);
        while (start + length > from || carried.0.abs() > 1e-3)
            && cx.now() - start < OLDEST_CORRECTION
        {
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
                self.peak.window = window.import.max(Watts::ZERO).over(length);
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
        self.peak.window = window.import.max(Watts::ZERO).over(cx.supply().demand_window);
    }

    fn enter_window(&mut self, cx: &mut Context, at: Timestamp) {
        let start = at.floor(cx.supply().demand_window);
        if start == self.window.start {
            return;
        }
        let done = std::mem::replace(&mut self.window, Usage { start, ..Usage::default() });
        let peak = &mut self.peak;
        (peak.month, peak.window) = (peak.month.max(done.import), WattHours::ZERO);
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
            self.month = month;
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
