//! The `--config` flag.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use crate::config::{self, Config};

const DEFAULT_CONFIG: &str = "wattbid.toml";

#[derive(Debug, Clone, clap::Args)]
pub struct ConfigFile {
    /// The configuration file
    #[arg(short = 'c', long = "config", value_name = "FILE", env = "WATTBID_CONFIG", default_value = DEFAULT_CONFIG)]
    pub path: PathBuf,
}

impl ConfigFile {
    /// Reads and checks the file, and logs its warnings.
    pub fn load(&self) -> Result<Config> {
        if let Ok(false) = self.path.try_exists() {
            bail!(
                "there is no configuration file {}. `wattbid init{}` writes a commented one that works; --config names another",
                self.path.display(),
                flag(&self.path)
            );
        }
        let config = config::load(&self.path)?;
        config.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        Ok(config)
    }
}

/// What a command needs, after a space, to find the configuration at `path`.
pub fn flag(path: &Path) -> String {
    match path == Path::new(DEFAULT_CONFIG) {
        true => String::new(),
        false => format!(" --config {}", path.display()),
    }
}
