//! The checked feeds of a whole gateway.

use super::{
    meters::{Mqtt, PolledMeter},
    services::Service,
    settings::{OpenAdr, Webhook},
};

/// Every feed of a gateway. All but the webhooks come with the id of their site.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Settings {
    pub openadr: Vec<(String, OpenAdr)>,
    pub mqtt: Vec<(String, Mqtt)>,
    pub meters: Vec<(String, PolledMeter)>,
    pub services: Vec<(String, Service)>,
    pub webhooks: Vec<Webhook>,
}
