//! The store in fixtures/store-format-1, loaded into either database.

use std::{fs, io::Read, net::TcpListener, path::Path};

use flate2::read::GzDecoder;
use serde_json::{Value, json};
use sqlx::Row;

use crate::{
    fleet::Database,
    support::{Charger, Dial, Gateway, eventually},
};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/store-format-1");
const TABLES: [&str; 10] = [
    "wattbid_schema",
    "sites",
    "sessions",
    "ledger",
    "samples",
    "usage",
    "log",
    "documents",
    "tokens",
    "settings",
];

/// A gateway that has not been started yet, with the fixture's store and its clock.
pub struct Fixture {
    pub gateway: Gateway,
    pub database: Database,
    /// Where the gateway dials its CPMS. Nothing answers until a test does.
    pub cpms: TcpListener,
    /// The contents of answers.json.
    pub recorded: Value,
}

impl Fixture {
    pub fn on_sqlite() -> Self {
        let (cpms, sites) = sites();
        let gateway = Gateway::new(&sites);
        let database = unpack(&gateway.path("wattbid.db"));
        Self::new(gateway, database, cpms)
    }

    /// In a database of its own on the server `TEST_POSTGRES`, made by the first migration alone.
    pub fn on_postgres(name: &str) -> Self {
        let server = std::env::var("TEST_POSTGRES").expect("TEST_POSTGRES is not set");
        let name = format!("released_{}_{name:.40}", std::process::id());
        Database::new(&server).query(&format!("CREATE DATABASE {name}"));
        let url = format!("{}/{name}", server.rsplit_once('/').unwrap().0);
        let (cpms, sites) = sites();
        let gateway = Gateway::new(&format!("store = {url:?}\n{sites}"));
        let (source, database) = (unpack(&gateway.path("source.db")), Database::new(&url));
        database.script(
            &[
                "CREATE TABLE wattbid_schema (version BIGINT NOT NULL);",
                &include_str!("../../../src/store/migrations/1.sql").replace("{clustered}", ""),
                include_str!("../../../src/store/migrations/1.postgres.sql"),
                &TABLES.map(|table| inserts(&source, table)).concat(),
            ]
            .concat(),
        );
        Self::new(gateway, database, cpms)
    }

    fn new(mut gateway: Gateway, database: Database, cpms: TcpListener) -> Self {
        let recorded: Value = serde_json::from_slice(&read("answers.json")).unwrap();
        gateway.clock = recorded["clock"].as_str().map(str::to_owned);
        Self { gateway, database, cpms, recorded }
    }

    /// Starts the gateway, and waits until every site runs.
    pub fn start(&mut self) {
        self.gateway.spawn();
        eventually("the sites", || (self.gateway.get("/healthz").status == 200).then_some(()));
    }

    /// The time at which the gateway's clock starts.
    pub fn clock(&self) -> &str {
        self.recorded["clock"].as_str().unwrap()
    }

    pub fn api(&self, path: &str) -> Value {
        self.gateway.get(&format!("/api/v1/{path}")).json()
    }

    /// A 1.6 charger that comes back without a reboot.
    pub fn reconnect(&self, id: &str) -> Charger {
        let mut charger = Dial::new(id).to(self.gateway.ocpp).unwrap();
        charger.call("Heartbeat", &json!({}));
        charger
    }
}

fn read(name: &str) -> Vec<u8> {
    fs::read(Path::new(FOLDER).join(name)).unwrap()
}

/// The sites' configuration. It leaves out the webhook, whose calls would reach the CPMS's port.
fn sites() -> (TcpListener, String) {
    let cpms = TcpListener::bind("127.0.0.1:0").unwrap();
    cpms.set_nonblocking(true).unwrap();
    let text = String::from_utf8(read("sites.toml")).unwrap();
    let sites = text.split("[[webhook]]").next().unwrap();
    let sites = sites.replace("{cpms}", &cpms.local_addr().unwrap().to_string());
    (cpms, sites)
}

fn unpack(file: &Path) -> Database {
    let mut bytes = Vec::new();
    GzDecoder::new(&read("wattbid.db.gz")[..]).read_to_end(&mut bytes).unwrap();
    fs::write(file, bytes).unwrap();
    Database::file(file)
}

/// The rows of a SQLite table, as SQL statements.
fn inserts(source: &Database, table: &str) -> String {
    let texts = |sql: &str| -> Vec<String> { source.query(sql).iter().map(|r| r.get(0)).collect() };
    let columns =
        texts(&format!("SELECT 'quote(' || name || ')' FROM pragma_table_info('{table}')"));
    let rows = texts(&format!("SELECT {} FROM {table}", columns.join(" || ',' || ")));
    assert!(!rows.is_empty(), "the fixture has no {table}");
    format!("INSERT INTO {table} VALUES ({});", rows.join("),("))
}
