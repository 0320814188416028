//! The profile calls of a CPMS or an operator, answered by the gateway in the charger's place.

use std::collections::BTreeSet;

use serde_json::{Value, json, value::RawValue};

use super::Link;
use crate::{
    ocpp::{
        Version,
        context::Context,
        foreign::{self, Foreign, Origin, Scope},
        frame::Fault,
        json::Json,
        write,
    },
    site::{Bound, Command, HORIZON},
    units::{Amps, Span, Timestamp},
};

/// The most profiles that each origin may have on one charger.
const MAX_PROFILES: usize = 64;
/// How long the profile of a remote start waits for its session.
const START_WAIT: Span = Span::minutes(10);
/// Bounds reach this much further than any plan, and are renewed as often.
const RENEWAL: Span = Span::days(1);

impl Link {
    /// `SetChargingProfile`. Gives its status.
    pub(super) fn set_foreign(
        &mut self,
        cx: &mut Context,
        origin: Origin,
        payload: Json,
    ) -> Result<&'static str, Fault> {
        let version = self.socket.version;
        let names =
            version.pick(["connectorId", "csChargingProfiles"], ["evseId", "chargingProfile"]);
        let [connector, profile] = payload.fields(names);
        let connector = connector.integer().ok_or(Fault::Missing(names[0]))?;
        if !profile.is_object() {
            return Err(Fault::Missing(names[1]));
        }
        let mut profile = Foreign::read(version, origin, connector, profile, cx.now)?;
        let placed = match &mut profile.scope {
            Scope::Maximum => connector == 0,
            Scope::Transaction(id) => self.session(cx, connector).is_some_and(|session| {
                let named = std::mem::replace(id, session.transaction.clone());
                let known = if origin == Origin::Cpms { self.id_at_charger(&named) } else { named };
                known.is_empty() || known == session.transaction
            }),
            _ => connector <= self.connectors(),
        };
        Ok(if placed && self.install(cx, profile) { "Accepted" } else { "Rejected" })
    }

    /// Takes the profile out of a remote start, and gives its id.
    pub(super) fn set_foreign_start(
        &mut self,
        cx: &mut Context,
        origin: Origin,
        payload: Json,
    ) -> Result<i64, Fault> {
        let version = self.socket.version;
        let [connector, tag, profile] = payload.fields(version.pick(
            ["connectorId", "idTag", "chargingProfile"],
            ["evseId", "idToken", "chargingProfile"],
        ));
        let mut profile =
            Foreign::read(version, origin, connector.integer().unwrap_or(0), profile, cx.now)?;
        let id_tag = version.pick(tag, tag.get("idToken")).name().unwrap_or_default();
        profile.scope = Scope::Start { id_tag, until: cx.now + START_WAIT };
        let id = profile.id;
        self.install(cx, profile)
            .then_some(id)
            .ok_or(Fault::Internal("the charger has too many profiles"))
    }

    /// `ClearChargingProfile`. Gives its status.
    pub(super) fn clear_foreign(
        &mut self,
        cx: &mut Context,
        origin: Origin,
        payload: Json,
    ) -> &'static str {
        let version = self.socket.version;
        let id: Option<i64> = payload.get(version.pick("id", "chargingProfileId")).integer();
        let criteria = version.pick(payload, payload.get("chargingProfileCriteria"));
        let connector = criteria.get(version.pick("connectorId", "evseId")).integer();
        let picked = |profile: &Foreign| {
            id.map_or_else(|| matches(profile, connector, criteria), |id| profile.id == id)
        };
        if self.remove_foreign(cx, origin, picked) { "Accepted" } else { "Unknown" }
    }

    pub(super) fn remove_foreign(
        &mut self,
        cx: &mut Context,
        origin: Origin,
        picked: impl Fn(&Foreign) -> bool,
    ) -> bool {
        let before = self.memory.profiles.len();
        self.memory.profiles.retain(|profile| profile.origin != origin || !picked(profile));
        let removed = self.memory.profiles.len() < before;
        if removed {
            self.rebind(cx);
            self.remember(cx);
        }
        removed
    }

    /// The payloads of the `ReportChargingProfiles` calls that answer a CPMS's `GetChargingProfiles`.
    pub(super) fn report_foreign(&self, payload: Json) -> Vec<String> {
        let [request, evse, criteria] = payload.fields(["requestId", "evseId", "chargingProfile"]);
        let [ids, sources] =
            criteria.fields(["chargingProfileId", "chargingLimitSource"]).map(Json::items);
        let picked = |profile: &&Foreign| {
            profile.origin == Origin::Cpms
                && matches(profile, evse.integer(), criteria)
                && (ids.is_empty() || ids.iter().any(|id| id.integer() == Some(profile.id)))
                && (sources.is_empty() || sources.iter().any(|source| source.is("CSO")))
        };
        let found: Vec<&Foreign> = self.memory.profiles.iter().filter(picked).collect();
        let evses: BTreeSet<u32> = found.iter().map(|profile| profile.connector).collect();
        let report = |&evse: &u32| {
            let of_evse = found.iter().filter(|profile| profile.connector == evse);
            let texts: Vec<&RawValue> =
                of_evse.filter_map(|p| serde_json::from_str(&p.text).ok()).collect();
            format!(
                r#"{{"requestId":{},"chargingLimitSource":"CSO","evseId":{evse},"tbc":{},"chargingProfile":{}}}"#,
                request.integer().unwrap_or(0),
                Some(&evse) != evses.last(),
                serde_json::to_string(&texts).unwrap_or_default(),
            )
        };
        evses.iter().map(report).collect()
    }

    /// `GetCompositeSchedule`: what the profiles that the charger has accepted allow.
    pub(super) fn composite(&self, cx: &Context, payload: Json) -> Result<String, Fault> {
        let version = self.socket.version;
        let place = version.pick("connectorId", "evseId");
        let [connector, duration, unit] = payload.fields([place, "duration", "chargingRateUnit"]);
        let connector: u32 = connector.integer().ok_or(Fault::Missing(place))?;
        let seconds: u32 = duration.integer().ok_or(Fault::Missing("duration"))?;
        if connector > self.connectors() {
            return Ok(r#"{"status":"Rejected"}"#.to_owned());
        }
        let connectors = if connector == 0 { 1..=self.connectors() } else { connector..=connector };
        let parts: Vec<_> =
            connectors.map(|c| (c, cx.site.composite(cx.now, &self.place(c)))).collect();
        let start = write::whole_seconds(cx.now);
        let changes = parts.iter().flat_map(|(_, periods)| periods).map(|period| period.0);
        let within = start + Span::seconds(1)..start + Span::seconds(seconds.into());
        let times: BTreeSet<Timestamp> =
            changes.filter(|at| within.contains(at)).chain([start]).collect();
        let watts = unit.is("W");
        let period = |at: Timestamp| {
            let limit = |(connector, periods): &(u32, Vec<(Timestamp, Amps)>)| {
                let outlet = self.outlet(cx, *connector);
                let begun = periods.iter().rfind(|period| period.0 <= at).or(periods.first());
                let amps = begun.map_or(outlet.rates.max(), |period| period.1);
                amps * if watts { outlet.watts_per_amp() } else { 1.0 }
            };
            let limit = write::limit(parts.iter().map(limit).sum(), watts.then_some(1.0));
            let limit: Value = limit.to_string().parse().unwrap_or_default();
            json!({ "startPeriod": (at - start).whole_seconds(), "limit": limit })
        };
        let mut schedule = json!({
            "duration": seconds,
            "chargingRateUnit": if watts { "W" } else { "A" },
            "chargingSchedulePeriod": times.into_iter().take(1024).map(period).collect::<Vec<_>>(),
        });
        schedule[version.pick("startSchedule", "scheduleStart")] = json!(start);
        let result = match version {
            Version::V16 => json!({
                "status": "Accepted",
                "connectorId": connector,
                "scheduleStart": start,
                "chargingSchedule": schedule,
            }),
            Version::V201 => {
                schedule["evseId"] = connector.into();
                json!({ "status": "Accepted", "schedule": schedule })
            }
        };
        Ok(result.to_string())
    }

    /// Gives the site the bounds that the profiles set from now on.
    pub(super) fn rebind(&mut self, cx: &mut Context) {
        let mut changed = self.follow_sessions(cx);
        let mut bounds = BTreeSet::new();
        for origin in [Origin::Cpms, Origin::Operator] {
            for connector in 0..=self.connectors() {
                let bound = self.bound(cx, origin, connector);
                bounds.extend(bound.as_ref().map(|_| (origin, connector)));
                if bound.is_some() || self.memory.bounds.contains(&(origin, connector)) {
                    let (charger, origin) = (self.id.clone(), origin.name().to_owned());
                    cx.command(Command::Bound { charger, connector, origin, bound }, None);
                }
            }
        }
        changed |= bounds != self.memory.bounds;
        self.memory.bounds = bounds;
        self.rebind_at = (!self.memory.profiles.is_empty()).then(|| cx.now + RENEWAL);
        if changed {
            self.remember(cx);
        }
    }

    fn install(&mut self, cx: &mut Context, profile: Foreign) -> bool {
        let staying = self
            .memory
            .profiles
            .iter()
            .filter(|old| old.origin == profile.origin && !profile.replaces(old));
        if staying.count() >= MAX_PROFILES {
            return false;
        }
        self.memory.profiles.retain(|old| !profile.replaces(old));
        self.memory.profiles.push(profile);
        self.rebind(cx);
        true
    }

    /// Ties remote starts' profiles to their sessions, and drops what has ended. True if any changed.
    fn follow_sessions(&mut self, cx: &Context) -> bool {
        let mut profiles = std::mem::take(&mut self.memory.profiles);
        let (before, mut tied) = (profiles.len(), false);
        profiles.retain_mut(|profile| {
            if let Scope::Start { id_tag, .. } = &profile.scope {
                let connectors =
                    (1..=self.connectors()).filter(|c| [0, *c].contains(&profile.connector));
                let mut sessions = connectors.filter_map(|c| Some((c, self.session(cx, c)?)));
                let has_tag = |tag: &Option<String>| {
                    tag.as_ref().is_some_and(|tag| tag.eq_ignore_ascii_case(id_tag))
                };
                if let Some((connector, session)) =
                    sessions.find(|(_, session)| has_tag(&session.id_tag))
                {
                    (profile.connector, tied) = (connector, true);
                    profile.scope = Scope::Transaction(session.transaction.clone());
                }
            }
            match &profile.scope {
                _ if profile.has_expired(cx.now) => false,
                Scope::Transaction(id) => {
                    self.session(cx, profile.connector).is_some_and(|s| s.transaction == *id)
                }
                _ => true,
            }
        });
        self.memory.profiles = profiles;
        tied || self.memory.profiles.len() < before
    }

    fn bound(&self, cx: &Context, origin: Origin, connector: u32) -> Option<Bound> {
        let applies = |profile: &&Foreign| {
            profile.origin == origin
                && match profile.scope {
                    Scope::Maximum => connector == 0,
                    Scope::Default => connector > 0 && [0, connector].contains(&profile.connector),
                    Scope::Transaction(_) => profile.connector == connector,
                    Scope::Start { .. } => false,
                }
        };
        let profiles: Vec<_> = self.memory.profiles.iter().filter(applies).collect();
        let session_only =
            profiles.iter().all(|profile| matches!(profile.scope, Scope::Transaction(_)));
        let started = self.session(cx, connector).map_or(cx.now, |session| session.started);
        let watts_per_amp = self.outlet(cx, connector).watts_per_amp();
        let periods =
            foreign::stacked(profiles, cx.now..cx.now + HORIZON + RENEWAL, started, watts_per_amp);
        periods.iter().any(|period| period.1.is_some()).then_some(Bound { periods, session_only })
    }
}

fn matches(profile: &Foreign, connector: Option<u32>, criteria: Json) -> bool {
    let [purpose, level] = criteria.fields(["chargingProfilePurpose", "stackLevel"]);
    connector.is_none_or(|connector| connector == profile.connector)
        && level.integer::<i64>().is_none_or(|level| level == profile.level)
        && (purpose.is_missing()
            || Scope::named(purpose).is_some_and(|s| s.same_purpose(&profile.scope)))
}
