//! Section 5 of Xiang et al. (2015).

use std::sync::Arc;

use anyhow::Context;
use chrono_tz::Tz;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{
    outcome::{Finding, Outcome, Table},
    statistics::{extremes, mean},
};
use crate::{
    grid::{
        Circuit, Line, Network, Outlet, OutletId, Rates, Signal, SignalKind, Supply, Tariff, Wiring,
    },
    market::{
        Car, CarId, Kind, Origin, Request, Settings, View, auc2charge::Mode, posted::Form,
        quadratic::Quadratic,
    },
    units::{Amps, Money, Price, Slot, Slots, Span, Timestamp, WattHours, Watts},
};

const HOURS: [usize; 3] = [12, 18, 24];
const CARS: [usize; 5] = [100, 200, 300, 400, 500];
const REPEATS: usize = 5;
const HOUR: Span = Span::minutes(60);
/// At 100 V an amp for an hour is a tenth of a kWh, which is the step of every bid.
const VOLTS: f64 = 100.0;
const METHOD: &str = "Hourly slots; batteries of 40 kWh that arrive up to 70% full; stays of 2 to 6 hours; budgets of $8 to \
    $12; five random bids an hour of up to 8 kWh; the mean of five runs. The paper's wind profile and its range of values are not \
    published: ours are a synthetic 150 to 250 kW at no cost, and up to $3 a bid. The offline optimum is the linear relaxation, so \
    the ratios are upper bounds.";

struct Driver {
    first_hour: usize,
    need: f64,
    budget: f64,
    /// For each hour of the stay, the bids that the car could take: kWh and dollars.
    menus: Vec<Vec<(f64, f64)>>,
}

/// Means over the drivers, but for the first.
#[derive(Clone, Copy)]
struct Score {
    /// Of the offline optimum.
    welfare_share: f64,
    satisfaction: f64,
    unit_price: f64,
    budget_used: f64,
}

pub(super) fn run(seed: u64) -> anyhow::Result<Outcome> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let wind: Vec<f64> = (0..24).map(|_| random.random_range(150.0..250.0)).collect();
    let columns = [
        ("hours", 0),
        ("cars", 0),
        ("offline_over_online", 2),
        ("satisfaction_percent", 1),
        ("unit_price", 3),
        ("budget_used_percent", 1),
    ];
    let mut tables =
        [Table::new("Exact auctions", &columns), Table::new("The paper's lottery", &columns)];
    let mut scores = [Vec::new(), Vec::new()];
    for (hours, cars) in HOURS.into_iter().flat_map(|hours| CARS.map(|cars| (hours, cars))) {
        let mut runs = [Vec::new(), Vec::new()];
        for _ in 0..REPEATS {
            let drivers: Vec<Driver> = (0..cars).map(|_| driver(hours, &mut random)).collect();
            let offline = offline(&drivers, &wind).context("the offline optimum was not found")?;
            for (runs, mode) in runs.iter_mut().zip([Mode::Exact, Mode::Lottery]) {
                runs.push(online(&drivers, &wind[..hours], mode, random.random(), offline)?);
            }
        }
        for ((table, scores), runs) in tables.iter_mut().zip(&mut scores).zip(runs) {
            let of = |part: fn(&Score) -> f64| mean(runs.iter().map(part));
            let score = Score {
                welfare_share: of(|run| run.welfare_share),
                satisfaction: of(|run| run.satisfaction),
                unit_price: of(|run| run.unit_price),
                budget_used: of(|run| run.budget_used),
            };
            let Score { welfare_share, satisfaction, unit_price, budget_used } = score;
            table.push(
                &[],
                &[
                    hours as f64,
                    cars as f64,
                    welfare_share.recip(),
                    100.0 * satisfaction,
                    unit_price,
                    100.0 * budget_used,
                ],
            );
            scores.push(score);
        }
    }
    Ok(Outcome {
        paper: "Xiang, Kong, Liu, Chen, Kong and Rao, \"Auc2Charge: an online auction framework for electric vehicle park-and-charge\", 2015",
        seed,
        method: METHOD,
        tables: tables.into(),
        findings: findings(&scores[0], &scores[1]),
    })
}

/// Each slice is in the order of the tables.
fn findings(exact: &[Score], lottery: &[Score]) -> Vec<Finding> {
    let by_cars = |holds: fn(&Score, &Score) -> bool| {
        exact.chunks(CARS.len()).all(|day| day.windows(2).all(|pair| holds(&pair[0], &pair[1])))
    };
    let ratios =
        |scores: &[Score]| extremes(scores.iter().map(|score| score.welfare_share.recip()));
    let (ours, papers) = (ratios(exact), ratios(lottery));
    let (few, many, calm) = (exact[0], exact[CARS.len() - 1], exact.len() - CARS.len());
    vec![
        Finding {
            claim: "As cars increase, satisfaction falls.",
            result: format!(
                "Over 12 hours of exact auctions it goes from {:.0}% to {:.0}%.",
                100.0 * few.satisfaction,
                100.0 * many.satisfaction
            ),
            agrees: by_cars(|fewer, more| more.satisfaction < fewer.satisfaction + 0.01),
        },
        Finding {
            claim: "As cars increase, the unit price rises.",
            result: format!(
                "Over 12 hours of exact auctions it goes from ${:.3} to ${:.3} a kWh.",
                few.unit_price, many.unit_price
            ),
            agrees: by_cars(|fewer, more| more.unit_price >= fewer.unit_price),
        },
        Finding {
            claim: "The ratio of offline to online welfare is stable.",
            result: format!(
                "It is from {:.2} to {:.2} with exact auctions, and from {:.1} to {:.1} with the lottery.",
                ours.0, ours.1, papers.0, papers.1
            ),
            agrees: ours.1 <= 1.25 * ours.0,
        },
        Finding {
            claim: "With 100 cars over 24 hours, the lottery meets all demand for almost nothing.",
            result: format!(
                "It meets {:.0}%, since it gives out only a share of the optimum whatever the supply. Exact auctions meet {:.0}%, at ${:.3} a kWh.",
                100.0 * lottery[calm].satisfaction,
                100.0 * exact[calm].satisfaction,
                exact[calm].unit_price,
            ),
            agrees: lottery[calm].satisfaction > 0.95,
        },
    ]
}

fn driver(hours: usize, random: &mut ChaCha8Rng) -> Driver {
    let menus = (0..random.random_range(2..=6)).map(|_| {
        let mut amounts = [(); 5].map(|()| f64::from(random.random_range(10..=80)) / 10.0);
        let mut values = [(); 5].map(|()| random.random_range(0.0..3.0));
        amounts.sort_by(f64::total_cmp);
        values.sort_by(f64::total_cmp);
        let most = random.random_range(6.0..8.0);
        amounts.into_iter().zip(values).filter(|&(kwh, _)| kwh <= most).collect()
    });
    Driver {
        menus: menus.collect(),
        first_hour: random.random_range(0..hours - 6),
        need: 40.0 * (1.0 - random.random_range(0.0..0.7)),
        budget: random.random_range(8.0..12.0),
    }
}

/// Equations 1 and 2a to 2d with real variables. A battery also takes no more than it needs.
fn offline(drivers: &[Driver], wind: &[f64]) -> Option<f64> {
    let mut program = Quadratic::default();
    let supply: Vec<usize> = wind.iter().map(|&kw| program.row(kw)).collect();
    let mut values = Vec::new();
    for driver in drivers {
        let (budget, battery) = (program.row(driver.budget), program.row(driver.need));
        for (menu, &supply) in driver.menus.iter().zip(&supply[driver.first_hour..]) {
            let one = program.row(1.0);
            for &(kwh, value) in menu {
                program.variable(
                    -value,
                    0.0,
                    [(supply, kwh), (battery, kwh), (budget, value), (one, 1.0)],
                );
                values.push(value);
            }
        }
    }
    Some(program.solve()?.values.iter().zip(values).map(|(share, value)| share * value).sum())
}

fn online(
    drivers: &[Driver],
    wind: &[f64],
    mode: Mode,
    seed: u64,
    offline: f64,
) -> anyhow::Result<Score> {
    let mut settings = Settings::default();
    (settings.auc2charge.mode, settings.auc2charge.form) = (mode, Form::Paper);
    let (mut mechanism, mut view) =
        (Kind::Auc2Charge.build(&settings, seed), site(drivers.len(), wind)?);
    let mut cars: Vec<Car> =
        drivers.iter().enumerate().map(|(at, driver)| car(&view, at, driver)).collect();
    let mut welfare = vec![0.0; drivers.len()];
    for hour in 0..wind.len() {
        view.now = start(hour);
        view.cars.clear();
        for (car, driver) in cars.iter_mut().zip(drivers) {
            let menu = hour.checked_sub(driver.first_hour).and_then(|at| driver.menus.get(at));
            let bids = menu.into_iter().flatten().filter(|bid| bid.0 <= car.wanted().kwh());
            car.worth.menu = bids
                .map(|&(kwh, value)| (WattHours::from_kwh(kwh), Money::from_units(value)))
                .collect();
            view.cars.extend((!car.worth.menu.is_empty()).then(|| car.clone()));
        }
        for won in mechanism.plan(&view) {
            let car = &mut cars[won.car.0 as usize];
            let energy = car.power(won.schedule.at(Slot(hour as i64))).over(HOUR);
            let bids = car.worth.menu.iter().filter(|bid| bid.0 <= energy + WattHours(1.0));
            welfare[won.car.0 as usize] += bids.map(|bid| bid.1.units()).fold(0.0, f64::max);
            car.delivered += energy;
            car.spent += won.price.unwrap_or_default().of(energy);
        }
    }
    // As in the paper, a driver's welfare is no more than their budget.
    let welfare: f64 =
        welfare.iter().zip(drivers).map(|(value, driver)| driver.budget.min(*value)).sum();
    let served = cars.iter().filter(|car| car.delivered.0 > 0.0);
    Ok(Score {
        welfare_share: welfare / offline,
        satisfaction: mean(cars.iter().map(|car| car.delivered / car.request.energy)),
        unit_price: mean(served.map(|car| car.spent.per(car.delivered).0)),
        budget_used: mean(
            cars.iter().zip(drivers).map(|(car, driver)| car.spent.units() / driver.budget),
        ),
    })
}

fn site(spots: usize, wind: &[f64]) -> anyhow::Result<View> {
    let circuit = Circuit {
        id: "main".into(),
        parent: None,
        amps: Amps(1e6),
        primary: None,
        feeds_building: false,
    };
    let rates = Rates::stepped(Amps(1.0), Amps(80.0), Amps(1.0));
    let spot = Outlet {
        circuit: 0,
        wiring: Wiring::ToNeutral(vec![Line::L1]),
        volts: VOLTS,
        rates,
        feed: None,
    };
    let slots = Slots::of_minutes(60).context("slots must divide an hour")?;
    let mut supply = Supply::new(slots, Tz::UTC, Tariff::flat(Price::ZERO));
    supply.signals.extend(wind.iter().enumerate().map(|(hour, &kw)| Signal {
        id: hour.to_string(),
        origin: "wind".into(),
        start: start(hour),
        end: start(hour + 1),
        kind: SignalKind::Limit(Watts::from_kw(kw)),
    }));
    let network = Network::new(VOLTS, vec![circuit], vec![spot; spots]);
    Ok(View::new(start(0), Arc::new(network), Arc::new(supply), Price::ZERO))
}

fn car(view: &View, spot: usize, driver: &Driver) -> Car {
    let request = Request {
        arrival: start(driver.first_hour),
        departure: start(driver.first_hour + driver.menus.len()),
        energy: WattHours::from_kwh(driver.need),
        energy_from: Origin::Driver,
        departure_from: Origin::Driver,
        exact: true,
        driver: None,
    };
    let mut car = Car::new(CarId(spot as u64), &view.network, OutletId(spot), request);
    (car.best_effort, car.worth.budget) = (false, Some(Money::from_units(driver.budget)));
    car
}

fn start(hour: usize) -> Timestamp {
    Timestamp(0) + HOUR * hour as i64
}
