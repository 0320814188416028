//! What must hold for each mechanism that sets a price, on random small sites.

mod adaptive;
mod no_starving;
mod posted;
mod slot_auction;

use std::sync::Arc;

use chrono_tz::Tz;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{auc2charge::Mode, *};
use crate::{
    grid::{
        Circuit, Line::*, Network, Outlet, OutletId, Rates, Schedule, Signal, SignalKind, Supply,
        Tariff, Wiring,
    },
    units::{Amps, Money, Price, Slot, Slots, Span, Timestamp, WattHours, Watts},
};

const POSTED: [Kind; 2] = [Kind::SoftDeadline, Kind::Reservation];
const OUTLETS: usize = 7;
const STANDARD: Price = Price(0.45);

fn at(minutes: i64) -> Timestamp {
    Timestamp(0) + Span::minutes(minutes)
}

fn signal(start: i64, end: i64, kind: SignalKind) -> Signal {
    Signal { id: String::new(), origin: String::new(), start: at(start), end: at(end), kind }
}

fn circuit(parent: Option<usize>, amps: f64) -> Circuit {
    Circuit { id: String::new(), parent, amps: Amps(amps), primary: None, feeds_building: false }
}

fn supply() -> Supply {
    Supply::new(Slots::of_minutes(15).unwrap(), Tz::UTC, Tariff::flat(Price(0.1)))
}

/// Two nested circuits with every kind of wiring and step, two cables on one feed, and a tariff
/// that changes in each slot and may be negative.
fn random_site(random: &mut ChaCha8Rng) -> View {
    let wirings = [
        Wiring::Between(L1, L2),
        Wiring::Between(L2, L3),
        Wiring::ToNeutral(vec![L1]),
        Wiring::ToNeutral(vec![L1, L2, L3]),
    ];
    let rates = [
        Rates::stepped(Amps(6.0), Amps(32.0), Amps(0.1)),
        Rates::stepped(Amps(6.0), Amps(16.0), Amps(1.0)),
        Rates::listed(&[8.0, 16.0, 24.0, 32.0].map(Amps)),
    ];
    let outlets = (0..OUTLETS)
        .map(|index| Outlet {
            circuit: random.random_range(0..2),
            wiring: wirings[random.random_range(0..4)].clone(),
            volts: 208.0,
            rates: rates[random.random_range(0..3)].clone(),
            feed: (index < 2).then_some(0),
        })
        .collect();
    let circuits = vec![circuit(None, random.random_range(20.0..90.0)), circuit(Some(0), 32.0)];
    let mut supply = supply();
    supply.import_limit = random.random_bool(0.5).then(|| Watts(random.random_range(4e3..25e3)));
    let price = |slot: i64| {
        signal(slot * 15, slot * 15 + 15, SignalKind::Price(Price(random.random_range(-0.05..0.3))))
    };
    supply.signals = (0..16).map(price).collect();
    supply.signals.push(signal(40, 70, SignalKind::Limit(Watts(random.random_range(0.0..12e3)))));
    let network = Arc::new(Network::new(120.0, circuits, outlets));
    let mut view = View::new(at(random.random_range(0..15)), network, Arc::new(supply), STANDARD);
    (view.rise_delay, view.real_hardware) = (Span::seconds(5), true);
    view
}

/// Single-phase outlets of 6 to 10 A at 1 kV on one circuit, so that an amp is a kilowatt.
fn plain_site(amps: f64, feed: Option<usize>, supply: Supply) -> View {
    let rates = Rates::listed(&[6.0, 7.0, 10.0].map(Amps));
    let outlet =
        Outlet { circuit: 0, wiring: Wiring::ToNeutral(vec![L1]), volts: 1e3, rates, feed };
    let network = Network::new(1e3, vec![circuit(None, amps)], vec![outlet; 4]);
    View::new(at(0), Arc::new(network), Arc::new(supply), STANDARD)
}

fn car(view: &View, outlet: usize, kwh: f64, departure: i64) -> Car {
    let request = Request {
        arrival: view.now,
        departure: at(departure),
        energy: WattHours::from_kwh(kwh),
        energy_from: Origin::Driver,
        departure_from: Origin::Driver,
        exact: true,
        driver: None,
    };
    Car {
        best_effort: false,
        ..Car::new(CarId(outlet as u64), &view.network, OutletId(outlet), request)
    }
}

fn random_car(view: &View, outlet: usize, random: &mut ChaCha8Rng) -> Car {
    let kwh = random.random_range(0.2..9.0);
    let mut car = car(view, outlet, kwh, random.random_range(20..180));
    let mut money = |most: f64| Money::from_units(random.random_range(0.0..most));
    let (value, late, budget) = (money(0.6 * kwh), money(0.4), money(0.5 * kwh));
    car.worth = Worth {
        value: random.random_bool(0.85).then_some(value),
        late_per_hour: random.random_bool(0.5).then_some(late),
        budget: random.random_bool(0.3).then_some(budget),
        ..Worth::default()
    };
    car
}

/// Adds the car to the site, with what it won.
fn admit(mechanism: &mut dyn Mechanism, view: &mut View, mut car: Car) -> Decision {
    let decision = mechanism.decide(view, &car);
    if let Decision::Won(offer) = &decision {
        let made = view.now + Span(view.cars.len() as i64);
        car.promise =
            Some(Promise { offer: offer.clone(), made, after: car.delivered, permit: false });
    }
    view.cars.push(car);
    decision
}

fn won(decision: Decision) -> Offer {
    match decision {
        Decision::Won(offer) => offer,
        other => panic!("{other:?}"),
    }
}

fn planned(plan: &Plan, car: &Car) -> Schedule {
    plan.iter()
        .find(|allocation| allocation.car == car.id)
        .map(|found| found.schedule.clone())
        .unwrap_or_default()
}

fn assert_fits(view: &View, slots: std::ops::Range<i64>, schedule: impl Fn(&Car) -> Schedule) {
    for slot in slots.map(Slot) {
        let mut room = view.room(slot);
        for car in &view.cars {
            let current = schedule(car).at(slot);
            assert_eq!(car.rates.floor(current), current);
            car.change(&mut room, Amps::ZERO, current);
        }
        assert!(room.fits(), "{slot:?} is oversold");
    }
}

fn auction(mode: Mode) -> Box<dyn Mechanism> {
    let mut settings = Settings::default();
    settings.auc2charge.mode = mode;
    Kind::Auc2Charge.build(&settings, 1)
}
