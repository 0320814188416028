//! What a driver pays: metered energy at the terms in force when it was taken.

use super::discount::{Conditions, Discount};
use crate::{
    market::{CarId, Markup, Promise},
    site::{EntryKind, LedgerEntry, records::stored},
    units::{Money, Price, Timestamp, WattHours},
};

/// A session that takes less than this was a failed attempt, and pays no fee.
const LEAST_CHARGE: WattHours = WattHours(100.0);

/// What a driver owes so far. Its parts add up to its [`total`](Self::total).
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Bill {
    pub promised: Item,
    pub auction: Item,
    pub standard: Item,
    /// The discount that is given back by a driver who left, or asked to leave, before the promised time.
    pub early: Money,
    pub margin: Money,
    pub fee: Money,
    pub tax: Money,
    /// The standard price and the markup when the session began.
    pub standard_price: Price,
    pub markup: Markup,
    /// When the driver ended the session.
    left: Option<Timestamp>,
    /// The price of the session's energy from each reading on. Before the first, the standard price.
    terms: Vec<Term>,
    /// The driver's budget. It covers all but `early` and the tax on that.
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

#[derive(Debug, Clone, PartialEq)]
struct Term {
    from: WattHours,
    kind: EntryKind,
    price: Price,
    /// A permit's price is the operator's own, and bears no margin and no fee.
    permit: bool,
    discount: Option<Box<Discount>>,
}

stored!(Bill {
    promised,
    auction,
    standard,
    early,
    margin,
    fee,
    tax,
    standard_price,
    markup,
    left,
    terms,
    cap,
    posted,
    lines
});
stored!(Item { energy, amount });
stored!(Term { from, kind, price, permit, discount });

impl Term {
    fn new(from: WattHours, kind: EntryKind, price: Price) -> Self {
        Self { from, kind, price, permit: false, discount: None }
    }
}

impl Bill {
    pub(in crate::site) fn new(standard_price: Price, markup: Markup) -> Self {
        Self { standard_price, markup, ..Self::default() }
    }

    pub fn total(&self) -> Money {
        self.before_markup() + self.early + self.margin + self.fee + self.tax
    }

    /// What a kWh costs without a promise, with the margin and tax.
    pub fn driver_price(&self) -> Price {
        self.markup.on_price(self.standard_price)
    }

    /// The energy at the mechanism's prices.
    pub(in crate::site) fn before_markup(&self) -> Money {
        self.promised.amount + self.auction.amount + self.standard.amount
    }

    pub(in crate::site) fn is_spent(&self) -> bool {
        self.cap.is_some_and(|cap| self.total() >= cap)
    }

    pub(in crate::site) fn has_budget(&self) -> bool {
        self.cap.is_some()
    }

    /// Whether the budget covers `energy` in all. What an earlier budget let the driver off counts
    /// too, so raising it in small steps buys nothing.
    pub(in crate::site) fn affords(&self, energy: WattHours) -> bool {
        self.cap.is_none_or(|cap| self.cost_of(energy) <= cap)
    }

    /// A budget cannot take back what is owed for the energy that the car has `taken`.
    pub(in crate::site) fn set_budget(&mut self, budget: Option<Money>, taken: WattHours) {
        let owed = self.cost_of(taken);
        self.cap = budget.map(|budget| budget.max(self.cap.map_or(owed, |cap| cap.min(owed))));
    }

    /// The promised energy is at its quoted price, and any beyond it at the standard price.
    /// `more` is set if it reaches beyond the promise that it replaces.
    pub(in crate::site) fn promise(
        &mut self,
        promise: &Promise,
        more: bool,
        conditions: Conditions,
    ) {
        let offer = &promise.offer;
        self.replace_promises(conditions.now, Some(offer.by), more);
        let price = offer.price.before_markup().per(offer.energy);
        let discounted = !promise.permit && price < self.standard_price;
        self.set(Term {
            permit: promise.permit,
            discount: discounted.then(|| Box::new(Discount::new(offer, conditions))),
            ..Term::new(promise.after, EntryKind::Promised, price)
        });
        self.standard_from(promise.target());
    }

    /// Ends the promise before its time, when the car has `taken` this much.
    pub(in crate::site) fn end_promise(&mut self, now: Timestamp, taken: WattHours) {
        self.replace_promises(now, None, false);
        self.standard_from(taken);
    }

    /// Sets when the driver ended the session. `None` while it is open, or if it was cut short for them.
    pub(in crate::site) fn set_left(&mut self, left: Option<Timestamp>) {
        self.left = left;
    }

    fn replace_promises(&mut self, now: Timestamp, by: Option<Timestamp>, more: bool) {
        let discounts = self.terms.iter_mut().filter_map(|term| term.discount.as_mut());
        discounts.for_each(|discount| discount.replace(now, by, more));
    }

    fn standard_from(&mut self, from: WattHours) {
        self.set(Term::new(from, EntryKind::Standard, self.standard_price));
    }

    /// Sets an auction's price, or without one ends it. True if that changes anything.
    pub(in crate::site) fn auction_from(&mut self, from: WattHours, price: Option<Price>) -> bool {
        let present =
            self.terms.last().filter(|term| term.kind == EntryKind::Auction).map(|term| term.price);
        match price {
            _ if price == present => return false,
            Some(price) => self.set(Term::new(from, EntryKind::Auction, price)),
            None => self.standard_from(from),
        }
        true
    }

    /// What `energy` in all would take of a budget.
    pub(in crate::site) fn cost_of(&self, energy: WattHours) -> Money {
        let mut bill = Self { cap: None, ..self.clone() };
        bill.charge_within_budget(energy);
        bill.total()
    }

    /// Prices `energy`, the session's total.
    pub(in crate::site) fn charge(&mut self, energy: WattHours) {
        self.charge_within_budget(energy);
        let surcharge = |(term, taken): (&Term, WattHours)| {
            let price =
                term.discount.as_ref()?.honest_price(taken, self.left, self.standard_price)?;
            Some((price - term.price).max(Price::ZERO).of(taken))
        };
        self.early = self.taken_by_term(energy).filter_map(surcharge).sum();
        self.tax += self.early * self.markup.tax_rate;
    }

    /// Prices all but `early`.
    fn charge_within_budget(&mut self, energy: WattHours) {
        let (markup, cap) = (self.markup, self.cap);
        let mut net = Money::ZERO;
        let mut within = |amount: Money| {
            let amount = cap.map_or(amount, |cap| amount.min(markup.before_tax(cap) - net));
            net += amount;
            amount
        };
        let pays_fee = energy >= LEAST_CHARGE && !self.terms.iter().any(|term| term.permit);
        let fee = within(if pays_fee { markup.fee } else { Money::ZERO });
        let first = self.terms.first().map_or(energy, |term| term.from.min(energy));
        let opening = Term::new(WattHours::ZERO, EntryKind::Standard, self.standard_price);
        let (mut items, mut margin) = ([Item::default(); 3], Money::ZERO);
        let opening = Some((&opening, first)).filter(|_| first.0 > 0.0);
        for (term, taken) in opening.into_iter().chain(self.taken_by_term(energy)) {
            let item = match term.kind {
                EntryKind::Promised => &mut items[0],
                EntryKind::Auction => &mut items[1],
                _ => &mut items[2],
            };
            item.energy += taken;
            item.amount += within(term.price.of(taken));
            margin += within(if term.permit { Money::ZERO } else { markup.margin.of(taken) });
        }
        let tax = net * markup.tax_rate;
        [self.promised, self.auction, self.standard] = items;
        (self.early, self.margin, self.fee) = (Money::ZERO, margin, fee);
        self.tax = cap.map_or(tax, |cap| tax.min(cap - net));
    }

    /// Each term under which part of `energy` was taken, with that part.
    fn taken_by_term(&self, energy: WattHours) -> impl Iterator<Item = (&Term, WattHours)> {
        let ends = self.terms.iter().skip(1).map(move |term| term.from.min(energy)).chain([energy]);
        self.terms
            .iter()
            .zip(ends)
            .map(|(term, end)| (term, end - term.from))
            .filter(|t| t.1.0 > 0.0)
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
        let alone = |amount| Item { energy: WattHours::ZERO, amount };
        let items = match self.lines {
            0 => vec![
                (EntryKind::Promised, self.promised),
                (EntryKind::Auction, self.auction),
                (EntryKind::Standard, self.standard),
                (EntryKind::Early, alone(self.early)),
                (EntryKind::Margin, alone(self.margin)),
                (EntryKind::Fee, alone(self.fee)),
                (EntryKind::Tax, alone(self.tax)),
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

    fn set(&mut self, term: Term) {
        self.terms.retain(|earlier| earlier.from < term.from);
        let last = self
            .terms
            .last()
            .map_or((EntryKind::Standard, self.standard_price), |t| (t.kind, t.price));
        if term.kind == EntryKind::Promised || last != (term.kind, term.price) {
            self.terms.push(term);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        grid::{Supply, Tariff},
        market::{Offer, PriceParts},
        units::{Slots, Watts},
    };

    fn promised_ten_kwh_for_one() -> Bill {
        let price = PriceParts { energy: Money::from_units(1.0), ..PriceParts::default() };
        let offer = Offer { energy: WattHours(10e3), by: Timestamp(0), price, schedule: None };
        let mut bill = Bill::new(Price(0.5), Markup::default());
        let supply =
            &Supply::new(Slots::of_minutes(15).unwrap(), chrono_tz::UTC, Tariff::flat(Price(0.1)));
        let conditions =
            Conditions { now: Timestamp(0), supply, power: Watts(11e3), contended: false };
        bill.promise(&Promise::new(offer, Timestamp(0), WattHours::ZERO), true, conditions);
        bill
    }

    #[test]
    fn a_driver_pays_for_what_was_metered_and_never_beyond_the_budget() {
        let mut bill = promised_ten_kwh_for_one();
        let mut total = |energy, budget: Option<f64>| {
            bill.charge(WattHours::ZERO);
            bill.set_budget(budget.map(Money::from_units), WattHours::ZERO);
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
