//! The flags for a mechanism in another program, which `replay` and `compare` share.

use std::time::Duration;

use crate::replay::external::MechanismCommand;

#[derive(Debug, clap::Args)]
#[group(id = "mechanism_timeout_flag")]
pub struct Timeout {
    /// How long a --mechanism-command may take over one reply
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = clap::value_parser!(u32).range(1..))]
    mechanism_timeout: u32,
}

impl Timeout {
    pub fn command(&self, line: &str) -> MechanismCommand {
        let timeout = Duration::from_secs(self.mechanism_timeout.into());
        MechanismCommand { line: line.to_owned(), timeout }
    }
}
