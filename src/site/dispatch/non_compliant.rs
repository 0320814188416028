//! Chargers that refuse or ignore profiles. Each is reserved at its rating, yet may obey the next
//! profile after all. So what all profiles allow must fit every limit too.

use super::{Connector, Dispatch, pass::Pass, periods};
use crate::grid::{OutletId, Schedule};

impl Dispatch {
    /// Gives each a target that fits beside the current that no plan can change. One that ignores profiles is
    /// asked for its minimum, so that the meter can show when it obeys again.
    pub(super) fn limit_non_compliant(&mut self, pass: &Pass) {
        let bounded = |connector: &Connector| connector.in_session && connector.is_non_compliant();
        if !self.connectors.iter().any(bounded) {
            return;
        }
        let (present, nothing) = (pass.present, Schedule::default());
        let reachable = |connector: &Connector| {
            connector.abilities.is_some() && connector.installed.tx_default.accepted.is_some()
        };
        let fixed = |connector: &Connector| match connector.is_non_compliant() {
            false => connector.reserved(pass.now, pass.first),
            true if bounded(connector) && reachable(connector) => nothing.clone(),
            true => connector.allowed(),
        };
        let beyond =
            |connector: &Connector| connector.installed.ignores && !connector.observed.within_limit;
        let drawn = |connector: &Connector, allowed: Schedule| match beyond(connector) {
            true => connector.worst_case.clone(),
            false => allowed,
        };
        let mut counted: Vec<Schedule> =
            self.connectors.iter().map(|c| drawn(c, fixed(c))).collect();
        let mut timeline = pass.timeline(counted.iter(), None);
        let mut order: Vec<usize> =
            (0..self.connectors.len()).filter(|&index| bounded(&self.connectors[index])).collect();
        order.sort_by_key(|&index| !self.connectors[index].installed.ignores);
        let mut ignoring: Vec<usize> =
            (0..counted.len()).filter(|&index| self.connectors[index].installed.ignores).collect();
        for index in order {
            if !self.connectors[index].installed.ignores {
                // One that only refuses must not be raised into what the others may really take.
                for other in ignoring.drain(..) {
                    let worst_case = &self.connectors[other].worst_case;
                    timeline.change(OutletId(other), &counted[other], worst_case);
                }
            }
            let connector = &mut self.connectors[index];
            let (outlet, steps) = (OutletId(index), connector.steps());
            let most = if connector.installed.ignores { steps.min() } else { steps.max() };
            let planned = connector.target.as_ref().unwrap_or(&nothing).at(present);
            let wanted = Schedule::constant(pass.first, steps.floor(most.min(planned)));
            timeline.change(outlet, &counted[index], &nothing);
            let mut target = timeline.clip(outlet, &steps, &nothing, &wanted);
            if connector.is_endless() {
                target = periods::merged(&target, pass.first, 1);
            }
            if reachable(connector) {
                counted[index] = drawn(connector, target.clone());
            }
            timeline.change(outlet, &nothing, &counted[index]);
            connector.target = Some(target.since(present));
        }
    }

    /// As much of `wanted` as the connector is known to hold, or as fits beside what the others'
    /// profiles allow and their meters show.
    pub(super) fn clip_non_compliant(
        &self,
        pass: &Pass,
        outlet: OutletId,
        wanted: &Schedule,
    ) -> Schedule {
        let counted =
            |other: &Connector| match other.exceeds_its_limit() && !other.observed.within_limit {
                true => other.worst_case.clone(),
                false => other.allowed(),
            };
        let mut allowed: Vec<Schedule> = self.connectors.iter().map(counted).collect();
        let own = &self.connectors[outlet.0];
        allowed[outlet.0] = own.confirmed().unwrap_or_else(|| own.sent());
        let mut timeline = pass.timeline(allowed.iter(), wanted.steps().last().map(|step| step.0));
        timeline.clip(outlet, &self.connectors[outlet.0].steps(), &allowed[outlet.0], wanted)
    }
}
