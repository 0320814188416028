//! The bids that wait for the mechanism, and the commands that wait for their decisions.

use std::collections::{BTreeMap, BTreeSet};

use crate::{market::CarId, site::Refusal};

/// The most commands that may wait for one bid.
const MOST_WAITING: usize = 64;

#[derive(Debug, Default)]
pub struct BidQueue {
    /// The bids that no job has, in order of arrival.
    bids: BTreeSet<CarId>,
    commands: BTreeMap<CarId, Vec<u64>>,
}

impl BidQueue {
    pub fn ids(&self) -> impl Iterator<Item = CarId> {
        self.bids.iter().copied()
    }

    pub fn contains(&self, id: CarId) -> bool {
        self.bids.contains(&id)
    }

    pub fn add(&mut self, id: CarId) {
        self.bids.insert(id);
    }

    /// A job has taken the bid. Its commands go on waiting.
    pub fn hand_over(&mut self, id: CarId) {
        self.bids.remove(&id);
    }

    pub fn wait_for(&mut self, id: CarId, command: u64) -> Result<(), Refusal> {
        let waiting = self.commands.entry(id).or_default();
        if waiting.len() >= MOST_WAITING {
            return Err(Refusal::Unavailable(
                "too many requests are waiting for this bid".to_owned(),
            ));
        }
        waiting.push(command);
        Ok(())
    }

    pub fn is_awaited(&self, id: CarId) -> bool {
        self.commands.contains_key(&id)
    }

    /// Forgets a bid, and returns the commands that waited for it.
    pub fn finish(&mut self, id: CarId) -> Vec<u64> {
        self.bids.remove(&id);
        self.commands.remove(&id).unwrap_or_default()
    }
}
