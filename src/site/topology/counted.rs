//! The network that limits are checked on, where it differs from the one that is wired.

use super::Load;
use crate::{
    grid::{Circuit, Network, Outlet, Wiring},
    units::Amps,
};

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
    let mut circuits = wired.circuits().to_vec();
    for load in reserved {
        match circuits.iter().position(|circuit| circuit.id == load.circuit) {
            Some(index) => reserve(&mut circuits, index, load.current),
            // Its circuit is gone too, so it may be behind any of them.
            None => circuits.iter_mut().for_each(|circuit| _ = take_off(circuit, load.current)),
        }
    }
    let outlets =
        wired.outlets().iter().zip(counted).map(|(outlet, counted)| counted.apply(outlet));
    Network::new(wired.volts(), circuits, outlets.collect())
}

fn reserve(circuits: &mut [Circuit], first: usize, mut current: Amps) {
    let mut next = Some(first);
    for _ in 0..circuits.len() {
        let Some(circuit) = next.and_then(|index| circuits.get_mut(index)) else { return };
        (current, next) = (take_off(circuit, current), circuit.parent);
    }
}

/// Lowers a circuit's limits by `current`, and returns what that draws from its parent.
fn take_off(circuit: &mut Circuit, current: Amps) -> Amps {
    circuit.amps = (circuit.amps - current).max(Amps::ZERO);
    let Some(primary) = &mut circuit.primary else { return current };
    let upstream = current * (2.0 / primary.turns);
    primary.amps = (primary.amps - upstream).max(Amps::ZERO);
    upstream
}
