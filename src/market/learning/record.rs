//! The stored form of the [`History`]. Its names are the database's format, and must not change.

use serde::{Deserialize, Serialize};

use super::{
    history::{BuildingLoad, History, Statement, Stay},
    service::Service,
};
use crate::units::WattHours;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct HistoryV1 {
    stays: Vec<StayV1>,
    building: BuildingV1,
    service: ServiceV1,
    learned: u64,
}

/// The names are short because thousands are stored together. [`Stay`] gives their meaning.
#[derive(Serialize, Deserialize)]
struct StayV1 {
    a: i64,
    m: u32,
    e: u32,
    s: StatementV1,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    v: Option<f32>,
    #[serde(default, skip_serializing_if = "is_default")]
    t: u32,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct StatementV1 {
    #[serde(skip_serializing_if = "Option::is_none")]
    m: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    e: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    d: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    x: bool,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct BuildingV1 {
    usual: Vec<Option<f32>>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct ServiceV1 {
    month: u32,
    wanted: WattHours,
    missed: WattHours,
}

impl History {
    pub fn to_json(&self) -> Option<String> {
        let stay = |stay: &Stay| {
            let Statement { minutes, watt_hours, driver, exact } = stay.stated;
            StayV1 {
                a: stay.arrival,
                m: stay.minutes,
                e: stay.need,
                s: StatementV1 { m: minutes, e: watt_hours, d: driver, x: exact },
                v: stay.value,
                t: stay.thinned,
            }
        };
        let service = self.service;
        let record = HistoryV1 {
            stays: self.stays.iter().map(stay).collect(),
            building: BuildingV1 { usual: self.building.usual.clone() },
            service: ServiceV1 {
                month: service.month,
                wanted: service.wanted,
                missed: service.missed,
            },
            learned: self.learned,
        };
        serde_json::to_string(&record).ok()
    }

    pub fn from_json(json: &str) -> serde_json::Result<Self> {
        let HistoryV1 { stays, building, service, learned } = serde_json::from_str(json)?;
        let stay = |StayV1 { a, m, e, s, v, t }| Stay {
            arrival: a,
            minutes: m,
            need: e,
            stated: Statement { minutes: s.m, watt_hours: s.e, driver: s.d, exact: s.x },
            value: v,
            thinned: t,
        };
        Ok(Self {
            stays: stays.into_iter().map(stay).collect(),
            building: BuildingLoad::new(building.usual),
            service: Service {
                month: service.month,
                wanted: service.wanted,
                missed: service.missed,
            },
            learned,
        })
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::{Price, Span};

    #[test]
    fn the_first_format_is_read_and_written_unchanged() {
        let json = r#"{"stays":[{"a":5,"m":90,"e":7000,"s":{"m":120,"e":9000,"d":7,"x":true},"v":0.25,"t":1},{"a":9,"m":30,"e":500,"s":{}}],"building":{"usual":[null,1500.0]},"service":{"month":4,"wanted":7500.0,"missed":10.0},"learned":3}"#;
        let history = History::from_json(json).unwrap();
        let stay = &history.stays[0];
        assert_eq!((stay.length(), stay.need()), (Span::minutes(90), WattHours(7e3)));
        assert_eq!((stay.value(), stay.count()), (Some(Price(0.25)), 2.0));
        assert_eq!(history.to_json().unwrap(), json);
    }
}
