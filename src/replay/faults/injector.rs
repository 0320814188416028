//! Decides, from a seed, what goes wrong and when.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{
    replay::charger::Quirks,
    units::{Span, Timestamp},
};

/// Long enough for a call to time out and be sent again.
const LATEST: Span = Span::seconds(90);
/// A charger that has had no trouble for this long must be following every limit from before.
const RECOVERY: Span = Span::minutes(6);
/// From then on, a new limit must reach it within this time, which allows for one call that times out.
const PROMPT: Span = Span::minutes(1);

/// How often each kind of fault happens.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Faults {
    /// The longest that an ordinary message, plan or write takes.
    pub latency: Span,
    /// The chances for each message.
    pub lost: f64,
    pub late: f64,
    pub repeated: f64,
    /// The chance that a charger refuses a profile that it would otherwise take.
    pub refused: f64,
    /// The mean time between one charger's outages, and between its reboots.
    pub outage_every: Span,
    pub reboot_every: Span,
    pub longest_outage: Span,
    /// The chance that the gateway crashes at any one step.
    pub crash: f64,
    pub longest_crash: Span,
    pub quirks: bool,
}

impl Faults {
    /// Those of `replay --faults`: a bad month at a real site.
    pub const FIELD: Self = Self {
        latency: Span(300),
        lost: 0.002,
        late: 0.002,
        repeated: 0.002,
        refused: 0.002,
        outage_every: Span::days(4),
        reboot_every: Span::days(10),
        longest_outage: Span::minutes(4 * 60),
        crash: 2e-5,
        longest_crash: Span::minutes(20),
        quirks: true,
    };
}

pub struct FaultInjector {
    pub faults: Faults,
    random: ChaCha8Rng,
    /// There is no trouble before the first time, nor from the second on.
    season: (Timestamp, Timestamp),
    links: Vec<Link>,
}

#[derive(Debug, Clone, Copy)]
struct Link {
    /// When the latest message in each direction arrives. None overtakes another.
    busy: [Timestamp; 2],
    /// When its present or latest trouble is over.
    calm_from: Timestamp,
    informed: Timestamp,
}

impl FaultInjector {
    pub fn new(faults: Faults, seed: u64, chargers: usize, season: (Timestamp, Timestamp)) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(u64::MAX);
        let never = Timestamp::MIN;
        let link = Link { busy: [never; 2], calm_from: never, informed: never };
        Self { faults, random, season, links: vec![link; chargers] }
    }

    /// A charger's quirks, and how far its clock is ahead. No two clocks differ by more than `skew`.
    pub fn charger(&mut self, skew: Span) -> (Quirks, Span) {
        let quirks = Quirks::random(&mut self.random);
        let error = Span(self.random.random_range(-skew.0 / 2..=skew.0 / 2));
        (if self.faults.quirks { quirks } else { Quirks::default() }, error)
    }

    pub fn happens(&mut self, now: Timestamp, chance: f64) -> bool {
        self.in_season(now) && self.random.random_bool(chance)
    }

    /// Any span up to `longest`, with short ones as likely as long ones.
    pub fn lasting(&mut self, longest: Span) -> Span {
        Span((longest.0.max(1) as f64).powf(self.random.random_range(0.4..=1.0)) as i64)
    }

    /// When the next of some events comes that are `every` apart on average, unless trouble is over by then.
    pub fn next(&mut self, now: Timestamp, every: Span) -> Option<Timestamp> {
        let wait = -(1.0 - self.random.random::<f64>()).ln() * every.0 as f64;
        Some(now.max(self.season.0) + Span(wait as i64)).filter(|&at| at < self.season.1)
    }

    /// When an ordinary message, plan or write that starts `now` is done.
    pub fn after_latency(&mut self, now: Timestamp) -> Timestamp {
        let longest = if self.in_season(now) { self.faults.latency.0 } else { 0 };
        now + Span(self.random.random_range(0..=longest))
    }

    /// When a message arrives, and how many times. Only a frame can be lost or repeated.
    pub fn carry(
        &mut self,
        now: Timestamp,
        charger: usize,
        up: bool,
        frame: bool,
    ) -> (Timestamp, usize) {
        let mut at = self.after_latency(now);
        if self.happens(now, self.faults.late) {
            at = at + self.lasting(LATEST);
            self.trouble(now, charger, at);
        }
        let busy = &mut self.links[charger].busy[usize::from(up)];
        *busy = at.max(*busy);
        let at = *busy;
        if frame && self.happens(now, self.faults.lost) {
            self.trouble(now, charger, at);
            return (at, 0);
        }
        (at, 1 + usize::from(frame && self.happens(now, self.faults.repeated)))
    }

    /// Notes that a charger may be out of touch from `now` up to `until`.
    pub fn trouble(&mut self, now: Timestamp, charger: usize, until: Timestamp) {
        let informed = self.informed(now, charger);
        let link = &mut self.links[charger];
        (link.informed, link.calm_from) = (informed, link.calm_from.max(until));
    }

    /// Up to when the gateway has had a fair chance to pass its limits on to a charger.
    pub fn informed(&self, now: Timestamp, charger: usize) -> Timestamp {
        let link = &self.links[charger];
        if link.calm_from + RECOVERY <= now { now - PROMPT } else { link.informed }
    }

    fn in_season(&self, now: Timestamp) -> bool {
        (self.season.0..self.season.1).contains(&now)
    }
}
