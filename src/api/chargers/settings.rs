//! A charger's own settings: configuration keys in OCPP 1.6, and variables in 2.0.1.

use axum::{Json, http::StatusCode};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::remote::{Outcome, Remote, operate};
use crate::{
    api::{
        Problem, Result, SiteContext,
        request::extract::{Body, Name, Names, Params},
        require,
    },
    gateway::Operator,
    ocpp::Version,
};

/// The standard variables that are read when none is named (OCPP 2.0.1, part 2, "Referenced components and variables").
const VARIABLES: [(&str, &str); 9] = [
    ("AlignedDataCtrlr", "Interval Measurands"),
    ("AuthCacheCtrlr", "Enabled"),
    (
        "AuthCtrlr",
        "Enabled AuthorizeRemoteStart LocalAuthorizeOffline LocalPreAuthorize OfflineTxForUnknownIdEnabled",
    ),
    ("ClockCtrlr", "DateTime TimeSource"),
    (
        "OCPPCommCtrlr",
        "HeartbeatInterval OfflineThreshold UnlockOnEVSideDisconnect WebSocketPingInterval",
    ),
    (
        "SampledDataCtrlr",
        "TxEndedMeasurands TxStartedMeasurands TxUpdatedInterval TxUpdatedMeasurands",
    ),
    ("SecurityCtrlr", "Identity SecurityProfile"),
    ("SmartChargingCtrlr", "Enabled PeriodsPerSchedule Phases3to1 ProfileStackLevel RateUnit"),
    (
        "TxCtrlr",
        "EVConnectionTimeOut StopTxOnEVSideDisconnect StopTxOnInvalidId TxStartPoint TxStopPoint",
    ),
];
const ITEMS_PER_MESSAGE: &str = "DeviceDataCtrlr.ItemsPerMessage[GetVariables]";
const MAX_ITEMS_PER_MESSAGE: usize = 16;
/// A key with one of these in its name has its value neither shown nor logged.
const SECRET_WORDS: [&str; 8] =
    ["authorizationkey", "password", "passphrase", "passwd", "psk", "pwd", "secret", "apikey"];

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct KeyChoice {
    /// Only this key. Without it: every key in OCPP 1.6, and the common standard variables in 2.0.1.
    pub key: Option<String>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct ChargerSettings {
    /// In the order of their keys. What the charger does not know is left out.
    pub items: Vec<ChargerSetting>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct ChargerSetting {
    /// In OCPP 2.0.1, `Component.Variable`. Either part may have an `[instance]`, and the component an `@evse`.
    pub key: String,
    /// Null if it has none, or if it is a secret.
    pub value: Option<String>,
    /// Null if the charger does not say.
    pub readonly: Option<bool>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewValue {
    pub value: String,
}

pub async fn read(
    site: SiteContext,
    Name(id): Name,
    Params(KeyChoice { key }): Params<KeyChoice>,
) -> Result<Json<ChargerSettings>> {
    let remote = Remote::reach(&site.gateway, &id).await?;
    let mut items = match (remote.version, key) {
        (Version::V16, key) => read_keys(&remote, key).await?,
        (Version::V201, Some(key)) => read_variables(&remote, &[key]).await?,
        (Version::V201, None) => read_standard_variables(&remote).await?,
    };
    for item in items.iter_mut().filter(|item| is_secret(&item.key)) {
        item.value = None;
    }
    items.sort_by_key(|item| item.key.to_lowercase());
    Ok(Json(ChargerSettings { items }))
}

pub async fn change(
    site: SiteContext,
    operator: Operator,
    Names([id, key]): Names<2>,
    Body(NewValue { value }): Body<NewValue>,
) -> Result<Json<Outcome>> {
    // The name of a vendor's key need not show that its value is a secret, so no value is logged.
    let what = format!("Change the setting {key:.120} of {id}");
    operate(&site, &operator, id, ("change_setting", what), async move |remote| {
        write(&remote, &key, &value).await.map(Json)
    })
    .await
}

pub(super) async fn write(remote: &Remote, key: &str, value: &str) -> Result<Outcome> {
    let longest = remote.version.pick(500, 1000);
    let fits = value.chars().count() <= longest;
    require(fits, "value", &format!("may have at most {longest} characters"))?;
    if remote.version == Version::V16 {
        check_key(key)?;
        return remote.request("ChangeConfiguration", json!({ "key": key, "value": value })).await;
    }
    let mut item = variable(key)?;
    item["attributeValue"] = value.into();
    let result = remote.call("SetVariables", json!({ "setVariableData": [item] })).await?;
    let result = &result["setVariableResult"][0];
    Outcome::of(&result["attributeStatus"], &result["attributeStatusInfo"])
}

pub fn is_secret(key: &str) -> bool {
    let key = key.to_lowercase();
    SECRET_WORDS.iter().any(|word| key.contains(word))
}

async fn read_keys(remote: &Remote, key: Option<String>) -> Result<Vec<ChargerSetting>> {
    key.as_deref().map(check_key).transpose()?;
    let payload = key.map_or(json!({}), |key| json!({ "key": [key] }));
    let result = remote.call("GetConfiguration", payload).await?;
    let items = result["configurationKey"].as_array().into_iter().flatten().filter_map(|item| {
        let (key, value) = (text(&item["key"])?, text(&item["value"]));
        Some(ChargerSetting { key, value, readonly: item["readonly"].as_bool() })
    });
    Ok(items.collect())
}

async fn read_standard_variables(remote: &Remote) -> Result<Vec<ChargerSetting>> {
    let keys = VARIABLES.iter().flat_map(|(component, names)| {
        names.split(' ').map(move |name| format!("{component}.{name}"))
    });
    let keys: Vec<String> = keys.collect();
    let mut items = unless_refused(read_variables(remote, &[ITEMS_PER_MESSAGE.to_owned()]).await)?
        .unwrap_or_default();
    let stated = items.first().and_then(|item| item.value.as_ref()?.parse::<usize>().ok());
    for keys in keys.chunks(stated.unwrap_or(1).clamp(1, MAX_ITEMS_PER_MESSAGE)) {
        match unless_refused(read_variables(remote, keys).await)? {
            Some(found) => items.extend(found),
            None if keys.len() == 1 => {}
            None => {
                for key in keys.chunks(1) {
                    items.extend(
                        unless_refused(read_variables(remote, key).await)?.unwrap_or_default(),
                    );
                }
            }
        }
    }
    Ok(items)
}

async fn read_variables(remote: &Remote, keys: &[String]) -> Result<Vec<ChargerSetting>> {
    let asked = keys.iter().map(|key| variable(key)).collect::<Result<Vec<_>>>()?;
    let result = remote.call("GetVariables", json!({ "getVariableData": &asked })).await?;
    let results = result["getVariableResult"].as_array().map_or(&[][..], Vec::as_slice);
    let items = keys.iter().zip(&asked).filter_map(|(key, asked)| {
        let name = |item: &Value, part: &str| item[part]["name"].as_str().map(str::to_lowercase);
        let answers = |item: &&Value| {
            ["component", "variable"].iter().all(|part| name(item, part) == name(asked, part))
        };
        let item =
            results.iter().find(answers).filter(|item| item["attributeStatus"] == "Accepted")?;
        Some(ChargerSetting {
            key: key.clone(),
            value: text(&item["attributeValue"]),
            readonly: None,
        })
    });
    Ok(items.collect())
}

/// `None` for a CALLERROR, by which some chargers refuse a variable that they lack, or too many at once.
fn unless_refused<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(problem) if problem.code() == StatusCode::CONFLICT => Ok(None),
        result => result.map(Some),
    }
}

fn check_key(key: &str) -> Result<()> {
    require((1..=50).contains(&key.chars().count()), "key", "must have 1 to 50 characters")
}

/// `Component[instance]@evse.Variable[instance]`, as an item of `GetVariables` or `SetVariables`.
fn variable(key: &str) -> Result<Value> {
    let part = |text: &str| {
        let instanced = text.strip_suffix(']').and_then(|text| text.split_once('['));
        let fits = |text: &str| (1..=50).contains(&text.len()) && !text.contains(['[', ']']);
        match instanced {
            Some((name, instance)) => (fits(name) && fits(instance))
                .then(|| json!({ "name": name, "instance": instance })),
            None => fits(text).then(|| json!({ "name": text })),
        }
    };
    let read = || {
        let (component, variable) = key.split_once('.')?;
        let Some((component, evse)) = component.rsplit_once('@') else {
            return Some(json!({ "component": part(component)?, "variable": part(variable)? }));
        };
        let mut component = part(component)?;
        component["evse"] = json!({ "id": evse.parse::<u16>().ok()? });
        Some(json!({ "component": component, "variable": part(variable)? }))
    };
    let form = "must be Component.Variable in OCPP 2.0.1, such as TxCtrlr.EVConnectionTimeOut";
    read().ok_or_else(|| Problem::invalid("key", form))
}

/// Chargers also send numbers and booleans where OCPP has text.
fn text(value: &Value) -> Option<String> {
    match value {
        Value::Null => None,
        Value::String(text) => Some(text.clone()),
        other => Some(other.to_string()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_names_a_variable_with_its_instances_and_evse() {
        assert_eq!(
            variable("Fan[left]@2.Speed[max]").unwrap(),
            json!({
                "component": {"name": "Fan", "instance": "left", "evse": {"id": 2}},
                "variable": {"name": "Speed", "instance": "max"},
            })
        );
        for key in ["HeartbeatInterval", ".A", "A.", "A@x.B", "A[.B", "A.B[]"] {
            assert_eq!(variable(key).unwrap_err().field.as_deref(), Some("key"), "{key}");
        }
    }
}
