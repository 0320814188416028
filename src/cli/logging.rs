//! Logs, which go to standard error as text or as JSON.

use std::io::{self, IsTerminal};

use tracing_subscriber::EnvFilter;

use super::output::remark;

const DEFAULT_FILTER: &str = "warn,wattbid=info";

#[derive(Debug, clap::Args)]
#[group(id = "logging")]
pub struct Args {
    /// What to log: error, warn, info, debug or trace, or a filter such as warn,wattbid::gateway=debug
    #[arg(long, global = true, env = "WATTBID_LOG", value_name = "LEVEL", value_parser = filter, help_heading = "Logs")]
    log: Option<String>,
    /// How to write logs
    #[arg(
        long,
        global = true,
        env = "WATTBID_LOG_FORMAT",
        value_name = "FORMAT",
        default_value = "text",
        ignore_case = true,
        help_heading = "Logs"
    )]
    log_format: Format,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Args {
    pub fn start(&self) {
        let filter = EnvFilter::new(self.log.as_deref().unwrap_or(DEFAULT_FILTER));
        let logs = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_writer(io::stderr)
            .log_internal_errors(false);
        let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        match self.log_format {
            Format::Text => logs.with_ansi(colour).with_target(false).init(),
            Format::Json => logs.json().flatten_event(true).init(),
        }
    }

    /// Says why the command failed.
    pub fn report(&self, error: &anyhow::Error) {
        match self.log_format {
            Format::Json if tracing::enabled!(tracing::Level::ERROR) => {
                tracing::error!("{error:#}")
            }
            _ => remark(format_args!("error: {error:#}")),
        }
    }
}

/// A bare level is for wattbid alone: below `warn`, its libraries log whole requests, secrets included.
fn filter(text: &str) -> Result<String, String> {
    match text.to_lowercase().as_str() {
        "" => Ok(DEFAULT_FILTER.to_owned()),
        level @ ("info" | "debug" | "trace") => Ok(format!("warn,wattbid={level}")),
        level @ ("off" | "error" | "warn") => Ok(level.to_owned()),
        _ if text.contains('=') => {
            EnvFilter::try_new(text).map(|_| text.to_owned()).map_err(|e| e.to_string())
        }
        _ => Err("use error, warn, info, debug or trace".to_owned()),
    }
}
