//! Cars on one phase, slow DC cars, and chargers that switch phases.

use super::rig::*;
use crate::grid::{Line::*, Network, Outlet, Rates, Wiring};

fn rewired(mut spec: SiteSpec, change: impl Fn(usize, &mut Outlet)) -> SiteSpec {
    let mut outlets = spec.network.outlets().to_vec();
    outlets.iter_mut().enumerate().for_each(|(index, outlet)| change(index, outlet));
    spec.network = Network::new(230.0, spec.network.circuits().to_vec(), outlets);
    spec
}

/// Three cars that use one phase, at chargers whose phases are rotated, on 32 A.
fn rotated(count_phases: CountPhases) -> Rig {
    let spec = SiteSpec { count_phases, ..spec(Kind::EqualShare, 3, 32.0) };
    let mut rig = Rig::new(rewired(spec, |index, outlet| {
        outlet.wiring = Wiring::ToNeutral([L1, L2, L3, L1, L2][index..index + 3].to_vec());
    }));
    for charger in 0..3 {
        rig.plug(charger, "a", 500.0);
        rig.set_phases(charger, 1);
    }
    rig.run(Span::minutes(4));
    rig
}

fn all(rig: &Rig) -> [f64; 3] {
    [0, 1, 2].map(|charger| rig.amps(charger))
}

#[test]
fn a_car_on_one_phase_counts_on_that_phase_until_it_pauses() {
    let mut rig = rotated(CountPhases::Measured);
    assert_eq!(all(&rig), [32.0; 3]);
    assert!(rig.overview().lines.iter().all(|line| (line.measured.0 - 32.0).abs() < 1e-6));
    assert!(rig.count(&Instruction::ReportMeter { connector: 1 }) >= 3);
    rig.restart();
    rig.connect();
    assert_eq!(all(&rig), [32.0; 3]);
    rig.signal(SignalKind::Limit(Watts::ZERO), Span::minutes(5));
    rig.set_phases(0, 3);
    for _ in 0..30 {
        rig.run(Span::minutes(1));
        assert!(rig.amps(0) + rig.amps(1).max(rig.amps(2)) <= 32.0, "{:?}", all(&rig));
    }
    assert_eq!(all(&rig), [16.0; 3]);
}

#[test]
fn a_site_can_count_every_wired_phase() {
    let mut rig = rotated(CountPhases::Wired);
    assert_eq!(all(&rig).iter().sum::<f64>(), 32.0);
    assert!(rig.overview().lines.iter().all(|line| line.measured <= Amps(11.01)));
}

#[test]
fn a_slow_dc_car_frees_the_rest_of_its_share() {
    let mut rig = Rig::new(rewired(spec(Kind::EqualShare, 2, 32.0), |_, outlet| {
        (outlet.wiring, outlet.rates) =
            (Wiring::Dc, Rates::stepped(Amps(1.0), Amps(32.0), Amps(1.0)));
    }));
    for charger in 0..2 {
        rig.ready(charger, Abilities { watts: true, ..plain() });
        rig.plug(charger, "a", 500.0);
    }
    rig.slow_down(1, 4.0);
    rig.run(Span::minutes(3));
    assert_eq!((rig.amps(0), rig.amps(1)), (26.0, 6.0));
}

#[test]
fn a_charger_that_can_switch_charges_on_one_phase_under_a_low_limit() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
    rig.ready(0, Abilities { switches_phases: true, ..plain() });
    rig.plug(0, "a", 500.0);
    let phases = |rig: &Rig| rig.sent.last().unwrap().1.phases;
    let limit = rig.signal(SignalKind::Limit(Watts(3000.0)), hours(2.0));
    rig.run(Span::seconds(10));
    assert_eq!((rig.amps(0), phases(&rig)), (6.0, Some(1)));
    assert!(
        rig.overview().lines.iter().all(|line| line.reserved == Amps(6.0)),
        "until the meter agrees"
    );
    rig.run(Span::minutes(3));
    assert_eq!((rig.amps(0), phases(&rig)), (13.0, Some(1)));
    let Ok(Answer::Signals(added)) = rig.answers[&limit].clone() else { panic!("it was refused") };
    rig.ask(Command::CancelSignal(added[0].id.clone())).unwrap();
    assert_eq!((rig.amps(0), phases(&rig)), (32.0, Some(1)), "minutes pass between switches");
    rig.run(Span::minutes(3));
    assert_eq!((rig.amps(0), phases(&rig)), (32.0, Some(3)));
}

#[test]
fn a_limit_in_watts_stays_on_one_phase_while_the_car_counts_on_one() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
    rig.ready(0, Abilities { watts: true, switches_phases: true, ..plain() });
    rig.signal(SignalKind::Limit(Watts(13_000.0)), hours(2.0));
    rig.plug(0, "a", 500.0);
    rig.set_phases(0, 1);
    rig.run(Span::minutes(4));
    let profile = &rig.sent.last().unwrap().1;
    assert_eq!((rig.amps(0), profile.watts_per_amp, profile.phases), (32.0, 230.0, Some(1)));
}

#[test]
fn a_removed_charger_stays_reserved_on_its_own_phase_alone() {
    let on = |lines: &'static [crate::grid::Line]| {
        let spec = spec(Kind::EqualShare, lines.len(), 32.0);
        rewired(spec, |index, outlet| outlet.wiring = Wiring::ToNeutral(vec![lines[index]]))
    };
    let mut rig = Rig::new(on(&[L1, L2, L1]));
    (0..3).for_each(|charger| _ = rig.plug(charger, "a", 500.0));
    assert_eq!(all(&rig), [16.0, 32.0, 16.0]);
    rig.site.reconfigure(rig.now, on(&[L1, L2])).unwrap();
    rig.settle();
    assert_eq!(all(&rig), [16.0, 32.0, 16.0]);
}

#[test]
fn the_power_alone_shows_whether_a_charger_has_switched() {
    for (phases, amps) in [(1.0, 13.0), (3.0, 0.0)] {
        let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
        rig.ready(0, Abilities { switches_phases: true, ..plain() });
        rig.plug(0, "a", 500.0);
        rig.signal(SignalKind::Limit(Watts(3000.0)), hours(2.0));
        for _ in 0..2 {
            rig.run(Span::seconds(15));
            let power = Some(Watts(6.0 * 230.0 * phases));
            let readings = vec![Reading { at: rig.now, power, ..Reading::default() }];
            rig.report(0, Report::Meter { connector: 1, transaction: None, readings });
        }
        assert_eq!(rig.amps(0), amps, "on {phases} phases");
    }
}

#[test]
fn a_second_charger_that_can_switch_shares_the_power_on_one_phase() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 2, 32.0));
    rig.signal(SignalKind::Limit(Watts(3500.0)), hours(2.0));
    for charger in 0..2 {
        rig.ready(charger, Abilities { switches_phases: true, ..plain() });
        rig.plug(charger, "a", 500.0);
        rig.run(Span::minutes(12));
    }
    assert!(rig.amps(0).min(rig.amps(1)) >= 7.0, "{} and {} A", rig.amps(0), rig.amps(1));
}
