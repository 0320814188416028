//! The change between steering and observing.
//!
//! While the site steers, only its own profiles are in the charger. While it observes, only the
//! CPMS's and the operator's are. What is still to be moved is stored, since a default of zero that
//! was left behind would stop every car, and an external profile would outrank the site's.

use std::collections::BTreeSet;

use super::profile::{ExternalProfile, Scope};
use crate::ocpp::{
    Version,
    context::Context,
    link::calls::answer::Answer,
    records::v1::HandoverRecord,
    write::{self, Request},
};

const MAX_PASSED: usize = 1024;

/// Profiles that the charger may hold, by id.
pub struct Handover {
    /// The site's own, which are to be cleared.
    released: BTreeSet<i64>,
    /// The external ones.
    passed: BTreeSet<i64>,
    /// A call got no answer. The rest waits for the next connection, or timeouts would close this one.
    stalled: bool,
}

#[derive(Debug, Clone, Copy)]
pub enum HandoverCall {
    ClearOwn(i64),
    ClearExternal(i64),
    SetExternal,
}

impl Handover {
    pub fn restore(HandoverRecord { released, passed }: HandoverRecord) -> Self {
        Self { released, passed, stalled: false }
    }

    pub fn record(&self) -> HandoverRecord {
        HandoverRecord { released: self.released.clone(), passed: self.passed.clone() }
    }

    pub fn disconnected(&mut self) {
        self.stalled = false;
    }

    pub fn release_own_profiles(&mut self, cx: &mut Context, connectors: u32) {
        self.released.extend((1..=connectors).flat_map(write::profile_ids).map(i64::from));
        cx.mark_link_changed();
    }

    /// The site is sending profiles again, which replace its old ones.
    pub fn keep_own_profiles(&mut self, cx: &mut Context) {
        if !std::mem::take(&mut self.released).is_empty() {
            cx.mark_link_changed();
        }
    }

    pub fn passed_to_charger(&mut self, cx: &mut Context, id: i64) {
        // A CPMS that never reuses an id counts upward, so the lowest is long gone.
        if self.passed.len() >= MAX_PASSED {
            self.passed.pop_first();
        }
        self.passed.insert(id);
        cx.mark_link_changed();
    }

    /// The next call that is owed to the charger. It goes before any other.
    pub fn next_call(
        &mut self,
        cx: &mut Context,
        version: Version,
        external: &[ExternalProfile],
    ) -> Option<(HandoverCall, Request)> {
        let clear = |id: i64| write::clear_profile(version, id);
        if self.stalled {
            return None;
        } else if let Some(&id) = self.released.first() {
            return Some((HandoverCall::ClearOwn(id), clear(id)));
        } else if !cx.observing() {
            return self.passed.first().map(|&id| (HandoverCall::ClearExternal(id), clear(id)));
        }
        let owed = |profile: &&ExternalProfile| {
            !self.passed.contains(&profile.id) && !matches!(profile.scope, Scope::Start { .. })
        };
        let ExternalProfile { id, connector, text, .. } = external.iter().find(owed)?;
        let payload = match version {
            Version::V16 => format!(r#"{{"connectorId":{connector},"csChargingProfiles":{text}}}"#),
            Version::V201 => format!(r#"{{"evseId":{connector},"chargingProfile":{text}}}"#),
        };
        self.passed.insert(*id);
        cx.mark_link_changed();
        Some((HandoverCall::SetExternal, Request { action: "SetChargingProfile".into(), payload }))
    }

    pub fn answered(&mut self, cx: &mut Context, call: HandoverCall, answer: &Answer) {
        match call {
            _ if matches!(answer, Answer::Timeout) => self.stalled = true,
            HandoverCall::ClearOwn(id) => drop(self.released.remove(&id)),
            HandoverCall::ClearExternal(id) => drop(self.passed.remove(&id)),
            HandoverCall::SetExternal => {}
        }
        cx.mark_link_changed();
    }
}
