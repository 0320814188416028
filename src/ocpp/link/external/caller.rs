//! Who made an external call, how they are answered, and what the call changes once it is accepted.

use super::profile::Origin;
use crate::{
    ocpp::{
        Version,
        context::Context,
        frame::{self, Fault},
        json::Json,
        link::{calls::answer::Answer, charger::Charger},
        settings::{Setting, change_accepted},
        write::Request,
    },
    site::Refusal,
};

/// The kind of the alert about a password that the gateway does not know yet.
pub const PASSWORD_CHANGED: &str = "password_changed";

#[derive(Debug, Clone)]
pub enum Caller {
    /// With the id of the hub's input.
    Operator(u64),
    /// With the number of the connection that it called on, and its message id as JSON.
    Cpms { connection: u64, id: String },
}

pub enum Response<'a> {
    /// A payload that the gateway gives in the charger's place.
    Result(&'a str),
    Charger(&'a Answer<'a>),
    Invalid(Fault),
    Failed(&'static str),
}

/// A call that goes on to the charger.
pub struct ForwardedCall {
    caller: Caller,
    request: Request,
    effects: Effects,
}

/// What a forwarded call means to the link.
#[derive(Default)]
pub struct Effects {
    /// The id of the profile in the call. The profile is forgotten again if the call is refused.
    pub profile: Option<i64>,
    /// Each with its new value as JSON.
    pub settings: Vec<(Setting, String)>,
    pub heartbeat_seconds: Option<u32>,
    pub new_password: bool,
}

impl Caller {
    pub fn origin(&self) -> Origin {
        match self {
            Self::Operator(_) => Origin::Operator,
            Self::Cpms { .. } => Origin::Cpms,
        }
    }

    /// Refuses an operator's call that cannot be sent, and is then false. A CPMS's is for the charger to judge.
    pub fn check(
        &self,
        cx: &mut Context,
        online: bool,
        version: Version,
        request: &Request,
    ) -> bool {
        let &Self::Operator(id) = self else { return true };
        let refusal = if !online {
            Refusal::Unavailable(format!("charger {} is offline", cx.charger))
        } else if !version.central_system_starts(&request.action) {
            let problem =
                format!("a central system cannot start this action in {}", version.subprotocol());
            Refusal::invalid("action", problem)
        } else if !Json::parse(&request.payload).is_some_and(Json::is_object) {
            Refusal::invalid("body", "must be a JSON object")
        } else {
            return true;
        };
        cx.answer_operator(id, Err(refusal));
        false
    }

    /// Answers an operator. For a CPMS it gives the frame, with the connection that it belongs on.
    pub fn respond(
        self,
        cx: &mut Context,
        version: Version,
        response: Response,
    ) -> Option<(u64, String)> {
        match self {
            Self::Operator(id) => {
                cx.answer_operator(id, response.for_operator());
                None
            }
            Self::Cpms { connection, id } => Some((connection, response.for_cpms(version, &id))),
        }
    }
}

const TIMED_OUT: &str = "the charger did not answer in time";

impl Response<'_> {
    fn for_operator(self) -> Result<String, Refusal> {
        match self {
            Self::Result(payload) => Ok(payload.to_owned()),
            Self::Charger(Answer::Result(payload)) => Ok(payload.raw().to_owned()),
            Self::Charger(Answer::Error(error, _)) => {
                Err(Refusal::Conflict(format!("the charger answered {error}")))
            }
            Self::Charger(Answer::Timeout) => Err(Refusal::Unavailable(TIMED_OUT.to_owned())),
            Self::Invalid(fault) => Err(Refusal::invalid("body", fault.to_string())),
            Self::Failed(problem) => Err(Refusal::Unavailable(problem.to_owned())),
        }
    }

    fn for_cpms(self, version: Version, id: &str) -> String {
        let fault = match self {
            Self::Result(payload) => return frame::result(id, payload),
            Self::Charger(Answer::Result(payload)) => return frame::result(id, payload.raw()),
            Self::Charger(Answer::Timeout) => Fault::Internal(TIMED_OUT),
            Self::Charger(answer) if answer.is_lost() => {
                Fault::Internal("the charger's answer is not valid JSON")
            }
            Self::Charger(Answer::Error(_, error)) => return frame::with_id(error, id),
            Self::Invalid(fault) => fault,
            Self::Failed(problem) => Fault::Internal(problem),
        };
        frame::error(id, &fault.as_error(version))
    }
}

impl ForwardedCall {
    pub fn new(caller: Caller, request: Request, effects: Effects) -> Self {
        Self { caller, request, effects }
    }

    pub fn request(&self) -> &Request {
        &self.request
    }

    pub fn into_caller(self) -> Caller {
        self.caller
    }

    /// The profile in the call, by its origin and id.
    pub fn profile(&self) -> Option<(Origin, i64)> {
        self.effects.profile.map(|id| (self.caller.origin(), id))
    }

    pub fn triggers_boot(&self) -> bool {
        let asks_for_boot = |payload: Json| payload.get("requestedMessage").is("BootNotification");
        self.request.is("TriggerMessage")
            && Json::parse(&self.request.payload).is_some_and(asks_for_boot)
    }

    pub fn is_cpms_changing_settings(&self) -> bool {
        self.caller.origin() == Origin::Cpms && !self.effects.settings.is_empty()
    }

    /// Records the settings that the charger has agreed to change. True if there were any.
    pub fn apply_changes(&self, cx: &mut Context, charger: &mut Charger, answer: &Answer) -> bool {
        if !matches!(answer, Answer::Result(result) if change_accepted(charger.version(), *result))
        {
            return false;
        }
        let Effects { settings, heartbeat_seconds, new_password, .. } = &self.effects;
        // The gateway adopts a password that an operator sets.
        if *new_password && self.caller.origin() == Origin::Cpms {
            let message = "the CPMS has changed its password; give the gateway the new one before it reconnects";
            cx.set_alert(PASSWORD_CHANGED, Some(message.to_owned()));
        }
        for (setting, value) in settings {
            charger.setting_changed(cx, *setting, value);
        }
        if heartbeat_seconds.is_some() {
            charger.set_heartbeat(cx, *heartbeat_seconds);
        }
        !settings.is_empty() || heartbeat_seconds.is_some()
    }
}
