//! What handlers take from a request and give back. Every rejection is a [`Problem`] that names its field.

use std::{fmt, marker::PhantomData, time::Duration};

use axum::{
    Json,
    body::{Bytes, HttpBody},
    extract::{DefaultBodyLimit, FromRequest, FromRequestParts, Query, RawPathParams, Request},
    http::{StatusCode, request::Parts},
    response::{IntoResponse, Response},
};
use schemars::JsonSchema;
use serde::{
    Deserialize, Deserializer, Serialize,
    de::{
        DeserializeOwned, MapAccess, SeqAccess, Visitor,
        value::{MapAccessDeserializer, SeqAccessDeserializer},
    },
};

use super::{
    openapi::{Description, Part},
    problem::{Problem, Result},
};
use crate::{gateway::Gateway, market::CarId};

/// How long a request's body may take to arrive.
const BODY_TIME: Duration = Duration::from_secs(30);

/// A JSON body, whatever content type it claims.
pub struct Body<T>(pub T);

/// The query string.
pub struct Params<T>(pub T);

/// The last parameter of the path.
pub struct Name(pub String);

/// Every parameter of the path.
pub struct Names<const N: usize>(pub [String; N]);

/// The last parameter of the path, as the id of a session or a reservation.
pub struct Id(pub CarId);

pub struct Created<T>(pub T);

pub struct NoContent;

/// One object, or an array of them.
#[derive(Debug, Serialize, JsonSchema)]
#[serde(untagged)]
#[schemars(inline)]
pub enum OneOrMany<T> {
    One(T),
    Many(Vec<T>),
}

pub async fn path_parameters(parts: &mut Parts) -> Result<Vec<(String, String)>> {
    let found = RawPathParams::from_request_parts(parts, &()).await;
    let found = found.map_err(|error| Problem::new(error.status(), error.body_text()))?;
    Ok(found.iter().map(|(name, value)| (name.to_owned(), value.to_owned())).collect())
}

/// Fails if the body is over the configured size, or too slow.
pub async fn read_body(mut request: Request, gateway: &Gateway) -> Result<Bytes> {
    let most = gateway.settings().server.limits.body_bytes;
    let too_large = || {
        Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("a body may have at most {most} bytes"))
    };
    if request.body().size_hint().lower() > most as u64 {
        return Err(too_large());
    }
    DefaultBodyLimit::max(most).apply(&mut request);
    match tokio::time::timeout(BODY_TIME, Bytes::from_request(request, &())).await {
        Ok(Ok(body)) => Ok(body),
        Ok(Err(error)) if error.status() == StatusCode::PAYLOAD_TOO_LARGE => Err(too_large()),
        Ok(Err(error)) => Err(Problem::new(error.status(), error.body_text())),
        Err(_) => Err(Problem::new(StatusCode::REQUEST_TIMEOUT, "the body came too slowly")),
    }
}

/// A query string, or the body of a form.
pub fn parse_pairs<T: DeserializeOwned>(pairs: &[u8]) -> Result<T> {
    let mut filled = url::form_urlencoded::Serializer::new(String::new());
    filled.extend_pairs(url::form_urlencoded::parse(pairs).filter(|(_, value)| !value.is_empty()));
    let uri = format!("/?{}", filled.finish()).parse();
    let uri =
        uri.map_err(|_| Problem::new(StatusCode::BAD_REQUEST, "the parameters are too long"))?;
    let Query(parsed) = Query::try_from_uri(&uri).map_err(|error| {
        let text = error.body_text();
        let text = text.split_once(": ").map_or(&*text, |(_, cause)| cause);
        let (path, complaint) = text.split_once(": ").unwrap_or((".", text));
        field_problem(path, complaint)
    })?;
    Ok(parsed)
}

fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
    let malformed = |error: &serde_json::Error| {
        Problem::new(StatusCode::BAD_REQUEST, format!("the body is not JSON: {error}"))
    };
    let mut reader = serde_json::Deserializer::from_slice(body);
    let value = serde_path_to_error::deserialize(&mut reader).map_err(|error| {
        let text = error.inner().to_string();
        let text = text.rsplit_once(" at line ").map_or(&*text, |(text, _)| text);
        if error.inner().is_data() || text == "number out of range" {
            field_problem(&error.path().to_string(), text)
        } else {
            malformed(error.inner())
        }
    })?;
    reader.end().map_err(|error| malformed(&error))?;
    Ok(value)
}

/// Turns serde's complaint about what lies at `path` into one about a field.
fn field_problem(path: &str, complaint: &str) -> Problem {
    let missing = complaint.strip_prefix("missing field `").and_then(|rest| rest.strip_suffix('`'));
    let complaint = complaint.replace("expected f64", "expected a number");
    match (path, missing) {
        (".", Some(field)) => Problem::invalid(field, "is required"),
        (_, Some(field)) => Problem::invalid(&format!("{path}.{field}"), "is required"),
        (".", None) => Problem::invalid("body", complaint),
        (_, None) => Problem::invalid(path, complaint),
    }
}

impl<T: DeserializeOwned> FromRequest<Gateway> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, gateway: &Gateway) -> Result<Self> {
        let body = read_body(request, gateway).await?;
        parse(if body.trim_ascii().is_empty() { b"{}" } else { &body }).map(Self)
    }
}

impl<S: Send + Sync, T: DeserializeOwned> FromRequestParts<S> for Params<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        parse_pairs(parts.uri.query().unwrap_or_default().as_bytes()).map(Self)
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Name {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        Ok(Self(path_parameters(parts).await?.pop().unwrap_or_default().1))
    }
}

impl<S: Send + Sync, const N: usize> FromRequestParts<S> for Names<N> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let mut values = path_parameters(parts).await?.into_iter().map(|(_, value)| value);
        Ok(Self(std::array::from_fn(|_| values.next().unwrap_or_default())))
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Id {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let Name(text) = Name::from_request_parts(parts, state).await?;
        let id = text.parse::<i64>().ok().and_then(|id| u64::try_from(id).ok());
        id.map(|id| Self(CarId(id))).ok_or_else(|| Problem::not_found(format!("id {text:?}")))
    }
}

// By hand, since an untagged enum would lose the path to a bad field.
impl<'de, T: Deserialize<'de>> Deserialize<'de> for OneOrMany<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> Visitor<'de> for Either<T> {
            type Value = OneOrMany<T>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("an object, or an array of objects")
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
                T::deserialize(MapAccessDeserializer::new(map)).map(OneOrMany::One)
            }

            fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self::Value, A::Error> {
                Vec::deserialize(SeqAccessDeserializer::new(items)).map(OneOrMany::Many)
            }
        }

        deserializer.deserialize_any(Either(PhantomData))
    }
}

impl<T: Serialize> IntoResponse for Created<T> {
    fn into_response(self) -> Response {
        (StatusCode::CREATED, Json(self.0)).into_response()
    }
}

impl IntoResponse for NoContent {
    fn into_response(self) -> Response {
        StatusCode::NO_CONTENT.into_response()
    }
}

impl Part for Name {}
impl<const N: usize> Part for Names<N> {}
impl Part for Id {}

impl<T: JsonSchema> Part for Body<T> {
    fn describe(description: &mut Description) {
        let schema = description.schema::<T>();
        description.body(schema);
    }
}

impl<T: JsonSchema> Part for Params<T> {
    fn describe(description: &mut Description) {
        description.query::<T>();
    }
}

impl<T: JsonSchema> Part for Created<T> {
    fn describe(description: &mut Description) {
        description.json::<T>(StatusCode::CREATED, "Stored.");
    }
}

impl Part for NoContent {
    fn describe(description: &mut Description) {
        description.response("204", "Done.", None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ocpp::MenuItem;

    fn complaint(body: &str) -> (u16, Option<String>) {
        let problem = parse::<OneOrMany<MenuItem>>(body.as_bytes()).unwrap_err();
        (problem.status, problem.field)
    }

    #[test]
    fn a_bad_body_is_blamed_on_its_field() {
        let blamed = |field: &str| (422, Some(field.to_owned()));
        assert_eq!(complaint(r#"{"energy_kwh": "9", "value": 1}"#), blamed("energy_kwh"));
        assert_eq!(complaint(r#"{"energy_kwh": 1e999, "value": 1}"#), blamed("energy_kwh"));
        assert_eq!(complaint(r#"{"energy_kwh": 1.5, "valu": 1}"#), blamed("valu"));
        assert_eq!(
            complaint(r#"[{"energy_kwh": 1.5, "value": 1}, {"value": 1}]"#),
            blamed("[1].energy_kwh")
        );
        assert_eq!(complaint(r#""text""#), blamed("body"));
        assert_eq!(complaint(r#"{"energy_kwh": 1"#), (400, None));
        assert_eq!(complaint("[] []"), (400, None));
    }
}
