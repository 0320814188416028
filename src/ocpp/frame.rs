//! OCPP-J's three kinds of frame, and what can be saved from a broken one.

use super::{
    Version,
    json::{Json, MAX_TEXT, clipped, quoted},
};

/// How deep lists and objects may nest. OCPP's deepest message has 12 levels.
pub const MAX_NESTING: usize = 32;
/// The id of an error about a frame whose own id cannot be read (OCPP-J 2.0.1, section 4.2.3).
const UNKNOWN_ID: &str = "\"-1\"";

/// An `id` is the JSON text of the message id, quotes and all, so that it can be echoed exactly.
#[derive(Debug)]
pub enum Frame<'a> {
    Call {
        id: &'a str,
        action: &'a str,
        payload: Json<'a>,
    },
    /// A CALLRESULT, a CALLERROR, or a broken frame that began like one.
    Response {
        id: &'a str,
        response: Result<Json<'a>, CallError>,
    },
    /// Anything else. It is answered with this error.
    Broken {
        id: &'a str,
        fault: Fault,
    },
}

/// A CALLERROR from the other side. Its code is free text.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{code}: {description}")]
pub struct CallError {
    pub code: String,
    pub description: String,
}

/// Why the gateway refuses a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("{0}")]
    Framing(&'static str),
    #[error("the message type must be 2, 3 or 4")]
    MessageType,
    #[error("{0}")]
    Format(&'static str),
    #[error("this OCPP version has no such action")]
    UnknownAction,
    #[error("only a central system can start this action")]
    WrongDirection,
    #[error("{0} is required")]
    Missing(&'static str),
    #[error("{0} has the wrong type")]
    Type(&'static str),
    #[error("{0} has a value that is not allowed")]
    Value(&'static str),
    #[error("{0}")]
    Internal(&'static str),
}

impl CallError {
    /// The code given to an answer that could not be read, and so says nothing of what the charger did.
    pub const UNREADABLE: &'static str = "Unreadable";
}

impl<'a> Frame<'a> {
    pub fn parse(text: &'a str) -> Self {
        // Firmware in C may send a string's terminator along, or a byte order mark.
        let text = text.trim_matches(['\0', '\u{feff}']);
        if nests_too_deep(text) {
            return Self::salvage(text, "the frame nests more than 32 levels deep");
        }
        let Ok(parts) = serde_json::from_str::<Vec<Json>>(text) else {
            return Self::salvage(text, "the frame is not a valid JSON array");
        };
        let part = |index: usize| parts.get(index).copied().unwrap_or_default();
        let id = part(1).raw();
        if part(1).text().is_none() || id.len() > MAX_TEXT {
            return Self::salvage(text, "the message id must be a short string");
        }
        let or_empty = |payload: Json<'a>| {
            if payload.is_missing() { Json::parse("{}").unwrap_or_default() } else { payload }
        };
        match part(0).integer::<u8>() {
            Some(2) if part(2).word().is_empty() => {
                Self::Broken { id, fault: Fault::Framing("a call needs an action") }
            }
            Some(2) if parts.len() < 4 => {
                Self::Broken { id, fault: Fault::Format("a call needs a payload") }
            }
            Some(2) if !part(3).is_object() && !part(3).is_missing() => {
                Self::Broken { id, fault: Fault::Format("the payload must be an object") }
            }
            Some(2) => Self::Call { id, action: part(2).word(), payload: or_empty(part(3)) },
            Some(3) => Self::Response { id, response: Ok(or_empty(part(2))) },
            Some(4) => {
                let code = part(2).name().unwrap_or_else(|| "GenericError".to_owned());
                let description = part(3).name().unwrap_or_default();
                Self::Response { id, response: Err(CallError { code, description }) }
            }
            _ => Self::Broken { id, fault: Fault::MessageType },
        }
    }

    /// Whether it was not valid JSON of the right form.
    pub fn is_unreadable(&self) -> bool {
        match self {
            Self::Broken { .. } => true,
            Self::Response { response: Err(error), .. } => error.code == CallError::UNREADABLE,
            _ => false,
        }
    }

    /// Recovers the type and the id from the start of a frame that does not parse.
    fn salvage(text: &'a str, problem: &'static str) -> Self {
        let head = text.trim_start().strip_prefix('[').and_then(|rest| rest.split_once(','));
        let (kind, rest) = head.unwrap_or_default();
        let id = serde_json::Deserializer::from_str(rest).into_iter::<Json>().next();
        let id = id.and_then(Result::ok).filter(|id| id.text().is_some()).map(Json::raw);
        match (kind.trim(), id.filter(|id| id.len() <= MAX_TEXT)) {
            ("3" | "4", id) => {
                let error =
                    CallError { code: CallError::UNREADABLE.into(), description: problem.into() };
                Self::Response { id: id.unwrap_or(UNKNOWN_ID), response: Err(error) }
            }
            (_, Some(id)) => Self::Broken { id, fault: Fault::Format(problem) },
            (_, None) => Self::Broken { id: UNKNOWN_ID, fault: Fault::Framing(problem) },
        }
    }
}

impl Fault {
    fn code(self, version: Version) -> &'static str {
        match (self, version) {
            (Self::Framing(_) | Self::Format(_), Version::V16) => "FormationViolation",
            (Self::MessageType | Self::Missing(_), Version::V16) => "ProtocolError",
            (Self::Framing(_), Version::V201) => "RpcFrameworkError",
            (Self::Format(_), Version::V201) => "FormatViolation",
            (Self::MessageType, Version::V201) => "MessageTypeNotSupported",
            (Self::Missing(_), Version::V201) => "OccurrenceConstraintViolation",
            (Self::UnknownAction, _) => "NotImplemented",
            (Self::WrongDirection, _) => "NotSupported",
            (Self::Type(_), _) => "TypeConstraintViolation",
            (Self::Value(_), _) => "PropertyConstraintViolation",
            (Self::Internal(_), _) => "InternalError",
        }
    }

    pub fn as_error(self, version: Version) -> CallError {
        CallError { code: self.code(version).to_owned(), description: self.to_string() }
    }
}

pub fn call(id: &str, action: &str, payload: &str) -> String {
    ["[2,", id, ",\"", action, "\",", payload, "]"].concat()
}

pub fn result(id: &str, payload: &str) -> String {
    ["[3,", id, ",", payload, "]"].concat()
}

pub fn error(id: &str, error: &CallError) -> String {
    let description = quoted(clipped(&error.description, MAX_TEXT));
    format!("[4,{id},{},{description},{{}}]", quoted(&error.code))
}

/// Whether two message ids are the same, however their characters are escaped.
pub fn same_id(one: &str, other: &str) -> bool {
    let text = |id| Json::parse(id).and_then(Json::text);
    one == other || text(one) == text(other)
}

/// A CALLERROR that is passed on, under another id. What OCPP does not allow in it is made right.
pub fn with_id(frame: &str, id: &str) -> String {
    let parts = Json::parse(frame).unwrap_or_default().items();
    let part = |index: usize| parts.get(index).copied().unwrap_or_default();
    let text = |json: Json<'_>, or: &str| {
        if json.raw().starts_with('"') { json.raw() } else { or }.to_owned()
    };
    let details = if part(4).is_object() { part(4).raw() } else { "{}" };
    format!("[4,{id},{},{},{details}]", text(part(2), "\"GenericError\""), text(part(3), "\"\""))
}

/// Mends a member with no value, a comma before a closing bracket, and a backslash that escapes nothing.
pub fn repair(text: &str) -> String {
    let mut mended = String::with_capacity(text.len());
    let mut in_string = false;
    let mut characters = text.chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            '\\' if in_string => {
                mended.push('\\');
                mended.push(characters.next_if(|&c| "\"\\/bfnrtu".contains(c)).unwrap_or('\\'));
                continue;
            }
            '"' => in_string = !in_string,
            ',' | '}' | ']' if !in_string => {
                mended.truncate(mended.trim_end().len());
                if mended.ends_with(':') {
                    mended.push_str("null");
                } else if mended.ends_with(',') {
                    mended.pop();
                }
            }
            _ => {}
        }
        mended.push(character);
    }
    mended
}

fn nests_too_deep(text: &str) -> bool {
    // Nearly every frame has too few brackets to need the slower scan.
    let opened = |chunk: &[u8]| chunk.iter().map(|&b| u8::from(b | 0x20 == b'{')).sum::<u8>();
    if text.as_bytes().chunks(255).map(|c| usize::from(opened(c))).sum::<usize>() <= MAX_NESTING {
        return false;
    }
    let (mut depth, mut in_string, mut escaped) = (0usize, false, false);
    text.bytes().any(|byte| {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = in_string,
            b'"' => in_string = !in_string,
            b'[' | b'{' if !in_string => depth += 1,
            b']' | b'}' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        depth > MAX_NESTING
    })
}
