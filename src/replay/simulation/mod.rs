//! The whole system under faults, checked from the chargers' side, one seed at a time.

mod scenario;

use std::panic::{AssertUnwindSafe, catch_unwind};

pub use scenario::Focus;
use scenario::scenario;

use crate::{
    replay::{Error, Figures, Observer, PlayOptions},
    site::Command,
};

/// A seed that broke a rule.
#[derive(Debug)]
pub struct Failure {
    /// The first rule that it broke, such as `overload`.
    pub rule: String,
    /// The seed, each thing that went wrong with its place and time, and what each charger played.
    pub report: String,
}

/// Plays one seed. `log` takes the scenario, and then each message and fault.
pub fn simulate(
    seed: u64,
    focus: &Focus,
    log: Option<&mut dyn FnMut(String)>,
) -> Result<Figures, Failure> {
    let played = catch_unwind(AssertUnwindSafe(|| play(seed, focus, log)));
    played.unwrap_or_else(|_| Err(Error::new("panic: see above"))).map_err(|error| {
        let text = error.to_string();
        let rule = text.split_once(": ").map_or("error", |(rule, _)| rule).to_owned();
        Failure { rule, report: format!("seed {seed}:\n    {text}") }
    })
}

fn play(
    seed: u64,
    focus: &Focus,
    mut log: Option<&mut dyn FnMut(String)>,
) -> Result<Figures, Error> {
    let (script, faults) = scenario(seed, focus)?;
    if let Some(log) = &mut log {
        let site = &script.spec.site;
        log(format!("{} {:?} {faults:?}", site.mechanism, site.supply));
        site.network.circuits().iter().for_each(|circuit| log(format!("{circuit:?}")));
        site.network.outlets().iter().for_each(|outlet| log(format!("{outlet:?}")));
        site.chargers.iter().for_each(|charger| log(format!("{charger:?}")));
        let signals =
            script.commands.iter().filter(|(_, command)| matches!(command, Command::AddSignals(_)));
        signals.for_each(|signal| log(format!("{signal:?}")));
    }
    let log = log.map(|log| log as &mut dyn FnMut(String));
    let mut observer = Observer { time: &mut |_| {}, current: &mut |_, _, _| {}, log };
    let outcome = script.play_observed(
        PlayOptions { faults: Some(faults), all_rules: true, ..PlayOptions::default() },
        &mut observer,
    )?;
    match outcome.findings.is_empty() {
        true => Ok(outcome.figures),
        false => Err(Error::new(outcome.findings.join("\n    "))),
    }
}
