//! The state of reading one call, its result, and the fields that both versions share.

use serde::{Deserialize, Serialize};

use super::time;
use crate::{
    ocpp::{Quirks, frame::Fault, json::Json},
    site::{Report, Topic},
    units::Timestamp,
};

/// Reads one call.
pub struct Reader<'a> {
    pub now: Timestamp,
    pub quirks: &'a Quirks,
    pub gauges: &'a mut Gauges,
    /// What the last timestamp in the call says of the charger's clock.
    pub clock: Option<ClockReading>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ClockReading {
    Unset,
    Shows(Timestamp),
}

/// What a call asks of the gateway.
#[derive(Debug)]
pub enum Incoming {
    /// The site answers it.
    Report(Report),
    Heartbeat,
    /// It is stored in the site's log, and then confirmed.
    Notable {
        topic: Topic,
        kind: &'static str,
        message: String,
    },
    /// A `DataTransfer` bid that cannot be read, and why.
    BadBid(String),
    /// `NotifyEVChargingSchedule`.
    CarSchedule(CarSchedule),
    /// An `Authorize` that asks for a contract certificate to be checked.
    ContractCertificate {
        id_tag: String,
    },
    /// Its answer is always this.
    Fixed(&'static str),
}

/// What a car means to draw (OCPP 2.0.1, K15).
#[derive(Debug)]
pub struct CarSchedule {
    pub connector: u32,
    pub watts: bool,
    /// When each limit begins, in order.
    pub periods: Vec<(Timestamp, f64)>,
    pub end: Option<Timestamp>,
}

/// The latest samples that planning has no use for, kept for whoever looks at the charger.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Gauges {
    pub celsius: Option<f64>,
    pub hertz: Option<f64>,
    pub volts: Option<f64>,
}

impl Reader<'_> {
    /// The charger's time for something that happened, if it is plausible.
    pub(super) fn time(&mut self, json: Json) -> Option<Timestamp> {
        if json.is_missing() {
            return None;
        }
        let at = time::plausible(json, self.quirks.timezone.unwrap_or(chrono_tz::UTC), self.now);
        self.clock = Some(at.map_or(ClockReading::Unset, ClockReading::Shows));
        at
    }
}

/// A field without which the call means nothing.
pub fn required<'a, T>(
    json: Json<'a>,
    name: &'static str,
    read: impl FnOnce(Json<'a>) -> Option<T>,
) -> Result<T, Fault> {
    if json.is_missing() { Err(Fault::Missing(name)) } else { read(json).ok_or(Fault::Type(name)) }
}

pub fn connector(json: Json, name: &'static str) -> Result<u32, Fault> {
    u32::try_from(required(json, name, Json::integer::<i64>)?).map_err(|_| Fault::Value(name))
}

/// An id tag. It may be empty.
pub fn tag(json: Json, name: &'static str) -> Result<String, Fault> {
    required(json, name, |json| json.text().map(|_| json.name().unwrap_or_default()))
}
