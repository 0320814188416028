//! All current is counted, and the response to a charger that misbehaves is in proportion.

use super::rig::*;
use crate::grid::{Building, Circuit, Network, OutletId};

/// Two chargers on 32 A. The second has a car.
fn with_neighbour() -> Rig {
    let mut rig = Rig::new(spec(Kind::EqualShare, 2, 32.0));
    rig.plug(1, "neighbour", 500.0);
    rig
}

fn sharing() -> Rig {
    let mut rig = with_neighbour();
    rig.plug(0, "a", 500.0);
    assert_eq!((rig.amps(0), rig.amps(1)), (16.0, 16.0));
    rig.sent.clear();
    rig
}

fn limit_later(rig: &mut Rig, after: Span) {
    rig.announce_limit(rig.now + after, Watts::ZERO);
}

#[test]
fn a_status_without_a_session_counts_until_a_reading_or_a_status_ends_it() {
    let mut rig = with_neighbour();
    rig.status(0, 1, Status::Charging);
    assert_eq!(rig.amps(1), 32.0, "its start may be on its way");
    rig.run(Span::seconds(11));
    assert_eq!((rig.amps(1), rig.count(&Instruction::ReportMeter { connector: 1 })), (0.0, 1));
    let unexplained = vec!["charger_uncontrolled".to_owned()];
    assert_eq!((rig.count(&Instruction::ReportStatus), rig.alerts()), (1, unexplained));
    rig.sample(0, 10.0);
    assert_eq!(rig.amps(1), 22.0);
    rig.status(0, 1, Status::Available);
    assert_eq!((rig.amps(1), rig.alerts()), (32.0, vec![]));
}

#[test]
fn readings_without_a_session_reserve_the_rating_and_survive_a_restart() {
    let mut rig = with_neighbour();
    for _ in 0..2 {
        rig.sample(0, 32.0);
        rig.run(Span::seconds(5));
    }
    assert_eq!((rig.amps(1), rig.alerts()), (0.0, vec!["charger_uncontrolled".to_owned()]));
    assert_eq!(rig.overview().power, Watts(32.0 * WATTS_PER_AMP));
    rig.restart();
    rig.connect();
    assert_eq!(rig.amps(1), 0.0);
}

#[test]
fn in_2_0_1_only_the_charger_ends_a_transaction() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 2, 32.0));
    let start = TransactionReport {
        transaction: Some("t".into()),
        sequence: Some(0),
        connector: Some(1),
        ..TransactionReport::new(Stage::Started, rig.now)
    };
    rig.report(0, Report::Transaction(Box::new(start)));
    rig.status(0, 1, Status::Available);
    rig.plug(1, "b", 500.0);
    let held = *rig.limits(0, false).last().unwrap();
    assert_eq!((rig.overview().sessions.len(), held + rig.amps(1)), (2, 32.0));
    assert_eq!(rig.count(&Instruction::ReportTransaction { transaction: "t".into() }), 1);
    let (transaction, ongoing) = ("t".into(), Some(false));
    rig.tell(Event::TransactionStatus { charger: name(0), transaction, ongoing, queued: false });
    assert_eq!((rig.overview().sessions.len(), rig.amps(1)), (1, 32.0));
}

#[test]
fn both_profiles_are_sent_again_after_a_reconnection() {
    let mut rig = sharing();
    rig.tell(Event::Offline { charger: name(0) });
    rig.ready(0, plain());
    assert_eq!(
        (rig.limits(0, true), rig.limits(0, false), rig.amps(1)),
        (vec![0.0], vec![16.0], 16.0)
    );
}

#[test]
fn one_period_gives_the_present_current_and_ends_before_a_later_limit() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
    rig.ready(0, Abilities::default());
    limit_later(&mut rig, hours(1.0));
    let cut = (rig.now + hours(1.0)).floor(Span::minutes(15));
    rig.plug(0, "a", 500.0);
    let profile = &rig.sent.last().unwrap().1;
    assert_eq!((profile.periods.len(), rig.amps(0), profile.valid_to), (1, 32.0, Some(cut)));
    rig.run(cut - rig.now - Span::seconds(1));
    assert_eq!(rig.amps(0), 32.0);
    rig.run(Span::seconds(1));
    assert_eq!(rig.amps(0), 0.0);
    rig.run(hours(1.5));
    assert_eq!((rig.limits(0, false), rig.amps(0)), (vec![32.0, 32.0], 32.0));
}

#[test]
fn a_removed_charger_keeps_its_share_for_a_day() {
    for by_restart in [false, true] {
        let mut rig = sharing();
        let mut without = spec(Kind::EqualShare, 2, 32.0);
        without.chargers[0].id = "renamed".into();
        if by_restart {
            rig.restart_with(without);
        } else {
            rig.site.reconfigure(rig.now, without).unwrap();
        }
        rig.restart();
        rig.ready(1, plain());
        rig.run(hours(1.0));
        assert_eq!((rig.amps(1), rig.alerts()), (16.0, vec!["charger_removed".to_owned()]));
        if by_restart {
            rig.ask(Command::Trust(name(0))).unwrap();
        } else {
            rig.run(hours(23.1));
        }
        assert_eq!((rig.amps(1), rig.alerts()), (32.0, vec![]));
    }
}

#[test]
fn current_above_the_safe_load_is_lent_for_minutes_and_renewed_without_a_gap() {
    let safe_load = Building { power: Watts(22.0 * WATTS_PER_AMP), current: Amps(22.0) };
    let site_meter =
        Some(SiteMeter { stale_after: Span::minutes(2), safe_load, includes_chargers: false });
    let mut rig = Rig::new(SiteSpec { site_meter, ..spec(Kind::EqualShare, 2, 40.0) });
    rig.ready(1, Abilities::default());
    rig.plug(0, "a", 500.0);
    rig.plug(1, "b", 500.0);
    for second in (0..3600).step_by(10) {
        let noise = f64::from(second * 7 % 60) * 10.0;
        let reading = SiteReading { power: Some(Watts(2000.0 + noise)), ..SiteReading::default() };
        rig.ask(Command::SiteReading(reading)).unwrap();
        assert!(rig.amps(0) >= 18.0 && rig.amps(1) >= 18.0, "at second {second}");
        rig.run(Span::seconds(10));
    }
    assert!(rig.limits(0, false).len() <= 10, "{:?}", rig.limits(0, false));
    // The gateway stops.
    rig.now = rig.now + Span::minutes(25);
    assert!(rig.amps(0) + rig.amps(1) <= 18.0);
}

#[test]
fn a_small_excess_is_taken_off_that_cars_own_limit() {
    let mut rig = sharing();
    rig.set_gain(0, 1.075);
    rig.run(Span::minutes(20));
    assert_eq!(
        (rig.limits(0, false), rig.limits(1, false), rig.alerts()),
        (vec![14.0], vec![], vec![])
    );
}

#[test]
fn one_high_reading_stops_no_neighbour_if_the_next_is_right() {
    let mut rig = sharing();
    rig.run(Span::seconds(8));
    rig.instructions.clear();
    rig.sample(0, 32.0);
    rig.run(Span::seconds(8));
    assert_eq!(
        (rig.limits(0, false), rig.count(&Instruction::ReportMeter { connector: 1 })),
        (vec![16.0], 1)
    );
    rig.sample(0, 16.0);
    rig.run(Span::seconds(30));
    assert_eq!((rig.limits(1, false), rig.alerts()), (vec![], vec![]));
}

#[test]
fn a_charger_that_relapses_needs_longer_to_be_trusted() {
    let mut rig = sharing();
    let mut minutes_to_trust = || {
        (0..2).for_each(|_| rig.sample(0, 32.0));
        (1..60).find(|_| {
            rig.run(Span::minutes(1));
            rig.alerts().is_empty()
        })
    };
    assert_eq!([minutes_to_trust(), minutes_to_trust()], [Some(3), Some(12)]);
}

#[test]
fn a_booted_charger_gets_seconds_to_accept_its_profiles_before_others_are_cut() {
    for (answers, neighbour) in [(true, vec![]), (false, vec![0.0])] {
        let mut rig = sharing();
        rig.outcomes.insert(0, None);
        rig.report(0, Report::Boot { identity: Box::default(), rebooted: true });
        rig.run(Span::seconds(3));
        assert_eq!((rig.limits(0, true), rig.limits(1, false)), (vec![0.0], vec![]));
        if answers {
            rig.outcomes.clear();
            let profile = rig.sent[0].1.id;
            rig.tell(Event::Outcome { charger: name(0), profile, outcome: Outcome::Accepted });
        }
        rig.run(Span::seconds(10));
        assert_eq!(rig.limits(1, false), neighbour);
    }
}

#[test]
fn a_stray_connector_reserves_nothing_until_it_shows_current() {
    for count in [Some(1), None] {
        let mut rig = with_neighbour();
        rig.ready(0, Abilities { connectors: count, ..plain() });
        rig.outcomes.insert(0, Some(Outcome::Refused));
        rig.status(0, 2, Status::Available);
        rig.run(Span::minutes(2));
        assert_eq!((rig.amps(1), rig.alerts()), (32.0, vec![]));
        rig.status(0, 2, Status::Charging);
        rig.run(Span::seconds(11));
        assert_eq!(rig.amps(1), 0.0);
    }
}

#[test]
fn a_refused_tx_profile_brings_a_question_and_stops_no_neighbour() {
    let mut rig = sharing();
    rig.outcomes.insert(0, Some(Outcome::Refused));
    rig.signal(SignalKind::Limit(Watts(24.0 * WATTS_PER_AMP)), hours(1.0));
    rig.run(Span::minutes(1));
    assert!(
        rig.instructions.iter().any(|sent| matches!(sent.1, Instruction::ReportTransaction { .. }))
    );
    assert_eq!((rig.amps(1), rig.alerts()), (8.0, vec!["profile_refused".to_owned()]));
}

#[test]
fn a_current_that_is_summed_over_the_phases_is_no_overload() {
    let mut rig = sharing();
    for _ in 0..3 {
        let (power, currents) = (Some(Watts(11_040.0)), [Some(Amps(48.0)), None, None]);
        let readings = vec![Reading { at: rig.now, power, currents, ..Reading::default() }];
        rig.report(0, Report::Meter { connector: 1, transaction: None, readings });
        rig.run(Span::seconds(12));
    }
    assert_eq!((rig.sent.len(), rig.alerts()), (0, vec![]));
}

#[test]
fn a_status_is_stored() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
    for status in [Status::Occupied, Status::Available] {
        rig.status(0, 1, status);
        rig.restart();
        assert_eq!(rig.overview().chargers[0].connectors[0].status, status);
        rig.connect();
    }
}

#[test]
fn an_announced_limit_is_shared_in_the_schedules_if_every_minimum_fits() {
    let mut rig = sharing();
    let start = rig.now.floor(hours(1.0)) + hours(1.0);
    rig.announce_limit(start, Watts(14.0 * WATTS_PER_AMP));
    rig.now = start + Span::minutes(10);
    assert_eq!((rig.amps(0), rig.amps(1)), (8.0, 6.0));
}

#[test]
fn a_removed_chargers_current_stays_reserved_on_each_connectors_own_circuit() {
    let twin = |removed: bool| {
        let mut spec = spec(Kind::EqualShare, 3, 200.0);
        let (mut circuits, mut outlets) =
            (spec.network.circuits().to_vec(), spec.network.outlets().to_vec());
        circuits.push(Circuit {
            id: "branch".to_owned(),
            parent: Some(0),
            amps: Amps(32.0),
            ..circuits[0].clone()
        });
        (outlets[0].circuit, outlets[2].circuit) = (1, 1);
        spec.chargers.pop();
        spec.chargers[1].outlets.push(OutletId(2));
        if removed {
            (_, _) = (spec.chargers.pop(), outlets.split_off(1));
        }
        SiteSpec { network: Network::new(230.0, circuits, outlets), ..spec }
    };
    let mut rig = Rig::new(twin(false));
    rig.plug(0, "neighbour", 500.0);
    let start = TransactionReport {
        start_key: Some("k".to_owned()),
        connector: Some(2),
        id_tag: Some("a".to_owned()),
        ..TransactionReport::new(Stage::Started, rig.now)
    };
    rig.report(1, Report::Transaction(Box::new(start)));
    rig.site.reconfigure(rig.now, twin(true)).unwrap();
    rig.run(Span::minutes(1));
    assert_eq!(rig.amps(0), 16.0);
}

#[test]
fn a_site_meter_that_still_shows_the_current_from_before_a_cut_stops_no_car() {
    let safe_load = Building { power: Watts(4.0 * WATTS_PER_AMP), current: Amps(4.0) };
    let site_meter =
        Some(SiteMeter { stale_after: Span::minutes(10), safe_load, includes_chargers: true });
    let mut rig = Rig::new(SiteSpec { site_meter, ..spec(Kind::EqualShare, 1, 36.0) });
    let read = |rig: &mut Rig, amps: f64| {
        let reading =
            SiteReading { power: Some(Watts(amps * WATTS_PER_AMP)), ..SiteReading::default() };
        rig.ask(Command::SiteReading(reading)).unwrap();
    };
    rig.plug(0, "a", 500.0);
    rig.run(Span::minutes(2));
    let before = rig.amps(0);
    read(&mut rig, before + 20.0);
    let cut = rig.amps(0);
    rig.run(Span::seconds(5));
    read(&mut rig, before + 20.0);
    assert!((15.0..=16.0).contains(&cut) && rig.amps(0) == cut, "{before}, {cut}, {}", rig.amps(0));
}
