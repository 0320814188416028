//! Calls that the CPMS or the operator makes to a charger. Most pass through unchanged.

use super::{
    Link,
    outbound::{Answer, Task},
    setup::{changed, meter_seconds},
};
use crate::{
    ocpp::{
        Output, Version,
        context::Context,
        foreign::Origin,
        frame::{self, Fault},
        json::{Json, quoted},
        settings::Setting,
        write::Request,
    },
    site::Refusal,
};

pub const NEW_PASSWORD: &str = "password_changed";
/// The most answers that wait for the store.
const MAX_WITHHELD: usize = 32;

#[derive(Debug, Clone)]
pub enum Caller {
    Operator(u64),
    /// With the number of the connection that it called on, and its message id as JSON.
    Cpms(u64, String),
}

/// What the link does once the charger has agreed to a call.
#[derive(Debug, Default)]
pub struct Effect {
    /// The profile that the call has. It is forgotten again if the call is refused.
    profile: Option<i64>,
    settings: Vec<(Setting, String)>,
    heartbeat_seconds: Option<u32>,
    new_password: bool,
}

/// An answer that the gateway gives in the charger's place, once its effect is stored.
pub struct Withheld {
    ticket: u64,
    caller: Caller,
    payload: String,
}

impl Caller {
    fn origin(&self) -> Origin {
        match self {
            Self::Operator(_) => Origin::Operator,
            Self::Cpms(..) => Origin::Cpms,
        }
    }
}

impl Link {
    pub fn outside_call(&mut self, cx: &mut Context, caller: Caller, request: Request) {
        if let Caller::Operator(id) = caller
            && let Err(refusal) = self.check_operator_call(&request)
        {
            return cx.outputs.push(Output::Called { id, result: Err(refusal) });
        }
        if !self.has_room() || self.withheld.len() >= MAX_WITHHELD {
            return self.fail_outside(cx, caller, "too many calls are waiting for the charger");
        }
        if let Err(fault) = self.route(cx, &caller, request) {
            match caller {
                Caller::Operator(id) => {
                    let result = Err(Refusal::invalid("body", fault.to_string()));
                    cx.outputs.push(Output::Called { id, result });
                }
                Caller::Cpms(connection, id) => {
                    let error = frame::error(&id, &fault.as_error(self.socket.version));
                    self.answer_cpms(cx, connection, error);
                }
            }
        }
    }

    pub(super) fn outside_answered(
        &mut self,
        cx: &mut Context,
        caller: Caller,
        effect: Effect,
        answer: Answer,
    ) {
        self.apply(cx, caller.origin(), effect, &answer);
        match (answer, caller) {
            (Answer::Result(payload), caller) => self.answer_outside(cx, caller, payload.raw()),
            (Answer::Silence, caller) => {
                self.fail_outside(cx, caller, "the charger did not answer in time")
            }
            (Answer::Error(error, _), Caller::Operator(id)) => {
                let result = Err(Refusal::Conflict(format!("the charger answered {error}")));
                cx.outputs.push(Output::Called { id, result });
            }
            (answer, caller) if answer.is_lost() => {
                self.fail_outside(cx, caller, "the charger's answer is not valid JSON")
            }
            (Answer::Error(_, text), Caller::Cpms(connection, id)) => {
                self.answer_cpms(cx, connection, frame::with_id(text, &id));
            }
        }
    }

    pub(super) fn fail_outside(&mut self, cx: &mut Context, caller: Caller, problem: &'static str) {
        match caller {
            Caller::Operator(id) => {
                let result = Err(Refusal::Unavailable(problem.to_owned()));
                cx.outputs.push(Output::Called { id, result });
            }
            Caller::Cpms(connection, id) => {
                let error = Fault::Internal(problem).as_error(self.socket.version);
                self.answer_cpms(cx, connection, frame::error(&id, &error));
            }
        }
    }

    pub(super) fn release_withheld(&mut self, cx: &mut Context) {
        while self.withheld.first().is_some_and(|first| first.ticket <= cx.shared.stored) {
            let Withheld { caller, payload, .. } = self.withheld.remove(0);
            self.answer_outside(cx, caller, &payload);
        }
    }

    fn check_operator_call(&self, request: &Request) -> Result<(), Refusal> {
        let version = self.socket.version;
        if self.socket.number.is_none() {
            Err(Refusal::Unavailable(format!("charger {} is offline", self.id)))
        } else if !version.central_system_starts(&request.action) {
            let problem =
                format!("a central system cannot start this action in {}", version.subprotocol());
            Err(Refusal::invalid("action", problem))
        } else if !Json::parse(&request.payload).is_some_and(Json::is_object) {
            Err(Refusal::invalid("body", "must be a JSON object"))
        } else {
            Ok(())
        }
    }

    /// Answers a call that is about profiles, and queues any other for the charger.
    fn route(&mut self, cx: &mut Context, caller: &Caller, request: Request) -> Result<(), Fault> {
        let (origin, version) = (caller.origin(), self.socket.version);
        let payload = Json::parse(&request.payload).unwrap_or_default();
        let (steering, from_cpms) = (!cx.site.spec().observe, origin == Origin::Cpms);
        // A charger may be as careless of letter case as the gateway is.
        let is = |action: &str| request.action.eq_ignore_ascii_case(action);
        let starts = is("RemoteStartTransaction") || is("RequestStartTransaction");
        let (mut effect, mut text) = (Effect::default(), payload.raw().to_owned());
        if !steering {
            effect.profile = self.watch_profiles(cx, origin, &request.action, payload);
        }
        if steering && (is("SetChargingProfile") || is("ClearChargingProfile")) {
            let status = match is("SetChargingProfile") {
                true => self.set_foreign(cx, origin, payload)?,
                false => self.clear_foreign(cx, origin, payload),
            };
            let ticket = self.remember(cx);
            cx.wake_when_stored(ticket, &self.id);
            let payload = format!(r#"{{"status":"{status}"}}"#);
            self.withheld.push(Withheld { ticket, caller: caller.clone(), payload });
            return Ok(());
        } else if steering && from_cpms && is("GetCompositeSchedule") {
            let result = self.composite(cx, payload)?;
            self.answer_outside(cx, caller.clone(), &result);
            return Ok(());
        } else if steering && from_cpms && version == Version::V201 && is("GetChargingProfiles") {
            let reports = self.report_foreign(payload);
            let status = if reports.is_empty() { "NoProfiles" } else { "Accepted" };
            self.answer_outside(cx, caller.clone(), &format!(r#"{{"status":"{status}"}}"#));
            self.notify_cpms("ReportChargingProfiles", reports);
            return Ok(());
        } else if steering && starts && !payload.get("chargingProfile").is_missing() {
            effect.profile = Some(self.set_foreign_start(cx, origin, payload)?);
            self.remember(cx);
            text = payload.without("chargingProfile");
        } else if is("ChangeConfiguration") || is("SetVariables") {
            text = self.oversee_change(cx, steering && from_cpms, payload, &mut effect);
        } else if from_cpms && version == Version::V16 {
            text = self.with_charger_ids(payload);
        }
        if is("TriggerMessage") && payload.get("requestedMessage").is("BootNotification") {
            self.socket.setup.expect_boot(cx.now);
        }
        let request = Request { action: request.action, payload: text };
        self.socket
            .queue
            .push_back(Task::Outside { caller: caller.clone(), request, effect }.into());
        Ok(())
    }

    /// Keeps track of the profiles that pass while the site observes, for when it steers. Gives the
    /// id of the call's profile.
    fn watch_profiles(
        &mut self,
        cx: &mut Context,
        origin: Origin,
        action: &str,
        payload: Json,
    ) -> Option<i64> {
        let is = |name: &str| action.eq_ignore_ascii_case(name);
        if is("ClearChargingProfile") {
            self.clear_foreign(cx, origin, payload);
        }
        let profiles = payload.fields(["csChargingProfiles", "chargingProfile"]);
        let profile = profiles.into_iter().find(|profile| profile.is_object())?;
        let id = profile.get(self.socket.version.pick("chargingProfileId", "id")).integer()?;
        // Whether it is sound is for the charger to say.
        let kept = match is("SetChargingProfile") {
            true => self.set_foreign(cx, origin, payload) == Ok("Accepted"),
            false => self.set_foreign_start(cx, origin, payload).is_ok(),
        };
        self.memory.handover.pass(id);
        self.remember(cx);
        kept.then_some(id)
    }

    /// Notes what a change of settings means to the link. With `guard`, samples stay as frequent as
    /// the site needs them. Gives the payload to send.
    fn oversee_change(
        &mut self,
        cx: &mut Context,
        guard: bool,
        payload: Json,
        effect: &mut Effect,
    ) -> String {
        let version = self.socket.version;
        let mut text = payload.raw().to_owned();
        for item in version.pick(payload, payload.get("setVariableData")).items() {
            let value = item.get(version.pick("value", "attributeValue"));
            let name = version.pick(item.get("key"), item.get("variable").get("name"));
            if name.is("HeartbeatInterval") {
                effect.heartbeat_seconds = value.integer();
            }
            effect.new_password |= name.is("AuthorizationKey") || name.is("BasicAuthPassword");
            let Some(setting) = Setting::named_in(version, item) else { continue };
            let mut written = value.raw().to_owned();
            if let Some(asked) =
                value.integer::<u32>().filter(|_| guard && setting == Setting::MeterInterval)
            {
                let needed = meter_seconds(cx);
                let slower = needed > 0
                    && (asked == 0 || asked > needed)
                    && self.quirks.configure != Some(false);
                self.thin_for_cpms(cx, slower.then_some(asked));
                if slower {
                    written = quoted(&needed.to_string());
                    text = payload.with(value, &written);
                }
            }
            effect.settings.push((setting, written));
        }
        text
    }

    fn apply(&mut self, cx: &mut Context, origin: Origin, effect: Effect, answer: &Answer) {
        if let Some(id) =
            effect.profile.filter(|_| !answer.is_lost() && !answer.status().is("Accepted"))
        {
            self.remove_foreign(cx, origin, |profile| profile.id == id);
        }
        if !matches!(answer, Answer::Result(result) if changed(self.socket.version, *result)) {
            return;
        }
        if effect.new_password {
            let message = format!(
                "the {} has changed its password; give the gateway the new one before it reconnects",
                if origin == Origin::Cpms { "CPMS" } else { "operator" }
            );
            cx.alert(NEW_PASSWORD, &self.id, Some(message));
        }
        for (setting, value) in &effect.settings {
            self.memory.settings.set(*setting, Json::parse(value).unwrap_or_default());
        }
        self.memory.heartbeat_seconds = effect.heartbeat_seconds.or(self.memory.heartbeat_seconds);
        if !effect.settings.is_empty() || effect.heartbeat_seconds.is_some() {
            self.remember(cx);
            self.review(cx);
        }
        if origin == Origin::Cpms && !effect.settings.is_empty() {
            self.socket.setup.reconsider();
        }
    }

    fn answer_outside(&mut self, cx: &mut Context, caller: Caller, payload: &str) {
        match caller {
            Caller::Operator(id) => {
                cx.outputs.push(Output::Called { id, result: Ok(payload.to_owned()) })
            }
            Caller::Cpms(connection, id) => {
                self.answer_cpms(cx, connection, frame::result(&id, payload))
            }
        }
    }
}
