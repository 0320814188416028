//! `wattbid study`.

use std::io::{self, Write};

use anyhow::Result;

use super::table::table;
use crate::study::Study;

const EXAMPLES: &str = "Examples:
  wattbid study soft-deadline
  wattbid study assignment --seed 7 --json";

/// Repeat a paper's experiment, and compare the result with its claims
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The paper
    name: Study,
    /// Seeds all randomness
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Print one JSON object, and nothing else, on standard output
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let outcome = args.name.run(args.seed)?;
    let mut out = io::stdout().lock();
    if args.json {
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&outcome)?)?);
    }
    writeln!(out, "{}\n\n{} The seed is {}.", outcome.paper, outcome.method, outcome.seed)?;
    for figures in &outcome.tables {
        write!(out, "\n{}\n\n{}", figures.title, table(&figures.text(), figures.labels()))?;
    }
    for finding in &outcome.findings {
        let verdict = if finding.agrees { "We agree: " } else { "We differ:" };
        writeln!(out, "\nThe paper: {}\n{verdict} {}", finding.claim, finding.result)?;
    }
    Ok(())
}
