//! Chargers that refuse or ignore profiles. Each is reserved at its rating, yet may obey the next
//! profile after all. So what all profiles allow must fit every limit too.

use super::{Dispatch, Pass, Port, shape};
use crate::grid::{OutletId, Schedule};

impl Dispatch {
    /// Gives each a target that fits beside what no plan can move. One that ignores profiles is
    /// asked for its minimum, so that the meter can show when it obeys again.
    pub(super) fn bound_defiant(&mut self, pass: &Pass) {
        let bounded = |port: &Port| port.in_session && port.defiant();
        if !self.ports.iter().any(bounded) {
            return;
        }
        let (present, nothing) = (pass.present, Schedule::default());
        let listens =
            |port: &Port| port.abilities.is_some() && port.held.standing.accepted.is_some();
        let fixed = |port: &Port| match port.defiant() {
            false => port.reserved(pass.now, pass.first),
            true if bounded(port) && listens(port) => nothing.clone(),
            true => port.allowed(),
        };
        let fixed: Vec<Schedule> = self.ports.iter().map(fixed).collect();
        let mut timeline = pass.timeline(fixed.iter(), None);
        for (index, port) in self.ports.iter_mut().enumerate().filter(|(_, port)| bounded(port)) {
            let (outlet, steps) = (OutletId(index), port.steps());
            let most = if port.held.ignores { steps.min() } else { steps.max() };
            let planned = port.target.as_ref().unwrap_or(&nothing).at(present);
            let wanted = Schedule::constant(pass.first, steps.floor(most.min(planned)));
            timeline.change(outlet, &fixed[index], &nothing);
            let mut target = timeline.clip(outlet, &steps, &nothing, &wanted);
            if port.max_periods() == 1 {
                target = shape::merged(&target, pass.first, 1);
            }
            timeline.change(outlet, &nothing, if listens(port) { &target } else { &fixed[index] });
            port.target = Some(target.since(present));
        }
    }

    /// As much of `wanted` as fits beside what the others' profiles allow.
    pub(super) fn clip_defiant(
        &self,
        pass: &Pass,
        outlet: OutletId,
        wanted: &Schedule,
    ) -> Schedule {
        let mut allowed: Vec<Schedule> = self.ports.iter().map(Port::allowed).collect();
        allowed[outlet.0] = self.ports[outlet.0].sent();
        let mut timeline = pass.timeline(allowed.iter(), wanted.steps().last().map(|step| step.0));
        timeline.clip(outlet, &self.ports[outlet.0].steps(), &allowed[outlet.0], wanted)
    }
}
