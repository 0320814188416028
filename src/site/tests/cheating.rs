//! Drivers try to pay less than an honest bid would cost for the same energy by the same time.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{
    prices::{PROMISING, acceptance, cheap_later},
    rig::*,
};
use crate::market::{Markup, Origin, Request, Visit};

const CHEAT: &str = "cheat";

/// A site at 11:00, three hours before its cheap energy, with another car at its second charger.
/// It may have a demand charge, a markup, and reason to think that the cheat leaves early.
fn site(mechanism: Kind, seed: u64) -> Rig {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut spec = cheap_later(mechanism, 2, [40.0, 64.0][random.random_range(0..2)]);
    spec.supply.tariff.demand_charge =
        Money::from_units([0.0, 0.0, 6.0][random.random_range(0..3)]);
    if random.random_bool(0.3) {
        spec.markup = Markup { margin: Price(0.03), fee: Money::from_units(0.5), tax_rate: 0.1 };
    }
    let mut rig = Rig::new(spec);
    rig.run(hours(3.0));
    let hasty = |day: i64| {
        let arrival = rig.now - Span::days(day);
        let request = Request {
            exact: false,
            departure_from: Origin::Driver,
            driver: Some(CHEAT.to_owned()),
            ..Request::exact(arrival, arrival + hours(8.0), WattHours(20e3))
        };
        Visit {
            request,
            value: None,
            left: arrival + hours(1.5),
            taken: WattHours(20e3),
            satisfied: true,
        }
    };
    if random.random_bool(0.7) {
        rig.ask(Command::History((1..=6).rev().map(hasty).collect())).unwrap();
    }
    let other = rig.plug(1, "other", 15.0);
    let accepted = acceptance(&mut rig, other, 15.0, 6.0).unwrap();
    rig.bid(other, accepted);
    rig
}

/// One of the tricks, by a driver whose session is `id`.
fn trick(rig: &mut Rig, id: &mut CarId, room: &mut f64, random: &mut ChaCha8Rng) {
    let Ok(Answer::Session(view)) = rig.ask(Command::Session(*id)) else { panic!("no session") };
    let kwh = view.session.energy().kwh() + random.random_range(2.0..40.0);
    let (late, soon) = (random.random_range(5.0..10.0), random.random_range(0.3..2.0));
    let small = Some(Money::from_units(random.random_range(0.0..1.5)));
    let bid_input = match random.random_range(0..8) {
        0 | 1 => acceptance(rig, *id, kwh, late),
        2 => acceptance(rig, *id, kwh, late).map(|bid| BidInput { budget: bid.value, ..bid }),
        3 => Some(BidInput { value: small, ..rig.bid_input(kwh, soon, None) }),
        4 => Some(BidInput { budget: small, ..rig.bid_input(kwh, soon, None) }),
        5 => Some(BidInput {
            late_per_hour: Some(Money::ZERO),
            ..rig.bid_input(kwh, soon, Some(30.0))
        }),
        6 => acceptance(rig, *id, kwh, soon),
        _ => {
            *room -= rig.unplug(0).energy().kwh();
            *id = rig.plug(0, CHEAT, room.max(0.0));
            None
        }
    };
    if let Some(bid_input) = bid_input {
        rig.bid(*id, bid_input);
    }
}

/// The energy and the amount in the ledger, in which only the first charger's sessions are so far.
fn paid(rig: &Rig) -> (f64, f64) {
    let lines = || rig.ledger.iter();
    (lines().map(|line| line.energy.kwh()).sum(), lines().map(|line| line.amount.units()).sum())
}

#[test]
fn no_trick_pays_noticeably_less_than_an_honest_bid() {
    let (mut compared, mut gains) = (0, Vec::new());
    for (seed, mechanism) in (0..).zip(PROMISING.repeat(25)) {
        let (mut rig, mut random) = (site(mechanism, seed), ChaCha8Rng::seed_from_u64(seed + 1000));
        let (arrival, mut room) = (rig.now, random.random_range(8.0..30.0));
        let mut id = rig.plug(0, CHEAT, room);
        for _ in 0..random.random_range(1..6) {
            trick(&mut rig, &mut id, &mut room, &mut random);
            rig.run(Span::seconds(random.random_range(20..4000)));
        }
        rig.unplug(0);
        let ((kwh, cheat), stay) = (paid(&rig), rig.now - arrival);

        let mut rig = site(mechanism, seed);
        let id = rig.plug(0, CHEAT, kwh);
        let accepted = (kwh > 0.5).then(|| acceptance(&mut rig, id, kwh, stay.hours())).flatten();
        let Some(accepted) = accepted else { continue };
        let promised =
            rig.bid(id, accepted).promise.map_or(0.0, |promise| promise.offer.energy.kwh());
        rig.run(stay);
        rig.unplug(0);
        // Energy beyond a promise is at the standard price, however soon the site could have given it.
        if promised > kwh * 0.9 {
            let (taken, amount) = paid(&rig);
            let honest = amount * (kwh / taken);
            if cheat < honest * 0.95 - 0.05 {
                gains.push(format!("{mechanism}, seed {seed}: {cheat:.2} for {kwh:.1} kWh in {:.1} h, and honestly {honest:.2}", stay.hours()));
            }
            compared += 1;
        }
    }
    assert!(gains.is_empty() && compared >= 30, "of {compared}: {gains:#?}");
}
