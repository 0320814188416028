//! What the operator adds to a mechanism's prices: a margin, a session fee and tax.
//!
//! Mechanisms see none of it. A bid is reduced by it on the way in, and an offer raised on the way
//! out, so every mechanism's guarantees carry over to what drivers pay.

use super::{Decision, Loss, Offer, PriceParts, Request, Worth};
use crate::units::{Money, Price, WattHours};

/// Covers the rounding of a price that is reduced and then raised again.
const ROUNDING: Money = Money(2);

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Markup {
    /// For each kWh.
    pub margin: Price,
    /// For each session that takes energy.
    pub fee: Money,
    /// On everything, such as 0.2 for 20%.
    pub tax_rate: f64,
}

impl Markup {
    /// What a driver pays for a kWh that the mechanism prices at `price`, apart from the fee.
    pub fn on_price(&self, price: Price) -> Price {
        Price(crate::units::tidy((price + self.margin).0 * (1.0 + self.tax_rate)))
    }

    pub fn fee_with_tax(&self) -> Money {
        self.fee * (1.0 + self.tax_rate)
    }

    /// `amount` without its tax.
    pub fn before_tax(&self, amount: Money) -> Money {
        amount * (1.0 + self.tax_rate).recip()
    }

    pub fn on_offer(&self, offer: Offer) -> Offer {
        Offer { price: self.on_parts(offer.price, offer.energy), ..offer }
    }

    /// What is left of `worth` for the mechanism's price, for a car that has taken `taken`.
    pub fn off_worth(&self, worth: &Worth, request: &Request, taken: WattHours) -> Worth {
        if *self == Self::default() {
            return worth.clone();
        }
        let net = |amount: Money, fee: Money, energy: WattHours| {
            (self.before_tax(amount) + ROUNDING - fee - self.margin.of(energy)).max(Money::ZERO)
        };
        let valued = worth.at_least.unwrap_or(request.energy);
        let item =
            |&(energy, value): &(WattHours, Money)| (energy, net(value, Money::ZERO, energy));
        Worth {
            value: worth.value.map(|value| net(value, self.fee, valued)),
            late_per_hour: worth.late_per_hour.map(|penalty| self.before_tax(penalty)),
            budget: worth.budget.map(|budget| net(budget, self.fee, taken)),
            menu: worth.menu.iter().map(item).collect(),
            at_least: worth.at_least,
        }
    }

    /// The decision as the driver sees it. An offer that the markup takes above the driver's own
    /// `worth` is lost: that can happen to part of the energy, which bears the whole fee.
    pub fn on_decision(&self, decision: Decision, worth: &Worth, request: &Request) -> Decision {
        match decision {
            _ if *self == Self::default() => decision,
            Decision::Won(offer) => {
                let offer = self.on_offer(offer);
                let value = worth.value.and_then(|_| worth.of(&offer, request, Price::ZERO));
                let (energy, by, price) = (offer.energy, offer.by, offer.price.total());
                if value.into_iter().chain(worth.budget).all(|most| price <= most) {
                    Decision::Won(offer)
                } else {
                    Decision::Lost(Loss::Price { energy, by, price })
                }
            }
            Decision::Lost(Loss::Price { energy, by, price }) => {
                let parts = PriceParts { energy: price, ..PriceParts::default() };
                Decision::Lost(Loss::Price {
                    energy,
                    by,
                    price: self.on_parts(parts, energy).total(),
                })
            }
            other => other,
        }
    }

    fn on_parts(&self, parts: PriceParts, energy: WattHours) -> PriceParts {
        let parts = PriceParts { margin: self.margin.of(energy), fee: self.fee, ..parts };
        PriceParts { tax: parts.total() * self.tax_rate, ..parts }
    }
}
