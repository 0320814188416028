//! How a call to a charger or a CPMS ended.

use crate::ocpp::{frame::CallError, json::Json};

pub enum Answer<'a> {
    Result(Json<'a>),
    /// With the whole frame.
    Error(CallError, &'a str),
    Timeout,
}

impl<'a> Answer<'a> {
    pub fn new(response: Result<Json<'a>, CallError>, frame: &'a str) -> Self {
        response.map_or_else(|error| Self::Error(error, frame), Self::Result)
    }

    /// The `status` of a result, or nothing.
    pub fn status(&self) -> Json<'a> {
        match self {
            Self::Result(payload) => payload.get("status"),
            _ => Json::default(),
        }
    }

    /// The `statusInfo.reasonCode` of a 2.0.1 result, or nothing.
    pub fn reason(&self) -> Json<'a> {
        match self {
            Self::Result(payload) => payload.get("statusInfo").get("reasonCode"),
            _ => Json::default(),
        }
    }

    /// For an operator to read, such as `Rejected (NoCable)`.
    pub fn summary(&self) -> String {
        match (self, self.status().name(), self.reason().name()) {
            (Self::Timeout, ..) => "no answer".to_owned(),
            (Self::Error(error, _), ..) => error.to_string(),
            (_, Some(status), Some(reason)) => format!("{status} ({reason})"),
            (_, status, _) => status.unwrap_or_else(|| "no status".to_owned()),
        }
    }

    /// Whether it never came or cannot be read, so that the call may or may not have taken effect.
    pub fn is_lost(&self) -> bool {
        match self {
            Self::Result(_) => false,
            Self::Error(error, _) => error.code == CallError::UNREADABLE,
            Self::Timeout => true,
        }
    }

    /// Whether it is a CALLERROR which says that the receiver does not have the action.
    pub fn is_unsupported(&self) -> bool {
        let codes = ["NotImplemented", "NotSupported"];
        matches!(self, Self::Error(error, _) if codes.contains(&error.code.as_str()))
    }
}
