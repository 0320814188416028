//! The stored `ocpp-*` documents: what happens when one cannot be read.

use serde_json::Value;

use super::{rig::*, scenes::*};
use crate::{
    ocpp::{Hub, Version::V16},
    site::{Document, Snapshot},
};

#[test]
fn a_record_that_lacks_a_field_is_an_error_that_names_both() {
    let mut rig = booted_in(proxied(spec(32.0, 1)), V16);
    let transaction = rig.start(0);
    rig.cpms(0, false);
    rig.stop(0, &transaction, 2000);
    let records = rig.store.documents.iter().filter(|((kind, _), _)| kind.starts_with("ocpp-"));
    let mut kinds = Vec::new();
    for ((kind, key), body) in records {
        kinds.push(kind.as_str());
        let Value::Object(fields) = serde_json::from_str(body).unwrap() else { panic!("{body}") };
        // Fields that were added to the first format have a default.
        for name in fields.keys().filter(|name| *name != "settings_list") {
            let mut rest = fields.clone();
            rest.remove(name);
            let body = Some(Value::Object(rest).to_string());
            let documents = vec![Document { kind: kind.clone(), key: key.clone(), body }];
            let snapshot = Snapshot { documents, ..Snapshot::default() };
            let error = Hub::new(rig.now, rig.spec.clone(), snapshot).err().expect(name);
            assert!([kind, key, name].iter().all(|word| error.contains(*word)), "{error}");
        }
    }
    assert_eq!(kinds, ["ocpp-cpms", "ocpp-cpms-queued", "ocpp-cpms-verdict", "ocpp-link"]);
}
