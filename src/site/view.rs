//! What the mechanism is shown of the site.

use super::{BidStatus, OnReject, Session, Site, Status};
use crate::{
    grid::{OutletId, Rates, Room, Schedule, Wiring},
    market::{Car, CarId, Kind, Origin, Promise, Request, View},
    units::{Amps, Span, WattHours, Watts},
};

/// How long a car that has stopped keeps its minimum current, in case it was only resting.
const REST: Span = Span::minutes(15);
/// How far ahead room is kept for permits.
const PERMIT_REACH: Span = Span::days(1);
/// Less than a meter can show.
const DUST: WattHours = WattHours(1.0);

/// What a session is to the plan.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// It gets nothing.
    Off,
    /// It takes nothing, and is offered its minimum from what is left over.
    Idle,
    Planned,
}

impl Site {
    /// The site as it stands, and the sessions among its cars. Call it once all is accounted for.
    pub(super) fn survey(&mut self) -> (View, Vec<CarId>) {
        let mut view = View::new(
            self.now,
            self.chargers.network.clone(),
            self.supply.clone(),
            self.spec.standard_price,
        );
        (view.peak, view.rise_delay) = (self.demand.peak, self.spec.skew);
        if self.passive() {
            return (view, Vec::new());
        }
        self.steering(|dispatch, pass| dispatch.review_fallbacks(pass));
        let present = self.slot();
        view.cars.reserve_exact(self.chargers.seated().count());
        for outlet in self.chargers.outlets() {
            let port = &self.dispatch.ports[outlet.0];
            if port.is_dormant() {
                continue;
            }
            let mut reserved = port.reserved(self.now, present);
            match self.chargers.bays[outlet.0].session.and_then(|id| self.sessions.get(&id)) {
                None => {}
                Some(session) if !self.is_steered(outlet) => {
                    view.unsteered += self.unsteered_power(outlet, session)
                }
                Some(session) => match self.role(outlet, session) {
                    Role::Planned => {
                        // What an unconfirmed pause holds is not the car's. Dispatch keeps it clear.
                        reserved = Schedule::constant(present, port.granted());
                        view.cars.push(self.car(outlet, session));
                    }
                    Role::Idle => {
                        reserved =
                            reserved.combine(&self.resting(outlet, session), present, Amps::max)
                    }
                    Role::Off => {}
                },
            }
            if !reserved.steps().is_empty() {
                view.reserved.push((outlet, reserved));
            }
            let withdrawn = port.fallback != port.configured_fallback;
            if let Some(at) = port.setting_up(self.now).or(withdrawn.then(|| self.next_slot())) {
                self.chores_at(at);
            }
        }
        let planned = view.cars.iter().map(|car| car.id).collect();
        let booked =
            self.bookings.values().filter(|booking| booking.is_held() && booking.promise.is_some());
        view.cars.extend(booked.filter_map(|booking| self.booked_car(booking)));
        view.cars.extend(self.permit_cars());
        view.cars.sort_by_key(|car| (car.outlet, car.id));
        (view, planned)
    }

    /// Whether a plan can move the session at `outlet` now.
    pub(super) fn is_steered(&self, outlet: OutletId) -> bool {
        self.dispatch.ports[outlet.0].steerable()
            && self.chargers.bays[outlet.0].opens.1 <= self.now
    }

    pub(super) fn role(&self, outlet: OutletId, session: &Session) -> Role {
        let promise_kept = session
            .promise
            .as_ref()
            .is_none_or(|promise| session.meter.energy + DUST >= promise.target());
        let full = session.request.exact && session.meter.energy + DUST >= session.request.energy;
        let off = match session.bid_status {
            BidStatus::Unauthorized => true,
            _ if self.chargers.bays[outlet.0].status == Status::Faulted => true,
            _ if session.bill.is_spent() && promise_kept => true,
            _ if session.boosted => false,
            BidStatus::Open => full,
            _ => full || promise_kept && !self.takes_leftovers(session),
        };
        match off {
            true => Role::Off,
            false if session.appetite.is_idle(self.now) => Role::Idle,
            false => Role::Planned,
        }
    }

    pub(super) fn car(&self, outlet: OutletId, session: &Session) -> Car {
        let port = &self.dispatch.ports[outlet.0];
        Car {
            id: session.id,
            outlet,
            rates: self.rates(outlet, session),
            watts_per_amp: self.watts_per_amp(outlet, session),
            floor: port.granted(),
            ceiling: self.ceiling(outlet),
            request: session.request.clone(),
            worth: session.worth.clone(),
            promise: session.promise.clone(),
            best_effort: self.takes_leftovers(session),
            boosted: session.boosted,
            plugged: true,
            delivered: session.delivered(),
            spent: session.bill.total(),
            running: port.running().since(self.slot()),
        }
    }

    /// A car that is not there yet.
    pub(super) fn coming_car(&self, id: CarId, outlet: OutletId, request: Request) -> Car {
        let port = &self.dispatch.ports[outlet.0];
        Car {
            rates: port.steps(),
            plugged: false,
            best_effort: false,
            ..Car::new(id, &self.chargers.network, outlet, request)
        }
    }

    /// The charger's steps, as far as the car takes them.
    pub(super) fn rates(&self, outlet: OutletId, session: &Session) -> Rates {
        let (port, needs) = (&self.dispatch.ports[outlet.0], session.said.car.unwrap_or_default());
        let steps = port.steps();
        let least = match self.phases_in_doubt(outlet, session) {
            _ if port.overshoots() && !session.appetite.flowing => steps.max(),
            // Enough for a car on all phases, unless even an empty site has no room for that.
            Some(phases) if self.could_give(outlet, (steps.min() * phases).min(steps.max())) => {
                steps.min() * phases
            }
            _ => needs.min_current.unwrap_or_default(),
        };
        let by_power =
            needs.max_power.map(|power| Amps(power.0 / self.watts_per_amp(outlet, session)));
        let on_lines =
            needs.max_current.filter(|_| self.chargers.network.outlet(outlet).wiring != Wiring::Dc);
        let most = [session.appetite.cap, on_lines, by_power]
            .into_iter()
            .flatten()
            .filter(|most| most.0 > 0.0)
            .reduce(Amps::min);
        if most.is_none() && least <= steps.min() {
            return steps;
        }
        let least = steps.ceil(least.max(steps.min()).min(steps.max()));
        steps.within(
            least,
            most.map_or(steps.max(), |most| steps.ceil(most.max(least).min(steps.max()))),
        )
    }

    /// What a limit in watts is worked out with. A car may put all of it on one phase.
    pub(super) fn limit_watts_per_amp(&self, outlet: OutletId, session: Option<&Session>) -> f64 {
        let wires = self.chargers.network.outlet(outlet);
        match session.and_then(Session::phases) {
            _ if wires.wiring == Wiring::Dc || !self.dispatch.ports[outlet.0].takes_watts() => {
                wires.watts_per_amp()
            }
            Some(phases) => (f64::from(phases) * wires.volts).min(wires.watts_per_amp()),
            None => wires.volts,
        }
    }

    /// The phases that a limit of `lowest` and above is meant for. `None` for DC.
    pub(super) fn limit_phases(
        &self,
        outlet: OutletId,
        session: Option<&Session>,
        lowest: Amps,
    ) -> Option<u8> {
        let (port, wires) = (&self.dispatch.ports[outlet.0], self.chargers.network.outlet(outlet));
        let wired = wires.wiring.phases() as u8;
        let phases = match session.and_then(Session::phases) {
            _ if !port.takes_watts() || lowest >= port.rates.max() => wired,
            Some(phases) => phases.min(wired),
            // One phase's watts would be below the minimum if they were spread over all.
            None if lowest.0 + 1e-6 < port.steps().min().0 * f64::from(wired) => 1,
            None => wired,
        };
        (wires.wiring != Wiring::Dc).then_some(phases)
    }

    /// The minimum that a car which has stopped still holds.
    pub(super) fn resting(&self, outlet: OutletId, session: &Session) -> Schedule {
        let present = self.slot();
        let until =
            session.appetite.idle_from.map_or(present, |from| self.supply.slots.from(from + REST));
        let current = self.rates(outlet, session).min();
        let holds = self.dispatch.ports[outlet.0].running().at(present) >= current;
        if holds && until > present {
            Schedule::between(present, until, current)
        } else {
            Schedule::default()
        }
    }

    fn watts_per_amp(&self, outlet: OutletId, session: &Session) -> f64 {
        let wires = self.chargers.network.outlet(outlet);
        let stated =
            session.phases().map_or(f64::INFINITY, |phases| f64::from(phases) * wires.volts);
        session
            .appetite
            .watts_per_amp(wires)
            .min(stated)
            .min(self.limit_watts_per_amp(outlet, Some(session)))
    }

    /// The wired phases, if the limit is in watts and the car may use any number of them.
    fn phases_in_doubt(&self, outlet: OutletId, session: &Session) -> Option<f64> {
        let wires = self.chargers.network.outlet(outlet);
        let unknown = self.dispatch.ports[outlet.0].takes_watts()
            && session.phases().is_none()
            && wires.wiring != Wiring::Dc;
        unknown.then_some(wires.wiring.phases() as f64)
    }

    fn could_give(&self, outlet: OutletId, current: Amps) -> bool {
        let empty = Room::new(&self.chargers.network, self.supply.capacity(self.slot()));
        empty.most(outlet, Amps::ZERO) >= current
    }

    fn takes_leftovers(&self, session: &Session) -> bool {
        let open = session.bid_status == BidStatus::Open && self.spec.mechanism != Kind::Auc2Charge;
        session.bid_status != BidStatus::Refused
            && (open
                || self.spec.on_reject == OnReject::BestEffort
                || !session.is_strict(OnReject::Refuse))
    }

    /// What a car that no plan can move is probably drawing.
    fn unsteered_power(&self, outlet: OutletId, session: &Session) -> Watts {
        let (port, wires) = (&self.dispatch.ports[outlet.0], self.chargers.network.outlet(outlet));
        let running = if session.appetite.is_idle(self.now) {
            Watts::ZERO
        } else {
            wires.power(port.running().at(self.slot()))
        };
        session.meter.power.filter(|_| self.chargers.of(outlet).online).unwrap_or(running)
    }

    /// Stand-ins that keep room for the permits whose holders have not come yet.
    fn permit_cars(&self) -> Vec<Car> {
        if self.drivers.permits.is_empty() {
            return Vec::new();
        }
        let (free, taken): (Vec<_>, Vec<_>) = self
            .chargers
            .outlets()
            .partition(|outlet| self.chargers.bays[outlet.0].session.is_none());
        let due = self.drivers.permits.values().zip(1..).filter_map(|(holder, number)| {
            Some((
                CarId(u64::MAX - number),
                holder.promise(self.now, self.now + PERMIT_REACH, self.supply.zone)?,
            ))
        });
        let stand_in = |((id, (start, promise)), outlet): ((CarId, (_, Promise)), OutletId)| {
            let (arrival, departure) =
                (self.supply.slots.end(self.slot()).max(start), promise.offer.by);
            let origin = Origin::Saved;
            let request = Request {
                departure,
                energy_from: origin,
                departure_from: origin,
                exact: true,
                ..self.default_request(arrival)
            };
            let mut car = self.coming_car(id, outlet, request);
            let mut offer = promise.offer;
            offer.energy = offer.energy.min(car.power(car.rates.max()).over(departure - arrival));
            car.request.energy = offer.energy;
            car.promise = Some(Promise { offer, ..promise });
            (arrival < departure).then_some(car)
        };
        due.zip(free.into_iter().rev().chain(taken)).filter_map(stand_in).collect()
    }
}

impl Session {
    /// The phases that the car was seen to use, or else says that it uses.
    fn phases(&self) -> Option<u8> {
        self.appetite.phases.or(self
            .said
            .car
            .and_then(|needs| needs.phases)
            .filter(|phases| (1..=3).contains(phases)))
    }
}
