//! Connections to other systems: OpenADR, MQTT meters and webhooks.

mod http;
pub mod json;
mod mqtt;
mod openadr;
mod settings;
mod site;
mod start;
mod webhook;

pub use settings::{Mqtt, OpenAdr, Settings, Webhook};
pub use start::start;
