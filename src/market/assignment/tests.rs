use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::{
    market::quadratic::Quadratic,
    units::{Price, WattHours},
};

const METHODS: [Method; 3] = [Method::Oco, Method::Lagrangian, Method::OneShot];

fn settings(method: Method) -> Settings {
    Settings { method, ..Settings::default() }
}

/// A driver who would like the first of four banks.
fn arrival(random: &mut ChaCha8Rng) -> Arrival {
    Arrival {
        energy: WattHours::from_kwh(random.random_range(5.0..20.0)),
        distances: (0..4).map(|bank| Some(bank.into())).collect(),
    }
}

fn run(assigner: &mut Assigner, settings: &Settings, days: std::ops::Range<i64>, cars: usize) {
    for day in days {
        let mut random = ChaCha8Rng::seed_from_u64(day as u64);
        assigner.start_day(settings, day);
        for _ in 0..cars {
            let arrival = arrival(&mut random);
            let bank = assigner.choose(settings, &arrival, random.random()).unwrap();
            assigner.record(settings, &arrival, bank);
        }
    }
}

#[test]
fn every_method_spreads_drivers_who_all_prefer_one_bank() {
    for method in METHODS {
        let mut assigner = Assigner::new(&[1.0; 4], 60);
        let (mut cost, mut unsteered) = (0.0, 0.0);
        run(&mut assigner, &settings(method), 0..60, 60);
        for day in 60..80 {
            run(&mut assigner, &settings(method), day..day + 1, 60);
            cost += assigner.cost(&settings(method));
            unsteered +=
                settings(method).congestion * assigner.levels.iter().sum::<f64>().powi(2) / 2.0;
        }
        // An even spread costs a quarter of one bank taking all.
        assert!(cost < 0.35 * unsteered, "{method:?}: {}", cost / unsteered);
    }
}

#[test]
fn equal_prices_leave_every_driver_their_favourite() {
    let arrival = arrival(&mut ChaCha8Rng::seed_from_u64(1));
    for (method, draw) in METHODS.into_iter().flat_map(|method| [(method, 0.0), (method, 0.999)]) {
        assert_eq!(Assigner::new(&[1.0; 4], 9).choose(&settings(method), &arrival, draw), Some(0));
    }
}

#[test]
fn no_assignment_costs_less_than_the_bound() {
    let (settings, mut random) = (Settings::default(), ChaCha8Rng::seed_from_u64(2));
    let arrivals: Vec<Arrival> = (0..6).map(|_| arrival(&mut random)).collect();
    let cost = |code: usize| {
        let (mut assigner, mut walking) = (Assigner::new(&[1.0; 4], 6), 0.0);
        for (number, arrival) in arrivals.iter().enumerate() {
            let bank = code >> (2 * number) & 3;
            walking += arrival.discomfort(&settings, bank).unwrap();
            assigner.record(&settings, arrival, bank);
        }
        assigner.cost(&settings) + walking
    };
    let least = (0..1 << 12).map(cost).fold(f64::INFINITY, f64::min);
    let bound = optimum(&settings, &[1.0; 4], &arrivals, 1.0).bound;
    assert!(0.9 * least < bound && bound <= least, "{bound} against {least}");
}

#[test]
fn a_larger_bank_takes_more() {
    let mut assigner = Assigner::new(&[1.0, 1.0, 1.0, 3.0], 60);
    run(&mut assigner, &settings(Method::Oco), 0..1, 120);
    let ratio = assigner.levels[3] / assigner.levels[0];
    assert!((2.7..3.3).contains(&ratio), "{ratio}");
}

#[test]
fn a_full_bank_is_never_recommended() {
    for method in METHODS {
        let assigner = Assigner::new(&[1.0; 3], 10);
        let mut arrival =
            Arrival { energy: WattHours(9e3), distances: vec![None, Some(40.0), None] };
        for draw in [0.0, 0.5, 1.0 - f64::EPSILON] {
            assert_eq!(assigner.choose(&settings(method), &arrival, draw), Some(1));
        }
        arrival.distances[1] = None;
        assert_eq!(assigner.choose(&settings(method), &arrival, 0.5), None);
    }
}

#[test]
fn rounding_picks_each_bank_as_often_as_its_share() {
    let arrival = Arrival { energy: WattHours(1e4), distances: vec![Some(0.0), None, Some(1.0)] };
    // The first bank costs 0.03, the last 0.02 in walking, and firmness is 0.02.
    let shares = shares::at_prices(&Settings::default(), &arrival, &[0.003, 0.0, 0.0]);
    let mut picked = [0; 3];
    for draw in 0..1000 {
        picked[shares::round(&shares, (f64::from(draw) + 0.5) / 1000.0).unwrap()] += 1;
    }
    assert_eq!(picked, [250, 0, 750]);
}

#[test]
fn one_shot_prices_are_the_duals_that_a_general_solver_finds() {
    let (settings, sizes, scale) = (settings(Method::OneShot), [0.5, 1.0, 1.0, 1.5], 10.0);
    let mut random = ChaCha8Rng::seed_from_u64(3);
    let arrivals: Vec<Arrival> = (0..6).map(|_| arrival(&mut random)).collect();
    let mut program = Quadratic::default();
    for size in sizes {
        let level = program.row(0.0);
        program.variable(0.0, settings.congestion / size / 2.0, [(level, -1.0)]);
    }
    for arrival in &arrivals {
        let parked = program.row(-1.0);
        for bank in 0..sizes.len() {
            let walk = scale * arrival.discomfort(&settings, bank).unwrap();
            let rows = [(parked, -1.0), (bank, scale * arrival.energy.kwh())];
            program.variable(walk, scale * settings.discomfort / 2.0, rows);
        }
    }
    let duals = program.solve().unwrap().duals;
    for (price, dual) in optimum(&settings, &sizes, &arrivals, scale).prices.iter().zip(duals) {
        assert!((price - dual).abs() < 1e-4, "{price} against {dual}");
    }
}

#[test]
fn arrivals_are_estimated_for_each_weekday() {
    let settings = settings(Method::OneShot);
    let mut assigner = Assigner::new(&[1.0; 4], 16);
    assert_eq!(assigner.expected_arrivals(), 16.0);
    run(&mut assigner, &settings, 0..5, 50);
    run(&mut assigner, &settings, 5..7, 4);
    for (day, arrivals) in [(7, 50.0), (12, 4.0)] {
        assigner.start_day(&settings, day);
        assert_eq!(assigner.expected_arrivals(), arrivals);
    }
}

#[test]
fn what_was_learned_survives_being_stored() {
    for method in METHODS {
        let mut assigner = Assigner::new(&[1.0; 4], 30);
        run(&mut assigner, &settings(method), 0..9, 30);
        let stored = serde_json::to_string(&assigner).unwrap();
        let mut restored: Assigner = serde_json::from_str(&stored).unwrap();
        assert!(restored.prices().any(|price| price.0 > 0.0));
        for copy in [&mut assigner, &mut restored] {
            run(copy, &settings(method), 8..12, 30);
        }
        assert_eq!(restored, assigner);
    }
}

#[test]
fn a_bank_that_has_grown_is_cheaper_at_the_same_level() {
    let settings = settings(Method::Oco);
    let arrival = Arrival { energy: WattHours::from_kwh(10.0), distances: vec![Some(0.0); 2] };
    let mut assigner = Assigner::new(&[2.0, 2.0], 4);
    assigner.record(&settings, &arrival, 0);
    assigner.resize(&[2.0, 6.0]);
    assigner.record(&settings, &arrival, 1);
    let prices: Vec<Price> = assigner.prices().collect();
    assert!(prices[0] > prices[1], "{prices:?}");
    assert_eq!(assigner.levels, [10.0, 10.0]);
}
