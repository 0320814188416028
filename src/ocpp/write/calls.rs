//! The gateway's own calls, other than profiles.

use rust_ocpp::v1_6::messages::{
    cancel_reservation::CancelReservationRequest, change_configuration::ChangeConfigurationRequest,
    get_configuration::GetConfigurationRequest,
    remote_stop_transaction::RemoteStopTransactionRequest, reserve_now::ReserveNowRequest,
};
use serde_json::{Value, json};

use super::request::{Request, whole_seconds};
use crate::{
    ocpp::{Version, settings::Setting},
    site::Instruction,
};

/// `None` if one call of the version cannot say it, such as a tag that is too long, or an id that is no number.
pub fn instruction(version: Version, instruction: &Instruction) -> Option<Request> {
    Some(match (instruction, version) {
        (Instruction::Reserve { id_tag, .. }, _)
            if id_tag.chars().count() > version.pick(20, 36) =>
        {
            return None;
        }
        (Instruction::Reserve { reservation, connector, id_tag, until }, Version::V16) => {
            let request = ReserveNowRequest {
                connector_id: *connector,
                expiry_date: whole_seconds(*until).utc(),
                id_tag: id_tag.clone(),
                parent_id_tag: None,
                reservation_id: *reservation,
            };
            Request::new("ReserveNow", &request)
        }
        (Instruction::Reserve { reservation, connector, id_tag, until }, Version::V201) => {
            let card = [8, 14].contains(&id_tag.len()) && hex::decode(id_tag).is_ok();
            let request = json!({
                "id": reservation,
                "evseId": connector,
                "expiryDateTime": whole_seconds(*until),
                "idToken": { "idToken": id_tag, "type": if card { "ISO14443" } else { "Central" } },
            });
            Request::new("ReserveNow", &request)
        }
        (&Instruction::CancelReservation { reservation: reservation_id }, _) => {
            Request::new("CancelReservation", &CancelReservationRequest { reservation_id })
        }
        (Instruction::Stop { transaction }, Version::V16) => Request::new(
            "RemoteStopTransaction",
            &RemoteStopTransactionRequest { transaction_id: transaction.parse().ok()? },
        ),
        (Instruction::Stop { transaction }, Version::V201) => {
            Request::new("RequestStopTransaction", &json!({ "transactionId": transaction }))
        }
        (Instruction::ReportStatus, _) => trigger("StatusNotification"),
        (Instruction::Release, _) => return None,
    })
}

pub fn trigger(message: &str) -> Request {
    Request::new("TriggerMessage", &json!({ "requestedMessage": message }))
}

/// Asks a 2.0.1 charger for the status of one connector of an EVSE.
pub fn trigger_status(evse: u32, connector_id: u32) -> Request {
    let evse = json!({ "id": evse, "connectorId": connector_id });
    Request::new(
        "TriggerMessage",
        &json!({ "requestedMessage": "StatusNotification", "evse": evse }),
    )
}

/// In 1.6, no settings means all of them.
pub fn read_settings(version: Version, settings: &[Setting]) -> Request {
    match version {
        Version::V16 => {
            let keys: Vec<_> = settings.iter().map(|setting| setting.key().to_owned()).collect();
            let key = Some(keys).filter(|keys| !keys.is_empty());
            Request::new("GetConfiguration", &GetConfigurationRequest { key })
        }
        Version::V201 => {
            let wanted: Vec<_> = settings.iter().filter_map(|&setting| variable(setting)).collect();
            Request::new("GetVariables", &json!({ "getVariableData": wanted }))
        }
    }
}

pub fn change_setting(version: Version, setting: Setting, value: String) -> Request {
    match version {
        Version::V16 => Request::new(
            "ChangeConfiguration",
            &ChangeConfigurationRequest { key: setting.key().to_owned(), value },
        ),
        Version::V201 => {
            let mut change = variable(setting).unwrap_or_default();
            change["attributeValue"] = value.into();
            Request::new("SetVariables", &json!({ "setVariableData": [change] }))
        }
    }
}

pub fn composite_schedule(version: Version, connector: u32, seconds: u32) -> Request {
    let request = json!({ version.pick("connectorId", "evseId"): connector, "duration": seconds });
    Request::new("GetCompositeSchedule", &request)
}

/// Clears one profile, or with no id all of them.
pub fn clear_profile(version: Version, id: Option<i64>) -> Request {
    let request = match (id, version) {
        (Some(id), _) => json!({ version.pick("id", "chargingProfileId"): id }),
        (None, Version::V16) => json!({}),
        (None, Version::V201) => json!({ "chargingProfileCriteria": {} }),
    };
    Request::new("ClearChargingProfile", &request)
}

fn variable(setting: Setting) -> Option<Value> {
    let (component, variable) = setting.variable()?;
    Some(json!({ "component": { "name": component }, "variable": { "name": variable } }))
}
