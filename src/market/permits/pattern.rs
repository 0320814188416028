//! The ways that one car can be charged, and the search for the cheap ones.

use super::{Day, Stay};

/// The class of charger, if any, that a car uses in each slot of its stay.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Pattern {
    start: usize,
    classes: Vec<Option<u8>>,
}

/// Consecutive slots on one charger, counted from 0, the last included.
#[derive(Debug, Clone, Copy)]
pub(super) struct Run {
    pub class: usize,
    pub first: usize,
    pub last: usize,
}

/// The cheapest ways to finish one stay from any slot, when each cell also costs a rent.
pub(super) struct Search<'a> {
    day: &'a Day,
    rents: &'a [f64],
    start: usize,
    need: Energy,
    /// By slot of the stay, then by what the car used in the slot before.
    frontiers: Vec<Vec<Frontier>>,
}

/// In milliwatt-hours, so that equal sums compare equal.
type Energy = i64;

/// Pairs of energy and cost, both falling: no pair has less energy for as much cost.
type Frontier = Vec<(Energy, f64)>;

impl Pattern {
    /// The cells that it takes.
    pub fn cells<'a>(&'a self, day: &'a Day) -> impl Iterator<Item = usize> + 'a {
        self.uses().map(|(class, slot)| day.cell(class, slot))
    }

    pub fn runs(&self) -> Vec<Run> {
        let mut runs: Vec<Run> = Vec::new();
        for (class, slot) in self.uses() {
            match runs.last_mut() {
                Some(run) if run.class == class && run.last + 1 == slot => run.last = slot,
                _ => runs.push(Run { class, first: slot, last: slot }),
            }
        }
        runs
    }

    /// Its energy, and a connect and a disconnect for each run (equation 13).
    pub fn cost(&self, day: &Day) -> f64 {
        let energy: f64 = self.uses().map(|(class, slot)| day.energy_cost(class, slot)).sum();
        energy + 2.0 * day.setup_cost * self.runs().len() as f64
    }

    fn uses(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        (self.classes.iter().zip(self.start..))
            .filter_map(|(class, slot)| Some((usize::from((*class)?), slot)))
    }

    /// Whether the end of some run could be dropped, with the demand still met and nothing lost.
    fn is_wasteful(&self, day: &Day, spare: Energy) -> bool {
        self.runs().iter().any(|run| {
            energy(day.chargers[run.class].kwh_per_slot) <= spare
                && day.slot_prices[run.first].max(day.slot_prices[run.last]) >= 0.0
        })
    }
}

impl<'a> Search<'a> {
    /// An infinite rent closes its cell.
    pub fn new(day: &'a Day, stay: Stay, rents: &'a [f64]) -> Self {
        let slots = stay.slots();
        let mut search =
            Self { day, rents, start: slots.start, need: energy(stay.kwh), frontiers: Vec::new() };
        let mut later = vec![vec![(0, 0.0)]; day.chargers.len() + 1];
        for slot in slots.rev() {
            let frontiers = search.frontiers_at(slot, &later);
            search.frontiers.push(std::mem::replace(&mut later, frontiers));
        }
        search.frontiers.push(later);
        search.frontiers.reverse();
        search
    }

    /// The least that meets the demand, rents included. Infinite if nothing does.
    pub fn least_cost(&self) -> f64 {
        self.finish(0, None, self.need)
    }

    /// A pattern of the least cost.
    pub fn cheapest(&self) -> Option<Pattern> {
        let (mut classes, mut need) = (Vec::new(), self.need);
        while classes.len() + 1 < self.frontiers.len() {
            let step = self.steps(&classes, need).min_by(|a, b| a.total.total_cmp(&b.total))?;
            classes.push(step.class);
            need = step.need;
        }
        Some(Pattern { start: self.start, classes })
    }

    /// Every pattern that costs at most `most` and wastes nothing. `None` once `effort` runs out.
    pub fn all_within(&self, most: f64, effort: &mut usize) -> Option<Vec<Pattern>> {
        let mut found = Vec::new();
        let mut open = vec![(Vec::new(), self.need, 0.0)];
        while let Some((classes, need, spent)) = open.pop() {
            *effort = effort.checked_sub(1)?;
            if classes.len() + 1 == self.frontiers.len() {
                let pattern = Pattern { start: self.start, classes };
                if !pattern.is_wasteful(self.day, -need) {
                    found.push(pattern);
                }
                continue;
            }
            for step in self.steps(&classes, need).filter(|step| spent + step.total <= most) {
                let longer = [classes.as_slice(), &[step.class]].concat();
                open.push((longer, step.need, spent + step.cost));
            }
        }
        Some(found)
    }

    fn frontiers_at(&self, slot: usize, later: &[Frontier]) -> Vec<Frontier> {
        let using = |class: usize, setup: f64| {
            let (gain, cost) = self.slot_on(class, slot);
            (later[class + 1].iter())
                .map(move |&(energy, rest)| ((energy + gain).min(self.need), rest + cost + setup))
        };
        let classes = 0..self.day.chargers.len();
        let connecting = classes.clone().flat_map(|class| using(class, 2.0 * self.day.setup_cost));
        let idle = frontier(later[0].iter().copied().chain(connecting));
        let staying = classes.map(|class| frontier(idle.iter().copied().chain(using(class, 0.0))));
        std::iter::once(idle.clone()).chain(staying).collect()
    }

    fn slot_on(&self, class: usize, slot: usize) -> (Energy, f64) {
        let cost = self.day.energy_cost(class, slot) + self.rents[self.day.cell(class, slot)];
        (energy(self.day.chargers[class].kwh_per_slot), cost)
    }

    fn finish(&self, offset: usize, before: Option<u8>, need: Energy) -> f64 {
        let frontier = &self.frontiers[offset][before.map_or(0, |class| usize::from(class) + 1)];
        let enough = frontier.partition_point(|&(energy, _)| energy >= need);
        frontier[..enough].last().map_or(f64::INFINITY, |&(_, cost)| cost)
    }

    /// The choices for the slot after `classes` from which the demand can still be met.
    fn steps(&self, classes: &[Option<u8>], need: Energy) -> impl Iterator<Item = Step> {
        let (offset, before) = (classes.len(), classes.last().copied().flatten());
        std::iter::once(None)
            .chain((0..self.day.chargers.len() as u8).map(Some))
            .map(move |class| {
                let (gain, mut cost) =
                    class.map_or((0, 0.0), |class| self.slot_on(class.into(), self.start + offset));
                if class.is_some() && class != before {
                    cost += 2.0 * self.day.setup_cost;
                }
                let need = need - gain;
                Step { class, need, cost, total: cost + self.finish(offset + 1, class, need) }
            })
            .filter(|step| step.total.is_finite())
    }
}

struct Step {
    class: Option<u8>,
    need: Energy,
    cost: f64,
    /// With the cheapest finish.
    total: f64,
}

fn energy(kwh: f64) -> Energy {
    (kwh * 1e6).round() as Energy
}

fn frontier(pairs: impl Iterator<Item = (Energy, f64)>) -> Frontier {
    let mut pairs: Frontier = pairs.collect();
    pairs.sort_by(|a, b| b.0.cmp(&a.0).then(a.1.total_cmp(&b.1)));
    let mut least = f64::INFINITY;
    pairs.retain(|&(_, cost)| {
        let cheaper = cost < least;
        least = least.min(cost);
        cheaper
    });
    pairs
}
