//! Follows the cars at a site, says what to expect of each, and learns from those that leave.

use std::collections::BTreeMap;

use chrono::Datelike;

use super::{
    history::History,
    stays::{RemainingStay, StayDistribution, StayModel},
};
use crate::{
    market::{Car, CarId, Request, View, Visit},
    units::{Span, Timestamp, WattHours, Watts},
};

/// A car that has been out of sight for this long is no longer tracked.
const FORGET_AFTER: Span = Span::days(1);

#[derive(Debug, Default)]
pub struct Learner {
    history: History,
    /// Built from the history, unless that has changed since the last [`observe`](Self::observe).
    stay_model: StayModel,
    changed: bool,
    /// The cars that have been planned for and not yet learned from.
    tracked: BTreeMap<CarId, TrackedCar>,
}

/// What a car is offered whatever the bill, unless a real limit prevents it: the rest of its
/// expected energy, by its expected departure.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Guarantee {
    pub energy: WattHours,
    pub by: Timestamp,
}

#[derive(Debug)]
struct TrackedCar {
    request: Request,
    /// `None` if the request is certain.
    distribution: Option<StayDistribution>,
    /// Its energy in all and its departure, as they were expected when it made the request.
    expected: (WattHours, Timestamp),
    power: Watts,
    seen: Timestamp,
}

impl Learner {
    /// Takes back what [`History::to_json`] gave.
    pub fn from_json(json: &str) -> serde_json::Result<Self> {
        Ok(Self { history: History::from_json(json)?, changed: true, ..Self::default() })
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    pub fn stay_model(&self) -> &StayModel {
        &self.stay_model
    }

    /// Brings all that is expected up to date. Call it before anything else is asked about `view`.
    pub fn observe(&mut self, view: &View) {
        let zone = view.supply.zone;
        self.history.building.observe(view.now, zone, view.supply.building.power);
        self.history.service.enter(view.now.local(zone).month());
        if std::mem::take(&mut self.changed) {
            self.stay_model = StayModel::new(&self.history.stays, zone);
        }
        for car in view.cars.iter().filter(|car| car.plugged) {
            let same = self.tracked.remove(&car.id).filter(|known| known.request == car.request);
            let mut tracked = same.unwrap_or_else(|| self.track(view, car));
            if tracked.distribution.is_none() && car.request.departure <= view.now {
                tracked.distribution = Some(self.stay_model.distribution(&car.request, zone));
            }
            (tracked.power, tracked.seen) = (car.power(car.rates.max()), view.now);
            self.tracked.insert(car.id, tracked);
        }
        self.tracked.retain(|_, tracked| tracked.seen + FORGET_AFTER > view.now);
    }

    /// How the stay of `car` may turn out. `None` if it is certain.
    pub fn distribution(&self, car: &Car) -> Option<&StayDistribution> {
        self.tracked.get(&car.id)?.distribution.as_ref()
    }

    /// The same from now on.
    pub fn remaining(&self, view: &View, car: &Car) -> Option<RemainingStay> {
        let (elapsed, power) = (view.now - car.request.arrival, car.power(car.rates.max()));
        Some(self.distribution(car)?.given(elapsed, car.delivered, power))
    }

    /// What is [`expected`](Self::expected), for a car that does not depend on winning.
    pub fn guarantee(&self, view: &View, car: &Car) -> Option<Guarantee> {
        (car.plugged && car.best_effort).then(|| self.expected(view, car))?
    }

    /// `None` for a car that has had its expected energy, or has outstayed its expected departure.
    pub fn expected(&self, view: &View, car: &Car) -> Option<Guarantee> {
        let known = self.tracked.get(&car.id).filter(|known| known.request == car.request);
        let (energy, by) = known.map_or_else(|| self.track(view, car).expected, |k| k.expected);
        let energy = (energy - car.delivered).min(car.power(car.rates.max()).over(by - view.now));
        (energy.0 > 0.0).then_some(Guarantee { energy, by })
    }

    /// Whether enough stays like `request` have been seen to doubt it.
    pub fn can_doubt(&self, view: &View, request: &Request) -> bool {
        self.stay_model.distribution(request, view.supply.zone).is_learned()
    }

    /// How many cars have arrived since `time`.
    pub fn arrivals_since(&self, time: Timestamp) -> f64 {
        let ended = self.history.stays.iter().rev();
        let ended = ended.take_while(|stay| stay.arrival() + stay.length() >= time);
        let present = self.tracked.values().filter(|car| car.request.arrival >= time).count();
        ended.filter(|stay| stay.arrival() >= time).fold(present as f64, |n, stay| n + stay.count())
    }

    pub fn learn(&mut self, visit: &Visit) {
        let (request, taken) = (&visit.request, visit.taken.max(WattHours::ZERO));
        let id = self.tracked.iter().find(|(_, car)| car.request == *request).map(|(&id, _)| id);
        let tracked = id.and_then(|id| self.tracked.remove(&id));
        let distribution = tracked.as_ref().and_then(|tracked| tracked.distribution.as_ref());
        let missed_of = |most: WattHours| match distribution {
            _ if visit.satisfied => WattHours::ZERO,
            Some(distribution) if !request.exact => {
                distribution.missed(visit.left - request.arrival, taken, most)
            }
            _ => (request.energy.min(most) - taken).max(WattHours::ZERO),
        };
        // A bid that lost is no failure of service.
        if let Some(tracked) = tracked.as_ref().filter(|_| visit.value.is_none()) {
            let possible = tracked.power.over(visit.left - request.arrival);
            self.history.service.count(taken, missed_of(possible));
        }
        self.history.learn(visit, taken + missed_of(WattHours(f64::INFINITY)));
        self.changed = true;
    }

    fn track(&self, view: &View, car: &Car) -> TrackedCar {
        let (request, power) = (car.request.clone(), car.power(car.rates.max()));
        let distribution =
            (!request.exact).then(|| self.stay_model.distribution(&request, view.supply.zone));
        let expected = match distribution.as_ref().filter(|found| found.is_learned()) {
            Some(distribution) => {
                let (energy, stay) = distribution.expected(power);
                let stated = request.energy_from.is_stated();
                (if stated { energy.min(request.energy) } else { energy }, request.arrival + stay)
            }
            None => (request.energy, request.departure),
        };
        TrackedCar { request, distribution, expected, power, seen: view.now }
    }
}

/// The top power of the median connector, which past cars are taken to have had.
pub fn usual_power(view: &View) -> Watts {
    let outlets = view.network.outlets().iter();
    let mut powers: Vec<f64> = outlets.map(|outlet| outlet.power(outlet.rates.max()).0).collect();
    powers.sort_by(f64::total_cmp);
    Watts(powers.get(powers.len() / 2).copied().unwrap_or_default().max(1e3))
}
