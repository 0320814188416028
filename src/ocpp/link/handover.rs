//! The change between steering and observing.
//!
//! While the site steers, only its own profiles are in the charger. While it observes, only the
//! CPMS's and the operator's are. What is still to be moved is stored, since a default of zero that
//! was left behind would stop every car, and a profile from outside would outrank the site's.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Link, outbound::Answer};
use crate::ocpp::{
    Version,
    context::Context,
    foreign::{Foreign, Scope},
    json::Json,
    write::{self, Request},
};

const MAX_PASSED: usize = 1024;

/// Profiles that the charger may hold, by id.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Handover {
    /// The site's own, which it has given up.
    released: BTreeSet<i64>,
    /// Those from outside.
    passed: BTreeSet<i64>,
}

#[derive(Debug, Clone, Copy)]
pub enum Move {
    ClearOwn(i64),
    ClearForeign(i64),
    SetForeign,
}

impl Handover {
    /// The site is sending profiles again, which replace its old ones.
    pub fn resume(&mut self) -> bool {
        !std::mem::take(&mut self.released).is_empty()
    }

    pub fn pass(&mut self, id: i64) {
        // A CPMS that never reuses an id counts upward, so the lowest is long gone.
        if self.passed.len() >= MAX_PASSED {
            self.passed.pop_first();
        }
        self.passed.insert(id);
    }
}

impl Link {
    pub(super) fn release(&mut self, cx: &mut Context) {
        let ids = (1..=self.connectors()).flat_map(write::profile_ids).map(i64::from);
        self.memory.handover.released.extend(ids);
        self.remember(cx);
    }

    /// The next call that is owed to the charger. It goes before any other.
    pub(super) fn next_move(&mut self, cx: &mut Context) -> Option<(Move, Request)> {
        if self.socket.abilities.is_none() || self.socket.handover_stalled {
            return None;
        }
        let (version, Handover { released, passed }) = (self.socket.version, &self.memory.handover);
        let clear = |id: i64| write::clear_profile(version, Some(id));
        if let Some(&id) = released.first() {
            return Some((Move::ClearOwn(id), clear(id)));
        }
        if !cx.site.spec().observe {
            return passed.first().map(|&id| (Move::ClearForeign(id), clear(id)));
        }
        let owed = |profile: &&Foreign| {
            !passed.contains(&profile.id) && !matches!(profile.scope, Scope::Start { .. })
        };
        let Foreign { id, connector, text, .. } = self.memory.profiles.iter().find(owed)?;
        let (id, payload) = match version {
            Version::V16 => {
                let payload =
                    format!(r#"{{"connectorId":{connector},"csChargingProfiles":{text}}}"#);
                (*id, self.with_charger_ids(Json::parse(&payload).unwrap_or_default()))
            }
            Version::V201 => (*id, format!(r#"{{"evseId":{connector},"chargingProfile":{text}}}"#)),
        };
        self.memory.handover.passed.insert(id);
        self.remember(cx);
        Some((Move::SetForeign, Request { action: "SetChargingProfile".into(), payload }))
    }

    pub(super) fn move_answered(&mut self, cx: &mut Context, moved: Move, answer: &Answer) {
        let handover = &mut self.memory.handover;
        match moved {
            // The rest waits for the next connection, or three timeouts would close this one.
            _ if matches!(answer, Answer::Silence) => self.socket.handover_stalled = true,
            Move::ClearOwn(id) => drop(handover.released.remove(&id)),
            Move::ClearForeign(id) => drop(handover.passed.remove(&id)),
            Move::SetForeign => {}
        }
        self.remember(cx);
    }
}
