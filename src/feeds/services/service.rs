//! A checked service: what to ask it, how to read its answer, and how often.

use super::{pace::Pace, period::Quantity, reply::Format, request::Request};

/// The origin of fetched prices, and the subject of their alerts.
pub const PRICES: &str = "prices";
/// The same for solar forecasts.
pub const FORECAST: &str = "solar_forecast";

/// A web service as one site uses it.
#[derive(Debug, Clone, PartialEq)]
pub struct Service {
    /// What messages call it.
    pub name: &'static str,
    pub(super) quantity: Quantity,
    pub(super) request: Request,
    pub(super) format: Format,
    pub(super) pace: Pace,
}

impl Service {
    /// [`PRICES`] or [`FORECAST`].
    pub fn feed(&self) -> &'static str {
        match self.quantity {
            Quantity::Price { .. } => PRICES,
            Quantity::Solar { .. } => FORECAST,
        }
    }
}
