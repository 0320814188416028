//! The paper's Algorithm 1: price the relaxed program, round, and raise prices until the cars fit.

use super::{
    Day, Error,
    day::within,
    program::{Demand, Program, Selection, dearest_schedule},
};
use crate::market::quadratic::Quadratic;

/// After this many cuts the step doubles each time, so that a tiny one still ends.
const STEADY_CUTS: u32 = 40;

/// The cars served, and how many sets of prices were tried.
pub(super) fn select(day: &Day, mut step: f64) -> Result<(Selection, u32), Error> {
    within("step".into(), step, 1e-6..=1e6)?;
    let mut most: Vec<f64> = day.bins.iter().map(|bin| bin.a).collect();
    let mut tried = Vec::new();
    let mut cuts = 0;
    loop {
        let demand = relaxed_demand(day, &most).ok_or(Error::Solver)?;
        // Step 3, forgiving the solver's last digits.
        let rounded: Vec<u32> = (demand.iter().zip(&day.bins))
            .map(|(cars, bin)| (cars - 1e-3).ceil().min(bin.a) as u32)
            .collect();
        if rounded != tried
            && let Some(selection) = serve_all(day, &rounded)?
        {
            return Ok((selection, cuts + 1));
        }
        tried = rounded;
        // Step 8, with the cut `min(ε, a/b − p)`: as printed it is negative.
        for ((most, cars), bin) in most.iter_mut().zip(demand).zip(&day.bins) {
            *most = (cars - bin.b * step).max(0.0);
        }
        cuts += 1;
        if cuts > STEADY_CUTS {
            step *= 2.0;
        }
    }
}

/// Step 4: the scheduling program, equations 13 to 21.
fn serve_all(day: &Day, cars: &[u32]) -> Result<Option<Selection>, Error> {
    let demands: Vec<Demand> = (day.bins.iter().zip(cars))
        .map(|(bin, &cars)| Demand::required(day, bin.stay(), cars))
        .collect();
    let worth: f64 = demands.iter().map(|demand| demand.worth(demand.most)).sum();
    let mut program = Program::new(day, demands);
    let relaxation = program.relax()?;
    if relaxation.bound < worth - dearest_schedule(day) {
        return Ok(None);
    }
    let (selection, _) = program.solve(&relaxation);
    Ok((selection.served(cars.len()) == cars).then_some(selection))
}

/// Step 2: equations 1 to 12 with every variable real, and at most `most` cars in each bin.
///
/// The program is convex and symmetric in the cars of a bin and the chargers of a class, so one
/// variable stands for the sum of `X` over both.
fn relaxed_demand(day: &Day, most: &[f64]) -> Option<Vec<f64>> {
    let mut program = Quadratic::default();
    for chargers in day.capacity() {
        program.row(chargers.into());
    }
    let mut sold = Vec::new();
    for (bin, &most) in day.bins.iter().zip(most) {
        let demand = Demand::of_bin(bin);
        let (cut, energy) = (program.row(most), program.row(0.0));
        let one_charger: Vec<usize> = demand.stay.slots().map(|_| program.row(0.0)).collect();
        let rows =
            one_charger.iter().map(|&row| (row, -1.0)).chain([(cut, 1.0), (energy, bin.kwh)]);
        sold.push(program.variable(-demand.linear, demand.square, rows));
        for (class, chargers) in day.chargers.iter().enumerate() {
            // Every rise in use is a connect, and is matched by one disconnect.
            let rises: Vec<usize> = one_charger.iter().map(|_| program.row(0.0)).collect();
            for (offset, slot) in demand.stay.slots().enumerate() {
                program.variable(2.0 * day.setup_cost, 0.0, [(rises[offset], -1.0)]);
                let rows = [
                    (day.cell(class, slot), 1.0),
                    (energy, -chargers.kwh_per_slot),
                    (one_charger[offset], 1.0),
                    (rises[offset], 1.0),
                ];
                let next = rises.get(offset + 1).map(|&row| (row, -1.0));
                program.variable(day.energy_cost(class, slot), 0.0, rows.into_iter().chain(next));
            }
        }
    }
    let values = program.solve()?.values;
    Some(sold.into_iter().zip(most).map(|(at, &most)| values[at].min(most)).collect())
}
