//! `wattbid probe`: asks a running gateway to try one of its chargers.

use std::{
    io::{self, Write},
    time::Duration,
};

use anyhow::{Context, Result};
use reqwest::Method;

use super::{
    output::remark,
    remote::{Remote, plain},
};
use crate::{
    gateway::Clock,
    ocpp::{PROBE_TIME, ProbeReport, Quirks},
};

const EXAMPLES: &str = "\
Examples:
  WATTBID_TOKEN=... wattbid probe CP1 --config wattbid.toml
  WATTBID_TOKEN=... wattbid probe CP1 --url https://wattbid.example.com --json

Plug in a car that is not full first. The probe only ever lowers its current.";

/// Test which current limits a connected charger follows, and suggest settings for it
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The id of a charger that is connected
    charger: String,
    #[command(flatten)]
    remote: Remote,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let url = args.remote.route(&["chargers", &args.charger, "probe"])?;
    remark(format_args!("Probing {}. This takes up to three minutes.", args.charger));
    let json = args.remote.ask(
        Method::POST,
        url,
        Clock::System.real(PROBE_TIME) + Duration::from_secs(30),
    )?;
    let report = serde_json::from_str(&json).context("the answer is not a probe's report")?;
    let mut out = io::stdout().lock();
    if args.json { Ok(writeln!(out, "{json}")?) } else { print(&mut out, &report) }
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
