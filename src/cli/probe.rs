//! `wattbid probe`: asks a running gateway to try one of its chargers.

use std::{
    io::{self, Write},
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail};
use serde_json::Value;
use url::Url;

use super::ConfigFile;
use crate::{
    gateway::{Clock, tls},
    ocpp::{PROBE_TIME, ProbeReport, Quirks},
};

const EXAMPLES: &str = "\
Examples:
  WATTBID_TOKEN=... wattbid probe CP1 --config wattbid.toml
  WATTBID_TOKEN=... wattbid probe CP1 --url https://wattbid.example.com --json

Plug in a car that is not full first. The probe only ever lowers its current.";

/// Try what a connected charger can do, and suggest its quirks
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The id of a charger that is connected
    charger: String,
    #[command(flatten)]
    config: ConfigFile,
    /// The gateway's HTTP address, in place of the configuration's
    #[arg(long)]
    url: Option<Url>,
    /// An admin's token
    #[arg(long, env = "WATTBID_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// A PEM file of the authorities to trust, in place of the system's
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let mut url = args.url.clone().map_or_else(|| configured(&args.config), Ok)?;
    let token = args.token.as_deref().context("set WATTBID_TOKEN to an admin's token")?;
    url.path_segments_mut()
        .map_err(|()| anyhow!("--url must begin with http:// or https://"))?
        .pop_if_empty()
        .extend(["api", "v1", "chargers", &args.charger, "probe"]);
    eprintln!("Probing {}. This takes up to three minutes.", args.charger);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let json = runtime.block_on(ask(args, url, token))?;
    let report = serde_json::from_str(&json).context("the answer is not a probe's report")?;
    let mut out = io::stdout().lock();
    if args.json { Ok(writeln!(out, "{json}")?) } else { print(&mut out, &report) }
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
        // A certificate is for a name.
        (Some(_), Some(url)) => url,
    })
}

async fn ask(args: &Args, url: Url, token: &str) -> Result<String> {
    let trust = tls::client(args.ca.as_deref()).map_err(anyhow::Error::msg)?;
    let client = reqwest::Client::builder()
        .use_preconfigured_tls((*trust).clone())
        .no_proxy()
        .timeout(Clock::System.real(PROBE_TIME) + Duration::from_secs(30))
        .build()?;
    let origin = url.origin().ascii_serialization();
    let response =
        client.post(url).bearer_auth(token).send().await.map_err(reqwest::Error::without_url);
    let response = response.with_context(|| format!("cannot reach a gateway at {origin}"))?;
    let (status, body) = (response.status(), response.text().await?);
    if !status.is_success() {
        let problem: Value = serde_json::from_str(&body).unwrap_or_default();
        bail!(
            "{}",
            problem["detail"].as_str().map_or_else(|| format!("{origin} answers {status}"), plain)
        );
    }
    Ok(body)
}

fn print(out: &mut impl Write, report: &ProbeReport) -> Result<()> {
    writeln!(out, "{}, connector {}\n", report.charger, report.connector)?;
    let width = report.findings.iter().map(|finding| finding.check.len()).max().unwrap_or(0);
    for finding in &report.findings {
        let verdict = finding.works.map_or("untried", |works| if works { "yes" } else { "no" });
        writeln!(out, "  {:width$}  {verdict:7}  {}", finding.check, plain(&finding.detail))?;
    }
    if report.suggested == Quirks::default() {
        writeln!(out, "\nWhat was tried calls for no quirks.")?;
    } else {
        let quirks = toml::Value::try_from(&report.suggested)?;
        writeln!(out, "\nAdd this to its [[site.charger]]:\n\n  quirks = {quirks}")?;
    }
    Ok(())
}

/// A charger's words must not steer the terminal.
fn plain(text: &str) -> String {
    text.replace(char::is_control, " ")
}
