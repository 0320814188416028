//! Tokens, roles and the audit log.

use serde_json::json;

use super::{GARAGE, delete, expect, garage, in_hours, items};

#[test]
fn every_described_route_exists_and_enforces_its_role() {
    let gateway = garage();
    let made =
        expect(201, &gateway.post("/api/v1/tokens", &json!({"name": "wall", "role": "read-only"})));
    let reader = made["token"].as_str();
    let description = expect(200, &gateway.request("GET", "/openapi.json", None, ""));
    let mut guarded = 0;
    for (template, item) in description["paths"].as_object().unwrap() {
        // The site does not exist, so that even the event stream ends.
        let path = template.replace(['{', '}'], "") + "?site=none";
        for (method, operation) in item.as_object().unwrap() {
            let ask = |token| gateway.request(&method.to_uppercase(), &path, token, "");
            let Some(role) = operation["security"][0]["token"][0].as_str() else {
                expect(200, &ask(None));
                continue;
            };
            expect(401, &ask(None));
            let reply = ask(reader);
            assert_eq!(reply.status == 403, role == "admin", "{method} {path}: {reply:?}");
            assert!(
                reply.status < 500 && reply.status != 405 && !reply.body.contains("such route"),
                "{method} {path}: {reply:?}"
            );
            guarded += 1;
        }
    }
    assert!(guarded > 50, "{guarded}");

    expect(204, &delete(&gateway, "/api/v1/tokens/wall"));
    expect(401, &gateway.request("GET", "/api/v1/sites", reader, ""));
    expect(409, &delete(&gateway, "/api/v1/tokens/admin"));
    expect(404, &gateway.get("/api/v1/nothing"));
    expect(405, &delete(&gateway, "/api/v1/sessions"));
}

#[test]
fn commands_are_audited_by_name_also_when_they_fail_and_without_their_secrets() {
    let gateway = garage();
    let made =
        expect(201, &gateway.post("/api/v1/tokens", &json!({"name": "night", "role": "admin"})));
    let post = |path: &str, body: serde_json::Value| {
        gateway.request("POST", path, made["token"].as_str(), &body.to_string())
    };
    expect(201, &post(&format!("{GARAGE}/limits"), json!({"kw": 11, "end": in_hours(1)})));
    let password = json!({"key": "AuthorizationKey", "value": "sesame"});
    expect(503, &post("/api/v1/chargers/CP1/calls/ChangeConfiguration", password));

    let log = items(&gateway, "/api/v1/log?topic=audit");
    let mut deeds: Vec<_> = log
        .iter()
        .map(|entry| format!("{} {}", entry["subject"], entry["kind"]).replace('"', ""))
        .collect();
    deeds.sort();
    assert_eq!(deeds, ["admin add_token", "night add_signal", "night call"]);
    let text = json!(log).to_string();
    assert!(text.contains("limit of 11 kW") && text.contains("to CP1 (failed: "), "{text}");
    assert!(!text.contains("sesame") && !text.contains(made["token"].as_str().unwrap()));
}
