//! Shows the site's state.

use super::{
    Answer, ChargerView, ConnectorId, ConnectorView, Gauges, LineView, Overview, Refusal, Session,
    SessionView, Site, SlotView, dispatch::periods,
};
use crate::{
    grid::{OutletId, Room, Schedule},
    market::CarId,
    units::{Amps, Slot, Span, Timestamp, Watts},
};

const AHEAD: Span = Span::days(1);

impl Site {
    /// The open session at a connector.
    pub fn session_at(&self, place: &ConnectorId) -> Option<&Session> {
        self.sessions
            .get(&self.chargers.bays[self.chargers.at(place)?.0].session?)
            .map(|session| &**session)
    }

    /// What the connector's accepted profiles allow from now on, as the start of each limit.
    pub fn composite(&self, now: Timestamp, place: &ConnectorId) -> Vec<(Timestamp, Amps)> {
        let running = self.chargers.at(place).map(|outlet| self.dispatch.ports[outlet.0].running());
        running
            .map(|running| periods(running, now, self.supply.slots, self.spec.skew))
            .unwrap_or_default()
    }

    pub fn gauges(&self, now: Timestamp) -> Gauges {
        let capacity = self.supply.at(self.supply.slots.at(now)).capacity().power;
        let mut gauges = Gauges {
            power: self.power(),
            capacity: capacity.0.is_finite().then_some(capacity),
            sessions: self.sessions.values().filter(|session| session.is_open()).count(),
            ..Gauges::default()
        };
        for alert in self.alerts.values() {
            *gauges.alerts.entry(alert.kind.clone()).or_default() += 1;
        }
        gauges
    }

    pub(super) fn open_sessions(&self) -> impl Iterator<Item = &Session> {
        let all = self.sessions.values().map(|session| &**session);
        let mut open: Vec<_> = all.filter(|session| session.is_open()).collect();
        open.sort_unstable_by_key(|session| session.id);
        open.into_iter()
    }

    pub(super) fn show_session(&self, id: CarId) -> Result<Answer, Refusal> {
        Ok(Answer::Session(Box::new(self.session_view(self.known_session(id)?))))
    }

    /// What the chargers' meters show now.
    fn power(&self) -> Watts {
        let power = self.chargers.all.iter().filter(|charger| charger.online).map(|charger| {
            let seated = charger
                .outlets
                .iter()
                .filter_map(|outlet| self.sessions.get(&self.chargers.bays[outlet.0].session?));
            seated
                .filter_map(|session| session.power())
                .reduce(|sum, power| sum + power)
                .or(charger.power)
                .unwrap_or_default()
        });
        power.sum()
    }

    pub(super) fn overview(&self) -> Overview {
        Overview {
            now: self.now,
            site: self.spec.id.clone(),
            timezone: self.supply.zone,
            currency: self.spec.currency.clone(),
            mechanism: self.spec.mechanism,
            observe: self.spec.observe,
            standard_price: self.spec.standard_price,
            power: self.power(),
            peak: self.demand.peak,
            demand_charge: self.supply.demand_charge_at(self.now),
            slots: self.slot_views(),
            lines: self.line_views(),
            chargers: (0..self.chargers.all.len()).map(|index| self.charger_view(index)).collect(),
            sessions: self.open_sessions().map(|session| self.session_view(session)).collect(),
            alerts: self.alerts.values().cloned().collect(),
            counters: self.counters(),
        }
    }

    fn session_view(&self, session: &Session) -> SessionView {
        let seat = self.chargers.seat(session);
        let plan = seat.map(|outlet| self.planned(outlet, session)).unwrap_or_default();
        SessionView {
            session: session.clone(),
            allowed: seat.map_or(Amps::ZERO, |outlet| {
                self.dispatch.ports[outlet.0].running().at(self.slot())
            }),
            plan: plan
                .into_iter()
                .map(|(slot, power)| (self.supply.slots.start(slot).max(self.now), power))
                .collect(),
            waiting: seat.and_then(|outlet| self.chargers.bays[outlet.0].waiting),
            idle: seat.is_some() && session.appetite.is_idle(self.now),
        }
    }

    /// When each power begins, up to the point where the car should have what it asked for.
    fn planned(&self, outlet: OutletId, session: &Session) -> Vec<(Slot, Watts)> {
        let (port, present, slots) =
            (&self.dispatch.ports[outlet.0], self.slot(), self.supply.slots);
        let nothing = Schedule::default();
        let schedule = match port.target.as_ref().filter(|_| port.steerable()) {
            _ if session.appetite.is_idle(self.now) => &nothing,
            Some(target) => target,
            None => port.running(),
        };
        let car = self.car(outlet, session);
        let mut left = car.wanted().max(car.owed());
        let mut steps = Vec::new();
        for (first, end, current) in schedule.runs(present, slots.at(self.now + super::HORIZON)) {
            let (power, from) = (car.power(current), slots.start(first).max(self.now));
            steps.push((first, power));
            let energy = power.over(slots.start(end) - from);
            if power.0 > 0.0 && energy >= left {
                steps.push((slots.from(from + left.at(power)).max(first + 1), Watts::ZERO));
                return steps;
            }
            left -= energy;
        }
        if steps.last().is_some_and(|step| step.1.0 > 0.0) {
            steps.push((slots.at(self.now + super::HORIZON), Watts::ZERO));
        }
        steps
    }

    fn slot_views(&self) -> Vec<SlotView> {
        let (present, slots) = (self.slot(), self.supply.slots);
        let view = |slot: Slot| {
            let supply = self.supply.at(slot);
            SlotView {
                start: slots.start(slot),
                planned: Watts::ZERO,
                limit: Some(supply.capacity().power).filter(|limit| limit.0.is_finite()),
                demand_response: supply.demand_response,
                solar: supply.solar.expected,
                building: supply.building.power,
                price: supply.grid.price,
            }
        };
        let mut views: Vec<SlotView> =
            (present.0..=slots.at(self.now + AHEAD).0).map(Slot).map(view).collect();
        for (outlet, id) in self.chargers.seated() {
            let steps = self
                .sessions
                .get(&id)
                .map(|session| self.planned(outlet, session))
                .unwrap_or_default();
            for pair in steps.windows(2) {
                let run = views
                    .iter_mut()
                    .take((pair[1].0 - present) as usize)
                    .skip((pair[0].0 - present) as usize);
                run.for_each(|view| view.planned += pair[0].1);
            }
        }
        views
    }

    fn line_views(&self) -> Vec<LineView> {
        let (network, present) = (&*self.chargers.network, self.slot());
        let mut room = Room::new(network, self.supply.capacity(present));
        for outlet in self.chargers.outlets() {
            room.change(outlet, Amps::ZERO, self.dispatch.ports[outlet.0].envelope.at(present));
        }
        let drawn = self
            .chargers
            .seated()
            .filter_map(|(outlet, id)| Some((outlet, self.sessions.get(&id)?.appetite.current?)));
        let lines = network.limits().iter().zip(network.line_currents(drawn)).enumerate();
        let view = lines.map(|(index, (limit, measured))| {
            let building = self.supply.building.current * limit.building_share;
            LineView {
                circuit: network.circuits()[limit.circuit].id.clone(),
                line: limit.line,
                primary: limit.primary,
                limit: limit.amps,
                reserved: room.worst_case(index) + building,
                measured: measured + building,
            }
        });
        view.collect()
    }

    fn charger_view(&self, index: usize) -> ChargerView {
        let charger = &self.chargers.all[index];
        let connector = |&outlet: &OutletId| {
            let (bay, port) = (&self.chargers.bays[outlet.0], &self.dispatch.ports[outlet.0]);
            ConnectorView {
                connector: bay.connector,
                status: bay.status,
                error: bay.error.clone(),
                session: bay.session,
                max_power: self.chargers.network.outlet(outlet).power(port.rates.max()),
                reserved: port.envelope.at(self.slot()),
            }
        };
        ChargerView {
            id: charger.id.clone(),
            online: charger.online,
            identity: charger.identity.clone(),
            uncontrolled: self.why_uncontrolled(index),
            profiles_sent: charger.profiles_sent,
            connectors: charger.outlets.iter().map(connector).collect(),
        }
    }
}
