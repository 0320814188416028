//! The discount for flexibility, which a driver earns by staying.
//!
//! A promise for a late time is cheap because the site may charge the car in its cheapest hours. A
//! driver who leaves before that time pays what a bid for the time of leaving would have cost.

use crate::{
    grid::Supply,
    market::Offer,
    site::records::stored,
    units::{Price, Span, Timestamp, WattHours, Watts},
};

/// A car that leaves this soon before its promise is due has stayed for it.
const ON_TIME: Span = Span::minutes(1);
/// Prices are kept for at most this many steps, and those that differ by less than this are one.
const MOST_STEPS: i64 = 192;
const SAME_PRICE: f64 = 0.002;

/// What is needed to price a promise again for an earlier time, as things stood when it was made.
#[derive(Debug, Clone, PartialEq)]
pub struct Discount {
    by: Timestamp,
    /// The price of energy from each time on. The first is when the promise was made.
    prices: Vec<(Timestamp, Price)>,
    /// The most that the car takes.
    power: Watts,
    /// What the quote added to a kWh for the demand charge and for scarcity.
    premium: Price,
    /// The share of the stay for which the quote needed full power, if needing more costs more.
    busy: Option<f64>,
    /// When the driver replaced the promise by one for an earlier time or for more energy.
    replaced: Option<Timestamp>,
}

stored!(Discount { by, prices, power, premium, busy, replaced });

/// The conditions under which a promise is made.
#[derive(Debug, Clone, Copy)]
pub struct Conditions<'a> {
    pub now: Timestamp,
    pub supply: &'a Supply,
    /// The most that the car takes.
    pub power: Watts,
    /// Whether a car in a hurry would have raised a demand charge or displaced others.
    pub contended: bool,
}

impl Discount {
    pub(super) fn new(
        offer: &Offer,
        Conditions { now, supply, power, contended }: Conditions,
    ) -> Self {
        let (slots, power) = (supply.slots, power.max(Watts(1.0)));
        let (first, end) = (slots.at(now), slots.from(offer.by));
        let mut prices: Vec<(Timestamp, Price)> = Vec::new();
        for step in
            (0..(end - first).max(1)).step_by(1 + ((end - first) / MOST_STEPS).max(0) as usize)
        {
            let terms = supply.at(first + step);
            let price = terms.price(terms.solar.expected, Watts::ZERO, power);
            if prices.last().is_none_or(|last| (last.1 - price).0.abs() >= SAME_PRICE) {
                prices
                    .push((slots.start(first + step).max(now), Price(crate::units::tidy(price.0))));
            }
        }
        let premium = (offer.price.before_markup() - offer.price.energy).per(offer.energy);
        let busy = contended.then(|| busy_share(offer.energy, power, offer.by - now));
        Self {
            by: offer.by,
            prices,
            power,
            premium: premium.max(Price::ZERO),
            busy,
            replaced: None,
        }
    }

    /// Notes that a promise for the time `by` takes this one's place. `more` is set if it adds energy.
    pub(super) fn replace(&mut self, now: Timestamp, by: Option<Timestamp>, more: bool) {
        if more || by.is_none_or(|by| by < self.by) {
            self.replaced.get_or_insert(now);
        }
    }

    /// What a kWh would have cost in a bid for `energy` by the time that the car `left`, at most
    /// `standard`. `None` if the discount stands.
    pub(super) fn honest_price(
        &self,
        energy: WattHours,
        left: Option<Timestamp>,
        standard: Price,
    ) -> Option<Price> {
        let until = self.replaced.or(left).filter(|&until| until + ON_TIME < self.by)?;
        let made = self.prices.first()?.0;
        let ends = self.prices.iter().skip(1).map(|step| step.0).chain([self.by]);
        let mut stretches: Vec<(Price, Span)> = (self.prices.iter().zip(ends))
            .filter(|((start, _), _)| *start < until || *start == made)
            .map(|(&(start, price), end)| (price, (end.min(until) - start).max(Span::ZERO)))
            .collect();
        stretches.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));
        let (mut rest, mut cost) = (energy, 0.0);
        for &(price, time) in &stretches {
            let taken = self.power.over(time).min(rest);
            (rest, cost) = (rest - taken, cost + price.0 * taken.0);
        }
        let price = Price((cost + stretches.last()?.0.0 * rest.0) / energy.0);
        // The premium rises from the quote's to all that the standard price leaves: with the slack
        // that the driver has taken away, or with the share of the stay if that is more.
        let hurry = self.busy.map_or(0.0, |quoted| {
            let tighter = busy_share(energy, self.power, until - made) - quoted;
            let shorter = (self.by - until).hours() / (self.by - made).hours();
            (tighter / (1.0 - quoted).max(1e-6)).max(shorter).min(1.0)
        });
        let relaxed = price + self.premium;
        Some((relaxed + (standard - relaxed) * hurry).min(standard))
    }
}

fn busy_share(energy: WattHours, power: Watts, time: Span) -> f64 {
    (energy / power.over(time.max(Span(1)))).min(1.0)
}
