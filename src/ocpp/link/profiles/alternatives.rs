//! Which other forms of profile are worth trying, given what a charger has accepted before.

use std::collections::VecDeque;

use crate::{
    ocpp::{ProfileKind, Purpose, Quirks, records::v1::ProvenRecord, write::ProfileForm},
    site::{Layer, Profile},
};

/// What the charger has accepted before. A refusal of the same is not blamed on its form.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Accepted {
    pub tx_default: bool,
    pub tx_profile: bool,
    pub absolute: bool,
    /// The most periods, rounded up to a power of two so that the record is seldom written.
    pub periods: u32,
    /// A limit with tenths of an amp.
    pub tenths: bool,
    pub valid_to: bool,
    /// The highest.
    pub stack_level: u32,
    /// A profile for fewer than three phases.
    pub fewer_phases: bool,
}

impl Accepted {
    pub fn restore(record: &ProvenRecord) -> Self {
        let &ProvenRecord {
            standing,
            session,
            absolute,
            periods,
            tenths,
            valid_to,
            stack_level,
            fewer_phases,
        } = record;
        Self {
            tx_default: standing,
            tx_profile: session,
            absolute,
            periods,
            tenths,
            valid_to,
            stack_level,
            fewer_phases,
        }
    }

    pub fn record(self) -> ProvenRecord {
        let Self {
            tx_default,
            tx_profile,
            absolute,
            periods,
            tenths,
            valid_to,
            stack_level,
            fewer_phases,
        } = self;
        ProvenRecord {
            standing: tx_default,
            session: tx_profile,
            absolute,
            periods,
            tenths,
            valid_to,
            stack_level,
            fewer_phases,
        }
    }

    pub fn any(self) -> bool {
        self.tx_default || self.tx_profile
    }

    /// With one more profile.
    pub fn with(self, profile: &Profile, form: ProfileForm) -> Self {
        let tx_default = profile.layer == Layer::TxDefault;
        Self {
            tx_default: self.tx_default || tx_default,
            tx_profile: self.tx_profile || !tx_default,
            absolute: self.absolute || form.kind == ProfileKind::Absolute,
            periods: self.periods.max((profile.periods.len() as u32).next_power_of_two()),
            tenths: self.tenths || has_tenths(profile) && !form.whole_amps,
            valid_to: self.valid_to || profile.valid_to.is_some(),
            stack_level: self.stack_level.max(form.stack_level_of(profile.connector)),
            fewer_phases: self.fewer_phases || has_fewer_phases(profile),
        }
    }
}

/// What a search for another form starts from.
pub struct Alternatives {
    pub form: ProfileForm,
    /// What the operator has set, which is never varied.
    pub configured: Quirks,
    pub accepted: Accepted,
    pub connectors: u32,
    /// What the charger says.
    pub max_stack_level: Option<u32>,
}

impl Alternatives {
    /// The forms that might be taken in place of a refused one, as changes to it, likeliest first.
    pub fn after_refusal(&self, refused: &Profile) -> VecDeque<Quirks> {
        let Self { form, configured, accepted, .. } = self;
        let tx_default = refused.layer == Layer::TxDefault;
        let same = Quirks::default;
        let mut forms = Vec::new();
        let proven_level = accepted.stack_level.max(form.stack_level);
        if form.stack_level_of(refused.connector) > proven_level
            && configured.shared_stack_level.is_none()
        {
            forms.push(Quirks { shared_stack_level: Some(true), ..same() });
        }
        let periods = refused.periods.len() as u32;
        if periods > 1 && periods > accepted.periods / 2 && configured.max_periods.is_none() {
            forms.extend([periods / 2, 1].map(|n| Quirks { max_periods: Some(n), ..same() }));
            forms.dedup();
        }
        let may_round = !accepted.tenths && !form.whole_amps && configured.whole_amps.is_none();
        if has_tenths(refused) && may_round {
            forms.push(Quirks { whole_amps: Some(true), ..same() });
        }
        if refused.valid_to.is_some() && !accepted.valid_to && configured.expires.is_none() {
            forms.push(Quirks { expires: Some(false), ..same() });
        }
        if form.always_phases
            && has_fewer_phases(refused)
            && !accepted.fewer_phases
            && configured.switches_phases.is_none()
        {
            forms.push(Quirks { switches_phases: Some(false), ..same() });
        }
        if form.purpose == Purpose::Maximum && configured.purpose.is_none() {
            forms.push(Quirks { purpose: Some(Purpose::Default), ..same() });
        }
        let default_is_proven =
            accepted.tx_default && accepted.absolute && form.kind == ProfileKind::Absolute;
        let is_proven = if tx_default { default_is_proven } else { accepted.tx_profile };
        if is_proven {
            return forms.into();
        }
        let kind = Some(form.kind.other()).filter(|_| configured.kind.is_none());
        forms.extend(kind.map(|_| Quirks { kind, ..same() }));
        if !accepted.any() && configured.unit.is_none() && refused.phases.is_some() {
            let unit = Some(form.unit.other());
            forms.push(Quirks { unit, ..same() });
            forms.extend(kind.map(|_| Quirks { unit, kind, ..same() }));
        }
        if !accepted.any() && tx_default && self.connectors == 1 {
            if !form.default_on_zero && configured.default_on_zero.is_none() {
                forms.push(Quirks { default_on_zero: Some(true), ..same() });
            }
            if form.purpose != Purpose::Maximum && configured.purpose.is_none() {
                forms.push(Quirks { purpose: Some(Purpose::Maximum), ..same() });
            }
        }
        if !tx_default && configured.purpose.is_none() {
            forms.push(Quirks { purpose: Some(Purpose::Default), ..same() });
        }
        forms.into()
    }

    /// The forms that might take effect where an accepted one had none, as changes to it, likeliest first.
    pub fn after_no_effect(&self, is_dc: bool) -> VecDeque<Quirks> {
        let Self { form, configured, .. } = self;
        let same = Quirks::default;
        let other_purpose = match form.purpose {
            Purpose::Transaction => Purpose::Default,
            Purpose::Default | Purpose::Maximum => Purpose::Transaction,
        };
        let purpose = Some(other_purpose).filter(|_| configured.purpose.is_none());
        let kind = Some(form.kind.other()).filter(|_| configured.kind.is_none());
        // Another system's profile may lie above the site's.
        let top = self
            .max_stack_level
            .map(|highest| highest.min(1000).saturating_sub(self.connectors - 1));
        let stack_level =
            top.filter(|&top| top > form.stack_level && configured.stack_level.is_none());
        let unit = Some(form.unit.other()).filter(|_| !is_dc && configured.unit.is_none());
        let mut forms = vec![
            Quirks { purpose, ..same() },
            Quirks { kind, ..same() },
            Quirks { stack_level, ..same() },
            Quirks { unit, ..same() },
        ];
        forms.extend(purpose.and(kind).map(|_| Quirks { purpose, kind, ..same() }));
        if self.connectors == 1 && configured.purpose.is_none() {
            if !form.default_on_zero && configured.default_on_zero.is_none() {
                forms.push(Quirks {
                    purpose: Some(Purpose::Default),
                    default_on_zero: Some(true),
                    ..same()
                });
            }
            if form.purpose != Purpose::Maximum {
                forms.push(Quirks { purpose: Some(Purpose::Maximum), ..same() });
            }
        }
        forms.into_iter().filter(|form| *form != same()).collect()
    }
}

fn has_fewer_phases(profile: &Profile) -> bool {
    profile.phases.is_some_and(|phases| phases < 3)
}

fn has_tenths(profile: &Profile) -> bool {
    profile.periods.iter().any(|&(_, amps)| (amps.0 + 1e-6).fract() > 0.05)
}
