//! A site's simulated chargers and the cars that come to them, with no clock or socket of their own.

use std::{cmp::Reverse, collections::BinaryHeap, sync::Arc};

use super::{
    SessionRow,
    charger::{Battery, Car, ChargePoint, Effects, Model},
};
use crate::{
    grid::OutletId,
    market::hindsight,
    site::{BidInput, ChargerSpec, SiteSpec},
    units::{Money, Timestamp, WattHours},
};

pub struct Fleet {
    chargers: Vec<ChargePoint>,
    /// In order of arrival. No two overlap on a connector.
    stays: Arc<[PlacedStay]>,
    arrived: usize,
    leaving: BinaryHeap<Reverse<(Timestamp, usize)>>,
    /// A timer may be early or outdated, but never late.
    timers: BinaryHeap<Reverse<(Timestamp, usize)>>,
    /// Each charger's timer that counts.
    filed: Vec<Timestamp>,
    /// Chargers whose next wake-up may have moved.
    touched: Vec<usize>,
    /// What the chargers have done. The caller drains it.
    pub effects: Effects,
}

/// A stay at one of the site's connectors.
#[derive(Debug, Clone)]
pub struct PlacedStay {
    /// The charger's place among the site's, and its connector, counted from 1.
    pub charger: usize,
    pub connector: u32,
    pub outlet: OutletId,
    pub arrival: Timestamp,
    pub departure: Timestamp,
    /// What the car really wants.
    pub energy: WattHours,
    pub value: Option<Money>,
    pub battery: Battery,
    pub tag: Arc<str>,
    /// What its driver tells the gateway.
    pub bid_input: Option<BidInput>,
}

impl PlacedStay {
    pub fn in_hindsight(&self) -> hindsight::Stay {
        let Self { outlet, arrival, departure, energy, value, .. } = *self;
        hindsight::Stay { outlet, arrival, departure, energy, value }
    }

    /// Its row in a result, before it has got anything.
    pub fn row(&self, site: &SiteSpec) -> SessionRow {
        let outlet = site.network.outlet(self.outlet);
        let most = outlet.power(outlet.rates.max()).over(self.departure - self.arrival);
        SessionRow {
            station: station(&site.chargers[self.charger], self.connector),
            arrival: self.arrival,
            departure: self.departure,
            wanted: self.energy,
            possible: self.energy.min(most),
            value: self.value,
            admitted: true,
            ..SessionRow::default()
        }
    }
}

/// A connector's name in results.
pub fn station(charger: &ChargerSpec, connector: u32) -> String {
    match charger.outlets.len() {
        1 => charger.id.to_string(),
        _ => format!("{}/{connector}", charger.id),
    }
}

impl Fleet {
    /// Every charger of `site`, offline. `build` is asked for each, by its place.
    pub fn new(
        site: &SiteSpec,
        stays: Arc<[PlacedStay]>,
        mut build: impl FnMut(usize) -> Model,
    ) -> Self {
        let charger = |(index, spec)| ChargePoint::new(index, spec, &site.network, build(index));
        Self {
            chargers: site.chargers.iter().enumerate().map(charger).collect(),
            stays,
            arrived: 0,
            leaving: BinaryHeap::new(),
            timers: BinaryHeap::new(),
            filed: vec![Timestamp::MAX; site.chargers.len()],
            touched: Vec::new(),
            effects: Effects::default(),
        }
    }

    pub fn chargers(&self) -> &[ChargePoint] {
        &self.chargers
    }

    /// Acts on one charger: to connect it, or to hand it a frame.
    pub fn with(&mut self, charger: usize, act: impl FnOnce(&mut ChargePoint, &mut Effects)) {
        act(&mut self.chargers[charger], &mut self.effects);
        if self.touched.last() != Some(&charger) {
            self.touched.push(charger);
        }
    }

    /// Whether every car has come and gone.
    pub fn all_cars_left(&self) -> bool {
        self.arrived == self.stays.len() && self.leaving.is_empty()
    }

    /// When it next needs [`wake`](Self::wake).
    pub fn next_wakeup(&mut self) -> Timestamp {
        self.file_timers();
        let queues = [self.leaving.peek(), self.timers.peek()];
        let queued = queues.into_iter().flatten().map(|&Reverse((at, _))| at);
        let arrival = self.stays.get(self.arrived).map(|stay| stay.arrival);
        queued.chain(arrival).min().unwrap_or(Timestamp::MAX)
    }

    /// Does all that is due: departures, then arrivals, then the chargers' own timers.
    pub fn wake(&mut self, now: Timestamp) {
        loop {
            while let Some(index) = pop_due(&mut self.leaving, now).map(|(_, index)| index) {
                let PlacedStay { charger, connector, .. } = self.stays[index];
                self.with(charger, |charger, effects| charger.unplug(now, connector, effects));
            }
            let Some(stay) = self.stays.get(self.arrived).filter(|stay| stay.arrival <= now) else {
                break;
            };
            if stay.arrival < stay.departure {
                let car = Car::new(self.arrived, stay.tag.clone(), stay.battery, now);
                let (connector, bid_input) = (stay.connector, stay.bid_input.clone());
                self.leaving.push(Reverse((stay.departure, self.arrived)));
                self.with(stay.charger, |charger, effects| {
                    charger.plug(now, connector, car, bid_input, effects);
                });
            }
            self.arrived += 1;
        }
        self.file_timers();
        while let Some((at, index)) = pop_due(&mut self.timers, now) {
            if at == self.filed[index] {
                self.filed[index] = Timestamp::MAX;
                self.with(index, |charger, effects| {
                    if charger.next_wakeup() <= now {
                        charger.wake(now, effects);
                    }
                });
            }
        }
    }

    fn file_timers(&mut self) {
        for index in self.touched.drain(..) {
            let at = self.chargers[index].next_wakeup();
            if at < self.filed[index] {
                self.filed[index] = at;
                self.timers.push(Reverse((at, index)));
            }
        }
    }
}

fn pop_due(
    queue: &mut BinaryHeap<Reverse<(Timestamp, usize)>>,
    now: Timestamp,
) -> Option<(Timestamp, usize)> {
    queue.peek().filter(|Reverse((at, _))| *at <= now)?;
    queue.pop().map(|Reverse(entry)| entry)
}
