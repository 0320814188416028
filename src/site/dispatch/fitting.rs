//! Holds what a plan wants, and the fallbacks, to the limits. Nothing is sent from here.

use super::{Connector, Dispatch, installed::ALWAYS, pass::Pass, periods, timeline::Timeline};
use crate::{
    grid::{OutletId, Schedule},
    units::Amps,
};

impl Dispatch {
    /// Holds the targets to the limits, whatever the mechanism proposed. One-period chargers go
    /// first, since what they get now they hold for ever.
    pub(super) fn fit_targets(&mut self, pass: &Pass) {
        self.limit_non_compliant(pass);
        let planned =
            |connector: &Connector| connector.is_controllable() && connector.target.is_some();
        if !self.must_check
            && !self
                .connectors
                .iter()
                .any(|connector| connector.target.is_some() && connector.max_periods() == 1)
        {
            return;
        }
        let reserved: Vec<Schedule> = self
            .connectors
            .iter()
            .map(|connector| connector.reserved(pass.now, pass.present))
            .collect();
        let reach = self
            .connectors
            .iter()
            .filter_map(|connector| connector.target.as_ref()?.steps().last())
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
            (0..self.connectors.len()).filter(|&index| planned(&self.connectors[index])).collect();
        order.sort_by_key(|&index| self.connectors[index].max_periods() > 1);
        for index in order {
            let connector = &mut self.connectors[index];
            let Some(mut target) = connector.target.take() else { continue };
            if connector.max_periods() == 1 {
                target = Schedule::constant(present, target.at(present));
            }
            target = timeline.clip(OutletId(index), &connector.steps(), &reserved[index], &target);
            if connector.max_periods() == 1 {
                target = periods::merged(&target, present, 1);
            }
            timeline.change(
                OutletId(index),
                &reserved[index],
                &target.combine(&reserved[index], present, Amps::max),
            );
            connector.target = Some(target);
        }
    }

    /// Raises each target to its offer, for as long as that fits beside all other targets.
    pub(super) fn offer_leftovers(&mut self, pass: &Pass, offers: &[(OutletId, Schedule)]) {
        let present = pass.present;
        let Some(reach) =
            offers.iter().filter_map(|(_, offer)| offer.steps().last()).map(|step| step.0).max()
        else {
            return;
        };
        let needs = |connector: &Connector| match &connector.target {
            Some(target) if connector.is_controllable() => {
                target.map(present, |current| current.max(connector.floor()))
            }
            _ => connector.reserved(pass.now, present),
        };
        let needed: Vec<Schedule> = self.connectors.iter().map(needs).collect();
        let mut timeline = Timeline::new(
            pass.network,
            pass.supply,
            (present, present),
            (0..).map(OutletId).zip(&needed),
            reach,
        );
        for (outlet, offer) in offers {
            let (connector, has) = (&mut self.connectors[outlet.0], &needed[outlet.0]);
            let mut target = timeline.clip(*outlet, &connector.steps(), has, offer);
            let gap = target.beside(offer, present).find(|(_, fits, offered)| fits < offered);
            if let Some((gap, ..)) = gap {
                target.push(gap, Amps::ZERO);
            }
            if connector.max_periods() > 1 || target == *offer {
                let counted = if connector.max_periods() > 1 {
                    target.clone()
                } else {
                    Schedule::constant(present, target.at(present))
                };
                timeline.change(*outlet, has, &counted.combine(has, present, Amps::max));
                connector.target = Some(target);
            }
        }
    }

    /// Withdraws every fallback while together they would exceed a present or coming limit.
    pub(super) fn fit_fallbacks(&mut self, pass: &Pass) {
        if self.connectors.iter().all(|connector| connector.configured_fallback.0 == 0.0) {
            return;
        }
        let needs = |connector: &Connector| match connector.installed.seen
            && !connector.is_controllable()
            && connector.setting_up(pass.now).is_none()
        {
            true => {
                connector.worst_case.map(ALWAYS, |held| held.max(connector.configured_fallback))
            }
            false => Schedule::constant(ALWAYS, connector.configured_fallback),
        };
        let needed: Vec<Schedule> = self.connectors.iter().map(needs).collect();
        let fits = pass.timeline(needed.iter(), None).fits();
        for connector in &mut self.connectors {
            connector.fallback = if fits { connector.configured_fallback } else { Amps::ZERO };
            connector.refresh();
        }
    }
}
