//! One moment's planning problem: built from the view, solved as a flow, and laid out in slots.

use std::{borrow::Cow, collections::BTreeMap};

use crate::market::adaptive::{
    forecast::{
        Forecast,
        arrivals::{self, ExpectedArrival},
    },
    layout::{CappedPeriod, EPSILON, Layout},
    need::Need,
    solver::{
        circuits,
        model::{ChargeHours, Demand, SupplyModel},
        peak_search,
        pools::{POOL_ABOVE, Pools},
        program::Program,
        timeline,
    },
};
use crate::{
    grid::{DemandStatus, Schedule, Supply},
    market::{
        Allocation, CarId, Plan, View, Wait, baseline, learning::BuildingLoad, tuning::TUNING,
    },
    units::{Amps, Price, Slot, Span, Timestamp, WattHours, Watts},
};

/// With no more deadlines than this, each begins a period, and the flow is exact about them.
const MOST_CUTS: usize = 24;
/// How far past the last real car's stay the expected ones are still planned.
const PLAN_BEYOND: Span = Span::minutes(4 * 60);
/// How far ahead arrivals are expected.
const ARRIVAL_HORIZON: Span = Span::minutes(24 * 60);
/// The search for the peak first tries one that is this share higher.
const FIRST_STRIDE: f64 = 0.15;
/// It ends when a better one could save no more than this much energy at the shortfall price.
const NEGLIGIBLE_ENERGY: WattHours = WattHours(10.0);

/// With no history, the arrivals of this span are expected to repeat, with these chances.
const REPEAT_SPAN: Span = Span::minutes(2 * 60);
const REPEAT_CHANCES: [f64; 2] = [0.8, 0.4];

pub struct PlanningProblem<'a> {
    pub view: &'a View,
    pub forecast: &'a Forecast,
    supply: Cow<'a, Supply>,
    pub model: SupplyModel,
    /// Boosts first, then by the seniority of their promises.
    pub needs: Vec<Need<'a>>,
    pub bottlenecks: Vec<Option<usize>>,
}

/// What the flow gives each car in each period, and the peaks that it keeps to.
pub struct FlowPlan {
    pub taken: Vec<Vec<WattHours>>,
    pub peaks: Vec<Watts>,
}

impl<'a> PlanningProblem<'a> {
    /// A car that is being quoted comes last, and every one of `deadlines` begins a period.
    pub fn new(
        view: &'a View,
        forecast: &'a Forecast,
        building: &BuildingLoad,
        mut needs: Vec<Need<'a>>,
        quoted: Option<(Need<'a>, &[Timestamp])>,
    ) -> Self {
        needs.sort_by_key(|need| {
            let promise = need.car.promise.as_ref().filter(|_| need.owed.0 > 0.0);
            let seniority = promise.map(|promise| (!promise.permit, promise.made));
            (!need.car.boosted, promise.is_none(), seniority, need.car.id)
        });
        let slots = view.supply.slots;
        let firm = needs.iter().filter(|need| need.is_certain());
        let mut cuts: Vec<Slot> = firm.map(|need| slots.from(need.until)).collect();
        // Rounded down, since a period that is only partly before the time would hide the lack.
        cuts.extend(needs.iter().filter_map(|need| Some(slots.at(need.guarantee?.by))));
        cuts.sort_unstable();
        cuts.dedup();
        // A quote solves many times over, and the layout makes sure of what it offers.
        let crowd = if quoted.is_some() { MOST_CUTS } else { POOL_ABOVE };
        cuts.truncate(if needs.len() > crowd { 0 } else { MOST_CUTS });
        if let Some((need, deadlines)) = quoted {
            cuts.extend(deadlines.iter().map(|&deadline| slots.from(deadline)));
            cuts.sort_unstable();
            needs.push(need);
        }
        let until = needs.iter().map(|need| need.until).max().unwrap_or(view.now) + PLAN_BEYOND;
        let supply = timeline::narrowed(&view.supply, view.now, until);
        let charges = view.demand_charges();
        let periods = timeline::periods(&supply, &charges, view.now, until, &cuts);
        let cars: Vec<_> = needs.iter().map(|need| need.car).collect();
        let (tree, bottlenecks) = circuits::bottlenecks(view, &cars);
        let scale = forecast.values.shortfall;
        let hours = |(index, charge): (usize, &DemandStatus)| {
            let gone = view.now - charge.window_start(view.now);
            let window = (charge.imported, gone.hours(), (charge.window - gone).hours());
            ChargeHours { window, ..ChargeHours::of(&periods, index) }
        };
        let mut model = SupplyModel {
            charges: charges.iter().enumerate().map(hours).collect(),
            periods,
            bottlenecks: tree,
            unplanned: Vec::new(),
            reserve: (TUNING.peak_reserve, scale * TUNING.peak_reserve_price),
            circuit_reserve_price: scale * TUNING.circuit_reserve_price,
            scale,
        };
        count_others(view, building, &needs, &mut model);
        Self { view, forecast, supply, model, needs, bottlenecks }
    }

    /// The best plan for the first `count` cars and for those that are expected.
    pub fn solve(&self, count: usize) -> (Program<'_>, Pools) {
        let (view, forecast, periods) = (self.view, self.forecast, &self.model.periods);
        let free = self.free_peaks();
        let mut program = Program::new(&self.model, &free);
        let demand = |(index, need): (usize, &Need)| {
            let demand = need.demand(view, periods, self.model.scale, count - index);
            Demand { bottleneck: self.bottlenecks[index], ..demand }
        };
        let demands: Vec<_> = self.needs[..count].iter().enumerate().map(demand).collect();
        let pools = Pools::new(&mut program, &demands);
        for demand in arrivals::pooled(self.cars(), periods, &forecast.values) {
            program.add(&demand);
        }
        let stride = free.into_iter().fold(Watts::ZERO, Watts::max) * FIRST_STRIDE;
        let tolerance = self.model.scale.of(NEGLIGIBLE_ENERGY);
        peak_search::optimise(&mut program, forecast.peaks.costs(), stride, tolerance);
        (program, pools)
    }

    /// For each demand charge, the peak that costs nothing more.
    fn free_peaks(&self) -> Vec<Watts> {
        let model = &self.model;
        let least_steps = self.needs.iter().map(|need| need.car.power(need.car.rates.min()));
        let quietest = model.unplanned.iter().copied().fold(Watts::UNLIMITED, Watts::min);
        // No car can charge under a lower peak than this.
        let one_car = quietest + least_steps.fold(Watts::ZERO, Watts::max);
        let free = |(&free, hours): (&Watts, &ChargeHours)| {
            let always = hours.weights.iter().copied().fold(f64::INFINITY, f64::min);
            free.max(model.unplanned[0] * hours.weights[0]).max(one_car * always)
        };
        self.forecast.peaks.free().iter().zip(&model.charges).map(free).collect()
    }

    /// Lays out the boosts and the promises. If the flow's plan cannot be made to keep them all, the
    /// schedules that last did are tried as well.
    pub fn lay_out_promises(
        &'a self,
        needs: &'a [Need<'a>],
        flow_plan: &FlowPlan,
        fallback: &BTreeMap<CarId, Schedule>,
    ) -> Layout<'a> {
        let mut layout = Layout::new(self.view, &self.supply, needs);
        let periods = self.periods(&layout, &flow_plan.peaks);
        for car in (0..needs.len()).filter(|&car| needs[car].car.boosted && needs[car].car.plugged)
        {
            layout.charge_until_full(&periods, car, 0, false);
        }
        let mut earlier = layout.clone();
        let promised = |(car, need): (usize, &Need)| {
            let mut left = need.owed + need.margin - layout.given(car);
            let part = |&taken: &WattHours| {
                let part = taken.min(left).max(WattHours::ZERO);
                left -= part;
                part
            };
            (need.owed.0 > 0.0).then(|| (car, flow_plan.taken[car].iter().map(part).collect()))
        };
        let targets: Vec<_> = needs.iter().enumerate().filter_map(promised).collect();
        layout.follow(&periods, &targets);
        layout.repair();
        if layout.keeps_all() {
            return layout;
        }
        for (car, need) in needs.iter().enumerate().filter(|(_, need)| need.owed.0 > 0.0) {
            earlier.adopt(car, fallback.get(&need.car.id).unwrap_or(&need.car.running));
        }
        earlier.repair();
        if earlier.keeps_more_than(&layout) { earlier } else { layout }
    }

    /// Plans every car, and keeps the schedules that make good the promises as the next `fallback`.
    pub fn plan(&self, fallback: &mut BTreeMap<CarId, Schedule>) -> Plan {
        let plain = self.waiting_saves_nothing();
        let mut flow_plan = if plain { self.spread_evenly() } else { self.flow_plan() };
        let mut layout = self.lay_out_promises(&self.needs, &flow_plan, fallback);
        if plain && !layout.keeps_all() {
            flow_plan = self.flow_plan();
            layout = self.lay_out_promises(&self.needs, &flow_plan, fallback);
        }
        let periods = self.periods(&layout, &flow_plan.peaks);
        layout.cut_to_cap(periods[0].cap);
        *fallback = layout.promised_schedules();
        // Cars of which nothing is known share equally, unless that would raise a peak.
        let alike = self.forecast.trust < 0.5 && self.model.charges.is_empty();
        let shares = |&car: &usize| {
            self.needs[car].car.plugged && (plain || alike && self.needs[car].is_anonymous())
        };
        let (sharing, others): (Vec<usize>, Vec<usize>) = (0..self.needs.len()).partition(shares);
        let unpromised = |&car: &usize| {
            let mut had = layout.given(car).min(self.needs[car].owed + self.needs[car].margin);
            let part = |&taken: &WattHours| {
                let covered = taken.min(had);
                had -= covered;
                taken - covered
            };
            (car, flow_plan.taken[car].iter().map(part).collect())
        };
        let targets: Vec<_> = others.iter().map(unpromised).collect();
        layout.follow(&periods, &targets);

        // Cars that share wait only while the flow holds all of them back for later.
        let wanted =
            |index: usize| sharing.iter().any(|&car| flow_plan.taken[car][index] > EPSILON);
        let last = (0..periods.len()).rfind(|&index| wanted(index)).unwrap_or(0);
        let open = |&(index, _): &(usize, &CappedPeriod)| plain || index > last || wanted(index);
        let open: Vec<_> = periods.iter().enumerate().filter(open).map(|(_, open)| open).collect();
        layout.share(&open, &sharing, baseline::turn(self.view, sharing.len()));
        self.top_up(&mut layout, &flow_plan, &others, &periods[0]);
        (0..self.needs.len()).for_each(|car| layout.keep_guarantee(car));
        for &car in others.iter().filter(|&&car| !self.needs[car].is_certain()) {
            if let Some(end) = flow_plan.taken[car].iter().rposition(|&taken| taken > EPSILON) {
                layout.charge_until_full(&periods, car, periods[end].slots.start.max(1), true);
            }
        }
        let allocate = |(car, need): (usize, &Need)| Allocation {
            waiting: self.waiting(&mut layout, car, periods[0].cap),
            ..Allocation::new(need.car.id, layout.schedule(car))
        };
        self.needs.iter().enumerate().map(allocate).collect()
    }

    /// Gives the most urgent of `cars` the power that the flow meant for now and steps or phases
    /// left over. A car that may leave early, and gains nothing by waiting, takes all that is under the peak.
    fn top_up(
        &self,
        layout: &mut Layout,
        flow_plan: &FlowPlan,
        cars: &[usize],
        present: &CappedPeriod,
    ) {
        let length = present.span.length();
        let meant: WattHours = flow_plan.taken.iter().map(|taken| taken[0]).sum();
        let cap = meant.per(length).min(present.cap);
        let served = |&&car: &&usize| {
            self.needs[car].car.plugged && flow_plan.taken[car].iter().any(|&taken| taken > EPSILON)
        };
        let mut urgent: Vec<_> = cars
            .iter()
            .filter(served)
            .map(|&car| (self.needs[car].urgency(self.view), car))
            .collect();
        urgent.sort_by(|a, b| b.0.total_cmp(&a.0));
        for (_, car) in urgent {
            let need = &self.needs[car];
            layout.raise(
                car,
                0,
                need.most.per(length) - need.car.power(layout.current(car, 0)),
                if need.is_certain() || self.waits_for_price(&flow_plan.taken[car]) {
                    cap
                } else {
                    present.cap
                },
            );
        }
    }

    /// Whether some of `taken` is planned for a period with cheaper energy than the present one.
    fn waits_for_price(&self, taken: &[WattHours]) -> bool {
        let (model, price) = (&self.model, self.model.periods[0].supply.grid.price);
        (0..taken.len()).filter(|&period| taken[period] > EPSILON).any(|period| {
            let own = model.own_sources(period).into_iter().any(|(power, _)| power.0 > 0.0);
            own || model.periods[period].supply.grid.price < price
        })
    }

    fn flow_plan(&self) -> FlowPlan {
        let (program, pools) = self.solve(self.needs.len());
        FlowPlan::of(&program, &pools)
    }

    /// Spreads each promise evenly over its time, which leaves the most to be shared.
    fn spread_evenly(&self) -> FlowPlan {
        let spread = |need: &Need| {
            let power = (need.owed + need.margin).per((need.due - need.from).max(Span(1)));
            self.model.periods.iter().map(|p| power.over(p.overlap(need.from, need.due))).collect()
        };
        FlowPlan { taken: self.needs.iter().map(spread).collect(), peaks: Vec::new() }
    }

    /// Whether waiting saves nothing, and keeps room for no higher bid.
    fn waiting_saves_nothing(&self) -> bool {
        let price = self.model.periods[0].supply.grid.price;
        let flat = |index: usize| {
            let free_of = |(power, _): (Watts, Price)| power.0 <= 0.0;
            self.model.periods[index].supply.grid.price == price
                && self.model.own_sources(index).into_iter().all(free_of)
        };
        let unbid = |need: &Need| need.car.worth.value.is_none() || !need.is_certain();
        self.model.charges.is_empty()
            && self.needs.iter().all(unbid)
            && (0..self.model.periods.len()).all(flat)
    }

    fn cars(&self) -> impl Iterator<Item = ExpectedArrival> + '_ {
        let (now, forecast) = (self.view.now, self.forecast);
        let last = self
            .needs
            .iter()
            .map(|need| need.until)
            .max()
            .unwrap_or(now)
            .min(now + ARRIVAL_HORIZON);
        let usual = forecast.arrivals_between(now, last);
        let recent =
            move |need: &&Need| need.car.plugged && need.car.request.arrival + REPEAT_SPAN > now;
        // The car that is being quoted is not in the view, and must not raise its own price by repeating.
        let seen = |need: &&Need| self.view.cars.iter().any(|car| std::ptr::eq(car, need.car));
        let repeating =
            self.needs.iter().filter(|_| forecast.trust < 0.5).filter(recent).filter(seen);
        let free = self.view.network.outlets().len().saturating_sub(self.view.cars.len());
        let share = (free as f64 / self.view.cars.len().max(1) as f64 / 2.0).min(1.0);
        usual.chain(repeating.flat_map(move |need| {
            (1..)
                .zip(REPEAT_CHANCES)
                .map(move |(repeat, chance)| need.repeat(REPEAT_SPAN * repeat, chance * share))
        }))
    }

    fn periods(&self, layout: &Layout, peaks: &[Watts]) -> Vec<CappedPeriod<'_>> {
        let period = |(index, period)| {
            let own: Watts =
                self.model.own_sources(index).into_iter().map(|(power, _)| power).sum();
            let period: &timeline::Period = period;
            let slots = layout.number(period.first)..layout.number(period.end);
            CappedPeriod {
                span: period,
                slots,
                cap: self.model.under(index, peaks) + own + Watts(0.01),
            }
        };
        self.model.periods.iter().enumerate().map(period).collect()
    }

    fn waiting(&self, layout: &mut Layout, car: usize, cap: Watts) -> Option<Wait> {
        let (need, slot) = (&self.needs[car], self.view.slot());
        let has = layout.current(car, 0);
        let finishes =
            need.car.power(has).over(layout.time(car, 0, need.until)) + EPSILON >= need.most;
        if !need.car.plugged || finishes || has >= need.car.top(slot) {
            None
        } else if layout.most(car, 0, Watts::UNLIMITED) <= has {
            Some(baseline::shortage(self.view, slot))
        } else if layout.most(car, 0, cap) <= has {
            Some(Wait::Peak)
        } else {
            Some(Wait::Price)
        }
    }
}

impl FlowPlan {
    pub fn of(program: &Program, pools: &Pools) -> Self {
        Self { taken: pools.taken(program), peaks: program.peaks().to_vec() }
    }
}

/// Counts the building and the chargers that cannot be steered against the peak and the capacity.
fn count_others(view: &View, building: &BuildingLoad, needs: &[Need], model: &mut SupplyModel) {
    let zone = view.supply.zone;
    let floors: Watts = needs.iter().map(|need| need.car.power(need.car.floor)).sum();
    let unusual = building.usual(view.now, zone).map(|usual| view.supply.building.power - usual);
    // Expected cars have no outlet, so this is the only circuit that they meet.
    let throughput = circuits::throughput(view);
    for (index, period) in model.periods.iter_mut().enumerate() {
        let (mut held, mut drawn) = (Watts::ZERO, Watts::ZERO);
        for (outlet, schedule) in &view.reserved {
            let (outlet, current) = (view.network.outlet(*outlet), schedule.at(period.first));
            held += outlet.power(current);
            // What is held for ever is a fallback, and mostly unused.
            drawn += outlet.power((current - schedule.last()).max(Amps::ZERO));
        }
        period.capacity.power =
            (period.capacity.power - held + floors.min(held)).max(Watts::ZERO).min(throughput);
        if let Some((usual, unusual)) =
            building.usual(period.start, zone).zip(unusual).filter(|_| index > 0)
        {
            // The building's present departure from its usual load fades within hours.
            let lasting = 0.5f64.powf((period.start - view.now).hours() / 2.0);
            period.supply.building.power = (usual + unusual * lasting).max(Watts::ZERO);
        }
        let unmet = period.supply.building.power - period.supply.solar.expected;
        let unsteered = if index == 0 { view.unsteered } else { drawn.min(view.unsteered) };
        model.unplanned.push(unmet.max(Watts::ZERO) + unsteered);
    }
}
