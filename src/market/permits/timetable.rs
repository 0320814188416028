//! The nightly schedule: which charger each car is on, and when.

use serde::Serialize;

use super::{
    Day, Error, Holder, Stay,
    program::{Demand, Program, Selection},
};

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Timetable {
    /// Energy, connects and disconnects.
    pub cost: f64,
    pub cars: Vec<Car>,
    /// The holders for whom no room was found.
    pub unserved: Vec<String>,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Car {
    pub name: String,
    pub turns: Vec<Turn>,
}

/// Consecutive slots on one charger. All four numbers count from 1, and the last slot is included.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Turn {
    pub class: usize,
    /// Within its class.
    pub charger: usize,
    pub first_slot: usize,
    pub last_slot: usize,
}

/// Serves as many of tomorrow's holders as fit, at the least cost (equations 13 to 21).
///
/// Among holders with the same stay, those listed first are served first.
pub(crate) fn schedule(day: &Day, holders: &[Holder]) -> Result<Timetable, Error> {
    day.check_holders(holders)?;
    let mut groups: Vec<(Stay, Vec<&str>)> = Vec::new();
    for holder in holders {
        match groups.iter_mut().find(|(stay, _)| *stay == holder.stay()) {
            Some((_, names)) => names.push(&holder.id_tag),
            None => groups.push((holder.stay(), vec![&holder.id_tag])),
        }
    }
    let demands =
        groups.iter().map(|(stay, names)| Demand::required(day, *stay, names.len() as u32));
    let mut program = Program::new(day, demands.collect());
    let relaxation = program.relax()?;
    let (selection, _) = program.solve(&relaxation);
    let mut timetable = Timetable::new(day, &selection, |group, car| groups[group].1[car].into());
    for ((_, names), served) in groups.iter().zip(selection.served(groups.len())) {
        timetable.unserved.extend(names[served as usize..].iter().map(|&name| name.into()));
    }
    Ok(timetable)
}

impl Timetable {
    /// `name` is given a demand's number and a car's number within it.
    pub(super) fn new(
        day: &Day,
        selection: &Selection,
        name: impl Fn(usize, usize) -> String,
    ) -> Self {
        let mut columns: Vec<_> = (selection.0.iter())
            .flat_map(|(column, cars)| std::iter::repeat_n(column, *cars as usize))
            .collect();
        columns.sort_by_key(|column| column.demand);
        let mut cars = Vec::new();
        let mut runs = Vec::new();
        for alike in columns.chunk_by(|a, b| a.demand == b.demand) {
            for (number, column) in alike.iter().enumerate() {
                runs.extend(column.pattern.runs().into_iter().map(|run| (run, cars.len())));
                cars.push(Car { name: name(column.demand, number), turns: Vec::new() });
            }
        }
        // Taken in order of their start, intervals need no more chargers than overlap at once.
        runs.sort_by_key(|(run, _)| run.first);
        let mut free_from: Vec<Vec<usize>> = vec![Vec::new(); day.chargers.len()];
        for (run, car) in runs {
            let chargers = &mut free_from[run.class];
            let charger =
                chargers.iter().position(|&free| free <= run.first).unwrap_or_else(|| {
                    chargers.push(0);
                    chargers.len() - 1
                });
            chargers[charger] = run.last + 1;
            cars[car].turns.push(Turn {
                class: run.class + 1,
                charger: charger + 1,
                first_slot: run.first + 1,
                last_slot: run.last + 1,
            });
        }
        Self { cost: selection.cost(), cars, unserved: Vec::new() }
    }
}
