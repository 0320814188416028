//! Decides, from a seed, what goes wrong and when.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{
    replay::charger::{Behaviour, Behaviours, Model},
    units::{Span, Timestamp},
};

/// Long enough for a call to time out and be sent again.
const LATEST: Span = Span::seconds(90);
/// This long after a lost, late or refused message, a charger must be following every earlier limit.
const RECOVERY: Span = Span::minutes(6);
/// The same after a reconnection. On a slow link this many messages are allowed for as well.
const RECONNECTION: (Span, i64) = (Span::seconds(30), 80);
/// From then on, a new limit must reach it within this time, which allows for one call that times out.
const PROMPT: Span = Span::minutes(1);
/// On a slower link, a charger that has booted cannot accept its profiles within a few seconds.
const QUICK_LINK: Span = Span(500);
/// The chance that a charger plays the behaviours that were chosen. The others are its plain neighbours.
const PLAYS_CHOSEN: f64 = 0.6;

/// Which behaviours the chargers play.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mix {
    /// Each charger draws each of these by its share.
    Sampled(Behaviours),
    /// A charger plays all of these, or none.
    Chosen(Behaviours),
}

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
    pub mix: Mix,
    /// Whether the configuration is reloaded, and whether the gateway is restored from a backup.
    pub reloads: bool,
    pub restores: bool,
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
        mix: Mix::Sampled(Behaviours::ALL.without(Behaviours::of(&[Behaviour::CpmsRepeatsIds]))),
        reloads: false,
        restores: false,
    };
}

pub struct FaultInjector {
    pub faults: Faults,
    random: ChaCha8Rng,
    /// There is no fault before the first time, nor from the second on.
    season: (Timestamp, Timestamp),
    links: Vec<Link>,
}

#[derive(Debug, Clone, Copy)]
struct Link {
    /// When the latest message in each direction arrives. None overtakes another.
    busy: [Timestamp; 2],
    /// When it will have recovered from its present or latest fault.
    steady_from: Timestamp,
    informed: Timestamp,
    doubtful: bool,
}

/// How well the gateway can reach a charger.
#[derive(Debug, Clone, Copy)]
pub struct Contact {
    /// Up to when the gateway has had a fair chance to pass its limits on to it.
    pub informed: Timestamp,
    /// From when no fault affects it. This may be in the future.
    pub steady_from: Timestamp,
    /// The gateway cannot know which profiles it holds.
    pub doubtful: bool,
}

impl Contact {
    pub fn perfect(now: Timestamp) -> Self {
        Self { informed: now, steady_from: Timestamp::MIN, doubtful: false }
    }
}

impl FaultInjector {
    pub fn new(faults: Faults, seed: u64, chargers: usize, season: (Timestamp, Timestamp)) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(u64::MAX);
        let never = Timestamp::MIN;
        let link = Link { busy: [never; 2], steady_from: never, informed: never, doubtful: false };
        Self { faults, random, season, links: vec![link; chargers] }
    }

    /// Gives a plain charger its behaviours and its clock. No two clocks differ by more than `skew`.
    pub fn model(&mut self, plain: Model, skew: Span) -> Model {
        let behaviours = match self.faults.mix {
            Mix::Sampled(all) => all.sample(&mut self.random),
            Mix::Chosen(chosen) if self.random.random_bool(PLAYS_CHOSEN) => chosen,
            Mix::Chosen(_) => Behaviours::default(),
        };
        let clock_error = Span(self.random.random_range(-skew.0 / 2..=skew.0 / 2));
        Model { behaviours: behaviours.playable(plain.version), clock_error, typed: false, ..plain }
    }

    /// A number below `count`.
    pub fn pick(&mut self, count: usize) -> usize {
        self.random.random_range(0..count)
    }

    pub fn happens(&mut self, now: Timestamp, chance: f64) -> bool {
        self.in_season(now) && self.random.random_bool(chance)
    }

    /// Any span up to `longest`, with short ones as likely as long ones.
    pub fn lasting(&mut self, longest: Span) -> Span {
        Span((longest.0.max(1) as f64).powf(self.random.random_range(0.4..=1.0)) as i64)
    }

    /// When the next of some events comes that are `every` apart on average, unless faults have ended by then.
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
            self.message_failed(now, charger, at);
        }
        let busy = &mut self.links[charger].busy[usize::from(up)];
        *busy = at.max(*busy);
        let at = *busy;
        if frame && self.happens(now, self.faults.lost) {
            self.message_failed(now, charger, at);
            return (at, 0);
        }
        (at, 1 + usize::from(frame && self.happens(now, self.faults.repeated)))
    }

    /// Notes that a message to or from a charger was lost or refused, or arrives only at `until`.
    pub fn message_failed(&mut self, now: Timestamp, charger: usize, until: Timestamp) {
        self.unsteady(now, charger, until + RECOVERY);
        self.doubt(charger);
    }

    /// Notes that a charger has no socket from `now` up to `until`.
    pub fn disconnected(&mut self, now: Timestamp, charger: usize, until: Timestamp) {
        let (wait, messages) = RECONNECTION;
        self.unsteady(now, charger, until + wait + self.faults.latency * messages);
        self.links[charger].doubtful |= self.faults.latency > QUICK_LINK;
    }

    /// Notes that until it recovers, the gateway cannot know which profiles a charger holds.
    pub fn doubt(&mut self, charger: usize) {
        self.links[charger].doubtful = true;
    }

    pub fn contact(&self, now: Timestamp, charger: usize) -> Contact {
        let Link { steady_from, informed, doubtful, .. } = self.links[charger];
        match steady_from <= now {
            true => Contact { informed: now - PROMPT, steady_from, doubtful: false },
            false => Contact { informed, steady_from, doubtful },
        }
    }

    fn unsteady(&mut self, now: Timestamp, charger: usize, until: Timestamp) {
        let Contact { informed, steady_from, doubtful } = self.contact(now, charger);
        let link = &mut self.links[charger];
        (link.informed, link.steady_from, link.doubtful) =
            (informed, steady_from.max(until), doubtful);
    }

    fn in_season(&self, now: Timestamp) -> bool {
        (self.season.0..self.season.1).contains(&now)
    }
}
