//! `wattbid init`.

mod questions;

use std::{
    fs::OpenOptions,
    io::{self, ErrorKind, IsTerminal, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow};

use super::config_file::{ConfigFile, flag};
use crate::config;

const EXAMPLES: &str = "Examples:
  wattbid init                      ask about the site, and write wattbid.toml
  wattbid init --example            write an example with two chargers, as without a terminal
  wattbid init depot.toml           write another file
  wattbid init --from caltech -     print a built-in site";

/// Ask about your site, and write its configuration file
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Where to write it, or - for standard output [default: that of --config]
    file: Option<PathBuf>,
    #[command(flatten)]
    config: ConfigFile,
    /// Start from a built-in site
    #[arg(long, value_name = "SITE", value_parser = config::SiteFile::built_in().collect::<Vec<_>>())]
    from: Option<String>,
    /// Ask nothing, and write a commented example
    #[arg(long, conflicts_with = "from")]
    example: bool,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let text = args.from.as_deref().and_then(config::built_in_site).unwrap_or(config::STARTER);
    let path = args.file.as_ref().unwrap_or(&args.config.path);
    if path == Path::new("-") {
        return Ok(io::stdout().write_all(text.as_bytes())?);
    }
    let (name, flag) = (path.display(), flag(path));
    let exists = || anyhow!("{name} exists; name another file, or replace it with --force");
    let asks = args.from.is_none()
        && !args.example
        && io::stdin().is_terminal()
        && io::stdout().is_terminal();
    let answered = match asks {
        true if path.exists() && !args.force => return Err(exists()),
        true => Some(questions::ask(&mut io::stdin().lock(), &mut io::stdout())?),
        false => None,
    };
    let text = answered.as_deref().unwrap_or(text);
    let mut options = OpenOptions::new();
    options.write(true).create(true).truncate(true).create_new(!args.force);
    // Passwords will be added to it.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    match options.open(path).and_then(|mut file| file.write_all(text.as_bytes())) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => return Err(exists()),
        written => written.with_context(|| format!("cannot write {name}"))?,
    }
    if asks {
        let next =
            "It shows a token and the dashboard's address. Sign in there, and add your chargers.";
        return Ok(writeln!(
            io::stdout(),
            "\nWrote {name}. Now run:\n  wattbid serve{flag}\n{next}"
        )?);
    }
    let next = format!("  wattbid check{flag}\n  wattbid serve{flag}");
    Ok(writeln!(io::stdout(), "Wrote {name}. Describe your site in it, then run:\n{next}")?)
}
