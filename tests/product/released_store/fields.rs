//! Compares JSON from the released binary with today's, which may have more fields but no fewer.

use std::collections::BTreeMap;

use serde_json::Value;
use sqlx::Row;

use crate::fleet::Database;

/// Stored fields that were given up on purpose, as `kind.path`. Their values must be migrated or
/// no longer needed.
const RETIRED: &[&str] = &[];

/// The body of each session and document, by kind, site and key.
pub type Records = BTreeMap<[String; 3], String>;

pub fn records(database: &Database) -> Records {
    let sql = "SELECT kind, site, key, body FROM documents
        UNION ALL SELECT 'session', site, CAST(id AS TEXT), body FROM sessions";
    database.query(sql).iter().map(|row| ([0, 1, 2].map(|n| row.get(n)), row.get(3))).collect()
}

/// Describes each value of an old API answer that the new one does not have.
pub fn changed_values(path: &str, old: &Value, new: &Value) -> Vec<String> {
    let same = match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            let field = |(name, value)| {
                changed_values(&format!("{path}.{name}"), value, new.get(name).unwrap_or_default())
            };
            return old.iter().flat_map(field).collect();
        }
        // A newer release may find more to warn of, and may reserve more, but never less.
        (Value::Array(old), Value::Array(new)) if path.ends_with(".alerts") => {
            // The tests configure no webhook, which ends its alerts.
            let mut kept = old.iter().filter(|alert| alert["kind"] != "feed_down");
            kept.all(|old| new.iter().any(|new| changed_values("", old, new).is_empty()))
        }
        (Value::Number(_), _) if path.ends_with(".reserved_amps") => old.as_f64() <= new.as_f64(),
        (Value::String(_), _) if path.ends_with(".uncontrolled") => new.is_string(),
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            let item = |(n, (old, new))| changed_values(&format!("{path}[{n}]"), old, new);
            return old.iter().zip(new).enumerate().flat_map(item).collect();
        }
        (Value::Number(_), _) => old.as_f64() == new.as_f64(),
        _ => old == new,
    };
    if same { Vec::new() } else { vec![format!("{path} was {old}, and is {new}")] }
}

/// Names each field of an old record that is missing from the same record as it is written today.
pub fn lost_fields(path: &str, old: &Value, new: &Value) -> Vec<String> {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            let field = |(name, value)| {
                let path = format!("{path}.{name}");
                match new.get(name) {
                    Some(new) => lost_fields(&path, value, new),
                    None if RETIRED.contains(&&*path) => Vec::new(),
                    None => vec![path],
                }
            };
            old.iter().flat_map(field).collect()
        }
        (Value::Array(old), Value::Array(new)) => {
            old.iter().zip(new).flat_map(|(old, new)| lost_fields(path, old, new)).collect()
        }
        // A mechanism's memory is JSON inside a string.
        (Value::String(old), Value::String(new)) if path == "memory" => {
            let [old, new] = [old, new].map(|text| serde_json::from_str(text).unwrap());
            lost_fields(path, &old, &new)
        }
        _ => Vec::new(),
    }
}
