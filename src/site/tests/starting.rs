//! A car that may charge does charge, or an alert names the cause within two minutes.

use super::rig::*;

fn start(id_tag: &str) -> Instruction {
    Instruction::Start { connector: 1, id_tag: id_tag.to_owned() }
}

fn one_charger() -> SiteSpec {
    spec(Kind::EqualShare, 1, 32.0)
}

fn stranded() -> Vec<String> {
    vec!["car_not_charging".to_owned()]
}

#[test]
fn a_car_is_started_once_for_each_plug_in_under_the_autostart_tag() {
    let mut spec = SiteSpec { id_tags: IdTags::Listed([].into()), ..one_charger() };
    spec.chargers[0].autostart_tag = Some("HOME".to_owned());
    let mut rig = Rig::new(spec);
    for plug_in in 1..=2 {
        rig.status(0, 1, Status::Occupied);
        rig.run(Span::seconds(3));
        assert_eq!(rig.count(&start("HOME")), plug_in);
        rig.plug(0, "HOME", 50.0);
        rig.run(Span::minutes(2));
        assert_eq!(rig.amps(0), 32.0);
        rig.unplug(0);
        rig.status(0, 1, Status::Occupied);
        rig.run(Span::minutes(5));
        assert_eq!((rig.count(&start("HOME")), rig.alerts()), (plug_in, vec![]));
        rig.status(0, 1, Status::Available);
    }
    rig.status(0, 1, Status::Occupied);
    rig.run(Span::seconds(3));
    let (instruction, reason) = (start("HOME"), "Rejected".to_owned());
    rig.tell(Event::InstructionRefused { charger: name(0), instruction, reason });
    rig.run(Span::seconds(110));
    assert!(rig.overview().alerts[0].message.ends_with("remotely: Rejected"));
}

#[test]
fn a_charger_that_waits_for_current_is_lent_its_minimum_and_that_is_remembered() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 2, 32.0));
    rig.plug(1, "b", 500.0);
    rig.status(0, 1, Status::Occupied);
    rig.tell(Event::Authorized { charger: name(0), id_tag: "a".to_owned() });
    rig.run(Span::seconds(6));
    assert_eq!((rig.limits(0, true), rig.amps(1)), (vec![0.0, 6.0], 26.0));
    rig.plug(0, "a", 500.0);
    assert_eq!((rig.limits(0, true), rig.amps(0), rig.amps(1)), (vec![0.0, 6.0, 0.0], 16.0, 16.0));
    assert_eq!(rig.count(&Instruction::LearnNeedsCurrentToStart), 1);
}

#[test]
fn a_charger_that_is_known_to_need_current_gets_it_at_once_but_not_for_ever() {
    let mut rig = Rig::new(one_charger());
    rig.ready(0, Abilities { needs_current_to_start: true, ..plain() });
    rig.status(0, 1, Status::Occupied);
    assert_eq!(rig.limits(0, true), [0.0, 6.0]);
    rig.run(Span::minutes(4));
    assert_eq!((rig.limits(0, true), rig.alerts()), (vec![0.0, 6.0, 0.0], vec![]));
}

#[test]
fn nothing_is_lent_beyond_a_limit_and_an_alert_says_so() {
    let mut rig = Rig::new(one_charger());
    rig.signal(SignalKind::Limit(Watts(1000.0)), Span::minutes(10));
    rig.status(0, 1, Status::SuspendedByCharger);
    rig.run(Span::minutes(2));
    assert_eq!((rig.limits(0, true), rig.alerts()), (vec![0.0], stranded()));
    rig.run(Span::minutes(14));
    assert_eq!(rig.limits(0, true), [0.0, 6.0]);
}

#[test]
fn a_transaction_that_a_pause_ended_is_started_again_when_there_is_room() {
    for unplugged in [false, true] {
        let mut rig = Rig::new(one_charger());
        rig.plug(0, "a", 500.0);
        rig.run(Span::minutes(1));
        rig.signal(SignalKind::Limit(Watts::ZERO), Span::minutes(5));
        rig.unplug(0);
        rig.status(0, 1, if unplugged { Status::Available } else { Status::Finishing });
        rig.run(Span::minutes(10));
        assert_eq!(rig.count(&start("a")), 0);
        rig.run(Span::minutes(4));
        let expected = usize::from(!unplugged);
        assert_eq!(
            [&start("a"), &Instruction::LearnNeverPause].map(|i| rig.count(i)),
            [expected; 2]
        );
    }
}

#[test]
fn a_driver_who_stops_before_any_current_is_not_started_again() {
    let mut rig = Rig::new(one_charger());
    rig.signal(SignalKind::Limit(Watts::ZERO), Span::minutes(5));
    rig.plug(0, "a", 500.0);
    rig.run(Span::seconds(5));
    rig.unplug(0);
    rig.status(0, 1, Status::Finishing);
    rig.run(Span::minutes(20));
    assert_eq!((rig.count(&start("a")), rig.alerts()), (0, vec![]));
}

#[test]
fn a_charger_that_must_not_pause_gets_a_zero_only_where_its_minimum_does_not_fit() {
    let mut rig = Rig::new(one_charger());
    rig.ready(0, Abilities { never_pause: true, needs_current_to_start: true, ..plain() });
    assert_eq!(rig.limits(0, true), [0.0, 6.0]);
    rig.plug(0, "a", 500.0);
    rig.signal(SignalKind::Limit(Watts(5000.0)), hours(1.0));
    assert_eq!((rig.amps(0), rig.limits(0, true)), (7.0, vec![0.0, 6.0]));
    rig.signal(SignalKind::Limit(Watts(4000.0)), hours(1.0));
    assert_eq!((rig.amps(0), rig.limits(0, true)), (0.0, vec![0.0, 6.0, 0.0]));
}

#[test]
fn a_profile_without_effect_is_tried_in_other_forms_and_the_one_that_works_is_kept() {
    let mut rig = Rig::new(one_charger());
    let next_form = Instruction::TryNextProfileForm { connector: 1 };
    rig.plug(0, "a", 500.0);
    rig.set_gain(0, 0.0);
    rig.status(0, 1, Status::SuspendedByCharger);
    rig.run(Span::seconds(100));
    assert!(rig.count(&next_form) >= 3 && rig.alerts() == stranded(), "{:?}", rig.instructions);
    rig.set_gain(0, 1.0);
    rig.status(0, 1, Status::Charging);
    rig.run(Span::minutes(1));
    assert_eq!((rig.count(&Instruction::KeepProfileForm), rig.alerts()), (1, vec![]));
}

#[test]
fn a_charger_that_says_suspended_while_it_delivers_is_left_alone() {
    let mut rig = Rig::new(one_charger());
    rig.plug(0, "a", 500.0);
    rig.status(0, 1, Status::SuspendedByCharger);
    rig.run(Span::minutes(20));
    assert_eq!((rig.limits(0, false), rig.alerts()), (vec![32.0], vec![]));
}

#[test]
fn registering_a_card_releases_the_car_that_waits_on_it() {
    let register = |rig: &mut Rig| {
        let tag = serde_json::from_str(r#"{"id_tag": "new", "blocked": false}"#).unwrap();
        rig.ask(Command::PutTag(tag)).unwrap();
    };
    let closed = || Rig::new(SiteSpec { id_tags: IdTags::Listed([].into()), ..one_charger() });
    let mut rig = closed();
    rig.plug(0, "NEW", 500.0);
    assert_eq!(rig.amps(0), 0.0);
    register(&mut rig);
    assert_eq!(rig.amps(0), 32.0);
    // This charger starts no transaction for a card that is refused.
    let mut rig = closed();
    rig.status(0, 1, Status::Occupied);
    rig.report(0, Report::Authorize { id_tag: "NEW".to_owned() });
    register(&mut rig);
    assert_eq!(rig.count(&start("NEW")), 1);
}

#[test]
fn a_refused_reservation_moves_the_booking_and_then_raises_an_alert() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 2, 32.0));
    let (key, id_tag, bid_input) = ("k".to_owned(), "a".to_owned(), rig.bid_input(5.0, 3.0, None));
    let book =
        Command::Book { key, id_tag, arrival: None, connector_id: None, bid_input, owner: None };
    rig.ask(book).unwrap();
    for charger in 0..2 {
        let (to, instruction) = rig.instructions.pop().unwrap();
        assert!(to == name(charger) && matches!(instruction, Instruction::Reserve { .. }));
        rig.tell(Event::InstructionRefused { charger: to, instruction, reason: "Rejected".into() });
    }
    let Ok(Answer::Bookings(bookings)) = rig.ask(Command::Bookings) else { panic!("no bookings") };
    assert_eq!(
        (bookings[0].state, rig.alerts()),
        (BookingState::Booked, vec!["reservation_refused".to_owned()])
    );
}

/// Ends the transaction at the first charger, as that charger would.
fn end(rig: &mut Rig, session: CarId, reason: Option<&str>) {
    let stop = TransactionReport {
        transaction: Some(session.0.to_string()),
        reason: reason.map(str::to_owned),
        ..TransactionReport::new(Stage::Ended, rig.now)
    };
    rig.report(0, Report::Transaction(Box::new(stop)));
}

#[test]
fn a_stop_after_a_pause_brings_a_start_if_it_is_the_chargers_and_an_alert_if_it_may_be() {
    let finishing: &[(Status, i64)] = &[(Status::Finishing, 0)];
    let flickers: &[(Status, i64)] = &[(Status::Available, 1), (Status::Occupied, 0)];
    let next_car: &[(Status, i64)] = &[(Status::Available, 20), (Status::Occupied, 0)];
    for (after, reason, statuses, started, alerted) in [
        (15, None, finishing, true, true),
        (60, Some("Local"), finishing, false, true),
        (1, Some("Other"), flickers, true, true),
        (1, Some("Other"), next_car, false, false),
    ] {
        let mut rig = Rig::new(one_charger());
        let session = rig.plug(0, "a", 500.0);
        rig.run(Span::minutes(1));
        rig.signal(SignalKind::Limit(Watts::ZERO), Span::minutes(5));
        rig.run(Span::seconds(after));
        end(&mut rig, session, reason);
        for &(status, lasts) in statuses {
            rig.status(0, 1, status);
            rig.run(Span::seconds(lasts));
        }
        rig.run(Span::minutes(2));
        let alerts = rig.alerts();
        rig.run(Span::minutes(13));
        let outcome = (rig.count(&start("a")) > 0, alerts == stranded());
        assert_eq!(outcome, (started, alerted), "{reason:?} after {after} s, then {statuses:?}");
    }
}

#[test]
fn a_car_that_was_waiting_before_a_restart_is_lent_current_and_started() {
    for autostart in [false, true] {
        let mut spec = one_charger();
        spec.chargers[0].autostart_tag = autostart.then(|| "HOME".to_owned());
        let mut rig = Rig::new(spec);
        rig.status(0, 1, Status::Occupied);
        rig.restart();
        rig.connect();
        rig.run(Span::seconds(10));
        let outcome = (rig.limits(0, true).pop(), rig.count(&start("HOME")));
        assert_eq!(outcome, (Some(6.0), usize::from(autostart)));
    }
}

#[test]
fn a_current_that_was_lent_ends_before_a_limit_that_is_announced_later() {
    for in_session in [false, true] {
        let mut rig = Rig::new(one_charger());
        rig.ready(
            0,
            Abilities { needs_current_to_start: true, session_profiles: false, ..plain() },
        );
        rig.status(0, 1, Status::Occupied);
        if in_session {
            rig.signal(SignalKind::Limit(Watts(6.0 * WATTS_PER_AMP)), hours(5.0));
            rig.plug(0, "a", 500.0);
        }
        let start = rig.now.floor(hours(1.0)) + hours(1.0);
        rig.announce_limit(start, Watts::ZERO);
        let periods = &rig.sent.last().unwrap().1.periods;
        assert_eq!((periods[0].1, periods.get(1)), (Amps(6.0), Some(&(start, Amps::ZERO))));
    }
}

#[test]
fn the_alert_for_a_car_that_is_held_back_lasts_while_a_coming_limit_keeps_it_at_zero() {
    let mut rig = Rig::new(one_charger());
    rig.plug(0, "a", 500.0);
    rig.set_gain(0, 0.0);
    rig.status(0, 1, Status::SuspendedByCharger);
    rig.run(Span::seconds(60));
    rig.ready(0, Abilities { max_periods: 1, expires: false, ..plain() });
    let start = rig.now + hours(2.0);
    rig.announce_limit(start, Watts::ZERO);
    rig.run(Span::minutes(40));
    assert_eq!((rig.amps(0), rig.alerts()), (0.0, stranded()));
}

#[test]
fn a_car_that_never_starts_raises_an_alert_only_at_a_charger_that_has_never_delivered() {
    for delivered in [false, true] {
        let mut rig = Rig::new(one_charger());
        if delivered {
            rig.plug(0, "earlier", 1.0);
            rig.run(Span::minutes(5));
            rig.unplug(0);
        }
        rig.plug(0, "a", 500.0);
        rig.set_gain(0, 0.0);
        rig.status(0, 1, Status::SuspendedByCar);
        rig.run(Span::minutes(2));
        assert_eq!(rig.alerts() == stranded(), !delivered);
    }
}
