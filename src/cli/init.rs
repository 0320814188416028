//! `wattbid init`.

use std::{
    fs::OpenOptions,
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};

use super::config_file::{ConfigFile, flag};
use crate::config;

const EXAMPLES: &str = "Examples:
  wattbid init                      write wattbid.toml
  wattbid init depot.toml           write another file
  wattbid init --from caltech -     print a built-in site";

/// Write a commented configuration that works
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
    let mut options = OpenOptions::new();
    options.write(true).create(true).truncate(true).create_new(!args.force);
    // Passwords will be added to it.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let (name, flag) = (path.display(), flag(path));
    match options.open(path).and_then(|mut file| file.write_all(text.as_bytes())) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            bail!("{name} exists; name another file, or replace it with --force")
        }
        written => written.with_context(|| format!("cannot write {name}"))?,
    }
    let next = format!("  wattbid check{flag}\n  wattbid serve{flag}");
    Ok(writeln!(io::stdout(), "Wrote {name}. Describe your site in it, then run:\n{next}")?)
}
