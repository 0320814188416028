//! A site's profile on its way to the charger, up to its outcome.

use super::{
    Link,
    outbound::{Answer, Job, Task},
};
use crate::{
    ocpp::{
        Pause, ProfileKind, Purpose, Unit, Version,
        context::Context,
        write::{self, Request, Shape, Style},
    },
    site::{Abilities, Event, Instruction, Layer, Outcome, Profile},
    units::Span,
};

/// The wait before a TxProfile is sent a second time. The charger may not have taken in its
/// transaction's id yet, or its stop may be on the way.
const SECOND_TRY: Span = Span::seconds(1);

pub struct Attempt {
    pub profile: Profile,
    /// The abilities that the site made it for.
    made_for: Option<Abilities>,
    sent: Sent,
    /// The kind that it was last written in.
    kind: ProfileKind,
    retried: bool,
    /// Its session is over, so a refusal says nothing of the charger.
    void: bool,
}

/// The latest call that was made for a profile.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sent {
    Nothing,
    Clear,
    Profile,
    /// A remote stop in place of a limit of zero.
    Stop,
}

impl Link {
    pub fn send_profile(&mut self, cx: &mut Context, profile: Profile) {
        let made_for = self.socket.abilities.clone();
        if made_for.is_none() {
            return self.outcome(cx, &profile, Outcome::Dropped);
        }
        if self.memory.handover.resume() {
            self.remember(cx);
        }
        self.socket.queue.retain(|job| match &job.task {
            Task::Repeat { connector, .. } => *connector != profile.connector,
            _ => true,
        });
        let same = |queued: &Profile| {
            queued.connector == profile.connector
                && (queued.layer == Layer::TxDefault) == (profile.layer == Layer::TxDefault)
        };
        self.drop_queued_profiles(cx, same);
        let attempt = Attempt {
            profile,
            made_for,
            sent: Sent::Nothing,
            kind: ProfileKind::Absolute,
            retried: false,
            void: false,
        };
        self.socket.queue.push_back(Task::Profile(Box::new(attempt)).into());
    }

    /// A 1.6 charger cannot take a TxProfile before it has been told the transaction's id.
    pub(super) fn is_too_early(&self, attempt: &Attempt) -> bool {
        self.socket.version == Version::V16
            && attempt.profile.layer != Layer::TxDefault
            && self.awaits(Shape::Start)
    }

    /// Whether the profile can skip JSON: a typed socket knows only the plainest form.
    pub(super) fn goes_typed(&self, attempt: &mut Attempt) -> bool {
        let Style { unit, kind, purpose, stack_level, default_on_zero, whole_amps, .. } =
            self.style();
        let plain = (unit, kind, purpose)
            == (Unit::Amps, ProfileKind::Absolute, Purpose::Transaction)
            && (stack_level, default_on_zero, whole_amps) == (0, false, false);
        let typed = self.socket.typed && plain && self.next_call(attempt) == Sent::Profile;
        if typed {
            (attempt.sent, attempt.kind) = (Sent::Profile, kind);
        }
        typed
    }

    /// The next call for a profile. `None` if it cannot be written, which is then its outcome.
    pub(super) fn encode_attempt(
        &mut self,
        cx: &mut Context,
        attempt: &mut Attempt,
    ) -> Option<Request> {
        (attempt.sent, attempt.kind) = (self.next_call(attempt), self.style().kind);
        let (version, profile) = (self.socket.version, &attempt.profile);
        let request = match (attempt.sent, &profile.layer) {
            (Sent::Clear, layer) => Some(write::clear_profile(
                version,
                Some(write::profile_id(profile.connector, layer).into()),
            )),
            (Sent::Stop, Layer::Tx { transaction, .. }) => {
                write::instruction(version, &Instruction::Stop { transaction: transaction.clone() })
            }
            _ => self.encode_profile(cx, self.style(), profile),
        };
        if request.is_none() {
            self.outcome(cx, profile, Outcome::Refused);
        }
        request
    }

    pub(super) fn encode_profile(
        &self,
        cx: &Context,
        style: Style,
        profile: &Profile,
    ) -> Option<Request> {
        write::profile(self.socket.version, style, self.clock.reached(cx.now), profile)
    }

    pub(super) fn profile_answered(
        &mut self,
        cx: &mut Context,
        attempt: Box<Attempt>,
        answer: &Answer,
    ) {
        let status = answer.status();
        let unsupported = match answer {
            Answer::Error(error, _) => {
                ["NotImplemented", "NotSupported"].contains(&error.code.as_str())
            }
            _ => status.is("NotSupported") && attempt.profile.layer == Layer::TxDefault,
        };
        if answer.is_lost() || matches!(answer, Answer::Result(_)) && status.is_missing() {
            self.outcome(cx, &attempt.profile, Outcome::Unanswered);
        } else if attempt.sent == Sent::Clear {
            self.try_again(cx, attempt, Span::ZERO);
        } else if unsupported && attempt.profile.layer == Layer::TxDefault {
            self.outcome(cx, &attempt.profile, Outcome::Refused);
        } else {
            self.profile_judged(cx, attempt, status.is("Accepted"));
        }
    }

    pub(super) fn profile_judged(
        &mut self,
        cx: &mut Context,
        mut attempt: Box<Attempt>,
        accepted: bool,
    ) {
        if accepted {
            self.accepted(cx, &attempt);
        } else if attempt.void || attempt.made_for != self.socket.abilities {
            self.outcome(cx, &attempt.profile, Outcome::Dropped);
        } else if attempt.profile.layer != Layer::TxDefault
            && !attempt.retried
            && self.socket.search.is_none()
        {
            attempt.retried = true;
            self.try_again(cx, attempt, SECOND_TRY);
        } else if attempt.sent == Sent::Profile
            && self.try_another_form(cx, &attempt.profile, attempt.kind)
        {
            self.try_again(cx, attempt, Span::ZERO);
        } else {
            self.outcome(cx, &attempt.profile, Outcome::Refused);
        }
    }

    pub(super) fn session_begins(&mut self, connector: Option<u32>) {
        self.socket.flowing &= !connector.map_or(0, bit);
        self.socket.searched &= !self.memory.proven.standing;
    }

    /// Gives up the TxProfiles that `is_over` picks, by the profile and its transaction.
    pub(super) fn session_over(
        &mut self,
        cx: &mut Context,
        is_over: impl Fn(&Profile, &str) -> bool,
    ) {
        let is_over = |profile: &Profile| match &profile.layer {
            Layer::Tx { transaction, .. } => is_over(profile, transaction),
            Layer::TxDefault => false,
        };
        if let Some(Task::Profile(attempt)) = self.socket.pending.as_mut().map(|p| &mut p.job.task)
        {
            attempt.void |= is_over(&attempt.profile);
        }
        self.drop_queued_profiles(cx, is_over);
    }

    pub(super) fn drop_queued_profiles(
        &mut self,
        cx: &mut Context,
        unwanted: impl Fn(&Profile) -> bool,
    ) {
        let charger = &self.id;
        self.socket.queue.retain(|job| match &job.task {
            Task::Profile(attempt) if unwanted(&attempt.profile) => {
                let (profile, outcome) = (attempt.profile.id, Outcome::Dropped);
                cx.tell(Event::Outcome { charger: charger.clone(), profile, outcome });
                false
            }
            _ => true,
        });
    }

    fn next_call(&self, attempt: &Attempt) -> Sent {
        let profile = &attempt.profile;
        let pauses = !flows(profile) && self.socket.flowing & bit(profile.connector) != 0;
        match attempt.sent {
            _ if profile.layer == Layer::TxDefault => Sent::Profile,
            _ if pauses && self.quirks.pause == Some(Pause::Stop) => Sent::Stop,
            Sent::Nothing if self.quirks.clear_first == Some(true) => Sent::Clear,
            _ => Sent::Profile,
        }
    }

    fn accepted(&mut self, cx: &mut Context, attempt: &Attempt) {
        let (profile, connector) = (&attempt.profile, attempt.profile.connector);
        if attempt.sent == Sent::Profile {
            self.form_worked(cx, profile, attempt.kind);
        }
        let resumes = flows(profile) && self.socket.flowing & bit(connector) == 0;
        if profile.layer != Layer::TxDefault || self.style().purpose != Purpose::Transaction {
            self.socket.flowing &= !bit(connector);
            self.socket.flowing |= if flows(profile) { bit(connector) } else { 0 };
            if resumes
                && self.quirks.overshoots == Some(true)
                && let Some(request) = self.encode_profile(cx, self.style(), profile)
            {
                let task = Task::Repeat { connector, request };
                self.socket.queue.push_front(Job { task, not_before: cx.now + SECOND_TRY });
            }
        }
        self.outcome(cx, profile, Outcome::Accepted);
    }

    /// Queues it again, unless the site must first make it anew for other abilities.
    fn try_again(&mut self, cx: &mut Context, attempt: Box<Attempt>, wait: Span) {
        if attempt.void || attempt.made_for != self.socket.abilities {
            return self.outcome(cx, &attempt.profile, Outcome::Dropped);
        }
        self.socket
            .queue
            .push_front(Job { task: Task::Profile(attempt), not_before: cx.now + wait });
    }

    fn outcome(&mut self, cx: &mut Context, profile: &Profile, outcome: Outcome) {
        if outcome != Outcome::Dropped {
            self.socket.setup.profile_landed();
        }
        cx.tell(Event::Outcome { charger: self.id.clone(), profile: profile.id, outcome });
    }
}

/// Whether it allows any current now.
fn flows(profile: &Profile) -> bool {
    profile.periods.first().is_some_and(|&(_, amps)| amps.0 > 0.0)
}

fn bit(connector: u32) -> u64 {
    1 << connector.min(63)
}
