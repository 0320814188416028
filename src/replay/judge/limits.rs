//! Meters what the chargers really draw, and checks it against every limit.

use std::collections::{BTreeMap, BTreeSet};

use super::{breakers::Breakers, utility::Utility};
use crate::{
    grid::{Network, Outlet, OutletId, Rates, Signal, SignalKind, Solar, Wiring},
    replay::{
        charger::{Control, Flow},
        faults::Contact,
        fleet::station,
    },
    site::SiteSpec,
    units::{Amps, Slot, Span, Timestamp, Watts},
};

/// Forgives the rounding error of sums.
const TOLERANCE: Watts = Watts(0.01);
/// How far over a limit a line may stay with currents that only a meter can show.
const METER_ERROR: Amps = Amps(0.5);
/// How long chargers that cannot be reached may keep current that a metered building needs back.
/// The loan ends with the slot in which this time is over.
const LOAN: Span = Span::minutes(11);

pub struct Judge {
    network: Network,
    /// By outlet.
    names: Vec<String>,
    /// What the gateway was told to expect of the sun.
    forecast: Option<Solar>,
    skew: Span,
    meter_interval: Span,
    now: Timestamp,
    /// The outlets that draw, or have drawn in this slot.
    flows: BTreeMap<OutletId, Tally>,
    load: Watts,
    breakers: Breakers,
    /// A metered building's load, and when it last rose.
    building: (Watts, Timestamp),
    /// After a restore, when the gateway could know again what every charger holds.
    relearned: Timestamp,
    pub utility: Utility,
    /// When the gateway confirmed each signal that was sent to it. Others it has always known.
    pub confirmed: BTreeMap<String, Timestamp>,
    pub violations: BTreeSet<Slot>,
    /// The slots with a violation that the gateway could have prevented or ended, with what it was.
    pub blamed: BTreeMap<Slot, String>,
}

#[derive(Debug, Clone, Copy)]
struct Tally {
    flow: Flow,
    since: Timestamp,
    /// Amp-milliseconds in this slot before `since`.
    charge: f64,
    /// When its current beyond its profiles began, or last rose.
    excess_since: Timestamp,
}

/// What the judge needs from its caller as time passes.
pub struct Surroundings<'a> {
    pub contact: &'a dyn Fn(OutletId) -> Contact,
    /// Takes each outlet's mean current in each slot, if it is above zero.
    pub current: &'a mut dyn FnMut(Timestamp, OutletId, Amps),
}

/// A current that the gateway has to count.
struct Counted {
    outlet: OutletId,
    current: Amps,
    phases: usize,
    /// Up to when the gateway could have lowered it. `Timestamp::MIN` if never.
    informed: Timestamp,
}

impl Judge {
    pub fn new(site: &SiteSpec, start: Timestamp, utility: Utility) -> Self {
        let mut names = vec![String::new(); site.network.outlets().len()];
        for charger in &site.chargers {
            for (outlet, number) in charger.outlets.iter().zip(1..) {
                names[outlet.0] = station(charger, number);
            }
        }
        Self {
            network: site.network.clone(),
            names,
            forecast: site.supply.solar.clone(),
            skew: site.skew,
            meter_interval: site.meter_interval,
            now: start,
            flows: BTreeMap::new(),
            load: Watts::ZERO,
            breakers: Breakers::new(&site.network, Amps::ZERO),
            building: (Watts::ZERO, Timestamp::MIN),
            relearned: Timestamp::MIN,
            utility,
            confirmed: BTreeMap::new(),
            violations: BTreeSet::new(),
            blamed: BTreeMap::new(),
        }
    }

    /// Takes an outlet's new current, from now on.
    pub fn observe(&mut self, flow: Flow) {
        let (now, outlet) = (self.now, self.network.outlet(flow.outlet));
        let idle = Flow::none(flow.outlet, flow.phases);
        let tally = Tally { flow: idle, since: now, charge: 0.0, excess_since: now };
        let tally = self.flows.entry(flow.outlet).or_insert(tally);
        let mut before = tally.flow;
        let rose =
            !before.is_excessive() || flow.current > before.current || flow.phases > before.phases;
        let excess_since = if rose { now } else { tally.excess_since };
        *tally = Tally { flow, since: now, charge: tally.charge_at(now), excess_since };
        if before.phases != flow.phases {
            self.load -= power(outlet, before.current, before.phases);
            self.breakers.add(outlet, before.current * -1.0, before.phases);
            before.current = Amps::ZERO;
        }
        self.load += power(outlet, flow.current - before.current, flow.phases);
        self.breakers.add(outlet, flow.current - before.current, flow.phases);
    }

    /// Takes a metered building's new load, which is balanced and on the first circuit.
    pub fn observe_building(&mut self, load: Watts) {
        let (before, rose) = self.building;
        self.building = (load, if load > before { self.now } else { rose });
        let (outlet, change) = building(&self.network, load - before);
        self.breakers.add(&outlet, change, 3);
    }

    /// The gateway runs on a backup. It cannot know what the chargers hold before this time.
    pub fn relearned_at(&mut self, time: Timestamp) {
        self.relearned = time;
    }

    pub fn relearned(&self) -> Timestamp {
        self.relearned
    }

    /// The lowest limit on import that is near enough in time to affect the present slot.
    pub fn lowest_import_limit(&self, signals: &[Signal]) -> Watts {
        let slots = self.utility.supply.slots;
        let (slot, margin) = (slots.at(self.now), Span::minutes(1));
        let (from, until) = (slots.start(slots.at(self.now - margin)), slots.end(slot) + margin);
        let limits = signals.iter().filter_map(|signal| match signal.kind {
            SignalKind::Limit(power) if signal.overlaps(from, until) => Some(power),
            _ => None,
        });
        limits.chain(self.utility.supply.import_limit).fold(Watts::UNLIMITED, Watts::min)
    }

    /// Lets the present currents flow until `until`.
    pub fn advance(&mut self, until: Timestamp, surroundings: &mut Surroundings) {
        let slots = self.utility.supply.slots;
        while self.now < until {
            let end = until.min(self.utility.step_end());
            let slot = slots.at(self.now);
            if self.breakers.any_tripped() || self.is_over_supply(end) {
                self.utility.violated = true;
                self.violations.insert(slot);
                if !self.blamed.contains_key(&slot) {
                    let contact = surroundings.contact;
                    let why = self
                        .blame_profiles(end, contact)
                        .or_else(|| self.blame_excess(end, contact));
                    self.blamed.extend(why.map(|why| (slot, why)));
                }
            }
            self.utility.carry(self.load.max(Watts::ZERO), end);
            self.now = end;
            if end == slots.end(slot) {
                self.close_slot(slots.start(slot), surroundings);
            }
        }
    }

    /// Runs on to the end of the slot and of the demand window.
    pub fn finish(&mut self, surroundings: &mut Surroundings) {
        self.advance(self.utility.closing_time(), surroundings);
    }

    fn close_slot(&mut self, start: Timestamp, surroundings: &mut Surroundings) {
        let now = self.now;
        self.flows.retain(|&outlet, tally| {
            let mean = tally.charge_at(now) / (now - start).0 as f64;
            if mean > 0.0 {
                (surroundings.current)(start, outlet, Amps(mean));
            }
            (tally.since, tally.charge) = (now, 0.0);
            tally.flow.current.0 > 0.0
        });
        if self.flows.is_empty() {
            self.load = Watts::ZERO;
        }
    }

    /// The site's own sources less its other loads, if the sun gives `sun`.
    fn own_power(&self, sun: Watts) -> Watts {
        let supply = &self.utility.present;
        sun + supply.v2v.power - supply.building.power - self.building.0 + TOLERANCE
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

    /// The currents that accepted profiles allow must fit every limit at every instant.
    fn blame_profiles(
        &self,
        end: Timestamp,
        contact: &dyn Fn(OutletId) -> Contact,
    ) -> Option<String> {
        let counted = self.flows.values().map(|&Tally { flow, .. }| Counted {
            outlet: flow.outlet,
            current: flow.allowed,
            phases: flow.allowed_phases,
            informed: match flow.control {
                Control::Refuses => Timestamp::MIN,
                _ => contact(flow.outlet).informed.max(Timestamp::MIN + Span(2)),
            },
        });
        let exceeded =
            self.exceeded(counted.collect(), Timestamp::MIN + Span(1), Amps::ZERO, end)?;
        Some(format!("overload: at {} the profiles exceed {exceeded}", self.now))
    }

    /// Current beyond the profiles counts too, once the gateway has had the readings that show it.
    fn blame_excess(
        &self,
        end: Timestamp,
        contact: &dyn Fn(OutletId) -> Contact,
    ) -> Option<String> {
        let mut known = None;
        let counted = self.flows.values().map(|&Tally { flow, excess_since, .. }| {
            let Contact { informed, steady_from, .. } = contact(flow.outlet);
            let readings = self.meter_interval * i64::from(flow.readings_to_detect);
            let seen = Some(excess_since.max(steady_from) + readings)
                .filter(|&seen| flow.is_excessive() && seen <= informed);
            known = known.max(seen);
            let (current, phases) = match seen {
                Some(_) => (flow.current, flow.phases),
                None => (flow.allowed, flow.allowed_phases),
            };
            let informed = if flow.control == Control::Follows { informed } else { Timestamp::MIN };
            Counted { outlet: flow.outlet, current, phases, informed }
        });
        let counted = counted.collect();
        let exceeded = self.exceeded(counted, known?, METER_ERROR, end)?;
        Some(format!(
            "lasting overload: at {} the currents, known since {}, exceed {exceeded}",
            self.now, known?
        ))
    }

    /// Describes a limit that the currents exceed, unless those that the gateway could not lower
    /// since the time `known` exceed it alone.
    fn exceeded(
        &self,
        mut counted: Vec<Counted>,
        known: Timestamp,
        margin: Amps,
        end: Timestamp,
    ) -> Option<String> {
        counted.retain(|each| each.current.0 > 0.0);
        let (building_load, rose) = self.building;
        let loan = if self.now < rose + LOAN + self.utility.supply.slots.length() {
            rose
        } else {
            Timestamp::MIN
        };
        let known = known.max(self.relearned).max(loan);
        let describe = |limit: &str| {
            let draws = counted.iter().map(|Counted { outlet, current, phases, .. }| {
                format!("{} {:.1} A x {phases}", self.names[outlet.0], current.0)
            });
            format!("{limit}: {}", draws.collect::<Vec<_>>().join(", "))
        };
        let (outlet, current) = building(&self.network, building_load);
        let mut all = Breakers::new(&self.network, margin);
        let mut beyond_reach = Breakers::new(&self.network, Amps::ZERO);
        all.add(&outlet, current, 3);
        beyond_reach.add(&outlet, current, 3);
        for &Counted { outlet, current, phases, informed } in &counted {
            all.add(self.network.outlet(outlet), current, phases);
            if informed < known {
                beyond_reach.add(self.network.outlet(outlet), current, phases);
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
        let drawn =
            |each: &Counted| power(self.network.outlet(each.outlet), each.current, each.phases);
        let load = counted.iter().map(drawn).sum::<Watts>() - outlet.power(margin);
        let exceeded = self.import_limits(end, self.skew).find(|&(limit, announced)| {
            let excused = counted.iter().filter(|each| each.informed < known.max(announced));
            let room = (limit + own).max(TOLERANCE);
            load > room && excused.map(drawn).sum::<Watts>() <= room
        });
        exceeded.map(|(limit, _)| describe(&format!("the limit of {:.1} kW", limit.kw())))
    }
}

impl Tally {
    fn charge_at(&self, now: Timestamp) -> f64 {
        self.charge + self.flow.current.0 * (now - self.since).0 as f64
    }
}

fn power(outlet: &Outlet, current: Amps, phases: usize) -> Watts {
    Watts(current.0 * (outlet.volts * phases as f64))
}

/// A balanced load on the first circuit, as an outlet and its current.
pub(super) fn building(network: &Network, load: Watts) -> (Outlet, Amps) {
    let (volts, rates) = (network.volts(), Rates::listed(&[]));
    (
        Outlet { circuit: 0, wiring: Wiring::Dc, volts, rates, feed: None },
        Amps(load.0 / (3.0 * volts)),
    )
}
