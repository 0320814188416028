//! `wattbid secret`: makes a password or a token, and the hash to put in the configuration.

use std::io::{self, BufRead, Read, Write};

use anyhow::{Context, Result, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};

use crate::gateway::{Secret, random_bytes};

const LONGEST: u64 = 1024;
const EXAMPLES: &str = "\
Examples:
  wattbid secret
  wattbid secret --stdin < password.txt

The hash is the value of `password_hash` or `token_hash`. The last line is a separate key,
for the `secret` of a [[webhook]].";

/// Make a password or a token, its hash for the configuration, and a webhook's secret
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Print only the hash, of the first line of standard input
    #[arg(long)]
    stdin: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let mut out = io::stdout().lock();
    if args.stdin {
        let line = io::stdin().lock().take(LONGEST).lines().next().transpose();
        let secret = line.context("cannot read standard input")?.unwrap_or_default();
        ensure!(!secret.is_empty(), "the first line of standard input is empty");
        ensure!(secret.len() < LONGEST as usize, "a secret must be under {LONGEST} bytes");
        writeln!(out, "{}", Secret::hash(&secret))?;
    } else {
        let secret = Secret::generate();
        writeln!(out, "secret  {secret}\nhash    {}", Secret::hash(&secret))?;
        writeln!(out, "webhook whsec_{}", BASE64_STANDARD.encode(random_bytes::<24>()))?;
    }
    Ok(())
}
