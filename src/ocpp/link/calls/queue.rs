//! The calls that go to a charger, from one bounded queue with cuts first.
//!
//! Only one is outstanding at a time (OCPP-J 1.6 and 2.0.1, section 4.1.1).

use std::collections::VecDeque;

use super::task::Task;
use crate::{
    ocpp::{context::Context, write::Request},
    site::{Event, Layer, MAX_CONNECTORS, Profile},
    units::Timestamp,
};

/// The most calls that wait, besides the site's profiles, of which there is one for each connector.
const MAX_QUEUED: usize = 32;
/// After this many calls in a row without an answer, the charger counts as unresponsive.
const MAX_TIMEOUTS: u8 = 3;
/// After this many cuts in a row, an external call that is waiting gets its turn.
const MAX_OVERTAKES: u8 = MAX_CONNECTORS as u8;

#[derive(Default)]
pub struct CallQueue {
    waiting: VecDeque<Waiting>,
    outstanding: Option<Box<Outstanding>>,
    /// Calls in a row that got no answer.
    timeouts: u8,
    /// Calls in a row that went ahead of an external one.
    overtakes: u8,
    /// The charger is busy, so no profile goes out before this.
    no_profile_until: Timestamp,
}

struct Waiting {
    task: Task,
    not_before: Timestamp,
}

struct Outstanding {
    /// The message id as JSON, or `None` on a typed connection.
    id: Option<String>,
    deadline: Timestamp,
    task: Task,
}

impl CallQueue {
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn has_outstanding(&self) -> bool {
        self.outstanding.is_some()
    }

    pub fn has_room(&self) -> bool {
        let others = self.waiting.iter().filter(|call| !matches!(call.task, Task::Profile(_)));
        others.count() < MAX_QUEUED
    }

    pub fn is_unresponsive(&self) -> bool {
        self.timeouts >= MAX_TIMEOUTS
    }

    pub fn next_wakeup(&self, now: Timestamp) -> Option<Timestamp> {
        let delayed = self.waiting.iter().map(|call| self.due(call)).filter(|&at| at > now);
        delayed.chain(self.outstanding.as_ref().map(|call| call.deadline)).min()
    }

    /// Holds back every profile, so that none takes the turn of one that a busy charger has refused.
    pub fn hold_profiles(&mut self, until: Timestamp) {
        self.no_profile_until = until;
    }

    fn due(&self, call: &Waiting) -> Timestamp {
        match call.task {
            Task::Profile(_) => call.not_before.max(self.no_profile_until),
            _ => call.not_before,
        }
    }

    pub fn push(&mut self, task: Task) {
        self.waiting.push_back(Waiting { task, not_before: Timestamp::MIN });
    }

    pub fn push_front(&mut self, task: Task, not_before: Timestamp) {
        self.waiting.push_front(Waiting { task, not_before });
    }

    /// Queues a call whose answer does not matter, unless the same is waiting or there is no room.
    pub fn push_plain(&mut self, request: Request) {
        if self.has_room() && !self.contains(&request) {
            self.push(Task::Plain(request));
        }
    }

    /// Whether the same plain call or instruction is waiting.
    pub fn contains(&self, request: &Request) -> bool {
        self.waiting.iter().any(|call| matches!(&call.task, Task::Plain(queued) | Task::Instruction(_, queued) if queued == request))
    }

    pub fn remove(&mut self, mut unwanted: impl FnMut(&Task) -> bool) {
        self.waiting.retain(|call| !unwanted(&call.task));
    }

    /// Removes profiles that are waiting, and tells the site that they were dropped.
    pub fn drop_profiles(&mut self, cx: &mut Context, unwanted: impl Fn(&Profile) -> bool) {
        self.remove(|task| match task {
            Task::Profile(attempt) if unwanted(attempt.profile()) => {
                let (profile, outcome) = (attempt.profile().id, attempt.given_up());
                cx.send_event(|charger| Event::Outcome { charger, profile, outcome });
                true
            }
            _ => false,
        });
    }

    /// Gives up the profiles that `is_over` picks, since their sessions have ended.
    pub fn cancel_profiles(&mut self, cx: &mut Context, is_over: impl Fn(&Profile) -> bool) {
        if let Some(Task::Profile(attempt)) = self.outstanding.as_mut().map(|call| &mut call.task)
            && is_over(attempt.profile())
        {
            attempt.cancel();
        }
        self.drop_profiles(cx, is_over);
    }

    pub fn cancel_profiles_of(&mut self, cx: &mut Context, ended: &str) {
        self.cancel_profiles(cx, |profile| matches!(&profile.layer, Layer::Tx { transaction, .. } if transaction == ended));
    }

    /// The call to send next, among those that are due and that `may_send` allows.
    pub fn pop(&mut self, now: Timestamp, may_send: impl Fn(&Task) -> bool) -> Option<Task> {
        let first = |wanted: fn(&Task) -> bool| {
            let fits = |call: &Waiting| wanted(&call.task) && may_send(&call.task);
            self.waiting.iter().position(|call| self.due(call) <= now && fits(call))
        };
        let cut = first(|task| matches!(task, Task::Profile(attempt) if attempt.profile().cut));
        let external = first(|task| matches!(task, Task::External(_)));
        let starved = external.filter(|_| self.overtakes >= MAX_OVERTAKES);
        let index = starved.or(cut).or_else(|| first(|_| true))?;
        let overtakes = external.is_some_and(|external| external != index);
        self.overtakes = if overtakes { self.overtakes.saturating_add(1) } else { 0 };
        let call = self.waiting.remove(index)?;
        if self.waiting.is_empty() {
            self.waiting.shrink_to_fit();
        }
        Some(call.task)
    }

    pub fn sent(&mut self, cx: &Context, id: Option<String>, task: Task) {
        let deadline = cx.now + cx.protocol.call_timeout;
        self.outstanding = Some(Box::new(Outstanding { id, deadline, task }));
    }

    /// Ends the outstanding call, if it has this id.
    pub fn take_answered(&mut self, id: Option<&str>) -> Option<Task> {
        let call = self.outstanding.take_if(|call| call.id.as_deref() == id)?;
        self.timeouts = 0;
        Some(call.task)
    }

    /// Ends the outstanding call, if its time is up.
    pub fn take_timed_out(&mut self, cx: &mut Context) -> Option<Task> {
        let call = self.outstanding.take_if(|call| call.deadline <= cx.now)?;
        cx.traffic().timeouts += 1;
        self.timeouts += 1;
        Some(call.task)
    }

    /// A charger that has rebooted will not answer what it was asked before, and the site will
    /// make its profiles anew. Gives the call that was outstanding.
    pub fn rebooted(&mut self) -> Option<Task> {
        self.remove(|task| matches!(task, Task::Profile(_) | Task::RepeatProfile { .. }));
        self.outstanding.take().map(|call| call.task)
    }

    /// Empties the queue, and gives every call that will now get no answer.
    pub fn disconnected(&mut self) -> impl Iterator<Item = Task> + use<> {
        let Self { outstanding, waiting, .. } = std::mem::take(self);
        outstanding.map(|call| call.task).into_iter().chain(waiting.into_iter().map(|c| c.task))
    }
}
