//! The command line. Each command has a module with its `Args` and its `run`.

mod backup;
mod bench;
mod bill;
mod check;
mod check_feeds;
mod compare;
mod completions;
mod config_file;
mod demo;
mod init;
mod logging;
mod man;
mod mechanism_command;
mod output;
mod permits;
mod probe;
mod relocate;
mod remote;
mod replay;
mod saving;
mod secret;
mod serve;
mod simulate;
mod study;
mod table;
mod tariff;

use std::{io, process::ExitCode};

use clap::{CommandFactory, Parser};

const EXAMPLES: &str = "Examples:
  wattbid replay     a month of real sessions, through the gateway and simulated chargers
  wattbid demo       a live site to look at in a browser
  wattbid init       write wattbid.toml for your own site
  wattbid check      describe that site
  wattbid serve      run it";

/// Load management and auctions for EV charging sites, over OCPP 1.6J and 2.0.1
#[derive(Debug, Parser)]
#[command(name = "wattbid", version, after_help = EXAMPLES, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    logging: logging::Args,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    Replay(replay::Args),
    Compare(compare::Args),
    Demo(demo::Args),
    Init(init::Args),
    Check(check::Args),
    Bill(bill::Args),
    Serve(serve::Args),
    Probe(probe::Args),
    Saving(saving::Args),
    Secret(secret::Args),
    Permits(permits::Args),
    Study(study::Args),
    Simulate(simulate::Args),
    Bench(bench::Args),
    Backup(backup::Args),
    Move(relocate::Args),
    Completions(completions::Args),
    Man(man::Args),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    cli.logging.start();
    let result = match &cli.command {
        Command::Replay(args) => replay::run(args),
        Command::Compare(args) => compare::run(args),
        Command::Permits(args) => permits::run(args),
        Command::Study(args) => study::run(args),
        Command::Demo(args) => demo::run(args),
        Command::Init(args) => init::run(args),
        Command::Check(args) => check::run(args),
        Command::Bill(args) => bill::run(args),
        Command::Serve(args) => serve::run(args),
        Command::Probe(args) => probe::run(args),
        Command::Saving(args) => saving::run(args),
        Command::Secret(args) => secret::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Bench(args) => bench::run(args),
        Command::Backup(args) => backup::run(args),
        Command::Move(args) => relocate::run(args),
        Command::Completions(args) => completions::run(args, Cli::command()),
        Command::Man(args) => man::run(args, Cli::command()),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        // The reader, such as `head`, has seen enough.
        Err(error) if error.chain().len() == 1 && is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            cli.logging.report(&error);
            ExitCode::FAILURE
        }
    }
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_are_consistent_and_every_command_has_examples() {
        Cli::command().debug_assert();
        for command in Cli::command().get_subcommands() {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            assert!(help.contains(&format!("wattbid {}", command.get_name())), "{command}");
        }
    }
}
