//! Nested circuits, reduced to limits on the magnitude of sums of phasors.

use std::{collections::BTreeSet, ops::Range, sync::Arc};

use serde::{Deserialize, Serialize};

use super::Rates;
use crate::units::{Amps, Watts};

/// A site's circuits and the outlets on them.
#[derive(Debug, Clone, PartialEq)]
pub struct Network {
    volts: f64,
    circuits: Vec<Circuit>,
    outlets: Arc<Vec<Outlet>>,
    pub(super) limits: Vec<Limit>,
    /// One direction for each bucket. A room sums the currents of one limit and direction in a bucket.
    pub(super) directions: Vec<Phasor>,
    /// For each outlet, its share of each bucket. Neighbours that are wired alike have one list.
    pub(super) terms: Vec<Arc<[Term]>>,
    pub(super) feeds: usize,
}

/// One of the site's three lines.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, schemars::JsonSchema,
)]
pub enum Line {
    /// The line at 0°.
    L1,
    /// The line at −120°.
    L2,
    /// The line at 120°.
    L3,
}

/// How an outlet is connected to the site's lines.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wiring {
    /// Line to neutral: the site's line behind each of the charger's phases, in the charger's order.
    ToNeutral(Vec<Line>),
    /// One phase between two lines.
    Between(Line, Line),
    /// A DC charger. Its "current" is what its power draws from each of three balanced lines.
    Dc,
}

/// A breaker, cable or transformer.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Circuit {
    /// Its name in the configuration.
    pub id: String,
    /// The index of the circuit that feeds it.
    pub parent: Option<usize>,
    /// The limit on each line.
    pub amps: Amps,
    /// Set when the circuit is the secondary side of a delta-wye transformer.
    pub primary: Option<Primary>,
    /// Whether the building's own load flows through it.
    pub feeds_building: bool,
}

/// The delta side of a transformer. A parent circuit carries these currents.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Primary {
    /// The limit on each primary line.
    pub amps: Amps,
    /// Primary turns for each secondary turn: 4 from 480 V line to line to 120 V line to neutral.
    pub turns: f64,
}

/// The index of an outlet in its [`Network`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct OutletId(pub usize);

/// A connector, where one car charges. OCPP 2.0.1 calls it an EVSE.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Outlet {
    /// The index of its circuit.
    pub circuit: usize,
    /// The lines that it draws from.
    pub wiring: Wiring,
    /// The voltage across each of its phases.
    pub volts: f64,
    /// The currents that it can be set to.
    pub rates: Rates,
    /// Outlets with the same number are cables of a charger that feeds one at a time.
    pub feed: Option<usize>,
}

/// A complex current, for one amp at the outlet.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Phasor {
    /// The part in phase with L1.
    pub re: f64,
    /// The part 90° ahead of L1.
    pub im: f64,
}

/// The limit on one line of one circuit.
#[derive(Debug, Clone, PartialEq)]
pub struct Limit {
    /// The index of its circuit.
    pub circuit: usize,
    /// The line that it limits.
    pub line: Line,
    /// Whether it is on a transformer's primary side.
    pub primary: bool,
    /// The most that the line may carry.
    pub amps: Amps,
    /// How much of the building's line current it carries.
    pub building_share: f64,
    /// Whether the building's current reaches it through a transformer, which mixes the lines.
    pub(super) mixes_lines: bool,
    pub(super) buckets: Range<usize>,
    /// The sets of buckets, as bits, among which is the one whose sum is longest.
    pub(super) worst_cases: Vec<u32>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Term {
    pub limit: usize,
    pub bucket: usize,
    pub weight: f64,
}

impl Network {
    /// Builds the limits. `volts` is line to neutral. An index that names no circuit limits nothing.
    pub(crate) fn new(volts: f64, circuits: Vec<Circuit>, outlets: Vec<Outlet>) -> Self {
        let mut limits = Vec::new();
        let mut first_limit = Vec::new();
        for (index, circuit) in circuits.iter().enumerate() {
            first_limit.push(limits.len());
            let sides = [Some((false, circuit.amps)), circuit.primary.map(|p| (true, p.amps))];
            for (primary, amps) in sides.into_iter().flatten() {
                limits.extend(Line::ALL.map(|line| Limit {
                    circuit: index,
                    line,
                    primary,
                    amps,
                    building_share: 0.0,
                    mixes_lines: false,
                    buckets: 0..0,
                    worst_cases: Vec::new(),
                }));
            }
        }
        let path = |circuit, wiring: &Wiring| upstream(&circuits, &first_limit, circuit, wiring);
        for (index, _) in circuits.iter().enumerate().filter(|(_, c)| c.feeds_building) {
            for (limit, phasor) in path(index, &Wiring::Dc) {
                limits[limit].building_share = limits[limit].building_share.max(phasor.magnitude());
            }
            for line in Line::ALL {
                for (limit, _) in path(index, &Wiring::ToNeutral(vec![line])) {
                    limits[limit].mixes_lines |= limits[limit].line != line;
                }
            }
        }
        let mut members = vec![Vec::new(); limits.len()];
        for (index, outlet) in outlets.iter().enumerate() {
            for (limit, phasor) in path(outlet.circuit, &outlet.wiring) {
                members[limit].push((index, phasor));
            }
        }
        let mut directions: Vec<Phasor> = Vec::new();
        let mut terms = vec![Vec::new(); outlets.len()];
        for (index, (limit, members)) in limits.iter_mut().zip(members).enumerate() {
            let start = directions.len();
            for (outlet, phasor) in members {
                let weight = phasor.magnitude();
                let direction = phasor.scaled(1.0 / weight);
                let known = directions[start..].iter().position(|d| d.dot(direction) > 1.0 - 1e-9);
                let bucket = known.map_or(directions.len(), |offset| start + offset);
                if known.is_none() {
                    directions.push(direction);
                }
                terms[outlet].push(Term { limit: index, bucket, weight });
            }
            limit.buckets = start..directions.len();
            limit.worst_cases = worst_cases(&directions[start..]);
        }
        let feeds = outlets.iter().filter_map(|o| o.feed).max().map_or(0, |last| last + 1);
        let mut last: Arc<[Term]> = Arc::default();
        let shared = |own: &Vec<Term>| {
            if *last != **own {
                last = own.as_slice().into();
            }
            last.clone()
        };
        let terms = terms.iter().map(shared).collect();
        Self { volts, circuits, outlets: Arc::new(outlets), limits, directions, terms, feeds }
    }

    /// Lowers the limits by a load on one line of a circuit, whose phase angle is unknown.
    pub(crate) fn reserve(&mut self, circuit: usize, line: Line, current: Amps) {
        let first_limit: Vec<usize> = (0..self.circuits.len())
            .map(|circuit| self.limits.partition_point(|limit| limit.circuit < circuit))
            .collect();
        let wiring = Wiring::ToNeutral(vec![line]);
        for (limit, phasor) in upstream(&self.circuits, &first_limit, circuit, &wiring) {
            let amps = &mut self.limits[limit].amps;
            *amps = (*amps - current * phasor.magnitude()).max(Amps::ZERO);
        }
    }

    /// Adds an outlet that is wired like `sibling`, for a connector that a charger turns out to have.
    pub(crate) fn add_beside(&mut self, sibling: OutletId) -> OutletId {
        let outlet = self.outlets[sibling.0].clone();
        Arc::make_mut(&mut self.outlets).push(outlet);
        self.terms.push(self.terms[sibling.0].clone());
        OutletId(self.outlets.len() - 1)
    }

    /// The limits, by index, that both the building and some charger load.
    pub(crate) fn shared_lines(&self) -> Vec<usize> {
        let loaded: BTreeSet<usize> = (0..self.outlets().len())
            .flat_map(|outlet| self.phasors(OutletId(outlet)))
            .map(|(limit, _)| limit)
            .collect();
        let (shared, others): (Vec<usize>, Vec<usize>) =
            loaded.into_iter().partition(|&limit| self.limits()[limit].building_share > 0.0);
        let nearest = shared.iter().map(|&limit| self.limits()[limit].circuit).max();
        let on_nearest = |&limit: &usize| {
            Some(self.limits()[limit].circuit) == nearest && !self.limits()[limit].primary
        };
        if shared.is_empty() { others } else { shared.into_iter().filter(on_nearest).collect() }
    }

    /// The building's power for each amp, if it is spread evenly over the lines that chargers use.
    /// The site may have no others.
    pub(crate) fn building_watts_per_amp(&self) -> f64 {
        let lines = self.shared_lines().into_iter().map(|limit| self.limits[limit].line);
        self.volts * lines.collect::<BTreeSet<_>>().len().max(1) as f64
    }

    /// The voltage from line to neutral.
    pub fn volts(&self) -> f64 {
        self.volts
    }

    /// Every circuit.
    pub fn circuits(&self) -> &[Circuit] {
        &self.circuits
    }

    /// Every outlet, in the order of [`OutletId`].
    pub fn outlets(&self) -> &[Outlet] {
        &self.outlets
    }

    /// One outlet of this network.
    pub fn outlet(&self, id: OutletId) -> &Outlet {
        &self.outlets[id.0]
    }

    /// Every line's limit.
    pub fn limits(&self) -> &[Limit] {
        &self.limits
    }

    /// The index of each limit that `outlet` loads, with what one of its amps adds there.
    pub fn phasors(&self, outlet: OutletId) -> impl Iterator<Item = (usize, Phasor)> + '_ {
        self.terms[outlet.0].iter().map(|t| (t.limit, self.directions[t.bucket].scaled(t.weight)))
    }

    /// The current on each limit's line when outlets draw exactly `currents`.
    pub fn line_currents(&self, currents: impl IntoIterator<Item = (OutletId, Amps)>) -> Vec<Amps> {
        let mut sums = vec![Phasor::default(); self.limits.len()];
        for (outlet, current) in currents {
            for (limit, phasor) in self.phasors(outlet) {
                sums[limit] = sums[limit].plus(phasor, current.0);
            }
        }
        sums.into_iter().map(|sum| Amps(sum.magnitude())).collect()
    }
}

impl Line {
    /// The three lines, in order.
    pub const ALL: [Self; 3] = [Self::L1, Self::L2, Self::L3];

    fn phasor(self) -> Phasor {
        let im = 0.75f64.sqrt();
        match self {
            Self::L1 => Phasor { re: 1.0, im: 0.0 },
            Self::L2 => Phasor { re: -0.5, im: -im },
            Self::L3 => Phasor { re: -0.5, im },
        }
    }
}

impl Wiring {
    /// How many phases carry the outlet's current.
    pub fn phases(&self) -> usize {
        match self {
            Self::ToNeutral(lines) => lines.len(),
            Self::Between(..) => 1,
            Self::Dc => 3,
        }
    }

    fn line_phasors(&self) -> [Phasor; 3] {
        let zero = Phasor::default();
        Line::ALL.map(|line| match self {
            Self::ToNeutral(lines) if !lines.contains(&line) => zero,
            Self::ToNeutral(_) | Self::Dc => line.phasor(),
            Self::Between(from, to) => {
                let sign = f64::from(i8::from(line == *from) - i8::from(line == *to));
                zero.plus(from.phasor().plus(to.phasor(), -1.0), sign / 3f64.sqrt())
            }
        })
    }
}

impl Outlet {
    /// The power of one amp on every wired phase.
    pub fn watts_per_amp(&self) -> f64 {
        self.volts * self.wiring.phases() as f64
    }

    /// The power of `current` on every wired phase.
    pub fn power(&self, current: Amps) -> Watts {
        Watts(current.0 * self.watts_per_amp())
    }
}

impl Phasor {
    /// Its length.
    pub fn magnitude(self) -> f64 {
        self.dot(self).sqrt()
    }

    /// The dot product, taking both as vectors.
    pub fn dot(self, other: Self) -> f64 {
        self.re * other.re + self.im * other.im
    }

    /// This plus `times` the other.
    #[must_use]
    pub fn plus(self, other: Self, times: f64) -> Self {
        Self { re: self.re + other.re * times, im: self.im + other.im * times }
    }

    fn scaled(self, factor: f64) -> Self {
        Self::default().plus(self, factor)
    }
}

/// What one amp at an outlet on `circuit` adds to each limit between there and the grid.
fn upstream(
    circuits: &[Circuit],
    first_limit: &[usize],
    circuit: usize,
    wiring: &Wiring,
) -> Vec<(usize, Phasor)> {
    let mut lines = wiring.line_phasors();
    let mut terms = Vec::new();
    let path = std::iter::successors(Some(circuit), |&index| circuits.get(index)?.parent);
    for index in path.take(circuits.len()).filter(|&index| index < circuits.len()) {
        terms.extend((first_limit[index]..).zip(lines));
        if let Some(primary) = circuits[index].primary {
            lines = [0, 1, 2]
                .map(|i| lines[i].plus(lines[(i + 2) % 3], -1.0).scaled(1.0 / primary.turns));
            terms.extend((first_limit[index] + 3..).zip(lines));
        }
    }
    terms.retain(|(_, phasor)| phasor.magnitude() > 1e-9);
    terms
}

/// A car draws anything from zero to its limit, so a line's worst case is the longest sum of any
/// subset of its directions. That subset lies in a half-plane, and wiring only gives multiples of 30°.
fn worst_cases(directions: &[Phasor]) -> Vec<u32> {
    let members = |set: u32| {
        directions.iter().enumerate().filter(move |(i, _)| set >> i & 1 == 1).map(|(_, d)| *d)
    };
    let mut sets: Vec<u32> = (0..12)
        .map(|sector| {
            let (im, re) = (15.0 + 30.0 * f64::from(sector)).to_radians().sin_cos();
            let facing =
                directions.iter().enumerate().filter(|(_, d)| d.dot(Phasor { re, im }) > 0.0);
            facing.fold(0, |set, (index, _)| set | 1 << index)
        })
        .collect();
    sets.sort_unstable();
    sets.dedup();
    // Adding directions within 90° of all the others never shortens a sum.
    let outdone = |set: u32, by: u32| {
        set != by
            && set & by == set
            && members(by & !set).all(|a| members(by).all(|b| a.dot(b) > -1e-9))
    };
    sets.iter()
        .copied()
        .filter(|&set| set != 0 && !sets.iter().any(|&by| outdone(set, by)))
        .collect()
}
