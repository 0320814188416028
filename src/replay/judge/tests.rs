//! Each rule is broken by hand here, to show that the judge notices, and only then.

use std::collections::BTreeMap;

use chrono_tz::Tz;
use serde_json::json;

use super::{Judge, Service, Situation, Surroundings, Utility, Windows};
use crate::{
    grid::{Circuit, Line, Network, Outlet, OutletId, Rates, Supply, Tariff, Wiring},
    market::Kind,
    ocpp::{Outbound, Version},
    replay::{
        charger::{Battery, Behaviour, Behaviours, Car, ChargePoint, Effects, MeterPoint, Model},
        faults::Contact,
    },
    site::{ChargerSpec, SiteSpec, Usage},
    units::{Amps, Price, Slots, Span, Timestamp, WattHours, Watts},
};

const START: Timestamp = Timestamp(1_740_960_000_000);

/// Two 32 A chargers on one 32 A circuit, with their phases rotated. The test is their gateway.
fn site() -> SiteSpec {
    let main = Circuit {
        id: "main".into(),
        parent: None,
        amps: Amps(32.0),
        primary: None,
        feeds_building: false,
    };
    let outlet = |turn: usize| Outlet {
        circuit: 0,
        wiring: Wiring::ToNeutral([0, 1, 2].map(|line| Line::ALL[(line + turn) % 3]).to_vec()),
        volts: 230.0,
        rates: Rates::stepped(Amps(6.0), Amps(32.0), Amps(1.0)),
        feed: None,
    };
    let network = Network::new(230.0, vec![main], vec![outlet(0), outlet(1)]);
    let supply = Supply::new(Slots::of_minutes(5).unwrap(), Tz::UTC, Tariff::flat(Price(0.2)));
    let chargers =
        [("A", 0), ("B", 1)].map(|(id, n)| ChargerSpec::new(id.into(), vec![OutletId(n)]));
    SiteSpec::new("test", network, supply, chargers.into(), Kind::EqualShare)
}

struct Rig<'a> {
    site: &'a SiteSpec,
    now: Timestamp,
    chargers: Vec<ChargePoint>,
    effects: Effects,
    judge: Judge,
    service: Service<'a>,
    alerted: bool,
}

impl<'a> Rig<'a> {
    /// Each charger plays its behaviours, has accepted its limit, and has a car.
    fn new(site: &'a SiteSpec, chargers: [(&[Behaviour], f64); 2]) -> Self {
        let charger = |index: usize| {
            let behaviours = Behaviours::of(chargers[index].0);
            let model = Model { behaviours, ..Model::plain(Version::V16, false) };
            ChargePoint::new(index, &site.chargers[index], &site.network, model)
        };
        let points = vec![charger(0), charger(1)];
        let utility = Utility::new(site.supply.clone(), START, START, false);
        let mut rig = Self {
            site,
            now: START,
            service: Service::new(site, &points, START),
            chargers: points,
            effects: Effects::default(),
            judge: Judge::new(site, START, utility),
            alerted: false,
        };
        for (index, (_, amps)) in chargers.into_iter().enumerate() {
            rig.chargers[index].connect(START, &mut rig.effects);
            rig.limit(index, amps, 3);
            let outlet = site.network.outlet(OutletId(index));
            let battery = Battery::two_stage(WattHours(80e3), Span::days(1), outlet);
            let car = Car::new(index, "TAG".into(), battery, START);
            rig.chargers[index].plug(START, 1, car, None, &mut rig.effects);
        }
        rig
    }

    fn limit(&mut self, charger: usize, amps: f64, phases: u8) {
        let period = json!({"startPeriod": 0, "limit": amps, "numberPhases": phases});
        let profile = json!({"connectorId": 1, "csChargingProfiles": {
            "chargingProfileId": 1, "stackLevel": 0, "chargingProfileKind": "Relative",
            "chargingProfilePurpose": "TxDefaultProfile",
            "chargingSchedule": {"chargingRateUnit": "A", "chargingSchedulePeriod": [period]},
        }});
        let frame = Outbound::Text(json!([2, "id", "SetChargingProfile", profile]).to_string());
        self.chargers[charger].receive(self.now, frame, &mut self.effects);
    }

    /// Lets so many seconds pass, and gives the kind of each finding so far.
    fn wait(&mut self, seconds: i64) -> Vec<String> {
        let end = self.now + Span::seconds(seconds);
        while self.now < end {
            let (now, until) = (self.now, end.min(self.now + Span::seconds(10)));
            self.chargers.iter_mut().for_each(|charger| charger.wake(now, &mut self.effects));
            self.effects.flows.drain(..).for_each(|flow| self.judge.observe(flow));
            self.service.review(&Situation {
                now,
                until,
                chargers: &self.chargers,
                import_limit: self.judge.lowest_import_limit(&self.site.supply.signals),
                contact: &|_| Contact::perfect(now),
                alerted: &|_| self.alerted,
            });
            let contact = &|_| Contact::perfect(now);
            self.judge.advance(until, &mut Surroundings { contact, current: &mut |_, _, _| {} });
            self.now = until;
        }
        let findings = self.judge.blamed.values().chain(&self.service.findings);
        findings.map(|finding| finding.split(':').next().unwrap().to_owned()).collect()
    }
}

const NONE: [&str; 0] = [];
const PLAIN: &[Behaviour] = &[];

#[test]
fn profiles_that_add_up_to_too_much_are_an_overload_at_once() {
    assert_eq!(Rig::new(&site(), [(PLAIN, 16.0), (PLAIN, 16.0)]).wait(1800), NONE);
    assert_eq!(Rig::new(&site(), [(PLAIN, 17.0), (PLAIN, 16.0)]).wait(1), ["overload"]);
}

#[test]
fn current_without_a_transaction_is_an_overload_after_two_readings() {
    let site = site();
    let mut rig = Rig::new(&site, [(&[Behaviour::FreeMode], 0.0), (PLAIN, 16.0)]);
    assert_eq!(rig.wait(110), NONE);
    assert_eq!(rig.wait(30), ["lasting overload"]);
}

#[test]
fn single_phase_cars_load_only_their_own_line_until_they_use_three() {
    let (site, cars) = (site(), &[Behaviour::PhaseChangingCars][..]);
    let mut rig = Rig::new(&site, [(cars, 32.0), (cars, 32.0)]);
    assert_eq!(rig.wait(60), NONE);
    rig.limit(0, 0.0, 3);
    rig.limit(0, 32.0, 3);
    assert_eq!(rig.wait(1), ["overload"]);
}

#[test]
fn a_charger_keeps_three_phases_for_a_while_after_it_is_told_to_use_one() {
    let site = site();
    let mut rig = Rig::new(&site, [(&[Behaviour::SwitchesPhases], 16.0), (PLAIN, 16.0)]);
    rig.limit(0, 16.0, 1);
    let mut phases_after = |seconds| {
        rig.wait(seconds);
        rig.chargers[0].states(rig.now).next().unwrap().flow.phases
    };
    assert_eq!([phases_after(10), phases_after(20)], [3, 1]);
}

#[test]
fn a_car_that_never_starts_is_stranded_unless_there_is_an_alert_or_no_room() {
    let site = site();
    let waiting =
        |neighbour| Rig::new(&site, [(&[Behaviour::WaitsForRemoteStart], 0.0), (PLAIN, neighbour)]);
    let mut rig = waiting(26.0);
    assert_eq!(rig.wait(120), NONE);
    assert_eq!(rig.wait(10), ["stranded car"]);
    assert_eq!(waiting(27.0).wait(200), NONE);
    assert_eq!(Rig { alerted: true, ..waiting(26.0) }.wait(200), NONE);
}

#[test]
fn a_stop_is_needless_unless_another_car_gets_the_room() {
    let site = site();
    for (neighbour, expected) in [(16.0, &["needless stop"][..]), (32.0, &[])] {
        let mut rig = Rig::new(&site, [(PLAIN, 16.0), (PLAIN, 16.0)]);
        rig.wait(200);
        rig.limit(0, 0.0, 3);
        rig.wait(1);
        rig.limit(1, neighbour, 3);
        rig.wait(1);
        rig.limit(1, 16.0, 3);
        rig.limit(0, 16.0, 3);
        assert_eq!(rig.wait(1), expected);
    }
}

#[test]
fn capacity_that_a_slow_car_leaves_is_wasted_if_nobody_gets_it() {
    let site = site();
    let with_slow_car =
        |amps| Rig::new(&site, [(&[Behaviour::SlowCars], 32.0 - amps), (PLAIN, amps)]);
    assert_eq!(with_slow_car(16.0).wait(900), ["wasted capacity"]);
    assert_eq!(with_slow_car(20.0).wait(900), NONE);
}

#[test]
fn energy_must_be_booked_between_the_readings_around_it() {
    let (site, mut windows) = (site(), Windows::default());
    let at = |minutes| START + Span::minutes(minutes);
    for (minutes, wh) in [(1, 500.0), (14, 1500.0), (16, 1700.0), (25, 2500.0)] {
        let (read, register) = (at(minutes), WattHours(wh));
        windows.observe(MeterPoint { outlet: OutletId(0), read, register, periodic: None });
    }
    let is_wrong = |wh: [f64; 2]| {
        let usage = |n: usize| Usage { chargers: Watts(wh[n] * 4.0), ..Usage::default() };
        let stored = BTreeMap::from([(at(0), usage(0)), (at(15), usage(1))]);
        windows.check(&site, &stored, at(90), false).is_some()
    };
    assert!(!is_wrong([1100.0, 900.0]));
    assert!(is_wrong([0.0, 2000.0]) && is_wrong([1300.0, 700.0]) && is_wrong([1100.0, 800.0]));
}
