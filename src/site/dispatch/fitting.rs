//! Holds what a plan wants, and the fallbacks, to the limits. Nothing is sent from here.

use super::{ALWAYS, Dispatch, Pass, Port, shape, timeline::Timeline};
use crate::{
    grid::{OutletId, Schedule},
    units::Amps,
};

impl Dispatch {
    /// Holds the targets to the limits, whatever the mechanism proposed. One-period chargers go
    /// first, since what they get now they hold for ever.
    pub fn fit_targets(&mut self, pass: &Pass) {
        self.bound_defiant(pass);
        let planned = |port: &Port| port.steerable() && port.target.is_some();
        if !self.audit
            && !self.ports.iter().any(|port| port.target.is_some() && port.max_periods() == 1)
        {
            return;
        }
        let reserved: Vec<Schedule> =
            self.ports.iter().map(|port| port.reserved(pass.now, pass.present)).collect();
        let reach = self
            .ports
            .iter()
            .filter_map(|port| port.target.as_ref()?.steps().last())
            .map(|step| step.0)
            .max();
        let present = pass.present;
        let held = (0..).map(OutletId).zip(&reserved);
        let mut timeline = Timeline::new(
            pass.network,
            pass.supply,
            (present, present),
            held,
            reach.unwrap_or(present),
        );
        let mut order: Vec<usize> =
            (0..self.ports.len()).filter(|&index| planned(&self.ports[index])).collect();
        order.sort_by_key(|&index| self.ports[index].max_periods() > 1);
        for index in order {
            let port = &mut self.ports[index];
            let Some(mut target) = port.target.take() else { continue };
            if port.max_periods() == 1 {
                target = Schedule::constant(present, target.at(present));
            }
            target = timeline.clip(OutletId(index), &port.steps(), &reserved[index], &target);
            if port.max_periods() == 1 {
                target = shape::merged(&target, present, 1);
            }
            timeline.change(
                OutletId(index),
                &reserved[index],
                &target.combine(&reserved[index], present, Amps::max),
            );
            port.target = Some(target);
        }
    }

    /// Raises each target to its offer, for as long as that fits beside all other targets.
    pub fn offer_leftovers(&mut self, pass: &Pass, offers: &[(OutletId, Schedule)]) {
        let present = pass.present;
        let Some(reach) =
            offers.iter().filter_map(|(_, offer)| offer.steps().last()).map(|step| step.0).max()
        else {
            return;
        };
        let needs = |port: &Port| match &port.target {
            Some(target) if port.steerable() => {
                target.map(present, |current| current.max(port.floor()))
            }
            _ => port.reserved(pass.now, present),
        };
        let needed: Vec<Schedule> = self.ports.iter().map(needs).collect();
        let mut timeline = Timeline::new(
            pass.network,
            pass.supply,
            (present, present),
            (0..).map(OutletId).zip(&needed),
            reach,
        );
        for (outlet, offer) in offers {
            let (port, has) = (&mut self.ports[outlet.0], &needed[outlet.0]);
            let mut target = timeline.clip(*outlet, &port.steps(), has, offer);
            let gap = target.beside(offer, present).find(|(_, fits, offered)| fits < offered);
            if let Some((gap, ..)) = gap {
                target.push(gap, Amps::ZERO);
            }
            if port.max_periods() > 1 || target == *offer {
                let counted = if port.max_periods() > 1 {
                    target.clone()
                } else {
                    Schedule::constant(present, target.at(present))
                };
                timeline.change(*outlet, has, &counted.combine(has, present, Amps::max));
                port.target = Some(target);
            }
        }
    }

    /// Withdraws every fallback while together they would exceed a present or coming limit.
    pub fn review_fallbacks(&mut self, pass: &Pass) {
        if self.ports.iter().all(|port| port.configured_fallback.0 == 0.0) {
            return;
        }
        let needs = |port: &Port| match port.held.seen
            && !port.steerable()
            && port.setting_up(pass.now).is_none()
        {
            true => port.envelope.map(ALWAYS, |held| held.max(port.configured_fallback)),
            false => Schedule::constant(ALWAYS, port.configured_fallback),
        };
        let needed: Vec<Schedule> = self.ports.iter().map(needs).collect();
        let fits = pass.timeline(needed.iter(), None).fits();
        for port in &mut self.ports {
            port.fallback = if fits { port.configured_fallback } else { Amps::ZERO };
            port.refresh();
        }
    }
}
