//! Whether a site can honour its permits together.

use super::Permit;
use crate::{
    grid::{Capacity, Network, OutletId, Room, Supply},
    site::Refusal,
    units::{Amps, Span, WattHours, Watts},
};

const DAY: u32 = 24 * 60;
const WEEK: u32 = 7 * DAY;
/// The minutes in which the permits' energy is shared out.
const STEP: u32 = 5;
/// Sharing in steps may miss this share of a permit's energy where an exact schedule would not.
const TOLERANCE: f64 = 0.01;

/// A permit's hours on one day, in minutes from the start of a Monday.
#[derive(Clone, Copy)]
struct Window {
    start: u32,
    end: u32,
    energy: WattHours,
}

/// Refuses `new` if its holder could find no free connector, or too little power beside `others`.
/// Only the circuits and the import limit count, since bids make way for permits.
pub fn check(
    new: &Permit,
    others: &[&Permit],
    network: &Network,
    supply: &Supply,
) -> Result<(), Refusal> {
    let (fastest, all) = powers(network, supply);
    let own = windows(new);
    if let Some(most) = own.first().map(|window| fastest.over(length(window.start, window.end)))
        && new.energy > most + WattHours(1.0)
    {
        let problem = format!(
            "must be at most the {:.1} kWh that a connector gives in these hours",
            most.kwh()
        );
        return Err(Refusal::invalid("energy_kwh", problem));
    }
    let mut earlier: Vec<Window> = others.iter().flat_map(|permit| windows(permit)).collect();
    earlier.sort_by_key(|window| window.start);
    let mut parked = vec![0; (2 * WEEK + DAY) as usize + 1];
    for window in &earlier {
        parked[window.start as usize] += 1;
        parked[window.end as usize] -= 1;
    }
    (1..parked.len()).for_each(|minute| parked[minute] += parked[minute - 1]);
    let connectors = network.outlets().len() as i64;
    if own
        .iter()
        .flat_map(|window| window.start..window.end)
        .any(|at| parked[at as usize] >= connectors)
    {
        return Err(Refusal::Conflict(format!(
            "other permits already need all {connectors} of the site's connectors in part of these hours"
        )));
    }
    let mut together = [&earlier[..], &own].concat();
    together.sort_by_key(|window| window.start);
    let missing = missed(&together, fastest, all) - missed(&earlier, fastest, all);
    if missing > new.energy * (TOLERANCE * own.len() as f64) {
        return Err(Refusal::Conflict(format!(
            "the site's {:.1} kW cannot deliver this permit beside the others: choose longer hours or less energy",
            all.kw()
        )));
    }
    Ok(())
}

/// The most that one connector gives, and all of them together.
fn powers(network: &Network, supply: &Supply) -> (Watts, Watts) {
    let capacity = Capacity::UNLIMITED;
    let (empty, mut room) = (Room::new(network, capacity), Room::new(network, capacity));
    let mut fastest = Watts::ZERO;
    for (index, outlet) in network.outlets().iter().enumerate() {
        let most = |room: &Room| room.most(OutletId(index), Amps::ZERO).min(outlet.rates.max());
        fastest = fastest.max(outlet.power(most(&empty)));
        let current = most(&room);
        room.change(OutletId(index), Amps::ZERO, current);
    }
    let limit = supply.import_limit.unwrap_or(Watts::UNLIMITED);
    (fastest.min(limit), room.power().min(limit))
}

/// Two weeks of them, so that Sunday night meets Monday morning.
fn windows(permit: &Permit) -> Vec<Window> {
    let until = permit.until + if permit.until <= permit.from { DAY } else { 0 };
    let days = (0..14).filter(|day| permit.days[*day as usize % 7]);
    days.map(|day| Window {
        start: day * DAY + permit.from,
        end: day * DAY + until,
        energy: permit.energy,
    })
    .collect()
}

/// The energy that is left over when the cars with the least time to spare go first.
fn missed(windows: &[Window], fastest: Watts, all: Watts) -> WattHours {
    let (mut coming, mut parked) = (windows.iter().copied().peekable(), Vec::new());
    let mut missed = WattHours::ZERO;
    for now in (0..2 * WEEK + DAY).step_by(STEP as usize) {
        let end = now + STEP;
        parked.extend(std::iter::from_fn(|| coming.next_if(|window| window.start < end)));
        let spare =
            |window: &Window| length(now, window.end) - window.energy.at(fastest.max(Watts(1.0)));
        parked.sort_by_key(spare);
        let mut room = all.over(length(now, end));
        parked.retain_mut(|window| {
            let time = length(window.start.max(now), window.end.min(end));
            let given = fastest.over(time).min(window.energy).min(room);
            (room, window.energy) = (room - given, window.energy - given);
            if window.end <= end {
                missed += window.energy;
            }
            window.end > end && window.energy.0 > 0.0
        });
    }
    missed
}

fn length(from: u32, until: u32) -> Span {
    Span::minutes(i64::from(until) - i64::from(from))
}
