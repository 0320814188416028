//! The safety rule, from the chargers' side: if the gateway never spoke again, no circuit would trip.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, Utc};
use serde_json::Value;

const CIRCUIT_AMPS: f64 = 32.0;

/// When each limit begins, in milliseconds since 1970.
#[derive(Debug, Clone, Default)]
pub struct Schedule(Vec<(i64, f64)>);

#[derive(Default)]
pub struct Judge {
    /// What each charger's car may draw, by site and charger.
    allowed: BTreeMap<(usize, usize), Schedule>,
    /// The sites at which a charger was allowed to draw.
    pub raised: BTreeSet<usize>,
    pub overloads: Vec<String>,
}

impl Schedule {
    /// Reads a 1.6 `csChargingProfiles`, in the only form that the fleet's chargers say they take.
    pub fn read(profile: &Value) -> Self {
        let schedule = &profile["chargingSchedule"];
        assert_eq!(profile["chargingProfileKind"], "Absolute");
        assert_eq!(schedule["chargingRateUnit"], "A");
        assert!(schedule["duration"].is_null() && profile["validTo"].is_null());
        let start: DateTime<Utc> = schedule["startSchedule"].as_str().unwrap().parse().unwrap();
        let period = |period: &Value| {
            let offset = period["startPeriod"].as_i64().unwrap();
            (start.timestamp_millis() + offset * 1000, period["limit"].as_f64().unwrap())
        };
        Self(schedule["chargingSchedulePeriod"].as_array().unwrap().iter().map(period).collect())
    }

    pub fn at(&self, time: i64) -> f64 {
        self.0.iter().rfind(|(start, _)| *start <= time).map_or(0.0, |(_, amps)| *amps)
    }
}

impl Judge {
    /// Notes what a car may draw from now on, and checks every moment of its circuit's future.
    pub fn allow(&mut self, site: usize, charger: usize, schedule: Schedule) {
        if schedule.0.iter().any(|(_, amps)| *amps > 0.0) {
            self.raised.insert(site);
        }
        self.allowed.insert((site, charger), schedule);
        let circuit: Vec<_> =
            self.allowed.range((site, 0)..(site + 1, 0)).map(|(_, s)| s).collect();
        let now = Utc::now().timestamp_millis();
        let mut moments = circuit.iter().flat_map(|s| &s.0).map(|(start, _)| now.max(*start));
        let total = |time| circuit.iter().map(|schedule| schedule.at(time)).sum::<f64>();
        if let Some(time) = moments.find(|time| total(*time) > CIRCUIT_AMPS + 1e-6) {
            self.overloads.push(format!("site{site} has {} A at {time}: {circuit:?}", total(time)));
        }
    }
}

#[test]
fn an_overload_that_is_yet_to_come_counts() {
    let (mut judge, later) = (Judge::default(), Utc::now().timestamp_millis() + 60_000);
    judge.allow(0, 0, Schedule(vec![(0, 32.0), (later, 16.0)]));
    judge.allow(0, 1, Schedule(vec![(0, 0.0), (later, 16.0)]));
    judge.allow(1, 0, Schedule(vec![(0, 32.0)]));
    assert_eq!(judge.overloads.len(), 0);
    judge.allow(0, 2, Schedule(vec![(0, 0.0), (later, 6.0)]));
    assert_eq!(judge.overloads.len(), 1);
}
