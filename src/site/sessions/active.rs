//! A session together with its connector: what the car can take, and what it is to a plan.

use super::{BidStatus, Session, session::ROUNDING};
use crate::{
    grid::{Outlet, OutletId, Rates, Room, Schedule, Wiring},
    market::Car,
    site::{
        Status,
        context::Context,
        dispatch::{Connector, Dispatch, RESPONSE_TIME},
    },
    units::{Amps, Span, Watts},
};

/// How long a car that has stopped keeps its minimum current, in case it was only resting.
const REST: Span = Span::minutes(15);
/// A car is stopped when its budget no longer covers this long at full power.
pub const BUDGET_STEP: Span = Span::seconds(5);

/// What a session is to the plan.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// It gets nothing.
    Off,
    /// It takes nothing, and is offered its minimum from what is left over.
    Idle,
    Planned,
}

/// A read-only view of a session that is at a connector.
#[derive(Clone, Copy)]
pub struct Active<'a> {
    pub outlet: OutletId,
    pub session: &'a Session,
    pub connector: &'a Connector,
    wires: &'a Outlet,
    cx: &'a Context,
    dispatch: &'a Dispatch,
}

impl<'a> Active<'a> {
    pub fn new(
        cx: &'a Context,
        dispatch: &'a Dispatch,
        outlet: OutletId,
        session: &'a Session,
    ) -> Self {
        let (connector, wires) = (dispatch.connector(outlet), cx.topology.wires(outlet));
        Self { outlet, session, connector, wires, cx, dispatch }
    }

    /// Whether a plan can change its current now.
    pub fn is_steered(&self) -> bool {
        self.connector.is_controllable() && self.connector.is_open_for_profiles(self.cx.now())
    }

    /// Whether its bid can be answered now.
    pub fn can_be_decided(&self) -> bool {
        self.cx.is_passive()
            || self.connector.is_non_compliant()
            || self.connector.is_controllable()
    }

    /// Whether the car takes nothing though it may: it is full or asleep.
    pub fn is_idle(&self) -> bool {
        self.session.draw.is_idle(self.cx.now())
    }

    pub fn role(&self) -> Role {
        let session = self.session;
        let promise_kept =
            session.promise.as_ref().is_none_or(|promise| session.has_taken(promise.target()));
        let full = session.has_all_it_asked();
        let off = match session.bid_status {
            BidStatus::Unauthorized => true,
            _ if self.cx.topology.status(self.outlet) == Status::Faulted => true,
            _ if promise_kept && !self.affords(BUDGET_STEP) => true,
            _ if session.boosted => false,
            BidStatus::Open => full,
            _ => full || promise_kept && !self.takes_leftovers(),
        };
        match off {
            true => Role::Off,
            false if self.is_idle() => Role::Idle,
            false => Role::Planned,
        }
    }

    /// Whether only an estimate says that it has the exact amount that it asked for. A battery slows
    /// down near its end, so the car is not stopped before its meter agrees.
    pub fn seems_finished(&self) -> bool {
        let session = self.session;
        self.cx.spec().real_hardware
            && session.request.exact
            && session.delivered() >= session.request.energy
            && !session.has_all_it_asked()
    }

    /// Whether it has the energy that is expected of it by an estimate, and by its meter is far from that.
    pub fn is_served_by_estimate(&self) -> bool {
        let (session, expected) = (self.session, self.session.request.energy);
        self.cx.spec().real_hardware
            && session.delivered() >= expected
            && session.meter.energy < expected * 0.9
    }

    /// What the mechanism sees of it.
    pub fn car(&self) -> Car {
        let session = self.session;
        Car {
            id: session.id,
            outlet: self.outlet,
            rates: self.rates(),
            watts_per_amp: self.watts_per_amp(),
            floor: self.connector.granted(),
            ceiling: self.ceiling(),
            request: session.request.clone(),
            worth: session.bill.markup.off_worth(
                &session.worth,
                &session.request,
                session.delivered(),
            ),
            promise: session.promise.clone(),
            best_effort: self.takes_leftovers(),
            boosted: session.boosted,
            plugged: true,
            delivered: match self.seems_finished() {
                true => session.request.energy - ROUNDING,
                false => session.delivered(),
            },
            spent: session.bill.before_markup(),
            running: self.connector.running().since(self.cx.slot()),
        }
    }

    /// The same, with the power that it takes at most. A promise must not rely on more.
    pub fn car_as_tested(&self) -> Car {
        let mut car = self.car();
        if let Some(power) = self.session.sources.draw_test.power {
            car.watts_per_amp = car.watts_per_amp.min(power.0 / car.rates.max().0.max(1.0));
        }
        car
    }

    /// Whether its budget covers `time` more at full power.
    pub fn affords(&self, time: Span) -> bool {
        let more = || Watts(self.connector.max_current().0 * self.watts_per_amp()).over(time);
        !self.session.bill.has_budget()
            || self.session.bill.affords(self.session.delivered() + more())
    }

    /// The charger's steps, as far as the car takes them.
    pub fn rates(&self) -> Rates {
        let (steps, needs) = (self.connector.steps(), self.session.sources.car.unwrap_or_default());
        let least = match self.unknown_phases() {
            _ if self.connector.overshoots() && !self.session.draw.is_flowing() => steps.max(),
            // Enough for a car on all phases, unless even an empty site has no room for that.
            Some(phases) if self.fits_empty_site((steps.min() * phases).min(steps.max())) => {
                steps.min() * phases
            }
            _ => needs.min_current.unwrap_or_default(),
        };
        let by_power = needs.max_power.map(|power| Amps(power.0 / self.watts_per_amp()));
        let on_lines = needs.max_current.filter(|_| self.wires.wiring != Wiring::Dc);
        let caps = [self.session.draw.cap(), on_lines, by_power].into_iter().flatten();
        let most = caps.filter(|most| most.0 > 0.0).reduce(Amps::min);
        if most.is_none() && least <= steps.min() {
            return steps;
        }
        let least = steps.ceil(least.max(steps.min()).min(steps.max()));
        steps.within(
            least,
            most.map_or(steps.max(), |most| steps.ceil(most.max(least).min(steps.max()))),
        )
    }

    /// The minimum current that a car which has stopped still holds.
    pub fn resting(&self) -> Schedule {
        let (present, current) = (self.cx.slot(), self.rates().min());
        let idle_from = self.session.draw.idle_from();
        let until = idle_from.map_or(present, |from| self.cx.slots().from(from + REST));
        if self.connector.running().at(present) >= current && until > present {
            Schedule::between(present, until, current)
        } else {
            Schedule::default()
        }
    }

    /// What a car that no plan can change is probably drawing.
    pub fn unsteered_power(&self) -> Watts {
        let allowed = self.wires.power(self.connector.running().at(self.cx.slot()));
        let online = self.cx.topology.charger_of(self.outlet).is_online();
        let measured = self.session.meter.power.filter(|_| online);
        measured.unwrap_or(if self.is_idle() { Watts::ZERO } else { allowed })
    }

    /// The car's power for each amp, and the least and the most current that it is drawing now.
    pub fn draw_range(&self) -> (f64, [Amps; 2]) {
        let (session, connector) = (self.session, self.connector);
        let watts_per_amp = session.draw.watts_per_amp(self.wires);
        let allowed = connector.running().at(self.cx.slot());
        let limit = if connector.is_non_compliant() { connector.max_current() } else { allowed };
        let by_power = session.meter.power.map(|power| Amps(power.0 / watts_per_amp));
        let measured = by_power.or(session.draw.current());
        let up_to_date = session.meter.received_at().is_some_and(|at| {
            let then = self.cx.slots().at(at - RESPONSE_TIME - self.cx.spec().skew);
            connector.running().at(then) == allowed
                && connector.changed_at().is_none_or(|changed| changed + RESPONSE_TIME <= at)
        });
        let least = measured.unwrap_or_default().min(limit);
        let mut most = if up_to_date && measured.is_some() { least } else { limit };
        let (cx, now) = (self.cx, self.cx.now());
        if cx.spec().real_hardware && connector.limited_since(cx) > Some(now) {
            // A car takes seconds to follow a cut, and the site's meter to show that.
            let since = now - RESPONSE_TIME - cx.spec().skew;
            most = most.max(connector.limits_since(cx.slots(), since, now).1);
        }
        (watts_per_amp, [least, most])
    }

    fn ceiling(&self) -> Option<Schedule> {
        let bound = self.dispatch.ceiling(self.cx, self.outlet);
        let ceilings = bound.into_iter().chain(self.connector.shortfall().lasting_room().cloned());
        ceilings.reduce(|lowest, next| lowest.combine(&next, self.cx.slot(), Amps::min))
    }

    fn watts_per_amp(&self) -> f64 {
        let phases = self.connector.is_on_one_phase().then_some(1).or(self.session.phases());
        let stated = phases.map_or(f64::INFINITY, |phases| f64::from(phases) * self.wires.volts);
        let in_limit = self.connector.limit_watts_per_amp(self.wires, phases);
        self.session.draw.watts_per_amp(self.wires).min(stated).min(in_limit)
    }

    /// The wired phases, if the limit is in watts and the car may use any number of them.
    fn unknown_phases(&self) -> Option<f64> {
        let unknown = self.connector.takes_watts()
            && self.session.phases().is_none()
            && !self.connector.is_on_one_phase()
            && self.wires.wiring != Wiring::Dc;
        unknown.then_some(self.wires.wiring.phases() as f64)
    }

    fn fits_empty_site(&self, current: Amps) -> bool {
        let empty =
            Room::new(self.cx.topology.network(), self.cx.supply().capacity(self.cx.slot()));
        empty.most(self.outlet, Amps::ZERO) >= current
    }

    fn takes_leftovers(&self) -> bool {
        let status = self.session.bid_status;
        let open = status == BidStatus::Open && !self.cx.auctions_each_slot();
        status != BidStatus::Refused && (open || !self.session.is_strict(self.cx))
    }
}
