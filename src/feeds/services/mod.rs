//! Prices and solar forecasts from web services: one HTTP client, with a preset for each service.
//!
//! `settings` and `presets` turn the configuration into a [`Service`]. `client` calls it, `reply` reads
//! its answer, `pace` says when to call again, and `follow` keeps a site supplied.

mod client;
mod follow;
mod layout;
mod pace;
mod period;
mod presets;
mod reply;
mod request;
mod service;
mod settings;
mod signals;
#[cfg(test)]
mod tests;
mod zones;

pub use self::{
    follow::{RAN_OUT, follow},
    service::{FORECAST, PRICES, Service},
    settings::{Prices, SolarForecast},
};
