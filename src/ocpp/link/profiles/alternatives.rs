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
}

impl Accepted {
    pub fn restore(record: &ProvenRecord) -> Self {
        let &ProvenRecord { standing, session, absolute, periods, tenths } = record;
        Self { tx_default: standing, tx_profile: session, absolute, periods, tenths }
    }

    pub fn record(self) -> ProvenRecord {
        let Self { tx_default, tx_profile, absolute, periods, tenths } = self;
        ProvenRecord { standing: tx_default, session: tx_profile, absolute, periods, tenths }
    }

    pub fn any(self) -> bool {
        self.tx_default || self.tx_profile
    }

    /// With one more profile.
    pub fn with(self, profile: &Profile, kind: ProfileKind, whole_amps: bool) -> Self {
        let tx_default = profile.layer == Layer::TxDefault;
        Self {
            tx_default: self.tx_default || tx_default,
            tx_profile: self.tx_profile || !tx_default,
            absolute: self.absolute || kind == ProfileKind::Absolute,
            periods: self.periods.max((profile.periods.len() as u32).next_power_of_two()),
            tenths: self.tenths || has_tenths(profile) && !whole_amps,
        }
    }
}

/// What a search for another form starts from.
pub struct Alternatives {
    pub form: ProfileForm,
    /// What the operator has set, which is never varied.
    pub configured: Quirks,
    pub accepted: Accepted,
    pub one_connector: bool,
}

impl Alternatives {
    /// The forms that might be taken in place of a refused one, as changes to it, likeliest first.
    pub fn after_refusal(&self, refused: &Profile) -> VecDeque<Quirks> {
        let Self { form, configured, accepted, one_connector } = self;
        let tx_default = refused.layer == Layer::TxDefault;
        let same = Quirks::default;
        let mut forms = Vec::new();
        let periods = refused.periods.len() as u32;
        if periods > 1 && periods > accepted.periods / 2 && configured.max_periods.is_none() {
            forms.extend([periods / 2, 1].map(|n| Quirks { max_periods: Some(n), ..same() }));
            forms.dedup();
        }
        let may_round = !accepted.tenths && !form.whole_amps && configured.whole_amps.is_none();
        if has_tenths(refused) && may_round {
            forms.push(Quirks { whole_amps: Some(true), ..same() });
        }
        if !tx_default && accepted.tx_profile {
            return forms.into();
        }
        let kind = Some(form.kind.other()).filter(|_| configured.kind.is_none());
        forms.extend(kind.map(|_| Quirks { kind, ..same() }));
        if !accepted.any() && configured.unit.is_none() && refused.phases.is_some() {
            let unit = Some(form.unit.other());
            forms.push(Quirks { unit, ..same() });
            forms.extend(kind.map(|_| Quirks { unit, kind, ..same() }));
        }
        if !accepted.any() && tx_default && *one_connector {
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
}

fn has_tenths(profile: &Profile) -> bool {
    profile.periods.iter().any(|&(_, amps)| (amps.0 + 1e-6).fract() > 0.05)
}
