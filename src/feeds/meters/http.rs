//! Reads a meter that answers a GET with JSON.

use std::{path::PathBuf, time::Duration};

use reqwest::{Client, Response, StatusCode, header::AUTHORIZATION};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use url::{Position, Url};

use super::{
    login::{Credentials, Login},
    modbus::Failure,
    values::Values,
};
use crate::{
    feeds::{field, http},
    gateway::Hidden,
};

const TIMEOUT: Duration = Duration::from_secs(5);

/// Where a number is in the meter's answer.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "HttpReading")]
pub struct Field {
    /// The way to the number, such as "emeters.0.power".
    pub field: String,
    /// What to multiply it by: 1000 for kilowatts, or -1 for a meter that counts the other way.
    #[serde(default = "crate::feeds::checks::one")]
    #[schemars(range(min = -1e6, max = 1e6))]
    pub scale: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Endpoint {
    pub url: Hidden,
    pub login: Option<Credentials>,
    pub token: Option<Hidden>,
    pub ca: Option<PathBuf>,
    /// They are added, as are those of `solar`.
    pub power: Vec<Field>,
    pub currents: Vec<Field>,
    pub solar: Vec<Field>,
}

/// What is kept from one reading to the next.
#[derive(Default)]
pub struct Connection {
    client: Option<Client>,
    login: Login,
}

impl Endpoint {
    pub async fn read(&self, connection: &mut Connection) -> Result<Values, Failure> {
        let mut response = self.get(connection).await?;
        // Either this is the first request, or a Digest challenge has expired.
        if self.login.is_some() && wants_login(response.status()) {
            connection.login.asked(response.headers()).map_err(Failure::Unreadable)?;
            // Some devices serve one connection at a time.
            drop(response);
            response = self.get(connection).await?;
        }
        match response.status() {
            status if wants_login(status) => {
                let fix = match (&self.login, &self.token) {
                    (None, None) => "give `username` and `password`, or `token`",
                    (None, Some(_)) => "check `token`",
                    (Some(_), _) => "check `username` and `password`",
                };
                Err(Failure::Unreadable(format!("it answers {status}; {fix}")))
            }
            status if !status.is_success() => {
                Err(Failure::Unreadable(format!("it answers {status}")))
            }
            _ => self
                .values(&http::body(response).await.map_err(silent)?)
                .map_err(Failure::Unreadable),
        }
    }

    async fn get(
        &self,
        Connection { client, login }: &mut Connection,
    ) -> Result<Response, Failure> {
        let url = Url::parse(&self.url.0).map_err(|error| silent(error.into()))?;
        let client = match client {
            Some(client) => client,
            None => client.insert(http::local_client(self.ca.as_deref()).map_err(silent)?),
        };
        let target = &url[Position::BeforePath..Position::AfterQuery];
        let answer = self.login.as_ref().and_then(|credentials| login.header(credentials, target));
        let mut request = client.get(url).timeout(TIMEOUT);
        if let Some(answer) = answer {
            request = request.header(AUTHORIZATION, answer);
        } else if let Some(token) = &self.token {
            request = request.bearer_auth(&token.0);
        }
        http::send(request).await.map_err(silent)
    }

    fn values(&self, body: &[u8]) -> Result<Values, String> {
        let text = String::from_utf8_lossy(body);
        let json: Value = serde_json::from_str(text.trim_start_matches('\u{feff}'))
            .map_err(|error| format!("its answer is not JSON: {error}"))?;
        // A Shelly whose measuring chip has failed goes on answering.
        if json["errors"]
            .as_array()
            .is_some_and(|all| all.iter().any(|e| e == "power_meter_failure"))
        {
            return Err("it reports power_meter_failure".to_owned());
        }
        let number = |Field { field: path, scale }: &Field| {
            let value = field::find(&json, path);
            let value =
                value.ok_or_else(|| format!("its answer {}", field::missing(&json, path)))?;
            let wrong = || format!("{path} is {:.60}, which is not a number", value.to_string());
            Ok(field::number(value).ok_or_else(wrong)? * scale)
        };
        let all =
            |fields: &[Field]| fields.iter().map(number).collect::<Result<Vec<f64>, String>>();
        let sum = |numbers: Vec<f64>| numbers.into_iter().reduce(|a, b| a + b);
        Ok(Values {
            power: sum(all(&self.power)?),
            currents: all(&self.currents)?,
            solar: sum(all(&self.solar)?),
        })
    }
}

fn wants_login(status: StatusCode) -> bool {
    status == StatusCode::UNAUTHORIZED || status == StatusCode::FORBIDDEN
}

fn silent(error: anyhow::Error) -> Failure {
    Failure::Silent(error.to_string())
}
