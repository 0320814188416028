//! Mechanisms that misbehave, and a store that is away.

use super::rig::*;
use crate::{
    grid::Schedule,
    market::{Allocation, Car, Mechanism, Offer, Plan, View},
};

/// Gives every car this current for ever, or panics.
struct Reckless(Option<f64>);

impl Mechanism for Reckless {
    fn offers(&mut self, _: &View, _: &Car) -> Vec<Offer> {
        Vec::new()
    }

    fn plan(&mut self, view: &View) -> Plan {
        let schedule = Schedule::constant(view.slot(), Amps(self.0.expect("this mechanism fails")));
        view.cars.iter().map(|car| Allocation::new(car.id, schedule.clone())).collect()
    }
}

fn two_cars(mechanism: Reckless) -> Rig {
    let mut rig = Rig::new(spec(Kind::Llf, 2, 40.0));
    rig.site.set_mechanism(Box::new(mechanism));
    rig.plug(0, "a", 50.0);
    rig.plug(1, "b", 50.0);
    rig
}

#[test]
fn dispatch_holds_any_plan_to_the_limits_and_the_steps() {
    for (asked, given) in [
        (1e9, [32.0, 8.0]),
        (f64::INFINITY, [32.0, 8.0]),
        (17.5, [17.0, 17.0]),
        (3.0, [0.0; 2]),
        (-9.0, [0.0; 2]),
        (f64::NAN, [0.0; 2]),
    ] {
        let rig = two_cars(Reckless(Some(asked)));
        assert_eq!([rig.amps(0), rig.amps(1)], given, "{asked}");
    }
}

#[test]
fn the_simple_plan_takes_over_from_a_mechanism_that_panics() {
    let mut rig = two_cars(Reckless(None));
    assert_eq!(rig.amps(0) + rig.amps(1), 40.0);
    assert!(rig.site.counters().plan_fallbacks > 0);
    assert_eq!(rig.alerts(), ["plan_fallback"]);
}

#[test]
fn the_simple_plan_takes_over_from_a_late_one_until_it_is_back() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 2, 40.0));
    rig.plug(0, "a", 50.0);
    rig.stalled = true;
    rig.plug(1, "b", 50.0);
    rig.run(Span::seconds(3));
    assert_eq!((rig.amps(0), rig.amps(1), rig.site.counters().plan_fallbacks), (8.0, 32.0, 1));
    rig.signal(SignalKind::Limit(Watts(30.0 * WATTS_PER_AMP)), hours(1.0));
    assert_eq!([rig.amps(0), rig.amps(1)], [0.0, 30.0]);
    rig.stalled = false;
    rig.settle();
    assert_eq!((rig.amps(0), rig.amps(1), rig.alerts().len()), (15.0, 15.0, 0));
}

#[test]
fn a_job_that_never_returns_is_given_up_and_its_bid_decided_by_the_next() {
    let mut rig = Rig::new(spec(Kind::SoftDeadline, 1, 32.0));
    let session = rig.plug(0, "a", 50.0);
    rig.stalled = true;
    let answer = rig.send(Command::Bid { session, bid_input: rig.bid_input(5.0, 4.0, Some(9.0)) });
    rig.jobs.clear();
    rig.stalled = false;
    rig.run(Span::minutes(3));
    assert!(
        matches!(&rig.answers[&answer], Ok(Answer::Session(view)) if view.session.bid_status == BidStatus::Promised)
    );
}

#[test]
fn without_the_store_cuts_go_out_and_raises_and_answers_wait() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 2, 32.0));
    rig.plug(0, "a", 50.0);
    rig.store_down = true;
    let answer = rig.signal(SignalKind::Limit(Watts(20.0 * WATTS_PER_AMP)), hours(1.0));
    rig.plug(1, "b", 50.0);
    rig.run(Span::seconds(5));
    assert_eq!((rig.amps(0), rig.amps(1), rig.answers.len()), (10.0, 0.0, 0));
    rig.store_down = false;
    rig.settle();
    assert_eq!((rig.amps(0), rig.amps(1), rig.answers[&answer].is_ok()), (10.0, 10.0, true));
}

#[test]
fn an_offline_charger_keeps_its_share_across_a_restart() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 2, 40.0));
    rig.plug(0, "a", 50.0);
    rig.restart();
    rig.tell(Event::Ready {
        charger: name(1),
        abilities: Abilities { max_periods: 48, ..Abilities::default() },
    });
    rig.plug(1, "b", 50.0);
    assert_eq!([rig.amps(0), rig.amps(1)], [32.0, 8.0]);
    rig.signal(SignalKind::Limit(Watts::from_kw(5.0)), hours(1.0));
    assert_eq!((rig.amps(1), rig.alerts()), (0.0, vec!["limit_at_risk".to_owned()]));
}

#[test]
fn a_plan_that_does_not_change_is_not_sent_again() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
    rig.plug(0, "a", 500.0);
    rig.run(hours(3.0));
    assert_eq!(rig.profiles, 1);
}

#[test]
fn a_new_configuration_takes_effect_at_once_and_keeps_the_sessions() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 2, 32.0));
    rig.plug(0, "a", 50.0);
    rig.site.reconfigure(rig.now, spec(Kind::Llf, 3, 12.0)).unwrap();
    rig.settle();
    assert_eq!((rig.amps(0), rig.overview().sessions.len()), (12.0, 1));
}
