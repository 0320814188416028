//! What each car needs, and what it costs to make it wait.

use super::{
    forecast::arrivals::{DELAYS, ExpectedArrival},
    learning::stays::{RemainingStay, StayDistribution},
    solver::{
        model::{Availability, Demand, Tranche},
        timeline::Period,
    },
};
use crate::{
    market::{Car, Origin, View},
    units::{Amps, Price, Span, Timestamp, WattHours},
};

/// What a promised kWh is worth, in multiples of the shortfall price: more than any peak costs.
const PROMISED: f64 = 2000.0;
/// A boost is worth more than any promise.
const BOOSTED: f64 = 1e5;
/// How long past being full at full power a car with no certain departure is planned for.
const PATIENCE: Span = Span::minutes(16 * 60);
/// The furthest that anything is planned.
const HORIZON: Span = Span::days(8);
/// A car that is not known to be full is planned for at least this long at full power.
const LEAST: Span = Span::minutes(20);
/// The cost of the last moment of a stay beside the first, as a share of the shortfall price.
/// It keeps room for surprises, and serves the car with the least time first.
const HURRY: f64 = 0.004;
/// The cost of leaving the current that a charger is running, as a share of the shortfall price.
const STEADY: f64 = 0.002;
/// Real cars draw a little less than they may, and start late. This much time makes up for it.
const SLIPPAGE: Span = Span::minutes(3);
/// Real batteries slow down when nearly full. Energy that is left to this last share of the time
/// that a charge takes risks going undelivered.
const TAPER: f64 = 0.5;
/// What the very last moment costs, in multiples of the shortfall price, since a promise is at stake.
const TAPER_RISK: f64 = 3.0;
/// A car's wait is counted from this share of its expected charge on. The rest of a long charge is
/// already at risk, since waiting now moves all of it.
const UNHURRIED: f64 = 0.7;

#[derive(Debug, Clone)]
pub struct Need<'a> {
    pub car: &'a Car,
    /// When it can start.
    pub from: Timestamp,
    /// What is owed, and by when.
    pub owed: WattHours,
    pub due: Timestamp,
    /// What is planned on top of the promise, to be safe.
    pub margin: WattHours,
    /// What it is expected to take, promised or not.
    pub expected: WattHours,
    /// What its schedule should allow, in case the gateway falls silent.
    pub most: WattHours,
    /// Nothing is planned for it beyond this.
    pub until: Timestamp,
    /// `None` if its energy and departure are certain.
    remaining: Option<RemainingStay>,
}

impl<'a> Need<'a> {
    /// `None` for a car that can take nothing, or may not.
    pub fn of(view: &View, car: &'a Car, distribution: Option<&StayDistribution>) -> Option<Self> {
        let (request, power) = (&car.request, car.power(car.rates.max()));
        let from = if car.plugged { view.now } else { request.arrival.max(view.now) };
        let due = car.promise.as_ref().map_or(from, |promise| promise.offer.by);
        let due = due.clamp(from, from.max(view.now + HORIZON));
        let owed = if due > from { car.owed() } else { WattHours::ZERO };
        let open = car.plugged && (car.best_effort || car.boosted);
        let remaining = distribution.filter(|_| car.plugged).map(|distribution| {
            distribution.given(view.now - request.arrival, car.delivered, power)
        });
        let (mut expected, mut most) = match &remaining {
            Some(remaining) => {
                let expected = remaining.energy.max(power.over(LEAST));
                (expected, remaining.most.max(expected * 1.5).max(car.wanted()))
            }
            None => (car.wanted(), car.wanted()),
        };
        let until = match &remaining {
            None if !open => due,
            None => request.departure.max(due),
            Some(_) => (from + most.at(power) + PATIENCE).max(request.departure).max(due),
        };
        let margin = if owed.0 > 0.0 { slippage(view, car) } else { WattHours::ZERO };
        if !open {
            // A promise that is overdue is still made up while the car is there.
            most = if car.plugged { car.owed() } else { owed };
            expected = expected.min(most);
        }
        let until = until.min(view.now + HORIZON);
        let most = most.max(owed + margin);
        (power.0 > 0.0 && most.0 > 0.0 && until > from).then_some(Self {
            car,
            from,
            owed,
            due,
            margin,
            expected,
            most,
            until,
            remaining,
        })
    }

    /// A car that is being quoted, as if it took all of `energy` and left at `due`.
    pub fn quoted(view: &View, car: &'a Car, energy: WattHours, due: Timestamp) -> Self {
        let from = car.request.arrival.max(view.now);
        let (due, margin) = (due.min(view.now + HORIZON), slippage(view, car));
        let (owed, expected, most) = (energy, energy, energy + margin);
        Self { car, from, owed, due, margin, expected, most, until: due, remaining: None }
    }

    pub fn is_certain(&self) -> bool {
        self.remaining.is_none()
    }

    /// Nothing sets it apart from others of which nothing is known.
    pub fn is_anonymous(&self) -> bool {
        let unknown = self.car.request.departure_from == Origin::Default;
        unknown && self.car.best_effort && self.owed.0 <= 0.0 && self.car.worth.value.is_none()
    }

    /// A car like it that may come `later`, with this chance.
    pub fn repeat(&self, later: Span, chance: f64) -> ExpectedArrival {
        let request = &self.car.request;
        ExpectedArrival {
            arrival: request.arrival + later,
            stay: (request.departure - request.arrival).max(LEAST),
            energy: self.expected + self.car.delivered,
            power: self.car.power(self.car.rates.max()),
            count: chance,
            risk: self
                .remaining
                .as_ref()
                .map(|remaining| DELAYS.map(|delay| remaining.risk(delay))),
        }
    }

    /// Its demand. `seniority` is how many promises break before its own.
    pub fn demand(
        &self,
        view: &View,
        periods: &[Period],
        shortfall: Price,
        seniority: usize,
    ) -> Demand {
        let (car, power) = (self.car, self.car.power(self.car.rates.max()));
        if car.boosted && car.plugged {
            let cost = |time: Timestamp| shortfall * (BOOSTED / 200.0 * (time - self.from).hours());
            let tranche = Tranche { energy: self.expected, worth: shortfall * BOOSTED };
            let until = (self.from + self.expected.at(power)).min(self.until);
            return self.part(periods, self.from, until, tranche, cost);
        }
        // The part of a promise that the car is not expected to take needs time, but no peak.
        let safe = self.owed + self.margin;
        let firm = if self.is_certain() { safe } else { safe.min(self.expected) };
        let due =
            (self.due - (safe - firm).at(power)).max(self.from + firm.at(power)).min(self.due);
        let cost = |time: Timestamp| shortfall * self.waiting_cost(view, time);
        let mut demand =
            self.part(periods, self.from, due, promised(firm, shortfall, seniority), cost);
        if self.expected > firm {
            // A driver who named a value has had what they bid for. The rest is worth what they pay.
            let bid = car.worth.value.is_some() && self.owed >= car.owed();
            let worth = if bid { view.standard_price.min(shortfall) } else { shortfall };
            let cost = |time: Timestamp| worth * self.waiting_cost(view, time).min(0.9);
            let tranche = Tranche { energy: self.expected - firm, worth };
            let later = self.part(periods, due, self.until, tranche, cost);
            if firm.0 > 0.0 {
                demand.later = Some(Box::new(later));
            } else {
                demand = self.part(periods, self.from, self.until, tranche, cost);
            }
        }
        self.prefer_running(view, periods, &mut demand, shortfall);
        demand
    }

    /// Where it can charge before it is due, at no cost of its own.
    pub fn available(&self, periods: &[Period]) -> Demand {
        let nothing = Tranche { energy: WattHours::ZERO, worth: Price::ZERO };
        self.part(periods, self.from, self.due, nothing, |_| Price::ZERO)
    }

    /// How much it stands to lose by waiting an hour.
    pub fn urgency(&self, view: &View) -> f64 {
        let busy = self.expected.at(self.car.power(self.car.rates.max()));
        self.waiting_cost(view, self.from + busy + Span::minutes(60))
    }

    /// The share of a kWh's worth that is lost by leaving it until `time`.
    fn waiting_cost(&self, view: &View, time: Timestamp) -> f64 {
        let wait = (time - self.from).hours();
        let busy = self.expected.at(self.car.power(self.car.rates.max())).hours();
        let stay = (self.until - self.from).hours();
        let risk = match &self.remaining {
            Some(remaining) => remaining.risk(wait - busy * UNHURRIED).min(0.9),
            None if view.rise_delay > Span::ZERO => {
                let whole =
                    self.car.request.energy.at(self.car.power(self.car.rates.max())).hours();
                TAPER_RISK * (1.0 - (stay - wait) / (TAPER * whole).max(0.1)).max(0.0)
            }
            None => 0.0,
        };
        risk + HURRY * wait / (stay - busy).max(0.5).min(stay)
    }

    fn part(
        &self,
        periods: &[Period],
        from: Timestamp,
        until: Timestamp,
        tranche: Tranche,
        cost: impl Fn(Timestamp) -> Price,
    ) -> Demand {
        let available = periods.iter().enumerate().filter_map(|(index, period)| {
            let time = Some(period.overlap(from, until)).filter(|&time| time > Span::ZERO)?;
            let most = self.car.power(self.top(period)).over(time);
            Some(Availability {
                period: index,
                most,
                cost: cost(period.start.max(from) + Span(time.0 / 2)),
            })
        });
        Demand { tranches: vec![tranche], available: available.collect(), ..Demand::default() }
    }

    /// Its mean top current in `period`.
    fn top(&self, period: &Period) -> Amps {
        let Some(ceiling) = &self.car.ceiling else { return self.car.rates.max() };
        let runs = ceiling.runs(period.first, period.end);
        let sum: Amps =
            runs.map(|(first, end, _)| self.car.top(first) * (end - first) as f64).sum();
        sum * (1.0 / (period.end - period.first) as f64)
    }

    /// Makes the running current a little cheaper than any other in the present slot.
    fn prefer_running(
        &self,
        view: &View,
        periods: &[Period],
        demand: &mut Demand,
        shortfall: Price,
    ) {
        let running = self.car.running.at(view.slot());
        if view.rise_delay <= Span::ZERO || self.car.delivered.0 <= 0.0 && running.0 <= 0.0 {
            return;
        }
        let step = shortfall * STEADY;
        let kept = self.car.power(running).over(periods[0].length());
        let later = demand.later.iter_mut().flat_map(|later| &mut later.available);
        demand.available.iter_mut().chain(later).for_each(|available| available.cost += step);
        if let Some(present) =
            demand.available.first_mut().filter(|available| available.period == 0)
        {
            let kept = Availability {
                most: kept.min(present.most),
                cost: present.cost - step,
                ..*present
            };
            present.most -= kept.most;
            demand.available.push(kept);
        }
    }
}

/// A tranche that is delivered whatever it costs, unless a senior one needs the room.
pub fn promised(energy: WattHours, shortfall: Price, seniority: usize) -> Tranche {
    Tranche { energy, worth: shortfall * (PROMISED + 4.0 * seniority as f64).min(BOOSTED / 2.0) }
}

fn slippage(view: &View, car: &Car) -> WattHours {
    let real = view.rise_delay > Span::ZERO;
    car.power(car.rates.max()).over(if real { SLIPPAGE } else { Span::ZERO })
}
