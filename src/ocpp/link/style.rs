//! Which form of profile a charger takes, and the search for another when it refuses one.
//!
//! Each source of quirks outranks those before it: what the charger says, the built-in table, what
//! was learned from refusals, the operator's rules, and the charger's own entry in the configuration.

use std::collections::VecDeque;

use super::{Link, memory::Proven};
use crate::{
    grid::Rates,
    ocpp::{Pause, ProfileKind, Purpose, Quirks, Unit, context::Context, write::Style},
    site::{Abilities, Event, Layer, MAX_CONNECTORS, Profile},
    units::{Amps, Span, Timestamp},
};

/// Whatever a charger claims, no schedule is longer. It is OCPP 2.0.1's own limit.
const MAX_PERIODS: u32 = 1024;

/// Other forms to try, one for each refusal.
pub struct Search {
    /// The form being tried, as changes to the one that was refused.
    trying: Quirks,
    untried: VecDeque<Quirks>,
    /// The layer of the profile that was refused.
    layer: Layer,
    since: Timestamp,
}

/// A lesson drawn from a refused TxProfile. It was wrong if the transaction had ended by then.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Doubt {
    transaction: String,
    refused: Timestamp,
}

impl Link {
    /// Works out the quirks in force, and tells the site if the charger's abilities have changed.
    pub(super) fn review(&mut self, cx: &mut Context) {
        let mut quirks = self.memory.identity.as_ref().map(Quirks::built_in).unwrap_or_default();
        quirks.overlay(&self.memory.learned);
        if let Some(search) = &self.socket.search {
            quirks.overlay(&search.trying);
        }
        quirks.overlay(&self.configured_quirks(cx));
        self.quirks = quirks;
        if self.socket.abilities.is_some() {
            self.announce(cx);
        }
    }

    /// Tells the site what the charger can do, unless it knows.
    pub(super) fn announce(&mut self, cx: &mut Context) {
        let abilities = self.abilities(cx);
        if self.socket.abilities.as_ref() != Some(&abilities) {
            self.socket.abilities = Some(abilities.clone());
            cx.tell(Event::Ready { charger: self.id.clone(), abilities });
            self.drop_queued_profiles(cx, |_| true);
        }
    }

    pub(super) fn style(&self) -> Style {
        let (quirks, settings, alone) =
            (&self.quirks, &self.memory.settings, self.connectors() == 1);
        let purpose = match quirks.purpose.unwrap_or(Purpose::Transaction) {
            Purpose::Maximum if !alone => Purpose::Default,
            purpose => purpose,
        };
        let kind = match quirks.kind {
            // A maximum belongs to no transaction that a relative schedule could count from.
            _ if purpose == Purpose::Maximum => ProfileKind::Absolute,
            Some(kind) => kind,
            None if self.clock.unset => ProfileKind::Relative,
            None => ProfileKind::Absolute,
        };
        let untimed = quirks.kind == Some(ProfileKind::Relative) && purpose == Purpose::Default;
        let periods = quirks.max_periods.or(settings.max_periods).unwrap_or(1);
        Style {
            unit: quirks.unit.or(settings.unit).unwrap_or(Unit::Amps),
            kind,
            purpose,
            stack_level: quirks.stack_level.unwrap_or(0),
            max_periods: if untimed || self.clock.error.is_some() {
                1
            } else {
                periods.clamp(1, MAX_PERIODS)
            },
            default_on_zero: alone && quirks.default_on_zero == Some(true),
            whole_amps: quirks.whole_amps == Some(true),
        }
    }

    /// Moves on to the next form after a refusal. False when there is none.
    pub(super) fn try_another_form(
        &mut self,
        cx: &mut Context,
        refused: &Profile,
        kind: ProfileKind,
    ) -> bool {
        let (proven, unsaid) = (self.memory.proven, self.quirks.kind.is_none());
        let only_relative = (proven.standing || proven.session) && !proven.absolute;
        if only_relative && unsaid && kind == ProfileKind::Absolute {
            // All that it has taken was relative, because its clock was not set then.
            self.memory.learned.kind = Some(ProfileKind::Relative);
            self.remember(cx);
            self.review(cx);
            return true;
        }
        if self.socket.search.is_none() && !self.socket.searched {
            let (untried, layer) = (self.other_forms(cx, refused), refused.layer.clone());
            let search = Search { trying: Quirks::default(), untried, layer, since: cx.now };
            self.socket.search = Some(Box::new(search));
        }
        let Some(search) = &mut self.socket.search else { return false };
        match search.untried.pop_front() {
            Some(form) => search.trying = form,
            None => (self.socket.search, self.socket.searched) = (None, true),
        }
        self.review(cx);
        self.socket.search.is_some()
    }

    /// Remembers what an accepted profile proves, and the form that was being tried.
    pub(super) fn form_worked(&mut self, cx: &mut Context, profile: &Profile, kind: ProfileKind) {
        let (before, standing) = (self.memory.proven, profile.layer == Layer::TxDefault);
        self.memory.proven = Proven {
            standing: before.standing || standing,
            session: before.session || !standing,
            absolute: before.absolute || kind == ProfileKind::Absolute,
            // Rounded up, so that the memory is seldom written.
            periods: before.periods.max((profile.periods.len() as u32).next_power_of_two()),
            tenths: before.tenths || has_tenths(profile) && self.quirks.whole_amps != Some(true),
        };
        let settles = |search: &mut Box<Search>| {
            (search.layer == Layer::TxDefault) == standing || search.trying.purpose.is_some()
        };
        let search = self.socket.search.take_if(settles);
        if let Some(search) = &search {
            self.memory.learned.overlay(&search.trying);
            if let (Layer::Tx { transaction, .. }, Some(_)) = (&search.layer, search.trying.purpose)
            {
                self.memory.doubt =
                    Some(Doubt { transaction: transaction.clone(), refused: search.since });
            }
        }
        if search.is_some() || self.memory.proven != before {
            self.socket.searched = false;
            self.remember(cx);
        }
    }

    /// A charger must refuse a TxProfile for a transaction that is over, and its stop may come late.
    pub(super) fn reconsider_refusal(
        &mut self,
        cx: &mut Context,
        transaction: &str,
        ended: Timestamp,
    ) {
        let about_it = |search: &mut Box<Search>| matches!(&search.layer, Layer::Tx { transaction: refused, .. } if refused == transaction);
        if self.socket.search.take_if(about_it).is_some() {
            self.review(cx);
        }
        if let Some(doubt) = self.memory.doubt.take_if(|doubt| doubt.transaction == transaction) {
            if ended + cx.site.spec().skew + Span::seconds(1) < doubt.refused {
                self.memory.learned.purpose = None;
            }
            self.remember(cx);
            self.review(cx);
        }
    }

    fn configured_quirks(&self, cx: &Context) -> Quirks {
        let identity = self.memory.identity.clone().unwrap_or_default();
        let mut quirks = Quirks::from_rules(&cx.protocol.quirks, &identity);
        if let Some(spec) = cx.protocol.chargers.get(&self.id) {
            quirks.overlay(&spec.quirks);
        }
        quirks
    }

    fn abilities(&self, cx: &Context) -> Abilities {
        let (quirks, style) = (&self.quirks, self.style());
        let uncontrolled = if self.socket.mismatch {
            Some("it speaks OCPP 1.6 on a 2.0.1 connection")
        } else {
            (quirks.uncontrolled == Some(true)).then_some("the configuration says so")
        };
        let highest = Some(self.memory.highest_connector).filter(|&highest| highest > 0);
        Abilities {
            connectors: self.memory.settings.connectors.max(highest).map(|n| n.min(MAX_CONNECTORS)),
            max_periods: style.max_periods as usize,
            session_profiles: style.purpose == Purpose::Transaction,
            watts: style.unit == Unit::Watts && quirks.splits_watts != Some(true),
            rates: self.rates(&self.outlet(cx, 1).rates),
            uncontrolled: uncontrolled.map(str::to_owned),
            never_pause: quirks.pause == Some(Pause::Hold),
            confirm_pause: quirks.confirm_pause == Some(true) || quirks.pause == Some(Pause::Stop),
            overshoots: quirks.overshoots == Some(true),
            dead_band: Amps(quirks.dead_band_amps.unwrap_or(0.0)),
            raise_interval: Span::seconds(quirks.raise_interval_seconds.unwrap_or(0).into()),
        }
    }

    /// The charger's steps, if its quirks make them coarser than the configured ones.
    fn rates(&self, configured: &Rates) -> Option<Rates> {
        let mut rates = match &self.quirks.steps {
            Some(steps) => Rates::listed(&steps.iter().copied().map(Amps).collect::<Vec<_>>()),
            None => configured.clone(),
        };
        if self.quirks.whole_amps == Some(true) {
            rates = rates.shared_with(&Rates::stepped(Amps(1.0), rates.max(), Amps(1.0)));
        }
        if let Some(least) = self.quirks.min_amps {
            rates = rates.within(Amps(least), rates.max());
        }
        (rates != *configured).then_some(rates)
    }

    /// The forms that might be taken in place of a refused one, likeliest first.
    fn other_forms(&self, cx: &Context, refused: &Profile) -> VecDeque<Quirks> {
        let (fixed, style, proven) = (self.configured_quirks(cx), self.style(), self.memory.proven);
        let standing = refused.layer == Layer::TxDefault;
        let form = Quirks::default;
        let mut forms = Vec::new();
        let periods = refused.periods.len() as u32;
        if periods > 1 && periods > proven.periods / 2 && fixed.max_periods.is_none() {
            let fewer = [periods / 2, 1].into_iter().filter(|&fewer| fewer >= 1);
            forms.extend(fewer.map(|fewer| Quirks { max_periods: Some(fewer), ..form() }));
            forms.dedup();
        }
        if has_tenths(refused) && !proven.tenths && !style.whole_amps && fixed.whole_amps.is_none()
        {
            forms.push(Quirks { whole_amps: Some(true), ..form() });
        }
        if !standing && proven.session {
            return forms.into();
        }
        let kind = Some(style.kind.other()).filter(|_| fixed.kind.is_none());
        forms.extend(kind.map(|_| Quirks { kind, ..form() }));
        let untested = !proven.standing && !proven.session;
        if untested && fixed.unit.is_none() && refused.phases.is_some() {
            let unit = Some(style.unit.other());
            forms.push(Quirks { unit, ..form() });
            forms.extend(kind.map(|_| Quirks { unit, kind, ..form() }));
        }
        if untested && standing && self.connectors() == 1 {
            if !style.default_on_zero && fixed.default_on_zero.is_none() {
                forms.push(Quirks { default_on_zero: Some(true), ..form() });
            }
            if style.purpose != Purpose::Maximum && fixed.purpose.is_none() {
                forms.push(Quirks { purpose: Some(Purpose::Maximum), ..form() });
            }
        }
        if !standing && fixed.purpose.is_none() {
            forms.push(Quirks { purpose: Some(Purpose::Default), ..form() });
        }
        forms.into()
    }
}

fn has_tenths(profile: &Profile) -> bool {
    profile.periods.iter().any(|&(_, amps)| (amps.0 + 1e-6).fract() > 0.05)
}
