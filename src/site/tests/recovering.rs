//! What follows a lost answer, a slow database, a reconnection or a queue of old messages.

use super::rig::*;

/// Two cars on a circuit that has room for one. The first has it.
fn one_waits(mechanism: Kind) -> Rig {
    let mut rig = Rig::new(spec(mechanism, 2, 8.0));
    rig.plug(0, "first", 500.0);
    rig.run(Span::minutes(1));
    rig.plug(1, "second", 500.0);
    assert_eq!((rig.amps(0), rig.amps(1)), (8.0, 0.0));
    rig
}

fn sharing() -> Rig {
    let mut rig = Rig::new(spec(Kind::EqualShare, 2, 32.0));
    rig.plug(0, "a", 500.0);
    rig.plug(1, "b", 500.0);
    rig.run(Span::minutes(1));
    assert_eq!((rig.amps(0), rig.amps(1)), (16.0, 16.0));
    rig
}

fn reading(rig: &mut Rig, at: Timestamp, wh: f64, amps: f64) {
    let (energy, currents) = (Some(WattHours(wh)), [Some(Amps(amps)); 3]);
    let readings = vec![Reading { at, energy, currents, ..Reading::default() }];
    rig.report(0, Report::Meter { connector: 1, transaction: Some("t".into()), readings });
}

fn transaction(rig: &mut Rig, stage: Stage, at: Timestamp, wh: f64, reason: Option<&str>) {
    let report = TransactionReport {
        transaction: Some("t".to_owned()),
        connector: Some(1),
        id_tag: Some("card".to_owned()),
        meter: Some(WattHours(wh)),
        reason: reason.map(str::to_owned),
        ..TransactionReport::new(stage, at)
    };
    rig.report(0, Report::Transaction(Box::new(report)));
}

/// A session with no car of the rig's, whose readings the test sends.
fn one_session() -> (Rig, Timestamp) {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
    rig.run(Span::minutes(15) - Span::seconds(10));
    let start = rig.now;
    transaction(&mut rig, Stage::Started, start, 0.0, None);
    (rig, start)
}

/// The energy of the four windows from `start` on, in Wh.
fn windows(rig: &Rig, start: Timestamp) -> [f64; 4] {
    let of = |n| rig.usage.iter().rfind(|window| window.start == start + Span::minutes(15) * n);
    [0, 1, 2, 3].map(|n| of(n).map_or(0.0, |window| (window.chargers.0 / 4.0).round()))
}

#[test]
fn a_car_is_not_paused_for_a_session_whose_stop_is_still_queued() {
    for stop_comes in [true, false] {
        let mut rig = one_waits(Kind::Fcfs);
        rig.signal(SignalKind::Limit(Watts::ZERO), Span::minutes(1));
        rig.tell(Event::Offline { charger: name(0) });
        rig.run(Span::minutes(16));
        assert_eq!((rig.amps(0), rig.amps(1)), (0.0, 8.0));
        rig.ready(0, plain());
        rig.run(Span::seconds(10));
        assert_eq!((rig.amps(0), rig.amps(1)), (0.0, 6.0));
        if stop_comes {
            rig.unplug(0);
        }
        rig.run(Span::seconds(15));
        assert_eq!(rig.amps(1), if stop_comes { 8.0 } else { 0.0 });
    }
}

#[test]
fn an_increase_that_a_slow_database_held_up_is_sent_when_it_is_back() {
    let mut rig = one_waits(Kind::Fcfs);
    rig.store_down = true;
    rig.unplug_unstored(0);
    rig.signal(SignalKind::Limit(Watts(20e3)), hours(1.0));
    rig.run(Span::seconds(5));
    assert_eq!(rig.amps(1), 0.0);
    rig.store_down = false;
    rig.run(Span::seconds(3));
    assert_eq!(rig.amps(1), 8.0);
}

#[test]
fn others_make_the_room_when_a_cut_gets_no_answer() {
    let mut rig = sharing();
    rig.outcomes.insert(0, None);
    rig.signal(SignalKind::Limit(Watts(24.0 * WATTS_PER_AMP)), hours(1.0));
    assert_eq!((rig.amps(0), rig.amps(1)), (16.0, 12.0));
    rig.run(Span::seconds(21));
    assert_eq!((rig.amps(0), rig.amps(1)), (16.0, 8.0));
}

#[test]
fn a_charger_that_refuses_is_not_raised_beside_one_that_charges_without_a_transaction() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 2, 40.0));
    for _ in 0..2 {
        rig.sample(0, 32.0);
        rig.run(Span::seconds(5));
    }
    rig.outcomes.insert(1, Some(Outcome::Refused));
    rig.ready(1, Abilities { max_periods: 24, ..plain() });
    rig.plug(1, "a", 500.0);
    rig.run(Span::minutes(1));
    let offered = rig.limits(1, false);
    assert!(offered.contains(&8.0) && offered.iter().all(|&amps| amps <= 8.0), "{offered:?}");
}

#[test]
fn a_current_that_does_not_fall_with_its_limit_is_no_small_excess() {
    let mut rig = sharing();
    for _ in 0..3 {
        rig.run(Span::seconds(15));
        rig.sample(0, 17.5);
    }
    assert_eq!((rig.amps(1), rig.alerts()), (0.0, vec!["charger_uncontrolled".to_owned()]));
}

#[test]
fn queued_readings_above_the_limit_bring_a_question_and_no_distrust() {
    let (mut rig, start) = one_session();
    rig.signal(SignalKind::Limit(Watts(10.0 * WATTS_PER_AMP)), hours(1.0));
    rig.run(Span::minutes(4));
    for minute in 1..=3 {
        reading(&mut rig, start + Span::minutes(minute), 300.0 * minute as f64, 26.0);
    }
    rig.run(Span::seconds(5));
    assert_eq!(
        (rig.alerts(), rig.count(&Instruction::ReportMeter { connector: 1 }) > 0),
        (vec![], true)
    );
}

#[test]
fn a_queued_reading_with_a_date_in_the_future_moves_no_energy_to_another_window() {
    for outage in [61, 180] {
        let (mut rig, start) = one_session();
        rig.tell(Event::Offline { charger: name(0) });
        rig.run(Span::minutes(outage));
        rig.connect();
        for minute in 1..=60 {
            let error = Span::minutes(if minute % 10 == 7 { 60 } else { 0 });
            reading(&mut rig, start + Span::minutes(minute) + error, 100.0 * minute as f64, 9.0);
        }
        transaction(&mut rig, Stage::Ended, start + Span::minutes(60), 6000.0, None);
        rig.run(Span::minutes(20));
        assert_eq!(windows(&rig, start), [1500.0; 4], "{outage} minutes");
    }
}

#[test]
fn readings_that_a_later_one_has_overtaken_still_say_when_the_energy_flowed() {
    let (mut rig, start) = one_session();
    rig.tell(Event::Offline { charger: name(0) });
    rig.run(hours(1.0));
    rig.connect();
    let now = rig.now;
    reading(&mut rig, now, 3000.0, 0.0);
    for minute in 1..60 {
        reading(&mut rig, start + Span::minutes(minute), 200.0 * minute.min(15) as f64, 0.0);
    }
    transaction(&mut rig, Stage::Ended, now, 3000.0, None);
    rig.run(Span::minutes(20));
    assert_eq!(windows(&rig, start), [3000.0, 0.0, 0.0, 0.0]);
}

#[test]
fn a_charger_that_ends_a_transaction_by_itself_raises_an_alert_until_the_car_leaves() {
    let (mut rig, _) = one_session();
    rig.status(0, 1, Status::Charging);
    rig.run(Span::minutes(5));
    let now = rig.now;
    transaction(&mut rig, Stage::Ended, now, 1000.0, Some("PowerQuality"));
    rig.status(0, 1, Status::Finishing);
    rig.run(Span::seconds(100));
    assert!(rig.overview().alerts[0].message.contains("by itself (PowerQuality)"));
    assert!(!rig.instructions.iter().any(|sent| matches!(sent.1, Instruction::Start { .. })));
    rig.status(0, 1, Status::Available);
    assert_eq!(rig.alerts(), [""; 0]);
}

#[test]
fn a_refused_profile_and_a_finishing_status_end_a_transaction_that_has_no_stop() {
    let mut rig = sharing();
    rig.outcomes.insert(0, Some(Outcome::Refused));
    rig.signal(SignalKind::Limit(Watts(30.0 * WATTS_PER_AMP)), hours(1.0));
    rig.status(0, 1, Status::Finishing);
    assert_eq!((rig.overview().sessions.len(), rig.amps(1)), (1, 30.0));
}

#[test]
fn an_id_that_a_restored_backup_does_not_know_is_not_issued_again() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
    let stop = TransactionReport {
        transaction: Some("2".to_owned()),
        ..TransactionReport::new(Stage::Ended, rig.now)
    };
    rig.report(0, Report::Transaction(Box::new(stop)));
    assert_eq!(rig.plug(0, "a", 10.0), CarId(4));
}

#[test]
fn the_rest_of_a_bid_goes_to_the_session_that_follows_a_power_cut() {
    for (reason, card, resumed) in
        [("PowerLoss", "card", true), ("PowerLoss", "other", false), ("Local", "card", false)]
    {
        let (mut rig, _) = one_session();
        let (first, budget) = (CarId(rig.site.last_id()), Some(Money::from_units(9.0)));
        let bid = BidInput { budget, ..rig.bid_input(20.0, 5.0, None) };
        let departure = rig.bid(first, bid).request.departure;
        rig.run(Span::minutes(30));
        let now = rig.now;
        transaction(&mut rig, Stage::Ended, now, 8000.0, Some(reason));
        rig.plug(0, card, 50.0);
        let Session { request, worth, .. } = rig.overview().sessions.remove(0).session;
        let rest = (WattHours(12e3), departure, Some(Money::from_units(5.0)));
        let asked = (request.energy, request.departure, worth.budget);
        assert_eq!(asked == rest, resumed, "{reason}, {card}: {asked:?}");
    }
}

#[test]
fn a_charger_that_reports_less_often_than_it_was_asked_is_booked_without_delay() {
    let (mut rig, start) = one_session();
    for quarter in 1..=3 {
        rig.run(Span::minutes(15));
        let now = rig.now;
        reading(&mut rig, now, 1000.0 * f64::from(quarter), 6.0);
    }
    rig.run(Span::minutes(1));
    assert_eq!(windows(&rig, start), [1000.0, 1000.0, 1000.0, 0.0]);
}

#[test]
fn what_flowed_while_the_gateway_was_down_stays_in_that_window() {
    let (mut rig, start) = one_session();
    rig.signal(SignalKind::Limit(Watts(10.0 * WATTS_PER_AMP)), hours(2.0));
    rig.run(Span::minutes(10));
    let now = rig.now;
    reading(&mut rig, now, 1150.0, 10.0);
    rig.now = rig.now + Span::seconds(280);
    rig.restart();
    rig.connect();
    rig.run(Span::seconds(80));
    let now = rig.now;
    transaction(&mut rig, Stage::Ended, now, 1840.0, None);
    rig.run(Span::minutes(30));
    let [first, second, ..] = windows(&rig, start);
    assert!(first + second == 1840.0 && (second - 115.0).abs() < 15.0, "{first}, {second}");
}

#[test]
fn a_clock_that_is_set_back_moves_no_energy() {
    for every in [1, 60] {
        let (mut rig, start) = one_session();
        for minute in (every..=60).step_by(every as usize) {
            rig.run(Span::minutes(every));
            let at = rig.now - hours(if minute > 20 { 2.0 } else { 0.0 });
            match minute {
                60 => transaction(&mut rig, Stage::Ended, at, 60.0 * 368.0, None),
                _ => reading(&mut rig, at, 368.0 * minute as f64, 32.0),
            }
        }
        rig.run(Span::minutes(20));
        assert_eq!(windows(&rig, start), [5520.0; 4], "a reading every {every} minutes");
    }
}

#[test]
fn a_start_that_comes_after_its_stop_puts_the_energy_in_its_windows() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
    let start = rig.now.floor(hours(1.0)) + hours(1.0);
    rig.run(hours(3.0));
    transaction(&mut rig, Stage::Ended, start + Span::minutes(30), 5000.0, None);
    transaction(&mut rig, Stage::Started, start, 1000.0, None);
    rig.run(Span::minutes(20));
    assert_eq!(windows(&rig, start), [2000.0, 2000.0, 0.0, 0.0]);
}

#[test]
fn a_queued_reading_is_answered_once_it_is_stored_and_a_live_one_at_once() {
    let (mut rig, start) = one_session();
    rig.run(hours(1.0));
    for (at, at_once) in [(start + Span::minutes(1), false), (rig.now, true)] {
        let readings = vec![Reading { at, energy: Some(WattHours(100.0)), ..Reading::default() }];
        let report = Report::Meter { connector: 1, transaction: Some("t".into()), readings };
        let mut actions =
            rig.site.handle(rig.now, Event::Report { charger: name(0), call: 1, report });
        assert_eq!(actions.any(|action| matches!(action, Action::Reply { .. })), at_once);
    }
}

#[test]
fn a_stop_of_a_transaction_that_a_backup_lacks_closes_the_restored_session() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
    rig.plug(0, "a", 500.0);
    rig.run(Span::minutes(1));
    rig.restart();
    rig.connect();
    let stop = TransactionReport {
        transaction: Some("7".to_owned()),
        meter: Some(WattHours(900.0)),
        ..TransactionReport::new(Stage::Ended, rig.now)
    };
    rig.report(0, Report::Transaction(Box::new(stop)));
    assert_eq!(rig.overview().sessions.len(), 0);
}

#[test]
fn after_a_restart_a_session_may_hold_a_first_profile_that_was_never_stored() {
    let mut spec = spec(Kind::EqualShare, 2, 32.0);
    spec.chargers[0].fallback = Amps(8.0);
    let mut rig = Rig::new(spec.clone());
    rig.tell(Event::Offline { charger: name(0) });
    rig.plug(0, "a", 500.0);
    spec.chargers[0].fallback = Amps::ZERO;
    rig.restart_with(spec);
    rig.outcomes.insert(0, None);
    rig.connect();
    let (charger, default) = (name(0), rig.sent.iter().rfind(|sent| sent.0 == 0).unwrap().1.id);
    rig.store_down = true;
    rig.tell(Event::Outcome { charger, profile: default, outcome: Outcome::Accepted });
    rig.tell(Event::Offline { charger: name(0) });
    rig.store_down = false;
    rig.plug(1, "b", 500.0);
    assert_eq!(rig.amps(1), 24.0);
}

#[test]
fn after_a_restart_a_stop_from_another_meter_does_not_end_the_session_with_its_id() {
    let mut spec = spec(Kind::EqualShare, 2, 32.0);
    let second = spec.chargers.pop().unwrap().outlets;
    spec.chargers[0].outlets.extend(second);
    let mut rig = Rig::new(spec);
    rig.restart();
    rig.connect();
    let session = rig.plug(0, "a", 500.0);
    let stop = TransactionReport {
        transaction: Some(session.0.to_string()),
        meter: Some(WattHours(250e3)),
        ..TransactionReport::new(Stage::Ended, rig.now)
    };
    rig.report(0, Report::Transaction(Box::new(stop)));
    assert_eq!(rig.overview().sessions.len(), 1);
    assert_eq!(rig.unplug(0).flags.len(), 0);
}

#[test]
fn a_charger_is_not_distrusted_for_refusals_while_it_empties_its_queue() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
    let start = rig.now;
    rig.run(hours(2.0));
    rig.outcomes.insert(0, Some(Outcome::Refused));
    transaction(&mut rig, Stage::Started, start, 0.0, None);
    let distrusted = |rig: &mut Rig| rig.alerts().contains(&"charger_uncontrolled".to_owned());
    for minute in 1..=12 {
        rig.run(Span::seconds(5));
        reading(&mut rig, start + Span::minutes(minute), 100.0 * minute as f64, 9.0);
    }
    assert!(rig.limits(0, false).len() > 1 && !distrusted(&mut rig));
    rig.run(Span::minutes(3));
    assert!(distrusted(&mut rig));
}

#[test]
fn readings_that_come_after_their_stop_still_say_when_the_energy_flowed() {
    for newest_first in [false, true] {
        let (mut rig, start) = one_session();
        rig.tell(Event::Offline { charger: name(0) });
        rig.run(hours(2.0));
        rig.connect();
        transaction(&mut rig, Stage::Ended, start + hours(1.0), 3000.0, None);
        for step in 1..60 {
            let minute = if newest_first { 60 - step } else { step };
            reading(&mut rig, start + Span::minutes(minute), 200.0 * minute.min(15) as f64, 0.0);
        }
        rig.run(Span::minutes(20));
        assert_eq!(windows(&rig, start), [3000.0, 0.0, 0.0, 0.0], "{newest_first}");
    }
}

#[test]
fn the_plan_stands_while_a_cut_whose_answer_was_lost_is_sent_again() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 3, 36.0));
    (0..2).for_each(|charger| _ = rig.plug(charger, "a", 500.0));
    rig.outcomes.insert(0, None);
    rig.plug(2, "b", 500.0);
    let profile = rig.sent.iter().rfind(|sent| sent.0 == 0).unwrap().1.id;
    rig.tell(Event::Outcome { charger: name(0), profile, outcome: Outcome::Unanswered });
    rig.run(Span::seconds(5));
    assert_eq!((rig.amps(0), rig.amps(1)), (18.0, 12.0));
    rig.run(Span::seconds(10));
    assert_eq!((rig.amps(1), rig.amps(2)), (9.0, 9.0));
}

#[test]
fn a_session_whose_stop_is_queued_outlasts_many_short_ones() {
    let (mut rig, start) = one_session();
    rig.run(hours(1.0));
    rig.status(0, 1, Status::Available);
    for _ in 0..20 {
        rig.plug(0, "other", 1.0);
        rig.unplug(0);
    }
    transaction(&mut rig, Stage::Ended, start + Span::minutes(30), 3000.0, None);
    assert_eq!(rig.ledger.iter().map(|line| line.energy.0).sum::<f64>(), 3000.0);
}
