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
        let fixed: Vec<Schedule> = self.connectors.iter().map(fixed).collect();
        let mut timeline = pass.timeline(fixed.iter(), None);
        let mut order: Vec<usize> =
            (0..self.connectors.len()).filter(|&index| bounded(&self.connectors[index])).collect();
        order.sort_by_key(|&index| !self.connectors[index].installed.ignores);
        let mut ignoring: Vec<(OutletId, Schedule, Schedule)> = Vec::new();
        for index in order {
            let connector = &mut self.connectors[index];
            if !connector.installed.ignores {
                // One that only refuses must not be raised into what the others really take.
                for (outlet, counted, taken) in ignoring.drain(..) {
                    timeline.change(outlet, &counted, &taken);
                }
            }
            let (outlet, steps) = (OutletId(index), connector.steps());
            let most = if connector.installed.ignores { steps.min() } else { steps.max() };
            let planned = connector.target.as_ref().unwrap_or(&nothing).at(present);
            let wanted = Schedule::constant(pass.first, steps.floor(most.min(planned)));
            timeline.change(outlet, &fixed[index], &nothing);
            let mut target = timeline.clip(outlet, &steps, &nothing, &wanted);
            if connector.max_periods() == 1 && !connector.expires(connector.session_purpose()) {
                target = periods::merged(&target, pass.first, 1);
            }
            let counted = if reachable(connector) { &target } else { &fixed[index] };
            timeline.change(outlet, &nothing, counted);
            if connector.installed.ignores {
                ignoring.push((outlet, counted.clone(), connector.worst_case.clone()));
            }
            connector.target = Some(target.since(present));
        }
    }

    /// As much of `wanted` as fits beside what the others' profiles allow.
    pub(super) fn clip_non_compliant(
        &self,
        pass: &Pass,
        outlet: OutletId,
        wanted: &Schedule,
    ) -> Schedule {
        let mut allowed: Vec<Schedule> = self.connectors.iter().map(Connector::allowed).collect();
        allowed[outlet.0] = self.connectors[outlet.0].sent();
        let mut timeline = pass.timeline(allowed.iter(), wanted.steps().last().map(|step| step.0));
        timeline.clip(outlet, &self.connectors[outlet.0].steps(), &allowed[outlet.0], wanted)
    }
}
