//! An ordinary load balancer at its best: equal shares under one cap, which is picked in hindsight.

use super::Stay;
use crate::{
    grid::Network,
    units::{Slot, Slots, Timestamp, WattHours, Watts},
};

/// The cap is found to one part in two to the power of this.
const HALVINGS: usize = 20;

/// The chargers' power, from each time until the next, under the lowest constant cap that delivers
/// `energy`. The circuits are ignored, and a car that is full leaves its share to the others at once.
pub(crate) fn lowest_fixed_cap(
    network: &Network,
    slots: Slots,
    stays: &[Stay],
    energy: WattHours,
) -> Vec<(Timestamp, Watts)> {
    let top =
        |stay: &Stay| network.outlet(stay.outlet).power(network.outlet(stay.outlet).rates.max());
    let mut stays: Vec<(Stay, Watts)> = stays.iter().map(|stay| (*stay, top(stay))).collect();
    stays.sort_by_key(|(stay, _)| stay.arrival);
    let unlimited = share(slots, &stays, Watts::UNLIMITED);
    let (mut low, mut high) =
        (Watts::ZERO, unlimited.iter().fold(Watts::ZERO, |top, at| top.max(at.1)));
    for _ in 0..HALVINGS {
        let cap = (low + high) * 0.5;
        let delivered: WattHours =
            share(slots, &stays, cap).iter().map(|at| at.1.over(slots.length())).sum();
        if delivered >= energy * (1.0 - 1e-9) { high = cap } else { low = cap }
    }
    share(slots, &stays, high)
}

/// The load in every slot from the first arrival on. It ends on zero.
fn share(slots: Slots, stays: &[(Stay, Watts)], cap: Watts) -> Vec<(Timestamp, Watts)> {
    let (mut coming, mut parked, mut load) =
        (stays.iter().copied().peekable(), Vec::new(), Vec::new());
    let mut slot = stays.first().map_or(Slot(0), |(stay, _)| slots.at(stay.arrival));
    loop {
        let (start, end) = (slots.start(slot), slots.end(slot));
        parked.extend(std::iter::from_fn(|| coming.next_if(|(stay, _)| stay.arrival < end)));
        parked.retain(|(stay, _)| stay.departure > start && stay.energy.0 > 1e-6);
        let most = |(stay, power): &(Stay, Watts)| {
            power.over(stay.departure.min(end) - stay.arrival.max(start)).min(stay.energy)
        };
        parked.sort_by(|a, b| most(a).0.total_cmp(&most(b).0));
        let (mut given, count) = (WattHours::ZERO, parked.len());
        for (served, car) in parked.iter_mut().enumerate() {
            let part =
                most(car).min((cap.over(end - start) - given) * (1.0 / (count - served) as f64));
            (given, car.0.energy) = (given + part, car.0.energy - part);
        }
        load.push((start, given.per(end - start)));
        if count == 0 && coming.peek().is_none() {
            return load;
        }
        slot = slot + 1;
    }
}
