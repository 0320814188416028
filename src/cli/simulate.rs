//! `wattbid simulate`.

use std::io::{self, Write};

use anyhow::{Result, anyhow, bail};

use super::{output::remark, replay::progress};
use crate::replay::{Figures, compare::in_parallel, simulation::simulate};

const EXAMPLES: &str = "Examples:
  wattbid simulate --seeds 10000     the long run
  wattbid simulate --seed 4242       every message and mishap of one seed";

/// Check the gateway on small random sites with every kind of fault, from the chargers' side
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
}

pub fn run(args: &Args) -> Result<()> {
    if let Some(seed) = args.seed {
        let (mut out, mut written) = (io::stdout().lock(), Ok(()));
        let mut print = |line: String| {
            if written.is_ok() {
                written = writeln!(out, "{line}");
            }
        };
        simulate(seed, Some(&mut print)).map_err(|failure| anyhow!(failure))?;
        return Ok(written?);
    }
    let bar = progress(args.seeds.into(), "{pos} of {len}");
    let counts = |f: Figures| [f.sessions, f.ocpp_messages, f.gateway_crashes];
    let results = in_parallel(args.seeds as usize, |index| {
        let result = simulate(u64::from(args.first) + index as u64, None);
        bar.inc(1);
        result.map(counts).map_err(|failure| bar.suspend(|| remark(&failure))).ok()
    });
    bar.finish_and_clear();
    let failed = results.iter().filter(|result| result.is_none()).count();
    if failed > 0 {
        bail!(
            "{failed} of {} seeds failed: see one with `wattbid simulate --seed SEED`",
            args.seeds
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
