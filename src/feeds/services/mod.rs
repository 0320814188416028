//! Prices and solar forecasts from web services: one HTTP client, with a preset for each service.
//!
//! `settings` and `presets` turn the configuration into a [`Service`]. `client` calls it, `reply` reads
//! its answer, `pace` says when to call again, and `follow` keeps a site supplied.

mod client;
mod follow;
mod layout;
mod pace;
mod presets;
mod reply;
mod request;
mod settings;
mod signals;
#[cfg(test)]
mod tests;
mod zones;

use serde::{Deserialize, Serialize};

pub use self::{
    follow::{RAN_OUT, follow},
    settings::{Prices, SolarForecast},
};
use self::{pace::Pace, reply::Format, request::Request};
use crate::units::{Span, Timestamp, Watts};

/// The origin of fetched prices, and the subject of their alerts.
pub const PRICES: &str = "prices";
/// The same for solar forecasts.
pub const FORECAST: &str = "solar_forecast";

/// A web service as one site uses it.
#[derive(Debug, Clone, PartialEq)]
pub struct Service {
    /// What messages call it.
    pub name: &'static str,
    quantity: Quantity,
    request: Request,
    format: Format,
    pace: Pace,
}

/// What a service gives, and how the site takes it.
#[derive(Debug, Clone, PartialEq)]
enum Quantity {
    Price {
        /// The currency that the replies must be in, where the configuration settles that.
        currency: Option<String>,
        exchange_rate: f64,
    },
    Solar {
        /// The share of the forecast that is its low end, where the service gives none.
        low_share: f64,
        peak: Option<Watts>,
        inverter: Option<Watts>,
        slot: Span,
    },
}

/// One step of a reply, for a kWh or in watts. It is stored, so its fields keep their names.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Period {
    start: Timestamp,
    end: Timestamp,
    value: f64,
    /// The value at the end, where it changes evenly from `value` at the start.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    end_value: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    low: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    high: Option<f64>,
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

impl Period {
    fn new(start: Timestamp, end: Timestamp, value: f64) -> Self {
        Self { start, end, value, end_value: None, low: None, high: None }
    }
}
