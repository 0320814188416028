//! Calls to a connected charger, in whichever version of OCPP it speaks.

use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use crate::{
    api::{Problem, Result, SiteContext, request::audit::audited},
    gateway::{Gateway, Operator},
    ocpp::{LinkView, Version},
};

/// The statuses by which a charger agrees, if only for later.
const AGREED: [&str; 4] = ["Accepted", "Unlocked", "Scheduled", "RebootRequired"];

/// The charger has agreed. If it refuses, the answer is a 409 with its status.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Outcome {
    /// `Accepted` or `Unlocked`; `Scheduled` if it waits for a session to end; `RebootRequired`.
    pub status: &'static str,
}

/// A charger that is online.
pub struct Remote {
    gateway: Gateway,
    pub id: String,
    pub version: Version,
}

impl Remote {
    pub async fn reach(gateway: &Gateway, id: &str) -> Result<Self> {
        let link: LinkView =
            serde_json::from_str(&gateway.inspect(id).await?).map_err(Problem::internal)?;
        let version =
            link.version.ok_or_else(|| Problem::unavailable(format!("charger {id} is offline")))?;
        Ok(Self { gateway: gateway.clone(), id: id.to_owned(), version })
    }

    pub async fn call(&self, action: &str, payload: Value) -> Result<Value> {
        let result = self.gateway.call(&self.id, action, payload.to_string()).await?;
        serde_json::from_str(&result)
            .map_err(|error| refused(format!("the charger's answer: {error}")))
    }

    /// A call whose answer is a status.
    pub async fn request(&self, action: &str, payload: Value) -> Result<Outcome> {
        let result = self.call(action, payload).await?;
        Outcome::of(&result["status"], &result["statusInfo"])
    }
}

impl Outcome {
    /// `info` is the `statusInfo` of OCPP 2.0.1, or null.
    pub fn of(status: &Value, info: &Value) -> Result<Self> {
        let status =
            status.as_str().ok_or_else(|| refused("the charger's answer has no status"))?;
        if let Some(&status) = AGREED.iter().find(|known| known.eq_ignore_ascii_case(status)) {
            return Ok(Self { status });
        }
        let details =
            [&info["reasonCode"], &info["additionalInfo"]].into_iter().filter_map(Value::as_str);
        let words: Vec<_> = [status].into_iter().chain(details).collect();
        Err(refused(format!("the charger answered {}", words.join(": "))))
    }
}

/// Runs `operation` on a connected charger, and records it in the audit log.
pub async fn operate<T: Send + 'static, F: Future<Output = Result<T>> + Send>(
    site: &SiteContext,
    operator: &Operator,
    id: String,
    (kind, what): (&'static str, String),
    operation: impl FnOnce(Remote) -> F + Send + 'static,
) -> Result<T> {
    let gateway = site.gateway.clone();
    let operation = async move { operation(Remote::reach(&gateway, &id).await?).await };
    audited(&site.gateway, Some(site.id()), operator, kind, what, operation).await
}

pub fn refused(detail: impl AsRef<str>) -> Problem {
    Problem::new(StatusCode::CONFLICT, detail)
}
