//! The current on every line, worked out afresh from the wiring.
//!
//! It shares no arithmetic with `grid`, so that a mistake there shows as a violation here.

use crate::{
    grid::{Circuit, Line, Network, Outlet, Wiring},
    units::Amps,
};

/// ACN-Sim's allowance for rounding.
const TOLERANCE: f64 = 1e-5;

type Complex = [f64; 2];
type Lines = [Complex; 3];

#[derive(Debug, Clone)]
pub struct Breakers {
    circuits: Vec<Circuit>,
    lines: Vec<Lines>,
    /// By circuit and by bit, the lines that are over their limit: three, then a transformer's primary three.
    tripped: Vec<u8>,
    tripped_circuits: usize,
    /// How far over its limit a line may be.
    margin: Amps,
}

/// For each line, the sum of the sizes of its currents. No subset of them can add up to more.
pub struct WorstCase<'a> {
    circuits: &'a [Circuit],
    /// By circuit: three lines, then a transformer's primary three.
    sums: Vec<[f64; 6]>,
}

impl Breakers {
    pub fn new(network: &Network, margin: Amps) -> Self {
        let circuits = network.circuits().to_vec();
        let count = circuits.len();
        Self {
            circuits,
            lines: vec![Lines::default(); count],
            tripped: vec![0; count],
            tripped_circuits: 0,
            margin,
        }
    }

    /// Adds `change`, which may be negative, to what `outlet` draws on its first `phases` phases.
    pub fn add(&mut self, outlet: &Outlet, change: Amps, phases: usize) {
        let mut lines = drawn(&outlet.wiring, |phase| if phase < phases { change.0 } else { 0.0 });
        let mut next = Some(outlet.circuit);
        while let Some((index, circuit)) = next.and_then(|i| Some((i, self.circuits.get(i)?))) {
            let sums = &mut self.lines[index];
            *sums = [0, 1, 2].map(|line| mix(sums[line], lines[line], 1.0, 1.0));
            let mut tripped = over(sums, circuit.amps + self.margin);
            if let Some(primary) = circuit.primary {
                tripped |=
                    over(&through_delta(sums, primary.turns), primary.amps + self.margin) << 3;
                lines = through_delta(&lines, primary.turns);
            }
            self.tripped_circuits += usize::from(tripped != 0);
            self.tripped_circuits -= usize::from(self.tripped[index] != 0);
            self.tripped[index] = tripped;
            next = circuit.parent;
        }
    }

    pub fn any_tripped(&self) -> bool {
        self.tripped_circuits > 0
    }

    /// The id of a circuit with a line that is over its limit here, and not in `other`.
    pub fn tripped_beyond(&self, other: &Self) -> Option<&str> {
        let mut pairs = self.tripped.iter().zip(&other.tripped);
        let index = pairs.position(|(ours, theirs)| ours & !theirs != 0)?;
        Some(&self.circuits[index].id)
    }
}

impl<'a> WorstCase<'a> {
    pub fn new(network: &'a Network) -> Self {
        Self { circuits: network.circuits(), sums: vec![[0.0; 6]; network.circuits().len()] }
    }

    /// Adds a current for each of the outlet's phases.
    pub fn add(&mut self, outlet: &Outlet, currents: [Amps; 3]) {
        let separate = if let Wiring::ToNeutral(lines) = &outlet.wiring { lines.len() } else { 1 };
        for (only, amps) in currents.iter().enumerate().take(separate) {
            let mut lines = drawn(&outlet.wiring, |phase| if phase == only { amps.0 } else { 0.0 });
            let mut next = Some(outlet.circuit);
            while let Some((index, circuit)) = next.and_then(|i| Some((i, self.circuits.get(i)?))) {
                let secondary = lines;
                if let Some(primary) = circuit.primary {
                    lines = through_delta(&lines, primary.turns);
                }
                for (sum, [re, im]) in
                    self.sums[index].iter_mut().zip(secondary.iter().chain(&lines))
                {
                    *sum += re.hypot(*im);
                }
                next = circuit.parent;
            }
        }
    }

    pub fn fits(&self) -> bool {
        self.circuits.iter().zip(&self.sums).all(|(circuit, sums)| {
            let within =
                |sums: &[f64], limit: Amps| sums.iter().all(|&sum| sum <= limit.0 + TOLERANCE);
            within(&sums[..3], circuit.amps)
                && circuit.primary.is_none_or(|primary| within(&sums[3..], primary.amps))
        })
    }
}

/// `on_phase` gives the current on each of the charger's own phases, counted from 0.
fn drawn(wiring: &Wiring, on_phase: impl Fn(usize) -> f64) -> Lines {
    let amps = on_phase(0);
    let voltage = |line: Line| match line {
        Line::L1 => [1.0, 0.0],
        Line::L2 => [-0.5, -(0.75f64.sqrt())],
        Line::L3 => [-0.5, 0.75f64.sqrt()],
    };
    Line::ALL.map(|line| match *wiring {
        Wiring::ToNeutral(ref lines) => {
            let amps = lines.iter().position(|&wired| wired == line).map_or(0.0, &on_phase);
            voltage(line).map(|part| part * amps)
        }
        Wiring::Dc => voltage(line).map(|part| part * amps),
        // The current is in phase with the voltage between the two lines, and returns on the second.
        Wiring::Between(out, back) if line == out || line == back => {
            let other = if line == out { back } else { out };
            mix(voltage(line), voltage(other), -1.0, amps / 3f64.sqrt())
        }
        Wiring::Between(..) => [0.0; 2],
    })
}

/// Each primary line feeds two windings of a delta.
fn through_delta(&[a, b, c]: &Lines, turns: f64) -> Lines {
    [(a, c), (b, a), (c, b)].map(|(one, other)| mix(one, other, -1.0, turns.recip()))
}

/// `(a + sign × b) × scale`.
fn mix(a: Complex, b: Complex, sign: f64, scale: f64) -> Complex {
    [0, 1].map(|part| (a[part] + sign * b[part]) * scale)
}

fn over(lines: &Lines, limit: Amps) -> u8 {
    let limit = limit.0 + TOLERANCE.max(limit.0 * 1e-7);
    let is_over = |[re, im]: Complex| u8::from(re * re + im * im > limit * limit);
    is_over(lines[0]) | is_over(lines[1]) << 1 | is_over(lines[2]) << 2
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::{Primary, Rates};

    fn trips(circuit: Circuit, loads: &[(Wiring, f64)]) -> bool {
        let mut breakers =
            Breakers::new(&Network::new(120.0, vec![circuit], Vec::new()), Amps::ZERO);
        for (wiring, amps) in loads {
            let rates = Rates::listed(&[]);
            let outlet =
                Outlet { circuit: 0, wiring: wiring.clone(), volts: 208.0, rates, feed: None };
            breakers.add(&outlet, Amps(*amps), 3);
        }
        breakers.any_tripped()
    }

    fn circuit(amps: f64, primary: Option<Primary>) -> Circuit {
        Circuit {
            id: "main".into(),
            parent: None,
            amps: Amps(amps),
            primary,
            feeds_building: false,
        }
    }

    #[test]
    fn two_line_to_line_loads_add_to_root_three_on_the_line_that_they_share() {
        let loads = [
            (Wiring::Between(Line::L1, Line::L2), 10.0),
            (Wiring::Between(Line::L3, Line::L1), 10.0),
        ];
        assert!(trips(circuit(17.3, None), &loads));
        assert!(!trips(circuit(17.33, None), &loads));
    }

    #[test]
    fn a_line_to_line_load_counts_twice_on_one_primary_line() {
        let primary = |amps| Some(Primary { amps: Amps(amps), turns: 4.0 });
        let mut loads = vec![(Wiring::Between(Line::L1, Line::L2), 32.0)];
        assert!(trips(circuit(100.0, primary(15.9)), &loads));
        assert!(!trips(circuit(100.0, primary(16.0)), &loads));
        loads.push((Wiring::Between(Line::L1, Line::L2), -1.0));
        assert!(!trips(circuit(100.0, primary(15.9)), &loads));
    }
}
