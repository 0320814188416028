//! Saving may delay a car, but a car that no real limit holds back gets its expected energy in time.

use super::*;
use crate::grid::{Band, DemandCharge, DemandPrice, Hours, Season};

const SAVERS: [Kind; 5] =
    [Kind::Adaptive, Kind::SoftDeadline, Kind::Reservation, Kind::Auc2Charge, Kind::FixedCap];
/// A month's first day, a Saturday, a day on which the clocks change, and two months' last days.
const DATES: [&str; 5] = ["2027-02-01", "2027-01-09", "2027-03-28", "2027-01-31", "2027-06-30"];

fn random_tariff(random: &mut ChaCha8Rng) -> Tariff {
    let bands = vec![Band { from: 6 * 60, to: 23 * 60, price: Price(0.4) }];
    let season = Season { from: (1, 1), to: (12, 31), days: [true; 7], demand_charge: None, bands };
    let evening = DemandCharge {
        hours: vec![(Hours { minutes: [16 * 60, 21 * 60], ..Hours::ALL }, 1.0)],
        ..DemandCharge::monthly("evening", DemandPrice::per_kw(Money::from_units(25.0)))
    };
    Tariff {
        demand_charge: Money::from_units([0.0, 8.0, 15.0, 60.0][random.random_range(0..4)]),
        seasons: random.random_bool(0.5).then_some(season).into_iter().collect(),
        demand: random.random_bool(0.3).then_some(evening).into_iter().collect(),
        ..Tariff::flat(Price(0.1))
    }
}

/// One-phase, three-phase or DC chargers on a circuit that carries them all.
fn roomy_site(random: &mut ChaCha8Rng, chargers: usize) -> View {
    let (wiring, least, most) = [
        (Wiring::ToNeutral(vec![L1]), 6.0, 32.0),
        (Wiring::ToNeutral(vec![L1, L2, L3]), 6.0, 16.0),
        (Wiring::Dc, 7.0, 217.0),
    ][random.random_range(0..3)]
    .clone();
    let rates = Rates::stepped(Amps(least), Amps(most), Amps(1.0));
    let outlets = vec![Outlet { circuit: 0, wiring, volts: 230.0, rates, feed: None }; chargers];
    let network = Network::new(230.0, vec![circuit(None, most * chargers as f64)], outlets);
    let zone = chrono_tz::Europe::Berlin;
    let mut supply = Supply::new(Slots::of_minutes(15).unwrap(), zone, random_tariff(random));
    supply.building.power = Watts([0.0, 30e3][random.random_range(0..2)]);
    let date = format!("{}T00:00:00Z", DATES[random.random_range(0..DATES.len())]);
    let now = date.parse::<Timestamp>().unwrap() + Span::minutes(15 * random.random_range(0..88));
    View::new(now, Arc::new(network), Arc::new(supply), Price(0.6))
}

/// The site's default, or a statement that the connector can meet.
fn random_request(random: &mut ChaCha8Rng, now: Timestamp, power: Watts) -> Request {
    let stated = random.random_bool(0.5);
    let stay = Span::minutes(if stated { 15 * random.random_range(3..24) } else { 240 });
    let energy = power.over(stay).min(WattHours(60e3)) * random.random_range(0.1..0.95);
    let origin = if stated { Origin::Driver } else { Origin::Default };
    Request {
        energy_from: origin,
        departure_from: origin,
        exact: stated && random.random_bool(0.3),
        ..Request::exact(now, now + stay, if stated { energy } else { WattHours(14e3) })
    }
}

/// Runs the site until each of `coming` has left, and checks that each got what it asked for.
/// Gives the month's peak.
fn serve(
    mechanism: &mut dyn Mechanism,
    view: &mut View,
    mut coming: Vec<Car>,
    case: &str,
) -> Watts {
    while !coming.is_empty() || !view.cars.is_empty() {
        let now = view.now;
        for car in coming.extract_if(.., |car| car.request.arrival <= now) {
            admit(mechanism, view, car);
        }
        let (plan, slot) = (mechanism.plan(view), view.slot());
        assert_fits(view, slot.0..slot.0 + 1, |car| planned(&plan, car));
        let (length, mut load) = (view.supply.slots.length(), view.supply.building.power);
        for car in &mut view.cars {
            car.running = planned(&plan, car);
            let taken = car.power(car.running.at(slot)).over(length).min(car.wanted());
            car.delivered += taken;
            load += taken.per(length);
        }
        (view.now, view.peak.month) = (now + length, view.peak.month.max(load));
        view.cars.retain(|car| {
            let (full, gone) = (car.wanted().0 < 2.0, car.request.departure <= now + length);
            assert!(full || !gone, "{case}: {:.0} Wh short: {car:?}", car.wanted().0);
            !full
        });
    }
    view.peak.month
}

#[test]
fn on_a_sites_first_day_statements_and_defaults_are_believed() {
    let mut random = ChaCha8Rng::seed_from_u64(21);
    for (case, chargers) in [1, 1, 2, 3, 8].repeat(8).into_iter().chain([30, 100]).enumerate() {
        let site = roomy_site(&mut random, chargers);
        let arrive = |outlet: usize| {
            let wires = site.network.outlet(OutletId(outlet));
            let arrival = site.now + Span::minutes(15 * random.random_range(0..8));
            let request = random_request(&mut random, arrival, wires.power(wires.rates.max()));
            Car::new(CarId(outlet as u64), &site.network, OutletId(outlet), request)
        };
        let cars: Vec<Car> = (0..chargers).map(arrive).collect();
        for kind in SAVERS {
            let mut mechanism = kind.build(&Settings::default(), 0);
            serve(
                mechanism.as_mut(),
                &mut site.clone(),
                cars.clone(),
                &format!("{kind}, case {case}"),
            );
        }
    }
}

#[test]
fn a_day_that_is_four_times_as_busy_as_any_before_raises_the_peak_and_starves_nobody() {
    let mut supply = supply();
    supply.tariff.demand_charge = Money::from_units(20.0);
    let mut site = plain_site(40.0, None, supply);
    site.now = at(30 * 24 * 60 + 8 * 60);
    let request = |arrival: Timestamp| Request {
        exact: false,
        ..Request::exact(arrival, arrival + Span::minutes(240), WattHours(24e3))
    };
    for kind in SAVERS {
        let mut mechanism = kind.build(&Settings::default(), 0);
        for day in (1..=28).rev() {
            let request = request(site.now - Span::days(day));
            let (left, taken) = (request.departure, request.energy);
            mechanism.learn(&Visit { request, value: None, left, taken, satisfied: true });
        }
        let mut restarted = kind.build(&Settings::default(), 0);
        restarted.remember(&mechanism.memory().unwrap());
        let car =
            |at: usize| Car::new(CarId(at as u64), &site.network, OutletId(at), request(site.now));
        let name = kind.to_string();
        let usual = serve(restarted.as_mut(), &mut site.clone(), vec![car(0)], &name);
        assert!(usual.kw() <= 7.0, "{kind} took {usual:?} for one car that needs 6 kW");
        serve(mechanism.as_mut(), &mut site.clone(), (0..4).map(car).collect(), &name);
    }
}
