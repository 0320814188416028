//! What an operator and a driver see of the mechanism. Its guarantees are tested in `properties`.

use std::sync::Arc;

use chrono_tz::Tz;

use super::*;
use crate::{
    grid::{
        Band, Circuit, Line, Network, Outlet, OutletId, Rates, Season, Signal, SignalKind,
        SolarOutput, Supply, Tariff, Wiring,
    },
    market::{Allocation, Promise, Request, Wait},
    units::{Amps, Money, Price, Slots, Span, Watts},
};

/// Hours from the start of a Wednesday early in a month.
fn at(hours: f64) -> Timestamp {
    "2024-04-03T00:00:00Z".parse::<Timestamp>().unwrap() + Span::from_hours(hours)
}

/// Eight outlets at 1 kV, so that an amp is a kilowatt, at 08:00. Energy is dear from 08:00 to 12:00.
fn site(amps: f64, demand_charge: f64) -> View {
    let circuit = Circuit {
        id: String::new(),
        parent: None,
        amps: Amps(amps),
        primary: None,
        feeds_building: false,
    };
    let (wiring, rates) =
        (Wiring::ToNeutral(vec![Line::L1]), Rates::stepped(Amps(6.0), Amps(10.0), Amps(1.0)));
    let outlet = Outlet { circuit: 0, wiring, volts: 1e3, rates, feed: None };
    let bands = vec![Band { from: 8 * 60, to: 12 * 60, price: Price(0.3) }];
    let seasons =
        vec![Season { from: (1, 1), to: (12, 31), days: [true; 7], demand_charge: None, bands }];
    let tariff = Tariff {
        demand_charge: Money::from_units(demand_charge),
        seasons,
        ..Tariff::flat(Price(0.1))
    };
    let supply = Supply::new(Slots::of_minutes(15).unwrap(), Tz::UTC, tariff);
    let network = Network::new(1e3, vec![circuit], vec![outlet; 8]);
    View::new(at(8.0), Arc::new(network), Arc::new(supply), Price(0.45))
}

fn request(arrival: f64, kwh: f64, departure: f64) -> Request {
    Request {
        arrival: at(arrival),
        departure: at(departure),
        energy: WattHours::from_kwh(kwh),
        energy_from: Origin::Driver,
        departure_from: Origin::Driver,
        exact: true,
        driver: None,
    }
}

fn car(view: &View, request: Request) -> Car {
    let outlet = view.cars.len();
    Car::new(CarId(outlet as u64), &view.network, OutletId(outlet), request)
}

fn admit(mechanism: &mut Adaptive, view: &mut View, request: Request) -> Decision {
    let mut car = car(view, request);
    let decision = mechanism.decide(view, &car);
    if let Decision::Won(offer) = decision.clone() {
        car.promise =
            Some(Promise { offer, made: view.now, after: WattHours::ZERO, permit: false });
    }
    view.cars.push(car);
    decision
}

/// The plan for one car that comes to `view`.
fn alone(mechanism: &mut Adaptive, mut view: View, request: Request) -> Allocation {
    admit(mechanism, &mut view, request);
    mechanism.plan(&view).remove(0)
}

fn kwh(allocation: &Allocation, from: f64, until: f64) -> f64 {
    let slots = Slots::of_minutes(15).unwrap();
    let runs = allocation.schedule.runs(slots.at(at(from)), slots.at(at(until)));
    runs.map(|(first, end, amps)| amps.0 * (end - first) as f64 / 4.0).sum()
}

fn signal(start: f64, end: f64, kind: SignalKind) -> Signal {
    Signal { id: String::new(), origin: String::new(), start: at(start), end: at(end), kind }
}

/// Teaches three weeks on which `request` came each day, stayed for `hours` and took all its energy.
fn teach(mechanism: &mut Adaptive, request: &Request, hours: f64) {
    for day in (1..=21).rev().map(Span::days) {
        let (arrival, departure) = (request.arrival - day, request.departure - day);
        let (left, taken) = (arrival + Span::from_hours(hours), request.energy);
        let request = Request { arrival, departure, ..request.clone() };
        mechanism.learn(&Visit { request, value: None, left, taken, satisfied: true });
    }
}

#[test]
fn a_car_waits_for_cheap_energy_and_says_so() {
    let plan = alone(&mut Adaptive::default(), site(80.0, 0.0), request(8.0, 20.0, 17.0));
    assert_eq!((kwh(&plan, 8.0, 12.0), kwh(&plan, 12.0, 17.0)), (0.0, 20.0));
    assert_eq!(plan.waiting, Some(Wait::Price));
}

#[test]
fn the_sun_and_other_cars_are_used_when_they_are_cheapest() {
    let sun = SolarOutput { low: Watts(10e3), expected: Watts(10e3), high: Watts(10e3) };
    for kind in [SignalKind::Solar(sun), SignalKind::V2v { power: Watts(10e3), price: Price(0.05) }]
    {
        let mut view = site(80.0, 0.0);
        Arc::make_mut(&mut view.supply).signals.push(signal(9.0, 11.0, kind));
        let plan = alone(&mut Adaptive::default(), view, request(8.0, 20.0, 17.0));
        assert_eq!(kwh(&plan, 9.0, 11.0), 20.0);
    }
}

#[test]
fn a_later_departure_is_offered_for_less() {
    let view = site(80.0, 0.0);
    let offers = Adaptive::default().offers(&view, &car(&view, request(8.0, 10.0, 11.0)));
    let price = |by: f64| offers.iter().find(|offer| offer.by == at(by)).unwrap().price;
    assert!(offers.iter().all(|offer| offer.energy == WattHours(10e3)), "{offers:?}");
    assert_eq!(price(11.0).energy, Money::from_units(3.0));
    assert_eq!(price(15.0).energy, Money::from_units(1.0));
    assert!(price(15.0).total() < price(11.0).total());
}

#[test]
fn the_months_peak_is_not_raised_while_there_is_time_and_the_building_counts() {
    for (building, most) in [(0.0, 20.0), (10e3, 10.0)] {
        let (mut mechanism, mut view) = (Adaptive::default(), site(80.0, 15.0));
        Arc::make_mut(&mut view.supply).building.power = Watts(building);
        (view.now, view.peak.month) = (at(13.0), Watts(20e3));
        for _ in 0..4 {
            admit(&mut mechanism, &mut view, request(8.0, 10.0, 23.0));
        }
        let plan = mechanism.plan(&view);
        for slot in (0..40).map(|slot| view.slot() + slot) {
            assert!(plan.iter().map(|car| car.schedule.at(slot).0).sum::<f64>() <= most);
        }
        assert!(plan.iter().all(|car| kwh(car, 13.0, 23.0) >= 10.0));
        assert!(plan.iter().any(|car| car.waiting == Some(Wait::Peak)), "{plan:?}");
    }
}

#[test]
fn a_full_circuit_is_given_as_the_reason_and_the_first_to_leave_goes_first() {
    let (mut mechanism, mut view) = (Adaptive::default(), site(10.0, 0.0));
    view.now = at(13.0);
    admit(&mut mechanism, &mut view, request(13.0, 10.0, 20.0));
    admit(&mut mechanism, &mut view, request(13.0, 10.0, 14.0));
    let plan = mechanism.plan(&view);
    assert_eq!((kwh(&plan[0], 13.0, 14.0), kwh(&plan[1], 13.0, 14.0)), (0.0, 10.0));
    assert_eq!((plan[0].waiting, plan[1].waiting), (Some(Wait::Circuit), None));
}

#[test]
fn a_driver_who_states_nothing_charges_at_once_on_the_first_day() {
    let (energy_from, departure_from) = (Origin::Default, Origin::Default);
    let unknown = Request { energy_from, departure_from, exact: false, ..request(8.0, 14.0, 12.0) };
    let (mut mechanism, mut view) = (Adaptive::default(), site(80.0, 15.0));
    assert_eq!(admit(&mut mechanism, &mut view, unknown), Decision::Open);
    assert!(kwh(&mechanism.plan(&view)[0], 8.0, 9.0) >= 8.0);
}

#[test]
fn a_driver_who_leaves_sooner_than_they_say_is_not_kept_waiting() {
    let stated = |driver: &str| Request {
        exact: false,
        driver: Some(driver.to_owned()),
        ..request(8.0, 10.0, 18.0)
    };
    let mut mechanism = Adaptive::default();
    teach(&mut mechanism, &stated("hasty"), 1.5);
    teach(
        &mut mechanism,
        &Request { departure: at(17.0), energy: WattHours(15e3), ..stated("steady") },
        10.0,
    );
    let hasty = alone(&mut mechanism, site(80.0, 0.0), stated("HASTY"));
    assert!(kwh(&hasty, 8.0, 9.5) >= 10.0, "{hasty:?}");
    let steady = Request { departure: at(17.0), energy: WattHours(15e3), ..stated("steady") };
    assert_eq!(kwh(&alone(&mut mechanism, site(80.0, 0.0), steady), 8.0, 12.0), 0.0);
}

#[test]
fn room_is_kept_for_the_cars_that_usually_come_also_after_a_restart() {
    let mut taught = Adaptive::default();
    teach(&mut taught, &request(12.0, 20.0, 14.0), 2.0);
    let mut restarted = Adaptive::default();
    restarted.remember(&taught.memory().unwrap());
    restarted.remember("{\"stays\": 7");
    let plan =
        |mut mechanism: Adaptive| alone(&mut mechanism, site(10.0, 0.0), request(5.0, 20.0, 14.0));
    assert_eq!(kwh(&plan(Adaptive::default()), 12.0, 14.0), 20.0);
    let taught = plan(taught);
    assert!(kwh(&taught, 8.0, 12.0) >= 19.0, "{taught:?}");
    assert_eq!(plan(restarted), taught);
}

#[test]
fn a_boost_comes_before_price_and_peak() {
    let (mut mechanism, mut view) = (Adaptive::default(), site(80.0, 15.0));
    admit(&mut mechanism, &mut view, request(8.0, 20.0, 23.0));
    view.cars[0].boosted = true;
    assert_eq!(kwh(&mechanism.plan(&view)[0], 8.0, 10.0), 20.0);
}

#[test]
fn cars_left_from_last_month_keep_to_its_peak_until_the_new_months_first_car_comes() {
    let uncertain =
        |arrival: f64| Request { exact: false, ..request(arrival, 20.0, arrival + 12.0) };
    let (mut mechanism, mut view) = (Adaptive::default(), site(80.0, 15.0));
    for _ in 0..4 {
        teach(&mut mechanism, &Request { exact: false, ..request(-58.0, 20.0, -56.0) }, 2.0);
        teach(&mut mechanism, &uncertain(-49.0), 12.0);
    }
    (view.now, view.peak.last_month) = (at(-48.0), Some(Watts(10e3)));
    let mut load_with = |arrival: f64| {
        view.cars.push(car(&view, uncertain(arrival)));
        mechanism.plan(&view).iter().map(|car| car.schedule.at(view.slot()).0).sum::<f64>()
    };
    assert_eq!([-49.0, -49.0, -48.0].map(&mut load_with), [10.0, 10.0, 30.0]);
}

#[test]
fn alike_cars_with_short_uncertain_stays_share_the_power() {
    let short = Request { exact: false, ..request(13.0, 5.0, 14.0) };
    let (mut mechanism, mut view) = (Adaptive::default(), site(20.0, 15.0));
    teach(&mut mechanism, &short, 1.0);
    (view.now, view.peak.month) = (at(13.0), Watts(20e3));
    for _ in 0..3 {
        view.cars.push(car(&view, short.clone()));
    }
    let plan = mechanism.plan(&view);
    assert!(plan.iter().all(|car| car.schedule.at(view.slot()).0 >= 6.0), "{plan:?}");
}
