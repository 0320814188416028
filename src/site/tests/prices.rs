//! What drivers pay when they change their minds, and what the operator adds.

use super::rig::*;
use crate::{
    grid::{Band, Season},
    market::{Markup, Offer},
};

pub const PROMISING: [Kind; 3] = [Kind::Adaptive, Kind::SoftDeadline, Kind::Reservation];

/// Energy costs 0.40, and 0.10 from 14:00 to 21:00, which is six hours after the rig starts.
pub fn cheap_later(mechanism: Kind, chargers: usize, amps: f64) -> SiteSpec {
    let mut spec = spec(mechanism, chargers, amps);
    let bands = vec![Band { from: 14 * 60, to: 21 * 60, price: Price(0.1) }];
    let season = Season { from: (1, 1), to: (12, 31), days: [true; 7], demand_charge: None, bands };
    (spec.supply.tariff.price, spec.supply.tariff.seasons) = (Price(0.4), vec![season]);
    spec
}

pub fn quote(rig: &mut Rig, id: CarId, bid_input: &BidInput) -> Option<Offer> {
    let (subject, bid_input) = (Subject::Session(id), bid_input.clone());
    let answer = rig.ask(Command::Quote { subject, bid_input, departures: Vec::new() });
    let Ok(Answer::Quotes(mut quotes)) = answer else { panic!("no quote") };
    quotes.remove(0).offer
}

/// The bid that accepts the quote for `kwh` within `stay` hours.
pub fn acceptance(rig: &mut Rig, id: CarId, kwh: f64, stay: f64) -> Option<BidInput> {
    let bid_input = rig.bid_input(kwh, stay, None);
    let offer = quote(rig, id, &bid_input)?;
    Some(BidInput {
        value: Some(offer.price.total()),
        at_least: Some(offer.energy * 0.95),
        ..bid_input
    })
}

fn accept(rig: &mut Rig, id: CarId, kwh: f64, stay: f64) -> Offer {
    let bid_input = acceptance(rig, id, kwh, stay).unwrap();
    let session = rig.bid(id, bid_input);
    assert_eq!(session.loss, None);
    session.promise.unwrap().offer
}

fn per_kwh(session: &Session) -> f64 {
    session.bill.total().per(session.energy()).0
}

#[test]
fn the_first_car_at_a_site_with_a_demand_charge_gets_the_default_energy_in_the_default_stay() {
    for mechanism in PROMISING.into_iter().chain([Kind::Auc2Charge, Kind::FixedCap]) {
        let mut spec = spec(mechanism, 1, 63.0);
        spec.supply.tariff.demand_charge = Money::from_units(15.0);
        let mut rig = Rig::new(spec);
        rig.plug(0, "a", 20.0);
        rig.run(hours(4.0));
        assert!(rig.unplug(0).energy().kwh() > 13.95, "{mechanism}");
    }
}

#[test]
fn a_bid_that_loses_changes_nothing_also_across_a_restart() {
    for (mechanism, restart) in PROMISING.into_iter().flat_map(|m| [(m, false), (m, true)]) {
        let mut rig = Rig::new(cheap_later(mechanism, 1, 32.0));
        let id = rig.plug(0, "a", 20.0);
        let offer = accept(&mut rig, id, 20.0, 13.0);
        let departure = rig.now + hours(13.0);
        rig.stalled = restart;
        rig.send(Command::Bid { session: id, bid_input: rig.bid_input(20.0, 1.0, Some(0.0)) });
        if restart {
            (rig.stalled, rig.jobs) = (false, Default::default());
            rig.restart();
            rig.connect();
        }
        rig.run(hours(1.0));
        let Ok(Answer::Session(view)) = rig.ask(Command::Session(id)) else { panic!("no session") };
        assert!(view.session.loss.is_some() && view.session.energy().kwh() < 1.0, "{mechanism}");
        assert_eq!(view.session.request.departure, departure, "{mechanism}");
        rig.run(hours(12.0));
        let session = rig.unplug(0);
        assert_eq!(session.energy().kwh(), 20.0, "{mechanism}");
        assert!((session.bill.total() - offer.price.total()).0.abs() < 10, "{mechanism}");
    }
}

/// A boost stands for any reason for which the site charges a car before its cheap hours.
fn charged_early(mechanism: Kind, budget: bool) -> (Rig, CarId) {
    let mut rig = Rig::new(cheap_later(mechanism, 1, 32.0));
    let session = rig.plug(0, "a", 20.0);
    let accepted = acceptance(&mut rig, session, 25.0, 13.0).unwrap();
    rig.bid(session, BidInput { budget: accepted.value.filter(|_| budget), ..accepted });
    rig.ask(Command::Boost { session, on: true }).unwrap();
    rig.run(hours(2.0));
    (rig, session)
}

#[test]
fn the_discount_is_earned_by_staying_and_no_budget_protects_it() {
    for (mechanism, budget) in PROMISING.into_iter().zip([false, true, false]) {
        let (mut rig, _) = charged_early(mechanism, budget);
        let left = rig.unplug(0);
        assert!((0.399..0.44).contains(&per_kwh(&left)), "{mechanism}: {:?}", left.bill);
        let line = rig.ledger.iter().find(|line| line.kind == EntryKind::Early).unwrap();
        assert_eq!(line.amount, left.bill.early);

        // Once the cheap hours could have delivered the energy, an honest bid would cost no more.
        let (mut rig, _) = charged_early(mechanism, budget);
        rig.run(hours(5.5));
        assert_eq!(rig.unplug(0).bill.early, Money::ZERO, "{mechanism}");
    }
}

#[test]
fn asking_for_an_earlier_time_gives_the_discount_back_and_a_later_one_does_not() {
    for (stay, prices) in [(1.0, 0.399..0.41), (12.0, 0.099..0.11)] {
        let (mut rig, id) = charged_early(Kind::Adaptive, false);
        accept(&mut rig, id, 25.0, stay);
        rig.run(hours(12.0));
        let session = rig.unplug(0);
        assert!(prices.contains(&per_kwh(&session)), "{stay}: {:?}", session.bill);
    }
}

#[test]
fn a_habit_of_leaving_early_buys_no_dear_energy_at_the_cheap_price() {
    let mut rig = Rig::new(cheap_later(Kind::Adaptive, 1, 32.0));
    for day in 0..4 {
        let id = rig.plug(0, "a", 20.0);
        accept(&mut rig, id, 20.0, 13.0);
        rig.run(hours(2.0));
        let session = rig.unplug(0);
        assert!(session.bill.total().units() >= session.energy().kwh() * 0.399, "day {day}");
        assert!(day < 3 || session.energy().kwh() > 10.0, "the site has not learned the habit");
        rig.run(hours(22.0));
    }
}

#[test]
fn a_budget_never_makes_energy_free() {
    for mechanism in [Kind::Adaptive, Kind::Auc2Charge, Kind::EqualShare] {
        let mut rig = Rig::new(spec(mechanism, 1, 32.0));
        let id = rig.plug(0, "a", 20.0);
        for minute in 1..=40 {
            let budget = Some(Money::from_units(0.004 * f64::from(minute)));
            rig.bid(id, BidInput { budget, ..rig.bid_input(20.0, 8.0, None) });
            rig.run(Span::minutes(1));
        }
        let session = rig.unplug(0);
        assert!(session.bill.total() <= Money::from_units(0.16), "{mechanism}");
        assert!(session.bill.total().units() >= session.energy().kwh() * 0.199, "{mechanism}");
    }
}

#[test]
fn a_slow_car_is_tried_before_its_promise_is_deferred_and_is_remembered() {
    for mechanism in PROMISING {
        let mut rig = Rig::new(cheap_later(mechanism, 1, 32.0));
        let id = rig.plug(0, "a", 20.0);
        rig.slow_down(0, 6.0);
        accept(&mut rig, id, 20.0, 8.0);
        rig.run(hours(8.0));
        assert!(rig.unplug(0).energy().kwh() > 19.8, "{mechanism}");

        rig.restart();
        rig.connect();
        let id = rig.plug(0, "A", 20.0);
        let bid_input = rig.bid_input(20.0, 2.0, None);
        let offered = quote(&mut rig, id, &bid_input).unwrap().energy.kwh();
        assert!((7.5..8.3).contains(&offered), "{mechanism}: {offered}");
    }
}

#[test]
fn a_stated_ceiling_holds() {
    let mut rig = Rig::new(cheap_later(Kind::Auc2Charge, 1, 32.0));
    let id = rig.plug(0, "a", 30.0);
    rig.bid(id, rig.bid_input(20.0, 9.0, Some(20.0 * 0.15)));
    rig.run(hours(9.0));
    let session = rig.unplug(0);
    assert!(session.energy().kwh() > 19.9 && per_kwh(&session) <= 0.15, "{:?}", session.bill);

    for (mechanism, kwh) in [(Kind::Adaptive, 14.0), (Kind::EqualShare, 0.0)] {
        let mut rig = Rig::new(cheap_later(mechanism, 1, 32.0));
        let tag = r#"{"id_tag": "a", "blocked": false, "stay": 36000000, "max_price": 0.15}"#;
        rig.ask(Command::PutTag(serde_json::from_str(tag).unwrap())).unwrap();
        rig.plug(0, "a", 30.0);
        rig.run(hours(10.0));
        let session = rig.unplug(0);
        assert!((session.energy().kwh() - kwh).abs() < 1.5, "{mechanism}: {:?}", session.bill);
        assert!(session.bill.total().units() <= session.energy().kwh() * 0.15, "{mechanism}");
    }
}

#[test]
fn margin_fee_and_tax_are_in_the_quote_the_bill_and_the_ledger() {
    let markup = Markup { margin: Price(0.05), fee: Money::from_units(1.0), tax_rate: 0.2 };
    for mechanism in PROMISING {
        let mut rig = Rig::new(SiteSpec { markup, ..cheap_later(mechanism, 1, 32.0) });
        let id = rig.plug(0, "a", 20.0);
        let accepted = acceptance(&mut rig, id, 20.0, 13.0).unwrap();
        let too_little = accepted.value.map(|value| value - Money::from_units(0.01));
        assert!(rig.bid(id, BidInput { value: too_little, ..accepted }).promise.is_none());
        let price = accept(&mut rig, id, 20.0, 13.0).price;
        assert_eq!((price.margin.units(), price.fee.units()), (1.0, 1.0));
        let expected = (price.before_markup().units() + 1.0 + 1.0) * 1.2;
        assert!((price.total().units() - expected).abs() < 1e-5, "{price:?}");
        rig.restart();
        rig.connect();
        rig.run(hours(13.0));
        assert!((rig.unplug(0).bill.total() - price.total()).0.abs() < 10, "{mechanism}");
        let lines: Vec<_> = rig.ledger.iter().map(|line| line.kind).collect();
        assert_eq!(lines, [EntryKind::Promised, EntryKind::Margin, EntryKind::Fee, EntryKind::Tax]);
    }

    let mut rig = Rig::new(SiteSpec { markup, ..spec(Kind::EqualShare, 1, 32.0) });
    rig.plug(0, "nothing", 0.0);
    assert_eq!(rig.unplug(0).bill.total(), Money::ZERO);
    let id = rig.plug(0, "a", 20.0);
    rig.bid(id, BidInput { budget: Some(Money::from_units(7.8)), ..BidInput::default() });
    rig.run(hours(1.0));
    let session = rig.unplug(0);
    assert!((9.9..=10.0).contains(&session.energy().kwh()), "{:?}", session.bill);
    assert!((7.7..=7.8).contains(&session.bill.total().units()));
}

#[test]
fn a_bid_that_comes_before_its_session_survives_a_restart() {
    let mut rig = Rig::new(spec(Kind::Adaptive, 1, 32.0));
    let bid_input = Box::new(rig.bid_input(9.0, 3.0, None));
    let report = Report::Bid { connector: Some(1), transaction: None, bid_input };
    rig.tell(Event::Report { charger: name(0), call: 0, report });
    rig.restart();
    rig.connect();
    rig.plug(0, "a", 9.0);
    assert_eq!(rig.unplug(0).request.energy.kwh(), 9.0);
}

#[test]
fn a_site_without_clock_skew_still_allows_for_real_batteries() {
    let left_to_the_end = |real_hardware| {
        let mut spec = cheap_later(Kind::Adaptive, 1, 32.0);
        (spec.skew, spec.real_hardware) = (Span::ZERO, real_hardware);
        let mut rig = Rig::new(spec);
        let id = rig.plug(0, "a", 20.0);
        rig.bid(id, BidInput { exact: true, ..rig.bid_input(20.0, 7.0, None) });
        rig.run(hours(6.5));
        20.0 - rig.unplug(0).energy().kwh()
    };
    assert!(left_to_the_end(true) < left_to_the_end(false) - 1.0);
}
