//! Meters that report too little, or the wrong time. Their current still counts.

use super::rig::*;

/// Which of its values a meter reports, from the true power and register.
type Shows = fn(Reading) -> Reading;

/// A session at the first charger, whose readings the test sends, beside a neighbour on 32 A.
fn sharing(behind: Span) -> Rig {
    let mut rig = Rig::new(spec(Kind::EqualShare, 2, 32.0));
    rig.ready(0, Abilities { clock_behind: behind, ..plain() });
    rig.plug(1, "neighbour", 500.0);
    let start = TransactionReport {
        transaction: Some("t".to_owned()),
        connector: Some(1),
        id_tag: Some("card".to_owned()),
        meter: Some(WattHours(5003.0)),
        ..TransactionReport::new(Stage::Started, rig.now - behind)
    };
    rig.report(0, Report::Transaction(Box::new(start)));
    rig.run(Span::seconds(30));
    rig
}

/// Sends six minutes of readings of a car that draws `amps`.
fn draw(rig: &mut Rig, amps: f64, behind: Span, shows: Shows) {
    let power = Watts(amps * WATTS_PER_AMP);
    for seconds in (30..=360).step_by(30) {
        let reading = shows(Reading {
            at: rig.now - behind,
            energy: Some(WattHours(5003.0) + power.over(Span::seconds(seconds))),
            power: Some(power),
            currents: [Some(Amps(amps)); 3],
            charge: None,
        });
        rig.report(0, Report::Meter { connector: 1, transaction: None, readings: vec![reading] });
        rig.run(Span::seconds(30));
    }
}

#[test]
fn whatever_a_meter_shows_of_it_a_limit_is_seen_to_be_kept_or_ignored() {
    const NONE: [Option<Amps>; 3] = [None; 3];
    const ZERO: [Option<Amps>; 3] = [Some(Amps::ZERO); 3];
    let meters: [(&str, i64, Shows); 7] = [
        ("everything", 0, |all| all),
        ("a clock that is behind", 60, |all| all),
        ("only the power", 0, |all| Reading { currents: NONE, energy: None, ..all }),
        ("only the register", 0, |all| Reading { currents: NONE, power: None, ..all }),
        ("a current that is stuck at zero", 0, |all| Reading { currents: ZERO, ..all }),
        ("a power that is stuck too", 0, |all| Reading {
            currents: ZERO,
            power: Some(Watts::ZERO),
            ..all
        }),
        ("the rating as its current", 0, |all| Reading { currents: [Some(Amps(32.0)); 3], ..all }),
    ];
    for (meter, minutes, shows) in meters {
        for ignores in [false, true] {
            let behind = Span::minutes(minutes);
            let mut rig = sharing(behind);
            draw(&mut rig, if ignores { 32.0 } else { 16.0 }, behind, shows);
            let distrusted = rig.alerts().contains(&"charger_uncontrolled".to_owned());
            let neighbour = if ignores { 0.0 } else { 16.0 };
            assert_eq!((rig.amps(1), distrusted), (neighbour, ignores), "{meter}");
        }
    }
}

#[test]
fn a_small_excess_that_only_the_power_shows_lowers_that_cars_limit() {
    let mut rig = sharing(Span::ZERO);
    let power = Some(Watts(17.2 * WATTS_PER_AMP));
    let readings = vec![Reading { at: rig.now, power, ..Reading::default() }];
    rig.report(0, Report::Meter { connector: 1, transaction: None, readings });
    assert_eq!((rig.limits(0, false).pop(), rig.amps(1)), (Some(14.0), 16.0));
}

#[test]
fn current_without_a_session_counts_on_a_clock_that_is_behind_and_from_a_register_alone() {
    let register: Shows = |all| Reading { currents: [None; 3], power: None, ..all };
    for (behind, shows) in [(hours(1.0), (|all| all) as Shows), (Span::ZERO, register)] {
        let mut rig = Rig::new(spec(Kind::EqualShare, 2, 32.0));
        rig.ready(0, Abilities { clock_behind: behind, ..plain() });
        rig.plug(1, "neighbour", 500.0);
        rig.status(0, 1, Status::Occupied);
        draw(&mut rig, 32.0, behind, shows);
        assert_eq!(rig.amps(1), 0.0);
    }
}

#[test]
fn a_cut_is_checked_by_a_reading_until_the_charger_has_followed_one() {
    let asked = |rig: &Rig| rig.count(&Instruction::ReportMeter { connector: 1 });
    for (drawn, questions) in [(20.0, 1), (32.0, 2)] {
        let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
        rig.plug(0, "a", 500.0);
        rig.run(Span::minutes(1));
        rig.signal(SignalKind::Limit(Watts(20.0 * WATTS_PER_AMP)), hours(1.0));
        rig.run(Span::seconds(7));
        rig.sample(0, drawn);
        rig.run(Span::seconds(7));
        assert_eq!(asked(&rig), questions, "{drawn} A");
        rig.signal(SignalKind::Limit(Watts(10.0 * WATTS_PER_AMP)), hours(1.0));
        rig.run(Span::seconds(7));
        assert_eq!(asked(&rig) > questions, drawn > 20.0, "{drawn} A");
    }
}

#[test]
fn a_register_that_counts_whole_kilowatt_hours_neither_slows_its_car_nor_raises_an_alert() {
    let mut rig = sharing(Span::ZERO);
    rig.status(0, 1, Status::Charging);
    rig.sent.clear();
    draw(&mut rig, 16.0, Span::ZERO, |all| {
        let energy = all.energy.map(|register| WattHours((register.0 / 1000.0).ceil() * 1000.0));
        Reading { at: all.at, energy, ..Reading::default() }
    });
    assert_eq!((rig.sent.len(), rig.alerts()), (0, vec![]));
}

#[test]
fn a_power_that_is_repeated_during_a_pause_is_no_current() {
    let mut rig = sharing(Span::ZERO);
    rig.signal(SignalKind::Limit(Watts::ZERO), hours(1.0));
    rig.status(0, 1, Status::SuspendedByCharger);
    draw(&mut rig, 16.0, Span::ZERO, |all| Reading {
        energy: Some(WattHours(5100.0)),
        currents: [None; 3],
        ..all
    });
    assert_eq!(rig.alerts(), [""; 0]);
}
