//! Recommends a connector to an arriving driver, by posted prices on the banks of connectors that
//! share a supply.

use std::collections::BTreeMap;

use chrono::Datelike;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{
    grid::OutletId,
    market::assignment::{Arrival, Assigner},
    site::{
        Assignment, BankView, Urgency,
        context::Context,
        records::{Key, stored},
    },
    units::WattHours,
};

/// Beyond this many, neighbouring banks count as one.
const MOST_BANKS: usize = 64;

#[derive(Debug, Default)]
pub struct Banks {
    /// In the order of the configuration, which stands in for their distances.
    names: Vec<String>,
    assigner: Option<Assigner>,
    /// The bank of each outlet. Empty when the layout may have changed.
    of: Vec<usize>,
}

stored!(Banks { names, assigner } unsaved { of });

impl Banks {
    pub fn forget_layout(&mut self) {
        self.of.clear();
    }

    /// Picks one of the `free` outlets for a car that wants `energy`.
    pub fn recommend(
        &mut self,
        cx: &Context,
        free: &[OutletId],
        energy: WattHours,
        near: Option<OutletId>,
    ) -> Assignment {
        self.lay_out(cx);
        let mut counts = vec![0; self.names.len()];
        free.iter().for_each(|outlet| counts[self.of[outlet.0]] += 1);
        let distance = |bank: usize| near.map_or(0.0, |near| self.of[near.0].abs_diff(bank) as f64);
        let distances = counts
            .iter()
            .enumerate()
            .map(|(bank, &count)| (count > 0).then(|| distance(bank)))
            .collect();
        let arrival = Arrival { energy, distances };
        // One draw until the next arrival, so that asking again gives the same connector.
        let draw = ChaCha8Rng::seed_from_u64(cx.spec().seed ^ cx.last_id()).random();
        let Some(assigner) = &self.assigner else {
            return Assignment { connector_id: None, banks: Vec::new() };
        };
        let chosen = assigner.choose(&cx.spec().settings.assignment, &arrival, draw);
        let connectors = free.iter().filter(|outlet| Some(self.of[outlet.0]) == chosen);
        let best = connectors.min_by_key(|&&outlet| {
            (
                !cx.topology.charger_of(outlet).is_online(),
                near.map(|near| near.0.abs_diff(outlet.0)),
            )
        });
        let view = |(bank, price)| BankView {
            name: String::clone(&self.names[bank]),
            price,
            free: counts[bank],
            recommended: chosen == Some(bank),
        };
        Assignment {
            connector_id: best.map(|&outlet| cx.topology.connector_id(outlet)),
            banks: assigner.prices().enumerate().map(view).collect(),
        }
    }

    /// Prices follow where drivers really park.
    pub fn count_arrival(&mut self, cx: &mut Context, outlet: OutletId, energy: WattHours) {
        self.lay_out(cx);
        let (bank, count) = (self.of[outlet.0], self.names.len());
        if let Some(assigner) = self.assigner.as_mut().filter(|_| count > 1) {
            let distances = (0..count).map(|other| Some(bank.abs_diff(other) as f64)).collect();
            assigner.record(&cx.spec().settings.assignment, &Arrival { energy, distances }, bank);
            cx.journal.touch(Key::Banks, Urgency::Soon);
        }
    }

    /// Groups the connectors if that is not done, and moves the prices on to today.
    fn lay_out(&mut self, cx: &Context) {
        let network = cx.topology.network();
        if self.of.len() != network.outlets().len() {
            let (mut numbers, mut names) = (BTreeMap::new(), Vec::new());
            let mut number = |outlet: OutletId| {
                let wires = network.outlet(outlet);
                *numbers.entry(wires.feed.ok_or(wires.circuit)).or_insert_with(|| {
                    let circuit =
                        network.circuits().get(wires.circuit).filter(|_| wires.feed.is_none());
                    names.push(circuit.map_or_else(
                        || cx.topology.charger_of(outlet).id().to_string(),
                        |circuit| circuit.id.clone(),
                    ));
                    names.len() - 1
                })
            };
            let groups: Vec<usize> = cx.topology.outlets().map(&mut number).collect();
            let width = names.len().div_ceil(MOST_BANKS).max(1);
            let names: Vec<String> = names.into_iter().step_by(width).collect();
            self.of = groups.into_iter().map(|group| group / width).collect();
            let mut sizes = vec![0.0; names.len()];
            self.of.iter().for_each(|&bank| sizes[bank] += 1.0);
            match &mut self.assigner {
                Some(assigner) if names == self.names => assigner.resize(&sizes),
                assigner => *assigner = Some(Assigner::new(&sizes, network.outlets().len())),
            }
            self.names = names;
        }
        if let Some(assigner) = &mut self.assigner {
            assigner.start_day(
                &cx.spec().settings.assignment,
                cx.now().local(cx.supply().zone).num_days_from_ce().into(),
            );
        }
    }
}
