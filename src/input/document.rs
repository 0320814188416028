//! JSON files that people write by hand.

use std::path::Path;

use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_path_to_error::Segment;

use super::{Error, json, read_text};

/// Reads a file into a type whose keys are in snake case. The file's may be in any case.
pub fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T, Error> {
    parse(&read_text(path)?).map_err(|e| e.in_file(path))
}

fn parse<T: DeserializeOwned>(text: &str) -> Result<T, Error> {
    let value = serde_json::from_str(&json::strict(text))
        .map_err(|e| Error::new(format!("is not JSON: {e}")))?;
    let mut value = plain(value)?;
    loop {
        let error = match serde_path_to_error::deserialize(&value) {
            Ok(document) => return Ok(document),
            Err(error) => error,
        };
        // Only the type knows under which keys "7" is a number, and under which a name.
        let key = error.path().iter().rev().find_map(|step| match step {
            Segment::Map { key } => Some(key),
            _ => None,
        });
        if !key.is_some_and(|key| unquote(&mut value, key, false)) {
            return Err(Error::new(in_plain_words(error.to_string())));
        }
    }
}

/// Serde ends its message with the name of the Rust type that it expected.
fn in_plain_words(message: String) -> String {
    if let Some(place) = message.strip_suffix("invalid number") {
        return format!("{place}expected a whole number that is not negative");
    }
    let Some((start, expected)) = message.rsplit_once(", expected ") else { return message };
    let expected = match expected {
        "f64" => "a number",
        "u8" | "u16" | "u32" | "u64" | "usize" => "a whole number that is not negative",
        "a sequence" => "a list",
        name if name.starts_with("struct ") => "an object",
        other => other,
    };
    format!("{start}, expected {expected}")
}

/// Takes the quotes off the numbers under each `key`, and says whether there were any.
fn unquote(value: &mut Value, key: &str, under: bool) -> bool {
    let inner: Vec<(&mut Value, bool)> = match value {
        Value::Array(items) => items.iter_mut().map(|item| (item, under)).collect(),
        Value::Object(entries) => {
            entries.iter_mut().map(|(own, item)| (item, own == key)).collect()
        }
        Value::String(text) if under => {
            let number =
                text.trim().parse().ok().and_then(|number| plain(Value::Number(number)).ok());
            return number.map(|number| *value = number).is_some();
        }
        _ => return false,
    };
    inner.into_iter().map(|(item, under)| unquote(item, key, under)).filter(|&found| found).count()
        > 0
}

/// With keys in snake case, and 3.0 as 3.
fn plain(value: Value) -> Result<Value, Error> {
    Ok(match value {
        Value::Array(items) => items.into_iter().map(plain).collect::<Result<_, _>>()?,
        Value::Object(entries) => {
            let mut object = serde_json::Map::new();
            for (key, value) in entries {
                if object.insert(snake_case(&key), plain(value)?).is_some() {
                    return Err(Error::new(format!("the key {key:?} is given twice")));
                }
            }
            object.into()
        }
        other => match other.as_f64() {
            Some(number) if number.fract() == 0.0 && number.abs() < 1e15 => (number as i64).into(),
            _ => other,
        },
    })
}

fn snake_case(key: &str) -> String {
    let mut snake = String::new();
    let mut after_small = false;
    for c in key.trim().replace("kWh", "kwh").replace("KWh", "Kwh").replace([' ', '-'], "_").chars()
    {
        if after_small && c.is_uppercase() {
            snake.push('_');
        }
        after_small = c.is_lowercase();
        snake.extend(c.to_lowercase());
    }
    snake
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, serde::Deserialize)]
    struct Class {
        kwh_per_slot: u32,
    }

    #[test]
    fn keys_may_have_any_case_and_a_refusal_names_its_place() {
        for key in ["KWH_PER_SLOT", "kWhPerSlot", "Kwh per slot "] {
            assert_eq!(parse(&format!("{{\"{key}\": 2.0}}")), Ok(Class { kwh_per_slot: 2 }));
        }
        assert_eq!(parse(r#"{"kwh_per_slot": "2"}"#), Ok(Class { kwh_per_slot: 2 }));
        assert!(parse::<Class>(r#"{"kwh_per_slot": "two"}"#).is_err());
        let refusal = |text| parse::<Vec<Class>>(text).unwrap_err().to_string();
        assert!(refusal(r#"[{"kwh_per_slot": 2.5}]"#).starts_with("[0].kwh_per_slot: "));
        assert!(
            refusal(r#"[{"kwh_per_slot": -1}]"#).ends_with("whole number that is not negative")
        );
        assert!(refusal("[true]").ends_with("expected an object"));
        assert!(refusal("[\n{\"kwh_per_slot\": 2,5}]").contains("line 2"));
    }
}
