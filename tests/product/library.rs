//! A researcher's own mechanism, written against the library's public surface alone.

use wattbid::{
    grid::Schedule,
    market::{Allocation, Car, Mechanism, Offer, Plan, PriceParts, View},
    replay::{Figures, Knowledge, Replay},
    units::{Amps, Price},
};

/// Promises every car all that it wants at one price, and plans each at its rating, whatever the limits.
struct Reckless;

impl Mechanism for Reckless {
    fn offers(&mut self, _: &View, car: &Car) -> Vec<Offer> {
        let mut price = PriceParts::default();
        price.energy = Price(0.1).of(car.wanted());
        vec![Offer::new(car.wanted(), car.request.departure, price)]
    }

    fn plan(&mut self, view: &View) -> Plan {
        let all = |car: &Car| Schedule::between(view.slot(), view.slot() + 100, car.rates.max());
        view.cars.iter().map(|car| Allocation::new(car.id, all(car))).collect()
    }
}

/// Gives each car in turn what still fits, and promises nothing.
struct InTurn;

impl Mechanism for InTurn {
    fn offers(&mut self, _: &View, _: &Car) -> Vec<Offer> {
        Vec::new()
    }

    fn plan(&mut self, view: &View) -> Plan {
        let (slot, mut room) = (view.slot(), view.room(view.slot()));
        let serve = |car: &Car| {
            let current = car.most(&room, slot, Amps::ZERO);
            car.change(&mut room, Amps::ZERO, current);
            Allocation::new(car.id, Schedule::between(slot, slot + 100, current))
        };
        view.cars.iter().map(serve).collect()
    }
}

fn a_tuesday(limit_kw: u32, mechanism: impl Mechanism + 'static) -> Figures {
    let mut replay = Replay::default();
    replay.source.set.push(format!("limit_kw={limit_kw}"));
    replay.hardware.direct = true;
    (replay.rules.from, replay.rules.to) = ("2019-09-03".parse().ok(), "2019-09-03".parse().ok());
    (replay.rules.ideal, replay.rules.knowledge) = (true, Knowledge::Exact);
    replay.run_with(mechanism).unwrap().figures
}

#[test]
fn a_reckless_mechanism_is_held_to_the_limit_and_answers_for_its_promises() {
    let figures = a_tuesday(15, Reckless);
    assert!(figures.limit_violations == 0 && (14.0..=15.001).contains(&figures.peak_kw));
    assert!(figures.promises_broken > 0, "{figures:?}");
    assert!((figures.payments / figures.kwh_delivered - 0.1).abs() < 0.001, "{figures:?}");
}

#[test]
fn a_simple_mechanism_serves_a_site_that_has_room() {
    let figures = a_tuesday(150, InTurn);
    assert!(figures.limit_violations == 0 && figures.served > 0.98, "{figures:?}");
}
