use super::*;

/// The energy that `car` takes in the rest of the slot, and what it pays.
fn outcome(view: &View, plan: &Plan, car: &Car) -> (WattHours, f64) {
    let energy =
        view.energy(car, &planned(plan, car), view.supply.slots.end(view.slot())).min(car.wanted());
    let price =
        plan.iter().find(|allocation| allocation.car == car.id).and_then(|found| found.price);
    assert_eq!(price.is_some(), energy.0 > 0.0);
    (energy, price.unwrap_or_default().0 * energy.kwh())
}

#[test]
fn nothing_is_oversold_and_nobody_pays_more_than_their_bid_or_budget() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for mode in [Mode::Exact, Mode::Lottery] {
        let mut sold = WattHours::ZERO;
        for _ in 0..30 {
            let (mut mechanism, mut view) = (auction(mode), random_site(&mut random));
            view.cars = (0..OUTLETS).map(|outlet| random_car(&view, outlet, &mut random)).collect();
            view.cars[6].floor = view.cars[6].rates.min();
            view.reserved.push((OutletId(6), Schedule::constant(Slot(0), view.cars[6].floor)));
            for slot in 0..12 {
                view.now = view.now.max(at(slot * 15));
                if !view.room(Slot(slot)).fits() {
                    continue;
                }
                let plan = mechanism.plan(&view);
                assert_fits(&view, slot..slot + 1, |car| planned(&plan, car));
                for index in 0..OUTLETS {
                    let (energy, payment) = outcome(&view, &plan, &view.cars[index]);
                    let car = &mut view.cars[index];
                    let bid =
                        car.worth.value.map_or(STANDARD, |value| value.per(car.request.energy));
                    assert!((0.0..=bid.0 * energy.kwh() + 1e-9).contains(&payment));
                    car.delivered += energy;
                    car.spent += Money::from_units(payment);
                    assert!(car.worth.budget.is_none_or(|budget| car.spent <= budget));
                    sold += energy;
                }
            }
        }
        assert!(sold.kwh() > if mode == Mode::Exact { 200.0 } else { 20.0 }, "{mode:?} {sold:?}");
    }
}

#[test]
fn no_other_value_does_better_than_the_true_one_in_a_slot() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    for _ in 0..60 {
        let mut view = random_site(&mut random);
        view.cars = (0..OUTLETS).map(|outlet| random_car(&view, outlet, &mut random)).collect();
        let truth = Price(random.random_range(0.0..0.6));
        let mut gain = |told: Price| {
            view.cars[3].worth =
                Worth { value: Some(told.of(view.cars[3].request.energy)), ..Worth::default() };
            let (energy, payment) =
                outcome(&view, &auction(Mode::Exact).plan(&view), &view.cars[3]);
            truth.0 * energy.kwh() - payment
        };
        let honest = gain(truth);
        for lie in [0.0, 0.5, 0.8, 0.95, 1.05, 1.3, 2.0, 50.0] {
            assert!(gain(truth * lie) <= honest + 1e-5);
        }
    }
}

#[test]
fn the_higher_menu_wins_at_the_second_price_and_a_bid_can_change() {
    let mut view = plain_site(10.0, None, supply());
    let bid = |kwh: f64, value: f64| (WattHours::from_kwh(kwh), Money::from_units(value));
    view.cars = vec![car(&view, 0, 20.0, 240), car(&view, 1, 20.0, 240)];
    // The last entry is more than the charger gives in a slot.
    view.cars[0].worth.menu = vec![bid(1.5, 0.7), bid(2.5, 1.0), bid(3.0, 9.0)];
    for (rival, winner, payment) in [(0.1, 0, 0.25), (0.8, 0, 0.8), (1.2, 1, 1.0)] {
        view.cars[1].worth.menu = vec![bid(2.5, rival)];
        let plan = auction(Mode::Exact).plan(&view);
        let (energy, paid) = outcome(&view, &plan, &view.cars[winner]);
        assert!(energy == WattHours(2500.0) && (paid - payment).abs() < 1e-4, "{plan:?}");
        assert_eq!(plan[1 - winner].waiting, Some(Wait::Price));
    }
}

#[test]
fn a_budget_half_spent_lowers_the_bid() {
    let mut view = plain_site(10.0, None, supply());
    view.cars = vec![car(&view, 0, 20.0, 240), car(&view, 1, 20.0, 240)];
    view.cars[0].worth = Worth {
        value: Some(Money::from_units(10.0)),
        budget: Some(Money::from_units(8.0)),
        ..Worth::default()
    };
    view.cars[0].spent = Money::from_units(4.0);
    // The winner's price shows the loser's bid: 0.50 a kWh, times 1 − (√e − 1) / (e − 1).
    let plan = auction(Mode::Exact).plan(&view);
    assert!((plan[1].price.unwrap().0 - 0.5 * 0.622_459).abs() < 1e-4, "{plan:?}");
}

#[test]
fn a_permit_comes_before_the_highest_bid() {
    let mut view = plain_site(10.0, None, supply());
    view.cars = vec![car(&view, 0, 20.0, 240), car(&view, 1, 10.0, 60)];
    view.cars[0].worth.value = Some(Money::from_units(1e3));
    let offer =
        Offer { energy: WattHours(1e4), by: at(60), price: PriceParts::default(), schedule: None };
    view.cars[1].promise =
        Some(Promise { offer, made: at(0), after: WattHours::ZERO, permit: true });
    let plan = auction(Mode::Exact).plan(&view);
    let currents = view.cars.iter().map(|car| planned(&plan, car).at(Slot(0)));
    assert_eq!(currents.collect::<Vec<_>>(), [Amps::ZERO, Amps(10.0)]);
}
