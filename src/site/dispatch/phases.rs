//! Counts a car on the phases that it uses, and switches a charger between one and three phases.

use super::{
    Connector, Dispatch,
    compliance::READ_AFTER,
    installed::{Purpose, raise_to},
    periods,
};
use crate::{
    grid::{OutletId, Schedule, Wiring},
    site::{CountPhases, Reading, Urgency, context::Context, topology::Counted},
    units::{Amps, Span, Timestamp, Watts},
};

/// A phase with less than this carries no charging current.
const IDLE_PHASE: Amps = Amps(1.0);
/// Readings say which phases a car uses only from this current on.
const CLEAR_CURRENT: Amps = Amps(3.0);
/// Some cars start on one phase and add the others, so two readings this far apart must agree.
const CONFIRMED_AFTER: Span = Span::seconds(4);
/// The least time between two switches, which wear the contactor and interrupt the car.
const BETWEEN_SWITCHES: Span = Span::minutes(5);
/// Three phases come back only with this much of their minimum power to spare.
const SWITCH_MARGIN: f64 = 1.1;

/// The power that a plan leaves for one car, with what it gives that car.
#[derive(Debug, Clone, Copy)]
pub struct PhaseDemand {
    /// Under the site's limit.
    pub allowed: Watts,
    /// What other cars on one phase have above their minimum, and could share.
    pub shared: Watts,
    /// Of the solar power that the building does not use.
    pub solar: Watts,
}

impl Dispatch {
    /// Takes the phases that a recent reading of a session shows. One that was `queued` may be from
    /// before a pause, and can only add phases.
    pub fn check_phases(
        &mut self,
        cx: &mut Context,
        outlet: OutletId,
        reading: &Reading,
        queued: bool,
    ) {
        let wires = cx.topology.wires(outlet);
        let (Wiring::ToNeutral(wired), connector) = (&wires.wiring, &mut self.connectors[outlet.0])
        else {
            return;
        };
        let mut currents = reading.currents;
        if let Some(power) =
            reading.power.filter(|_| connector.installed.one_phase && currents == [None; 3])
        {
            // A car does not take more than its limit, so the power shows whether it is on one phase.
            let limit = connector.running().at(cx.slot()).max(connector.steps().min());
            currents[0] = Some(Amps(power.0 / wires.volts).min(limit));
        }
        let currents = &currents[..wired.len().min(3)];
        let Some(highest) =
            currents.iter().flatten().copied().reduce(Amps::max).filter(|_| wired.len() > 1)
        else {
            return;
        };
        let in_use = |(phase, current): (usize, &Option<Amps>)| {
            u8::from(current.is_some_and(|a| a >= IDLE_PHASE)) << phase
        };
        let lines: u8 = currents.iter().enumerate().map(in_use).sum();
        let complete = currents.iter().all(Option::is_some);
        // Where the charger itself switches, the power alone can confirm it.
        let single = reading.power.is_some_and(|power| power.0 < highest.0 * wires.volts * 1.5);
        let several = lines.count_ones() > 1 || !complete && reading.power.is_some() && !single;
        if connector.installed.one_phase && several && highest >= CLEAR_CURRENT {
            connector.phases.cannot_switch = true;
            return self.switch_phases(cx, outlet, false);
        }
        let switched = connector.installed.one_phase && single;
        if highest < CLEAR_CURRENT || !complete && !switched {
            return self.car_paused(cx, outlet);
        }
        if queued && connector.installed.lines == 0 {
            return;
        }
        let since =
            connector.phases.seen.filter(|seen| seen.0 == lines).map_or(cx.now(), |seen| seen.1);
        connector.phases.seen = Some((lines, since));
        if connector.installed.lines != 0 && lines & !connector.installed.lines != 0 {
            self.count_on(cx, outlet, 0);
        }
        let connector = &mut self.connectors[outlet.0];
        let allowed =
            cx.spec().count_phases == CountPhases::Measured || connector.installed.one_phase;
        let fewer = (lines.count_ones() as usize) < cx.topology.wires(outlet).wiring.phases();
        connector.phases.narrowing = allowed && fewer && connector.can_count_on_fewer();
        if !connector.phases.narrowing || connector.installed.lines != 0 {
            return;
        }
        let (present, held) = (cx.slot(), &connector.worst_case);
        if held.exceeds(&periods::never_rising(held, present), present) {
            connector.installed.tx.resend = true;
            cx.redispatch();
        } else if since + CONFIRMED_AFTER <= cx.now()
            && connector.running().at(present).0 > 0.0
            && !(connector.switches_by_watts() && connector.pending.is_some())
        {
            return self.count_on(cx, outlet, lines);
        }
        if since == cx.now() {
            cx.request_reading(outlet, READ_AFTER);
        }
    }

    /// The car has stopped drawing, and may come back on other phases.
    pub fn car_paused(&mut self, cx: &mut Context, outlet: OutletId) {
        let phases = &mut self.connectors[outlet.0].phases;
        (phases.seen, phases.narrowing) = (None, false);
        self.count_on(cx, outlet, 0);
    }

    /// Counts a car on all phases again if its limit is zero. Call it before each plan and
    /// each pass, so that the next increase is fitted on all of them.
    pub fn review_phases(&mut self, cx: &mut Context) {
        for index in 0..self.connectors.len() {
            let connector = &mut self.connectors[index];
            if connector.phases.switch_postponed && connector.is_rested(cx.now()) {
                let purpose = connector.session_purpose();
                connector.installed.of_mut(purpose).resend = true;
                connector.phases.switch_postponed = false;
            }
            let paused = || connector.running().at(cx.slot()).0 == 0.0;
            if connector.installed.lines != 0 && (paused() || !connector.can_count_on_fewer()) {
                self.car_paused(cx, OutletId(index));
            }
        }
    }

    /// Whether [`choose_phases`](Self::choose_phases) could change anything at `outlet` now.
    pub fn may_switch(&self, cx: &Context, outlet: OutletId) -> bool {
        let connector = &self.connectors[outlet.0];
        let able = connector.abilities.as_ref().is_some_and(|abilities| abilities.switches_phases);
        able && !connector.phases.cannot_switch
            && matches!(&cx.topology.wires(outlet).wiring, Wiring::ToNeutral(lines) if lines.len() == 3)
            && connector.is_rested(cx.now())
            && connector.is_controllable()
            && connector.can_count_on_fewer()
            && connector.pending.is_none()
    }

    /// Switches a paused car to one phase if there is power for one but not for three, and back when
    /// there is. True if it switched.
    pub fn choose_phases(
        &mut self,
        cx: &mut Context,
        outlet: OutletId,
        power: PhaseDemand,
    ) -> bool {
        let (connector, wires) = (&self.connectors[outlet.0], cx.topology.wires(outlet));
        let (steps, present) = (connector.charger_steps(), cx.slot());
        let (three, one) = (wires.power(steps.min()), Watts(steps.min().0 * wires.volts));
        let planned = connector.target.as_ref().map_or(Amps::ZERO, |target| target.at(present));
        let switch = if connector.installed.one_phase {
            let follows_sun =
                (one..three * SWITCH_MARGIN).contains(&power.solar) && planned < steps.max();
            power.allowed >= three * SWITCH_MARGIN && !follows_sun
        } else {
            let too_little = |power: Watts| (one..three).contains(&power);
            let paused = planned.0 == 0.0 && connector.worst_case.at(present).0 == 0.0;
            let shares = power.allowed < one && too_little(power.allowed + power.shared);
            paused
                && (too_little(power.allowed)
                    || shares
                    || too_little(power.solar) && power.allowed >= one)
        };
        if switch {
            self.switch_phases(cx, outlet, !connector.installed.one_phase);
        } else if planned.0 == 0.0 && connector.worst_case.at(present).0 > 0.0 {
            // The pause is on its way, and a switch may follow it.
            cx.housekeeping_at(cx.now() + READ_AFTER);
        }
        switch
    }

    /// The `numberPhases` for a session's profile, for which `wanted` is best. A limit in watts names
    /// one phase or three by its size, and must not make a charger switch with every change.
    pub(super) fn steady_phases(
        &mut self,
        cx: &mut Context,
        outlet: OutletId,
        wanted: u8,
        gives_current: bool,
    ) -> u8 {
        let connector = &mut self.connectors[outlet.0];
        let switches = connector.switches_by_watts()
            && connector.phases.told != Some(wanted)
            && gives_current
            && connector.running().at(cx.slot()).0 > 0.0;
        let kept = connector.phases.told.filter(|_| switches && !connector.is_rested(cx.now()));
        let phases = &mut connector.phases;
        if let Some(at) = phases.switched_at.filter(|_| kept.is_some()) {
            cx.housekeeping_at(at + BETWEEN_SWITCHES);
        } else if switches {
            (phases.switched_at, phases.seen) = (Some(cx.now()), None);
            cx.request_reading(outlet, READ_AFTER);
        }
        phases.switch_postponed = kept.is_some();
        *phases.told.insert(kept.unwrap_or(wanted))
    }

    /// Forgets the phases of a car that has left.
    pub(super) fn reset_phases(&mut self, cx: &mut Context, outlet: OutletId) {
        let connector = &mut self.connectors[outlet.0];
        (connector.installed.lines, connector.installed.one_phase) = (0, false);
        (connector.phases.told, connector.phases.switch_postponed) = (None, false);
        (connector.phases.seen, connector.phases.narrowing) = (None, false);
        cx.topology.count_as([(outlet, Counted::default())]);
    }

    /// Tells the topology how each connector counts, after a restart.
    pub(super) fn publish_phases(&self, cx: &mut Context) {
        cx.topology
            .count_as((0..).map(OutletId).zip(self.connectors.iter().map(Connector::counted)));
    }

    fn switch_phases(&mut self, cx: &mut Context, outlet: OutletId, one_phase: bool) {
        let connector = &mut self.connectors[outlet.0];
        (connector.installed.one_phase, connector.installed.lines) = (one_phase, 0);
        (connector.phases.seen, connector.phases.narrowing) = (None, false);
        connector.phases.switched_at = Some(cx.now());
        connector.phases.told = Some(if one_phase { 1 } else { 3 });
        // The same amps now mean another power, so the next profile is fitted like a first one.
        if let Some(held) = connector.installed.tx.accepted.replace(Schedule::default()) {
            raise_to(&mut connector.installed.tx.unanswered, &held);
        }
        connector.target = None;
        connector.refresh();
        cx.topology.count_as([(outlet, connector.counted())]);
        cx.save_charger(cx.topology.charger_at(outlet), Urgency::Now);
        cx.housekeeping_at(cx.now() + BETWEEN_SWITCHES);
        self.recheck(cx);
    }

    fn count_on(&mut self, cx: &mut Context, outlet: OutletId, lines: u8) {
        let connector = &mut self.connectors[outlet.0];
        if std::mem::replace(&mut connector.installed.lines, lines) == lines {
            return;
        }
        cx.topology.count_as([(outlet, connector.counted())]);
        cx.save_charger(
            cx.topology.charger_at(outlet),
            if lines == 0 { Urgency::Now } else { Urgency::Soon },
        );
        if lines == 0 { self.recheck(cx) } else { cx.replan() }
    }
}

impl Connector {
    /// Whether any of its profiles may switch its phases.
    fn switches_by_watts(&self) -> bool {
        self.abilities.as_ref().is_some_and(|able| able.switches_phases && able.watts)
    }

    /// Whether its last switch of phases is long enough ago for another.
    fn is_rested(&self, now: Timestamp) -> bool {
        self.phases.switched_at.is_none_or(|at| at + BETWEEN_SWITCHES <= now)
    }

    /// A default profile outlasts the car, so it must allow nothing.
    fn can_count_on_fewer(&self) -> bool {
        let default = self.installed.tx_default.accepted.as_ref();
        self.session_purpose() == Purpose::Tx
            && self.fallback.0 == 0.0
            && default.is_some_and(|default| default.steps().is_empty())
            && !self.is_non_compliant()
    }

    fn counted(&self) -> Counted {
        Counted { lines: self.installed.lines, one_phase: self.installed.one_phase }
    }
}
