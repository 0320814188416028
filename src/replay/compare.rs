//! Several mechanisms on one script, beside the best that hindsight could do.

use std::{
    num::NonZero,
    sync::atomic::{AtomicBool, AtomicUsize, Ordering},
    thread,
};

use super::{
    Error, Figures, Hardware, Outcome, PlayOptions, Script, SessionRow, external::MechanismCommand,
    fleet::PlacedStay, judge::Utility, play::STAND_IN,
};
use crate::{
    market::{Kind, hindsight},
    units::{Timestamp, WattHours, Watts},
};

/// The name of the bound among the mechanisms.
pub const HINDSIGHT: &str = "hindsight";

/// What `compare --json` prints.
#[derive(serde::Serialize, schemars::JsonSchema)]
pub struct Comparison<'a> {
    pub mechanisms: Vec<&'a Figures>,
    /// The best that could be done with every arrival known in advance.
    pub hindsight: Option<&'a Figures>,
}

/// One row of a comparison.
pub enum Entry {
    BuiltIn(Kind),
    Command(MechanismCommand),
    Hindsight,
}

impl Entry {
    /// The script and the options that run it. `None` for hindsight, which is not played.
    pub fn prepare(&self, script: &Script, options: PlayOptions) -> Option<(Script, PlayOptions)> {
        let (mechanism, command) = match self {
            Self::BuiltIn(kind) => (*kind, None),
            Self::Command(command) => (STAND_IN, Some(command.clone())),
            Self::Hindsight => return None,
        };
        let mut script = script.clone();
        script.spec.site.mechanism = mechanism;
        Some((script, PlayOptions { command, ..options }))
    }
}

/// One outcome for each of `entries`, in order. `done` is called after each.
pub fn compare(
    script: &Script,
    entries: &[Entry],
    hardware: Hardware,
    load: bool,
    done: impl Fn() + Sync,
) -> Result<Vec<Outcome>, Error> {
    let failed = AtomicBool::new(false);
    let run = |index: usize| {
        // After a failure, what has not begun is left out.
        let entry = entries.get(index).filter(|_| !failed.load(Ordering::Relaxed))?;
        let outcome = match entry.prepare(script, PlayOptions { load, ..hardware.into() }) {
            Some((script, options)) => script.play(options).map_err(|error| match entry {
                Entry::BuiltIn(kind) => Error::new(format!("{kind}: {error}")),
                _ => error,
            }),
            None => in_hindsight(script, load),
        };
        failed.fetch_or(outcome.is_err(), Ordering::Relaxed);
        done();
        Some(outcome)
    };
    in_parallel(entries.len(), run).into_iter().flatten().collect()
}

/// `work` for each index below `count`, on every core.
pub fn in_parallel<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let next = AtomicUsize::new(0);
    let worker = || {
        let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        indices.take_while(|&index| index < count).map(|i| (i, work(i))).collect::<Vec<_>>()
    };
    let threads = thread::available_parallelism().map_or(1, NonZero::get).min(count);
    let mut results: Vec<(usize, T)> = thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(worker)).collect();
        let finished = workers.into_iter().map(|worker| worker.join());
        finished
            .flat_map(|part| part.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    });
    results.sort_by_key(|&(index, _)| index);
    results.into_iter().map(|(_, result)| result).collect()
}

/// Fills in what each outcome's energy would have cost in hindsight, and under the best fixed cap.
/// A bill that leaves more energy unserved looks lower, so only these compare fairly with it.
pub fn at_equal_service(
    script: &Script,
    outcomes: &mut [Outcome],
    done: impl Fn() + Sync,
) -> Result<(), Error> {
    let (network, supply) = (&script.spec.site.network, &script.actual);
    let stays: Vec<_> = script.stays.iter().map(PlacedStay::in_hindsight).collect();
    let costs = in_parallel(outcomes.len(), |index| {
        let energy = WattHours::from_kwh(outcomes[index].figures.kwh_delivered);
        let optimum = hindsight::optimum_delivering(network, supply, &stays, energy);
        let capped = hindsight::lowest_fixed_cap(network, supply.slots, &stays, energy);
        let capped =
            script.outcome(Figures::default(), metered(script, &capped, false), Vec::new());
        done();
        // No schedule within the limits matches one that broke them.
        let delivers = |best: &hindsight::Optimum| {
            best.delivered.iter().copied().sum::<WattHours>() >= energy * 0.9999
        };
        optimum.map(|best| {
            (
                delivers(&best).then(|| (best.energy_cost + best.demand_charge).units()),
                capped.figures.total_cost,
            )
        })
    });
    for (outcome, costs) in outcomes.iter_mut().zip(costs) {
        let (best, capped) = costs.map_err(|unsolved| Error::new(unsolved.to_string()))?;
        (outcome.figures.hindsight_cost, outcome.figures.fixed_cap_cost) = (best, Some(capped));
    }
    Ok(())
}

/// The utility's meter after the chargers have drawn `load`, each power from its time until the next.
fn metered(script: &Script, load: &[(Timestamp, Watts)], keep_rows: bool) -> Utility {
    let mut utility = script.utility(keep_rows);
    let mut power = Watts::ZERO;
    for &(time, next) in load {
        utility.carry(std::mem::replace(&mut power, next), time);
    }
    utility.carry(Watts::ZERO, utility.closing_time());
    utility
}

fn in_hindsight(script: &Script, load: bool) -> Result<Outcome, Error> {
    let site = &script.spec.site;
    let stays: Vec<_> = script.stays.iter().map(PlacedStay::in_hindsight).collect();
    let optimum = hindsight::optimum(&site.network, &script.actual, &stays)
        .map_err(|unsolved| Error::new(unsolved.to_string()))?;
    let utility = metered(script, &optimum.load, load);
    let row = |(stay, &delivered): (&PlacedStay, _)| {
        let row = SessionRow { delivered, ..stay.row(site) };
        SessionRow { admitted: row.delivered >= row.possible * 1e-3, ..row }
    };
    let sessions = script.stays.iter().zip(&optimum.delivered).map(row).collect();
    let figures = Figures { mechanism: HINDSIGHT.to_owned(), ..Figures::default() };
    let mut outcome = script.outcome(figures, utility, sessions);
    // The optimum may also spend dearer solar power or V2V to shave a peak, which the merit order does not.
    outcome.figures.rebill(optimum.energy_cost, optimum.demand_charge, optimum.peak);
    Ok(outcome)
}
