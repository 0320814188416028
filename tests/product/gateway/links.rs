//! The signed links of drivers: who can get one, and what it opens.

use std::{fs, net::TcpStream};

use rustix::process::Signal;
use serde_json::json;

use crate::support::{Gateway, Reply, exchange, site};

fn link_in(page: &Reply, part: &str) -> Option<String> {
    page.body.split('"').find(|text| text.contains(part)).map(str::to_owned)
}

#[test]
fn a_read_only_token_sees_no_link_that_could_change_anything() {
    let gateway = Gateway::start(&site("garage", &[("CP1", "")]));
    gateway.charger("CP1").start("A");
    let id = &gateway.get("/api/v1/sessions").json()["items"][0]["id"];
    let made = gateway.post("/api/v1/tokens", &json!({"name": "wall", "role": "read-only"})).json();
    let read = |page: &str| {
        gateway.request("GET", &format!("/sites/garage{page}"), made["token"].as_str(), "")
    };
    assert!(link_in(&gateway.get("/sites/garage/codes"), "/bay/").is_some());
    assert_eq!(read("/codes").status, 403);
    for page in ["", "/chargers", "/chargers/CP1", "/drivers", &format!("/sessions/{id}")] {
        let page = read(page);
        assert_eq!(page.status, 200);
        assert_eq!([link_in(&page, "/bay/"), link_in(&page, "/charge/")], [None, None]);
    }
}

#[test]
fn after_a_restore_an_old_link_does_not_open_the_session_that_has_its_id() {
    let mut gateway = Gateway::start(&site("garage", &[("CP1", "")]));
    // The first page makes the signing key, which the backup must have.
    assert_eq!(gateway.get("/sites/garage").status, 200);
    assert!(gateway.command(&["backup", "monday.db"]).output().unwrap().status.success());
    let plug_in = |gateway: &Gateway, tag| {
        gateway.charger("CP1").start(tag);
        let id = gateway.get("/api/v1/sessions").json()["items"][0]["id"].to_string();
        let page = gateway.get(&format!("/sites/garage/sessions/{id}"));
        (id, link_in(&page, "/pass/").unwrap())
    };
    let opens = |gateway: &Gateway, (id, link): &(String, String)| {
        let code = link.rsplit('/').next().unwrap();
        let request =
            format!("GET /charge/garage/{id} HTTP/1.0\r\nCookie: wattbid_pass={code}\r\n\r\n");
        let page = exchange(&mut TcpStream::connect(gateway.http).unwrap(), request.as_bytes());
        [gateway.request("GET", link, None, "").status, page.unwrap().status]
    };
    let lost = plug_in(&gateway, "first driver");
    assert_eq!(opens(&gateway, &lost), [303, 200]);

    gateway.stop(Signal::TERM);
    fs::copy(gateway.path("monday.db"), gateway.path("wattbid.db")).unwrap();
    gateway.spawn();
    let new = plug_in(&gateway, "second driver");
    assert_eq!(opens(&gateway, &(new.0.clone(), lost.1.clone())), [404, 404]);
    assert_eq!(opens(&gateway, &new), [303, 200]);
}
