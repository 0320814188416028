//! Seeded surroundings for a replay: demand-response events, cars that give energy to the others,
//! and a sun that differs from its forecast.
//!
//! The first two follow sections 5.3 and 5.6 of Correa et al., "Who's in charge here?", BuildSys 2020.

use std::ops::Range;

use chrono::{Datelike, Timelike};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{
    grid::{Capacity, Network, OutletId, Room, Signal, SignalKind, Solar, SolarModel, Supply},
    market::hindsight::Stay,
    units::{Amps, Price, Slot, Slots, Span, Timestamp, WattHours, Watts},
};

const HOUR: Span = Span::minutes(60);
/// How long before its start an event is announced.
const NOTICE: Span = Span::minutes(6 * 60);
/// The hours in which events fall on a day with one price.
const AFTERNOON: Range<u32> = 12..18;
const DEEPEST_CUT: f64 = 0.4;
const V2V_PRICE: Price = Price(0.12);
/// A giver parts with this share of its battery, at most.
const GIVEN_SHARE: f64 = 0.3;
/// Common battery sizes of 2019, in kWh.
const BATTERIES: [f64; 8] = [24.0, 30.0, 33.0, 40.0, 42.0, 60.0, 64.0, 75.0];

/// What happens around the site while a trace is replayed.
#[derive(Debug, Clone, Copy, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Simulated surroundings")]
#[non_exhaustive]
pub struct Setting {
    /// The chance that a weekday has a demand-response event: 2 to 4 peak hours with up to 40% less grid power
    #[arg(long, value_name = "CHANCE", default_value_t = 0.0, value_parser = share)]
    pub demand_response: f64,
    /// The share of cars that do not charge, but give up to 30% of their battery to the others at 0.12 a kWh
    #[arg(long, value_name = "SHARE", default_value_t = 0.0, value_parser = share)]
    pub v2v: f64,
    /// The most that real solar output falls short of its forecast, as a share drawn for each hour
    #[arg(long, value_name = "SHARE", default_value_t = 0.0, value_parser = share)]
    pub clouds: f64,
}

/// One draw of a [`Setting`].
#[derive(Debug, Clone)]
pub(crate) struct Drawn {
    /// For each stay, whether it gives energy. Such a car is not replayed.
    pub gives: Vec<bool>,
    /// What the gateway is told, and when, in order of time.
    pub announcements: Vec<(Timestamp, Signal)>,
    /// Everything that really happens, to score against.
    pub actual: Supply,
}

impl Setting {
    /// Each part has a random stream of its own, so turning one on does not move the others.
    pub(crate) fn draw(
        &self,
        network: &Network,
        supply: &Supply,
        stays: &[Stay],
        seed: u64,
    ) -> Drawn {
        let stream = |number| {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            random.set_stream(number);
            random
        };
        let first = stays.iter().map(|stay| stay.arrival).min().unwrap_or_default();
        let last = stays.iter().map(|stay| stay.departure).max().unwrap_or_default();
        let hours: Vec<Timestamp> = local_hours(supply, first, last).collect();

        let mut random = stream(1);
        let gifts: Vec<Option<Watts>> =
            stays.iter().map(|stay| self.gift(network, stay, &mut random)).collect();
        let mut announcements = v2v(supply.slots, stays, &gifts);
        announcements.extend(self.events(network, supply, &hours, &mut stream(2)));
        announcements.sort_by_key(|&(at, _)| at);

        let mut actual = supply.clone();
        if self.clouds > 0.0 {
            self.dim(&mut actual, &hours, &mut stream(3));
        }
        actual.signals.extend(announcements.iter().map(|(_, signal)| signal.clone()));
        Drawn { gives: gifts.iter().map(Option::is_some).collect(), announcements, actual }
    }

    /// The steady power that this car gives for its whole stay, if it is a giver.
    fn gift(&self, network: &Network, stay: &Stay, random: &mut ChaCha8Rng) -> Option<Watts> {
        let gives = random.random::<f64>() < self.v2v;
        let battery = WattHours::from_kwh(BATTERIES[random.random_range(0..BATTERIES.len())]);
        let outlet = network.outlet(stay.outlet);
        let steady = (battery * GIVEN_SHARE).per((stay.departure - stay.arrival).max(Span(1)));
        gives.then(|| steady.min(outlet.power(outlet.rates.max())))
    }

    fn events(
        &self,
        network: &Network,
        supply: &Supply,
        hours: &[Timestamp],
        random: &mut ChaCha8Rng,
    ) -> Vec<(Timestamp, Signal)> {
        let usual = supply.import_limit.unwrap_or(Watts::UNLIMITED).min(greatest_load(network));
        let local = |hour: &Timestamp| hour.local(supply.zone);
        let days = hours.chunk_by(|a, b| local(a).date_naive() == local(b).date_naive());
        let mut events = Vec::new();
        for day in days.filter(|day| local(&day[0]).weekday().num_days_from_monday() < 5) {
            let price = |hour: &Timestamp| supply.price_at(*hour);
            let dearest = day.iter().map(price).fold(price(&day[0]), Price::max);
            let flat = day.iter().all(|hour| price(hour) == dearest);
            let in_peak = |hour: &&Timestamp| match flat {
                true => AFTERNOON.contains(&local(hour).hour()),
                false => price(hour) == dearest,
            };
            let peak: Vec<Timestamp> = day.iter().filter(in_peak).copied().collect();
            let length = random.random_range(2..=4);
            let start = peak.get(random.random_range(0..=peak.len().saturating_sub(length)));
            let limit = SignalKind::Limit(usual * (1.0 - random.random_range(0.0..DEEPEST_CUT)));
            let happens = random.random::<f64>() < self.demand_response;
            if let Some(&start) = start.filter(|_| happens) {
                events.push((
                    start - NOTICE,
                    signal("dr", start, start + HOUR * length as i64, limit),
                ));
            }
        }
        events
    }

    /// Puts the real output of each slot in place of every forecast.
    fn dim(&self, supply: &mut Supply, hours: &[Timestamp], random: &mut ChaCha8Rng) {
        let slots = supply.slots;
        let mut points = Vec::new();
        for &hour in hours {
            let clear = 1.0 - self.clouds * random.random::<f64>();
            points.extend((slots.at(hour).0..slots.at(hour + HOUR).0).map(|slot| {
                (slots.start(Slot(slot)), supply.at(Slot(slot)).solar.expected * clear)
            }));
        }
        supply.signals.retain(|signal| !matches!(signal.kind, SignalKind::Solar(_)));
        supply.solar = Some(Solar {
            model: SolarModel::Series(points.into()),
            low_share: 1.0,
            expected_share: 1.0,
            price: supply.solar.as_ref().map_or(Price::ZERO, |solar| solar.price),
        });
    }
}

/// The start of each hour of the local days from `first` to `last`.
fn local_hours(
    supply: &Supply,
    first: Timestamp,
    last: Timestamp,
) -> impl Iterator<Item = Timestamp> {
    let since_midnight = first.local(supply.zone).num_seconds_from_midnight();
    let midnight = first.floor(Span::seconds(1)) - Span::seconds(since_midnight.into());
    std::iter::successors(Some(midnight), |&hour| Some(hour + HOUR))
        .take_while(move |&hour| hour < last + Span::days(1))
}

/// What the chargers draw when each in turn takes all that the circuits leave it.
fn greatest_load(network: &Network) -> Watts {
    let mut room = Room::new(network, Capacity::UNLIMITED);
    for (index, outlet) in network.outlets().iter().enumerate() {
        let id = OutletId(index);
        let most = room.most(id, Amps::ZERO).min(outlet.rates.max());
        room.change(id, Amps::ZERO, most);
    }
    room.power()
}

/// A later V2V signal replaces an earlier one, so each arrival announces the new total, stretch by
/// stretch, until it leaves.
fn v2v(slots: Slots, stays: &[Stay], gifts: &[Option<Watts>]) -> Vec<(Timestamp, Signal)> {
    let mut givers: Vec<(&Stay, Watts)> =
        stays.iter().zip(gifts).filter_map(|(stay, gift)| Some((stay, (*gift)?))).collect();
    givers.sort_by_key(|(stay, _)| stay.arrival);
    let (mut parked, mut announcements) = (Vec::new(), Vec::new());
    for (number, (stay, gift)) in givers.into_iter().enumerate() {
        // Power is of use only in the slots that it fills.
        let leaves = slots.start(slots.at(stay.departure));
        let mut start = slots.start(slots.from(stay.arrival));
        parked.push((leaves, gift));
        parked.retain(|&(departure, _)| departure > start);
        parked.sort_by_key(|&(departure, _)| departure);
        for (leaving, &(end, _)) in parked.iter().enumerate() {
            let power = parked[leaving..].iter().map(|&(_, gift)| gift).sum();
            if start < end && end <= leaves {
                let kind = SignalKind::V2v { power, price: V2V_PRICE };
                announcements
                    .push((stay.arrival, signal(&format!("v2v-{number}"), start, end, kind)));
            }
            start = end;
        }
    }
    announcements
}

fn signal(name: &str, start: Timestamp, end: Timestamp, kind: SignalKind) -> Signal {
    Signal { id: format!("{name}-{}", start.0), origin: "replay".to_owned(), start, end, kind }
}

fn share(text: &str) -> Result<f64, String> {
    let share = text.parse().ok().filter(|share| (0.0..=1.0).contains(share));
    share.ok_or_else(|| "must be a number from 0 to 1, such as 0.15".to_owned())
}

#[cfg(test)]
mod tests {
    use chrono_tz::America::Los_Angeles;

    use super::*;
    use crate::grid::{Array, Band, Circuit, Outlet, Rates, Season, Tariff, Wiring};

    /// A hundred days with ten stays each, on a site with 30 kW, a peak from 15:00 to 20:00, and sun.
    fn draw(setting: Setting) -> (Supply, Vec<Stay>, Drawn) {
        let circuit = Circuit {
            id: "main".into(),
            parent: None,
            amps: Amps(100.0),
            primary: None,
            feeds_building: false,
        };
        let rates = Rates::stepped(Amps(6.0), Amps(32.0), Amps(1.0));
        let outlet = Outlet { circuit: 0, wiring: Wiring::Dc, volts: 100.0, rates, feed: None };
        let network = Network::new(100.0, vec![circuit], vec![outlet; 10]);
        let bands = vec![Band { from: 15 * 60, to: 20 * 60, price: Price(0.3) }];
        let seasons = vec![Season {
            from: (1, 1),
            to: (12, 31),
            days: [true; 7],
            demand_charge: None,
            bands,
        }];
        let tariff = Tariff { seasons, ..Tariff::flat(Price(0.1)) };
        let mut supply = Supply::new(Slots::of_minutes(5).unwrap(), Los_Angeles, tariff);
        let array = Array {
            peak: Watts(5e4),
            latitude: 34.0,
            longitude: -118.0,
            tilt: 20.0,
            azimuth: 180.0,
        };
        let model = SolarModel::ClearSky(array);
        supply.solar =
            Some(Solar { model, low_share: 0.5, expected_share: 1.0, price: Price::ZERO });
        let monday: Timestamp = "2019-09-02T07:00:00-07:00".parse().unwrap();
        let stay = |number: i64| {
            let arrival = monday + Span::days(number / 10) + Span::minutes(number % 10 * 20);
            Stay {
                outlet: OutletId(number as usize % 10),
                arrival,
                departure: arrival + HOUR * (3 + number % 7),
                energy: WattHours(1e4),
                value: None,
            }
        };
        let stays: Vec<Stay> = (0..1000).map(stay).collect();
        let drawn = setting.draw(&network, &supply, &stays, 1);
        (supply, stays, drawn)
    }

    #[test]
    fn nothing_happens_by_default() {
        let (supply, _, drawn) = draw(Setting::default());
        assert!(drawn.actual == supply && drawn.announcements.is_empty());
        assert!(!drawn.gives.contains(&true));
    }

    #[test]
    fn events_cut_up_to_two_fifths_for_two_to_four_peak_hours_of_a_weekday() {
        let (_, _, drawn) = draw(Setting { demand_response: 0.5, ..Setting::default() });
        assert!((25..48).contains(&drawn.announcements.len()));
        for (announced, Signal { start, end, kind, .. }) in drawn.announcements {
            let (from, to) = (start.local(Los_Angeles), end.local(Los_Angeles));
            assert!(
                from.hour() >= 15 && to.hour() <= 20 && from.weekday().number_from_monday() <= 5
            );
            assert!(announced < start && (HOUR * 2..=HOUR * 4).contains(&(end - start)));
            assert!(
                matches!(kind, SignalKind::Limit(power) if (18.0..=30.0).contains(&power.kw()))
            );
        }
    }

    #[test]
    fn givers_offer_their_share_only_while_they_are_parked() {
        let (supply, stays, drawn) = draw(Setting { v2v: 0.15, ..Setting::default() });
        let givers: Vec<&Stay> = stays
            .iter()
            .zip(&drawn.gives)
            .filter_map(|(stay, gives)| gives.then_some(stay))
            .collect();
        assert!((120..180).contains(&givers.len()));
        assert!(drawn.announcements.iter().all(|(announced, signal)| *announced <= signal.start));
        let mut given = WattHours::ZERO;
        for slot in (0..100 * 288).map(|slot| supply.slots.at(stays[0].arrival) + slot) {
            let (power, time) = (drawn.actual.at(slot).v2v.power, supply.slots.start(slot));
            let parked = givers.iter().any(|stay| (stay.arrival..stay.departure).contains(&time));
            assert_eq!(power > Watts::ZERO, parked, "{time}");
            given += power.over(supply.slots.length());
        }
        // The mean battery holds 46 kWh.
        assert!((given.kwh() / givers.len() as f64 / 13.8 - 1.0).abs() < 0.1, "{given:?}");
    }

    #[test]
    fn clouds_dim_the_sun_without_telling_the_gateway() {
        let (supply, stays, drawn) = draw(Setting { clouds: 0.6, ..Setting::default() });
        assert!(drawn.announcements.is_empty());
        let month = || (0..30 * 288).map(|slot| supply.slots.at(stays[0].arrival) + slot);
        let total =
            |supply: &Supply| month().map(|slot| supply.at(slot).solar.expected).sum::<Watts>();
        assert!((total(&drawn.actual) / total(&supply) - 0.7).abs() < 0.04);
    }
}
