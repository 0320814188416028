//! What the API shows of a link.

use serde::{Deserialize, Serialize};

use super::{connection::log::Message, proxy::CpmsView};
use crate::{
    ocpp::{Quirks, Version, read::Gauges, settings::Settings},
    site::{ChargerId, Identity},
};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct LinkView {
    pub id: ChargerId,
    pub online: bool,
    /// The version of its present socket.
    pub version: Option<Version>,
    pub identity: Option<Identity>,
    /// The quirks in force, from the built-in table, refusals and the configuration.
    pub quirks: Quirks,
    /// Those of them that were learned from refusals.
    pub learned: Quirks,
    /// What it says of itself.
    pub settings: Settings,
    pub gauges: Gauges,
    /// How far its clock is ahead, if that is more than the site allows for.
    pub clock_error_seconds: Option<i64>,
    pub cpms: Option<CpmsView>,
    /// Oldest first.
    pub messages: Vec<Message>,
}
