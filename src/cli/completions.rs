//! `wattbid completions`.

use std::io::{self, Write};

use anyhow::Result;

const EXAMPLES: &str = "Examples:
  wattbid completions bash > ~/.local/share/bash-completion/completions/wattbid
  wattbid completions zsh > ~/.zfunc/_wattbid
  wattbid completions fish > ~/.config/fish/completions/wattbid.fish";

/// Print a script that completes wattbid's commands and flags in a shell
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The shell to complete in
    #[arg(ignore_case = true)]
    shell: clap_complete::Shell,
}

pub fn run(args: &Args, mut command: clap::Command) -> Result<()> {
    // The generator panics if its writer fails, which a vector never does.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "wattbid", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
