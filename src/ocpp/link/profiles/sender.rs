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
    units::{Span, Timestamp},
};

/// The wait before a refused profile is sent a second time. The charger may not have processed its
/// transaction's id yet, or its stop may be on the way.
const RETRY_DELAY: Span = Span::seconds(1);
/// How often a profile is sent again after a refusal that will pass. Then the site takes over, since
/// it may want another by now.
const MAX_RETRIES: u8 = 3;
/// The wait between tries at a charger that stays busy.
const BUSY_WAIT: Span = Span::seconds(15);
/// A car that keeps proposing too much gets the profile again only this often.
const RENEGOTIATION_INTERVAL: Span = Span::minutes(5);
/// The `reasonCode`s of OCPP 2.0.1 that say nothing of the profile.
const REASONS: [(&str, ProfileAnswer); 9] = [
    ("RateLimitExceeded", ProfileAnswer::Busy),
    ("Busy", ProfileAnswer::Busy),
    ("FwUpdateInProgress", ProfileAnswer::Busy),
    ("CSNotAccepted", ProfileAnswer::Busy),
    ("TxNotFound", ProfileAnswer::NoTransaction),
    ("UnknownTxId", ProfileAnswer::NoTransaction),
    ("InternalError", ProfileAnswer::Failed),
    ("OutOfMemory", ProfileAnswer::Failed),
    ("OutOfStorage", ProfileAnswer::Failed),
];

#[derive(Default)]
pub struct ProfileSender {
    /// By bit, the connectors whose session's last profile began above zero.
    unpaused: u64,
    /// By bit, the connectors that are known to hold no TxProfile.
    without_tx_profile: u64,
    /// Before this, a car's schedule that is rejected brings no new profile.
    next_renegotiation: Timestamp,
    /// It was busy through all tries of a profile, and has accepted none since.
    stays_busy: bool,
    /// A TxProfile has gone unanswered, so it may hold one although it has accepted none.
    may_hold_tx_profile: bool,
}

/// What a charger's answer says of a profile.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ProfileAnswer {
    Accepted,
    Rejected,
    /// It takes no profile just now.
    Busy,
    NoTransaction,
    /// An error of its own. If that lasts, the form of the profile may be the cause.
    Failed,
    /// It has no smart charging, or none that lasts beyond a transaction.
    Unsupported,
    Lost,
}

impl ProfileAnswer {
    pub fn read(answer: &Answer) -> Self {
        let status = answer.status();
        match answer {
            _ if answer.is_lost() => Self::Lost,
            Answer::Result(_) if status.is_missing() => Self::Lost,
            _ if answer.is_unsupported() || status.is("NotSupported") => Self::Unsupported,
            _ if status.is("Accepted") => Self::Accepted,
            Answer::Error(error, _) if error.code == "InternalError" => Self::Failed,
            _ => answer.reason().among(&REASONS).unwrap_or(Self::Rejected),
        }
    }

    /// Whether the cause may be that the profile's transaction is over.
    pub fn casts_doubt_on_transaction(self) -> bool {
        matches!(self, Self::Rejected | Self::NoTransaction)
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

    pub fn may_renegotiate(&mut self, now: Timestamp) -> bool {
        let is_due = self.next_renegotiation <= now;
        if is_due {
            self.next_renegotiation = now + RENEGOTIATION_INTERVAL;
        }
        is_due
    }

    pub fn transaction_started(&mut self, connector: u32) {
        self.without_tx_profile |= bit(connector);
        self.unpaused &= !bit(connector);
    }

    /// True if the profile can skip JSON, and is now taken to be sent. A typed connection knows
    /// only the plainest form.
    pub fn begin_typed(
        &mut self,
        cx: &Context,
        charger: &Charger,
        forms: &ProfileForms,
        attempt: &mut ProfileAttempt,
    ) -> bool {
        let form = forms.form(charger);
        let stack_level = form.stack_level_of(attempt.profile().connector);
        let plain = (form.unit, form.kind, form.purpose)
            == (Unit::Amps, ProfileKind::Absolute, Purpose::Transaction)
            && (stack_level, form.default_on_zero, form.whole_amps) == (0, false, false);
        let typed = plain && self.next_call(cx, forms, form, attempt) == ProfileCall::Set;
        if typed {
            self.sending(attempt, ProfileCall::Set, form);
        }
        typed
    }

    /// The next call for a profile. `None` if the version cannot name its transaction.
    pub fn begin_call(
        &mut self,
        cx: &Context,
        charger: &Charger,
        forms: &ProfileForms,
        attempt: &mut ProfileAttempt,
    ) -> Option<Request> {
        let form = forms.form(charger);
        let call = self.next_call(cx, forms, form, attempt);
        self.sending(attempt, call, form);
        let (version, profile) = (charger.version(), attempt.profile());
        match (call, &profile.layer) {
            (ProfileCall::Clear, _) => {
                let [_, tx_profile] = write::profile_ids(profile.connector);
                Some(write::clear_profile(version, tx_profile.into()))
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
            ProfileAnswer::Lost => {
                self.may_hold_tx_profile |= tx_profile;
                return Some(Outcome::Unanswered);
            }
            _ if call == Some(ProfileCall::Clear) => {
                self.without_tx_profile |= bit(attempt.profile().connector);
                Span::ZERO
            }
            ProfileAnswer::Unsupported if !tx_profile => return Some(Outcome::Refused),
            ProfileAnswer::Accepted => {
                self.stays_busy = false;
                self.accepted(cx, charger, forms, queue, &attempt);
                return Some(Outcome::Accepted);
            }
            _ if attempt.is_outdated(forms.abilities()) => return Some(Outcome::Dropped),
            ProfileAnswer::Busy | ProfileAnswer::NoTransaction | ProfileAnswer::Failed
                if attempt.retries() < MAX_RETRIES =>
            {
                attempt.retry(RETRY_DELAY).max(if self.stays_busy { BUSY_WAIT } else { Span::ZERO })
            }
            ProfileAnswer::Busy | ProfileAnswer::NoTransaction => {
                self.stays_busy = answer == ProfileAnswer::Busy;
                return Some(Outcome::Unanswered);
            }
            _ if tx_profile && !forms.is_searching() && attempt.retries() == 0 => {
                attempt.retry(RETRY_DELAY)
            }
            _ if call == Some(ProfileCall::Set) && forms.refused(cx, charger, queue, &attempt) => {
                Span::ZERO
            }
            _ => return Some(Outcome::Refused),
        };
        if attempt.is_outdated(forms.abilities()) {
            return Some(Outcome::Dropped);
        }
        if answer == ProfileAnswer::Busy {
            queue.hold_profiles(cx.now + delay);
        }
        queue.push_front(Task::Profile(attempt), cx.now + delay);
        None
    }

    fn sending(&mut self, attempt: &mut ProfileAttempt, call: ProfileCall, form: ProfileForm) {
        attempt.sending(call, form.kind);
        if call == ProfileCall::Set && attempt.is_tx_profile() {
            self.without_tx_profile &= !bit(attempt.profile().connector);
        }
    }

    fn next_call(
        &self,
        cx: &Context,
        forms: &ProfileForms,
        form: ProfileForm,
        attempt: &ProfileAttempt,
    ) -> ProfileCall {
        let (profile, quirks) = (attempt.profile(), forms.quirks());
        let pauses = !allows_current(profile) && self.unpaused & bit(profile.connector) != 0;
        // A TxProfile from before the purpose changed would outrank the default that now has the schedule.
        let hidden = form.purpose != Purpose::Transaction
            && (forms.has_accepted_tx_profile() || self.may_hold_tx_profile)
            && self.without_tx_profile & bit(profile.connector) == 0
            && cx.session(profile.connector).is_some();
        match attempt.last_call() {
            None if hidden && !attempt.is_tx_profile() => ProfileCall::Clear,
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
            forms.accepted(cx, charger, attempt);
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
