//! Checks that the files in `schemas/` are what the types make. `UPDATE_SCHEMAS=1 cargo test schemas` writes them.

use std::{collections::BTreeSet, env, fs, path::Path};

use schemars::schema_for;
use serde_json::Value;

use super::routes::description;
use crate::{
    config,
    ocpp::Bid,
    replay::{Figures, compare::Comparison},
};

#[test]
fn the_generated_files_are_fresh() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("schemas");
    let made = [
        ("bid.json", schema_for!(Bid).to_value()),
        ("compare.json", schema_for!(Comparison).to_value()),
        ("config.json", config::schema().to_value()),
        ("mechanism.json", schema_for!(crate::replay::external::Line).to_value()),
        ("openapi.json", description()),
        ("replay.json", schema_for!(Figures).to_value()),
    ];
    for (name, schema) in made {
        let path = folder.join(name);
        if env::var_os("UPDATE_SCHEMAS").is_some() {
            fs::write(&path, format!("{schema:#}\n")).unwrap();
        }
        let stored: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
        assert!(
            stored == schema,
            "schemas/{name} is stale: run `UPDATE_SCHEMAS=1 cargo test schemas`"
        );
    }
}

#[test]
fn operations_have_unique_ids_and_a_success_and_all_but_two_need_a_token() {
    let description = description();
    let (mut ids, mut open) = (BTreeSet::new(), Vec::new());
    for (path, item) in description["paths"].as_object().unwrap() {
        for operation in item.as_object().unwrap().values() {
            assert!(ids.insert(operation["operationId"].as_str().unwrap()), "{path}");
            assert!(
                operation["responses"]
                    .as_object()
                    .unwrap()
                    .keys()
                    .any(|status| status.starts_with('2')),
                "{path}"
            );
            open.extend(operation["security"].as_array().unwrap().is_empty().then_some(path));
        }
    }
    assert_eq!(open, ["/healthz", "/openapi.json"]);
}
