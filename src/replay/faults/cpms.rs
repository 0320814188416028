//! A CPMS behind the gateway that accepts everything, and gives every transaction the id 1.

use serde_json::{Value, json};

use crate::{
    ocpp::{FromCpms, ToCpms},
    units::Timestamp,
};

/// What the gateway hears back at once, if anything.
pub fn respond(now: Timestamp, message: &ToCpms) -> Option<FromCpms> {
    let ToCpms::Text(text) = message else { return Some(FromCpms::Up) };
    let call = serde_json::from_str::<Value>(text).ok().filter(|frame| frame[0] == 2)?;
    let (now, accepted) = (now.to_string(), json!({"status": "Accepted"}));
    let result = match call[2].as_str()? {
        "BootNotification" => json!({"status": "Accepted", "interval": 60, "currentTime": now}),
        "Heartbeat" => json!({"currentTime": now}),
        "Authorize" => json!({"idTagInfo": accepted}),
        "StartTransaction" => json!({"transactionId": 1, "idTagInfo": accepted}),
        "DataTransfer" => accepted,
        _ => json!({}),
    };
    Some(FromCpms::Text(json!([3, call[1], result]).to_string()))
}
