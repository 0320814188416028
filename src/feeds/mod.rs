//! Connections to other systems: prices, solar forecasts, meters, OpenADR and webhooks.

mod all;
mod checks;
mod field;
mod http;
pub mod json;
pub mod live;
mod meters;
mod openadr;
mod services;
mod settings;
mod site;
mod start;
mod webhook;

pub use all::Settings;
pub use meters::{HttpMeter, MeterRules, Modbus, Mqtt};
pub use services::{Prices, SolarForecast};
pub use settings::{OpenAdr, Webhook};
pub use start::start;
