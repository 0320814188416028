//! Watches what the chargers really draw: checks it against every limit, and meters it.

mod breakers;
mod utility;

use std::collections::{BTreeMap, BTreeSet};

use breakers::Breakers;
pub use utility::Utility;

use super::charger::Flow;
use crate::{
    grid::{Network, OutletId, SignalKind, Solar},
    site::SiteSpec,
    units::{Amps, Slot, Span, Timestamp, Watts},
};

/// Forgives the rounding error of sums.
const TOLERANCE: Watts = Watts(0.01);

pub struct Judge {
    network: Network,
    /// What the gateway was told to expect of the sun.
    forecast: Option<Solar>,
    skew: Span,
    now: Timestamp,
    /// The outlets that draw, or have drawn in this slot.
    flows: BTreeMap<OutletId, Tally>,
    load: Watts,
    breakers: Breakers,
    pub utility: Utility,
    /// When the gateway confirmed each signal that was sent to it. Others it has always known.
    pub confirmed: BTreeMap<String, Timestamp>,
    pub violations: BTreeSet<Slot>,
    /// The slots in which chargers that obeyed caused a violation, with what it was.
    pub blamed: BTreeMap<Slot, String>,
}

#[derive(Debug, Clone, Copy)]
struct Tally {
    flow: Flow,
    since: Timestamp,
    /// Amp-milliseconds in this slot before `since`.
    charge: f64,
}

/// What the judge needs from its caller as time passes.
pub struct Hearing<'a> {
    /// Up to when the gateway has had a fair chance to pass its limits on to an outlet.
    pub informed: &'a dyn Fn(OutletId) -> Timestamp,
    /// Takes each outlet's mean current in each slot, if it is above zero.
    pub current: &'a mut dyn FnMut(Timestamp, OutletId, Amps),
}

impl Judge {
    pub fn new(site: &SiteSpec, start: Timestamp, utility: Utility) -> Self {
        Self {
            network: site.network.clone(),
            forecast: site.supply.solar.clone(),
            skew: site.skew,
            now: start,
            flows: BTreeMap::new(),
            load: Watts::ZERO,
            breakers: Breakers::new(&site.network),
            utility,
            confirmed: BTreeMap::new(),
            violations: BTreeSet::new(),
            blamed: BTreeMap::new(),
        }
    }

    /// Takes an outlet's new current, from now on.
    pub fn observe(&mut self, flow: Flow) {
        let idle = Flow { current: Amps::ZERO, ..flow };
        let now = self.now;
        let tally =
            self.flows.entry(flow.outlet).or_insert(Tally { flow: idle, since: now, charge: 0.0 });
        let (outlet, change) =
            (self.network.outlet(flow.outlet), flow.current - tally.flow.current);
        *tally = Tally { flow, since: now, charge: tally.charge_at(now) };
        self.load += outlet.power(change);
        self.breakers.add(outlet, change);
    }

    /// Lets the present currents flow until `until`.
    pub fn advance(&mut self, until: Timestamp, hearing: &mut Hearing) {
        let slots = self.utility.supply.slots;
        while self.now < until {
            let end = until.min(self.utility.step_end());
            let slot = slots.at(self.now);
            if self.breakers.any_tripped() || self.is_over_supply(end) {
                self.utility.violated = true;
                self.violations.insert(slot);
                if !self.blamed.contains_key(&slot) {
                    self.blamed.extend(self.blame(end, hearing.informed).map(|why| (slot, why)));
                }
            }
            self.utility.carry(self.load.max(Watts::ZERO), end);
            self.now = end;
            if end == slots.end(slot) {
                self.close_slot(slots.start(slot), hearing);
            }
        }
    }

    /// Runs on to the end of the slot and of the demand window.
    pub fn finish(&mut self, hearing: &mut Hearing) {
        self.advance(self.utility.closing_time(), hearing);
    }

    fn close_slot(&mut self, start: Timestamp, hearing: &mut Hearing) {
        let now = self.now;
        self.flows.retain(|&outlet, tally| {
            let mean = tally.charge_at(now) / (now - start).0 as f64;
            if mean > 0.0 {
                (hearing.current)(start, outlet, Amps(mean));
            }
            (tally.since, tally.charge) = (now, 0.0);
            tally.flow.current.0 > 0.0
        });
        if self.flows.is_empty() {
            self.load = Watts::ZERO;
        }
    }

    /// The site's own sources, if the sun gives `sun`.
    fn own_power(&self, sun: Watts) -> Watts {
        let supply = &self.utility.present;
        sun + supply.v2v.power - supply.building.power + TOLERANCE
    }

    /// Each limit on import that holds at some time from now up to `end`, with when the gateway knew of it.
    /// A limit begins `grace` late and ends as much early.
    fn import_limits(
        &self,
        end: Timestamp,
        grace: Span,
    ) -> impl Iterator<Item = (Watts, Timestamp)> {
        let supply = &self.utility.supply;
        let signalled = supply.signals.iter().filter_map(move |signal| match signal.kind {
            SignalKind::Limit(power) if signal.overlaps(self.now + grace, end - grace) => {
                Some((power, self.confirmed.get(&signal.id).copied().unwrap_or(Timestamp::MIN)))
            }
            _ => None,
        });
        supply.import_limit.map(|power| (power, Timestamp::MIN)).into_iter().chain(signalled)
    }

    fn is_over_supply(&self, end: Timestamp) -> bool {
        let own = self.own_power(self.utility.present.solar.expected);
        self.load > TOLERANCE
            && self.import_limits(end, Span::ZERO).any(|(limit, _)| self.load > limit + own)
    }

    /// Describes a limit that the currents which profiles allow exceed, unless the chargers that the
    /// gateway can do nothing about exceed it alone.
    fn blame(&self, end: Timestamp, informed: &dyn Fn(OutletId) -> Timestamp) -> Option<String> {
        let flows =
            || self.flows.values().map(|tally| tally.flow).filter(|flow| flow.allowed.0 > 0.0);
        let describe = |limit: &str| {
            let draws: Vec<_> = flows().map(|flow| (flow.outlet.0, flow.allowed.0)).collect();
            format!("{limit} is exceeded at {}; outlets and amps: {draws:?}", self.now)
        };
        let mut all = Breakers::new(&self.network);
        let mut beyond_reach = all.clone();
        for flow in flows() {
            all.add(self.network.outlet(flow.outlet), flow.allowed);
            if flow.unsteerable {
                beyond_reach.add(self.network.outlet(flow.outlet), flow.allowed);
            }
        }
        if let Some(circuit) = all.tripped_beyond(&beyond_reach) {
            return Some(describe(&format!("circuit {circuit}")));
        }
        // The gateway does not answer for less sun than the low end of its forecast.
        let slots = self.utility.supply.slots;
        let (from, until) = (slots.start(slots.at(self.now)), slots.end(slots.at(self.now)));
        let low = self.forecast.as_ref().map_or(Watts::ZERO, |sun| sun.forecast(from, until).low);
        let own = self.own_power(self.utility.present.solar.expected.max(low));
        let power = |flow: Flow| self.network.outlet(flow.outlet).power(flow.allowed);
        let load: Watts = flows().map(power).sum();
        let exceeded = self.import_limits(end, self.skew).find(|&(limit, known)| {
            let excused = flows().filter(|flow| flow.unsteerable || informed(flow.outlet) < known);
            let room = (limit + own).max(TOLERANCE);
            load > room && excused.map(power).sum::<Watts>() <= room
        });
        exceeded.map(|(limit, _)| describe(&format!("the limit of {} kW", limit.kw())))
    }
}

impl Tally {
    fn charge_at(&self, now: Timestamp) -> f64 {
        self.charge + self.flow.current.0 * (now - self.since).0 as f64
    }
}
