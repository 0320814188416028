//! The site's meter and its solar output, by Modbus TCP, by JSON over HTTP, or from an MQTT broker.
//!
//! A feed passes on only readings that it trusts. When none come, the site falls to its safe load by itself.

pub mod dimming;
mod http;
mod login;
mod modbus;
pub mod mqtt;
mod poll;
mod presets;
mod registers;
mod settings;
mod sunspec;
mod values;

pub use self::{
    modbus::Connections,
    poll::{PolledMeter, poll},
    settings::{HttpMeter, Modbus, Mqtt},
    values::{MeterRules, Values},
};
