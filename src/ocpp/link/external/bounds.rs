//! The profiles that the CPMS and the operator have set on one charger, and the bounds that they
//! give the site.

use std::collections::BTreeSet;

use serde_json::value::RawValue;

use super::profile::{ExternalProfile, Origin, Scope, stacked};
use crate::{
    grid::Wiring,
    ocpp::{
        context::Context,
        frame::Fault,
        json::Json,
        link::{charger::Charger, proxy::Proxy},
        records::v1::{ExternalProfileRecord, LinkRecord, OriginRecord},
    },
    site::{Bound, Command, HORIZON, Topic},
    units::{Span, Timestamp},
};

/// The most profiles that each origin may have on one charger.
const MAX_PROFILES: usize = 64;
/// How long the profile of a remote start waits for its session.
const START_WAIT: Span = Span::minutes(10);
/// Bounds reach this much further than any plan, and are renewed as often.
const RENEWAL: Span = Span::days(1);

pub struct ExternalProfiles {
    profiles: Vec<ExternalProfile>,
    /// The bounds that the site holds for them, with their connectors.
    bounds: BTreeSet<(Origin, u32)>,
    next_renewal: Option<Timestamp>,
}

impl ExternalProfiles {
    pub fn restore(
        profiles: Vec<ExternalProfileRecord>,
        bounds: BTreeSet<(OriginRecord, u32)>,
    ) -> Self {
        Self {
            profiles: profiles.into_iter().map(ExternalProfile::restore).collect(),
            bounds: bounds.into_iter().map(|(origin, at)| (origin.into(), at)).collect(),
            next_renewal: None,
        }
    }

    pub fn save(&self, record: &mut LinkRecord) {
        record.profiles = self.profiles.iter().map(ExternalProfile::record).collect();
        record.bounds = self.bounds.iter().map(|&(origin, at)| (origin.into(), at)).collect();
    }

    pub fn all(&self) -> &[ExternalProfile] {
        &self.profiles
    }

    pub fn next_renewal(&self) -> Option<Timestamp> {
        self.next_renewal
    }

    pub fn renew_at(&mut self, at: Option<Timestamp>) {
        self.next_renewal = at.filter(|_| !self.profiles.is_empty());
    }

    /// `SetChargingProfile`. Gives its status. `cpms` translates the transaction id of its own call.
    pub fn set(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        cpms: Option<&Proxy>,
        origin: Origin,
        payload: Json,
    ) -> Result<&'static str, Fault> {
        let version = charger.version();
        let names =
            version.pick(["connectorId", "csChargingProfiles"], ["evseId", "chargingProfile"]);
        let [connector, profile] = payload.fields(names);
        let connector = connector.integer().ok_or(Fault::Missing(names[0]))?;
        if !profile.is_object() {
            return Err(Fault::Missing(names[1]));
        }
        let phases = fewest_phases(profile);
        let mut profile = ExternalProfile::read(version, origin, connector, profile, cx.now)?;
        if !cx.observing() && !check_phases(cx, charger, origin, connector, phases) {
            return Ok("Rejected");
        }
        let applies = match &mut profile.scope {
            Scope::Maximum => connector == 0,
            Scope::Transaction(id) => cx.session(connector).is_some_and(|session| {
                let named = std::mem::replace(id, session.transaction.to_owned());
                let at_cpms = cpms.and_then(|cpms| cpms.id_at_cpms(session.transaction));
                named.is_empty() || named == at_cpms.as_deref().unwrap_or(session.transaction)
            }),
            _ => connector <= charger.connectors(),
        };
        Ok(if applies && self.install(cx, charger, profile) { "Accepted" } else { "Rejected" })
    }

    /// Takes the profile of a remote start, and gives its id. `None` if the start must be rejected for it.
    pub fn set_from_start(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        origin: Origin,
        payload: Json,
    ) -> Result<Option<i64>, Fault> {
        let version = charger.version();
        let [connector, tag, profile] = payload.fields(version.pick(
            ["connectorId", "idTag", "chargingProfile"],
            ["evseId", "idToken", "chargingProfile"],
        ));
        let connector = connector.integer().unwrap_or(0);
        if !cx.observing() && !check_phases(cx, charger, origin, connector, fewest_phases(profile))
        {
            return Ok(None);
        }
        let mut profile = ExternalProfile::read(version, origin, connector, profile, cx.now)?;
        let id_tag = version.pick(tag, tag.get("idToken")).name().unwrap_or_default();
        profile.scope = Scope::Start { id_tag, until: cx.now + START_WAIT };
        let id = profile.id;
        self.install(cx, charger, profile)
            .then_some(Some(id))
            .ok_or(Fault::Internal("the charger has too many profiles"))
    }

    /// `ClearChargingProfile`. Gives its status.
    pub fn clear(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        origin: Origin,
        payload: Json,
    ) -> &'static str {
        let version = charger.version();
        let id: Option<i64> = payload.get(version.pick("id", "chargingProfileId")).integer();
        let criteria = version.pick(payload, payload.get("chargingProfileCriteria"));
        let connector = criteria.get(version.pick("connectorId", "evseId")).integer();
        let picked = |profile: &ExternalProfile| {
            id.map_or_else(|| meets(profile, connector, criteria), |id| profile.id == id)
        };
        if self.remove(cx, charger, origin, picked) { "Accepted" } else { "Unknown" }
    }

    /// True if there was any to remove.
    pub fn remove(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        origin: Origin,
        picked: impl Fn(&ExternalProfile) -> bool,
    ) -> bool {
        let before = self.profiles.len();
        self.profiles.retain(|profile| profile.origin != origin || !picked(profile));
        let removed = self.profiles.len() < before;
        if removed {
            self.send_bounds(cx, charger);
            cx.mark_link_changed();
        }
        removed
    }

    /// The payloads of the `ReportChargingProfiles` calls that answer a CPMS's `GetChargingProfiles`.
    pub fn reports(&self, payload: Json) -> Vec<String> {
        let [request, evse, criteria] = payload.fields(["requestId", "evseId", "chargingProfile"]);
        let [ids, sources] =
            criteria.fields(["chargingProfileId", "chargingLimitSource"]).map(Json::items);
        let picked = |profile: &&ExternalProfile| {
            profile.origin == Origin::Cpms
                && meets(profile, evse.integer(), criteria)
                && (ids.is_empty() || ids.iter().any(|id| id.integer() == Some(profile.id)))
                && (sources.is_empty() || sources.iter().any(|source| source.is("CSO")))
        };
        let found: Vec<&ExternalProfile> = self.profiles.iter().filter(picked).collect();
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

    /// Gives the site the bounds that the profiles set from now on.
    pub fn send_bounds(&mut self, cx: &mut Context, charger: &Charger) {
        let followed = self.follow_sessions(cx, charger);
        let mut bounds = BTreeSet::new();
        for origin in [Origin::Cpms, Origin::Operator] {
            for connector in 0..=charger.connectors() {
                let bound = self.bound(cx, charger, origin, connector);
                bounds.extend(bound.as_ref().map(|_| (origin, connector)));
                if bound.is_some() || self.bounds.contains(&(origin, connector)) {
                    let origin = origin.name().to_owned();
                    cx.send_command(|charger| Command::Bound { charger, connector, origin, bound });
                }
            }
        }
        if followed || bounds != self.bounds {
            cx.mark_link_changed();
        }
        self.bounds = bounds;
        self.renew_at(Some(cx.now + RENEWAL));
    }

    /// False if its origin has too many.
    fn install(&mut self, cx: &mut Context, charger: &Charger, profile: ExternalProfile) -> bool {
        let stays = |old: &&ExternalProfile| old.origin == profile.origin && !profile.replaces(old);
        if self.profiles.iter().filter(stays).count() >= MAX_PROFILES {
            return false;
        }
        self.profiles.retain(|old| !profile.replaces(old));
        self.profiles.push(profile);
        self.send_bounds(cx, charger);
        cx.mark_link_changed();
        true
    }

    /// Ties remote starts' profiles to their sessions, and drops what has ended. True if any changed.
    fn follow_sessions(&mut self, cx: &Context, charger: &Charger) -> bool {
        let (before, mut tied) = (self.profiles.len(), false);
        self.profiles.retain_mut(|profile| {
            if let Scope::Start { id_tag, .. } = &profile.scope {
                let started = (1..=charger.connectors())
                    .filter(|connector| [0, *connector].contains(&profile.connector))
                    .filter_map(|connector| Some((connector, cx.session(connector)?)))
                    .find(|(_, s)| s.id_tag.is_some_and(|tag| tag.eq_ignore_ascii_case(id_tag)));
                if let Some((connector, session)) = started {
                    (profile.connector, tied) = (connector, true);
                    profile.scope = Scope::Transaction(session.transaction.to_owned());
                }
            }
            match &profile.scope {
                _ if profile.has_expired(cx.now) => false,
                Scope::Transaction(id) => {
                    cx.session(profile.connector).is_some_and(|session| session.transaction == id)
                }
                _ => true,
            }
        });
        tied || self.profiles.len() < before
    }

    fn bound(
        &self,
        cx: &Context,
        charger: &Charger,
        origin: Origin,
        connector: u32,
    ) -> Option<Bound> {
        let applies = |profile: &&ExternalProfile| {
            profile.origin == origin
                && match profile.scope {
                    Scope::Maximum => connector == 0,
                    Scope::Default => connector > 0 && [0, connector].contains(&profile.connector),
                    Scope::Transaction(_) => profile.connector == connector,
                    Scope::Start { .. } => false,
                }
        };
        let profiles: Vec<_> = self.profiles.iter().filter(applies).collect();
        let session_only =
            profiles.iter().all(|profile| matches!(profile.scope, Scope::Transaction(_)));
        let started = cx.session(connector).map_or(cx.now, |session| session.started);
        let watts_per_amp = charger.outlet(cx, connector).watts_per_amp();
        let periods = stacked(profiles, cx.now..cx.now + HORIZON + RENEWAL, started, watts_per_amp);
        periods.iter().any(|period| period.1.is_some()).then_some(Bound { periods, session_only })
    }
}

/// The lowest `numberPhases` in a profile's periods.
fn fewest_phases(profile: Json) -> Option<usize> {
    let schedules = profile.get("chargingSchedule").items().into_iter();
    let periods = schedules.flat_map(|schedule| schedule.get("chargingSchedulePeriod").items());
    periods
        .filter_map(|period| period.get("numberPhases").integer())
        .filter(|&phases| phases > 0)
        .min()
}

/// A bound limits the current on every wired phase, so it cannot stand for a profile that leaves some
/// out. For such a profile this is false, and the site's log says why.
fn check_phases(
    cx: &mut Context,
    charger: &Charger,
    origin: Origin,
    connector: u32,
    phases: Option<usize>,
) -> bool {
    let Some(phases) = phases else { return true };
    let connectors = if connector == 0 { 1..=charger.connectors() } else { connector..=connector };
    let wirings = connectors.map(|connector| &charger.outlet(cx, connector).wiring);
    let wired =
        wirings.filter(|&wiring| *wiring != Wiring::Dc).map(Wiring::phases).max().unwrap_or(0);
    if phases < wired {
        let message = format!(
            "a profile from the {} was rejected: it has numberPhases {phases}, and the site limits all {wired} phases alike",
            if origin == Origin::Cpms { "CPMS" } else { "operator" }
        );
        cx.log(Topic::Charger, "profile_rejected", message);
    }
    phases >= wired
}

/// Whether a profile meets the criteria of a `ClearChargingProfile` or a `GetChargingProfiles`.
fn meets(profile: &ExternalProfile, connector: Option<u32>, criteria: Json) -> bool {
    let [purpose, level] = criteria.fields(["chargingProfilePurpose", "stackLevel"]);
    connector.is_none_or(|connector| connector == profile.connector)
        && level.integer::<i64>().is_none_or(|level| level == profile.level)
        && (purpose.is_missing()
            || Scope::named(purpose).is_some_and(|s| s.same_purpose(&profile.scope)))
}
