//! What a service gives: prices or solar power, over stretches of time.

use serde::{Deserialize, Serialize};

use crate::units::{Span, Timestamp, Watts};

/// What a service gives, and how the site takes it.
#[derive(Debug, Clone, PartialEq)]
pub enum Quantity {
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
pub struct Period {
    pub start: Timestamp,
    pub end: Timestamp,
    pub value: f64,
    /// The value at the end, where it changes evenly from `value` at the start.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub end_value: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub low: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub high: Option<f64>,
}

impl Period {
    pub fn new(start: Timestamp, end: Timestamp, value: f64) -> Self {
        Self { start, end, value, end_value: None, low: None, high: None }
    }
}
