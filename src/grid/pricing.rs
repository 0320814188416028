//! How a dynamic price, the tariff's own price and tax make the price of grid energy.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::units::Price;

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
