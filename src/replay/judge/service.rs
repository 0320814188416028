//! Finds cars that are stranded, stopped or held back although there is room for them.
//!
//! Room is what the limits leave when every other connector has all that it can fairly claim.

use super::{breakers::WorstCase, limits::building};
use crate::{
    grid::Outlet,
    market::Kind,
    replay::{
        charger::{Behaviour, ChargePoint, ConnectorState, Model},
        faults::Contact,
        fleet::station,
    },
    site::{OnReject, SiteSpec},
    units::{Amps, Span, Timestamp, WattHours, Watts},
};

/// Within this time a car that may charge does charge, or an alert names the cause.
const STRANDED: Span = Span::minutes(2);
/// A car that has stopped by itself looks full. Once it has lost its current, it may wait this long.
const OFFERED_AGAIN: Span = Span::minutes(30);
/// A battery that takes less than this is as good as full.
const NEARLY_FULL: WattHours = WattHours(100.0);
/// What a car may be offered above its draw, and the least that counts as wasted.
const SPARE: Amps = Amps(3.0);

pub struct Service<'a> {
    site: &'a SiteSpec,
    /// The mechanism never defers a car, so each gets what there is room for.
    work_conserving: bool,
    /// In the order of the chargers and their connectors.
    connectors: Vec<Tracked>,
    pub findings: Vec<String>,
}

/// What holds from `now` up to `until`.
pub struct Situation<'a> {
    pub now: Timestamp,
    pub until: Timestamp,
    pub chargers: &'a [ChargePoint],
    pub import_limit: Watts,
    /// By charger.
    pub contact: &'a dyn Fn(usize) -> Contact,
    /// Whether an open alert tells the operator why this charger's car may get nothing.
    pub alerted: &'a dyn Fn(usize) -> bool,
}

#[derive(Clone, Copy)]
struct Tracked {
    charger: usize,
    number: u32,
    model: Model,
    state: ConnectorState,
    steady: bool,
    doubtful: bool,
    /// The highest limit that it has held since the gateway last had steady contact.
    held: Amps,
    /// When a car last came or went, or a transaction began or ended.
    changed: Timestamp,
    had_transaction: bool,
    /// Its car took nothing when it was last offered current.
    has_paused: bool,
    stranded_since: Option<Timestamp>,
    stopped_since: Option<Timestamp>,
    held_back_since: Option<Timestamp>,
    /// Each stay is reported once.
    reported: bool,
}

/// What the other connectors can claim.
#[derive(Clone, Copy, PartialEq)]
enum Claim {
    /// What their profiles allow.
    Allowed,
    /// The same, and the full rating where a car has just come or gone.
    Contested,
    /// What their cars use.
    Used,
}

impl<'a> Service<'a> {
    pub fn new(site: &'a SiteSpec, chargers: &[ChargePoint], now: Timestamp) -> Self {
        let connectors = chargers.iter().enumerate().flat_map(|(index, charger)| {
            charger.states(now).zip(1..).map(move |(state, number)| Tracked {
                charger: index,
                number,
                model: charger.model,
                state,
                steady: true,
                doubtful: false,
                held: Amps::ZERO,
                changed: Timestamp::MIN,
                had_transaction: false,
                has_paused: false,
                stranded_since: None,
                stopped_since: None,
                held_back_since: None,
                reported: false,
            })
        });
        let work_conserving =
            [Kind::Llf, Kind::Edf, Kind::Fcfs, Kind::EqualShare].contains(&site.mechanism);
        Self { site, work_conserving, connectors: connectors.collect(), findings: Vec::new() }
    }

    pub fn review(&mut self, situation: &Situation) {
        let now = situation.now;
        let states = situation.chargers.iter().flat_map(|charger| charger.states(now));
        for (tracked, state) in self.connectors.iter_mut().zip(states) {
            tracked.update(now, state, (situation.contact)(tracked.charger));
        }
        for index in 0..self.connectors.len() {
            let mut tracked = self.connectors[index];
            if tracked.reported || tracked.state.stay.is_none() {
                continue;
            }
            let finding = self
                .stranded(&mut tracked, situation)
                .or_else(|| self.stopped(&mut tracked, situation))
                .or_else(|| self.held_back(&mut tracked, situation));
            tracked.reported = finding.is_some();
            let limits = || {
                self.connectors.iter().map(|c| format!("{} {} A", self.name(c), c.state.accepted.0))
            };
            let finding = finding.map(|text| {
                format!("{text} (limits: {})", limits().collect::<Vec<_>>().join(", "))
            });
            self.findings.extend(finding);
            self.connectors[index] = tracked;
        }
    }

    fn stranded(&self, tracked: &mut Tracked, situation: &Situation) -> Option<String> {
        let state = tracked.state;
        // A mechanism may defer a session or refuse its bid, but a session has to begin.
        let refusable = self.site.on_reject == OnReject::Refuse && tracked.had_transaction;
        let entitled = self.work_conserving || !(state.in_transaction || refusable);
        let stranded = tracked.gets_nothing()
            && ((state.in_transaction && state.accepted.0 > 0.0)
                || (entitled
                    && self.has_room(tracked, self.lowest(tracked), Claim::Allowed, situation)));
        let since = since(&mut tracked.stranded_since, stranded, situation.now)?;
        let resting = OFFERED_AGAIN + self.site.supply.slots.length();
        let allowance = STRANDED
            + if tracked.has_paused && state.accepted.0 == 0.0 { resting } else { Span::ZERO };
        if situation.until - since <= allowance || (situation.alerted)(tracked.charger) {
            return None;
        }
        let lacks = match (state.in_transaction, state.accepted.0 > 0.0) {
            (false, _) => "has had no transaction",
            (true, true) => "has been offered nothing under a limit above zero",
            (true, false) => "has had a limit of zero",
        };
        let (name, now) = (self.name(tracked), situation.now);
        Some(format!(
            "stranded car: at {now} the car at {name} {lacks} since {since}, with room for it and no alert"
        ))
    }

    /// A stop is needless if the car charges again, and there was room for it all the while.
    fn stopped(&self, tracked: &mut Tracked, situation: &Situation) -> Option<String> {
        let since =
            tracked.stopped_since.take().filter(|_| self.work_conserving && tracked.steady)?;
        if tracked.state.offered.0 > 0.0 {
            let (name, now) = (self.name(tracked), situation.now);
            return Some(format!(
                "needless stop: the car at {name} was stopped from {since} to {now}, with room for it"
            ));
        }
        let room = tracked.gets_nothing()
            && !tracked.state.unreliable
            && self.has_room(tracked, self.lowest(tracked), Claim::Contested, situation);
        tracked.stopped_since = room.then_some(since);
        None
    }

    fn held_back(&self, tracked: &mut Tracked, situation: &Situation) -> Option<String> {
        let (state, outlet) = (tracked.state, self.outlet(tracked));
        let slot = self.site.supply.slots.length();
        let more = outlet.rates.ceil((state.flow.current + SPARE).min(outlet.rates.max()));
        let wants_more = state.flow.current.0 > 0.0
            && state.flow.current + SPARE <= more
            && more <= state.demand
            // A mechanism may spread the last of a car's energy over a slot.
            && state.energy_left > outlet.power(outlet.rates.max()).over(slot * 2);
        let wasted = self.work_conserving
            && tracked.steady
            && !state.unreliable
            && wants_more
            && self.has_room(tracked, more + tracked.overdraw(), Claim::Used, situation);
        let since = since(&mut tracked.held_back_since, wasted, situation.now)?;
        let allowance = self.site.meter_interval * 3 + slot + STRANDED;
        (situation.now - since > allowance && !(situation.alerted)(tracked.charger)).then(|| {
            let (name, now, offered) = (self.name(tracked), situation.now, state.offered.0);
            format!("wasted capacity: at {now} the car at {name} has {offered} A, with room for {} A since {since}", more.0)
        })
    }

    fn has_room(&self, tracked: &Tracked, need: Amps, claim: Claim, situation: &Situation) -> bool {
        let network = &self.site.network;
        let mut load =
            self.site.site_meter.map_or(Watts::ZERO, |meter| meter.safe_load.power * 1.1);
        let mut lines = WorstCase::new(network);
        let (outlet, current) = building(network, load);
        lines.add(&outlet, [current; 3]);
        for other in &self.connectors {
            let outlet = self.outlet(other);
            let currents = match other.state.outlet == tracked.state.outlet {
                true => self.on_phases(other, need, claim),
                false => self.claim(other, claim, situation.now),
            };
            lines.add(outlet, currents);
            let sum: f64 = currents.iter().take(outlet.wiring.phases()).map(|amps| amps.0).sum();
            load += Watts(sum * outlet.volts);
        }
        lines.fits() && load <= situation.import_limit
    }

    /// The current on each phase that the gateway may fairly keep for a connector.
    fn claim(&self, other: &Tracked, claim: Claim, now: Timestamp) -> [Amps; 3] {
        let (state, rates) = (other.state, &self.outlet(other).rates);
        let contested = claim == Claim::Contested && now < other.changed + STRANDED;
        if state.unreliable || other.doubtful || contested {
            return [rates.max(); 3];
        }
        let amps = match claim {
            _ if !other.steady => {
                return self.on_phases(other, other.held + other.overdraw(), Claim::Allowed);
            }
            Claim::Used if state.in_transaction && state.flow.current == Amps::ZERO => {
                state.accepted.min(rates.min())
            }
            Claim::Used if state.in_transaction => {
                state.accepted.min(rates.ceil((state.flow.current + SPARE).min(rates.max())))
            }
            _ => state.accepted,
        };
        self.on_phases(other, amps + other.overdraw(), claim)
    }

    /// What a limit of `amps` may put on each phase, and at least the fallback current.
    fn on_phases(&self, tracked: &Tracked, amps: Amps, claim: Claim) -> [Amps; 3] {
        use Behaviour::*;
        let (outlet, behaviours) = (self.outlet(tracked), tracked.model.behaviours);
        let fallback = self.site.chargers[tracked.charger].fallback;
        // A car may put all of a limit in watts on one phase.
        let factor = if behaviours.has(WattsOnly) { outlet.wiring.phases() as f64 } else { 1.0 };
        let amps = (amps * factor).min(outlet.rates.max()).max(fallback);
        // A default profile also binds the next car, and a summed current names no phase.
        let shown = claim == Claim::Used
            && tracked.state.flow.current.0 > 0.0
            && fallback == Amps::ZERO
            && !behaviours.has_any(&[
                NoSessionProfiles,
                DiscardsWhileSuspended,
                ZeroEndsTransaction,
                SummedCurrent,
                WattsOnly,
            ]);
        [0, 1, 2].map(
            |phase| if shown && phase >= tracked.state.flow.phases { Amps::ZERO } else { amps },
        )
    }

    fn lowest(&self, tracked: &Tracked) -> Amps {
        self.outlet(tracked).rates.min() + tracked.overdraw()
    }

    fn outlet(&self, tracked: &Tracked) -> &'a Outlet {
        self.site.network.outlet(tracked.state.outlet)
    }

    fn name(&self, tracked: &Tracked) -> String {
        station(&self.site.chargers[tracked.charger], tracked.number)
    }
}

impl Tracked {
    fn update(&mut self, now: Timestamp, state: ConnectorState, contact: Contact) {
        let before = std::mem::replace(&mut self.state, state);
        (self.steady, self.doubtful) = (contact.steady_from <= now, contact.doubtful);
        self.held = if self.steady { state.highest } else { self.held.max(state.highest) };
        if (before.stay, before.in_transaction) != (state.stay, state.in_transaction) {
            self.changed = now;
        }
        if before.stay != state.stay {
            (self.stranded_since, self.stopped_since, self.held_back_since) = (None, None, None);
            (self.had_transaction, self.has_paused, self.reported) = (false, false, false);
        } else if before.flow.current.0 > 0.0
            && state.offered == Amps::ZERO
            && state.last_profile == now
        {
            self.stopped_since = Some(now);
        }
        self.had_transaction |= state.in_transaction;
        if state.offered.0 > 0.0 {
            self.has_paused = state.flow.current == Amps::ZERO;
        }
    }

    /// Whether the gateway can reach it, and its car wants current and is offered none.
    fn gets_nothing(&self) -> bool {
        let state = &self.state;
        self.steady
            && state.offered == Amps::ZERO
            && state.demand.0 > 0.0
            && state.energy_left > NEARLY_FULL
    }

    /// What the gateway may keep for a car that takes more than it is offered.
    fn overdraw(&self) -> Amps {
        if self.model.plays(Behaviour::OverdrawingCars) { SPARE } else { Amps::ZERO }
    }
}

/// Keeps the time since which a condition has held without a break.
fn since(start: &mut Option<Timestamp>, holds: bool, now: Timestamp) -> Option<Timestamp> {
    *start = holds.then(|| start.unwrap_or(now));
    *start
}
