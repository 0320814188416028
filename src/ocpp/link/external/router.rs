//! Decides what becomes of an external call. Those about profiles are answered here, in the
//! charger's place, and most others pass through unchanged.

use super::{
    bounds::ExternalProfiles,
    caller::{Caller, Effects, ForwardedCall},
    composite::composite_schedule,
    handover::{Handover, HandoverCall},
    profile::Origin,
};
use crate::{
    ocpp::{
        Quirks, Version,
        context::Context,
        frame::Fault,
        json::{Json, quoted},
        link::{calls::answer::Answer, charger::Charger, proxy::Proxy},
        records::v1::LinkRecord,
        settings::Setting,
        write::Request,
    },
    units::Timestamp,
};

/// The most answers that wait for the store.
const MAX_UNSTORED: usize = 32;

pub struct ExternalCalls {
    profiles: ExternalProfiles,
    handover: Handover,
    /// Oldest first.
    unstored: Vec<UnstoredAnswer>,
}

/// An answer that is given once the call's effect is stored.
struct UnstoredAnswer {
    ticket: u64,
    caller: Caller,
    status: &'static str,
}

pub enum Route {
    /// With the result.
    Answer(String),
    /// [`ExternalCalls::pop_stored_answer`] will give the result.
    AnswerOnceStored,
    Forward(ForwardedCall),
}

impl ExternalCalls {
    pub fn restore(record: LinkRecord) -> Self {
        Self {
            profiles: ExternalProfiles::restore(record.profiles, record.bounds),
            handover: Handover::restore(record.handover),
            unstored: Vec::new(),
        }
    }

    pub fn save(&self, record: &mut LinkRecord) {
        self.profiles.save(record);
        record.handover = self.handover.record();
    }

    pub fn has_room(&self) -> bool {
        self.unstored.len() < MAX_UNSTORED
    }

    pub fn next_wakeup(&self) -> Option<Timestamp> {
        self.profiles.next_renewal()
    }

    pub fn configured(&mut self, now: Timestamp) {
        self.profiles.renew_at(Some(now));
    }

    pub fn removed_from_configuration(&mut self) {
        self.profiles.renew_at(None);
    }

    pub fn disconnected(&mut self) {
        self.handover.disconnected();
    }

    pub fn tick(&mut self, cx: &mut Context, charger: &Charger) {
        if self.profiles.next_renewal().is_some_and(|at| at <= cx.now) {
            self.profiles.send_bounds(cx, charger);
        }
    }

    pub fn sessions_changed(&mut self, cx: &mut Context, charger: &Charger) {
        if !self.profiles.all().is_empty() {
            self.profiles.send_bounds(cx, charger);
        }
    }

    pub fn steering_ended(&mut self, cx: &mut Context, charger: &Charger) {
        self.handover.release_own_profiles(cx, charger.connectors());
    }

    pub fn steering_resumed(&mut self, cx: &mut Context) {
        self.handover.keep_own_profiles(cx);
    }

    pub fn next_handover_call(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        proxy: Option<&Proxy>,
    ) -> Option<(HandoverCall, Request)> {
        let (call, mut request) =
            self.handover.next_call(cx, charger.version(), self.profiles.all())?;
        if let (HandoverCall::SetExternal, Version::V16, Some(proxy)) =
            (call, charger.version(), proxy)
        {
            let payload = Json::parse(&request.payload).unwrap_or_default();
            request.payload = proxy.with_charger_ids(cx, charger, payload);
        }
        Some((call, request))
    }

    pub fn handover_answered(&mut self, cx: &mut Context, call: HandoverCall, answer: &Answer) {
        self.handover.answered(cx, call, answer);
    }

    pub fn pop_stored_answer(&mut self, cx: &Context) -> Option<(Caller, String)> {
        self.unstored.first().filter(|first| cx.is_stored(first.ticket))?;
        let UnstoredAnswer { caller, status, .. } = self.unstored.remove(0);
        Some((caller, status_result(status)))
    }

    /// Forgets the profile of a call that the charger has refused.
    pub fn forwarded_call_answered(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        call: &ForwardedCall,
        answer: &Answer,
    ) {
        let refused = !answer.is_lost() && !answer.status().is("Accepted");
        if let Some((origin, id)) = call.profile().filter(|_| refused) {
            self.profiles.remove(cx, charger, origin, |profile| profile.id == id);
        }
    }

    pub fn route(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        quirks: &Quirks,
        proxy: Option<&mut Proxy>,
        caller: &Caller,
        request: Request,
    ) -> Result<Route, Fault> {
        let (origin, version, steering) = (caller.origin(), charger.version(), !cx.observing());
        // Only the CPMS has other transaction ids than the charger, or its own sample interval.
        let cpms = proxy.filter(|_| origin == Origin::Cpms);
        let payload = Json::parse(&request.payload).unwrap_or_default();
        let starts = request.is("RemoteStartTransaction") || request.is("RequestStartTransaction");
        let (mut effects, mut text) = (Effects::default(), payload.raw().to_owned());
        if !steering {
            effects.profile = self.track_profiles(cx, charger, cpms.as_deref(), origin, &request);
        }
        if steering && (request.is("SetChargingProfile") || request.is("ClearChargingProfile")) {
            let status = match request.is("SetChargingProfile") {
                true => self.profiles.set(cx, charger, cpms.as_deref(), origin, payload)?,
                false => self.profiles.clear(cx, charger, origin, payload),
            };
            cx.mark_link_changed();
            let ticket = cx.save_and_wake();
            self.unstored.push(UnstoredAnswer { ticket, caller: caller.clone(), status });
            return Ok(Route::AnswerOnceStored);
        } else if steering && starts && !payload.get("chargingProfile").is_missing() {
            effects.profile = self.profiles.set_from_start(cx, charger, origin, payload)?;
            if effects.profile.is_none() {
                return Ok(Route::Answer(status_result("Rejected")));
            }
            text = payload.without("chargingProfile");
        } else if request.is("ChangeConfiguration") || request.is("SetVariables") {
            let guarded = cpms.filter(|_| steering);
            text = read_changes(cx, version, quirks, guarded, payload, &mut effects);
        } else if let Some(cpms) = cpms {
            if steering && request.is("GetCompositeSchedule") {
                return composite_schedule(cx, charger, payload).map(Route::Answer);
            } else if steering && version == Version::V201 && request.is("GetChargingProfiles") {
                let reports = self.profiles.reports(payload);
                let status = if reports.is_empty() { "NoProfiles" } else { "Accepted" };
                cpms.notify("ReportChargingProfiles", reports);
                return Ok(Route::Answer(status_result(status)));
            } else if version == Version::V16 {
                text = cpms.with_charger_ids(cx, charger, payload);
            }
        }
        let request = Request { action: request.action, payload: text };
        Ok(Route::Forward(ForwardedCall::new(caller.clone(), request, effects)))
    }

    /// Keeps track of the profiles that pass while the site observes, for when it steers again.
    /// Gives the id of the call's profile.
    fn track_profiles(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        cpms: Option<&Proxy>,
        origin: Origin,
        request: &Request,
    ) -> Option<i64> {
        let payload = Json::parse(&request.payload).unwrap_or_default();
        if request.is("ClearChargingProfile") {
            self.profiles.clear(cx, charger, origin, payload);
        }
        let profiles = payload.fields(["csChargingProfiles", "chargingProfile"]);
        let profile = profiles.into_iter().find(|profile| profile.is_object())?;
        let id = profile.get(charger.version().pick("chargingProfileId", "id")).integer()?;
        // Whether it is valid is for the charger to say.
        let kept = match request.is("SetChargingProfile") {
            true => self.profiles.set(cx, charger, cpms, origin, payload) == Ok("Accepted"),
            false => self.profiles.set_from_start(cx, charger, origin, payload).is_ok(),
        };
        self.handover.passed_to_charger(cx, id);
        kept.then_some(id)
    }
}

fn status_result(status: &str) -> String {
    format!(r#"{{"status":"{status}"}}"#)
}

/// Notes what a change of settings means to the link, and gives the payload to send. If it comes from
/// `cpms`, samples stay as frequent as the site needs them, and are thinned out for the CPMS.
fn read_changes(
    cx: &mut Context,
    version: Version,
    quirks: &Quirks,
    mut cpms: Option<&mut Proxy>,
    payload: Json,
    effects: &mut Effects,
) -> String {
    let mut text = payload.raw().to_owned();
    for item in version.pick(payload, payload.get("setVariableData")).items() {
        let value = item.get(version.pick("value", "attributeValue"));
        let name = version.pick(item.get("key"), item.get("variable").get("name"));
        if name.is("HeartbeatInterval") {
            effects.heartbeat_seconds = value.integer();
        }
        effects.new_password |= name.is("AuthorizationKey") || name.is("BasicAuthPassword");
        let Some(setting) = Setting::named_in(version, item) else { continue };
        let mut written = value.raw().to_owned();
        if let (Setting::MeterInterval, Some(cpms), Some(asked)) =
            (setting, &mut cpms, value.integer::<u32>())
        {
            let needed = cx.meter_seconds();
            let slower =
                needed > 0 && (asked == 0 || asked > needed) && quirks.configure != Some(false);
            cpms.set_sample_interval(cx, slower.then_some(asked));
            if slower {
                written = quoted(&needed.to_string());
                text = payload.with(value, &written);
            }
        }
        effects.settings.push((setting, written));
    }
    text
}
