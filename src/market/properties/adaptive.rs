use microlp::{ComparisonOp, OptimizationDirection, Problem};

use super::*;

fn build() -> Box<dyn Mechanism> {
    Kind::Adaptive.build(&Settings::default(), 0)
}

/// Every other one has a demand charge.
fn any_site(random: &mut ChaCha8Rng) -> View {
    let mut view = random_site(random);
    if random.random_bool(0.5) {
        Arc::make_mut(&mut view.supply).tariff.demand_charge = Money::from_units(0.5);
    }
    view
}

/// Plans, checks the plan against every limit, and runs it to the end of the slot.
fn run_slot(mechanism: &mut dyn Mechanism, view: &mut View) {
    let (plan, slot) = (mechanism.plan(view), view.slot());
    assert_fits(view, slot.0..slot.0 + 16, |car| planned(&plan, car));
    let end = view.supply.slots.end(slot);
    let taken = |car: &Car| view.energy(car, &planned(&plan, car), end.min(due(car)));
    let taken: Vec<WattHours> = view.cars.iter().map(taken).collect();
    view.peak.month =
        view.peak.month.max(taken.iter().copied().sum::<WattHours>().per(Span::minutes(15)));
    for (car, taken) in view.cars.iter_mut().zip(taken) {
        car.delivered += taken;
        car.running = planned(&plan, car);
    }
    view.now = end;
}

fn due(car: &Car) -> Timestamp {
    car.promise.as_ref().map_or(car.request.departure, |promise| promise.offer.by)
}

#[test]
fn every_promise_is_kept_within_the_limits_and_the_bid_while_more_cars_come() {
    let (mut random, mut winners) = (ChaCha8Rng::seed_from_u64(11), 0);
    for case in 0..60 {
        let (mut mechanism, mut view) = (build(), any_site(&mut random));
        for outlet in 0..OUTLETS {
            let mut car = random_car(&view, outlet, &mut random);
            car.request.departure = car.request.departure + (view.now - at(0));
            if let Decision::Won(offer) = admit(mechanism.as_mut(), &mut view, car.clone()) {
                winners += 1;
                let price = offer.price.total();
                assert!(price <= car.worth.of(&offer, &car.request, STANDARD).unwrap());
                assert!(car.worth.budget.is_none_or(|budget| price <= budget));
                assert!(offer.energy.0 <= car.wanted().0 + 1e-6);
            }
            if random.random_bool(0.4) {
                run_slot(mechanism.as_mut(), &mut view);
            }
        }
        while view.cars.iter().any(|car| due(car) > view.now) {
            run_slot(mechanism.as_mut(), &mut view);
        }
        for car in &view.cars {
            assert!(car.owed().0 < 1.0, "case {case}: {car:?}");
            assert!(car.promise.is_some() || car.delivered == WattHours::ZERO, "case {case}");
        }
    }
    assert!(winners > 200, "{winners}");
}

#[test]
fn the_price_never_depends_on_the_bidders_value_so_no_lie_does_better() {
    let (mut random, mut wins) = (ChaCha8Rng::seed_from_u64(12), 0);
    for _ in 0..25 {
        let (mut mechanism, mut view) = (build(), any_site(&mut random));
        for outlet in 1..OUTLETS {
            let car = random_car(&view, outlet, &mut random);
            admit(mechanism.as_mut(), &mut view, car);
        }
        let mut honest = random_car(&view, 0, &mut random);
        honest.worth.value.get_or_insert(Money::from_units(1.0));
        // A copy for each bid, since a bid that wins changes the mechanism.
        let posted = build().offers(&view, &Car { worth: Worth::default(), ..honest.clone() });
        let mut gain = |told: &Car| match build().decide(&view, told) {
            Decision::Won(offer) => {
                wins += 1;
                assert!(posted.contains(&offer), "{offer:?} is not among {posted:?}");
                let worth = honest.worth.of(&offer, &honest.request, STANDARD);
                worth.unwrap_or_default() - offer.price.total()
            }
            _ => Money::ZERO,
        };
        let truth = gain(&honest);
        for _ in 0..5 {
            let mut liar = honest.clone();
            liar.worth.value = Some(Money::from_units(random.random_range(0.0..6.0)));
            liar.worth.late_per_hour =
                honest.worth.late_per_hour.map(|late| late * random.random_range(0.0..3.0));
            assert!(gain(&liar) <= truth + Money(2), "{honest:?}");
            assert_eq!(build().offers(&view, &liar), posted);
        }
    }
    assert!(wins > 50, "{wins}");
}

#[test]
fn the_plan_costs_what_a_general_solver_finds() {
    let mut random = ChaCha8Rng::seed_from_u64(13);
    for case in 0..60 {
        // Prices differ by more than the plan pays to keep room for surprises.
        let prices: Vec<f64> =
            (0..8).map(|_| f64::from(random.random_range(-1..6)) * 0.15).collect();
        let mut supply = supply();
        let price = |(slot, &price): (i64, &f64)| {
            signal(slot * 15, slot * 15 + 15, SignalKind::Price(Price(price)))
        };
        supply.signals = (0..).zip(&prices).map(price).collect();
        let limit = f64::from(random.random_range(8..30));
        let mut view = plain_site(limit, None, supply);
        let stepless = Outlet {
            rates: Rates::stepped(Amps(0.1), Amps(10.0), Amps(0.1)),
            ..view.network.outlet(OutletId(0)).clone()
        };
        view.network = Arc::new(Network::new(1e3, vec![circuit(None, limit)], vec![stepless; 4]));
        view.now = at(0);

        let mut mechanism = build();
        for outlet in 0..4 {
            let kwh = f64::from(random.random_range(1..10));
            let mut car = car(&view, outlet, kwh, 15 * random.random_range(2..=8));
            // Cars that came long ago foretell no others.
            car.request.arrival = at(-600);
            car.worth.value = Some(Money::from_units(100.0));
            admit(mechanism.as_mut(), &mut view, car);
        }
        let plan = mechanism.plan(&view);
        let mut problem = Problem::new(OptimizationDirection::Minimize);
        let (mut slots, mut ours) = (vec![Vec::new(); 8], 0.0);
        for car in &view.cars {
            let stay = ((car.request.departure - at(0)).hours() * 4.0) as usize;
            let kwh: Vec<_> =
                prices[..stay].iter().map(|&p| (problem.add_var(p, (0.0, 2.5)), 1.0)).collect();
            slots.iter_mut().zip(&kwh).for_each(|(slot, &term)| slot.push(term));
            problem.add_constraint(kwh, ComparisonOp::Eq, car.owed().kwh() * (1.0 - 1e-5));
            let schedule = planned(&plan, car);
            ours += (0..)
                .zip(&prices)
                .map(|(slot, p)| schedule.at(Slot(slot)).0 / 4.0 * p)
                .sum::<f64>();
        }
        for slot in slots.into_iter().filter(|slot| !slot.is_empty()) {
            problem.add_constraint(slot, ComparisonOp::Le, limit / 4.0);
        }
        let least = problem.solve().unwrap().into_solution().unwrap().objective();
        // Each car may be one step of 0.1 A over in one slot.
        assert!((ours - least).abs() <= 4.0 * 0.025 * 0.75, "case {case}: {ours} for {least}");
    }
}

#[test]
fn when_a_limit_falls_the_newest_promise_breaks_first() {
    let (mut mechanism, mut view) = (build(), plain_site(40.0, None, supply()));
    for outlet in [2, 0, 1] {
        let car = car(&view, outlet, 10.0, 60);
        assert_eq!(won(admit(mechanism.as_mut(), &mut view, car)).energy, WattHours(10e3));
    }
    Arc::make_mut(&mut view.supply).signals.push(signal(0, 60, SignalKind::Limit(Watts(20e3))));
    let plan = mechanism.plan(&view);
    let kwh = |car: &Car| view.energy(car, &planned(&plan, car), at(60)).kwh();
    assert_eq!(view.cars.iter().map(kwh).collect::<Vec<_>>(), [10.0, 10.0, 0.0]);
    let newest = plan.iter().find(|allocation| allocation.car == CarId(1)).unwrap();
    assert_eq!(newest.waiting, Some(Wait::DemandResponse));
}
