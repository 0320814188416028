//! One of the site's profiles, from the moment it is queued to its outcome.

use crate::{
    ocpp::ProfileKind,
    site::{Abilities, Layer, Outcome, Profile},
    units::Span,
};

pub struct ProfileAttempt {
    profile: Profile,
    /// The abilities that the site made it for.
    made_for: Abilities,
    last_call: Option<ProfileCall>,
    /// The kind that it was last written in.
    kind: ProfileKind,
    /// How often it has been refused and queued again in the same form.
    retries: u8,
    /// Its session is over, so a refusal says nothing of the charger.
    cancelled: bool,
}

/// A call that is made for a profile.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ProfileCall {
    /// `ClearChargingProfile` of the TxProfile, which the charger cannot replace, or which would hide a default.
    Clear,
    Set,
    /// A remote stop in place of a limit of zero.
    Stop,
}

impl ProfileAttempt {
    pub fn new(profile: Profile, made_for: Abilities) -> Self {
        let kind = ProfileKind::Absolute;
        Self { profile, made_for, last_call: None, kind, retries: 0, cancelled: false }
    }

    pub fn profile(&self) -> &Profile {
        &self.profile
    }

    pub fn is_tx_profile(&self) -> bool {
        self.profile.layer != Layer::TxDefault
    }

    pub fn last_call(&self) -> Option<ProfileCall> {
        self.last_call
    }

    pub fn kind(&self) -> ProfileKind {
        self.kind
    }

    /// Whether its session is over, or the site must make it anew for other abilities.
    pub fn is_outdated(&self, abilities: Option<&Abilities>) -> bool {
        self.cancelled || Some(&self.made_for) != abilities
    }

    /// What it comes to if it is given up while it waits in the queue.
    pub fn given_up(&self) -> Outcome {
        if self.last_call.is_none() { Outcome::Unsent } else { Outcome::Dropped }
    }

    pub fn cancel(&mut self) {
        self.cancelled = true;
    }

    pub fn sending(&mut self, call: ProfileCall, kind: ProfileKind) {
        (self.last_call, self.kind) = (Some(call), kind);
    }

    pub fn retries(&self) -> u8 {
        self.retries
    }

    /// Gives the wait before it is sent again in the same form, which doubles each time.
    pub fn retry(&mut self, first_delay: Span) -> Span {
        self.retries += 1;
        Span(first_delay.0 << (self.retries - 1))
    }
}
