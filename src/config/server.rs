//! `[server]`: ports, the database, operators' tokens and limits.

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    access::{secret, url},
    error::{Checked, Fault, Within, ensure},
    values::{check_name, readable},
};
use crate::{
    gateway::{Hidden, Limits, ListenerSettings, Role, Secret, ServerSettings, Tls, Token},
    units::Span,
};

/// What all sites share.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "Server")]
pub(super) struct ServerTable {
    /// Where chargers connect. By default "127.0.0.1:9000".
    ocpp: Option<String>,
    /// Where the API and the pages are served. By default "127.0.0.1:8080".
    http: Option<String>,
    /// "sqlite://PATH" or "postgres://...". By default "sqlite://wattbid.db".
    store: Option<String>,
    /// "nats://...", to make a cluster of the nodes that share a PostgreSQL database.
    nats: Option<String>,
    /// Where drivers' phones reach the HTTP listener. QR codes point there.
    public_url: Option<String>,
    /// Where chargers reach the OCPP listener, such as "wss://charge.example.com/ocpp". The dashboard shows it.
    charger_url: Option<String>,
    /// An admin's bearer token. With no token at all, the first start makes one and shows it.
    token: Option<String>,
    /// Further tokens, each as a `[[server.operator]]`.
    operator: Vec<Operator>,
    /// Lets chargers without a password or certificate connect from other machines.
    pub allow_open_chargers: bool,
    /// How many days chargers' meter readings are kept; 0 is for ever. By default 90.
    #[schemars(range(max = 36_500))]
    retention_days: Option<u32>,
    /// How many days the log, and messages that a CPMS refused, are kept; 0 is for ever. By default 730.
    #[schemars(range(max = 36_500))]
    log_retention_days: Option<u32>,
    /// TLS for chargers.
    ocpp_tls: Option<TlsTable>,
    /// TLS for the API and the pages.
    http_tls: Option<TlsTable>,
    limits: LimitsTable,
}

/// A named token.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Operator {
    /// The name under which its commands are logged.
    name: String,
    /// What the token may do.
    role: Role,
    /// The token itself.
    token: Option<String>,
    /// In place of `token`: its hash, from `wattbid secret`.
    token_hash: Option<String>,
}

/// PEM files, which are read again when they change.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Tls")]
struct TlsTable {
    /// The file of the server's certificate, followed by its chain.
    certificate: PathBuf,
    /// The file of its private key.
    key: PathBuf,
    /// The file of the authorities that sign chargers' certificates. Only under `ocpp_tls`.
    client_ca: Option<PathBuf>,
}

/// Bounds on what a client may ask of the gateway.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Limits")]
struct LimitsTable {
    /// The longest OCPP message.
    #[schemars(range(min = 1024, max = 67_108_864))]
    frame_bytes: Option<usize>,
    /// A charger that sends more is read more slowly.
    #[schemars(range(min = 1, max = 10_000_000))]
    messages_per_second: Option<u32>,
    /// Chargers' sockets, handshakes included.
    #[schemars(range(min = 1, max = 10_000_000))]
    connections: Option<usize>,
    /// Sockets of the API and the pages.
    #[schemars(range(min = 1, max = 10_000_000))]
    http_connections: Option<usize>,
    /// The time for TLS and the head of a request together.
    #[schemars(range(min = 1, max = 600))]
    handshake_seconds: Option<u64>,
    /// The longest body of an HTTP request.
    #[schemars(range(min = 1024, max = 67_108_864))]
    body_bytes: Option<usize>,
    /// Failed logins in a minute, from one address under one name, before further tries must wait.
    #[schemars(range(min = 1, max = 1_000_000))]
    failed_logins: Option<u32>,
}

impl ServerTable {
    pub fn check(&self, folder: &Path) -> Checked<ServerSettings> {
        let ocpp = address(self.ocpp.as_deref().unwrap_or("127.0.0.1:9000")).within("ocpp")?;
        let http = address(self.http.as_deref().unwrap_or("127.0.0.1:8080")).within("http")?;
        ensure(ocpp != http || ocpp.port() == 0, "http", "is also `ocpp`; give each its own port")?;
        let store = store(self.store.as_deref().unwrap_or("sqlite://wattbid.db"), folder)
            .within("store")?;
        crate::store::check_url(&store).map_err(|error| Fault::new("store", error.to_string()))?;
        let mut server = ServerSettings::new(ocpp, http, &store);
        let secure = |listener: &mut ListenerSettings, table: &Option<TlsTable>| {
            listener.tls = table.as_ref().map(|table| table.check(folder)).transpose()?;
            Ok(())
        };
        secure(&mut server.ocpp, &self.ocpp_tls).within("ocpp_tls")?;
        secure(&mut server.http, &self.http_tls).within("http_tls")?;
        let asks_operators = server.http.tls.as_ref().is_some_and(|tls| tls.client_ca.is_some());
        ensure(
            !asks_operators,
            "http_tls.client_ca",
            "only chargers present certificates; move it to `ocpp_tls`",
        )?;
        if let Some(nats) = &self.nats {
            nats.split(',')
                .try_for_each(|one| url(one, &["nats", "tls"]).map(drop))
                .within("nats")?;
            let fix =
                "a cluster needs PostgreSQL; set `store = \"postgres://...\"`, or remove `nats`";
            ensure(store.starts_with("postgres"), "nats", fix)?;
            server.nats = Some(Hidden(nats.clone()));
        }
        let public_url = self.public_url.as_ref().map(|text| url(text, &["https", "http"]));
        server.public_url = public_url.transpose().within("public_url")?;
        let charger_url = self.charger_url.as_ref().map(|text| url(text, &["wss", "ws"]));
        server.charger_url = charger_url.transpose().within("charger_url")?;
        server.tokens = self.tokens()?;
        server.limits = self.limits.over(server.limits);
        if let Some(days) = self.retention_days {
            server.retention = (days > 0).then(|| Span::days(days.into()));
        }
        if let Some(days) = self.log_retention_days {
            server.log_retention = (days > 0).then(|| Span::days(days.into()));
        }
        Ok(server)
    }

    fn tokens(&self) -> Checked<Vec<Token>> {
        let admin = bearer(self.token.as_deref(), None)?;
        let admin =
            admin.map(|secret| Token { name: "admin".to_owned(), role: Role::Admin, secret });
        let mut tokens = Vec::from_iter(admin);
        for (index, operator) in self.operator.iter().enumerate() {
            tokens.push(operator.check(&tokens).within_item("operator", index)?);
        }
        Ok(tokens)
    }
}

impl Operator {
    fn check(&self, earlier: &[Token]) -> Checked<Token> {
        check_name(&self.name).within("name")?;
        let unique = earlier.iter().all(|token| token.name != self.name);
        ensure(unique, "name", "another token has this name; rename one")?;
        let repeated =
            |plain: &String| earlier.iter().any(|token| token.secret.matches(plain.as_bytes()));
        ensure(
            !self.token.iter().any(repeated),
            "token",
            "another operator has it; give each their own",
        )?;
        let secret =
            bearer(self.token.as_deref(), self.token_hash.as_deref())?.ok_or_else(|| {
                Fault::new("token", "is missing; add it or `token_hash`, from `wattbid secret`")
            })?;
        Ok(Token { name: self.name.clone(), role: self.role, secret })
    }
}

impl TlsTable {
    fn check(&self, folder: &Path) -> Checked<Tls> {
        let client_ca = self.client_ca.as_ref().map(|path| readable(folder, path));
        Ok(Tls {
            certificate: readable(folder, &self.certificate).within("certificate")?,
            key: readable(folder, &self.key).within("key")?,
            client_ca: client_ca.transpose().within("client_ca")?,
        })
    }
}

impl LimitsTable {
    fn over(&self, usual: Limits) -> Limits {
        Limits {
            frame_bytes: self.frame_bytes.unwrap_or(usual.frame_bytes),
            messages_per_second: self.messages_per_second.unwrap_or(usual.messages_per_second),
            connections: self.connections.unwrap_or(usual.connections),
            http_connections: self.http_connections.unwrap_or(usual.http_connections),
            handshake: self.handshake_seconds.map_or(usual.handshake, Duration::from_secs),
            body_bytes: self.body_bytes.unwrap_or(usual.body_bytes),
            failed_logins: self.failed_logins.unwrap_or(usual.failed_logins),
        }
    }
}

fn bearer(plain: Option<&str>, hash: Option<&str>) -> Checked<Option<Secret>> {
    let sendable = plain.is_none_or(|plain| plain.bytes().all(|byte| byte.is_ascii_graphic()));
    ensure(sendable, "token", "must be ASCII without spaces, as it travels in a header")?;
    secret("token", plain, hash)
}

fn address(text: &str) -> Checked<SocketAddr> {
    let fix = "must be an IP address and a port: \"127.0.0.1:9000\" for this machine alone, or \"0.0.0.0:9000\" for all";
    let text = text.trim().to_lowercase().replace("localhost:", "127.0.0.1:");
    text.parse().map_err(|_| Fault::new("", fix))
}

/// A relative SQLite path starts at `folder`, so that every command finds the same database.
fn store(text: &str, folder: &Path) -> Checked<String> {
    let wrong = || Fault::new("", "must be \"sqlite://PATH\" or \"postgres://USER@HOST/DATABASE\"");
    match text.trim().split_once(':').ok_or_else(wrong)? {
        ("postgres" | "postgresql", rest) if rest.starts_with("//") => Ok(text.trim().to_owned()),
        ("sqlite", rest) => match rest.strip_prefix("//").unwrap_or(rest) {
            "" => Err(wrong()),
            ":memory:" => Ok(text.trim().to_owned()),
            path => Ok(format!("sqlite://{}", folder.join(path).display())),
        },
        _ => Err(wrong()),
    }
}
