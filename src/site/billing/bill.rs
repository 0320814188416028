//! What a driver pays: metered energy at the terms in force when it was taken.

use crate::{
    market::{CarId, Promise},
    site::{EntryKind, LedgerEntry, records::stored},
    units::{Money, Price, Timestamp, WattHours},
};

/// What a driver owes so far.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Bill {
    pub promised: Item,
    pub auction: Item,
    pub standard: Item,
    /// The standard price when the session began.
    pub standard_price: Price,
    /// The price of the session's energy from each reading on. Before the first, the standard price.
    terms: Vec<Term>,
    cap: Option<Money>,
    /// What is in the ledger already, and in how many lines.
    posted: Item,
    lines: u32,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Item {
    pub energy: WattHours,
    pub amount: Money,
}

#[derive(Debug, Clone, Copy, PartialEq)]
struct Term {
    from: WattHours,
    kind: EntryKind,
    price: Price,
}

stored!(Bill { promised, auction, standard, standard_price, terms, cap, posted, lines });
stored!(Item { energy, amount });
stored!(Term { from, kind, price });

impl Bill {
    pub(in crate::site) fn new(standard_price: Price) -> Self {
        Self { standard_price, ..Self::default() }
    }

    pub fn total(&self) -> Money {
        self.promised.amount + self.auction.amount + self.standard.amount
    }

    pub(in crate::site) fn is_spent(&self) -> bool {
        self.cap.is_some_and(|cap| self.total() >= cap)
    }

    /// A budget cannot take back what is owed already.
    pub(in crate::site) fn set_budget(&mut self, budget: Option<Money>) {
        self.cap = budget.map(|budget| budget.max(self.total()));
    }

    /// The promised energy is at its quoted price, and any beyond it at the standard price.
    pub(in crate::site) fn promise(&mut self, promise: &Promise) {
        self.set(
            promise.after,
            EntryKind::Promised,
            promise.offer.price.total().per(promise.offer.energy),
        );
        self.standard_from(promise.target());
    }

    pub(in crate::site) fn standard_from(&mut self, from: WattHours) {
        self.set(from, EntryKind::Standard, self.standard_price);
    }

    /// Sets an auction's price, or without one ends it. True if that changes anything.
    pub(in crate::site) fn auction_from(&mut self, from: WattHours, price: Option<Price>) -> bool {
        let present =
            self.terms.last().filter(|term| term.kind == EntryKind::Auction).map(|term| term.price);
        match price {
            _ if price == present => return false,
            Some(price) => self.set(from, EntryKind::Auction, price),
            None => self.standard_from(from),
        }
        true
    }

    /// What `energy` in all would cost, without a budget.
    pub(in crate::site) fn cost_of(&self, energy: WattHours) -> Money {
        let mut bill = Self { cap: None, ..self.clone() };
        bill.charge(energy);
        bill.total()
    }

    /// Prices `energy`, the session's total.
    pub(in crate::site) fn charge(&mut self, energy: WattHours) {
        [self.promised, self.auction, self.standard] = [Item::default(); 3];
        let opening =
            Term { from: WattHours::ZERO, kind: EntryKind::Standard, price: self.standard_price };
        let ends = self.terms.iter().map(|term| term.from.min(energy)).chain([energy]);
        let mut total = Money::ZERO;
        for (term, end) in std::iter::once(&opening)
            .chain(&self.terms)
            .zip(ends)
            .filter(|(term, end)| *end > term.from)
        {
            let amount = term.price.of(end - term.from);
            let amount = self.cap.map_or(amount, |cap| amount.min(cap - total));
            total += amount;
            let item = match term.kind {
                EntryKind::Promised => &mut self.promised,
                EntryKind::Auction => &mut self.auction,
                EntryKind::Standard | EntryKind::Correction => &mut self.standard,
            };
            item.energy += end - term.from;
            item.amount += amount;
        }
    }

    /// The lines that bring the ledger up to this bill: its items at first, a correction afterwards.
    pub(in crate::site) fn post(&mut self, session: CarId, at: Timestamp) -> Vec<LedgerEntry> {
        let whole = Item {
            energy: self.promised.energy + self.auction.energy + self.standard.energy,
            amount: self.total(),
        };
        let change = Item {
            energy: whole.energy - self.posted.energy,
            amount: whole.amount - self.posted.amount,
        };
        let items = match self.lines {
            0 => vec![
                (EntryKind::Promised, self.promised),
                (EntryKind::Auction, self.auction),
                (EntryKind::Standard, self.standard),
            ],
            _ => vec![(EntryKind::Correction, change)],
        };
        let lines = items
            .into_iter()
            .filter(|(_, item)| item.energy.0.abs() > 1e-6 || item.amount != Money::ZERO);
        let entry = |((kind, item), number): ((_, Item), _)| LedgerEntry {
            session,
            number,
            at,
            kind,
            energy: item.energy,
            amount: item.amount,
        };
        let entries: Vec<LedgerEntry> = lines.zip(self.lines..).map(entry).collect();
        self.lines += entries.len() as u32;
        self.posted = whole;
        entries
    }

    fn set(&mut self, from: WattHours, kind: EntryKind, price: Price) {
        self.terms.retain(|term| term.from < from);
        let (last_kind, last_price) = self
            .terms
            .last()
            .map_or((EntryKind::Standard, self.standard_price), |t| (t.kind, t.price));
        if (last_kind, last_price) != (kind, price) {
            self.terms.push(Term { from, kind, price });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::{Offer, PriceParts};

    fn promised_ten_kwh_for_one() -> Bill {
        let price = PriceParts { energy: Money::from_units(1.0), ..PriceParts::default() };
        let offer = Offer { energy: WattHours(10e3), by: Timestamp(0), price, schedule: None };
        let mut bill = Bill::new(Price(0.5));
        bill.promise(&Promise { offer, made: Timestamp(0), after: WattHours::ZERO, permit: false });
        bill
    }

    #[test]
    fn a_driver_pays_for_what_was_metered_and_never_beyond_the_budget() {
        let mut bill = promised_ten_kwh_for_one();
        let mut total = |energy, budget: Option<f64>| {
            bill.charge(WattHours::ZERO);
            bill.set_budget(budget.map(Money::from_units));
            bill.charge(WattHours(energy));
            bill.total().units()
        };
        assert_eq!(
            [total(4e3, None), total(10e3, None), total(12e3, None), total(12e3, Some(1.25))],
            [0.4, 1.0, 2.0, 1.25]
        );
    }

    #[test]
    fn a_late_stop_adds_a_line_and_changes_none() {
        let mut bill = promised_ten_kwh_for_one();
        bill.charge(WattHours(11e3));
        let first = bill.post(CarId(1), Timestamp(0));
        bill.charge(WattHours(9e3));
        let second = bill.post(CarId(1), Timestamp(1));
        let lines: Vec<_> =
            first.iter().chain(&second).map(|e| (e.number, e.kind, e.amount.units())).collect();
        assert_eq!(
            lines,
            [
                (0, EntryKind::Promised, 1.0),
                (1, EntryKind::Standard, 0.5),
                (2, EntryKind::Correction, -0.6)
            ]
        );
        assert_eq!(bill.post(CarId(1), Timestamp(2)), []);
    }
}
