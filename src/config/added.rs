//! Adds the chargers of the database to those of the file, with the same checks.

use std::{collections::BTreeSet, fmt, sync::Arc};

use serde_json::Value as Json;
use toml::Value;

use super::{
    charger::ChargerTable,
    document::{SCHEMA, SavedDocument, typed},
    error::{Fault, Step},
    file::File,
    shape::Shape,
};
use crate::{
    gateway::{AddedCharger, ChargerProblem, Settings, SettingsSource},
    store::StoredCharger,
};

/// A file as it was read. Later edits to it count only after a reload.
pub(super) struct Source(pub SavedDocument);

impl SettingsSource for Source {
    fn with_chargers(self: Arc<Self>, chargers: Vec<StoredCharger>) -> Result<Settings, String> {
        let document = self.0.open().map_err(|error| error.to_string())?;
        let mut file = document.typed().map_err(|error| error.to_string())?;
        let tables = file.site.iter().flat_map(|site| &site.charger);
        let in_file: BTreeSet<String> =
            tables.flat_map(|table| table.ids().unwrap_or_default()).cloned().collect();
        // For each site, the places in `added` of the chargers at the end of its list.
        let mut appended = vec![Vec::new(); file.site.len()];
        let mut added = Vec::new();
        for stored in chargers {
            let problem = match file.site.iter().position(|site| site.id == stored.site) {
                _ if in_file.contains(&stored.id) => Some(ChargerProblem::InFile),
                None => Some(ChargerProblem::NoSite),
                Some(site) => match table(&stored) {
                    Ok(table) => {
                        file.site[site].charger.push(table);
                        appended[site].push(added.len());
                        None
                    }
                    Err(fault) => Some(invalid(&fault.key.0, &fault.fix)),
                },
            };
            added.push(AddedCharger { stored, problem });
        }
        loop {
            let fault = match file.check(&document.folder) {
                Ok(config) => return Ok(Settings { added, source: Some(self), ..config.gateway }),
                Err(fault) => fault,
            };
            let in_the_file = || document.place(&fault).to_string();
            let (site, charger, key) = charger_at_fault(&file, &fault).ok_or_else(in_the_file)?;
            let from_file = file.site[site].charger.len() - appended[site].len();
            let place =
                appended[site].remove(charger.checked_sub(from_file).ok_or_else(in_the_file)?);
            file.site[site].charger.remove(charger);
            added[place].problem = Some(invalid(key, &fault.fix));
        }
    }
}

/// A JSON value as the file would have it. TOML has no null, so a key with that value is left out.
pub fn json_to_toml(json: &Json) -> Option<Value> {
    Some(match json {
        Json::Null => return None,
        Json::Bool(value) => (*value).into(),
        Json::String(text) => text.as_str().into(),
        Json::Number(number) => match number.as_i64() {
            Some(whole) => whole.into(),
            None => number.as_f64().unwrap_or(f64::INFINITY).into(),
        },
        // A null in a list becomes a number that no key takes, and so is refused in its place.
        Json::Array(items) => Value::Array(
            items.iter().map(|item| json_to_toml(item).unwrap_or(f64::NAN.into())).collect(),
        ),
        Json::Object(keys) => Value::Table(
            keys.iter()
                .filter_map(|(key, value)| Some((key.clone(), json_to_toml(value)?)))
                .collect(),
        ),
    })
}

fn table(stored: &StoredCharger) -> Result<ChargerTable, Fault> {
    let mut keys = stored.keys.clone();
    keys.insert("id".to_owned(), stored.id.as_str().into());
    let shape = Shape(&SCHEMA["properties"]["site"]["items"]["properties"]["charger"]["items"]);
    typed(json_to_toml(&keys.into()).unwrap_or_else(|| toml::Table::new().into()), shape)
}

/// The places of the site and the charger, and the key within the charger.
fn charger_at_fault<'a>(file: &File, fault: &'a Fault) -> Option<(usize, usize, &'a [Step])> {
    let [Step::Name(list), Step::Index(site), within @ ..] = &fault.key.0[..] else { return None };
    let table = file.site.get(*site).filter(|_| list == "site")?;
    match within {
        [Step::Name(list), Step::Index(charger), key @ ..] if list == "charger" => {
            Some((*site, *charger, key))
        }
        // The fallback currents together overload a circuit, so the last added charger is left out.
        [Step::Name(key)] if key == "fallback_amps" => {
            let has_one = |charger: &ChargerTable| {
                charger.fallback_amps.or(table.fallback_amps).is_some_and(|amps| amps > 0.0)
            };
            Some((*site, table.charger.iter().rposition(has_one)?, within))
        }
        _ => None,
    }
}

fn invalid(key: &[Step], fix: &str) -> ChargerProblem {
    let steps = key.iter().map(|step| match step {
        Step::Name(name) => format!(".{name}"),
        Step::Index(index) => format!("[{index}]"),
    });
    let key = steps.collect::<String>().trim_start_matches('.').to_owned();
    ChargerProblem::Invalid { key, fix: fix.to_owned() }
}

/// The text may hold passwords.
impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Source")
    }
}
