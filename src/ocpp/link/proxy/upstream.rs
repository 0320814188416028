//! The connection to a charger's CPMS, and the one call that is outstanding on it.

use super::call::RelayedCall;
use crate::{
    ocpp::{ToCpms, context::Context, frame, link::connection::Connection},
    units::{Span, Timestamp},
};

/// How long a charger's first calls wait for the connection to the CPMS.
const CONNECT_WAIT: Span = Span::seconds(5);
/// The kind of its alert.
const CPMS_DOWN: &str = "cpms_down";

#[derive(Default)]
pub struct UpstreamConnection {
    state: State,
    /// Counts the connections, so that an answer cannot reach a later one.
    number: u64,
    /// Why it is down, once that has been made an alert.
    problem: Option<String>,
    outstanding: Option<Outstanding>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum State {
    /// With the time at which it counts as down.
    Connecting(Timestamp),
    Up,
    #[default]
    Down,
}

struct Outstanding {
    id: String,
    deadline: Timestamp,
    call: UpstreamCall,
}

pub enum UpstreamCall {
    /// The charger waits for its answer.
    Relayed(Box<RelayedCall>),
    /// The head of the backlog.
    Backlog,
    /// A boot notification that the gateway has answered itself.
    Boot,
    /// Nobody waits for its answer.
    Notification,
}

impl UpstreamConnection {
    pub fn is_up(&self) -> bool {
        self.state == State::Up
    }

    pub fn is_down(&self) -> bool {
        self.state == State::Down
    }

    pub fn is_idle(&self) -> bool {
        self.is_up() && self.outstanding.is_none()
    }

    pub fn number(&self) -> u64 {
        self.number
    }

    pub fn problem(&self) -> Option<&str> {
        self.problem.as_deref()
    }

    pub fn next_wakeup(&self) -> Option<Timestamp> {
        let answer = self.outstanding.as_ref().map(|outstanding| match &outstanding.call {
            UpstreamCall::Relayed(call) => call.deadline().min(outstanding.deadline),
            _ => outstanding.deadline,
        });
        let connecting = if let State::Connecting(until) = self.state { Some(until) } else { None };
        answer.into_iter().chain(connecting).min()
    }

    pub fn connecting(&mut self, now: Timestamp) {
        self.state = State::Connecting(now + CONNECT_WAIT);
    }

    /// It is closed together with the charger's own connection, which is no fault of the CPMS.
    pub fn close(&mut self) {
        (self.state, self.outstanding) = (State::Down, None);
    }

    pub fn connected(&mut self, cx: &mut Context, connection: &mut Connection) {
        (self.state, self.problem) = (State::Up, None);
        self.number += 1;
        cx.set_alert(CPMS_DOWN, None);
        connection.note(cx.now, "connected to the CPMS");
    }

    pub fn disconnected(&mut self, cx: &mut Context, connection: &mut Connection, problem: String) {
        self.state = State::Down;
        let message = format!("the CPMS cannot be reached: {problem}");
        if self.problem.replace(problem).is_none() {
            connection.note(cx.now, &message);
            cx.set_alert(CPMS_DOWN, Some(message));
        }
    }

    /// Gives the problem, if the CPMS has taken too long to connect or to answer.
    pub fn check_timeouts(
        &self,
        cx: &mut Context,
        connection: &Connection,
    ) -> Option<&'static str> {
        if matches!(self.state, State::Connecting(until) if until <= cx.now) {
            return Some("the connection takes too long");
        }
        self.outstanding.as_ref().filter(|call| call.deadline <= cx.now)?;
        connection.send_to_cpms(cx, ToCpms::Redial);
        Some("it does not answer")
    }

    pub fn sent(&mut self, cx: &Context, id: String, call: UpstreamCall) {
        let deadline = cx.now + cx.protocol.call_timeout;
        self.outstanding = Some(Outstanding { id, deadline, call });
    }

    /// Ends the outstanding call, if it has this id.
    pub fn take_answered(&mut self, id: &str) -> Option<UpstreamCall> {
        self.outstanding.take_if(|call| frame::same_id(&call.id, id)).map(|sent| sent.call)
    }

    pub fn take_outstanding(&mut self) -> Option<UpstreamCall> {
        self.outstanding.take().map(|sent| sent.call)
    }

    /// Gives the outstanding call once its charger can wait no longer. The CPMS may still answer it.
    pub fn take_overdue(&mut self, now: Timestamp) -> Option<RelayedCall> {
        let call = &mut self.outstanding.as_mut()?.call;
        match std::mem::replace(call, UpstreamCall::Notification) {
            UpstreamCall::Relayed(relayed) if relayed.deadline() <= now => Some(*relayed),
            other => {
                *call = other;
                None
            }
        }
    }

    /// Says what a late answer to the outstanding call will be an answer to.
    pub fn await_as(&mut self, call: UpstreamCall) {
        if let Some(outstanding) = &mut self.outstanding {
            outstanding.call = call;
        }
    }
}
