//! `wattbid man`.

use std::{fs, path::PathBuf};

use anyhow::{Context, Result};

const EXAMPLES: &str = "Examples:
  wattbid man ~/.local/share/man/man1";

/// Write a man page for wattbid, and one for each command
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The folder to write them to
    folder: PathBuf,
}

pub fn run(args: &Args, command: clap::Command) -> Result<()> {
    fs::create_dir_all(&args.folder)
        .and_then(|()| clap_mangen::generate_to(command, &args.folder))
        .with_context(|| format!("cannot write to {}", args.folder.display()))
}
