//! Routes the calls that go to a charger into its queue, and their answers back to whoever made them.

use super::{
    Link,
    calls::{answer::Answer, task::Task},
    external::{
        Route,
        caller::{Caller, ForwardedCall, Response},
    },
    probe::Probe,
    profiles::{attempt::ProfileAttempt, sender::ProfileAnswer},
    setup::NextStep,
};
use crate::{
    ocpp::{
        Outbound, Pause, Quirks, Version,
        context::Context,
        frame,
        write::{ReplyKind, Request},
    },
    site::{Event, Instruction, Layer, Outcome, Profile},
};

impl Link {
    pub fn send_profile(&mut self, cx: &mut Context, profile: Profile) {
        let Some(abilities) = self.forms.abilities().cloned() else {
            return self.report_outcome(cx, profile.id, Outcome::Unsent);
        };
        self.external.steering_resumed(cx);
        self.sender.enqueue(cx, &mut self.queue, profile, abilities);
    }

    pub fn instruct(&mut self, cx: &mut Context, instruction: Instruction) {
        let Self { charger, forms, queue, .. } = self;
        match instruction {
            Instruction::Release => self.external.steering_ended(cx, charger),
            Instruction::KeepProfileForm => forms.keep_form(cx, charger, queue),
            Instruction::LearnNeverPause => {
                forms.learn(
                    cx,
                    charger,
                    queue,
                    &Quirks { pause: Some(Pause::Hold), ..Quirks::default() },
                );
            }
            Instruction::LearnNeedsCurrentToStart => {
                forms.learn(
                    cx,
                    charger,
                    queue,
                    &Quirks { needs_current_to_start: Some(true), ..Quirks::default() },
                );
            }
            _ if !self.connection.is_open() => {}
            Instruction::TryNextProfileForm { connector } => {
                forms.try_next(cx, charger, queue, connector)
            }
            instruction => self.instructions.send(cx, charger, queue, instruction),
        }
    }

    /// A call from the operator or the CPMS.
    pub fn external_call(&mut self, cx: &mut Context, caller: Caller, request: Request) {
        let (online, version) = (self.connection.is_open(), self.charger.version());
        if !caller.check(cx, online, version, &request) {
            return;
        }
        if !self.queue.has_room() || !self.external.has_room() {
            let response = Response::Failed("too many calls are waiting for the charger");
            return self.respond(cx, caller, response);
        }
        let (quirks, proxy) = (self.forms.quirks(), self.proxy.as_deref_mut());
        match self.external.route(cx, &self.charger, quirks, proxy, &caller, request) {
            Ok(Route::AnswerOnceStored) => {}
            Ok(Route::Answer(result)) => self.respond(cx, caller, Response::Result(&result)),
            Ok(Route::Forward(call)) => {
                if call.triggers_boot() {
                    self.setup.expect_triggered_boot(cx.now);
                }
                self.queue.push(Task::External(call));
            }
            Err(fault) => self.respond(cx, caller, Response::Invalid(fault)),
        }
    }

    /// Sends the answers to external calls whose effects have now been stored.
    pub(super) fn send_stored_answers(&mut self, cx: &mut Context) {
        while let Some((caller, result)) = self.external.pop_stored_answer(cx) {
            self.respond(cx, caller, Response::Result(&result));
        }
    }

    pub fn start_probe(&mut self, cx: &mut Context, id: u64) {
        match Probe::start(cx, &self.charger, &self.forms, id, self.probe.is_some()) {
            Ok(probe) => self.probe = Some(Box::new(probe)),
            Err(refusal) => cx.answer_operator(id, Err(refusal)),
        }
    }

    pub(super) fn advance_probe(&mut self, cx: &mut Context) {
        let Some(probe) = &mut self.probe else { return };
        if probe.is_overdue(cx.now) {
            return self.abort_probe(cx, "the charger took too long to answer");
        }
        let cleared = self.setup.has_cleared_old_profiles();
        if probe.advance(cx, &self.charger, &self.forms, &mut self.queue, cleared).is_break() {
            self.probe = None;
        }
    }

    pub(super) fn abort_probe(&mut self, cx: &mut Context, problem: &str) {
        if let Some(probe) = self.probe.take() {
            probe.abort(cx, &mut self.queue, problem);
        }
    }

    pub(super) fn send_calls(&mut self, cx: &mut Context) {
        while !self.queue.has_outstanding() && !self.incoming.contains(ReplyKind::Boot) {
            let Some(mut task) = self.next_task(cx) else { return };
            let request = match &mut task {
                Task::Profile(attempt) => {
                    let (charger, forms) = (&self.charger, &self.forms);
                    if self.connection.is_typed()
                        && self.sender.begin_typed(cx, charger, forms, attempt)
                    {
                        self.connection.send(cx, Outbound::Profile(attempt.profile().clone()));
                        return self.queue.sent(cx, None, task);
                    }
                    let Some(request) = self.sender.begin_call(cx, charger, forms, attempt) else {
                        self.report_outcome(cx, attempt.profile().id, Outcome::Refused);
                        continue;
                    };
                    request
                }
                Task::Setup(call) => call.request(self.charger.version()),
                Task::External(call) => call.request().clone(),
                Task::RepeatProfile { request, .. }
                | Task::Plain(request)
                | Task::Instruction(_, request)
                | Task::Handover(_, request)
                | Task::Probe(request) => request.clone(),
            };
            let id = cx.next_message_id();
            self.connection.send_text(
                cx,
                frame::call(&id, &request.action, &request.payload),
                false,
            );
            self.queue.sent(cx, Some(id), task);
        }
    }

    pub(super) fn receive_typed_answer(&mut self, cx: &mut Context, accepted: bool) {
        if let Some(Task::Profile(attempt)) = self.queue.take_answered(None) {
            let answer = if accepted { ProfileAnswer::Accepted } else { ProfileAnswer::Rejected };
            self.profile_answered(cx, attempt, answer);
        }
    }

    pub(super) fn answered(&mut self, cx: &mut Context, task: Task, answer: &Answer) {
        match task {
            Task::Profile(attempt) => {
                self.profile_answered(cx, attempt, ProfileAnswer::read(answer))
            }
            Task::Setup(call) => {
                self.setup.answered(cx, &mut self.charger, &self.forms, call, answer);
                self.refresh_abilities(cx);
                // Calls that are queued must not put off the limits.
                self.announce_if_ready(cx);
            }
            Task::Instruction(instruction, _) => {
                self.instructions.answered(cx, &mut self.queue, *instruction, answer)
            }
            Task::External(call) => self.external_call_answered(cx, call, answer),
            Task::Handover(call, _) => self.external.handover_answered(cx, call, answer),
            Task::Probe(_) => {
                if let Some(probe) = &mut self.probe {
                    probe.answered(self.forms.form(&self.charger), answer);
                }
            }
            Task::RepeatProfile { .. } | Task::Plain(_) => {}
        }
    }

    /// Ends a call that will get no answer. The site learns of its profiles from the charger being offline.
    pub(super) fn abandon(&mut self, cx: &mut Context, task: Task) {
        match task {
            Task::External(call) => {
                let response = Response::Failed("the charger went offline before it answered");
                self.respond(cx, call.into_caller(), response);
            }
            Task::Profile(attempt) if attempt.given_up() == Outcome::Unsent => {
                self.report_outcome(cx, attempt.profile().id, Outcome::Unsent);
            }
            _ => {}
        }
    }

    /// First what a handover owes, then the queue, and when that is empty the set-up.
    fn next_task(&mut self, cx: &mut Context) -> Option<Task> {
        if !self.setup.may_call() {
            return None;
        }
        if self.forms.abilities().is_some()
            && let Some((call, request)) =
                self.external.next_handover_call(cx, &self.charger, self.proxy.as_deref())
        {
            return Some(Task::Handover(call, request));
        }
        if self.queue.is_empty() {
            match self.setup.next_step(cx, &self.charger, &self.forms) {
                NextStep::Call(call) => return Some(Task::Setup(call)),
                NextStep::Ready => self.forms.announce(cx, &self.charger, &mut self.queue),
                NextStep::AskStatus => self.instruct(cx, Instruction::ReportStatus),
                NextStep::None => {}
            }
        }
        // A 1.6 charger cannot take a TxProfile before it has been told the transaction's id.
        let awaits_id =
            self.charger.version() == Version::V16 && self.incoming.contains(ReplyKind::Start);
        self.queue.pop(cx.now, |task| match task {
            Task::Profile(attempt) if attempt.is_tx_profile() => {
                !awaits_id && !self.incoming.holds_back_profile(cx.now, attempt.profile().cut)
            }
            _ => true,
        })
    }

    fn profile_answered(
        &mut self,
        cx: &mut Context,
        attempt: Box<ProfileAttempt>,
        answer: ProfileAnswer,
    ) {
        // The car may have left while its stop is still in the charger's queue.
        if let Layer::Tx { transaction, .. } = &attempt.profile().layer
            && answer.casts_doubt_on_transaction()
            && attempt.retries() == 0
            && !attempt.is_outdated(self.forms.abilities())
        {
            self.instruct(cx, Instruction::ReportTransaction { transaction: transaction.clone() });
        }
        let Self { sender, charger, forms, queue, .. } = self;
        let profile = attempt.profile().id;
        if let Some(outcome) = sender.answered(cx, charger, forms, queue, attempt, answer) {
            self.report_outcome(cx, profile, outcome);
        }
    }

    fn report_outcome(&mut self, cx: &mut Context, profile: u64, outcome: Outcome) {
        if !matches!(outcome, Outcome::Dropped | Outcome::Unsent) {
            self.setup.profile_answered();
        }
        cx.send_event(|charger| Event::Outcome { charger, profile, outcome });
    }

    fn external_call_answered(&mut self, cx: &mut Context, call: ForwardedCall, answer: &Answer) {
        self.external.forwarded_call_answered(cx, &self.charger, &call, answer);
        if call.apply_changes(cx, &mut self.charger, answer) {
            self.refresh_abilities(cx);
            if call.is_cpms_changing_settings() {
                self.setup.recheck_settings();
            }
        }
        self.respond(cx, call.into_caller(), Response::Charger(answer));
    }

    fn respond(&mut self, cx: &mut Context, caller: Caller, response: Response) {
        if let Some((to, frame)) = caller.respond(cx, self.charger.version(), response)
            && let Some(proxy) = &self.proxy
        {
            proxy.answer_cpms(cx, &self.connection, to, frame);
        }
    }
}
