//! The gateway's own calls, other than profiles.

use rust_ocpp::v1_6::messages::{
    cancel_reservation::CancelReservationRequest, change_configuration::ChangeConfigurationRequest,
    get_configuration::GetConfigurationRequest,
    remote_start_transaction::RemoteStartTransactionRequest,
    remote_stop_transaction::RemoteStopTransactionRequest, reserve_now::ReserveNowRequest,
};
use serde_json::{Value, json};

use super::request::{Request, whole_seconds};
use crate::{
    ocpp::{Unit, Version, settings::Setting},
    site::Instruction,
};

/// The `remoteStartId` of the gateway's own starts, less the EVSE. It is far above a CPMS's ids.
const REMOTE_START_IDS: u32 = 2_000_000_000;

/// `None` if one call of the version cannot say it, such as a tag that is too long, or an id that is no number.
pub fn instruction(version: Version, instruction: &Instruction) -> Option<Request> {
    Some(match (instruction, version) {
        (Instruction::Reserve { id_tag, .. } | Instruction::Start { id_tag, .. }, _)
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
            let request = json!({
                "id": reservation,
                "evseId": connector,
                "expiryDateTime": whole_seconds(*until),
                "idToken": id_token(id_tag),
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
        (Instruction::Start { connector, id_tag }, Version::V16) => {
            let request = RemoteStartTransactionRequest {
                connector_id: Some(*connector),
                id_tag: id_tag.clone(),
                charging_profile: None,
            };
            Request::new("RemoteStartTransaction", &request)
        }
        (Instruction::Start { connector, id_tag }, Version::V201) => {
            let id = REMOTE_START_IDS.saturating_add(*connector);
            let request =
                json!({ "evseId": connector, "remoteStartId": id, "idToken": id_token(id_tag) });
            Request::new("RequestStartTransaction", &request)
        }
        (&Instruction::ReportMeter { connector }, _) => {
            trigger_at(version, "MeterValues", connector)
        }
        (Instruction::ReportTransaction { transaction }, Version::V201) => {
            Request::new("GetTransactionStatus", &json!({ "transactionId": transaction }))
        }
        (Instruction::ReportStatus | Instruction::ReportTransaction { .. }, _) => {
            trigger("StatusNotification")
        }
        (Instruction::ShowCost { transaction, cost }, Version::V201) => {
            let request = json!({ "transactionId": transaction, "totalCost": cost.units() });
            Request::new("CostUpdated", &request)
        }
        (Instruction::ShowCost { .. }, Version::V16) => return None,
        // These are for the link itself.
        (
            Instruction::Release
            | Instruction::TryNextProfileForm { .. }
            | Instruction::KeepProfileForm
            | Instruction::LearnNeverPause
            | Instruction::LearnNeedsCurrentToStart,
            _,
        ) => return None,
    })
}

/// Asks for a message about one connector, or in 2.0.1 one EVSE.
pub fn trigger_at(version: Version, message: &str, connector: u32) -> Request {
    let request = match version {
        Version::V16 => json!({ "requestedMessage": message, "connectorId": connector }),
        Version::V201 => json!({ "requestedMessage": message, "evse": { "id": connector } }),
    };
    Request::new("TriggerMessage", &request)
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
            let keys: Vec<_> =
                settings.iter().filter_map(|setting| setting.key().map(str::to_owned)).collect();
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
            &ChangeConfigurationRequest {
                key: setting.key().unwrap_or_default().to_owned(),
                value,
            },
        ),
        Version::V201 => {
            let mut change = variable(setting).unwrap_or_default();
            change["attributeValue"] = value.into();
            Request::new("SetVariables", &json!({ "setVariableData": [change] }))
        }
    }
}

/// Asks a 2.0.1 charger for the next minute of its first EVSE.
pub fn composite_schedule(unit: Unit) -> Request {
    let unit = if unit == Unit::Amps { "A" } else { "W" };
    Request::new(
        "GetCompositeSchedule",
        &json!({ "evseId": 1, "duration": 60, "chargingRateUnit": unit }),
    )
}

pub fn clear_profile(version: Version, id: i64) -> Request {
    Request::new("ClearChargingProfile", &json!({ version.pick("id", "chargingProfileId"): id }))
}

/// The calls that clear every profile. 2.0.1 forbids empty criteria (K10.FR.02), so it takes one for each purpose.
pub fn clear_all_profiles(version: Version) -> Vec<Request> {
    let by_purpose =
        |purpose| json!({ "chargingProfileCriteria": { "chargingProfilePurpose": purpose } });
    let payloads = match version {
        Version::V16 => vec![json!({})],
        Version::V201 => {
            ["ChargingStationMaxProfile", "TxDefaultProfile", "TxProfile"].map(by_purpose).into()
        }
    };
    payloads.iter().map(|payload| Request::new("ClearChargingProfile", payload)).collect()
}

fn variable(setting: Setting) -> Option<Value> {
    let (component, variable) = setting.variable()?;
    let mut item = json!({ "component": { "name": component }, "variable": { "name": variable } });
    if setting == Setting::ItemsPerMessage {
        item["variable"]["instance"] = "GetVariables".into();
    }
    Some(item)
}

/// A tag that looks like the 4 or 7 bytes of an RFID card's UID is sent as one.
fn id_token(id_tag: &str) -> Value {
    let is_card = [8, 14].contains(&id_tag.len()) && hex::decode(id_tag).is_ok();
    json!({ "idToken": id_tag, "type": if is_card { "ISO14443" } else { "Central" } })
}
