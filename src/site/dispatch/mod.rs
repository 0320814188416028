//! Mechanisms propose; dispatch decides.
//!
//! A connector's *envelope* is the most that it may draw at each moment from now on, given every
//! profile that it has accepted or might have. No envelope grows unless all of them together still
//! fit every limit, and none shrinks until the charger has said so.

mod defiant;
mod fitting;
mod held;
mod measure;
mod port;
mod shape;
mod timeline;
mod wants;

pub use held::{ALWAYS, Held, Known, Tier};
pub use measure::Dispatcher;
pub use port::Port;
pub use shape::periods;

use self::{port::Flight, timeline::Timeline, wants::Want};
use crate::{
    grid::{Network, OutletId, Schedule, Supply},
    units::{Amps, Slot, Span, Timestamp},
};

/// How long a raise waits for cuts that are on their way, before it takes what is free without them.
const PATIENCE: Span = Span::seconds(2);
/// How long a raise waits for the store, before the cuts in it go ahead alone.
const STORE_PATIENCE: Span = Span::seconds(1);

#[derive(Debug, Default)]
pub struct Dispatch {
    /// By outlet.
    pub ports: Vec<Port>,
    /// Set when envelopes may not fit, because a limit fell or a charger slipped. Cleared once they do.
    pub audit: bool,
    next_id: u64,
}

/// What one pass works with.
pub struct Pass<'a> {
    pub now: Timestamp,
    pub network: &'a Network,
    pub supply: &'a Supply,
    pub skew: Span,
    /// The ticket of the next batch.
    pub ticket: u64,
    pub present: Slot,
    /// The earliest slot that a charger's clock may still be in.
    pub first: Slot,
}

#[derive(Debug, Default)]
pub struct Verdicts {
    /// Outlets whose new flight only lowers, and can be sent now.
    pub cuts: Vec<OutletId>,
    /// Outlets whose new flight awaits the store.
    pub raises: Vec<OutletId>,
    pub wake: Option<Timestamp>,
    /// Set by an audit that has nothing left to cut: whether the envelopes still exceed a limit.
    pub overloaded: Option<bool>,
}

impl Dispatch {
    /// Lowers what should be lower, and raises what has room.
    pub fn reconcile(&mut self, pass: &Pass) -> Verdicts {
        let mut verdicts = Verdicts::default();
        let (mut wants, mut store_is_slow, mut cutting) = (Vec::new(), false, None);
        for (index, port) in self.ports.iter_mut().enumerate() {
            if port.is_dormant() {
                continue;
            }
            store_is_slow |= port.recall_if_stuck(pass, self.audit, &mut verdicts.wake);
            cutting = cutting.max(port.cutting_since(pass));
            if let Some(want) = port.want(pass, &mut verdicts.wake) {
                wants.push((OutletId(index), want));
            }
        }
        let raising = wants.iter().any(|(outlet, want)| {
            want.schedule.exceeds(&self.ports[outlet.0].envelope, pass.first)
        });
        let mut timeline = (raising || self.audit).then(|| {
            let reach = wants
                .iter()
                .filter_map(|(_, want)| want.schedule.steps().last())
                .map(|step| step.0)
                .max();
            pass.timeline(self.ports.iter().map(|port| &port.envelope), reach)
        });
        let fits = timeline.as_ref().filter(|_| self.audit).map(Timeline::fits);
        if let Some(timeline) = &mut timeline {
            self.clear_the_way(pass, timeline, &mut wants, fits == Some(false));
        }
        // Pure cuts go first, so that the raises know what to wait for.
        wants.sort_by_key(|(outlet, want)| !want.lowers(&self.ports[outlet.0], pass));
        for (outlet, want) in wants {
            let port = &self.ports[outlet.0];
            let sent = port.defiant().then(|| port.sent());
            let has = sent.as_ref().unwrap_or(&port.envelope);
            let raises = want.schedule.exceeds(has, pass.first);
            let confirmed = (fits == Some(false) && sent.is_none()).then(|| port.confirmed());
            let fitted = match (timeline.as_mut(), confirmed.flatten()) {
                // It may hold less than it is counted at, and then anything above that is a raise.
                (Some(timeline), Some(confirmed)) => {
                    timeline.change(outlet, has, &confirmed);
                    let fitted = timeline.clip(outlet, &port.steps(), &confirmed, &want.schedule);
                    timeline.change(outlet, &confirmed, has);
                    fitted
                }
                _ if !raises => want.schedule.clone(),
                _ if store_is_slow => {
                    want.schedule.combine(has, pass.first, |a, b| port.steps().floor(a.min(b)))
                }
                (Some(timeline), _) if sent.is_none() => {
                    timeline.clip(outlet, &port.steps(), has, &want.schedule)
                }
                _ => self.clip_defiant(pass, outlet, &want.schedule),
            };
            let port = &mut self.ports[outlet.0];
            let present = fitted.at(pass.present);
            if fitted.at(pass.first) < present && port.running().at(pass.present) <= present {
                // Another charger's slow clock may still be in the slot before.
                verdicts.wake =
                    earlier(verdicts.wake, pass.supply.slots.start(pass.present) + pass.skew);
                continue;
            }
            let waited = cutting.map(|since| since + PATIENCE).filter(|&until| until > pass.now);
            if let Some(until) =
                waited.filter(|_| fitted != want.schedule && !want.lowers(port, pass))
            {
                verdicts.wake = earlier(verdicts.wake, until);
                port.review = true;
                continue;
            }
            let Some(schedule) = want.settle(port, pass, &fitted) else { continue };
            let before = port.envelope.clone();
            let raises = schedule.exceeds(sent.as_ref().unwrap_or(&before), pass.first);
            self.next_id += 1;
            let awaits = raises.then_some(pass.ticket);
            port.flight = Some(Flight {
                id: self.next_id,
                tier: want.tier,
                schedule,
                since: pass.now,
                awaits,
                void: false,
            });
            port.refresh();
            cutting = cutting.max(port.cutting_since(pass));
            if raises {
                port.raised_at = Some(pass.now);
                timeline
                    .iter_mut()
                    .for_each(|timeline| timeline.change(outlet, &before, &port.envelope));
                verdicts.raises.push(outlet);
                verdicts.wake = earlier(verdicts.wake, pass.now + STORE_PATIENCE);
            } else {
                verdicts.cuts.push(outlet);
            }
        }
        let settled = |port: &Port| port.flight.is_none() && port.setting_up(pass.now).is_none();
        verdicts.overloaded =
            fits.filter(|&fits| fits || self.ports.iter().all(settled)).map(|fits| !fits);
        self.audit &= fits != Some(true);
        verdicts
    }

    /// Adds a want for each charger whose outdated schedule exceeds a limit, or blocks a raise that matters.
    fn clear_the_way(
        &self,
        pass: &Pass,
        timeline: &mut Timeline,
        wants: &mut Vec<(OutletId, Want)>,
        overloaded: bool,
    ) {
        let first = pass.first;
        let mut hoped = None;
        for (outlet, want) in wants.iter() {
            let port = &self.ports[outlet.0];
            if want.schedule.exceeds(&port.envelope, first)
                && want.misses(
                    port,
                    pass,
                    &timeline.clip(*outlet, &port.steps(), &port.envelope, &want.schedule),
                )
            {
                let raised = want.schedule.combine(&port.envelope, first, Amps::max);
                hoped.get_or_insert_with(|| timeline.clone()).change(
                    *outlet,
                    &port.envelope,
                    &raised,
                );
            }
        }
        let Some(mut hoped) = hoped.or_else(|| overloaded.then(|| timeline.clone())) else {
            return;
        };
        // What is on its way down already is in nobody's way.
        let mut wanted = vec![None; self.ports.len()];
        for (position, (outlet, _)) in wants.iter().enumerate() {
            wanted[outlet.0] = Some(position);
        }
        for (index, port) in self.ports.iter().enumerate() {
            let coming = wanted[index]
                .map(|position| &wants[position].1.schedule)
                .or(port.flight.as_ref().map(|f| &f.schedule));
            if let Some(coming) = coming.filter(|_| port.steerable()) {
                let lowered =
                    coming.combine(&port.envelope, first, |a, b| a.max(port.floor()).min(b));
                if let Some(position) = wanted[index]
                    .filter(|_| hoped.in_the_way(OutletId(index), &port.envelope, &lowered))
                {
                    wants[position].1.forced = true;
                }
                hoped.change(OutletId(index), &port.envelope, &lowered);
            }
        }
        for (index, port) in self
            .ports
            .iter()
            .enumerate()
            .filter(|(index, port)| wanted[*index].is_none() && port.flight.is_none())
        {
            let Some(want) = port.forced_want(pass) else { continue };
            let lowered =
                want.schedule.combine(&port.envelope, first, |a, b| a.max(port.floor()).min(b));
            if hoped.in_the_way(OutletId(index), &port.envelope, &lowered) {
                hoped.change(OutletId(index), &port.envelope, &lowered);
                wants.push((OutletId(index), want));
            }
        }
    }
}

impl<'a> Pass<'a> {
    pub fn new(
        now: Timestamp,
        network: &'a Network,
        supply: &'a Supply,
        skew: Span,
        ticket: u64,
    ) -> Self {
        let (present, first) = (supply.slots.at(now), supply.slots.at(now - skew));
        Self { now, network, supply, skew, ticket, present, first }
    }

    fn timeline<'s>(
        &self,
        held: impl Iterator<Item = &'s Schedule>,
        reach: Option<Slot>,
    ) -> Timeline<'a> {
        let (first, present) = (self.first, self.present);
        Timeline::new(
            self.network,
            self.supply,
            (first, present),
            (0..).map(OutletId).zip(held),
            reach.unwrap_or(present),
        )
    }
}

/// The earlier of a time that may be unset and another.
pub fn earlier(time: Option<Timestamp>, other: Timestamp) -> Option<Timestamp> {
    Some(time.map_or(other, |time| time.min(other)))
}
