//! How a charger takes, clears and reports charging profiles. The two versions differ in little but names.

use serde_json::{Value, json};

use super::{
    behaviour::Behaviour,
    profiles::{Anchor, Installed, Limit, Purpose},
    settings::MAX_STACK_LEVEL,
    station::ChargePoint,
};
use crate::{
    ocpp::Version,
    site::{Layer, Profile},
    units::{Amps, Span, Timestamp},
};

const RATE_LIMIT: Span = Span::seconds(5);
/// How long before its transaction a driver was authorised.
const AUTHORISED_EARLIER: Span = Span::seconds(90);

impl ChargePoint {
    /// Answers a `SetChargingProfile` call.
    pub(super) fn set_profile(&mut self, now: Timestamp, call: &Value) -> Value {
        let recent = self.connectors.iter().any(|c| now < c.last_profile + RATE_LIMIT);
        if self.plays(Behaviour::RateLimits) && recent {
            return json!({"status": "Rejected", "statusInfo": {"reasonCode": "RateLimitExceeded"}});
        }
        let (connector, profile) = match self.model.version {
            Version::V16 => (&call["connectorId"], &call["csChargingProfiles"]),
            Version::V201 => (&call["evseId"], &call["chargingProfile"]),
        };
        let read =
            connector.as_u64().and_then(|n| self.read_profile(now, n.try_into().ok()?, profile));
        let transaction = text(&profile["transactionId"]);
        let placed = read.filter(|read| {
            read.purpose != Purpose::Transaction || self.runs(read.connector, &transaction)
        });
        status(placed.map(|profile| self.install(now, profile)).is_some())
    }

    /// Takes a profile that was never encoded, and tells whether it was accepted.
    pub(super) fn install_typed(&mut self, now: Timestamp, profile: Profile) -> bool {
        let Profile { connector, layer, periods, valid_to, .. } = profile;
        let purpose = match &layer {
            Layer::TxDefault => Purpose::Default,
            Layer::Tx { transaction, .. } if self.runs(connector, transaction) => {
                Purpose::Transaction
            }
            Layer::Tx { .. } => return false,
        };
        let start = self.model.clock(now);
        let period = |(index, (at, amps))| {
            let limit = Limit { amps, phases: 3, watts: false };
            (if index == 0 { Span::ZERO } else { at - start }, limit)
        };
        self.profiles.install(Installed {
            id: -(i64::from(connector) * 3 + purpose as i64),
            connector,
            purpose,
            level: 0,
            anchor: Anchor::Absolute(start),
            valid_from: Timestamp::MIN,
            valid_to: valid_to.unwrap_or(Timestamp::MAX),
            duration: None,
            periods: periods.into_iter().enumerate().map(period).collect(),
        });
        true
    }

    /// Answers a `ClearChargingProfile` call. 2.0.1 forbids one without an id or a criterion (K10.FR.02).
    pub(super) fn clear_profile(&mut self, call: &Value) -> Result<Value, &'static str> {
        let (id, criteria, connector) = match self.model.version {
            Version::V16 => (call["id"].as_i64(), call, "connectorId"),
            Version::V201 => {
                (call["chargingProfileId"].as_i64(), &call["chargingProfileCriteria"], "evseId")
            }
        };
        let (connector, level) = (criteria[connector].as_u64(), criteria["stackLevel"].as_i64());
        let purpose = purpose(&criteria["chargingProfilePurpose"]);
        let unspecific =
            id.is_none() && connector.is_none() && level.is_none() && purpose.is_none();
        if unspecific && self.model.version == Version::V201 {
            return Err("OccurrenceConstraintViolation");
        }
        let cleared = self.clear_profiles(|profile| match id {
            Some(id) => profile.id == id,
            None => {
                connector.is_none_or(|connector| connector == u64::from(profile.connector))
                    && level.is_none_or(|level| level == profile.level)
                    && purpose.is_none_or(|purpose| purpose == profile.purpose)
            }
        });
        Ok(json!({"status": if cleared { "Accepted" } else { "Unknown" }}))
    }

    /// Answers a `GetCompositeSchedule` call from the profiles that it follows.
    pub(super) fn composite_schedule(&self, now: Timestamp, call: &Value) -> Option<Value> {
        let number = call["connectorId"].as_u64().or(call["evseId"].as_u64())?;
        let outlet = &self.connectors.get((number as usize).checked_sub(1)?)?.outlet;
        let watts = call["chargingRateUnit"] == "W"
            || self.model.behaviours.has_any(&[Behaviour::CompositeInWatts, Behaviour::WattsOnly]);
        let (start, duration) = (self.model.clock(now), call["duration"].as_i64()?);
        let (subject, wired) = (self.subject(now, number as u32), outlet.wiring.phases());
        let (mut at, mut periods) = (start, Vec::new());
        while at < start + Span::seconds(duration) {
            let ruling = self.profiles.ruling(at, subject);
            let (amps, phases) = ruling
                .limit
                .map_or((outlet.rates.max(), wired), |limit| (limit.amps, limit.phases));
            let per_amp = outlet.volts * phases.min(subject.car_phases) as f64;
            let limit = (amps.0 * if watts { per_amp } else { 1.0 } * 10.0).round() / 10.0;
            let offset = (at - start).whole_seconds();
            periods.push(json!({"startPeriod": offset, "limit": limit, "numberPhases": phases}));
            at = ruling.until;
        }
        let (unit, start) = (if watts { "W" } else { "A" }, start.to_string());
        Some(match self.model.version {
            Version::V16 => json!({
                "status": "Accepted", "connectorId": number, "scheduleStart": start,
                "chargingSchedule": {
                    "duration": duration, "chargingRateUnit": unit, "chargingSchedulePeriod": periods,
                },
            }),
            Version::V201 => json!({"status": "Accepted", "schedule": {
                "evseId": number, "duration": duration, "scheduleStart": start,
                "chargingRateUnit": unit, "chargingSchedulePeriod": periods,
            }}),
        })
    }

    /// Whether the transaction with this id is running on connector `number`.
    pub(super) fn runs(&self, number: u32, id: &str) -> bool {
        let connector = self.connectors.get((number as usize).wrapping_sub(1));
        let serial = connector.and_then(|c| c.transaction.as_ref()).map(|t| t.serial);
        serial.and_then(|serial| self.ids.get(&serial)).is_some_and(|known| known == id)
    }

    /// Reads a profile, or gives `None` for one that this charger refuses.
    pub(super) fn read_profile(
        &self,
        now: Timestamp,
        connector: u32,
        profile: &Value,
    ) -> Option<Installed> {
        let (id, schedule) = match self.model.version {
            Version::V16 => (&profile["chargingProfileId"], &profile["chargingSchedule"]),
            Version::V201 => (&profile["id"], &profile["chargingSchedule"][0]),
        };
        let target = self.connectors.get(connector.max(1) as usize - 1)?;
        let wired = target.outlet.wiring.phases();
        let watts = match schedule["chargingRateUnit"].as_str()? {
            "W" => true,
            "A" if !self.plays(Behaviour::WattsOnly) => false,
            _ => return None,
        };
        let period = |period: &Value| {
            let stated = period["numberPhases"].as_u64().filter(|_| !target.is_dc());
            let phases = stated.map_or(wired, |stated| (stated as usize).clamp(1, wired));
            let per_amp = if watts { target.outlet.volts * phases as f64 } else { 1.0 };
            let amps = Amps(period["limit"].as_f64()? / per_amp);
            Some((Span::seconds(period["startPeriod"].as_i64()?), Limit { amps, phases, watts }))
        };
        let start = time(&schedule["startSchedule"]);
        let own_origin = self.plays(Behaviour::RelativeOrigin);
        let anchor = match profile["chargingProfileKind"].as_str()? {
            "Relative" if !own_origin => Anchor::Relative,
            "Relative" if self.index.is_multiple_of(2) => Anchor::Absolute(self.model.clock(now)),
            "Relative" => Anchor::Authorisation(AUTHORISED_EARLIER),
            _ if own_origin || self.plays(Behaviour::RelativeOnly) => return None,
            "Absolute" => Anchor::Absolute(start?),
            _ if profile["recurrencyKind"] == "Weekly" => Anchor::Recurring(start?, Span::days(7)),
            _ => Anchor::Recurring(start?, Span::days(1)),
        };
        let read = Installed {
            id: id.as_i64()?,
            connector,
            purpose: purpose(&profile["chargingProfilePurpose"])?,
            level: profile["stackLevel"].as_i64()?,
            anchor,
            valid_from: time(&profile["validFrom"]).unwrap_or(Timestamp::MIN),
            valid_to: time(&profile["validTo"]).unwrap_or(Timestamp::MAX),
            duration: schedule["duration"].as_i64().map(Span::seconds),
            periods: list(&schedule["chargingSchedulePeriod"])
                .iter()
                .map(period)
                .collect::<Option<_>>()?,
        };
        let placed = match read.purpose {
            Purpose::Maximum => connector == 0,
            Purpose::Default => true,
            Purpose::Transaction => !self.plays(Behaviour::NoSessionProfiles),
        };
        let valid = placed
            && !self.refuses_profiles
            && !self.plays(Behaviour::RefusesProfiles)
            && read.level <= if self.plays(Behaviour::LevelZeroOnly) { 0 } else { MAX_STACK_LEVEL }
            && read.periods.len() <= self.settings.max_periods()
            && read.periods.first()?.0 == Span::ZERO
            && read.periods.is_sorted_by(|a, b| a.0 < b.0);
        valid.then_some(read)
    }

    fn install(&mut self, now: Timestamp, profile: Installed) {
        let connector = self.connector(profile.connector.max(1));
        connector.last_profile = now;
        let suspended = connector.flow.current == Amps::ZERO;
        if let Some(accepted) = &mut self.accepted {
            accepted.install(profile.clone());
        }
        let for_session = profile.purpose == Purpose::Transaction;
        if for_session && suspended && self.plays(Behaviour::DiscardsWhileSuspended) {
            return;
        }
        // OCPP 1.6 section 5.16.3, as it is written.
        if self.plays(Behaviour::ReplacesAcrossConnectors) {
            self.profiles.clear(|old| (old.purpose, old.level) == (profile.purpose, profile.level));
        }
        self.profiles.install(profile);
    }
}

pub fn status(accepted: bool) -> Value {
    json!({"status": if accepted { "Accepted" } else { "Rejected" }})
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// A string as it is, and a number as it is written.
pub fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn purpose(name: &Value) -> Option<Purpose> {
    match name.as_str()? {
        "ChargePointMaxProfile" | "ChargingStationMaxProfile" => Some(Purpose::Maximum),
        "TxDefaultProfile" => Some(Purpose::Default),
        "TxProfile" => Some(Purpose::Transaction),
        _ => None,
    }
}

fn time(value: &Value) -> Option<Timestamp> {
    value.as_str()?.parse().ok()
}
