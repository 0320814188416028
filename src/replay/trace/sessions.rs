//! All the sessions of a trace, in 40 bytes each, so that millions fit in memory.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, HashMap},
    ops::Range,
};

use crate::{
    replay::stay::Stay,
    site::MAX_CONNECTORS,
    units::{Money, Span, Timestamp, WattHours, Watts},
};

#[derive(Default)]
pub struct Sessions {
    sessions: Vec<Session>,
    stations: Names,
    drivers: Names,
    statements: Vec<Statement>,
}

/// The least hardware that could have served a station's sessions.
#[derive(Debug, Clone, PartialEq)]
pub struct StationUse {
    pub id: String,
    pub connectors: u32,
    /// The highest mean power of any of them.
    pub power: Watts,
}

/// Its optional numbers count from 1, and are 0 where the stay has none.
struct Session {
    arrival: Timestamp,
    departure: Timestamp,
    energy: WattHours,
    station: u32,
    connector: u32,
    driver: u32,
    statement: u32,
}

/// The energy, the departure and the value that a driver gave.
type Statement = (Option<WattHours>, Option<Timestamp>, Option<Money>);

/// A number for each name, from 0.
#[derive(Default)]
struct Names(HashMap<Box<str>, u32>);

impl Sessions {
    pub fn push(&mut self, stay: Stay) {
        let statement = (stay.stated_energy, stay.stated_departure, stay.value);
        let states = statement != (None, None, None);
        self.statements.extend(states.then_some(statement));
        self.sessions.push(Session {
            arrival: stay.arrival,
            departure: stay.departure,
            energy: stay.energy,
            station: self.stations.number(stay.station),
            connector: stay.connector.unwrap_or(0),
            driver: stay.driver.map_or(0, |driver| self.drivers.number(driver) + 1),
            statement: if states { self.statements.len() as u32 } else { 0 },
        });
    }

    pub fn len(&self) -> usize {
        self.sessions.len()
    }

    /// Puts them in order of arrival, which the other methods need.
    pub fn sort(&mut self) {
        self.sessions.sort_by_key(|session| session.arrival);
    }

    pub fn arrival(&self, index: usize) -> Timestamp {
        self.sessions[index].arrival
    }

    /// How many arrive while `early` holds.
    pub fn count_while(&self, early: impl Fn(Timestamp) -> bool) -> usize {
        self.sessions.partition_point(|session| early(session.arrival))
    }

    pub fn stays(&self, ranges: &[Range<usize>]) -> Vec<Stay> {
        let (stations, drivers) = (self.stations.list(), self.drivers.list());
        let stay = |session: &Session| {
            let statement = session.statement.checked_sub(1).map(|at| self.statements[at as usize]);
            let (stated_energy, stated_departure, value) = statement.unwrap_or_default();
            Stay {
                station: stations[session.station as usize].to_owned(),
                connector: Some(session.connector).filter(|&number| number > 0),
                arrival: session.arrival,
                departure: session.departure,
                energy: session.energy,
                stated_energy,
                stated_departure,
                value,
                driver: session.driver.checked_sub(1).map(|at| drivers[at as usize].to_owned()),
            }
        };
        ranges.iter().flat_map(|range| &self.sessions[range.clone()]).map(stay).collect()
    }

    /// In the order of their ids.
    pub fn stations(&self) -> Vec<StationUse> {
        let idle = |id: &str| {
            (StationUse { id: id.to_owned(), connectors: 1, power: Watts::ZERO }, BinaryHeap::new())
        };
        let mut stations: Vec<_> = self.stations.list().into_iter().map(idle).collect();
        for session in &self.sessions {
            let (station, parked) = &mut stations[session.station as usize];
            while parked.peek().is_some_and(|&Reverse(departure)| departure <= session.arrival) {
                parked.pop();
            }
            parked.push(Reverse(session.departure));
            let named =
                Some(session.connector).filter(|&number| number <= MAX_CONNECTORS).unwrap_or(1);
            let at_once = parked.len().min(MAX_CONNECTORS as usize) as u32;
            station.connectors = station.connectors.max(named).max(at_once);
            // The times of a very short stay are too coarse to tell its power.
            let length = (session.departure - session.arrival).max(Span::minutes(15));
            station.power = station.power.max(session.energy.per(length));
        }
        let mut stations: Vec<StationUse> =
            stations.into_iter().map(|(station, _)| station).collect();
        stations.sort_by(|a, b| a.id.cmp(&b.id));
        stations
    }
}

impl Names {
    fn number(&mut self, name: String) -> u32 {
        let next = self.0.len() as u32;
        *self.0.entry(name.into()).or_insert(next)
    }

    fn list(&self) -> Vec<&str> {
        let mut names = vec![""; self.0.len()];
        self.0.iter().for_each(|(name, &number)| names[number as usize] = name);
        names
    }
}
