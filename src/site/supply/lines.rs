//! The building's current on each line, from a meter that gives its phases apart.

use super::hold::PeakHold;
use crate::{
    grid::Line,
    site::{SiteMeter, charging::Charging},
    units::Amps,
};

#[derive(Debug)]
pub struct LineLoads {
    /// As last calculated, for the lines that the meter gave.
    measured: [Option<Amps>; 3],
    holds: [PeakHold; 3],
    held: Option<[Amps; 3]>,
}

impl LineLoads {
    pub fn new(hold: PeakHold) -> Self {
        Self { measured: [None; 3], holds: [hold; 3], held: None }
    }

    /// The currents to plan with. None if the last reading gave no line of its own.
    pub fn held(&self) -> Option<[Amps; 3]> {
        self.held
    }

    /// A line that the meter does not give counts at `busiest`. `fresh` is whether the last reading still holds.
    pub fn read(
        &mut self,
        charging: &Charging,
        meter: &SiteMeter,
        shown: [Option<Amps>; 3],
        busiest: Amps,
        fresh: bool,
    ) {
        if shown == [None; 3] {
            (self.measured, self.held) = (shown, None);
            return;
        }
        let chargers =
            |end| if meter.includes_chargers { chargers(charging, end) } else { [Amps::ZERO; 3] };
        let (least, most) = (chargers(0), chargers(1));
        self.held = Some(std::array::from_fn(|line| {
            // The chargers report later than the meter, so the last estimate holds while it is possible.
            let last = self.measured[line].filter(|_| fresh).unwrap_or(meter.safe_load.current);
            self.measured[line] = shown[line]
                .map(|shown| last.max(shown - most[line]).min(shown - least[line]).max(Amps::ZERO));
            let held = |load: Amps| Amps(self.holds[line].update(charging.cx.now(), load.0));
            self.measured[line].map_or(busiest, held)
        }));
    }
}

/// What the chargers draw through the meter on each line: at `end` 0 the least, and at 1 the most. Each car
/// counts on the lines on which its current is reserved, so no more is taken off a line than is kept there.
fn chargers(charging: &Charging, end: usize) -> [Amps; 3] {
    let network = charging.cx.topology.network();
    let drawn = charging.all_active().map(|car| (car.outlet, car.draw_range().1[end]));
    let (currents, shared) = (network.line_currents(drawn), network.shared_lines());
    Line::ALL.map(|line| {
        let own = shared.iter().filter(|&&limit| network.limits()[limit].line == line);
        own.map(|&limit| currents[limit]).fold(Amps::ZERO, Amps::max)
    })
}
