//! Errors as RFC 9457 problem details.

use axum::{
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use schemars::JsonSchema;
use serde::Serialize;

use crate::{site::Refusal, store};

pub const PROBLEM_JSON: &str = "application/problem+json";
/// A detail may quote the request, so it is cut after this many characters.
const MAX_DETAIL_CHARS: usize = 600;

pub type Result<T, E = Problem> = std::result::Result<T, E>;

/// Why a request failed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Problem {
    /// The name of the HTTP status.
    pub title: &'static str,
    pub status: u16,
    /// What was wrong, in words.
    pub detail: String,
    /// The field or parameter at fault, such as `sites[1].value`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl AsRef<str>) -> Self {
        let title = status.canonical_reason().unwrap_or("Error");
        Self { title, status: status.as_u16(), detail: cut(detail.as_ref()), field: None }
    }

    pub fn invalid(field: &str, problem: impl AsRef<str>) -> Self {
        let field = cut(field);
        let detail = format!("{field}: {}", problem.as_ref());
        Self { field: Some(field), ..Self::new(StatusCode::UNPROCESSABLE_ENTITY, detail) }
    }

    pub fn not_found(what: impl AsRef<str>) -> Self {
        Self::new(StatusCode::NOT_FOUND, format!("there is no {}", what.as_ref()))
    }

    pub fn bad_cursor() -> Self {
        Self::invalid("cursor", "must be the `next` of an earlier page")
    }

    pub fn unavailable(detail: impl AsRef<str>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, detail)
    }

    /// A fault of the gateway's own. The cause goes to the log, and not to the client.
    pub fn internal(cause: impl std::fmt::Display) -> Self {
        tracing::error!(%cause, "a request failed");
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "the gateway's log has the cause")
    }

    pub fn code(&self) -> StatusCode {
        StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }

    /// The detail, without the name of the field.
    pub fn complaint(&self) -> &str {
        let field = self.field.as_deref().unwrap_or_default();
        let rest = self.detail.strip_prefix(field).and_then(|rest| rest.strip_prefix(": "));
        rest.unwrap_or(&self.detail)
    }

    /// The same problem, for a field that lies inside `parent`.
    pub fn within(self, parent: &str) -> Self {
        match &self.field {
            Some(field) => Self::invalid(&format!("{parent}.{field}"), self.complaint()),
            None => self,
        }
    }
}

pub fn require(holds: bool, field: &str, problem: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Problem::invalid(field, problem)) }
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Invalid { field, problem } => Self::invalid(&field, problem),
            Refusal::NotFound(what) => Self::not_found(what),
            Refusal::Conflict(detail) => Self::new(StatusCode::CONFLICT, detail),
            Refusal::Unavailable(detail) => Self::unavailable(detail),
        }
    }
}

impl From<store::Error> for Problem {
    fn from(error: store::Error) -> Self {
        if matches!(error, store::Error::Cursor) {
            return Self::bad_cursor();
        }
        tracing::warn!(%error, "the database could not be read");
        if let store::Error::Unreadable(record) = error {
            return Self::new(StatusCode::INTERNAL_SERVER_ERROR, record);
        }
        Self::unavailable("the database cannot be read just now")
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = self.code();
        let mut response =
            (status, [(header::CONTENT_TYPE, PROBLEM_JSON)], axum::Json(&self)).into_response();
        // So that a layer above can show it as a page.
        response.extensions_mut().insert(self);
        let hint = match status {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS => {
                Some((header::RETRY_AFTER, "5"))
            }
            _ => None,
        };
        if let Some((name, value)) = hint {
            response.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        response
    }
}

fn cut(text: &str) -> String {
    text.chars().take(MAX_DETAIL_CHARS).collect()
}
