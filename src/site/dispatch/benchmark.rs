//! Dispatch by itself, for its benchmark.

use std::sync::Arc;

use super::{Connector, Dispatch, pass::Pass};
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
        let connector = |outlet: &Outlet| {
            let mut connector = Connector::new(outlet.rates.clone(), Amps::ZERO);
            (connector.installed.seen, connector.installed.tx_default.accepted) =
                (true, Some(Schedule::default()));
            (connector.in_session, connector.abilities) = (true, Some(abilities.clone()));
            connector
        };
        let connectors = view.network.outlets().iter().map(connector).collect();
        Self { view, dispatch: Dispatch { connectors, ..Dispatch::default() } }
    }

    /// Takes a schedule for each outlet, and cuts and raises until nothing is left to send. Counts the profiles.
    pub fn follow(&mut self, plan: &[Schedule]) -> usize {
        let Self { view, dispatch } = self;
        let pass = Pass::new(view.now, &view.network, &view.supply, view.rise_delay, 1);
        for (connector, target) in dispatch.connectors.iter_mut().zip(plan) {
            connector.target_changed |= connector.target.as_ref() != Some(target);
            connector.target = Some(target.clone());
        }
        dispatch.fit_targets(&pass);
        let mut profiles = 0;
        loop {
            let decisions = dispatch.reconcile(&pass);
            let before = profiles;
            for outlet in decisions.cuts.into_iter().chain(decisions.raises) {
                dispatch.connectors[outlet.0].apply_outcome(
                    pass.now,
                    pass.present,
                    Outcome::Accepted,
                );
                profiles += 1;
            }
            if profiles == before {
                return profiles;
            }
        }
    }
}
