//! When to tell an OCPP 2.0.1 charger what a transaction has cost so far (use case I02).

use crate::{
    site::{Instruction, MAX_CONNECTORS},
    units::{Money, Span, Timestamp},
};

/// A call holds up the profiles behind it until it is answered, so these are few.
const INTERVAL: Span = Span::minutes(5);

#[derive(Default)]
pub struct RunningCost {
    /// Each transaction's latest update, oldest first.
    shown: Vec<(String, Timestamp, Money)>,
    /// The charger has refused or ignored one since it booted.
    unwanted: bool,
}

impl RunningCost {
    /// The update that is due, if one is.
    pub fn update(
        &mut self,
        now: Timestamp,
        transaction: &str,
        cost: Money,
    ) -> Option<Instruction> {
        let last = self.shown.iter().find(|shown| shown.0 == transaction);
        let due = last
            .map_or(cost != Money::ZERO, |&(_, at, shown)| cost != shown && now >= at + INTERVAL);
        if self.unwanted || !due {
            return None;
        }
        self.forget(transaction);
        if self.shown.len() >= MAX_CONNECTORS as usize {
            self.shown.remove(0);
        }
        self.shown.push((transaction.to_owned(), now, cost));
        Some(Instruction::ShowCost { transaction: transaction.to_owned(), cost })
    }

    pub fn forget(&mut self, transaction: &str) {
        self.shown.retain(|shown| shown.0 != transaction);
    }

    pub fn give_up(&mut self) {
        *self = Self { shown: Vec::new(), unwanted: true };
    }
}
