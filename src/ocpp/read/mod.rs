//! Every call that a charger can start, read as tolerantly as its meaning allows.

mod meter;
mod reader;
pub mod time;
mod v16;
mod v201;

pub use reader::{CarSchedule, ClockReading, Gauges, Incoming, Reader};

use super::{
    Version,
    bid::{BID_MESSAGE, BID_VENDOR, Bid},
    frame::Fault,
    json::{Json, clipped},
};
use crate::site::Topic;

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
