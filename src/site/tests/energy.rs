//! Energy belongs to the time when it flowed, and what is uncertain is flagged.

use std::collections::BTreeMap;

use super::rig::*;
use crate::grid::{Building, Solar, SolarModel};

/// The energy of each stored window, in kWh.
fn windows(rig: &Rig) -> BTreeMap<Timestamp, f64> {
    rig.usage.iter().map(|window| (window.start, window.chargers.kw() / 4.0)).collect()
}

fn transaction(rig: &mut Rig, stage: Stage, id: &str, at: Timestamp, kwh: Option<f64>) {
    let report = TransactionReport {
        transaction: Some(id.to_owned()),
        connector: Some(1),
        meter: kwh.map(WattHours::from_kwh),
        ..TransactionReport::new(stage, at)
    };
    rig.report(0, Report::Transaction(Box::new(report)));
}

#[test]
fn queued_sessions_are_booked_when_they_ran_and_add_to_stored_windows() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 2, 64.0));
    rig.now = rig.now + Span::days(10);
    let start = rig.now.floor(hours(1.0));
    rig.plug(1, "b", 11.04);
    rig.run(hours(1.0));
    rig.unplug(1);
    rig.now = rig.now + Span::days(1);
    rig.restart();
    rig.connect();
    for day in 0..10 {
        let (at, kwh) = (start - Span::days(9 - day), day as f64 * 20.0);
        transaction(&mut rig, Stage::Started, &day.to_string(), at, Some(kwh));
        transaction(&mut rig, Stage::Ended, &day.to_string(), at + hours(4.0), Some(kwh + 20.0));
    }
    rig.run(Span::minutes(20));
    assert!((windows(&rig).values().sum::<f64>() - 211.04).abs() < 0.01);
    assert!(windows(&rig).keys().all(|&at| at < start + hours(4.0)));
    assert!((rig.overview().peak.month.kw() - 27.08).abs() < 0.01, "{:?}", rig.overview().peak);
}

#[test]
fn what_an_offline_charger_delivered_is_booked_when_its_register_arrives() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
    let start = rig.now;
    transaction(&mut rig, Stage::Started, "t", start, Some(0.0));
    rig.tell(Event::Offline { charger: name(0) });
    rig.run(hours(4.0));
    rig.connect();
    let sample = |after: f64| Reading {
        at: start + hours(after),
        energy: Some(WattHours(10e3)),
        ..Reading::default()
    };
    let readings = vec![sample(1.0), sample(4.0)];
    rig.report(0, Report::Meter { connector: 1, transaction: Some("t".into()), readings });
    let now = rig.now;
    transaction(&mut rig, Stage::Ended, "t", now, Some(10.0));
    rig.run(Span::minutes(20));
    assert!((windows(&rig).values().sum::<f64>() - 10.0).abs() < 0.01, "{:?}", windows(&rig));
    assert!((rig.overview().peak.month.kw() - 10.0).abs() < 0.01);
}

#[test]
fn a_wrong_clock_does_not_wipe_the_months_peak() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
    rig.plug(0, "a", 20.0);
    rig.run(hours(2.0));
    rig.unplug(0);
    let (now, peak) = (rig.now, rig.overview().peak.month);
    for time in [now + Span::days(400), now] {
        rig.now = time;
        rig.restart();
    }
    assert!(peak.kw() > 22.0 && (rig.overview().peak.month - peak).0.abs() < 1.0);
}

#[test]
fn missing_registers_and_events_are_flagged() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
    let now = rig.now;
    transaction(&mut rig, Stage::Started, "t", now, None);
    for (missing, flags) in [
        (true, vec![Flag::RegisterMissing, Flag::EventsMissing]),
        (false, vec![Flag::RegisterMissing]),
    ] {
        let report = TransactionReport {
            transaction: Some("t".into()),
            events_missing: Some(missing),
            ..TransactionReport::new(Stage::Updated, now)
        };
        rig.report(0, Report::Transaction(Box::new(report)));
        assert_eq!(Vec::from_iter(rig.overview().sessions.remove(0).session.flags), flags);
    }
}

#[test]
fn a_grid_meter_alone_shows_a_cloud_as_less_sun_and_not_as_more_load() {
    let safe_load = Building { power: Watts(4000.0), current: Amps(6.0) };
    let site_meter =
        Some(SiteMeter { stale_after: Span::minutes(2), safe_load, includes_chargers: true });
    let mut spec = SiteSpec { site_meter, ..spec(Kind::EqualShare, 1, 32.0) };
    let model = SolarModel::Year { offset: Span::ZERO, output: [Watts(8000.0)].into() };
    spec.supply.solar =
        Some(Solar { model, low_share: 0.5, expected_share: 1.0, price: Price::ZERO });
    let mut rig = Rig::new(spec);
    for (sun, later) in [(8000.0, 8000.0), (1200.0, 8000.0)] {
        let reading = SiteReading { power: Some(Watts(500.0 - sun)), ..SiteReading::default() };
        rig.ask(Command::SiteReading(reading)).unwrap();
        let slots = rig.overview().slots;
        assert_eq!(
            [slots[0].solar, slots[0].building, slots[4].solar],
            [sun, 500.0, later].map(Watts)
        );
    }
}

#[test]
fn routine_readings_cost_no_plan_and_few_writes_and_a_restart_loses_none() {
    let mut rig = Rig::new(spec(Kind::EqualShare, 1, 32.0));
    rig.plug(0, "a", 500.0);
    rig.run(Span::seconds(20));
    let (plans, writes) = (rig.site.counters().plans, rig.session_writes);
    rig.run(Span::minutes(5));
    assert_eq!((rig.site.counters().plans - plans, rig.session_writes - writes), (0, 1));
    let before = rig.overview().sessions.remove(0).session;
    rig.restart();
    let after = rig.overview().sessions.remove(0).session;
    assert!(before.energy() > WattHours(1700.0));
    assert_eq!((after.energy(), after.bill), (before.energy(), before.bill));
}
