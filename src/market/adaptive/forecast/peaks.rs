//! For each demand charge, the peak that the month should use, and what going above it costs.
//!
//! A peak is paid for the whole month, so one that is raised late was wasted on the days before. It
//! is therefore chosen on the first day, from a rerun of past weeks, and is then held.

use std::collections::BTreeMap;

use chrono::NaiveDate;

use super::{
    arrivals::{EnergyValues, ExpectedArrival},
    day_cost::{DayCost, month_cost},
    days::{PastDays, days_to_come, midnight},
};
use crate::{
    grid::DemandStatus,
    market::{
        View,
        adaptive::solver::{
            model::{ChargeHours, SupplyModel},
            peak_cost::PeakCost,
            timeline,
        },
        learning::{Backtest, Learner, Sharing, same_weekday_this_month},
        peak_cap::{first_peak, peak_share},
        tuning::TUNING,
    },
    units::{Price, Span, WattHours, Watts},
};

/// With no history, a higher peak is taken to be of use on this many days.
const FIRST_DAYS: f64 = 4.0;
/// Below this trust in the history, which is about a week of it, the peak is chosen anew each day.
const SETTLED: f64 = 0.95;
/// A past day is solved over this span, so that its last cars can finish.
const DAY_SPAN: Span = Span::minutes(40 * 60);

/// Each list has one entry for each of the view's demand charges.
#[derive(Debug, Default)]
pub struct PeakForecast {
    costs: Vec<PeakCost>,
    /// The peak that was chosen for the month.
    chosen: Vec<Watts>,
    /// What stands in for `costs` while last month's peaks still hold.
    carried: Option<Vec<PeakCost>>,
    /// The chosen peak, or the peak so far if that is higher.
    free: Vec<Watts>,
    /// The peak with which the month is likely to end.
    likely: Vec<Watts>,
    share: Price,
    /// By past day and charge, with the number of cars that it was solved for.
    day_costs: BTreeMap<(NaiveDate, usize), (usize, DayCost)>,
}

/// What a [`PeakForecast`] is made from.
pub struct Evidence<'a> {
    pub view: &'a View,
    pub charges: &'a [DemandStatus],
    pub learner: &'a Learner,
    pub days: &'a PastDays,
    pub values: &'a EnergyValues,
    /// The energy that the rest of the month is expected to want, and the share of it that may be missed.
    pub to_come: WattHours,
    pub allowance: f64,
    /// Above 1 while the month is ahead of its aim.
    pub headroom: f64,
}

impl PeakForecast {
    pub fn costs(&self) -> &[PeakCost] {
        self.carried.as_ref().unwrap_or(&self.costs)
    }

    /// The peaks that cost next to nothing.
    pub fn free(&self) -> &[Watts] {
        &self.free
    }

    /// The month's likely demand charges, spread over its likely energy.
    pub fn share(&self) -> Price {
        self.share
    }

    /// Takes in the peaks so far. A peak cannot be taken back, so until a car has `arrived` in this
    /// month, those that are left from the last one finish under that month's peak.
    pub fn follow(&mut self, charges: &[DemandStatus], arrived: bool) {
        let carried =
            |at: usize| charges[at].last_month.filter(|&last| !arrived && last < self.chosen[at]);
        let all = 0..self.chosen.len().min(charges.len());
        let free = |at| carried(at).unwrap_or(self.chosen[at]).max(charges[at].free);
        self.free = all.clone().map(free).collect();
        let cost = |at: usize| match carried(at) {
            Some(last) => PeakCost::beyond(last, charges[at].price),
            None => self.costs[at].clone(),
        };
        self.carried = (!arrived).then(|| all.map(cost).collect());
    }

    pub fn update(&mut self, evidence: &Evidence) {
        let Evidence { view, charges, learner, days, .. } = *evidence;
        if charges.is_empty() {
            return;
        }
        // Each charge is weighed with the others at their likely peaks, which a first round finds.
        let rounds = if self.likely.is_empty() && charges.len() > 1 { 2 } else { 1 };
        self.likely.resize(charges.len(), Watts::UNLIMITED);
        self.chosen.resize(charges.len(), Watts::ZERO);
        self.costs.resize(charges.len(), PeakCost::default());
        let stays = days.iter().flat_map(|(_, day)| day.stays.iter().copied()).collect();
        let building = &learner.history().building;
        let backtest = Backtest::new(view, charges, building, stays, Sharing::LeastLaxity);
        for round in 0..rounds {
            if round > 0 {
                self.day_costs.clear();
            }
            for charge in backtest.narrowest_first() {
                self.weigh(evidence, &backtest, charge);
            }
        }
        self.share = peak_share(view, charges, &self.likely, days.daily_energy(), days.trust());
    }

    fn weigh(&mut self, evidence: &Evidence, backtest: &Backtest, charge: usize) {
        let Evidence { view, charges, days, .. } = *evidence;
        let (status, trust) = (&charges[charge], days.trust());
        let today = view.now.local(view.supply.zone).date_naive();
        let coming: Vec<NaiveDate> = days_to_come(today).collect();
        let sharers = FIRST_DAYS.min(1.0 + coming.len() as f64 / 2.0);
        let guess = first_peak(view, status);
        let first = PeakCost::beyond(guess, status.price * sharers.recip());

        let oldest = days.iter().next().map_or(today, |(date, _)| date);
        self.day_costs.retain(|&(date, _), _| date >= oldest);
        for (date, day) in days.iter() {
            if self.day_costs.get(&(date, charge)).is_none_or(|known| known.0 != day.cars.len()) {
                let cost = day_cost(evidence, date, &day.cars, charge, &self.likely);
                self.day_costs.insert((date, charge), (day.cars.len(), cost));
            }
        }
        let past: Vec<_> =
            days.iter().map(|(date, _)| &self.day_costs[&(date, charge)].1).collect();
        let chances: Vec<_> = coming.iter().map(|&date| days.chances(date)).collect();
        let cost = month_cost(&past, &chances, status.price).mixed(trust, &first);

        let serving = self.serving(evidence, backtest, charge) * trust + guess * (1.0 - trust);
        self.chosen[charge] = cost.level(TUNING.free_peak).max(serving);
        self.likely[charge] = cost.level(0.5).max(self.chosen[charge]).max(status.free);
        self.costs[charge] = cost;
    }

    /// The peak under which cars with uncertain stays are served as the month aims to.
    ///
    /// Once it is chosen, it rises only while the month is behind that aim. A rise costs a whole
    /// month's charge and serves only the days that are left, so with half of them left it takes
    /// twice the shortfall to pay for it.
    fn serving(&self, evidence: &Evidence, backtest: &Backtest, charge: usize) -> Watts {
        let Evidence { charges, learner, days, values, to_come, allowance, headroom, .. } =
            *evidence;
        let held = self.chosen[charge];
        // Certain stays have their guarantees, and drivers who name a value may be turned away.
        let share = values.unnamed * learner.stay_model().uncertain_share;
        let settled = held.0 > 0.0 && days.trust() > SETTLED;
        if share <= 0.0 || settled && headroom >= 1.0 {
            return if share > 0.0 { held } else { Watts::ZERO };
        }
        let curve = backtest.curve(charge, &self.likely);
        let meeting = |part: f64| curve.lowest_cap(allowance * part / charges.len() as f64);
        let paying = |worth: f64| {
            curve.cheapest_cap(charges[charge].price, (values.shortfall * worth).of(to_come))
        };
        let cap = if settled {
            meeting((days.daily_energy() * 30.0 / to_come).max(1.0))
        } else {
            // Room for a busier month is bought only where it is cheap.
            meeting(1.0).max(meeting(TUNING.cap_allowance).min(paying(TUNING.allowance_worth)))
        };
        let cap = cap.min(paying(TUNING.cap_worth)) * share;
        if settled { cap.max(held) } else { cap }
    }
}

/// What the cars of `date` would cost on the same weekday of this month, under each peak of `charge`.
fn day_cost(
    &Evidence { view, charges, learner, values, .. }: &Evidence,
    date: NaiveDate,
    cars: &[ExpectedArrival],
    charge: usize,
    peaks: &[Watts],
) -> DayCost {
    let zone = view.supply.zone;
    let start = midnight(same_weekday_this_month(date, view.now.local(zone).date_naive()), zone);
    let mut supply = timeline::narrowed(&view.supply, start, start + DAY_SPAN).into_owned();
    supply.signals.retain(|signal| !signal.kind.is_limit());
    supply.solar_now = None;
    let mut periods = timeline::hours(&supply, charges, start, start + DAY_SPAN);
    let mut unplanned = Vec::new();
    for period in &mut periods {
        let building = &mut period.supply.building.power;
        *building = learner.history().building.usual(period.start, zone).unwrap_or(*building);
        unplanned.push((*building - period.supply.solar.expected).max(Watts::ZERO));
    }
    let charges = (0..charges.len()).map(|charge| ChargeHours::of(&periods, charge)).collect();
    let model = SupplyModel {
        periods,
        unplanned,
        charges,
        scale: values.shortfall,
        ..SupplyModel::default()
    };
    let demand = |car: &ExpectedArrival| car.on(start, 1.0).demand(&model.periods, values);
    DayCost::of(&model, &cars.iter().map(demand).collect::<Vec<_>>(), charge, peaks)
}
