//! Bids, promises and what drivers pay.

use super::{prices::PROMISING, rig::*};
use crate::market::{Loss, Offer, Origin};

fn quote(rig: &mut Rig, id: CarId, bid_input: &BidInput) -> Offer {
    super::prices::quote(rig, id, bid_input).unwrap()
}

#[test]
fn a_quote_is_the_price_of_the_bid_and_of_the_bill_across_a_restart() {
    for mechanism in PROMISING {
        let mut rig = Rig::new(spec(mechanism, 2, 32.0));
        let id = rig.plug(0, "a", 10.0);
        let bid_input = rig.bid_input(10.0, 3.0, Some(9.0));
        let price = quote(&mut rig, id, &bid_input).price.total();
        assert_eq!(
            rig.bid(id, bid_input).promise.unwrap().offer.price.total(),
            price,
            "{mechanism}"
        );

        rig.run(Span::minutes(10));
        rig.restart();
        rig.connect();
        rig.run(hours(3.0));
        let session = rig.unplug(0);
        assert_eq!((session.energy(), session.flags.len()), (WattHours(10e3), 0), "{mechanism}");
        assert!(
            (session.bill.total() - price).0.abs() <= 1,
            "{mechanism}: {:?} for {price:?}",
            session.bill
        );
        assert_eq!(rig.ledger.iter().map(|line| line.amount).sum::<Money>(), session.bill.total());
    }
}

#[test]
fn a_quote_accepted_after_a_pause_covers_what_the_car_has_not_taken_meanwhile() {
    for mechanism in PROMISING {
        let mut rig = Rig::new(spec(mechanism, 1, 32.0));
        let id = rig.plug(0, "a", 20.0);
        let bid_input = rig.bid_input(20.0, 12.0, None);
        let offer = quote(&mut rig, id, &bid_input);
        let (shown, pause) = (offer.price.total(), Span::seconds(30));
        let taken = Watts(rig.amps(0) * WATTS_PER_AMP).over(pause);
        rig.run(pause);

        let accepted =
            BidInput { value: Some(shown), at_least: Some(offer.energy * 0.95), ..bid_input };
        let promise = rig.bid(id, accepted).promise.unwrap();
        assert!(
            taken.0 > 0.0 && (promise.after - taken).0.abs() < 1.0,
            "{mechanism}: {taken:?} {promise:?}"
        );
        assert!((promise.target().kwh() - 20.0).abs() < 1e-6, "{mechanism}: {promise:?}");
        assert!(promise.offer.price.total() < shown, "{mechanism}: {promise:?}");
    }
}

#[test]
fn a_losing_bid_is_told_the_price_and_takes_leftovers_unless_the_site_refuses() {
    for (mechanism, on_reject) in
        PROMISING.into_iter().flat_map(|m| [(m, OnReject::BestEffort), (m, OnReject::Refuse)])
    {
        let mut rig = Rig::new(SiteSpec { on_reject, ..spec(mechanism, 1, 32.0) });
        let id = rig.plug(0, "a", 10.0);
        let lost = rig.bid(id, rig.bid_input(10.0, 3.0, Some(0.5)));
        assert!(
            matches!(lost.loss, Some(Loss::Price { price, .. }) if price >= Money::from_units(2.0)),
            "{mechanism}"
        );
        rig.run(hours(3.0));
        let session = rig.unplug(0);
        let expected = if on_reject == OnReject::Refuse { (0.0, 0.0) } else { (10.0, 5.0) };
        assert_eq!((session.energy().kwh(), session.bill.total().units()), expected, "{mechanism}");
    }
}

#[test]
fn a_driver_who_says_nothing_is_served_at_the_standard_price_at_most() {
    for mechanism in PROMISING.into_iter().chain([Kind::Auc2Charge, Kind::Llf, Kind::EqualShare]) {
        let mut rig =
            Rig::new(SiteSpec { on_reject: OnReject::Refuse, ..spec(mechanism, 1, 32.0) });
        rig.plug(0, "a", 30.0);
        rig.run(hours(8.0));
        let session = rig.unplug(0);
        assert_eq!(session.energy().kwh(), 30.0, "{mechanism}");
        assert!(session.bill.total() <= Money::from_units(15.0), "{mechanism}");
    }
}

#[test]
fn charging_stops_at_the_budget() {
    for mechanism in [Kind::Auc2Charge, Kind::Llf] {
        let mut rig = Rig::new(spec(mechanism, 1, 32.0));
        let id = rig.plug(0, "a", 60.0);
        rig.bid(
            id,
            BidInput {
                budget: Some(Money::from_units(2.0)),
                ..rig.bid_input(60.0, 4.0, Some(40.0))
            },
        );
        rig.run(hours(4.0));
        let session = rig.unplug(0);
        assert!(session.bill.total() <= Money::from_units(2.0), "{mechanism}");
        assert!(
            (3.9..10.5).contains(&session.energy().kwh()),
            "{mechanism}: {:?}",
            session.energy()
        );
    }
}

#[test]
fn when_a_limit_falls_the_newest_promise_breaks_and_is_paid_only_as_far_as_it_was_kept() {
    for mechanism in PROMISING {
        let mut rig =
            Rig::new(SiteSpec { on_reject: OnReject::Refuse, ..spec(mechanism, 2, 64.0) });
        let mut prices = Vec::new();
        for charger in 0..2 {
            let id = rig.plug(charger, "a", 20.0);
            prices.push(
                rig.bid(id, rig.bid_input(20.0, 2.0, Some(90.0)))
                    .promise
                    .unwrap()
                    .offer
                    .price
                    .total(),
            );
            rig.run(Span::seconds(1));
        }
        rig.signal(SignalKind::Limit(Watts::from_kw(16.0)), hours(5.0));
        rig.run(hours(2.0));
        let [older, newer] = [0, 1].map(|charger| rig.unplug(charger));
        let broken = newer.flags.contains(&Flag::PromiseBroken);
        assert!(broken && older.energy().kwh() > 19.99, "{mechanism}");
        assert!(
            (newer.bill.total() - prices[1] * (newer.energy().kwh() / 20.0)).0.abs() <= 1,
            "{mechanism}"
        );
    }
}

#[test]
fn a_full_car_frees_its_capacity() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 2, 32.0));
    rig.plug(0, "a", 1.0);
    rig.plug(1, "b", 90.0);
    assert_eq!([rig.amps(0), rig.amps(1)], [16.0, 16.0]);
    rig.run(Span::minutes(8));
    assert_eq!([rig.amps(0), rig.amps(1)], [6.0, 26.0]);
    rig.run(Span::minutes(30));
    assert_eq!([rig.amps(0), rig.amps(1)], [0.0, 32.0]);
}

#[test]
fn a_slow_car_is_cut_only_when_another_needs_the_room() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 2, 32.0));
    rig.plug(0, "a", 90.0);
    rig.slow_down(0, 8.0);
    rig.run(Span::minutes(10));
    assert_eq!((rig.amps(0), rig.profiles), (32.0, 1));
    rig.plug(1, "b", 90.0);
    assert_eq!([rig.amps(0), rig.amps(1)], [10.0, 22.0]);
    rig.slow_down(0, 32.0);
    rig.run(Span::minutes(2));
    assert_eq!([rig.amps(0), rig.amps(1)], [16.0, 16.0]);
}

#[test]
fn each_field_of_a_bid_comes_from_the_first_source_that_has_it() {
    let mut rig = Rig::new(spec(Kind::Llf, 1, 32.0));
    rig.plug(0, "a", 7.0);
    rig.run(hours(2.0));
    assert_eq!(rig.unplug(0).request.energy_from, Origin::Default);

    let stay = Some(hours(9.0));
    let tag = Tag {
        id_tag: "A".to_owned(),
        name: None,
        blocked: false,
        expires: None,
        energy: None,
        stay,
        max_price: None,
        group: None,
    };
    rig.ask(Command::PutTag(tag)).unwrap();
    let id = rig.plug(0, "a", 7.0);
    let request = rig.bid(id, BidInput::default()).request;
    assert_eq!(
        (request.energy.kwh(), request.energy_from, request.departure_from),
        (7.0, Origin::Learned, Origin::Saved)
    );
    let request =
        rig.bid(id, BidInput { energy: Some(WattHours(3e3)), ..BidInput::default() }).request;
    assert_eq!((request.energy_from, request.departure - rig.now), (Origin::Driver, hours(9.0)));
}

#[test]
fn only_the_first_claim_on_a_session_holds() {
    let mut rig = Rig::new(spec(Kind::Llf, 1, 32.0));
    let session = rig.plug(0, "a", 7.0);
    let claims = ["one", "two", "one"]
        .map(|owner| rig.ask(Command::Claim { session, owner: owner.to_owned() }).is_ok());
    assert_eq!(claims, [true, false, true]);
}

#[test]
fn a_boost_comes_before_everything_else() {
    for mechanism in PROMISING.into_iter().chain([Kind::Auc2Charge, Kind::Llf, Kind::EqualShare]) {
        let mut rig = Rig::new(spec(mechanism, 2, 32.0));
        let first = rig.plug(0, "a", 40.0);
        rig.bid(first, rig.bid_input(40.0, 2.0, Some(90.0)));
        let session = rig.plug(1, "b", 40.0);
        rig.ask(Command::Boost { session, on: true }).unwrap();
        assert_eq!([rig.amps(0), rig.amps(1)], [0.0, 32.0], "{mechanism}");
    }
}
