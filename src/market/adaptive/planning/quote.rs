//! Prices a request at what it adds to the cost of the best plan. The bidder's value is never read.

use std::{collections::BTreeMap, rc::Rc};

use super::problem::{FlowPlan, PlanningProblem};
use crate::market::adaptive::{
    forecast::Forecast,
    layout::EPSILON,
    need::{Need, promised},
    solver::{
        model::Demand,
        peak_search,
        pools::Pools,
        program::{Handle, Program},
    },
};
use crate::{
    grid::Schedule,
    market::{Car, CarId, Offer, PriceParts, View, tuning::TUNING},
    units::{Money, Price, Span, Timestamp, WattHours, Watts},
};

/// A request is priced in this many equal parts, and each is offered if the next costs more.
const PARTS: usize = 4;
/// A price is right to this share of the shortfall price.
const PRECISION: f64 = 0.004;
/// The later departures that are offered, in hours.
const LATER: [i64; 3] = [1, 2, 4];
/// Less energy than this is not worth an offer.
const LEAST: WattHours = WattHours(50.0);

/// An offer, with schedules that keep it and every other promise.
pub struct Quote {
    pub offer: Offer,
    pub fallback: Rc<BTreeMap<CarId, Schedule>>,
}

/// The finishing times to offer: the requested one first, then later ones if `later`, and the
/// soonest if `sooner`.
pub fn deadlines(view: &View, car: &Car, sooner: bool, later: bool) -> Vec<Timestamp> {
    let (slots, departure) = (view.supply.slots, car.request.departure);
    let from = car.request.arrival.max(view.now);
    let busy = car.wanted().at(car.power(car.rates.max())).min(Span::days(7));
    let soonest = slots.end(slots.from(from + busy));
    let mut deadlines = vec![departure];
    if later {
        deadlines.extend(LATER.map(|hours| departure + Span::minutes(60 * hours)));
        deadlines.extend(Some(soonest).filter(|&soonest| soonest > departure));
    }
    deadlines
        .extend(Some(soonest).filter(|&soonest| sooner && soonest + Span::minutes(30) < departure));
    deadlines.retain(|&deadline| from < deadline && deadline <= view.now + Span::days(8));
    deadlines
}

/// What to promise a driver who names no value, and so is served beyond any promise too, once the
/// site has the history to doubt their statement.
///
/// Such drivers ask for more than they take, and sooner than they leave. Where the cars could raise
/// the peak, a promise of all that would raise it for nothing.
pub fn energy_without_value(view: &View, forecast: &Forecast, car: &Car) -> WattHours {
    let (request, power) = (&car.request, car.power(car.rates.max()));
    let present: Watts = view.cars.iter().map(|car| car.power(car.rates.max())).sum();
    let cars = forecast.arrivals_between(view.now, request.departure);
    let crowd = present + cars.map(|car| car.power * car.count).sum();
    let free = forecast.peaks.free().iter().copied().fold(Watts::UNLIMITED, Watts::min);
    let alone = crowd < power || crowd + power + view.supply.building.power <= free;
    if alone {
        car.wanted()
    } else {
        car.wanted().min(power.over(request.departure - view.now) * TUNING.modest_promise)
    }
}

impl PlanningProblem<'_> {
    /// What can be offered to the last car for each of `deadlines`. For the first of them, parts of
    /// the energy are offered too.
    pub fn quotes(
        &self,
        deadlines: &[Timestamp],
        fallback: &BTreeMap<CarId, Schedule>,
    ) -> Vec<Quote> {
        let Some(bidder) = self.needs.last() else { return Vec::new() };
        let (base, pools) = self.solve(self.needs.len() - 1);
        let mut quotes: Vec<Quote> = Vec::new();
        for (index, &by) in deadlines.iter().enumerate() {
            let need = Need::quoted(self.view, bidder.car, bidder.owed, by);
            let parts = if index == 0 { PARTS } else { 1 };
            let whole = |quote: &&Quote| quote.offer.by <= by && quote.offer.energy >= bidder.owed;
            let sooner = quotes.iter().find(whole);
            let more = self.quote(base.clone(), pools.clone(), need, parts, fallback, sooner);
            quotes.extend(more);
        }
        quotes
    }

    /// `sooner` is a quote for all the energy by an earlier time, which proves this one too.
    fn quote<'a>(
        &'a self,
        mut program: Program,
        mut pools: Pools,
        mut need: Need<'a>,
        parts: usize,
        fallback: &BTreeMap<CarId, Schedule>,
        sooner: Option<&Quote>,
    ) -> Vec<Quote> {
        let (last, prices) = (self.needs.len() - 1, self.forecast.peaks.costs());
        let available =
            Demand { bottleneck: self.bottlenecks[last], ..need.available(&self.model.periods) };
        let possible: WattHours = available.available.iter().map(|available| available.most).sum();
        let wanted = need.owed.min(possible);
        let handle = program.add(&available);
        let peak_cost = |program: &Program| peak_search::cost_of(prices, program.peaks());
        let whole = |program: &Program| program.cost() + peak_cost(program);
        let (before, peak_before) = (whole(&program), peak_cost(&program));
        // The running total of the energy and of its price.
        let mut curve: Vec<(WattHours, PriceParts)> = Vec::new();
        let (tranche, mut tranches) =
            (promised(wanted * (1.0 / parts as f64), self.model.scale, 0), Vec::new());
        let stride = tranche.energy.per((need.due - need.from).max(Span::minutes(5)));
        for _ in 0..parts {
            tranches.push(program.add_tranche(&handle, tranche));
            peak_search::optimise(
                &mut program,
                prices,
                stride,
                self.model.scale.of(tranche.energy * PRECISION),
            );
            let missed: WattHours = tranches.iter().map(|&tranche| program.missed(tranche)).sum();
            let cost = whole(&program) - before - tranche.worth.0 * missed.kwh();
            let peak = peak_cost(&program) - peak_before;
            let energy = tranche.energy * tranches.len() as f64 - missed;
            curve.push((energy, self.explain(&program, &handle, cost, peak)));
            if missed > EPSILON {
                break;
            }
        }

        let reached = curve.last().map_or(WattHours::ZERO, |&(energy, _)| energy);
        need.owed = if wanted - reached > EPSILON { reached } else { wanted };
        pools.push(handle);
        let (firm, fallback) = match sooner {
            Some(sooner) => (need.owed, sooner.fallback.clone()),
            None => {
                let needs = [&self.needs[..last], std::slice::from_ref(&need)].concat();
                let layout =
                    self.lay_out_promises(&needs, &FlowPlan::of(&program, &pools), fallback);
                // A promise that only just fits would break on the first late start.
                let lack = layout.short(last) + need.margin;
                let firm = if lack > EPSILON { need.owed - lack } else { need.owed };
                (firm, Rc::new(layout.promised_schedules()))
            }
        };
        let offers = self.offers(need.car, &curve, firm, need.due);
        offers.into_iter().map(|offer| Quote { offer, fallback: fallback.clone() }).collect()
    }

    /// Splits `cost` into the bidder's own energy, the peak, and what others lose by making way.
    fn explain(&self, program: &Program, handle: &Handle, cost: f64, peak: f64) -> PriceParts {
        let taken = program.taken(handle);
        let energy =
            taken.iter().zip(program.prices()).map(|(&taken, price)| price.of(taken)).sum();
        let rest = (Money::from_units(cost) - energy).max(Money::ZERO);
        let scarce = program.full_periods().any(|period| taken[period] > EPSILON);
        let peak = match scarce || program.peaks().is_empty() {
            true => Money::from_units(peak).clamp(Money::ZERO, rest),
            false => rest,
        };
        PriceParts { energy, peak, scarcity: rest - peak, ..PriceParts::default() }
    }

    /// The fullest offer first, then each part beyond which energy gets dearer.
    fn offers(
        &self,
        car: &Car,
        curve: &[(WattHours, PriceParts)],
        firm: WattHours,
        by: Timestamp,
    ) -> Vec<Offer> {
        let mut points: Vec<_> =
            curve.iter().copied().filter(|point| point.0 + LEAST < firm).collect();
        if let Some(&(energy, price)) =
            curve.get(points.len()).or(curve.last()).filter(|_| firm >= LEAST)
        {
            let (from, paid) = points.last().copied().filter(|p| p.0 < energy).unwrap_or_default();
            let between =
                |low: Money, high: Money| low + (high - low) * ((firm - from) / (energy - from));
            let price = PriceParts {
                energy: between(paid.energy, price.energy),
                peak: between(paid.peak, price.peak),
                scarcity: between(paid.scarcity, price.scarcity),
                ..PriceParts::default()
            };
            points.push((firm, price));
        }
        let mut offers: Vec<Offer> = Vec::new();
        for (energy, price) in points.into_iter().rev().filter(|&(energy, _)| energy >= LEAST) {
            let price = self.terms(car, energy, price);
            let cheaper = |fuller: &Offer| {
                let fuller = fuller.price.total().per(fuller.energy);
                price.total().per(energy) < fuller - Price(fuller.0.abs() * 0.002)
            };
            if offers.last().is_none_or(cheaper) {
                offers.push(Offer { energy, by, price, schedule: None });
            }
        }
        offers
    }

    /// Adds the usual share of the demand charge, and holds the price to the standard one.
    fn terms(&self, car: &Car, energy: WattHours, mut price: PriceParts) -> PriceParts {
        let (standard, forecast) = (self.view.standard_price, self.forecast);
        let (cost, peak) = (price.total(), price.peak);
        let share = forecast
            .peaks
            .share()
            .of(energy)
            .min(standard.of(energy) - price.energy - price.scarcity);
        price.peak = price.peak.max(share);
        // Without the promise such a car would be served at the standard price, whatever the peak.
        let cost = if car.best_effort { cost - peak } else { cost };
        if cost > self.model.scale.max(standard).of(energy) {
            return price;
        }
        // Room that others would pay more for is not given away, and neither is dear energy.
        let outbid = forecast.top_bid.map_or(Money::ZERO, |bid| bid.of(energy));
        let floor = price.energy + price.scarcity.min(outbid);
        price.capped(standard.of(energy).max(floor))
    }
}
