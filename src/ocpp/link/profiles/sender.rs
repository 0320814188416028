//! Which calls deliver a profile, and what the charger's answers to them mean.

use super::{
    attempt::{ProfileAttempt, ProfileCall},
    forms::ProfileForms,
};
use crate::{
    ocpp::{
        Pause, ProfileKind, Purpose, Unit,
        context::Context,
        link::{
            calls::{answer::Answer, queue::CallQueue, task::Task},
            charger::Charger,
        },
        write::{self, ProfileForm, Request},
    },
    site::{Abilities, Instruction, Layer, Outcome, Profile},
    units::Span,
};

/// The wait before a TxProfile is sent a second time. The charger may not have processed its
/// transaction's id yet, or its stop may be on the way.
const RETRY_DELAY: Span = Span::seconds(1);

#[derive(Default)]
pub struct ProfileSender {
    /// By bit, the connectors whose session's last profile began above zero.
    unpaused: u64,
}

/// What a charger's answer says of a profile.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ProfileAnswer {
    Accepted,
    Rejected,
    /// It has no smart charging, or none that lasts beyond a transaction.
    Unsupported,
    Lost,
}

impl ProfileAnswer {
    pub fn read(answer: &Answer) -> Self {
        let status = answer.status();
        if answer.is_lost() || matches!(answer, Answer::Result(_)) && status.is_missing() {
            Self::Lost
        } else if answer.is_unsupported() || status.is("NotSupported") {
            Self::Unsupported
        } else if status.is("Accepted") {
            Self::Accepted
        } else {
            Self::Rejected
        }
    }
}

impl ProfileSender {
    /// Queues a profile in place of any that waits for the same connector and purpose.
    pub fn enqueue(
        &self,
        cx: &mut Context,
        queue: &mut CallQueue,
        profile: Profile,
        made_for: Abilities,
    ) {
        queue.remove(|task| {
            matches!(task, Task::RepeatProfile { connector, .. } if *connector == profile.connector)
        });
        queue.drop_profiles(cx, |queued| {
            queued.connector == profile.connector
                && (queued.layer == Layer::TxDefault) == (profile.layer == Layer::TxDefault)
        });
        queue.push(Task::Profile(Box::new(ProfileAttempt::new(profile, made_for))));
    }

    pub fn transaction_started(&mut self, connector: u32) {
        self.unpaused &= !bit(connector);
    }

    /// True if the profile can skip JSON, and is now taken to be sent. A typed connection knows
    /// only the plainest form.
    pub fn begin_typed(
        &self,
        charger: &Charger,
        forms: &ProfileForms,
        attempt: &mut ProfileAttempt,
    ) -> bool {
        let ProfileForm { unit, kind, purpose, stack_level, default_on_zero, whole_amps, .. } =
            forms.form(charger);
        let plain = (unit, kind, purpose)
            == (Unit::Amps, ProfileKind::Absolute, Purpose::Transaction)
            && (stack_level, default_on_zero, whole_amps) == (0, false, false);
        let typed = plain && self.next_call(forms, attempt) == ProfileCall::Set;
        if typed {
            attempt.sending(ProfileCall::Set, kind);
        }
        typed
    }

    /// The next call for a profile. `None` if the version cannot name its transaction.
    pub fn begin_call(
        &self,
        cx: &Context,
        charger: &Charger,
        forms: &ProfileForms,
        attempt: &mut ProfileAttempt,
    ) -> Option<Request> {
        let (call, form) = (self.next_call(forms, attempt), forms.form(charger));
        attempt.sending(call, form.kind);
        let (version, profile) = (charger.version(), attempt.profile());
        match (call, &profile.layer) {
            (ProfileCall::Clear, layer) => {
                let id = write::profile_id(profile.connector, layer);
                Some(write::clear_profile(version, Some(id.into())))
            }
            (ProfileCall::Stop, Layer::Tx { transaction, .. }) => {
                write::instruction(version, &Instruction::Stop { transaction: transaction.clone() })
            }
            _ => encode(cx, charger, form, profile),
        }
    }

    /// Gives the profile's outcome, or `None` if it has been queued again.
    pub fn answered(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        forms: &mut ProfileForms,
        queue: &mut CallQueue,
        mut attempt: Box<ProfileAttempt>,
        answer: ProfileAnswer,
    ) -> Option<Outcome> {
        let (call, tx_profile) = (attempt.last_call(), attempt.is_tx_profile());
        let delay = match answer {
            ProfileAnswer::Lost => return Some(Outcome::Unanswered),
            _ if call == Some(ProfileCall::Clear) => Span::ZERO,
            ProfileAnswer::Unsupported if !tx_profile => return Some(Outcome::Refused),
            ProfileAnswer::Accepted => {
                self.accepted(cx, charger, forms, queue, &attempt);
                return Some(Outcome::Accepted);
            }
            _ if attempt.is_outdated(forms.abilities()) => return Some(Outcome::Dropped),
            _ if tx_profile && !forms.is_searching() && attempt.take_retry() => RETRY_DELAY,
            _ if call == Some(ProfileCall::Set) && forms.refused(cx, charger, queue, &attempt) => {
                Span::ZERO
            }
            _ => return Some(Outcome::Refused),
        };
        if attempt.is_outdated(forms.abilities()) {
            return Some(Outcome::Dropped);
        }
        queue.push_front(Task::Profile(attempt), cx.now + delay);
        None
    }

    fn next_call(&self, forms: &ProfileForms, attempt: &ProfileAttempt) -> ProfileCall {
        let (profile, quirks) = (attempt.profile(), forms.quirks());
        let pauses = !allows_current(profile) && self.unpaused & bit(profile.connector) != 0;
        match attempt.last_call() {
            _ if !attempt.is_tx_profile() => ProfileCall::Set,
            _ if pauses && quirks.pause == Some(Pause::Stop) => ProfileCall::Stop,
            None if quirks.clear_first == Some(true) => ProfileCall::Clear,
            _ => ProfileCall::Set,
        }
    }

    fn accepted(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        forms: &mut ProfileForms,
        queue: &mut CallQueue,
        attempt: &ProfileAttempt,
    ) {
        if attempt.last_call() == Some(ProfileCall::Set) {
            forms.accepted(cx, attempt);
        }
        let (profile, form) = (attempt.profile(), forms.form(charger));
        if !attempt.is_tx_profile() && form.purpose == Purpose::Transaction {
            return;
        }
        let connector = profile.connector;
        let resumes = allows_current(profile) && self.unpaused & bit(connector) == 0;
        self.unpaused &= !bit(connector);
        self.unpaused |= if allows_current(profile) { bit(connector) } else { 0 };
        if resumes
            && forms.quirks().overshoots == Some(true)
            && let Some(request) = encode(cx, charger, form, profile)
        {
            queue.push_front(Task::RepeatProfile { connector, request }, cx.now + RETRY_DELAY);
        }
    }
}

pub fn encode(
    cx: &Context,
    charger: &Charger,
    form: ProfileForm,
    profile: &Profile,
) -> Option<Request> {
    write::profile(charger.version(), form, charger.clock_reached(cx.now), profile)
}

/// Whether its first period is above zero.
fn allows_current(profile: &Profile) -> bool {
    profile.periods.first().is_some_and(|&(_, amps)| amps.0 > 0.0)
}

fn bit(connector: u32) -> u64 {
    1 << connector.min(63)
}
