//! `wattbid move`.

use std::io::{self, Write};

use anyhow::Result;

use super::{backup::store_url, config_file::ConfigFile};
use crate::store;

const EXAMPLES: &str = "Examples:
  PGPASSWORD=... wattbid move postgres://wattbid@db/wattbid
  wattbid move --from sqlite://monday.db postgres://wattbid@db/wattbid

Stop the gateway first. All is copied or nothing is, and the SQLite file is left as it was.";

/// Move a SQLite database into an empty PostgreSQL database
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The PostgreSQL database
    #[arg(value_name = "URL")]
    to: String,
    /// The SQLite database to move, in place of the configuration's
    #[arg(long, value_name = "URL")]
    from: Option<String>,
    #[command(flatten)]
    config: ConfigFile,
}

pub fn run(args: &Args) -> Result<()> {
    let from = store_url(args.from.as_ref(), &args.config)?;
    let copied = tokio::runtime::Runtime::new()?.block_on(store::transfer(&from, &args.to))?;
    let next = "Set `store` under [server] to the new database, and start the gateway.";
    Ok(writeln!(io::stdout(), "Copied these rows:\n{copied}\n{next}")?)
}
