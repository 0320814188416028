//! A meter that gives each line, and prices that end before the plan does.

use super::rig::*;
use crate::grid::{Building, Dynamic, Line, Network, Outlet, OutletId, Wiring};

/// One single-phase charger on each line of 32 A, and a safe load of 26 A.
fn rig(mechanism: Kind, includes_chargers: bool) -> Rig {
    let mut spec = spec(mechanism, 3, 32.0);
    let outlet = |line| Outlet {
        wiring: Wiring::ToNeutral(vec![line]),
        ..spec.network.outlet(OutletId(0)).clone()
    };
    spec.network =
        Network::new(230.0, spec.network.circuits().to_vec(), Line::ALL.map(outlet).into());
    let safe_load = Building { power: Watts(26.0 * WATTS_PER_AMP), current: Amps(26.0) };
    spec.site_meter =
        Some(SiteMeter { stale_after: Span::minutes(1), safe_load, includes_chargers });
    let mut rig = Rig::new(spec);
    for (charger, tag) in ["a", "b", "c"].into_iter().enumerate() {
        rig.plug(charger, tag, 90.0);
        rig.set_phases(charger, 1);
    }
    rig
}

fn amps(rig: &Rig) -> [f64; 3] {
    [0, 1, 2].map(|charger| rig.amps(charger))
}

fn read(rig: &mut Rig, shown: [Option<f64>; 3]) {
    let lines = shown.map(|amps| amps.map(Amps));
    let current = lines.into_iter().flatten().reduce(Amps::max);
    rig.ask(Command::SiteReading(SiteReading { current, lines, ..SiteReading::default() }))
        .unwrap();
}

#[test]
fn each_line_is_held_to_its_own_reading_until_the_meter_is_silent() {
    for mechanism in [Kind::EqualShare, Kind::Llf] {
        let mut rig = rig(mechanism, false);
        read(&mut rig, [Some(26.0), Some(2.0), Some(12.0)]);
        assert_eq!(amps(&rig), [6.0, 30.0, 20.0], "{mechanism}");
        read(&mut rig, [Some(26.0), Some(22.0), None]);
        assert_eq!(amps(&rig), [6.0, 10.0, 6.0], "a line without a reading counts as the busiest");
        rig.run(Span::minutes(2));
        assert_eq!(amps(&rig), [6.0; 3]);
    }
}

#[test]
fn a_grid_meter_has_each_lines_own_cars_taken_off() {
    let mut rig = rig(Kind::EqualShare, true);
    for building in [[20.0, 2.0, 12.0], [4.0, 24.0, 12.0]] {
        for _ in 0..60 {
            let cars = amps(&rig);
            read(&mut rig, [0, 1, 2].map(|line| Some(building[line] + cars[line])));
            rig.run(Span::seconds(20));
        }
        assert_eq!(amps(&rig), building.map(|load| 32.0 - load));
    }
}

#[test]
fn hours_without_a_price_are_planned_at_the_last_days_mean_but_not_charged_so() {
    let mut spec = spec(Kind::EqualShare, 1, 32.0);
    spec.supply.pricing.dynamic = Dynamic::Add;
    let mut rig = Rig::new(spec);
    let midnight = rig.now.floor(Span::days(1));
    let half_day = |index: i64, price| {
        let (start, kind) = (midnight + hours(12.0) * index, SignalKind::Price(Price(price)));
        Signal { id: String::new(), origin: String::new(), start, end: start + hours(12.0), kind }
    };
    rig.ask(Command::AddSignals(vec![half_day(0, 0.1), half_day(1, 0.5)])).unwrap();
    let price_after_midnight = |rig: &mut Rig| {
        let asked = rig.ask(Command::Overview);
        let Ok(Answer::Overview(overview)) = asked else { panic!("no overview") };
        let slot = overview.slots.iter().find(|slot| slot.start >= midnight + hours(24.0));
        crate::units::tidy(slot.unwrap().price.0)
    };
    assert_eq!(price_after_midnight(&mut rig), 0.5);
    rig.run(hours(16.1));
    assert_eq!(price_after_midnight(&mut rig), 0.2);
}
