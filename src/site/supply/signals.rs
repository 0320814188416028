//! The limits, prices and forecasts that were posted to the site.

use std::collections::BTreeSet;

use crate::{
    grid::{Signal, SignalKind},
    site::{
        Refusal, Urgency,
        context::Context,
        records::{Key, Stored},
    },
    units::{Price, Span, Timestamp, Watts},
};

const MOST_SIGNALS: usize = 20_000;
/// Mechanisms see the signals of this stretch around the present.
const BEHIND: Span = Span::days(1);
const AHEAD: Span = Span::days(8);

#[derive(Debug, Default)]
pub struct Signals {
    /// In the order given.
    posted: Vec<Signal>,
}

impl Signals {
    pub fn all(&self) -> &[Signal] {
        &self.posted
    }

    /// The list with `new` in place of those with the same ids and, with `origin`, of all from there.
    /// A signal without an id is given one.
    pub fn with(
        &self,
        cx: &mut Context,
        origin: Option<&str>,
        new: &mut [Signal],
    ) -> Result<Vec<Signal>, Refusal> {
        new.iter().try_for_each(check)?;
        for signal in new.iter_mut().filter(|signal| signal.id.is_empty()) {
            signal.id = cx.new_id().0.to_string();
        }
        let mut ids = BTreeSet::new();
        let mut all: Vec<Signal> =
            new.iter().rev().filter(|signal| ids.insert(&signal.id)).cloned().collect();
        let stays = |old: &&Signal| !ids.contains(&old.id) && origin != Some(&old.origin);
        all.extend(self.posted.iter().rev().filter(stays).cloned());
        all.retain(|signal| signal.end + BEHIND > cx.now());
        all.reverse();
        if all.len() > MOST_SIGNALS {
            return Err(Refusal::Conflict(format!(
                "a site holds at most {MOST_SIGNALS} limits, prices and forecasts"
            )));
        }
        Ok(all)
    }

    /// The list without the signal that has this id.
    pub fn without(&self, id: &str) -> Result<Vec<Signal>, Refusal> {
        let rest: Vec<Signal> =
            self.posted.iter().filter(|signal| signal.id != id).cloned().collect();
        if rest.len() == self.posted.len() {
            return Err(Refusal::NotFound("such limit, price or forecast".to_owned()));
        }
        Ok(rest)
    }

    pub fn replace(&mut self, cx: &mut Context, signals: Vec<Signal>) {
        self.posted = signals;
        cx.journal.touch(Key::Signals, Urgency::Now);
    }

    pub fn forget_old(&mut self, now: Timestamp) {
        self.posted.retain(|signal| signal.end + BEHIND > now);
    }

    /// The configured and the posted signals that matter now.
    pub fn in_force(&self, cx: &Context) -> Vec<Signal> {
        let (now, base) = (cx.now(), &cx.spec().supply);
        let near = |signal: &&Signal| signal.overlaps(now - BEHIND, now + AHEAD);
        let lifted = |signal: &&Signal| signal.kind.is_limit() && signal.end <= now;
        // What has begun holds for the rest of the slot, which is all that is left to plan.
        let begun = |signal: &Signal| match signal.start <= now {
            true => {
                Signal { start: signal.start.min(now.floor(base.slots.length())), ..signal.clone() }
            }
            false => signal.clone(),
        };
        let all = base.signals.iter().chain(&self.posted);
        all.filter(near).filter(|signal| !lifted(signal)).map(begun).collect()
    }

    pub fn to_json(&self) -> Option<String> {
        self.posted.to_json()
    }

    pub fn from_json(json: &str) -> serde_json::Result<Self> {
        Ok(Self { posted: Stored::from_json(json)? })
    }
}

fn check(signal: &Signal) -> Result<(), Refusal> {
    let power = |power: Watts| (0.0..=1e12).contains(&power.0);
    let price = |price: Price| price.0.abs() <= 1e6;
    let (field, valid, problem) = match signal.kind {
        _ if signal.end <= signal.start => ("end", false, "must be after the start"),
        _ if signal.id.len() > 255 => ("id", false, "may have at most 255 characters"),
        SignalKind::Limit(limit) | SignalKind::ChargerLimit(limit) => {
            ("kw", power(limit), "must be at least 0")
        }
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
    valid.then_some(()).ok_or_else(|| Refusal::invalid(field, problem))
}
