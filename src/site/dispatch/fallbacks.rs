//! The current that a connector gets whatever the plan says: its configured fallback, the minimum of
//! a charger that must not be paused, and the minimum that is lent to one that needs it to start.
//! Each holds only as far as the limits leave room.

use super::{Connector, Dispatch, installed::ALWAYS, pass::Pass, timeline::Timeline};
use crate::{
    grid::{OutletId, Schedule},
    site::context::Context,
    units::{Amps, Slot},
};

impl Dispatch {
    /// Lends a connector its minimum current through its default profile, or takes that back.
    pub fn lend_start_current(&mut self, cx: &mut Context, outlet: OutletId, wanted: bool) {
        if std::mem::replace(&mut self.connectors[outlet.0].wants_start_current, wanted) != wanted {
            cx.replan();
        }
    }

    /// Call it before each plan.
    pub fn review_fallbacks(&mut self, cx: &Context) {
        let concerned = |connector: &Connector| {
            connector.configured_fallback.max(connector.fallback).0 > 0.0
                || connector.wants_start_current
                || connector.ends_at_zero()
        };
        if !self.connectors.iter().any(concerned) {
            return;
        }
        let pass = Pass::of(cx);
        let mut counted = self.fit_configured(&pass);
        let mut timeline = pass.present_only().timeline(counted.iter(), None);
        for index in self.ready_where(|connector| connector.in_session && connector.ends_at_zero())
        {
            let fits = self.take_minimum(&pass, &mut timeline, &mut counted, index);
            let connector = &mut self.connectors[index];
            // The earlier end must hold even if the link is down by then.
            let (sooner, purpose) = (fits < connector.minimum_until, connector.session_purpose());
            connector.installed.of_mut(purpose).resend |= sooner && connector.target.is_some();
            connector.minimum_until = fits;
        }
        for index in self.ready_where(|connector| connector.wants_start_current) {
            self.lend(&pass, &mut timeline, &mut counted, index);
        }
        // A charger for which any zero is harmful has its minimum ready, where no car could use that.
        let idle = self
            .ready_where(|c| c.ends_at_zero() && !c.wants_start_current && !c.is_on_one_phase());
        if !idle.is_empty() {
            for (index, connector) in
                self.connectors.iter().enumerate().filter(|(_, c)| c.in_session)
            {
                let full = Schedule::constant(pass.present, connector.rates.max());
                timeline.change(OutletId(index), &counted[index], &full);
                counted[index] = full;
            }
        }
        for index in idle {
            if !self.connectors[index].in_session
                || self.connectors[index].minimum_until == Slot(i64::MAX)
            {
                self.lend(&pass, &mut timeline, &mut counted, index);
            }
        }
        self.connectors.iter_mut().for_each(Connector::refresh);
    }

    /// Withdraws every configured fallback while together they would exceed a present or coming limit.
    /// Returns what each connector then holds whatever the plan says.
    fn fit_configured(&mut self, pass: &Pass) -> Vec<Schedule> {
        let holds = |connector: &Connector, fallback: Amps| {
            let planned = connector.is_controllable() || connector.grace_until(pass.now).is_some();
            match connector.installed.seen && !planned {
                true => connector.worst_case.map(ALWAYS, |held| held.max(fallback)),
                false => Schedule::constant(ALWAYS, fallback),
            }
        };
        // A default profile is for all phases, and a charger on one phase is counted at less.
        let configured = |c: &Connector| match c.is_confirmed() && !c.is_on_one_phase() {
            true => c.configured_fallback,
            false => Amps::ZERO,
        };
        let needed: Vec<Schedule> =
            self.connectors.iter().map(|c| holds(c, configured(c))).collect();
        let fits = pass.timeline(needed.iter(), None).fits();
        for connector in &mut self.connectors {
            connector.fallback = if fits { configured(connector) } else { Amps::ZERO };
            connector.fallback_until = Slot(i64::MAX);
        }
        if fits { needed } else { self.connectors.iter().map(|c| holds(c, Amps::ZERO)).collect() }
    }

    fn ready_where(&self, wanted: impl Fn(&Connector) -> bool) -> Vec<usize> {
        let chosen =
            |index: &usize| self.connectors[*index].is_ready() && wanted(&self.connectors[*index]);
        (0..self.connectors.len()).filter(chosen).collect()
    }

    fn lend(
        &mut self,
        pass: &Pass,
        timeline: &mut Timeline,
        counted: &mut [Schedule],
        index: usize,
    ) {
        let until = self.take_minimum(pass, timeline, counted, index);
        let connector = &mut self.connectors[index];
        // A default profile of one period has no end, and a loan with an end is only for a car that waits.
        let lends = until == Slot(i64::MAX)
            || until > ALWAYS && connector.max_periods() > 1 && connector.wants_start_current;
        if lends && connector.fallback < connector.steps().min() {
            (connector.fallback, connector.fallback_until) = (connector.steps().min(), until);
        }
    }

    /// Counts a connector's minimum for as long as it fits. Returns the first slot in which it does
    /// not, or [`ALWAYS`] if that is the present.
    fn take_minimum(
        &self,
        pass: &Pass,
        timeline: &mut Timeline,
        counted: &mut [Schedule],
        index: usize,
    ) -> Slot {
        let (outlet, steps) = (OutletId(index), self.connectors[index].steps());
        let wanted = Schedule::constant(pass.present, steps.min());
        // That it holds its minimum already does not show that there is room for it.
        let nothing = Schedule::default();
        timeline.change(outlet, &counted[index], &nothing);
        let fitted = timeline.clip(outlet, &steps, &nothing, &wanted);
        timeline.change(outlet, &nothing, &counted[index]);
        let gap = fitted.beside(&wanted, pass.present).find(|(_, fits, wanted)| fits < wanted);
        let until = gap.map_or(Slot(i64::MAX), |gap| gap.0);
        if until == pass.present {
            return ALWAYS;
        }
        let with = fitted.combine(&counted[index], pass.present, Amps::max);
        timeline.change(outlet, &counted[index], &with);
        counted[index] = with;
        until
    }
}
