//! Raises a program's peaks as far as that pays.

use std::collections::BTreeSet;

use super::{peak_cost::PeakCost, program::Program};
use crate::units::{Money, Watts};

/// The search along one direction ends when it is this close, or after so many solves.
const PRECISION: Watts = Watts(20.0);
const MOST_SOLVES: usize = 24;
/// With several demand charges the peaks rise in turn, each time by at most this share of the
/// stride. The share grows with every turn, so that a large rise takes few turns.
const FIRST_TURN: f64 = 0.15;
const TURN_GROWTH: f64 = 1.3;
const MOST_TURNS: usize = 48;

/// The cost of the plan and of its peaks, after a rise of the peaks along one direction.
#[derive(Clone, Copy)]
struct Point {
    rise: f64,
    cost: f64,
    slope: f64,
}

/// The demand charges, by index, whose peaks rise together.
type Direction = Vec<usize>;

/// What the `peaks` cost, in currency units.
pub fn cost_of(prices: &[PeakCost], peaks: &[Watts]) -> f64 {
    prices.iter().zip(peaks).map(|(price, &peak)| price.at(peak)).sum()
}

/// Finds the best plan and its peaks. The first guess is `stride` higher, and the search ends when
/// no peak could save `tolerance` more.
///
/// With one demand charge the result is the optimum. A flow cannot take a rise back, so with several
/// the rise that saves most for its price goes first, in small turns.
pub fn optimise(program: &mut Program, prices: &[PeakCost], stride: Watts, tolerance: Money) {
    program.solve();
    let stride = stride.0.max(5.0 * PRECISION.0);
    let mut reach = stride * FIRST_TURN;
    let mut exhausted = BTreeSet::new();
    for _ in 0..MOST_TURNS {
        let rated = directions(program).into_iter().filter(|found| !exhausted.contains(found));
        let rated = rated.filter_map(|direction| {
            let (price, saving) = margin(program, prices, &direction);
            (saving > price).then_some((price / saving, direction))
        });
        let Some((_, best)) = rated.min_by(|a, b| a.0.total_cmp(&b.0)) else { return };
        let most = if prices.len() == 1 { f64::INFINITY } else { reach };
        if search(program, prices, &best, stride.min(most), most, tolerance) {
            exhausted.insert(best);
        }
        reach *= TURN_GROWTH;
    }
}

/// For each period, the charges that hold its import down. Raising only some of them gains nothing there.
fn directions(program: &Program) -> BTreeSet<Direction> {
    let (model, peaks) = (program.model(), program.peaks());
    let binding = |period: usize| {
        let least = model.site_under(period, peaks) + PRECISION * 2.0;
        let binds = |&charge: &usize| model.charges[charge].allows(period, peaks[charge]) < least;
        (0..peaks.len()).filter(binds).collect::<Direction>()
    };
    (0..model.periods.len()).map(binding).filter(|found| !found.is_empty()).collect()
}

/// What one more watt along `direction` costs, and what it saves.
fn margin(program: &Program, prices: &[PeakCost], direction: &Direction) -> (f64, f64) {
    let peaks = program.peaks();
    let price = direction.iter().map(|&charge| prices[charge].slope(peaks[charge])).sum();
    (price, program.saving(&raised(peaks, direction, 1.0)))
}

fn raised(peaks: &[Watts], direction: &Direction, rise: f64) -> Vec<Watts> {
    let mut peaks = peaks.to_vec();
    direction.iter().for_each(|&charge| peaks[charge] += Watts(rise));
    peaks
}

/// Raises the peaks along `direction` by at most `most`. True if a further rise would not pay.
///
/// The cost is convex in the rise, so the tangents at a rise too low and one too high meet at a better guess.
fn search(
    program: &mut Program,
    prices: &[PeakCost],
    direction: &Direction,
    mut stride: f64,
    most: f64,
    tolerance: Money,
) -> bool {
    let point = |program: &Program, rise: f64| {
        let (price, saving) = margin(program, prices, direction);
        Point {
            rise,
            cost: program.cost() + cost_of(prices, program.peaks()),
            slope: price - saving,
        }
    };
    let mut low = point(program, 0.0);
    let mut above: Option<(Program, Point)> = None;
    for _ in 0..MOST_SOLVES {
        let rise = match &above {
            None if low.rise >= most => return false,
            None => (low.rise + stride).min(most),
            Some((_, high)) if high.rise - low.rise <= PRECISION.0 => break,
            Some((_, high)) => {
                let width = high.rise - low.rise;
                let meeting =
                    (high.cost - low.cost - high.slope * width) / (low.slope - high.slope);
                if low.cost.min(high.cost) - (low.cost + low.slope * meeting) <= tolerance.units() {
                    break;
                }
                let edge = 0.45 * PRECISION.0;
                low.rise + meeting.max(edge).min(width - edge)
            }
        };
        stride *= 3.0;
        let mut trial = program.clone();
        trial.raise(raised(program.peaks(), direction, rise - low.rise));
        trial.solve();
        let found = point(&trial, rise);
        if found.slope < 0.0 {
            (*program, low) = (trial, found);
        } else {
            above = Some((trial, found));
        }
    }
    if let Some((higher, _)) = above.filter(|(_, high)| high.cost < low.cost) {
        *program = higher;
    }
    true
}

#[cfg(test)]
mod tests {
    use chrono_tz::Tz;
    use microlp::{ComparisonOp::Le, OptimizationDirection, Problem};
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::{
        super::{
            model::{Availability, Bottleneck, ChargeHours, Demand, SupplyModel, Tranche},
            timeline,
        },
        *,
    };
    use crate::{
        grid::{Supply, Tariff},
        units::{Price, Slots, Span, Timestamp, WattHours},
    };

    const HOURS: usize = 6;

    /// Hours with their own prices, limits, sun and other load, and two nested circuits.
    fn random_model(random: &mut ChaCha8Rng) -> SupplyModel {
        let supply = Supply::new(Slots::of_minutes(15).unwrap(), Tz::UTC, Tariff::flat(Price(0.1)));
        let mut periods = timeline::hours(
            &supply,
            &[],
            Timestamp(0),
            Timestamp(0) + Span::from_hours(HOURS as f64),
        );
        for period in &mut periods {
            period.supply.grid.price = Price(random.random_range(-0.05..0.4));
            period.supply.solar.expected = Watts(random.random_range(-6e3f64..6e3).max(0.0));
            period.supply.solar_price = Price(0.07);
            period.capacity.power = Watts(random.random_range(5e3..40e3));
        }
        let circuit = |parent| Bottleneck { parent, power: Watts(random.random_range(4e3..20e3)) };
        let bottlenecks = [None, Some(0)].map(circuit).into();
        let unplanned = (0..HOURS).map(|_| Watts(random.random_range(0.0..2e3))).collect();
        SupplyModel { periods, bottlenecks, unplanned, scale: Price(1.0), ..SupplyModel::default() }
    }

    fn random_demand(random: &mut ChaCha8Rng) -> Demand {
        let first = random.random_range(0..HOURS);
        let stay = first..=random.random_range(first..HOURS);
        let available = |period| Availability {
            period,
            most: WattHours(7e3),
            cost: Price(random.random_range(0.0..0.05)),
        };
        let available = stay.map(available).collect();
        let tranche = Tranche {
            energy: WattHours(random.random_range(1e3..20e3)),
            worth: Price(random.random_range(0.1..2.0)),
        };
        let bottleneck = [None, Some(0), Some(1)][random.random_range(0..3)];
        Demand { bottleneck, tranches: vec![tranche], available, later: None }
    }

    /// The same problem in kW and kWh, with peaks that are free up to 2 kW.
    fn least_cost(model: &SupplyModel, demands: &[Demand], charges: &[f64]) -> f64 {
        let mut problem = Problem::new(OptimizationDirection::Minimize);
        let peaks: Vec<_> =
            charges.iter().map(|&charge| problem.add_var(charge, (2.0, f64::INFINITY))).collect();
        // For each hour: all cars, then those behind each circuit.
        let mut loads = vec![[Vec::new(), Vec::new(), Vec::new()]; HOURS];
        for demand in demands {
            let (tranche, mut all) = (demand.tranches[0], Vec::new());
            for available in &demand.available {
                let kwh = problem
                    .add_var((available.cost - tranche.worth).0, (0.0, available.most.kwh()));
                let depth = demand.bottleneck.map_or(0, |circuit| circuit + 1);
                loads[available.period][..=depth].iter_mut().for_each(|load| load.push((kwh, 1.0)));
                all.push((kwh, 1.0));
            }
            problem.add_constraint(all, Le, tranche.energy.kwh());
        }
        for (hour, (period, load)) in model.periods.iter().zip(loads).enumerate() {
            let limits =
                [period.capacity.power, model.bottlenecks[0].power, model.bottlenecks[1].power];
            for (load, limit) in load.iter().zip(limits).filter(|(load, _)| !load.is_empty()) {
                problem.add_constraint(load.clone(), Le, limit.kw());
            }
            let grid = problem.add_var(period.supply.grid.price.0, (0.0, f64::INFINITY));
            let sun = problem.add_var(0.07, (0.0, period.supply.solar.expected.kw()));
            let balance = [&load[0][..], &[(grid, -1.0), (sun, -1.0)]].concat();
            problem.add_constraint(balance, microlp::ComparisonOp::Eq, 0.0);
            for (&peak, _) in
                peaks.iter().zip(&model.charges).filter(|(_, of)| of.weights[hour] > 0.0)
            {
                problem.add_constraint(
                    [(grid, 1.0), (peak, -1.0)],
                    Le,
                    -model.unplanned[hour].kw(),
                );
            }
        }
        let all: f64 =
            demands.iter().map(|d| d.tranches[0].worth.0 * d.tranches[0].energy.kwh()).sum();
        problem.solve().unwrap().into_solution().unwrap().objective() + all
            - 2.0 * charges.iter().sum::<f64>()
    }

    /// A charge for the hours from `first` on.
    fn hours_from(first: usize) -> ChargeHours {
        let weights = (0..HOURS).map(|hour| f64::from(u8::from(hour >= first))).collect();
        ChargeHours { weights, ..ChargeHours::default() }
    }

    fn price(charge: f64) -> PeakCost {
        PeakCost::beyond(Watts(2e3), Money::from_units(charge))
    }

    #[test]
    fn the_flow_and_its_peak_agree_with_a_general_solver_after_each_added_demand() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        for case in 0..60 {
            let model = SupplyModel { charges: vec![hours_from(0)], ..random_model(&mut random) };
            let charge = random.random_range(0.05..3.0);
            let prices = [price(charge)];
            let (mut program, mut demands) = (Program::new(&model, &[Watts(2e3)]), Vec::new());
            for _ in 0..6 {
                demands.push(random_demand(&mut random));
                program.add(&demands[demands.len() - 1]);
                optimise(&mut program, &prices, Watts(300.0), Money::ZERO);
                let ours = program.cost() + cost_of(&prices, program.peaks());
                let least = least_cost(&model, &demands, &[charge]);
                let precision = PRECISION.kw() * charge;
                assert!(
                    (-1e-3..precision).contains(&(ours - least)),
                    "case {case}: {ours} for {least}"
                );
            }
        }
    }

    #[test]
    fn an_any_hour_and_an_evening_charge_come_close_to_a_general_solver() {
        let mut random = ChaCha8Rng::seed_from_u64(2);
        let (mut all_ours, mut all_least) = (0.0, 0.0);
        for case in 0..60 {
            let charges = vec![hours_from(0), hours_from(4)];
            let model = SupplyModel { charges, ..random_model(&mut random) };
            let charges = [random.random_range(0.05..1.5), random.random_range(0.05..1.5)];
            let prices = charges.map(price);
            let demands: Vec<_> = (0..6).map(|_| random_demand(&mut random)).collect();
            let mut program = Program::new(&model, &[Watts(2e3); 2]);
            for demand in &demands {
                program.add(demand);
            }
            optimise(&mut program, &prices, Watts(300.0), Money::ZERO);
            let ours = program.cost() + cost_of(&prices, program.peaks());
            let least = least_cost(&model, &demands, &charges);
            assert!(
                (least - 1e-3..least * 1.06).contains(&ours),
                "case {case}: {ours} for {least}"
            );
            (all_ours, all_least) = (all_ours + ours, all_least + least);
        }
        assert!(all_ours < all_least * 1.005, "{all_ours} for {all_least}");
    }
}
