//! A charger's own store of charging profiles, stacked and expired as OCPP 1.6 section 3.13 says.
//!
//! It shares no code with dispatch, so that a mistake in one shows against the other.

use crate::units::{Amps, Span, Timestamp};

#[derive(Debug, Clone, Default)]
pub struct Profiles(Vec<Installed>);

#[derive(Debug, Clone, PartialEq)]
pub struct Installed {
    pub id: i64,
    /// Zero is the whole charger.
    pub connector: u32,
    pub purpose: Purpose,
    pub level: i64,
    pub anchor: Anchor,
    pub valid_from: Timestamp,
    pub valid_to: Timestamp,
    pub duration: Option<Span>,
    /// Each limit with its offset from the anchor, in order.
    pub periods: Vec<(Span, Limit)>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Limit {
    /// On each of `phases`.
    pub amps: Amps,
    pub phases: usize,
    /// It was given in watts, so a car on fewer phases may draw more on each.
    pub watts: bool,
}

/// The transaction that a limit is wanted for.
#[derive(Debug, Clone, Copy)]
pub struct Subject {
    pub connector: u32,
    pub started: Timestamp,
    pub car_phases: usize,
    /// How many transactions share the charger's maximum.
    pub sharing: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Maximum,
    Default,
    Transaction,
}

/// Where a schedule's offsets count from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Anchor {
    Absolute(Timestamp),
    /// The start of the transaction.
    Relative,
    /// This long before the start of the transaction.
    Authorisation(Span),
    Recurring(Timestamp, Span),
}

/// A limit, if any profile sets one, and the first time at which that may change.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Ruling {
    pub limit: Option<Limit>,
    pub until: Timestamp,
}

impl Profiles {
    /// Installs `profile` in place of any with its id, or with its connector, purpose and level.
    pub fn install(&mut self, profile: Installed) {
        let place = |p: &Installed| (p.connector, p.purpose, p.level);
        self.clear(|old| old.id == profile.id || place(old) == place(&profile));
        self.0.push(profile);
    }

    /// Removes the profiles that `matches` picks, and tells whether there were any.
    pub fn clear(&mut self, matches: impl Fn(&Installed) -> bool) -> bool {
        let before = self.0.len();
        self.0.retain(|profile| !matches(profile));
        self.0.len() < before
    }

    /// Whether the transaction on `connector` has a profile of its own.
    pub fn steers(&self, connector: u32) -> bool {
        self.0.iter().any(|p| p.connector == connector && p.purpose == Purpose::Transaction)
    }

    /// The highest current that any period allows, unless no profile applies to the connector.
    pub fn highest(&self, connector: u32, car_phases: usize) -> Option<Amps> {
        let periods = self.of(connector).flat_map(|profile| &profile.periods);
        periods.map(|(_, limit)| limit.for_car(car_phases).amps).reduce(Amps::max)
    }

    pub fn ruling(&self, now: Timestamp, subject: Subject) -> Ruling {
        let mut until = Timestamp::MAX;
        let (mut own, mut maximum) = (None, None);
        for profile in self.of(subject.connector) {
            let ruling = profile.ruling(now, subject.started);
            until = until.min(ruling.until);
            let Some(limit) = ruling.limit else { continue };
            let best = if profile.purpose == Purpose::Maximum { &mut maximum } else { &mut own };
            let rank = (profile.purpose == Purpose::Transaction, profile.connector, profile.level);
            if best.is_none_or(|(other, _)| rank > other) {
                *best = Some((rank, limit.for_car(subject.car_phases)));
            }
        }
        let share = (subject.sharing.max(1) as f64).recip();
        let share = maximum.map(|(_, limit)| Limit { amps: limit.amps * share, ..limit });
        let lower = |a: Limit, b: Limit| Limit {
            amps: a.amps.min(b.amps),
            phases: a.phases.min(b.phases),
            ..a
        };
        Ruling { limit: own.map(|(_, limit)| limit).into_iter().chain(share).reduce(lower), until }
    }

    fn of(&self, connector: u32) -> impl Iterator<Item = &Installed> {
        self.0.iter().filter(move |p| p.connector == connector || p.connector == 0)
    }
}

impl Limit {
    fn for_car(self, phases: usize) -> Self {
        if !self.watts || phases >= self.phases {
            return self;
        }
        Self { amps: self.amps * (self.phases as f64 / phases as f64), ..self }
    }
}

impl Installed {
    fn ruling(&self, now: Timestamp, started: Timestamp) -> Ruling {
        let idle = |until| Ruling { limit: None, until };
        if now < self.valid_from {
            return idle(self.valid_from);
        }
        if now >= self.valid_to {
            return idle(Timestamp::MAX);
        }
        let (start, again) = match self.anchor {
            Anchor::Absolute(start) => (start, Timestamp::MAX),
            Anchor::Relative => (started, Timestamp::MAX),
            Anchor::Authorisation(before) => (started - before, Timestamp::MAX),
            Anchor::Recurring(first, every) => {
                let start = first + every * (now - first).0.div_euclid(every.0).max(0);
                (start, start + every)
            }
        };
        let end = self.duration.map_or(again, |duration| again.min(start + duration));
        if now >= end {
            return idle(again);
        }
        let next = self.periods.partition_point(|&(offset, _)| start + offset <= now);
        let until = self.periods.get(next).map_or(end, |&(offset, _)| end.min(start + offset));
        let limit = next.checked_sub(1).map(|period| self.periods[period].1);
        Ruling { limit, until: until.min(self.valid_to) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(minutes: i64) -> Timestamp {
        Timestamp(0) + Span::minutes(minutes)
    }

    fn profile(id: i64, connector: u32, purpose: Purpose, periods: &[(i64, f64)]) -> Installed {
        Installed {
            id,
            connector,
            purpose,
            level: 0,
            anchor: Anchor::Absolute(at(0)),
            valid_from: Timestamp::MIN,
            valid_to: Timestamp::MAX,
            duration: None,
            periods: periods
                .iter()
                .map(|&(m, a)| (Span::minutes(m), Limit { amps: Amps(a), phases: 3, watts: false }))
                .collect(),
        }
    }

    /// Each minute in which the limit of connector 1 changes, for a transaction that began in minute 5.
    fn composite(profiles: &Profiles, sharing: usize) -> Vec<(i64, Option<f64>)> {
        let (mut now, mut limits) = (at(5), Vec::new());
        while now < at(200) {
            let ruling = profiles
                .ruling(now, Subject { connector: 1, started: at(5), car_phases: 3, sharing });
            limits.push((now.0 / 60_000, ruling.limit.map(|limit| limit.amps.0)));
            now = ruling.until;
        }
        limits.dedup_by_key(|&mut (_, limit)| limit);
        limits
    }

    #[test]
    fn a_profile_that_expires_uncovers_the_one_below() {
        let mut profiles = Profiles::default();
        assert_eq!(composite(&profiles, 1), [(5, None)]);
        profiles.install(profile(1, 0, Purpose::Default, &[(0, 6.0)]));
        profiles.install(Installed {
            anchor: Anchor::Relative,
            duration: Some(Span::minutes(60)),
            ..profile(2, 1, Purpose::Transaction, &[(0, 16.0), (10, 32.0)])
        });
        profiles.install(Installed {
            level: 1,
            valid_from: at(30),
            valid_to: at(40),
            ..profile(3, 1, Purpose::Transaction, &[(0, 0.0)])
        });
        let expected = [(5, 16.0), (15, 32.0), (30, 0.0), (40, 32.0), (65, 6.0)];
        assert_eq!(composite(&profiles, 1), expected.map(|(m, a)| (m, Some(a))));
    }

    #[test]
    fn the_same_id_replaces_across_purposes_and_the_maximum_is_shared() {
        let mut profiles = Profiles::default();
        profiles.install(profile(1, 1, Purpose::Default, &[(0, 6.0)]));
        profiles.install(Installed {
            anchor: Anchor::Recurring(at(0), Span::minutes(100)),
            duration: Some(Span::minutes(50)),
            ..profile(1, 0, Purpose::Maximum, &[(0, 20.0)])
        });
        let expected = [(5, Some(10.0)), (50, None), (100, Some(10.0)), (150, None)];
        assert_eq!(composite(&profiles, 2), expected);
    }
}
