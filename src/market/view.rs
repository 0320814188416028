//! All that a mechanism may know about a site.

use std::{borrow::Cow, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{Promise, Request, Worth};
use crate::{
    grid::{DemandMeter, DemandStatus, Network, OutletId, Rates, Room, Schedule, Supply},
    units::{Amps, Money, Price, Slot, Span, Timestamp, WattHours, Watts},
};

/// A site at one instant. It holds nothing about arrivals that have not been announced.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct View {
    /// The present.
    pub now: Timestamp,
    /// The circuits.
    pub network: Arc<Network>,
    /// Prices, limits and forecasts.
    pub supply: Arc<Supply>,
    /// The cars that can be steered and may still want energy, and bookings, in order of outlet.
    pub cars: Vec<Car>,
    /// Current that the mechanism cannot allocate: fallbacks, and chargers that are offline or are non-compliant.
    /// It includes each car's [`floor`](Car::floor).
    pub reserved: Vec<(OutletId, Schedule)>,
    /// What the cars that cannot be steered are probably drawing now.
    pub unsteered: Watts,
    /// What a driver pays without a promise.
    pub standard_price: Price,
    /// The month's peak so far, at any hour.
    pub peak: Peak,
    /// The demand charges as the site's meter has them. See [`View::demand_charges`].
    pub(crate) demand: Option<Vec<DemandStatus>>,
    /// How long after the start of a slot a rise in current takes effect.
    pub rise_delay: Span,
    /// Whether batteries slow down when nearly full, and cars start late and draw a little less than
    /// they may. It is false only in an ideal simulation.
    pub real_hardware: bool,
}

/// What has been imported towards this month's demand charge.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Peak {
    /// The highest mean import over a finished demand window in this calendar month.
    pub month: Watts,
    /// The same for the month before, if the site ran then.
    pub last_month: Option<Watts>,
    /// What has been imported in the demand window that is under way.
    pub window: WattHours,
}

/// Names a session or a booking within its site.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct CarId(pub u64);

/// A car that is plugged in or booked.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Car {
    /// Its session or booking.
    pub id: CarId,
    /// Where it charges.
    pub outlet: OutletId,
    /// The currents that it can be given, as far as its charger and its meter readings show.
    pub rates: Rates,
    /// The power that it takes for each amp. A car that uses fewer phases than are wired takes less.
    pub watts_per_amp: f64,
    /// The current that its outlet holds in [`View::reserved`] whatever the plan says.
    pub floor: Amps,
    /// An upper bound from the CPMS or the operator.
    pub ceiling: Option<Schedule>,
    /// What it asks for.
    pub request: Request,
    /// What that is worth. It is blank when the car is being quoted.
    pub worth: Worth,
    /// What it was promised. Without a promise it takes what is left over.
    pub promise: Option<Promise>,
    /// Whether it may be given energy that was not promised.
    pub best_effort: bool,
    /// Whether the operator wants it served before all others.
    pub boosted: bool,
    /// False for a booking whose car has not arrived.
    pub plugged: bool,
    /// What it has taken so far.
    pub delivered: WattHours,
    /// What it owes so far.
    pub spent: Money,
    /// The schedule that its charger is running. A plan that keeps it needs no new profile.
    pub running: Schedule,
}

impl View {
    /// A site with no cars.
    pub(crate) fn new(
        now: Timestamp,
        network: Arc<Network>,
        supply: Arc<Supply>,
        standard_price: Price,
    ) -> Self {
        Self {
            now,
            network,
            supply,
            cars: Vec::new(),
            reserved: Vec::new(),
            unsteered: Watts::ZERO,
            standard_price,
            peak: Peak::default(),
            demand: None,
            rise_delay: Span::ZERO,
            real_hardware: false,
        }
    }

    /// Each demand charge that a higher peak would raise this month.
    pub fn demand_charges(&self) -> Cow<'_, [DemandStatus]> {
        if let Some(charges) = &self.demand {
            return charges.into();
        }
        // Without a meter, every charge is taken to have seen the month's peak.
        let mut charges = DemandMeter::new(self.supply.demand_charges()).status(self.now);
        for charge in &mut charges {
            charge.free = charge.free.max(self.peak.month);
            (charge.last_month, charge.imported) = (self.peak.last_month, self.peak.window);
        }
        charges.into()
    }

    /// The slot that is under way.
    pub fn slot(&self) -> Slot {
        self.supply.slots.at(self.now)
    }

    /// How much of `slot` is still to come and lies between `from` and `until`.
    pub fn time_in(&self, slot: Slot, from: Timestamp, until: Timestamp) -> Span {
        self.time_between(slot, slot + 1, from, until)
    }

    /// The room in `slot` once the reserved current is counted.
    pub fn room(&self, slot: Slot) -> Room<'_> {
        let mut room = Room::new(&self.network, self.supply.capacity(slot));
        for (outlet, schedule) in &self.reserved {
            room.change(*outlet, Amps::ZERO, schedule.at(slot));
        }
        room
    }

    /// The energy that `schedule` gives `car` from now until `until`.
    pub fn energy(&self, car: &Car, schedule: &Schedule, until: Timestamp) -> WattHours {
        let runs = schedule.runs(self.slot(), self.supply.slots.from(until));
        runs.map(|(first, end, amps)| {
            car.power(amps).over(self.time_between(first, end, car.request.arrival, until))
        })
        .sum()
    }

    fn time_between(&self, first: Slot, end: Slot, from: Timestamp, until: Timestamp) -> Span {
        let slots = self.supply.slots;
        (slots.start(end).min(until) - slots.start(first).max(from).max(self.now)).max(Span::ZERO)
    }
}

impl Car {
    /// A car that has just been plugged in at `outlet`, with no promise.
    pub fn new(id: CarId, network: &Network, outlet: OutletId, request: Request) -> Self {
        Self {
            id,
            outlet,
            rates: network.outlet(outlet).rates.clone(),
            watts_per_amp: network.outlet(outlet).watts_per_amp(),
            floor: Amps::ZERO,
            ceiling: None,
            request,
            worth: Worth::default(),
            promise: None,
            best_effort: true,
            boosted: false,
            plugged: true,
            delivered: WattHours::ZERO,
            spent: Money::ZERO,
            running: Schedule::default(),
        }
    }

    /// What it still lacks of its request.
    pub fn wanted(&self) -> WattHours {
        (self.request.energy - self.delivered).max(WattHours::ZERO)
    }

    /// What it still lacks of its promise.
    pub fn owed(&self) -> WattHours {
        self.promise.as_ref().map_or(WattHours::ZERO, |promise| {
            (promise.target() - self.delivered).max(WattHours::ZERO)
        })
    }

    /// The power that it takes at `current`.
    pub fn power(&self, current: Amps) -> Watts {
        Watts(current.0 * self.watts_per_amp)
    }

    /// The highest of its steps under its ceiling in `slot`.
    pub fn top(&self, slot: Slot) -> Amps {
        self.ceiling.as_ref().map_or(self.rates.max(), |ceiling| self.rates.floor(ceiling.at(slot)))
    }

    /// The highest of its steps that fits in `room`, the room of `slot`, where it is counted at `has`.
    pub fn most(&self, room: &Room, slot: Slot, has: Amps) -> Amps {
        let top = self.top(slot);
        self.rates.floor(room.most_up_to(self.outlet, has.max(self.floor), top).min(top))
    }

    /// Changes the current counted for it in `room`.
    pub fn change(&self, room: &mut Room, from: Amps, to: Amps) {
        room.change(self.outlet, from.max(self.floor), to.max(self.floor));
    }
}
