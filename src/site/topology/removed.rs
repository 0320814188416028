//! A charger that leaves the configuration in mid-session keeps its profile, so its current stays reserved.

use crate::{
    grid::{Line, Outlet, Wiring},
    site::records::stored,
    units::{Amps, Span, Timestamp, Watts},
};

/// The gateway no longer hears from the charger. Its car is taken to have finished after this long.
pub const RESERVED_FOR: Span = Span::days(1);

/// The most that a charger's cars may draw.
#[derive(Debug, Clone, PartialEq)]
pub struct Load {
    /// The id of its circuit.
    pub circuit: String,
    /// On any one line.
    pub current: Amps,
    pub power: Watts,
    /// A bit for each of the site's lines that it does not load.
    pub spared: u8,
    /// The loads of its connectors on other circuits.
    pub elsewhere: Vec<Load>,
}

impl Load {
    /// That of one connector.
    pub fn new(circuit: String, outlet: &Outlet, current: Amps) -> Self {
        let (power, spared) = (outlet.power(current), Self::spared_by(&outlet.wiring));
        Self { circuit, current, power, spared, elsewhere: Vec::new() }
    }

    /// With one more connector.
    pub fn plus(mut self, other: Self) -> Self {
        if other.circuit == self.circuit {
            self.current += other.current;
            self.power += other.power;
            self.spared &= other.spared;
        } else {
            self.elsewhere.push(other);
        }
        self
    }

    /// Its part on each circuit.
    pub fn parts(&self) -> impl Iterator<Item = &Self> {
        std::iter::once(self).chain(&self.elsewhere)
    }

    pub fn total_current(&self) -> Amps {
        self.parts().fold(Amps::ZERO, |sum, part| sum + part.current)
    }

    fn spared_by(wiring: &Wiring) -> u8 {
        let loads = |line: &Line| match wiring {
            Wiring::ToNeutral(lines) => lines.contains(line),
            Wiring::Between(a, b) => [a, b].contains(&line),
            Wiring::Dc => true,
        };
        Line::ALL.into_iter().filter(|line| !loads(line)).map(|line| 1 << line as u8).sum()
    }

    pub fn lines(&self) -> impl Iterator<Item = Line> {
        Line::ALL.into_iter().filter(|&line| self.spared >> line as u8 & 1 == 0)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Removed {
    pub load: Load,
    pub until: Timestamp,
}

stored!(Load { circuit, current, power, spared, elsewhere });
stored!(Removed { load, until });
