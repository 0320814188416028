//! Every call that a charger can start, read as tolerantly as its meaning allows.

mod meter;
pub mod time;
mod v16;
mod v201;

pub use meter::Gauges;

use super::{
    Quirks, Version,
    bid::{BID_MESSAGE, BID_VENDOR, Bid},
    frame::Fault,
    json::{Json, clipped},
};
use crate::{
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
    /// Its answer is always this.
    Fixed(&'static str),
}

impl Reader<'_> {
    pub fn call(
        &mut self,
        version: Version,
        action: &str,
        payload: Json,
    ) -> Result<Incoming, Fault> {
        let notable = |topic, kind| {
            let message = format!("{action} {}", clipped(payload.raw(), 600));
            Ok(Incoming::Notable { topic, kind, message })
        };
        match (action, version) {
            ("Heartbeat", _) => Ok(Incoming::Heartbeat),
            ("DataTransfer", _) => data_transfer(payload),
            ("SecurityEventNotification", _) => notable(Topic::Security, "security_event"),
            ("SignCertificate", _) => Ok(Incoming::Fixed(r#"{"status":"Rejected"}"#)),
            ("FirmwareStatusNotification", _)
            | ("SignedFirmwareStatusNotification", Version::V16)
            | ("PublishFirmwareStatusNotification", Version::V201) => {
                notable(Topic::Charger, "firmware_status")
            }
            ("LogStatusNotification", _) | ("DiagnosticsStatusNotification", Version::V16) => {
                notable(Topic::Charger, "log_status")
            }
            ("NotifyEvent", Version::V201) => notable(Topic::Charger, "device_event"),
            ("NotifyChargingLimit" | "ClearedChargingLimit", Version::V201) => {
                notable(Topic::Charger, "external_limit")
            }
            ("ReservationStatusUpdate", Version::V201) => {
                notable(Topic::Charger, "reservation_status")
            }
            (_, Version::V16) => self.v16(action, payload),
            (_, Version::V201) => self.v201(action, payload),
        }
        .map_err(|fault| match fault {
            Fault::UnknownAction if version.central_system_starts(action) => Fault::WrongDirection,
            fault => fault,
        })
    }

    /// The charger's time for something that happened, if it can be believed.
    fn time(&mut self, json: Json) -> Option<Timestamp> {
        if json.is_missing() {
            return None;
        }
        let at = time::believed(json, self.quirks.timezone.unwrap_or(chrono_tz::UTC), self.now);
        self.clock = Some(at.map_or(ClockReading::Unset, ClockReading::Shows));
        at
    }
}

/// Whether a call on a 2.0.1 socket has a payload that only 1.6 knows.
pub fn is_really_v16(action: &str, payload: Json) -> bool {
    let [old, new] = match action {
        "BootNotification" => ["chargePointModel", "chargingStation"],
        "StatusNotification" => ["status", "connectorStatus"],
        "Authorize" => ["idTag", "idToken"],
        "MeterValues" => ["connectorId", "evseId"],
        _ => return false,
    };
    let [old, new] = payload.fields([old, new]);
    !old.is_missing() && new.is_missing()
}

fn data_transfer(payload: Json) -> Result<Incoming, Fault> {
    let [vendor, message, data] = payload.fields(["vendorId", "messageId", "data"]);
    if vendor.is_missing() {
        return Err(Fault::Missing("vendorId"));
    }
    Ok(if !vendor.is(BID_VENDOR) {
        Incoming::Fixed(r#"{"status":"UnknownVendorId"}"#)
    } else if !message.is(BID_MESSAGE) {
        Incoming::Fixed(r#"{"status":"UnknownMessageId"}"#)
    } else {
        Bid::read(data).map_or_else(Incoming::BadBid, |bid| Incoming::Report(bid.report()))
    })
}

/// A field without which the call means nothing.
fn required<'a, T>(
    json: Json<'a>,
    name: &'static str,
    read: impl FnOnce(Json<'a>) -> Option<T>,
) -> Result<T, Fault> {
    if json.is_missing() { Err(Fault::Missing(name)) } else { read(json).ok_or(Fault::Type(name)) }
}

fn connector(json: Json, name: &'static str) -> Result<u32, Fault> {
    u32::try_from(required(json, name, Json::integer::<i64>)?).map_err(|_| Fault::Value(name))
}

/// An id tag. It may be empty.
fn tag(json: Json, name: &'static str) -> Result<String, Fault> {
    required(json, name, |json| json.text().map(|_| json.name().unwrap_or_default()))
}
