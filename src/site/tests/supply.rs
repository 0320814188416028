//! Limits, bounds, the site's meter and the month's peak.

use super::rig::*;
use crate::grid::Building;

fn metered(includes_chargers: bool) -> Rig {
    let safe_load = Building { power: Watts(26.0 * WATTS_PER_AMP), current: Amps(26.0) };
    let site_meter =
        Some(SiteMeter { stale_after: Span::minutes(1), safe_load, includes_chargers });
    let mut rig = Rig::new(SiteSpec { site_meter, ..spec(Kind::EqualShare, 1, 32.0) });
    rig.plug(0, "a", 90.0);
    rig
}

fn read(rig: &mut Rig, amps: f64) {
    let reading = SiteReading {
        power: Some(Watts(amps * WATTS_PER_AMP)),
        current: Some(Amps(amps)),
        ..SiteReading::default()
    };
    rig.ask(Command::SiteReading(reading)).unwrap();
}

#[test]
fn a_limit_cuts_at_once_and_lifts_when_it_ends_or_is_cancelled() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
    rig.plug(0, "a", 90.0);
    rig.signal(SignalKind::Limit(Watts::from_kw(11.0)), Span::minutes(20));
    assert_eq!(rig.amps(0), 15.0);
    rig.run(Span::minutes(31));
    assert_eq!(rig.amps(0), 32.0);
    let answer = rig.signal(SignalKind::Limit(Watts::ZERO), hours(9.0));
    rig.restart();
    rig.connect();
    assert_eq!(rig.amps(0), 0.0);
    let Ok(Answer::Signals(added)) = rig.answers[&answer].clone() else {
        panic!("the limit was refused")
    };
    rig.ask(Command::CancelSignal(added[0].id.clone())).unwrap();
    assert_eq!(rig.amps(0), 32.0);
}

#[test]
fn a_wrong_signal_is_refused_with_its_field() {
    let mut rig = Rig::new(spec(Kind::Llf, 1, 32.0));
    for (kind, lasts, wrong) in [
        (SignalKind::Limit(Watts(-1.0)), 1.0, "kw"),
        (SignalKind::Limit(Watts(f64::NAN)), 1.0, "kw"),
        (SignalKind::Limit(Watts(1.0)), 0.0, "end"),
        (SignalKind::Price(Price(f64::INFINITY)), 1.0, "price"),
    ] {
        let answer = rig.signal(kind, hours(lasts));
        assert!(
            matches!(&rig.answers[&answer], Err(Refusal::Invalid { field, .. }) if field == wrong),
            "{kind:?}"
        );
    }
}

#[test]
fn the_building_counts_against_the_circuit_and_a_stale_meter_means_the_safe_load() {
    let mut rig = metered(false);
    assert_eq!(rig.amps(0), 6.0);
    read(&mut rig, 10.0);
    assert_eq!(rig.amps(0), 22.0);
    rig.run(Span::seconds(61));
    assert_eq!((rig.amps(0), rig.alerts()), (6.0, vec!["site_meter_stale".to_owned()]));
    read(&mut rig, 0.0);
    assert_eq!((rig.amps(0), rig.alerts().len()), (32.0, 0));
}

#[test]
fn a_meter_that_also_sees_the_chargers_settles_and_follows_the_building() {
    let mut rig = metered(true);
    for (building, expected) in [(10.0, 22.0), (20.0, 12.0), (2.0, 30.0)] {
        let before = rig.profiles;
        for _ in 0..36 {
            let total = building + rig.amps(0);
            read(&mut rig, total);
            assert!(building + rig.amps(0) <= 32.0);
            rig.run(Span::seconds(5));
        }
        assert_eq!(rig.amps(0), expected);
        assert!(rig.profiles - before <= 3, "{} profiles", rig.profiles - before);
    }
}

#[test]
fn the_plan_stays_under_a_bound_that_begins_within_a_slot() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
    rig.plug(0, "a", 90.0);
    let periods =
        vec![(rig.now + Span::minutes(20), Some(Amps(10.5))), (rig.now + Span::minutes(35), None)];
    let bound = Some(Bound { periods, session_only: true });
    rig.ask(Command::Bound { charger: name(0), connector: 1, origin: "cpms".to_owned(), bound })
        .unwrap();
    rig.tell(Event::Offline { charger: name(0) });
    let seen = [10, 10, 10].map(|minutes| {
        rig.now = rig.now + Span::minutes(minutes);
        rig.amps(0)
    });
    assert_eq!(seen, [32.0, 10.0, 10.0]);
}

#[test]
fn the_peak_is_the_highest_quarter_hour_survives_a_restart_and_ends_with_the_month() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 20.0));
    rig.plug(0, "a", 10.0);
    rig.run(hours(2.0));
    rig.unplug(0);
    let energy: WattHours =
        rig.usage.iter().map(|usage| usage.chargers.over(Span::minutes(15))).sum();
    let cost: Money = rig.usage.iter().map(|usage| usage.energy_cost).sum();
    assert!(
        (energy.kwh() - 10.0).abs() < 0.01 && (cost.units() - 2.0).abs() < 0.01,
        "{energy:?} {cost:?}"
    );
    rig.restart();
    assert!((rig.overview().peak.month.0 - 20.0 * WATTS_PER_AMP).abs() < 1.0);
    rig.now = rig.now + Span::days(31);
    rig.connect();
    let peak = rig.overview().peak;
    assert_eq!(
        (peak.month, peak.last_month.map(|last| last.0.round())),
        (Watts::ZERO, Some(20.0 * WATTS_PER_AMP))
    );
}
