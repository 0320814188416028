//! The options of `wattbid bench`.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    str::FromStr,
};

use url::{Host, Url};

use crate::market::Kind;

#[derive(Debug, Clone, clap::Args)]
pub struct Load {
    /// How many chargers connect, each in a transaction
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..=25_000))]
    pub(super) chargers: u32,
    /// How long the load is measured
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=3600))]
    pub(super) seconds: u64,
    /// The seconds between one charger's reports; 0 sends them back to back
    #[arg(long, value_name = "SECONDS", default_value_t = 0, value_parser = clap::value_parser!(u64).range(0..=3600))]
    pub(super) interval: u64,
    /// How many sites the chargers are divided among
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..), conflicts_with = "url")]
    pub(super) sites: u32,
    /// The sites' mechanism, in place of the default
    #[arg(long, value_name = "NAME", conflicts_with = "url")]
    pub(super) mechanism: Option<Kind>,
    /// Run the gateway as a proxy for this CPMS on loopback
    #[arg(long, value_name = "URL", conflicts_with = "url")]
    pub(super) upstream: Option<Endpoint>,
    /// Afterwards kill the gateway, start it again, and time until every charger is back
    #[arg(long, conflicts_with = "url")]
    pub(super) restart: bool,
    /// Load this OCPP 1.6 server on loopback, in place of a gateway of our own. Its chargers are CP0, CP1 and so on
    #[arg(long, value_name = "URL")]
    pub(super) url: Option<Endpoint>,
    /// The process behind --url, whose CPU and memory are measured
    #[arg(long, value_name = "PID", requires = "url")]
    pub(super) pid: Option<u32>,
}

/// A WebSocket address on loopback.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Endpoint {
    pub(super) address: SocketAddr,
    /// With no slash at its end.
    pub(super) path: String,
}

pub fn charger_id(number: usize) -> String {
    format!("CP{number}")
}

impl FromStr for Endpoint {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FIX: &str = "must be a ws:// address on loopback, such as ws://127.0.0.1:9000/ocpp";
        let url = Url::parse(text).ok().filter(|url| url.scheme() == "ws").ok_or(FIX)?;
        let ip: IpAddr = match url.host() {
            Some(Host::Domain("localhost")) => Ipv4Addr::LOCALHOST.into(),
            Some(Host::Ipv4(ip)) if ip.is_loopback() => ip.into(),
            Some(Host::Ipv6(ip)) if ip.is_loopback() => ip.into(),
            _ => return Err(FIX),
        };
        let path = url.path().trim_end_matches('/').to_owned();
        Ok(Self { address: SocketAddr::new(ip, url.port().unwrap_or(80)), path })
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ws://{}{}", self.address, self.path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_loopback_can_be_named() {
        let parsed =
            |text: &str| text.parse::<Endpoint>().ok().map(|endpoint| endpoint.to_string());
        assert_eq!(
            parsed("ws://localhost:9000/ocpp/").as_deref(),
            Some("ws://127.0.0.1:9000/ocpp")
        );
        assert_eq!(parsed("ws://[::1]:9000").as_deref(), Some("ws://[::1]:9000"));
        for text in [
            "ws://192.0.2.1/",
            "ws://localhost.example/",
            "ws://127.0.0.1@example.org/",
            "http://127.0.0.1/",
        ] {
            assert_eq!(parsed(text), None, "{text}");
        }
    }
}
