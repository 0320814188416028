//! The whole system under faults, checked from the chargers' side, one seed at a time.

mod scenario;

use std::panic::{AssertUnwindSafe, catch_unwind};

use scenario::scenario;

use crate::replay::{Error, Figures, Observer, PlayOptions};

/// Plays one seed. The error says all that went wrong. `log` takes the scenario, and then each message and mishap.
pub fn simulate(seed: u64, log: Option<&mut dyn FnMut(String)>) -> Result<Figures, String> {
    let played = catch_unwind(AssertUnwindSafe(|| play(seed, log)));
    played
        .unwrap_or_else(|_| Err(Error::new("it panicked")))
        .map_err(|why| format!("seed {seed}: {why}"))
}

fn play(seed: u64, mut log: Option<&mut dyn FnMut(String)>) -> Result<Figures, Error> {
    let (script, faults) = scenario(seed)?;
    if let Some(log) = &mut log {
        let site = &script.spec.site;
        log(format!("{} {:?} {faults:?}", site.mechanism, site.supply));
        site.network.circuits().iter().for_each(|circuit| log(format!("{circuit:?}")));
        site.network.outlets().iter().for_each(|outlet| log(format!("{outlet:?}")));
        site.chargers.iter().for_each(|charger| log(format!("{charger:?}")));
        script.commands.iter().for_each(|cue| log(format!("{cue:?}")));
    }
    let log = log.map(|log| log as &mut dyn FnMut(String));
    let mut observer = Observer { time: &mut |_| {}, current: &mut |_, _, _| {}, log };
    let outcome = script.play_observed(
        PlayOptions { faults: Some(faults), ..PlayOptions::default() },
        &mut observer,
    )?;
    match outcome.findings.is_empty() {
        true => Ok(outcome.figures),
        false => Err(Error::new(outcome.findings.join("\n    "))),
    }
}
