//! A charger's keys as the fields of a form, and back.

use std::collections::BTreeMap;

use serde_json::{Map, Value};

use crate::{
    api::{Problem, Result, chargers::added::SECRET_KEYS},
    config::json_to_toml,
};

/// What a form holds, by the fields' names. Empty fields are left out.
pub type Fields = BTreeMap<String, String>;

/// The field for all keys that have none of their own, as TOML.
pub const OTHER: &str = "other";
const TEXTS: [&str; 4] = ["name", "circuit", "autostart_tag", "ocpp"];
const NUMBERS: [&str; 5] = ["max_amps", "dc_kw", "min_amps", "fallback_amps", "connectors"];
/// The choices for `phases`. A space separates the lines of a list.
pub const PHASES: [(&str, &str); 9] = [
    ("", "Three: L1, L2, L3"),
    ("L2 L3 L1", "Three: L2, L3, L1"),
    ("L3 L1 L2", "Three: L3, L1, L2"),
    ("L1", "One: L1"),
    ("L2", "One: L2"),
    ("L3", "One: L3"),
    ("L1-L2", "Between L1 and L2"),
    ("L2-L3", "Between L2 and L3"),
    ("L3-L1", "Between L3 and L1"),
];

/// Secrets are left out.
pub fn to_fields(keys: &Map<String, Value>) -> Fields {
    let (mut fields, mut other) = (Fields::new(), Vec::new());
    for (key, value) in keys.iter().filter(|(key, _)| !SECRET_KEYS.contains(&key.as_str())) {
        let text = match value {
            Value::String(text) if TEXTS.contains(&key.as_str()) => Some(text.clone()),
            Value::Number(number) if NUMBERS.contains(&key.as_str()) => Some(number.to_string()),
            _ if key == "phases" => {
                let mut choices = PHASES[1..].iter().map(|choice| choice.0);
                choices.find(|choice| phases(choice) == *value).map(str::to_owned)
            }
            _ => None,
        };
        match text {
            Some(text) => drop(fields.insert(key.clone(), text)),
            None => other.extend(json_to_toml(value).map(|value| format!("{key} = {value}"))),
        }
    }
    fields.insert(OTHER.to_owned(), other.join("\n"));
    fields
}

/// Only the fields that [`to_fields`] makes are read.
pub fn to_keys(fields: &Fields) -> Result<Map<String, Value>> {
    let other = fields.get(OTHER).map_or("", |text| text).parse::<toml::Table>();
    let other = other
        .map_err(|error| Problem::invalid(OTHER, format!("is not TOML: {}", error.message())))?;
    let Ok(Value::Object(mut keys)) = serde_json::to_value(other) else {
        return Err(Problem::invalid(OTHER, "has a value that a charger cannot have"));
    };
    for (key, text) in fields.iter().map(|(key, text)| (key.as_str(), text.trim())) {
        let value = match key {
            _ if text.is_empty() => continue,
            "phases" => phases(text),
            _ if TEXTS.contains(&key) => text.into(),
            _ if NUMBERS.contains(&key) => match (text.parse::<i64>(), text.parse::<f64>()) {
                (Ok(whole), _) => whole.into(),
                (_, Ok(number)) if number.is_finite() => number.into(),
                _ => return Err(Problem::invalid(key, "must be a number")),
            },
            _ => continue,
        };
        if keys.insert(key.to_owned(), value).is_some() {
            return Err(Problem::invalid(key, "is also among the other keys; give it once"));
        }
    }
    Ok(keys)
}

fn phases(choice: &str) -> Value {
    if choice.contains(' ') { choice.split(' ').collect() } else { choice.into() }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_key_but_a_secret_survives_the_form() {
        for keys in [
            json!({"name": "Flat \"3\"", "max_amps": 15.5, "connectors": 2, "phases": ["L2", "L3", "L1"]}),
            json!({"phases": 2, "connectors": [{"dc_kw": 50}], "quirks": {"unit": "watts", "steps": [6, 8]}}),
        ] {
            let mut stored = keys.as_object().unwrap().clone();
            stored.insert("upstream_password".to_owned(), "sesame".into());
            assert_eq!(Value::from(to_keys(&to_fields(&stored)).unwrap()), keys);
        }
    }
}
