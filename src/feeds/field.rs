//! Finds a value in JSON by the path that a user has written.

use serde_json::Value;

/// The value at `path`: a key, keys and indexes joined by dots, or a JSON Pointer. Null counts as absent.
pub fn find<'a>(json: &'a Value, path: &str) -> Option<&'a Value> {
    entry(json, path).filter(|value| !value.is_null())
}

/// The same, but null counts as a value.
pub fn entry<'a>(json: &'a Value, path: &str) -> Option<&'a Value> {
    if path.is_empty() || path.starts_with('/') {
        json.pointer(path)
    } else {
        // A key may itself have dots, as the OBIS code 1-0:16.7.0 has.
        json.get(path).or_else(|| json.pointer(&format!("/{}", path.replace('.', "/"))))
    }
}

/// A finite number, also where it is written as text.
pub fn number(value: &Value) -> Option<f64> {
    value.as_f64().filter(|n| n.is_finite()).or_else(|| plain_number(value.as_str()?))
}

pub fn plain_number(text: &str) -> Option<f64> {
    text.trim().trim_matches('"').parse().ok().filter(|n: &f64| n.is_finite())
}

/// Says that `path` is missing, and what there is where the path breaks off.
pub fn missing(json: &Value, path: &str) -> String {
    if entry(json, path).is_some() {
        return format!("has null at {path:?}");
    }
    let cuts = path.rmatch_indices(['.', '/']).map(|(at, _)| &path[..at]);
    let nearest = cuts.filter_map(|parent| find(json, parent)).next().unwrap_or(json);
    match nearest.as_object().filter(|object| !object.is_empty()) {
        Some(object) => {
            let keys: Vec<&str> = object.keys().map(String::as_str).take(20).collect();
            format!("has no {path:?}, only {:.300}", keys.join(", ").escape_debug().to_string())
        }
        None => format!("has no {path:?}"),
    }
}
