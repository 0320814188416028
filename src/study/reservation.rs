//! Section IV of Tucker, Ferguson and Alizadeh (2019).

use std::sync::Arc;

use anyhow::Context;
use chrono_tz::Tz;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::outcome::{Finding, Outcome, Table};
use crate::{
    grid::{
        Array, Band, Circuit, Line, Network, Outlet, OutletId, Rates, Season, Solar, SolarModel,
        Supply, Tariff, Wiring,
    },
    market::{
        Car, CarId, Mechanism, Offer, Origin, Promise, Request, View,
        posted::Form,
        reservation::{Bounds, Reservation, Settings},
    },
    units::{Amps, Price, Slots, Span, Timestamp, WattHours},
};

/// Table I: the chargers at each location.
const CHARGERS: [usize; 9] = [4, 4, 8, 8, 2, 8, 2, 4, 2];
const CABLES: usize = 4;
/// The locations that the paper's drivers want most, counted from 0.
const POPULAR: [usize; 3] = [2, 3, 5];
const DRIVERS: usize = 1000;
/// The most that a kWh is worth to any driver. The least is a ninth of it.
const HIGHEST: f64 = 2.7;
const SLOT: Span = Span::minutes(15);
/// Midnight on 1 June 2018, in California's summer time.
const MIDNIGHT: Timestamp = Timestamp(1_527_836_400_000);
const METHOD: &str = "Nine locations with the paper's chargers, each with four cables that feed one at a time, 1 kWh in a \
    slot of 15 minutes. 1,000 drivers book in random order, each with three choices worth $1.50 to $7.50. Their stays (1 to 8 hours, \
    1 to 5 kWh), the tariff and the sun are synthetic, and locations 3, 4 and 6 are five times as popular as the others. \
    With no mechanism a driver takes their best free choice at the cost of energy. The bound ignores cables and chargers.";

struct Driver {
    request: Request,
    /// Each a location and its value.
    choices: Vec<(usize, f64)>,
}

struct Location {
    view: View,
    mechanism: Reservation,
    welfare: f64,
}

pub(super) fn run(seed: u64) -> anyhow::Result<Outcome> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let drivers: Vec<Driver> = (0..DRIVERS).map(|_| driver(&mut random)).collect();
    let slots = Slots::of_minutes(15).context("slots must divide an hour")?;
    let open = |highest: f64, bounds| {
        let settings = Settings {
            form: Form::Paper,
            lowest_value: Some(highest / 9.0),
            highest_value: Some(highest),
            bounds,
            highest_stay_value: Some(7.5),
        };
        let location = |chargers| Location {
            view: site(slots, chargers),
            mechanism: Reservation::new(settings),
            welfare: 0.0,
        };
        CHARGERS.map(location)
    };
    // Curves that end at a millionth leave only the cost of energy.
    let mut runs =
        [open(1e-6, Bounds::PerKwh), open(HIGHEST, Bounds::PerKwh), open(HIGHEST, Bounds::Paper)];
    let mut bound = [0.0; CHARGERS.len()];
    for driver in &drivers {
        if let Some((at, _, _, gain)) = best(&mut open(1e-6, Bounds::PerKwh), driver) {
            bound[at] += gain;
        }
        runs.iter_mut().for_each(|locations| book(locations, driver));
    }

    let columns = [
        ("location", 0),
        ("chargers", 0),
        ("no_mechanism", 2),
        ("per_kwh_bounds", 2),
        ("paper_bounds", 2),
        ("bound", 2),
    ];
    let mut welfare = Table::new("Welfare at each location, in dollars", &columns);
    for (at, chargers) in CHARGERS.into_iter().enumerate() {
        let [none, ours, papers] = runs.each_ref().map(|locations| locations[at].welfare);
        welfare.push(&[&(at + 1).to_string()], &[chargers as f64, none, ours, papers, bound[at]]);
    }
    let total = |locations: &[Location; 9]| locations.iter().map(|at| at.welfare).sum::<f64>();
    let columns = [
        ("prices", 0),
        ("served", 0),
        ("welfare", 2),
        ("bound_over_welfare", 2),
        ("proposition_1", 1),
        ("proposition_2", 1),
    ];
    let mut totals =
        Table::new("All locations, and the competitive ratios of the bounds in use", &columns);
    let bound: f64 = bound.iter().sum();
    let mut guarantees = Vec::new();
    for (name, locations) in
        ["no mechanism", "per-kWh bounds", "paper's bounds"].into_iter().zip(&runs)
    {
        let served = locations.iter().map(|at| at.view.cars.len() as f64).sum();
        let ratios = locations.iter().map(|at| at.mechanism.ratios(&at.view));
        let (known, forecast) = ratios.fold((0.0, 0.0), |(known, forecast), ratios| {
            (ratios.known_solar.max(known), ratios.forecast_solar.max(forecast))
        });
        let numbers = [served, total(locations), bound / total(locations), known, forecast];
        totals.push(&[name], &numbers[..if guarantees.is_empty() { 3 } else { 5 }]);
        guarantees.push(known);
    }

    let gain = |run: usize, at: usize| runs[run][at].welfare - runs[0][at].welfare;
    let mut order: Vec<usize> = (0..CHARGERS.len()).collect();
    order.sort_by(|&a, &b| gain(1, b).total_cmp(&gain(1, a)));
    let [none, ours, papers] = runs.each_ref().map(total);
    let findings = vec![
        Finding {
            claim: "Posted prices give more welfare than no mechanism.",
            result: format!(
                "The change is {:+.1}% with per-kWh bounds, and {:+.1}% with the paper's.",
                100.0 * (ours / none - 1.0),
                100.0 * (papers / none - 1.0)
            ),
            agrees: ours.max(papers) > none,
        },
        Finding {
            claim: "The gain is greatest at the congested locations, 3, 4 and 6.",
            result: format!(
                "With per-kWh bounds it is greatest at {}, {} and {}.",
                order[0] + 1,
                order[1] + 1,
                order[2] + 1
            ),
            agrees: order[..3].iter().all(|&at| POPULAR.contains(&at) && gain(1, at) > 0.0),
        },
        Finding {
            claim: "The offline optimum is within the competitive ratio of Proposition 1.",
            result: format!(
                "With the paper's bounds the ratio is {:.1}, and our upper bound is {:.2} times the welfare.",
                guarantees[2],
                bound / papers
            ),
            agrees: bound / papers <= guarantees[2],
        },
    ];
    Ok(Outcome {
        paper: "Tucker, Ferguson and Alizadeh, \"An online pricing mechanism for electric vehicle parking assignment and charge scheduling\", 2019",
        seed,
        method: METHOD,
        tables: vec![welfare, totals],
        findings,
    })
}

/// Lines 7 to 13 of Algorithm 1.
fn book(locations: &mut [Location], driver: &Driver) {
    if let Some((at, mut car, offer, gain)) = best(locations, driver) {
        locations[at].welfare += gain;
        car.promise =
            Some(Promise { offer, made: MIDNIGHT, after: WattHours::ZERO, permit: false });
        locations[at].view.cars.push(car);
    }
}

/// Equation 13: the location, cable and schedule that leave the driver best off, and their welfare.
fn best(locations: &mut [Location], driver: &Driver) -> Option<(usize, Car, Offer, f64)> {
    let Request { arrival, departure, energy, .. } = driver.request;
    let (mut best, mut most) = (None, 0.0);
    for &(at, value) in &driver.choices {
        let Location { view, mechanism, .. } = &mut locations[at];
        let free = |outlet: &OutletId| {
            let mut holders = view.cars.iter().filter(|car| car.outlet == *outlet);
            holders.all(|car| car.request.departure <= arrival || departure <= car.request.arrival)
        };
        for charger in 0..CHARGERS[at] {
            let Some(outlet) = (charger * CABLES..(charger + 1) * CABLES).map(OutletId).find(free)
            else {
                continue;
            };
            let car = Car::new(
                CarId(view.cars.len() as u64),
                &view.network,
                outlet,
                driver.request.clone(),
            );
            for offer in
                mechanism.offers(view, &car).into_iter().filter(|offer| offer.energy >= energy)
            {
                let (surplus, gain) =
                    (value - offer.price.total().units(), value - offer.price.energy.units());
                if surplus > most {
                    (best, most) = (Some((at, car.clone(), offer, gain)), surplus);
                }
            }
        }
    }
    best
}

fn driver(random: &mut ChaCha8Rng) -> Driver {
    let stay = random.random_range(4..=32);
    let latest = 96 - stay;
    let arrival =
        MIDNIGHT + SLOT * ((random.random_range(0..=latest) + random.random_range(0..=latest)) / 2);
    let kwh = random.random_range(1..=stay.min(5)) as f64;
    let mut values = [(); 3].map(|()| 1.5 + 1.2 * kwh * random.random::<f64>());
    values.sort_by(|a, b| b.total_cmp(a));
    let mut urn: Vec<usize> = (0..CHARGERS.len()).chain(POPULAR.repeat(4)).collect();
    let choices = values.map(|value| {
        let location = urn[random.random_range(0..urn.len())];
        urn.retain(|&other| other != location);
        (location, value)
    });
    let request = Request {
        arrival,
        departure: arrival + SLOT * stay,
        energy: WattHours::from_kwh(kwh),
        energy_from: Origin::Driver,
        departure_from: Origin::Driver,
        exact: true,
        driver: None,
    };
    Driver { request, choices: choices.into() }
}

/// The locations share the paper's 512 kWh a slot of sun, and of grid, by their number of chargers.
fn site(slots: Slots, chargers: usize) -> View {
    let share =
        WattHours(512e3).per(SLOT) * (chargers as f64 / CHARGERS.iter().sum::<usize>() as f64);
    let circuit = Circuit {
        id: "main".into(),
        parent: None,
        amps: Amps(1e4),
        primary: None,
        feeds_building: false,
    };
    let cable = |number: usize| Outlet {
        circuit: 0,
        wiring: Wiring::ToNeutral(vec![Line::L1]),
        volts: 250.0,
        rates: Rates::listed(&[Amps(16.0)]),
        feed: Some(number / CABLES),
    };
    let network = Network::new(250.0, vec![circuit], (0..chargers * CABLES).map(cable).collect());
    let bands = vec![Band { from: 17 * 60, to: 22 * 60, price: Price(0.07) }];
    let season = Season { from: (1, 1), to: (12, 31), days: [true; 7], demand_charge: None, bands };
    let tariff = Tariff { seasons: vec![season], ..Tariff::flat(Price(0.03)) };
    let array =
        Array { peak: share, latitude: 37.8, longitude: -122.3, tilt: 20.0, azimuth: 180.0 };
    let solar = Solar {
        model: SolarModel::ClearSky(array),
        low_share: 0.6,
        expected_share: 0.8,
        price: Price::ZERO,
    };
    let supply = Supply {
        import_limit: Some(share),
        solar: Some(solar),
        ..Supply::new(slots, Tz::America__Los_Angeles, tariff)
    };
    View::new(MIDNIGHT, Arc::new(network), Arc::new(supply), Price::ZERO)
}
