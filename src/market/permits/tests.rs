use std::collections::{BTreeMap, BTreeSet};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{day::ChargerClass, *};

const SMALL: &str = include_str!("../../../fixtures/permits/small.json");
const LARGE: &str = include_str!("../../../fixtures/permits/large.json");

fn read(text: &str) -> Day {
    serde_json::from_str(text).unwrap()
}

/// Checks equations 14 to 18 on single chargers, and the cost by equation 13.
fn check(day: &Day, timetable: &Timetable, stays: &[Stay]) {
    assert_eq!(timetable.cars.len(), stays.len());
    let (mut taken, mut cost) = (BTreeSet::new(), 0.0);
    for (car, stay) in timetable.cars.iter().zip(stays) {
        let (mut busy, mut kwh) = (BTreeSet::new(), 0.0);
        for turn in &car.turns {
            let class = day.chargers[turn.class - 1];
            assert!(turn.charger <= class.count as usize);
            assert!(stay.first_slot <= turn.first_slot && turn.last_slot <= stay.last_slot);
            cost += 2.0 * day.setup_cost;
            for slot in turn.first_slot..=turn.last_slot {
                assert!(taken.insert((turn.class, turn.charger, slot)), "two cars on a charger");
                assert!(busy.insert(slot), "a car on two chargers");
                kwh += class.kwh_per_slot;
                cost += class.kwh_per_slot * day.slot_prices[slot - 1];
            }
        }
        assert!(kwh >= stay.kwh - 1e-9, "{} is short", car.name);
    }
    assert!((cost - timetable.cost).abs() < 1e-6);
}

fn priced(day: &Day, method: Method) -> Pricing {
    let pricing = price(day, method).unwrap();
    let stays = pricing.bins.iter().flat_map(|bin| vec![bin.stay; bin.permits as usize]);
    check(day, &pricing.schedule, &stays.collect::<Vec<_>>());
    for (priced, bin) in pricing.bins.iter().zip(&day.bins) {
        assert!((bin.a - bin.b * priced.price - f64::from(priced.permits)).abs() < 1e-9);
    }
    pricing
}

fn tiny_day(random: &mut ChaCha8Rng) -> Day {
    let bins = (0..3)
        .map(|_| {
            let first_slot = random.random_range(1..=3);
            let a = random.random_range(1.0..6.0);
            Bin {
                first_slot,
                last_slot: random.random_range(first_slot..=4),
                kwh: random.random_range(1.0..9.0),
                a,
                b: a / random.random_range(0.3..1.5),
            }
        })
        .collect();
    let mut class = |most| ChargerClass {
        count: random.random_range(0..=most),
        kwh_per_slot: random.random_range(1.0..6.0),
    };
    Day {
        chargers: vec![class(2), class(1)],
        slot_prices: (0..4).map(|_| random.random_range(-0.05..0.4)).collect(),
        setup_cost: random.random_range(0.0..0.2),
        bins,
    }
}

/// The greatest profit, by trying every placing of every car on single chargers.
fn brute_force(day: &Day) -> f64 {
    let rates: Vec<f64> = day
        .chargers
        .iter()
        .flat_map(|class| vec![class.kwh_per_slot; class.count as usize])
        .collect();
    let choices = rates.len() + 1;
    let mut best = BTreeMap::from([(0_u32, 0.0)]);
    for bin in &day.bins {
        let mut placings = Vec::new();
        for mut code in 0..choices.pow(bin.stay().slots().len() as u32) {
            let (mut taken, mut kwh, mut cost, mut before) = (0_u32, 0.0, 0.0, 0);
            for slot in bin.stay().slots() {
                let choice = code % choices;
                code /= choices;
                if choice > 0 {
                    taken |= 1 << (slot * rates.len() + choice - 1);
                    kwh += rates[choice - 1];
                    cost += rates[choice - 1] * day.slot_prices[slot];
                    cost += if choice == before { 0.0 } else { 2.0 * day.setup_cost };
                }
                before = choice;
            }
            if kwh >= bin.kwh {
                placings.push((taken, cost));
            }
        }
        let revenue = |cars: u32| bin.price(cars.into()) * bin.kwh * f64::from(cars);
        let keep = |map: &mut BTreeMap<u32, f64>, taken, profit: f64| {
            let known = map.entry(taken).or_insert(profit);
            *known = known.max(profit);
        };
        let mut layer = best.clone();
        for cars in 1..=bin.a as u32 {
            let mut next = BTreeMap::new();
            for (&taken, &profit) in &layer {
                for &(more, cost) in placings.iter().filter(|(more, _)| more & taken == 0) {
                    keep(
                        &mut next,
                        taken | more,
                        profit + revenue(cars) - revenue(cars - 1) - cost,
                    );
                }
            }
            next.iter().for_each(|(&taken, &profit)| keep(&mut best, taken, profit));
            layer = next;
        }
    }
    best.into_values().fold(0.0, f64::max)
}

#[test]
fn the_two_instances_reach_their_known_optima_with_proof() {
    for (text, profit) in [(SMALL, 77.9603), (LARGE, 352.8271)] {
        let pricing = priced(&read(text), Method::Exact);
        assert!((pricing.profit - profit).abs() < 1e-4, "{}", pricing.profit);
        assert_eq!(pricing.gap, 0.0);
    }
}

#[test]
fn exact_prices_equal_brute_force_and_the_heuristic_never_beats_them() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for _ in 0..60 {
        let day = tiny_day(&mut random);
        let best = brute_force(&day);
        let exact = priced(&day, Method::Exact);
        assert!((exact.profit - best).abs() < 1e-5, "{} against {best} on {day:?}", exact.profit);
        assert_eq!(exact.gap, 0.0);
        let heuristic = priced(&day, Method::Heuristic { step: 0.05 });
        assert!(heuristic.profit <= best + 1e-6 && best <= heuristic.bound + 1e-6);
    }
}

#[test]
fn the_heuristic_raises_prices_until_the_cars_fit() {
    for text in [SMALL, LARGE] {
        let pricing = priced(&read(text), Method::Heuristic { step: 0.01 });
        assert!(pricing.profit > 0.0 && pricing.gap > 0.0, "{} {}", pricing.profit, pricing.gap);
    }
}

#[test]
fn a_long_day_is_solved_with_a_small_gap() {
    let day = Day::synthetic(12, 30, &mut ChaCha8Rng::seed_from_u64(1));
    let pricing = priced(&day, Method::Exact);
    assert!(pricing.profit > 0.0 && pricing.gap < 0.01, "{}", pricing.gap);
}

#[test]
fn the_nightly_schedule_serves_every_permit_sold_at_the_priced_cost() {
    let day = read(SMALL);
    let pricing = priced(&day, Method::Exact);
    let holders: Vec<Holder> = (pricing.bins.iter())
        .flat_map(|bin| vec![bin.stay; bin.permits as usize])
        .enumerate()
        .map(|(tag, Stay { first_slot, last_slot, kwh })| Holder {
            id_tag: tag.to_string(),
            first_slot,
            last_slot,
            kwh,
        })
        .collect();
    let timetable = schedule(&day, &holders).unwrap();
    check(&day, &timetable, &holders.iter().map(Holder::stay).collect::<Vec<_>>());
    assert!((timetable.cost - pricing.cost).abs() < 1e-6);
}

#[test]
fn holders_who_do_not_fit_are_named() {
    let holder =
        |id_tag: &str, kwh| Holder { id_tag: id_tag.into(), first_slot: 2, last_slot: 2, kwh };
    let holders = [holder("a", 9.0), holder("b", 9.0), holder("c", 9.0), holder("d", 11.0)];
    let timetable = schedule(&read(SMALL), &holders).unwrap();
    assert_eq!(timetable.unserved, ["c", "d"]);
    assert_eq!(timetable.cars.len(), 2);
    assert_eq!(schedule(&read(SMALL), &[]).unwrap().cost, 0.0);
}

#[test]
fn a_wrong_value_is_refused_by_name() {
    let error = |from: &str, to: &str| {
        price(&read(&SMALL.replacen(from, to, 1)), Method::Exact).unwrap_err().to_string()
    };
    assert_eq!(
        error("\"last_slot\": 8", "\"last_slot\": 9"),
        "bins[0].last_slot: is 9, but must be from 1 to 8"
    );
    assert!(error("\"first_slot\": 1", "\"first_slot\": 0").starts_with("bins[0].first_slot"));
    assert!(error("75.0", "0").starts_with("bins[0].b"));
    assert!(error("\"kwh_per_slot\": 10", "\"kwh_per_slot\": -1").starts_with("chargers[1].kwh"));
    assert!(error("0.05", "-1").starts_with("setup_cost"));
}
