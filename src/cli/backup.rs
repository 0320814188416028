//! `wattbid backup`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::Result;

use super::config_file::ConfigFile;
use crate::store;

const EXAMPLES: &str = "Examples:
  wattbid backup monday.db
  wattbid backup --store postgres://wattbid@db/wattbid monday.db

The copy is a SQLite database. To restore, point `store` under [server] at a copy of it, or load it
into PostgreSQL with `wattbid move`.";

/// Copy the database to a file, even while the gateway runs
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The file to make
    file: PathBuf,
    /// The database to copy, in place of the configuration's
    #[arg(long, value_name = "URL")]
    store: Option<String>,
    #[command(flatten)]
    config: ConfigFile,
}

pub fn run(args: &Args) -> Result<()> {
    let url = store_url(args.store.as_ref(), &args.config)?;
    let copied = tokio::runtime::Runtime::new()?.block_on(store::backup(&url, &args.file))?;
    Ok(writeln!(io::stdout(), "Wrote {}, with these rows:\n{copied}", args.file.display())?)
}

pub fn store_url(named: Option<&String>, config: &ConfigFile) -> Result<String> {
    match named {
        Some(url) => Ok(url.clone()),
        None => Ok(config.load()?.gateway.server.store.0),
    }
}
