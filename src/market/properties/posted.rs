use super::*;

fn build(kind: Kind) -> Box<dyn Mechanism> {
    kind.build(&Settings::default(), 0)
}

#[test]
fn nothing_is_oversold_and_nobody_pays_more_than_their_bid_or_budget() {
    let (mut random, mut winners) = (ChaCha8Rng::seed_from_u64(1), 0);
    for kind in POSTED.repeat(60) {
        let (mut mechanism, mut view) = (build(kind), random_site(&mut random));
        for outlet in 0..OUTLETS {
            let car = random_car(&view, outlet, &mut random);
            if let Decision::Won(offer) = admit(mechanism.as_mut(), &mut view, car.clone()) {
                winners += 1;
                assert!(
                    offer.price.total() <= car.worth.of(&offer, &car.request, STANDARD).unwrap()
                );
                assert!(car.worth.budget.is_none_or(|budget| offer.price.total() <= budget));
                let given = view.energy(&car, offer.schedule.as_ref().unwrap(), offer.by);
                assert!(given.0 >= offer.energy.0 - 1e-3 && offer.energy <= car.wanted());
            }
        }
        let promised = |car: &Car| {
            car.promise.clone().and_then(|promise| promise.offer.schedule).unwrap_or_default()
        };
        assert_fits(&view, 0..32, promised);
        let plan = mechanism.plan(&view);
        assert_fits(&view, 0..32, |car| planned(&plan, car));
        for car in &view.cars {
            assert!(view.energy(car, &planned(&plan, car), at(480)).0 >= car.owed().0 - 1e-3);
        }
    }
    assert!(winners > 300, "{winners}");
}

#[test]
fn no_other_value_or_penalty_does_better_than_the_true_one() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    for kind in POSTED.repeat(40) {
        let (mut mechanism, mut view) = (build(kind), random_site(&mut random));
        for outlet in 1..OUTLETS {
            let car = random_car(&view, outlet, &mut random);
            admit(mechanism.as_mut(), &mut view, car);
        }
        let mut honest = random_car(&view, 0, &mut random);
        honest.worth.value.get_or_insert(Money::from_units(1.0));
        let mut gain = |told: &Car| match mechanism.decide(&view, told) {
            Decision::Won(offer) => {
                let worth = honest.worth.of(&offer, &honest.request, STANDARD);
                worth.unwrap_or_default() - offer.price.total()
            }
            _ => Money::ZERO,
        };
        let truth = gain(&honest);
        for _ in 0..12 {
            let mut liar = honest.clone();
            liar.worth.value = Some(Money::from_units(random.random_range(0.0..6.0)));
            liar.worth.late_per_hour =
                honest.worth.late_per_hour.map(|late| late * random.random_range(0.0..3.0));
            assert!(gain(&liar) <= truth + Money(2), "{kind}: {honest:?}");
        }
    }
}

#[test]
fn a_quote_that_is_accepted_at_once_is_won_whole() {
    let (mut random, mut quoted) = (ChaCha8Rng::seed_from_u64(9), 0);
    for kind in [&POSTED[..], &[Kind::Adaptive]].concat().repeat(10) {
        let (mut mechanism, mut view) = (build(kind), random_site(&mut random));
        std::sync::Arc::make_mut(&mut view.supply).tariff.demand_charge = Money::from_units(0.5);
        for outlet in 0..OUTLETS {
            let mut car = Car { worth: Worth::default(), ..random_car(&view, outlet, &mut random) };
            let on_time = mechanism
                .offers(&view, &car)
                .into_iter()
                .filter(|offer| offer.by <= car.request.departure);
            let Some(quote) =
                on_time.max_by_key(|offer| (offer.energy.0.round() as i64, -offer.price.total().0))
            else {
                continue;
            };
            (car.worth.value, car.worth.at_least) =
                (Some(quote.price.total()), Some(quote.energy * 0.5));
            let decision = admit(mechanism.as_mut(), &mut view, car);
            assert!(
                matches!(&decision, Decision::Won(won) if won.energy >= quote.energy * 0.999),
                "{kind}: {quote:?} became {decision:?}"
            );
            quoted += 1;
        }
    }
    assert!(quoted > 50, "{quoted}");
}

#[test]
fn the_schedule_and_its_finishing_slot_equal_brute_force() {
    let mut random = ChaCha8Rng::seed_from_u64(3);
    for kind in POSTED.repeat(100) {
        let prices: Vec<f64> = (0..6).map(|_| random.random_range(0.02..0.3)).collect();
        let mut supply = supply();
        let price = |(slot, &price): (i64, &f64)| {
            signal(slot * 15, slot * 15 + 15, SignalKind::Price(Price(price)))
        };
        supply.signals = (0..).zip(&prices).map(price).collect();
        let view = plain_site(40.0, None, supply);
        let mut settings = Settings::default();
        settings.soft_deadline.most_late_hours = 0.5;
        let mut mechanism = kind.build(&settings, 0);

        // Whole steps cover these demands exactly, so that no excess is given away.
        let amp_slots = [6, 12, 13, 16, 19, 23, 26, 30][random.random_range(0..8)];
        let mut car = car(&view, 0, f64::from(amp_slots) / 4.0, 60);
        let penalty = random.random_range(0.0..0.6);
        car.worth.value = Some(Money::from_units(100.0));
        car.worth.late_per_hour = Some(Money::from_units(penalty));
        let slots = if kind == Kind::SoftDeadline { 6 } else { 4 };
        // An empty site adds the same margin to every slot's price.
        let margin = 0.005 * STANDARD.0 / if kind == Kind::SoftDeadline { 1.0 } else { 18.0 };
        let outlay = |amps: &[f64]| {
            let last = amps.iter().rposition(|&amps| amps > 0.0).unwrap_or(0) as f64;
            let cost: f64 =
                amps.iter().zip(&prices).map(|(amps, price)| amps * (price + margin) / 4.0).sum();
            cost + penalty * (last - 3.0).max(0.0) / 4.0
        };
        let least = (0..4_usize.pow(slots))
            .map(|code| {
                (0..slots)
                    .map(|slot| [0.0, 6.0, 7.0, 10.0][code / 4_usize.pow(slot) % 4])
                    .collect::<Vec<_>>()
            })
            .filter(|amps| amps.iter().sum::<f64>() >= f64::from(amp_slots))
            .map(|amps| outlay(&amps))
            .fold(f64::INFINITY, f64::min);

        let offer = won(mechanism.decide(&view, &car));
        let amps: Vec<f64> =
            (0..6).map(|slot| offer.schedule.as_ref().unwrap().at(Slot(slot)).0).collect();
        let excess = amps.iter().sum::<f64>() - f64::from(amp_slots);
        let paid = offer.price.total().units() + penalty * (offer.by - at(60)).hours().max(0.0);
        // Equation 15 at nothing sold, for the energy and for the 10 kWh that the cable could carry.
        let floors = 0.1 * STANDARD.0 / 9.0 / 18.0 * (offer.energy.kwh() + 10.0);
        let floors = if kind == Kind::Reservation { floors } else { 0.0 };
        assert!(paid <= least + floors + 1e-5, "{kind}: {amps:?} at {prices:?}");
        assert!(
            excess > 0.0 || (outlay(&amps) - least).abs() < 1e-9,
            "{kind}: {amps:?} at {prices:?}"
        );
    }
}

#[test]
fn a_fuller_slot_costs_more_and_a_full_one_is_not_sold() {
    for kind in POSTED {
        let (mut mechanism, mut view) = (build(kind), plain_site(30.0, None, supply()));
        let mut prices = Vec::new();
        for outlet in 0..3 {
            let car = car(&view, outlet, 10.0, 60);
            prices.push(won(admit(mechanism.as_mut(), &mut view, car)).price);
        }
        assert!(prices.windows(2).all(|pair| pair[0].scarcity < pair[1].scarcity), "{prices:?}");
        assert!(prices.iter().all(|price| price.energy == Money::from_units(1.0)));
        let mut rich = car(&view, 3, 10.0, 60);
        rich.worth.value = Some(Money::from_units(1e6));
        assert_eq!(mechanism.decide(&view, &rich), Decision::Lost(Loss::NoCapacity));
    }
}

#[test]
fn a_car_finishes_late_only_if_the_saving_beats_its_penalty() {
    let mut supply = supply();
    supply.signals = vec![signal(0, 60, SignalKind::Price(Price(0.3)))];
    let view = plain_site(30.0, None, supply);
    let mut car = car(&view, 0, 10.0, 60);
    car.worth.value = Some(Money::from_units(3.5));
    // An hour later saves 2.00.
    for (penalty, by) in [(None, 60), (Some(2.1), 60), (Some(1.9), 120)] {
        car.worth.late_per_hour = penalty.map(Money::from_units);
        assert_eq!(won(build(Kind::SoftDeadline).decide(&view, &car)).by, at(by));
    }
    // The price of 1.02 is covered, but not with the penalty.
    car.worth.value = Some(Money::from_units(2.5));
    assert!(matches!(
        build(Kind::SoftDeadline).decide(&view, &car),
        Decision::Lost(Loss::Price { .. })
    ));
}

#[test]
fn cables_of_one_charger_get_dearer_and_take_turns() {
    let (mut mechanism, mut view) =
        (build(Kind::Reservation), plain_site(400.0, Some(0), supply()));
    let mut prices = Vec::new();
    for outlet in 0..4 {
        let car = car(&view, outlet, 10.0, 240);
        let offer = won(admit(mechanism.as_mut(), &mut view, car));
        assert_eq!(offer.by, at(60 * (outlet as i64 + 1)));
        prices.push(offer.price.scarcity);
    }
    assert!(prices.windows(2).all(|pair| pair[0] * 2.0 < pair[1]), "{prices:?}");
}

#[test]
fn when_a_limit_falls_the_newest_promise_gives_way_and_is_made_up_later() {
    let (mut mechanism, mut view) = (build(Kind::SoftDeadline), plain_site(30.0, None, supply()));
    for (outlet, departure) in [(0, 60), (1, 60)] {
        let car = car(&view, outlet, 10.0, departure);
        admit(mechanism.as_mut(), &mut view, car);
    }
    view.cars[1].request.departure = at(120);
    Arc::make_mut(&mut view.supply).signals.push(signal(0, 30, SignalKind::Limit(Watts(10e3))));
    let plan = mechanism.plan(&view);
    assert_eq!(plan[0].schedule, Schedule::between(Slot(0), Slot(4), Amps(10.0)));
    assert_eq!(plan[1].schedule, Schedule::between(Slot(2), Slot(6), Amps(10.0)));
    assert_eq!(plan[1].waiting, Some(Wait::DemandResponse));
}

#[test]
fn a_slow_car_is_given_longer_and_a_finished_one_frees_its_slots() {
    let (mut mechanism, mut view) = (build(Kind::SoftDeadline), plain_site(10.0, None, supply()));
    let (slow, next) = (car(&view, 0, 9.0, 120), car(&view, 1, 20.0, 120));
    admit(mechanism.as_mut(), &mut view, slow);
    view.cars[0].rates = Rates::listed(&[Amps(6.0)]);
    assert_eq!(mechanism.plan(&view)[0].schedule, Schedule::between(Slot(0), Slot(6), Amps(6.0)));
    assert_eq!(mechanism.offers(&view, &next)[0].energy, WattHours(5e3));
    view.cars[0].delivered = WattHours(9e3);
    assert_eq!(mechanism.offers(&view, &next)[0].energy, WattHours(20e3));
}

#[test]
fn a_permit_displaces_an_earlier_promise_only_when_it_must() {
    for (departure, first) in [(120, 4), (60, 0)] {
        let (mut mechanism, mut view) =
            (build(Kind::Reservation), plain_site(10.0, None, supply()));
        let (bidder, mut holder) = (car(&view, 0, 10.0, 120), car(&view, 1, 10.0, departure));
        admit(mechanism.as_mut(), &mut view, bidder);
        let offer = Offer {
            energy: holder.wanted(),
            by: at(departure),
            price: PriceParts::default(),
            schedule: None,
        };
        holder.promise = Some(Promise { offer, made: at(1), after: WattHours::ZERO, permit: true });
        view.cars.push(holder);
        let plan = mechanism.plan(&view);
        let hour = |first| Schedule::between(Slot(first), Slot(first + 4), Amps(10.0));
        assert_eq!(planned(&plan, &view.cars[1]), hour(first));
        assert_eq!(planned(&plan, &view.cars[0]), hour(4 - first));
    }
}

#[test]
fn the_highest_value_is_learned_from_past_bids_and_survives_a_restart() {
    let mut view = plain_site(20.0, None, supply());
    let (first, second) = (car(&view, 0, 10.0, 60), car(&view, 1, 10.0, 60));
    for kind in POSTED {
        let mut mechanism = build(kind);
        view.cars.clear();
        admit(mechanism.as_mut(), &mut view, first.clone());
        let before = mechanism.offers(&view, &second)[0].price.total();
        let mut visit = Visit {
            request: first.request.clone(),
            value: None,
            left: at(60),
            taken: first.wanted(),
            satisfied: true,
        };
        for value in [20.0; 40].into_iter().chain([1e9]) {
            visit.value = Some(Money::from_units(value));
            mechanism.learn(&visit);
        }
        let mut restarted = build(kind);
        restarted.remember(&mechanism.memory().unwrap());
        let after = restarted.offers(&view, &second)[0].price.total();
        assert!(before < after && after < before * 2.5, "{kind}: {before} then {after}");
    }
}

#[test]
fn the_competitive_ratios_follow_the_propositions() {
    use crate::{grid::SolarOutput, market::reservation::Reservation};
    let mut supply = Supply { import_limit: Some(Watts(30e3)), ..supply() };
    let sun = SolarOutput { low: Watts(10e3), expected: Watts(15e3), high: Watts(20e3) };
    supply.signals = vec![signal(600, 660, SignalKind::Solar(sun))];
    let mut settings = Settings::default().reservation;
    (settings.lowest_value, settings.highest_value) = (Some(1.8), Some(2.1));
    // With four chargers the divisor is 18, and equation 16a gives 1.8 / 9.
    let ratios = Reservation::new(settings).ratios(&plain_site(40.0, None, supply));
    let known = 2.0 * (18.0_f64 * (2.1 - 0.1) / (0.2 - 0.1)).ln();
    assert!((ratios.known_solar - known).abs() < 1e-9, "{ratios:?}");
    assert!((ratios.forecast_solar - known * 50.0 / 40.0).abs() < 1e-9, "{ratios:?}");
}

#[test]
fn a_loser_takes_only_what_promises_leave_and_a_boost_comes_first() {
    let (mut mechanism, mut view) = (build(Kind::SoftDeadline), plain_site(16.0, None, supply()));
    let (winner, mut loser) = (car(&view, 0, 10.0, 60), car(&view, 1, 11.0, 120));
    (loser.worth.value, loser.best_effort) = (Some(Money::ZERO), true);
    admit(mechanism.as_mut(), &mut view, winner);
    admit(mechanism.as_mut(), &mut view, loser);
    let mut currents = |view: &View, slot| {
        let plan = mechanism.plan(view);
        [0, 1].map(|car| planned(&plan, &view.cars[car]).at(Slot(slot)).0)
    };
    assert_eq!([0, 4, 6].map(|slot| currents(&view, slot)), [[10.0, 6.0], [0.0, 10.0], [0.0, 0.0]]);
    view.cars[1].best_effort = false;
    assert_eq!(currents(&view, 0), [10.0, 0.0]);
    view.cars[1].boosted = true;
    assert_eq!(currents(&view, 0), [6.0, 10.0]);
}
