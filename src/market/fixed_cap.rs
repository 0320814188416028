//! An ordinary load balancer for a site with a demand charge: equal shares under a cap that was
//! learned from earlier weeks.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Allocation, Car, Decision, Mechanism, Offer, Plan, View, Visit,
    baseline::{hold_until, share, shortage},
    peak_cap::PeakCap,
};
use crate::{grid::Schedule, units::Amps};

/// The settings of `fixed-cap`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "FixedCapSettings")]
#[non_exhaustive]
pub struct Settings {
    /// The cap is the lowest that would have delivered this share of the energy in earlier weeks.
    pub service: f64,
}

pub(crate) struct FixedCap(PeakCap);

impl Default for Settings {
    fn default() -> Self {
        Self { service: 0.992 }
    }
}

impl Settings {
    pub(super) fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let sound = (0.96..=1.0).contains(&self.service);
        sound.then_some(()).ok_or(("service", "must be from 0.96 to 1"))
    }
}

impl FixedCap {
    pub fn new(settings: Settings) -> Self {
        Self(PeakCap::new(1.0 - settings.service))
    }
}

impl Mechanism for FixedCap {
    fn offers(&mut self, _: &View, _: &Car) -> Vec<Offer> {
        Vec::new()
    }

    fn decide(&mut self, _: &View, _: &Car) -> Decision {
        Decision::Open
    }

    fn plan(&mut self, view: &View) -> Plan {
        self.0.observe(view);
        let (cap, slot) = (self.0.cap(view, None), view.slot());
        let served = |car: &&Car| car.plugged && (car.best_effort || car.owed().0 > 0.0);
        let rank = |car: &Car| (!car.boosted, car.owed().0 <= 0.0);
        let mut cars: Vec<&Car> = view.cars.iter().filter(served).collect();
        cars.sort_by_key(|car| (rank(car), car.request.arrival));
        let (mut room, mut currents) = (view.room(slot), Vec::<Amps>::new());
        for peers in cars.chunk_by(|a, b| rank(a) == rank(b)) {
            // Boosts and permits are held only to the real limits.
            if rank(peers[0]) == (true, true) {
                room.set_capacity(cap.capacity(view, slot));
            }
            currents.extend(share(&mut room, view, peers));
        }
        room.set_capacity(view.supply.capacity(slot));
        for (car, current) in cars.iter().zip(&mut currents).filter(|_| !cap.is_unlimited()) {
            if let Some((needed, _)) = cap.pressing(view, car) {
                let raised = car.most(&room, slot, *current).min(needed).max(*current);
                car.change(&mut room, std::mem::replace(current, raised), raised);
            }
        }
        let allocate = |(car, current): (&Car, Amps)| Allocation {
            waiting: (current < car.top(slot)).then(|| {
                cap.holds_back(view, &room, car, current).unwrap_or_else(|| shortage(view, slot))
            }),
            ..Allocation::new(car.id, Schedule::between(slot, hold_until(view), current))
        };
        cars.into_iter().zip(currents).map(allocate).collect()
    }

    fn learn(&mut self, visit: &Visit) {
        self.0.learn(visit);
    }

    fn memory(&self) -> Option<String> {
        self.0.memory()
    }

    fn remember(&mut self, memory: &str) {
        self.0.remember(memory);
    }
}
