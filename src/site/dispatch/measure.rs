//! Dispatch by itself, for its benchmark.

use std::sync::Arc;

use super::{Dispatch, Pass, Port};
use crate::{
    grid::{Outlet, Schedule},
    market::View,
    site::{Abilities, Outcome},
    units::Amps,
};

/// A site with a car at every outlet, whose chargers accept each profile at once.
pub struct Dispatcher {
    view: View,
    dispatch: Dispatch,
}

impl Dispatcher {
    /// Only the view's time, network and supply count.
    pub fn new(view: View) -> Self {
        let abilities = Arc::new(Abilities { max_periods: 24, ..Abilities::default() });
        let port = |outlet: &Outlet| {
            let mut port = Port::new(outlet.rates.clone(), Amps::ZERO);
            (port.held.seen, port.held.standing.accepted) = (true, Some(Schedule::default()));
            (port.in_session, port.abilities) = (true, Some(abilities.clone()));
            port
        };
        let ports = view.network.outlets().iter().map(port).collect();
        Self { view, dispatch: Dispatch { ports, ..Dispatch::default() } }
    }

    /// Takes a schedule for each outlet, and cuts and raises until all is at rest. Counts the profiles.
    pub fn follow(&mut self, plan: &[Schedule]) -> usize {
        let Self { view, dispatch } = self;
        let pass = Pass::new(view.now, &view.network, &view.supply, view.rise_delay, 1);
        for (port, target) in dispatch.ports.iter_mut().zip(plan) {
            port.review |= port.target.as_ref() != Some(target);
            port.target = Some(target.clone());
        }
        dispatch.fit_targets(&pass);
        let mut profiles = 0;
        loop {
            let verdicts = dispatch.reconcile(&pass);
            let before = profiles;
            for outlet in verdicts.cuts.into_iter().chain(verdicts.raises) {
                dispatch.ports[outlet.0].land(pass.now, pass.present, Outcome::Accepted);
                profiles += 1;
            }
            if profiles == before {
                return profiles;
            }
        }
    }
}
