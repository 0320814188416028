//! How a command reaches the API of a running gateway.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail};
use reqwest::Method;
use serde_json::Value;
use url::Url;

use super::config_file::ConfigFile;
use crate::gateway::tls;

#[derive(Debug, clap::Args)]
pub struct Remote {
    #[command(flatten)]
    config: ConfigFile,
    /// The gateway's HTTP address, in place of the configuration's
    #[arg(long)]
    url: Option<Url>,
    /// An operator's token
    #[arg(long, env = "WATTBID_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// A PEM file of the authorities to trust, in place of the system's
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
}

impl Remote {
    /// The address of a route under `/api/v1`.
    pub fn route(&self, segments: &[&str]) -> Result<Url> {
        let mut url = self.url.clone().map_or_else(|| configured(&self.config), Ok)?;
        url.path_segments_mut()
            .map_err(|()| anyhow!("--url must begin with http:// or https://"))?
            .pop_if_empty()
            .extend(["api", "v1"])
            .extend(segments);
        Ok(url)
    }

    /// Gives the body of the answer. A problem becomes the error.
    pub fn ask(&self, method: Method, url: Url, timeout: Duration) -> Result<String> {
        let token = self.token.as_deref().context("set WATTBID_TOKEN to an operator's token")?;
        let trust = tls::client(self.ca.as_deref()).map_err(anyhow::Error::msg)?;
        let client = reqwest::Client::builder()
            .tls_backend_preconfigured((*trust).clone())
            .no_proxy()
            .timeout(timeout)
            .build()?;
        let origin = url.origin().ascii_serialization();
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let response = client
                .request(method, url)
                .bearer_auth(token)
                .send()
                .await
                .map_err(reqwest::Error::without_url);
            let response =
                response.with_context(|| format!("cannot reach a gateway at {origin}"))?;
            let (status, body) = (response.status(), response.text().await?);
            if !status.is_success() {
                let problem: Value = serde_json::from_str(&body).unwrap_or_default();
                bail!(
                    "{}",
                    problem["detail"]
                        .as_str()
                        .map_or_else(|| format!("{origin} answers {status}"), plain)
                );
            }
            Ok(body)
        })
    }
}

/// Removes control characters, so that a charger's text cannot send escape codes to the terminal.
pub fn plain(text: &str) -> String {
    text.replace(char::is_control, " ")
}

fn configured(file: &ConfigFile) -> Result<Url> {
    let server = file.load()?.gateway.server;
    let mut address = server.http.address;
    match address {
        _ if !address.ip().is_unspecified() => {}
        SocketAddr::V4(_) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        SocketAddr::V6(_) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
    }
    Ok(match (server.http.tls, server.public_url) {
        (None, _) => format!("http://{address}").parse()?,
        (Some(_), None) => format!("https://{address}").parse()?,
        // A certificate is valid for the public name, not for the IP address.
        (Some(_), Some(url)) => url,
    })
}
