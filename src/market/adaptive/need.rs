//! What each car needs, and what it costs to make it wait.

use super::{
    forecast::arrivals::{DELAYS, ExpectedArrival},
    solver::{
        model::{Availability, Demand, Tranche},
        timeline::Period,
    },
};
use crate::{
    market::{
        Car, Origin, View,
        learning::{Guarantee, RemainingStay, StayDistribution},
        tuning::TUNING,
    },
    units::{Amps, Price, Span, Timestamp, WattHours},
};

/// What a promised kWh is worth, in multiples of the shortfall price: more than any peak costs.
const PROMISED: f64 = 2000.0;
/// A guaranteed kWh is worth less than a promised one, and still more than any peak costs.
const GUARANTEED: f64 = 500.0;
/// A boost is worth more than any promise.
const BOOSTED: f64 = 1e5;
/// Waiting never costs all that the energy is worth, or the plan would drop it.
const MOST_RISK: f64 = 0.9;
/// How long past being full at full power a car with no certain departure is planned for.
const PATIENCE: Span = Span::minutes(16 * 60);
/// The furthest that anything is planned.
const HORIZON: Span = Span::days(8);
/// A slot that can deliver this share of a car's expected energy is planned in thirds of its power.
const MUCH: f64 = 0.15;
/// Real cars draw a little less than they may, and start late. This much time makes up for it.
const SLIPPAGE: Span = Span::minutes(3);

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
    /// What it is offered whatever the bill. It includes any promise, and is never due before that.
    pub guarantee: Option<Guarantee>,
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
    pub fn of(
        view: &View,
        car: &'a Car,
        distribution: Option<&StayDistribution>,
        guarantee: Option<Guarantee>,
    ) -> Option<Self> {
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
                let expected = remaining.energy.max(power.over(least_time()));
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
        let guarantee = guarantee.filter(|guarantee| guarantee.energy > owed).map(|guarantee| {
            let by = if owed.0 > 0.0 { guarantee.by.max(due) } else { guarantee.by };
            Guarantee { by: by.min(view.now + HORIZON), ..guarantee }
        });
        let until = guarantee.map_or(until, |guarantee| until.max(guarantee.by));
        let until = until.min(view.now + HORIZON);
        let expected = guarantee.map_or(expected, |guarantee| expected.max(guarantee.energy));
        let most = most.max(owed + margin).max(expected);
        (power.0 > 0.0 && most.0 > 0.0 && until > from).then_some(Self {
            car,
            from,
            owed,
            due,
            margin,
            guarantee,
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
        Self {
            car,
            from,
            owed,
            due,
            margin,
            guarantee: None,
            expected,
            most,
            until: due,
            remaining: None,
        }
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
            stay: (request.departure - request.arrival).max(least_time()),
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
        // A driver who named a value has had what they bid for. The rest is worth what they pay.
        let bid = car.worth.value.is_some() && self.owed >= car.owed();
        let worth = if bid { view.standard_price.min(shortfall) } else { shortfall };
        let (guaranteed, by) = self.guarantee.map_or((firm, due), |sure| (sure.energy, sure.by));
        let guaranteed = guaranteed.max(firm);
        let tranche = |energy, worth| Tranche { energy, worth };
        // Each part is due later than the one before, and may use the earlier parts' periods too.
        let parts = [
            (promised(firm, shortfall, seniority), due, shortfall, f64::INFINITY),
            (tranche(guaranteed - firm, shortfall * GUARANTEED), by, worth, f64::INFINITY),
            (tranche(self.expected - guaranteed, worth), self.until, worth, MOST_RISK),
        ];
        let (mut from, mut chain) = (self.from, Vec::new());
        for (tranche, until, at_stake, most) in parts.into_iter().filter(|p| p.0.energy.0 > 0.0) {
            let cost = |time: Timestamp| at_stake * self.waiting_cost(view, time).min(most);
            chain.push(self.part(periods, from, until, tranche, cost));
            from = from.max(until);
        }
        let link = |later, earlier| Demand { later: Some(Box::new(later)), ..earlier };
        let mut demand = chain.into_iter().rev().reduce(link).unwrap_or_default();
        self.prefer_running(view, periods, &mut demand, shortfall);
        self.prefer_sharing(periods, &mut demand, shortfall);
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
            Some(remaining) => remaining.risk(wait - busy * TUNING.unhurried_share).min(MOST_RISK),
            None if view.real_hardware => {
                let whole =
                    self.car.request.energy.at(self.car.power(self.car.rates.max())).hours();
                TUNING.taper_cost
                    * (1.0 - (stay - wait) / (TUNING.taper_share * whole).max(0.1)).max(0.0)
            }
            None => 0.0,
        };
        risk + TUNING.hurry * wait / (stay - busy).max(0.5).min(stay)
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

    /// Where one slot delivers much of what a car is expected to take, as at a rapid charger, the
    /// risk of leaving short falls within that slot. So the car's first kW count for more than its
    /// last, and cars with a like risk share the power.
    fn prefer_sharing(&self, periods: &[Period], demand: &mut Demand, shortfall: Price) {
        // For a car that can wait, this would only draw energy forward from cheaper hours.
        let hurried = |remaining: &&RemainingStay| remaining.risk(1.0) > 0.5;
        let Some(remaining) = self.remaining.as_ref().filter(hurried) else { return };
        let slot = self.car.power(self.top(&periods[0])).over(periods[0].length());
        let share = slot / remaining.energy.max(slot);
        if share.is_nan() || share < MUCH {
            return;
        }
        let step = shortfall * (share / 3.0);
        demand.add_cost(step);
        // The running current is the cheapest, and comes last.
        let present = demand.available.extract_if(.., |available| available.period == 0);
        let mut present: Vec<_> = present.collect();
        for third in [-1.0, 0.0, 1.0] {
            let mut room = slot * (1.0 / 3.0);
            for part in present.iter_mut().rev() {
                let most = part.most.min(room);
                (part.most, room) = (part.most - most, room - most);
                demand.available.push(Availability {
                    most,
                    cost: part.cost + step * third,
                    period: 0,
                });
            }
        }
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
        if !view.real_hardware || self.car.delivered.0 <= 0.0 && running.0 <= 0.0 {
            return;
        }
        let step = shortfall * TUNING.steadiness;
        let kept = self.car.power(running).over(periods[0].length());
        demand.add_cost(step);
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
    car.power(car.rates.max()).over(if view.real_hardware { SLIPPAGE } else { Span::ZERO })
}

fn least_time() -> Span {
    Span::from_hours(TUNING.least_minutes / 60.0)
}
