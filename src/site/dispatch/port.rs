//! One connector as dispatch sees it: what it may draw, and what it should.

use std::sync::Arc;

use super::held::{ALWAYS, Held, Known, Tier, widen};
use crate::{
    grid::{Rates, Schedule},
    site::{Abilities, Outcome},
    units::{Amps, Slot, Span, Timestamp},
};

/// How long an idle connector whose profile is on its way is left out of the plan.
const SET_UP: Span = Span::seconds(10);
/// A car may still be following a limit that was replaced this long ago.
const RECENT: Span = Span::seconds(15);

/// A profile that has been decided on and has no outcome yet.
#[derive(Debug, Clone)]
pub struct Flight {
    pub id: u64,
    pub tier: Tier,
    pub schedule: Schedule,
    pub since: Timestamp,
    /// A raise is not sent until the batch with this ticket is stored.
    pub awaits: Option<u64>,
    /// Its session has ended.
    pub void: bool,
}

#[derive(Debug, Clone)]
pub struct Port {
    pub held: Held,
    pub rates: Rates,
    /// The configured fallback, and the one that fits the present limits.
    pub configured_fallback: Amps,
    pub fallback: Amps,
    /// Set while the charger can take profiles.
    pub abilities: Option<Arc<Abilities>>,
    /// Why the link last said that it cannot be controlled.
    pub uncontrolled: bool,
    pub in_session: bool,
    /// The most periods that its car takes.
    pub car_periods: Option<usize>,
    /// What the plan wants for its session. `None` until a plan has seen the session.
    pub target: Option<Schedule>,
    /// The target has changed since it was last held against the running schedule.
    pub review: bool,
    /// Its car takes less than its target, so a cut to that can wait until another needs the room.
    pub slack: bool,
    pub flight: Option<Flight>,
    /// The most that it may draw at each moment, whichever messages were lost.
    pub envelope: Schedule,
    /// Since when its standing profile has been unknown.
    pub unknown_since: Option<Timestamp>,
    pub raised_at: Option<Timestamp>,
    /// When a profile last changed its session's present limit, and from what.
    pub changed: Option<(Timestamp, Amps)>,
    /// Its rating for ever.
    full: Schedule,
}

impl Port {
    pub fn new(rates: Rates, fallback: Amps) -> Self {
        let mut port = Self {
            held: Held::default(),
            full: Schedule::default(),
            rates: rates.clone(),
            configured_fallback: fallback,
            fallback,
            abilities: None,
            uncontrolled: false,
            in_session: false,
            car_periods: None,
            target: None,
            review: false,
            slack: false,
            flight: None,
            envelope: Schedule::default(),
            unknown_since: None,
            raised_at: None,
            changed: None,
        };
        port.configure(rates, fallback);
        port
    }

    pub fn configure(&mut self, rates: Rates, fallback: Amps) {
        self.full = Schedule::constant(ALWAYS, rates.max());
        (self.rates, self.configured_fallback, self.fallback) = (rates, fallback, fallback);
        self.refresh();
    }

    /// What to store. A profile in flight may have arrived by the time that it is read back.
    pub fn stored(&self) -> Held {
        let mut held = self.held.clone();
        if let Some(flight) = self.flight.as_ref().filter(|flight| !flight.void) {
            widen(&mut held.tier(flight.tier).unanswered, &flight.schedule);
        }
        held
    }

    /// The schedule that it is taken to be running.
    pub fn running(&self) -> &Schedule {
        self.held
            .session
            .accepted
            .as_ref()
            .or(self.held.standing.accepted.as_ref())
            .unwrap_or(&self.full)
    }

    /// What it has confirmed, if its envelope also counts what it only might hold.
    pub fn confirmed(&self) -> Option<Schedule> {
        let Held { standing, session, .. } = &self.held;
        if standing.accepted.is_none() {
            return Some(Schedule::default());
        }
        (standing.may_hold_more() || session.may_hold_more()).then(|| self.running().clone())
    }

    /// Whether it refuses or ignores its profiles, and so is reserved at its full rating.
    pub fn defiant(&self) -> bool {
        self.uncontrolled
            || self.held.ignores
            || self.held.standing.refused
            || self.held.session.refused
    }

    /// Whether it holds nothing, should hold nothing, and has confirmed that. Most are, most of the time.
    #[inline]
    pub fn is_dormant(&self) -> bool {
        self.envelope.steps().is_empty()
            && !self.in_session
            && self.flight.is_none()
            && self.configured_fallback.0 == 0.0
            && !self.held.standing.in_doubt()
    }

    /// Whether a plan can move it.
    pub fn steerable(&self) -> bool {
        let answers = self.held.standing.failures == 0 && self.held.session.failures == 0;
        let overruled = self.carrier() == Tier::Standing && self.held.session.accepted.is_some();
        self.abilities.is_some()
            && self.held.standing.accepted.is_some()
            && answers
            && !overruled
            && !self.defiant()
    }

    /// The tier that carries a session's schedule.
    pub fn carrier(&self) -> Tier {
        if self.abilities.as_ref().is_none_or(|a| a.session_profiles) {
            Tier::Session
        } else {
            Tier::Standing
        }
    }

    /// Quirks around pauses need each pause to be a profile of its own.
    pub fn max_periods(&self) -> usize {
        let own = self
            .abilities
            .as_ref()
            .map_or(1, |a| if a.confirm_pause || a.overshoots { 1 } else { a.max_periods });
        own.min(self.car_periods.unwrap_or(own)).max(1)
    }

    pub fn overshoots(&self) -> bool {
        self.abilities.as_ref().is_some_and(|abilities| abilities.overshoots)
    }

    pub fn takes_watts(&self) -> bool {
        self.abilities.as_ref().is_some_and(|abilities| abilities.watts)
    }

    /// The current that its session's schedule never goes below.
    pub fn least(&self) -> Amps {
        let never_pause = self.in_session && self.abilities.as_ref().is_some_and(|a| a.never_pause);
        if never_pause { self.steps().min() } else { Amps::ZERO }
    }

    /// The current that its car may take whatever the plan says.
    pub fn granted(&self) -> Amps {
        self.fallback.max(self.least())
    }

    /// The current that it holds whatever the plan says, while it is steerable.
    pub fn floor(&self) -> Amps {
        self.granted().max(self.held.lingering)
    }

    /// The steps of the configuration that the charger really has.
    pub fn steps(&self) -> Rates {
        match self.abilities.as_ref().and_then(|abilities| abilities.rates.as_ref()) {
            Some(own) => own.within(self.rates.min(), self.rates.max()),
            None => self.rates.clone(),
        }
    }

    /// Until when a plan may leave it out, though it could draw its rating. Nothing is raised
    /// against it meanwhile, but the others are not cut each time that an idle charger boots.
    pub fn setting_up(&self, now: Timestamp) -> Option<Timestamp> {
        self.unknown_since
            .map(|since| since + SET_UP)
            .filter(|&end| now < end && !self.in_session && !self.defiant())
    }

    /// What a plan must leave for it.
    pub fn reserved(&self, now: Timestamp, first: Slot) -> Schedule {
        if self.steerable() || self.setting_up(now).is_some() {
            Schedule::constant(first, self.floor())
        } else {
            self.envelope.since(first)
        }
    }

    /// Applies the outcome of the profile in flight.
    pub fn land(&mut self, now: Timestamp, present: Slot, outcome: Outcome) {
        let Some(flight) = self.flight.take() else { return };
        let before = self.running().at(present);
        let known = self.held.tier(flight.tier);
        match outcome {
            _ if flight.void => {}
            Outcome::Accepted => {
                *known = Known { accepted: Some(flight.schedule), ..Known::default() }
            }
            Outcome::Dropped => {
                widen(&mut known.declined, &flight.schedule);
                known.resend = true;
            }
            Outcome::Refused => {
                widen(&mut known.declined, &flight.schedule);
                known.refused = true;
                known.fail(now);
            }
            Outcome::Unanswered => {
                widen(&mut known.unanswered, &flight.schedule);
                known.fail(now);
            }
        }
        let after = self.running().at(present);
        if self.in_session && after != before {
            let recent =
                self.changed.filter(|&(at, _)| at + RECENT > now).map(|(_, before)| before);
            self.changed = Some((now, recent.map_or(before, |recent| recent.max(before))));
            let doubtful =
                after.0 == 0.0 && self.abilities.as_ref().is_some_and(|a| a.confirm_pause);
            self.held.lingering = if doubtful { before } else { Amps::ZERO };
        }
        if self.held.standing.accepted.is_some() {
            self.unknown_since = None;
        }
        self.refresh();
    }

    /// Forgets the profile in flight, which may have been sent unless it still awaits the store.
    pub fn abandon(&mut self) {
        if self.flight.as_ref().is_some_and(|flight| flight.awaits.is_none()) {
            self.held = self.stored();
        }
        self.flight = None;
        self.refresh();
    }

    /// Takes back a profile that still awaits the store.
    pub fn recall(&mut self) {
        if self.flight.as_ref().is_some_and(|flight| flight.awaits.is_some()) {
            (self.review, self.raised_at) = (true, None);
            self.abandon();
        }
    }

    /// Works out the envelope again.
    pub fn refresh(&mut self) {
        if self.carrier() == Tier::Standing {
            // It takes no session's profile in any form, so no later one would lift the doubt.
            self.held.session.declined = None;
        }
        self.envelope =
            if self.held.seen && self.defiant() { self.full.clone() } else { self.allowed() };
    }

    /// The most that its profiles may allow. Only a defiant charger's envelope is more.
    pub fn allowed(&self) -> Schedule {
        match self.held.standing.accepted {
            _ if !self.held.seen => Schedule::constant(ALWAYS, self.fallback),
            Some(_) => (self.held.standing.declined.iter().chain(&self.held.session.declined))
                .fold(self.sent(), |most, other| most.combine(other, ALWAYS, Amps::max)),
            None => self.full.clone(),
        }
    }

    /// The most of all that it has been sent and has not declined.
    pub fn sent(&self) -> Schedule {
        let Held { standing, session, lingering, .. } = &self.held;
        let flying = self.flight.as_ref().filter(|flight| !flight.void).map(|f| &f.schedule);
        let lingering = (lingering.0 > 0.0).then(|| Schedule::constant(ALWAYS, *lingering));
        let others = [&standing.unanswered, &session.accepted, &session.unanswered, &lingering];
        let (others, first) =
            (others.into_iter().flatten().chain(flying), standing.accepted.clone());
        others.fold(first.unwrap_or_default(), |most, other| most.combine(other, ALWAYS, Amps::max))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_profile_counts_until_a_later_one_is_accepted_whatever_became_of_it() {
        for outcome in [Outcome::Refused, Outcome::Dropped, Outcome::Unanswered] {
            let mut port = Port::new(Rates::stepped(Amps(6.0), Amps(32.0), Amps(1.0)), Amps::ZERO);
            (port.held.seen, port.held.standing.accepted) = (true, Some(Schedule::default()));
            let mut send = |amps, outcome| {
                let (schedule, since) = (Schedule::constant(Slot(0), Amps(amps)), Timestamp(0));
                port.flight = Some(Flight {
                    id: 1,
                    tier: Tier::Session,
                    schedule,
                    since,
                    awaits: None,
                    void: false,
                });
                port.land(since, Slot(0), outcome);
                port.allowed().at(Slot(0))
            };
            assert_eq!(send(12.0, outcome), Amps(12.0), "{outcome:?}");
            assert_eq!(send(6.0, outcome), Amps(12.0), "{outcome:?}");
            assert_eq!(send(6.0, Outcome::Accepted), Amps(6.0), "{outcome:?}");
        }
    }
}
