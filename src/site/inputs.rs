//! What the outside says about the supply: limits, prices and forecasts.

use std::{collections::BTreeSet, sync::Arc};

use super::{Refusal, Site, Urgency, building::Metering, journal::Key};
use crate::{
    grid::{Signal, SignalKind, Supply},
    units::{Price, Span, Timestamp, Watts},
};

const MOST_SIGNALS: usize = 20_000;
/// Mechanisms see the signals of this stretch around the present, which is moved on now and then.
const BEHIND: Span = Span::days(1);
const AHEAD: Span = Span::days(8);
const RENEWAL: Span = Span::minutes(6 * 60);

#[derive(Debug)]
pub(super) struct Inputs {
    /// Those that were posted, in the order given.
    pub signals: Vec<Signal>,
    pub metering: Metering,
    rebuilt: Timestamp,
}

impl Inputs {
    pub fn new(now: Timestamp) -> Self {
        Self { signals: Vec::new(), metering: Metering::new(now), rebuilt: now }
    }
}

impl Site {
    /// Adds signals, in place of those with the same ids and, with `origin`, of all from there.
    pub(super) fn add_signals(
        &mut self,
        origin: Option<&str>,
        mut signals: Vec<Signal>,
    ) -> Result<Vec<Signal>, Refusal> {
        signals.iter().try_for_each(check)?;
        for signal in signals.iter_mut().filter(|signal| signal.id.is_empty()) {
            signal.id = self.new_id().0.to_string();
        }
        let mut ids = BTreeSet::new();
        let latest = signals.iter().rev().filter(|signal| ids.insert(&signal.id));
        let mut all: Vec<Signal> = latest.cloned().collect();
        let stays = |old: &&Signal| !ids.contains(&old.id) && origin != Some(&old.origin);
        all.extend(self.inputs.signals.iter().rev().filter(stays).cloned());
        all.retain(|signal| signal.end + BEHIND > self.now);
        all.reverse();
        if all.len() > MOST_SIGNALS {
            return Err(Refusal::Conflict(format!(
                "a site holds at most {MOST_SIGNALS} limits, prices and forecasts"
            )));
        }
        self.set_signals(all);
        Ok(signals)
    }

    pub(super) fn cancel_signal(&mut self, id: &str) -> Result<(), Refusal> {
        let rest: Vec<Signal> =
            self.inputs.signals.iter().filter(|signal| signal.id != id).cloned().collect();
        if rest.len() == self.inputs.signals.len() {
            return Err(Refusal::NotFound("such limit, price or forecast".to_owned()));
        }
        self.set_signals(rest);
        Ok(())
    }

    pub(super) fn tend_inputs(&mut self) {
        self.tend_metering();
        if self.inputs.signals.is_empty() && self.spec.supply.signals.is_empty() {
            return;
        }
        if self.now >= self.inputs.rebuilt + RENEWAL {
            self.inputs.signals.retain(|signal| signal.end + BEHIND > self.now);
            self.rebuild_supply();
            self.slipped();
        }
        self.chores_at(self.inputs.rebuilt + RENEWAL);
    }

    pub(super) fn rebuild_supply(&mut self) {
        let (now, base) = (self.now, &self.spec.supply);
        let near = |signal: &&Signal| signal.overlaps(now - BEHIND, now + AHEAD);
        // What has begun holds for the rest of the slot, which is all that is left to plan.
        let begun = |signal: &Signal| match signal.start <= now {
            true => {
                Signal { start: signal.start.min(now.floor(base.slots.length())), ..signal.clone() }
            }
            false => signal.clone(),
        };
        let lifted =
            |signal: &&Signal| matches!(signal.kind, SignalKind::Limit(_)) && signal.end <= now;
        let all = base.signals.iter().chain(&self.inputs.signals);
        self.supply = Arc::new(Supply {
            signals: all.filter(near).filter(|signal| !lifted(signal)).map(begun).collect(),
            building: self.inputs.metering.building(&self.spec),
            solar_now: self.inputs.metering.solar,
            tariff: base.tariff.clone(),
            solar: base.solar.clone(),
            ..*base
        });
        self.inputs.rebuilt = now;
    }

    fn set_signals(&mut self, signals: Vec<Signal>) {
        if signals != self.inputs.signals {
            self.account_fully();
            self.inputs.signals = signals;
            self.journal.touch(Key::Signals, Urgency::Now);
            self.rebuild_supply();
            self.chores_at(self.now + RENEWAL);
            self.slipped();
        }
    }
}

fn check(signal: &Signal) -> Result<(), Refusal> {
    let power = |power: Watts| (0.0..=1e12).contains(&power.0);
    let price = |price: Price| price.0.abs() <= 1e6;
    let (field, sound, problem) = match signal.kind {
        _ if signal.end <= signal.start => ("end", false, "must be after the start"),
        _ if signal.id.len() > 255 => ("id", false, "may have at most 255 characters"),
        SignalKind::Limit(limit) => ("kw", power(limit), "must be at least 0"),
        SignalKind::Price(grid) => ("price", price(grid), "must be from -1000000 to 1000000"),
        SignalKind::Solar(output) => (
            "kw",
            power(output.low)
                && power(output.high)
                && (output.low..=output.high).contains(&output.expected),
            "must be at least 0, and between the low and the high end",
        ),
        SignalKind::V2v { power: given, price: paid } => (
            "kw",
            power(given) && price(paid),
            "must be at least 0, with a price from -1000000 to 1000000",
        ),
    };
    sound.then_some(()).ok_or_else(|| Refusal::invalid(field, problem))
}
