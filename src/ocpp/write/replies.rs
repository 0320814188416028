//! Results of the calls that chargers start.

use rust_ocpp::{v1_6, v2_0_1};
use serde_json::json;

use super::request::{encode, whole_seconds};
use crate::{
    ocpp::{Version, json::clipped},
    site::{Reply, Report, Stage, Verdict},
    units::{Money, Span, Timestamp},
};

/// Which result a call needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReplyKind {
    Empty,
    Boot,
    Authorize,
    Start,
    /// Any later message of a transaction.
    Transaction,
    Needs,
    Bid,
}

impl ReplyKind {
    pub fn of(report: &Report) -> Self {
        match report {
            Report::Boot { .. } => Self::Boot,
            Report::Status { .. } | Report::Meter { .. } => Self::Empty,
            Report::Authorize { .. } => Self::Authorize,
            Report::Transaction(report) if report.stage == Stage::Started => Self::Start,
            Report::Transaction(_) => Self::Transaction,
            Report::Needs { .. } => Self::Needs,
            Report::Bid { .. } => Self::Bid,
        }
    }
}

pub fn heartbeat(now: Timestamp) -> String {
    encode(&v1_6::messages::heart_beat::HeartbeatResponse {
        current_time: whole_seconds(now).utc(),
    })
}

/// The same in both versions.
pub fn boot(now: Timestamp, heartbeat: Span) -> String {
    encode(&v1_6::messages::boot_notification::BootNotificationResponse {
        current_time: whole_seconds(now).utc(),
        interval: heartbeat.whole_seconds().clamp(1, i32::MAX.into()) as u32,
        status: v1_6::types::RegistrationStatus::Accepted,
    })
}

/// The result of any call but a boot.
pub fn reply(version: Version, kind: ReplyKind, reply: &Reply) -> String {
    use v1_6::messages::{
        authorize::AuthorizeResponse, start_transaction::StartTransactionResponse,
        stop_transaction::StopTransactionResponse,
    };
    let (id, verdict) = match reply {
        Reply::Authorized(verdict) => ("", Some(*verdict)),
        Reply::Transaction { id, verdict } => (id.as_str(), *verdict),
        Reply::Noted | Reply::Taken(_) => ("", None),
    };
    let needed = verdict.unwrap_or(Verdict::Invalid);
    match (kind, version) {
        (ReplyKind::Empty | ReplyKind::Boot, _) => "{}".to_owned(),
        (ReplyKind::Needs | ReplyKind::Bid, _) => acceptance(version, reply),
        (ReplyKind::Authorize, Version::V16) => {
            encode(&AuthorizeResponse { id_tag_info: tag_info(needed) })
        }
        (ReplyKind::Start, Version::V16) => encode(&StartTransactionResponse {
            id_tag_info: tag_info(needed),
            transaction_id: id.parse().unwrap_or(0),
        }),
        (ReplyKind::Transaction, Version::V16) => {
            encode(&StopTransactionResponse { id_tag_info: verdict.map(tag_info) })
        }
        (ReplyKind::Start | ReplyKind::Transaction, Version::V201) if verdict.is_none() => {
            "{}".to_owned()
        }
        (ReplyKind::Authorize | ReplyKind::Start | ReplyKind::Transaction, Version::V201) => {
            encode(&json!({ "idTokenInfo": { "status": token_status(needed) } }))
        }
    }
}

/// Adds the final cost to the result of a transaction's last event (use case I03).
pub fn with_total_cost(result: String, cost: Option<Money>) -> String {
    let Some((cost, rest)) = cost.zip(result.strip_prefix('{')) else { return result };
    format!("{{\"totalCost\":{}{}{rest}", cost.units(), if rest == "}" { "" } else { "," })
}

/// The answer to an `Authorize` with a contract certificate that could not be verified (C07.FR.17).
pub const CERTIFICATE_UNVERIFIED: &str =
    r#"{"idTokenInfo":{"status":"Invalid"},"certificateStatus":"CertChainError"}"#;

/// Adds a tag's group to a result that accepts the tag. The charger then lets any tag of that group
/// stop the transaction (OCPP 1.6, section 3.9; 2.0.1, use case C09).
pub fn with_group(result: String, group: Option<&str>) -> String {
    let Some(group) = group else { return result };
    let Ok(mut fields) = serde_json::from_str::<serde_json::Value>(&result) else { return result };
    if fields["idTagInfo"]["status"] == "Accepted" {
        fields["idTagInfo"]["parentIdTag"] = group.into();
    } else if fields["idTokenInfo"]["status"] == "Accepted" {
        fields["idTokenInfo"]["groupIdToken"] = json!({ "idToken": group, "type": "Central" });
    }
    fields.to_string()
}

fn acceptance(version: Version, reply: &Reply) -> String {
    let Reply::Taken(Err(problem)) = reply else { return r#"{"status":"Accepted"}"#.to_owned() };
    let problem = clipped(problem, 512);
    encode(&match version {
        Version::V16 => json!({ "status": "Rejected", "data": problem }),
        Version::V201 => json!({
            "status": "Rejected",
            "statusInfo": { "reasonCode": "InvalidValue", "additionalInfo": problem },
        }),
    })
}

fn tag_info(verdict: Verdict) -> v1_6::types::IdTagInfo {
    use v1_6::types::AuthorizationStatus as Status;
    let status = match verdict {
        Verdict::Accepted => Status::Accepted,
        Verdict::Blocked => Status::Blocked,
        Verdict::Expired => Status::Expired,
        Verdict::Invalid => Status::Invalid,
    };
    v1_6::types::IdTagInfo { expiry_date: None, parent_id_tag: None, status }
}

fn token_status(verdict: Verdict) -> impl serde::Serialize {
    use v2_0_1::enumerations::authorization_status_enum_type::AuthorizationStatusEnumType as Status;
    match verdict {
        Verdict::Accepted => Status::Accepted,
        Verdict::Blocked => Status::Blocked,
        Verdict::Expired => Status::Expired,
        Verdict::Invalid => Status::Invalid,
    }
}
