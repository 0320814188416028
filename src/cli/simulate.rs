//! `wattbid simulate`.

use std::{
    collections::BTreeMap,
    io::{self, Write},
};

use anyhow::{Result, anyhow, bail};
use clap::ValueEnum;

use super::{output::remark, replay::progress};
use crate::replay::{
    Figures,
    charger::Behaviour,
    compare::in_parallel,
    simulation::{Focus, simulate},
};

const EXAMPLES: &str = "Examples:
  wattbid simulate --seeds 10000     the long run
  wattbid simulate --seed 4242       every message and fault of one seed
  wattbid simulate --behaviours free-mode,slow-cars
                                     only these behaviours; --list names all";

/// Test the gateway on small random sites, with simulated chargers and faults
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// How many seeds to run
    #[arg(long, value_name = "N", default_value_t = 500, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    seeds: u32,
    /// The first of them
    #[arg(long, value_name = "SEED", default_value_t = 0)]
    first: u32,
    /// Run only this seed, and print all that happens in it
    #[arg(long, value_name = "SEED", conflicts_with_all = ["seeds", "first"])]
    seed: Option<u64>,
    #[command(flatten)]
    focus: Focus,
    /// List the behaviours of chargers, cars and sites
    #[arg(long, exclusive = true)]
    list: bool,
}

pub fn run(args: &Args) -> Result<()> {
    if args.list {
        for value in Behaviour::value_variants().iter().filter_map(ValueEnum::to_possible_value) {
            let help = value.get_help().map(ToString::to_string).unwrap_or_default();
            writeln!(io::stdout(), "{:<28}{help}", value.get_name())?;
        }
        return Ok(());
    }
    if let Some(seed) = args.seed {
        let (mut out, mut written) = (io::stdout().lock(), Ok(()));
        let mut print = |line: String| {
            if written.is_ok() {
                written = writeln!(out, "{line}");
            }
        };
        simulate(seed, &args.focus, Some(&mut print)).map_err(|failure| anyhow!(failure.report))?;
        return Ok(written?);
    }
    let bar = progress(args.seeds.into(), "{pos} of {len}");
    let counts = |f: Figures| [f.sessions, f.ocpp_messages, f.gateway_crashes];
    let results = in_parallel(args.seeds as usize, |index| {
        let result = simulate(u64::from(args.first) + index as u64, &args.focus, None);
        bar.inc(1);
        result.map(counts).map_err(|failure| {
            bar.suspend(|| remark(&failure.report));
            failure.rule
        })
    });
    bar.finish_and_clear();
    let mut failed = BTreeMap::<&str, u32>::new();
    for rule in results.iter().filter_map(|result| result.as_ref().err()) {
        *failed.entry(rule).or_default() += 1;
    }
    if !failed.is_empty() {
        let kinds: Vec<_> = failed.iter().map(|(rule, count)| format!("{rule}: {count}")).collect();
        bail!(
            "{} of {} seeds failed ({}): see one with `--seed SEED` and the same other flags",
            failed.values().sum::<u32>(),
            args.seeds,
            kinds.join(", ")
        );
    }
    let [sessions, messages, crashes] =
        [0, 1, 2].map(|column| results.iter().flatten().map(|counts| counts[column]).sum::<u64>());
    Ok(writeln!(
        io::stdout(),
        "{} seeds passed: {sessions} sessions, {messages} messages, {crashes} gateway crashes",
        args.seeds
    )?)
}
