//! What a gateway hears from the grid and tells other systems: OpenADR, MQTT meters and webhooks.

mod settings;

pub use settings::{Mqtt, OpenAdr, Settings, Webhook};
