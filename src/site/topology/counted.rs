//! The network that limits are checked on, where it differs from the one that is wired.

use super::Load;
use crate::grid::{Network, Outlet, Wiring};

/// How a three-phase connector counts. The default is on every phase.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counted {
    /// A bit for each of the charger's phases that carries current, or 0 for all of them.
    pub lines: u8,
    /// The charger is told to use one phase, so it counts at that power.
    pub one_phase: bool,
}

impl Counted {
    fn apply(self, wired: &Outlet) -> Outlet {
        let Wiring::ToNeutral(all) = &wired.wiring else { return wired.clone() };
        let used = all.iter().enumerate().filter(|(phase, _)| self.lines >> phase & 1 == 1);
        let lines: Vec<_> = used.map(|(_, line)| *line).collect();
        if !lines.is_empty() {
            Outlet { wiring: Wiring::ToNeutral(lines), ..wired.clone() }
        } else if self.one_phase {
            // Every line stays reserved, and together they make the power of one.
            Outlet { volts: wired.volts / all.len() as f64, ..wired.clone() }
        } else {
            wired.clone()
        }
    }
}

/// `wired` with each outlet as it counts, and with the `reserved` loads taken off their circuits.
pub fn network<'a>(
    wired: &Network,
    counted: impl Iterator<Item = Counted>,
    reserved: impl Iterator<Item = &'a Load>,
) -> Network {
    let outlets =
        wired.outlets().iter().zip(counted).map(|(outlet, counted)| counted.apply(outlet));
    let circuits = wired.circuits();
    let mut network = Network::new(wired.volts(), circuits.to_vec(), outlets.collect());
    for load in reserved {
        let own = circuits.iter().position(|circuit| circuit.id == load.circuit);
        // If its circuit is gone too, it may be behind any of them.
        for circuit in own.map_or(0..circuits.len(), |own| own..own + 1) {
            load.lines().for_each(|line| network.reserve(circuit, line, load.current));
        }
    }
    network
}
