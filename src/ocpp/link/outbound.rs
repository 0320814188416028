//! The calls that go to a charger: one at a time, from one bounded queue, cuts first.

use super::{Caller, Link, handover::Move, outside::Effect, profiles::Attempt, proxy, setup::Step};
use crate::{
    ocpp::{
        Outbound, Version,
        context::Context,
        frame::{self, CallError},
        json::Json,
        write::{self, Request, Shape},
    },
    site::{Instruction, MAX_CONNECTORS},
    units::Timestamp,
};

/// The most calls that wait, besides the site's profiles, of which there is one for each connector.
const MAX_QUEUED: usize = 32;
/// After this many calls in a row without an answer, the socket is closed.
const MAX_TIMEOUTS: u8 = 3;
/// After this many cuts in a row, an outside call that is waiting gets its turn.
const MAX_OVERTAKES: u8 = MAX_CONNECTORS as u8;

pub struct Job {
    pub task: Task,
    pub not_before: Timestamp,
}

pub enum Task {
    Profile(Box<Attempt>),
    /// A profile that was accepted, once more, for a charger that ignores the first after a pause.
    Repeat {
        connector: u32,
        request: Request,
    },
    Setup(Step, Option<String>),
    /// A call whose answer does not matter.
    Plain(Request),
    Outside {
        caller: Caller,
        request: Request,
        effect: Effect,
    },
    Probe(Request),
    Handover(Move, Request),
}

/// The call that is outstanding.
pub struct Pending {
    /// As JSON, or `None` if it was never encoded.
    id: Option<String>,
    pub deadline: Timestamp,
    pub job: Job,
}

pub enum Answer<'a> {
    Result(Json<'a>),
    /// With the whole frame.
    Error(CallError, &'a str),
    Silence,
}

impl Pending {
    pub fn is_named(&self, id: &str) -> bool {
        self.id.as_deref() == Some(id)
    }
}

impl Answer<'_> {
    /// The `status` of a result, or nothing.
    pub fn status(&self) -> Json<'_> {
        match self {
            Self::Result(payload) => payload.get("status"),
            _ => Json::default(),
        }
    }

    /// Whether it leaves open what the charger did.
    pub fn is_lost(&self) -> bool {
        match self {
            Self::Result(_) => false,
            Self::Error(error, _) => error.code == CallError::UNREADABLE,
            Self::Silence => true,
        }
    }
}

impl From<Task> for Job {
    fn from(task: Task) -> Self {
        Self { task, not_before: Timestamp::MIN }
    }
}

impl Link {
    pub fn instruct(&mut self, cx: &mut Context, instruction: &Instruction) {
        let mut instruction = instruction.clone();
        if let Instruction::Reserve { reservation, .. }
        | Instruction::CancelReservation { reservation } = &mut instruction
            && self.is_proxied()
        {
            *reservation = proxy::own_reservation(*reservation);
        }
        match (&instruction, self.socket.version) {
            (Instruction::Release, _) => self.release(cx),
            // A 2.0.1 charger reports only a connector that is named.
            (Instruction::ReportStatus, Version::V201) => {
                for evse in 1..=self.connectors() {
                    self.enqueue_plain(write::trigger_status(evse, self.plug(evse)));
                }
            }
            (instruction, version) => {
                write::instruction(version, instruction)
                    .into_iter()
                    .for_each(|request| self.enqueue_plain(request));
            }
        }
    }

    pub(super) fn enqueue_plain(&mut self, request: Request) {
        let same = |job: &Job| matches!(&job.task, Task::Plain(queued) if *queued == request);
        if self.socket.number.is_some() && self.has_room() && !self.socket.queue.iter().any(same) {
            self.socket.queue.push_back(Task::Plain(request).into());
        }
    }

    pub(super) fn has_room(&self) -> bool {
        let others = self.socket.queue.iter().filter(|job| !matches!(job.task, Task::Profile(_)));
        others.count() < MAX_QUEUED
    }

    pub(super) fn send_next(&mut self, cx: &mut Context) {
        while self.socket.pending.is_none() && !self.awaits(Shape::Boot) {
            let Some(mut job) = self.take_next(cx) else { return };
            if let Task::Profile(attempt) = &mut job.task
                && self.goes_typed(attempt)
            {
                self.emit(cx, Outbound::Profile(attempt.profile.clone()));
                return self.expect(cx, None, job);
            }
            let request = match &mut job.task {
                Task::Profile(attempt) => match self.encode_attempt(cx, attempt) {
                    Some(request) => request,
                    None => continue,
                },
                Task::Setup(step, value) => self.encode_step(*step, value.clone()),
                Task::Repeat { request, .. }
                | Task::Plain(request)
                | Task::Outside { request, .. }
                | Task::Handover(_, request)
                | Task::Probe(request) => request.clone(),
            };
            let id = cx.message_id();
            self.write(cx, frame::call(&id, &request.action, &request.payload));
            self.expect(cx, Some(id), job);
        }
    }

    pub(super) fn typed_answer(&mut self, cx: &mut Context, accepted: bool) {
        if let Some(pending) = self.socket.pending.take_if(|pending| pending.id.is_none()) {
            self.socket.timeouts = 0;
            if let Task::Profile(attempt) = pending.job.task {
                self.profile_judged(cx, attempt, accepted);
            }
        }
    }

    pub(super) fn answered(&mut self, cx: &mut Context, pending: Pending, answer: Answer) {
        match pending.job.task {
            Task::Profile(attempt) => self.profile_answered(cx, attempt, &answer),
            Task::Setup(step, value) => self.step_answered(cx, step, value, &answer),
            Task::Outside { caller, effect, .. } => {
                self.outside_answered(cx, caller, effect, answer)
            }
            Task::Handover(moved, _) => self.move_answered(cx, moved, &answer),
            Task::Probe(_) => self.probe_answered(&answer),
            Task::Repeat { .. } | Task::Plain(_) => {}
        }
    }

    pub(super) fn time_out(&mut self, cx: &mut Context) {
        let Some(pending) = self.socket.pending.take() else { return };
        cx.shared.traffic.timeouts += 1;
        self.socket.timeouts += 1;
        self.answered(cx, *pending, Answer::Silence);
        if self.socket.timeouts >= MAX_TIMEOUTS {
            self.close(cx, "it answers no calls");
        }
    }

    /// Ends a job whose socket is gone. The site learns of its profiles from the charger being offline.
    pub(super) fn abandon(&mut self, cx: &mut Context, job: Job) {
        if let Task::Outside { caller, .. } = job.task {
            self.fail_outside(cx, caller, "the charger went offline before it answered");
        }
    }

    fn expect(&mut self, cx: &Context, id: Option<String>, job: Job) {
        let deadline = cx.now + cx.protocol.call_timeout;
        self.socket.pending = Some(Box::new(Pending { id, deadline, job }));
    }

    fn take_next(&mut self, cx: &mut Context) -> Option<Job> {
        if !self.socket.setup.may_call() {
            return None;
        }
        if let Some((moved, request)) = self.next_move(cx) {
            return Some(Task::Handover(moved, request).into());
        }
        if self.socket.queue.is_empty() {
            return self.next_step(cx).map(Job::from);
        }
        let due = |job: &Job| match &job.task {
            _ if job.not_before > cx.now => false,
            Task::Profile(attempt) => !self.is_too_early(attempt),
            _ => true,
        };
        let first = |wanted: fn(&Task) -> bool| {
            self.socket.queue.iter().position(|job| wanted(&job.task) && due(job))
        };
        let cut = first(|task| matches!(task, Task::Profile(attempt) if attempt.profile.cut));
        let outside = first(|task| matches!(task, Task::Outside { .. }));
        let starved = outside.filter(|_| self.socket.overtakes >= MAX_OVERTAKES);
        let index = starved.or(cut).or_else(|| first(|_| true))?;
        let overtakes = outside.is_some_and(|outside| outside != index);
        self.socket.overtakes = if overtakes { self.socket.overtakes.saturating_add(1) } else { 0 };
        let job = self.socket.queue.remove(index);
        if self.socket.queue.is_empty() {
            self.socket.queue.shrink_to_fit();
        }
        job
    }
}
