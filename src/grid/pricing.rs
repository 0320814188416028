//! How a dynamic price, the tariff's own price and tax make the price of grid energy.

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Signal, SignalKind};
use crate::units::{Price, Span, Timestamp};

/// An estimate is the mean of the last day's quarter hours, if this many of them have a price.
const KNOWN_QUARTER_HOURS: usize = 80;

/// What a dynamic price does to the tariff's. It comes from a file, a web service, OpenADR or the API.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Dynamic {
    /// It holds in place of the tariff's price.
    #[default]
    Replace,
    /// The tariff's price is a fee on top of it.
    Add,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Pricing {
    pub dynamic: Dynamic,
    /// A share of the price of energy, such as 0.2.
    pub tax: f64,
}

impl Pricing {
    /// What the site pays for a kWh. `tariff` is called only if its price counts.
    pub fn price(self, dynamic: Option<Price>, tariff: impl FnOnce() -> Price) -> Price {
        let net = match (dynamic, self.dynamic) {
            (Some(price), Dynamic::Replace) => price,
            (Some(price), Dynamic::Add) => price + tariff(),
            (None, _) => tariff(),
        };
        net * (1.0 + self.tax)
    }

    /// Where the prices that run on from `now` end, and what to plan with from there. The fee alone
    /// would make those hours look the cheapest, and every car would wait for them.
    pub fn estimate(self, signals: &[Signal], now: Timestamp) -> Option<(Timestamp, Price)> {
        if self.dynamic != Dynamic::Add {
            return None;
        }
        let prices = signals.iter().filter(|signal| matches!(signal.kind, SignalKind::Price(_)));
        let mut spans: Vec<_> = prices.map(|signal| (signal.start, signal.end)).collect();
        spans.sort_unstable();
        let end =
            spans.iter().fold(now, |end, span| if span.0 <= end { end.max(span.1) } else { end });
        let last_day = (1..=96).map(|quarters| end - Span::minutes(15) * quarters);
        let known: Vec<Price> = last_day.filter_map(|time| dynamic_price(signals, time)).collect();
        (end > now && known.len() >= KNOWN_QUARTER_HOURS).then(|| {
            (end, Price(known.iter().map(|price| price.0).sum::<f64>() / known.len() as f64))
        })
    }
}

/// Of the prices that hold at `time`, the one given last.
pub(super) fn dynamic_price(signals: &[Signal], time: Timestamp) -> Option<Price> {
    signals.iter().rev().find_map(|signal| match signal.kind {
        SignalKind::Price(price) if (signal.start..signal.end).contains(&time) => Some(price),
        _ => None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tax_is_on_the_sum_and_a_negative_price_stays_negative() {
        let price = |dynamic, spot: Option<f64>| {
            Pricing { dynamic, tax: 0.5 }.price(spot.map(Price), || Price(0.25)).0
        };
        assert_eq!(price(Dynamic::Add, Some(0.5)), 1.125);
        assert_eq!(price(Dynamic::Add, Some(-0.75)), -0.75);
        assert_eq!(price(Dynamic::Replace, Some(0.5)), 0.75);
        assert_eq!([price(Dynamic::Add, None), price(Dynamic::Replace, None)], [0.375; 2]);
    }
}
