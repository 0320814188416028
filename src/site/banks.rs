//! Recommends a bay to an arriving driver, by posted prices on the banks that share a supply.

use std::collections::BTreeMap;

use chrono::Datelike;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use super::{BidInput, ConnectorId, Refusal, Site, Urgency, journal::Key};
use crate::{
    grid::OutletId,
    market::{
        CarId,
        assignment::{Arrival, Assigner},
    },
    units::{Price, WattHours},
};

/// Beyond this many, neighbouring banks count as one.
const MOST_BANKS: usize = 64;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Assignment {
    /// `None` when no connector is free.
    #[serde(rename = "place")]
    pub connector_id: Option<ConnectorId>,
    pub banks: Vec<BankView>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct BankView {
    /// The charger or circuit that its bays share.
    pub name: String,
    /// What each further kWh there costs the site in congestion. It steers, and is not billed.
    pub price: Price,
    pub free: usize,
    pub recommended: bool,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Banks {
    /// In the order of the configuration, which stands in for their distances.
    names: Vec<String>,
    assigner: Option<Assigner>,
    /// By outlet. Empty when the layout may have changed.
    #[serde(skip)]
    pub of: Vec<usize>,
}

impl Site {
    pub(super) fn assign(
        &mut self,
        energy: Option<WattHours>,
        near: Option<&ConnectorId>,
    ) -> Result<Assignment, Refusal> {
        BidInput { energy, ..BidInput::default() }.check(self.now)?;
        let near = self.named_outlet("near", near)?;
        self.lay_out_banks();
        let free = self.free_outlets(&self.default_request(self.now), None);
        let banks = &self.banks;
        let mut counts = vec![0; banks.names.len()];
        free.iter().for_each(|outlet| counts[banks.of[outlet.0]] += 1);
        let distance =
            |bank: usize| near.map_or(0.0, |near| banks.of[near.0].abs_diff(bank) as f64);
        let distances = counts
            .iter()
            .enumerate()
            .map(|(bank, &count)| (count > 0).then(|| distance(bank)))
            .collect();
        let arrival = Arrival { energy: energy.unwrap_or(self.spec.default_energy), distances };
        // One draw until the next arrival, so that asking again gives the same bay.
        let draw = ChaCha8Rng::seed_from_u64(self.spec.seed ^ self.last_id).random();
        let Some(assigner) = &banks.assigner else {
            return Ok(Assignment { connector_id: None, banks: Vec::new() });
        };
        let chosen = assigner.choose(&self.spec.settings.assignment, &arrival, draw);
        let bays = free.iter().filter(|outlet| Some(banks.of[outlet.0]) == chosen);
        let bay = bays.min_by_key(|&&outlet| {
            (!self.chargers.of(outlet).online, near.map(|near| near.0.abs_diff(outlet.0)))
        });
        let view = |(bank, price)| BankView {
            name: String::clone(&banks.names[bank]),
            price,
            free: counts[bank],
            recommended: chosen == Some(bank),
        };
        Ok(Assignment {
            connector_id: bay.map(|&outlet| self.chargers.place(outlet)),
            banks: assigner.prices().enumerate().map(view).collect(),
        })
    }

    /// Prices follow where drivers really park.
    pub(super) fn count_arrival(&mut self, outlet: OutletId, id: CarId) {
        self.lay_out_banks();
        let (bank, count) = (self.banks.of[outlet.0], self.banks.names.len());
        if let Some((assigner, session)) =
            self.banks.assigner.as_mut().zip(self.sessions.get(&id)).filter(|_| count > 1)
        {
            let distances = (0..count).map(|other| Some(bank.abs_diff(other) as f64)).collect();
            assigner.record(
                &self.spec.settings.assignment,
                &Arrival { energy: session.request.energy, distances },
                bank,
            );
            self.journal.touch(Key::Banks, Urgency::Soon);
        }
    }

    /// Groups the bays if that is not done, and moves the prices on to today.
    fn lay_out_banks(&mut self) {
        let network = &self.chargers.network;
        if self.banks.of.len() != network.outlets().len() {
            let (mut numbers, mut names) = (BTreeMap::new(), Vec::new());
            let mut number = |outlet: OutletId| {
                let wires = network.outlet(outlet);
                *numbers.entry(wires.feed.ok_or(wires.circuit)).or_insert_with(|| {
                    let circuit =
                        network.circuits().get(wires.circuit).filter(|_| wires.feed.is_none());
                    names.push(circuit.map_or_else(
                        || self.chargers.of(outlet).id.to_string(),
                        |circuit| circuit.id.clone(),
                    ));
                    names.len() - 1
                })
            };
            let groups: Vec<usize> = self.chargers.outlets().map(&mut number).collect();
            let width = names.len().div_ceil(MOST_BANKS).max(1);
            let names: Vec<String> = names.into_iter().step_by(width).collect();
            self.banks.of = groups.into_iter().map(|group| group / width).collect();
            let mut sizes = vec![0.0; names.len()];
            self.banks.of.iter().for_each(|&bank| sizes[bank] += 1.0);
            match &mut self.banks.assigner {
                Some(assigner) if names == self.banks.names => assigner.resize(&sizes),
                assigner => *assigner = Some(Assigner::new(&sizes, network.outlets().len())),
            }
            self.banks.names = names;
        }
        if let Some(assigner) = &mut self.banks.assigner {
            assigner.start_day(
                &self.spec.settings.assignment,
                self.now.local(self.supply.zone).num_days_from_ce().into(),
            );
        }
    }
}
