//! What goes into a site and what comes out, in terms that no OCPP version owns.

use serde::{Deserialize, Serialize};

use crate::site::{
    Abilities, Answer, ChargerId, Command, Instruction, Job, LogEntry, Outcome, Profile, Refusal,
    Reply, Report, Session, Verdict,
};

#[derive(Debug)]
pub enum Event {
    /// The charger can take profiles. Sent again whenever its abilities change.
    Ready { charger: ChargerId, abilities: Abilities },
    /// The charger's socket is gone or replaced, or it answers no calls. Its profiles count as unanswered.
    Offline { charger: ChargerId },
    /// Something that the charger said. It gets one [`Action::Reply`] with the same `call`, once it is stored.
    Report { charger: ChargerId, call: u64, report: Report },
    /// What became of an [`Action::Profile`]. Each gets exactly one outcome, unless the charger goes offline.
    Outcome { charger: ChargerId, profile: u64, outcome: Outcome },
    /// An `Authorize` has been answered with `Accepted`, by the site or by the CPMS.
    Authorized { charger: ChargerId, id_tag: String },
    /// A 2.0.1 charger's answer to `GetTransactionStatus`. `queued`: it has messages of it still to send.
    TransactionStatus {
        charger: ChargerId,
        transaction: String,
        ongoing: Option<bool>,
        queued: bool,
    },
    /// A connected charger has refused a start, a stop or a reservation, or has not answered it.
    InstructionRefused { charger: ChargerId, instruction: Instruction, reason: String },
    /// [`Instruction::TryNextProfileForm`] has nothing left to try, and the usual form is back.
    NoMoreProfileForms { charger: ChargerId },
    /// It gets one [`Action::Answer`] with the same `id`, once its effects are stored.
    Command { id: u64, command: Command },
    /// The job of an [`Action::RunPlan`], after [`Job::run`].
    PlanDone(Box<Job>),
    /// The batch with this ticket, and every earlier one, is durable.
    Stored(u64),
    /// The time of `Site::next_wakeup` has come. Events only mark work; a tick plans and dispatches.
    Tick,
}

#[derive(Debug)]
pub enum Action {
    Reply {
        charger: ChargerId,
        call: u64,
        reply: Reply,
    },
    /// At most one is outstanding for each connector.
    Profile {
        charger: ChargerId,
        profile: Profile,
    },
    /// A call whose answer the site does not wait for.
    Instruct {
        charger: ChargerId,
        instruction: Instruction,
    },
    Answer {
        id: u64,
        answer: Result<Answer, Refusal>,
    },
    /// Run the job, off the site's task when time is real, and hand it back as [`Event::PlanDone`].
    RunPlan(Box<Job>),
    /// For the event stream and webhooks.
    Notice(Notice),
}

/// Something that just happened, and is stored.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Notice {
    Started(Box<Session>),
    Decided(Box<Session>),
    /// It comes again if a late stop corrects the session.
    Ended(Box<Session>),
    Logged(LogEntry),
    /// The site itself has refused a tag, as opposed to a CPMS.
    TagRefused {
        charger: ChargerId,
        id_tag: String,
        verdict: Verdict,
    },
}

impl Event {
    /// The charger that it comes from.
    pub(in crate::site) fn charger(&self) -> Option<&ChargerId> {
        match self {
            Self::Ready { charger, .. }
            | Self::Offline { charger }
            | Self::Report { charger, .. }
            | Self::Outcome { charger, .. }
            | Self::Authorized { charger, .. }
            | Self::TransactionStatus { charger, .. }
            | Self::InstructionRefused { charger, .. }
            | Self::NoMoreProfileForms { charger } => Some(charger),
            Self::Command { .. } | Self::PlanDone(_) | Self::Stored(_) | Self::Tick => None,
        }
    }
}
