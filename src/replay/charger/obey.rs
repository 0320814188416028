//! A charger's answers to the gateway's calls. The two versions differ in little but their names.

use serde_json::{Value, json};

use super::{
    Call, ChargePoint, Quirk,
    profiles::{Anchor, Installed, Purpose},
};
use crate::{
    ocpp::Version,
    site::{Layer, Profile},
    units::{Amps, Span, Timestamp},
};

/// Each setting's key in 1.6, and its variable in 2.0.1.
const SETTINGS: [(&str, &str); 7] = [
    ("NumberOfConnectors", ""),
    ("SupportedFeatureProfiles", ""),
    ("", "Available"),
    ("ChargingScheduleAllowedChargingRateUnit", "RateUnit"),
    ("ChargingScheduleMaxPeriods", "PeriodsPerSchedule"),
    ("ChargeProfileMaxStackLevel", "ProfileStackLevel"),
    ("MeterValueSampleInterval", "TxUpdatedInterval"),
];

impl ChargePoint {
    /// The result of a call, or `None` for an action that it does not implement.
    pub(super) fn obey(&mut self, now: Timestamp, action: &str, call: &Value) -> Option<Value> {
        let status = |accepted| json!({"status": if accepted { "Accepted" } else { "Rejected" }});
        Some(match action {
            "SetChargingProfile" => status(self.install(call).is_some()),
            "ClearChargingProfile" => {
                json!({"status": if self.clear(call) { "Accepted" } else { "Unknown" }})
            }
            "GetConfiguration" => {
                let keys = SETTINGS.iter().map(|&(key, _)| key).filter(|key| !key.is_empty());
                let entry =
                    |key| json!({"key": key, "readonly": false, "value": self.setting(key)});
                json!({"configurationKey": keys.map(entry).collect::<Vec<_>>()})
            }
            "ChangeConfiguration" => status(self.configure(&call["key"], &call["value"])),
            "GetVariables" => {
                let results = list(&call["getVariableData"]).iter().map(|asked| {
                    match self.setting(asked["variable"]["name"].as_str().unwrap_or_default()) {
                        Some(value) => {
                            let mut result = variable_result(asked, "Accepted");
                            result["attributeValue"] = value.into();
                            result
                        }
                        None => variable_result(asked, "UnknownVariable"),
                    }
                });
                json!({"getVariableResult": results.collect::<Vec<_>>()})
            }
            "SetVariables" => {
                let results = list(&call["setVariableData"]).iter().map(|set| {
                    let accepted = self.configure(&set["variable"]["name"], &set["attributeValue"]);
                    variable_result(set, if accepted { "Accepted" } else { "Rejected" })
                });
                json!({"setVariableResult": results.collect::<Vec<_>>()})
            }
            "TriggerMessage" => status(self.trigger(now, &call["requestedMessage"])),
            "RemoteStopTransaction" | "RequestStopTransaction" => {
                let running = self.numbers().find(|&n| self.runs(n, &text(&call["transactionId"])));
                status(running.map(|number| self.stop(now, number, "Remote")).is_some())
            }
            "ReserveNow" | "CancelReservation" => status(true),
            _ => return None,
        })
    }

    /// Takes a profile that was never encoded, and tells whether it was accepted.
    pub(super) fn install_typed(&mut self, now: Timestamp, profile: Profile) -> bool {
        let Profile { connector, layer, periods, .. } = profile;
        let purpose = match &layer {
            Layer::TxDefault => Purpose::Default,
            Layer::Tx { transaction, .. } if self.runs(connector, transaction) => {
                Purpose::Transaction
            }
            Layer::Tx { .. } => return false,
        };
        let start = self.clock(now);
        let offset =
            |(index, (at, limit))| (if index == 0 { Span::ZERO } else { at - start }, limit);
        self.profiles.install(Installed {
            id: -(i64::from(connector) * 3 + purpose as i64),
            connector,
            purpose,
            level: 0,
            anchor: Anchor::Absolute(start),
            valid_from: Timestamp::MIN,
            valid_to: Timestamp::MAX,
            duration: None,
            periods: periods.into_iter().enumerate().map(offset).collect(),
        });
        true
    }

    /// Whether the transaction with this id is running on connector `number`.
    fn runs(&self, number: u32, id: &str) -> bool {
        let connector = self.connectors.get((number as usize).wrapping_sub(1));
        let serial = connector.and_then(|c| c.transaction.as_ref()).map(|t| t.serial);
        serial.and_then(|serial| self.ids.get(&serial)).is_some_and(|known| known == id)
    }

    fn max_periods(&self) -> usize {
        if self.plays(Quirk::FewPeriods) { 3 } else { 48 }
    }

    fn setting(&self, name: &str) -> Option<String> {
        let watts = self.plays(Quirk::WattsOnly);
        Some(match name {
            "NumberOfConnectors" => self.connectors.len().to_string(),
            "SupportedFeatureProfiles" => "Core,SmartCharging,RemoteTrigger,Reservation".into(),
            "Available" => "true".into(),
            "ChargingScheduleAllowedChargingRateUnit" if watts => "power".into(),
            "ChargingScheduleAllowedChargingRateUnit" => "Current,Power".into(),
            "RateUnit" => if watts { "W" } else { "A,W" }.into(),
            "ChargingScheduleMaxPeriods" | "PeriodsPerSchedule" => self.max_periods().to_string(),
            "ChargeProfileMaxStackLevel" | "ProfileStackLevel" => "3".into(),
            "MeterValueSampleInterval" | "TxUpdatedInterval" => {
                self.sample_interval.whole_seconds().to_string()
            }
            _ => return None,
        })
    }

    fn configure(&mut self, name: &Value, value: &Value) -> bool {
        match (name.as_str().unwrap_or_default(), text(value).parse().map(Span::seconds)) {
            ("MeterValueSampleInterval" | "TxUpdatedInterval", Ok(every)) => {
                self.sample_interval = every;
            }
            ("HeartbeatInterval", Ok(every)) => self.session.set_heartbeat(every),
            // It always samples its register, power and currents.
            ("MeterValuesSampledData" | "TxUpdatedMeasurands", _) => {}
            _ => return false,
        }
        true
    }

    fn trigger(&mut self, now: Timestamp, message: &Value) -> bool {
        match message.as_str().unwrap_or_default() {
            "BootNotification" => self.session.enqueue(Call::Boot),
            "Heartbeat" => self.session.enqueue(Call::Heartbeat),
            "StatusNotification" => self.report_statuses(now),
            _ => return false,
        }
        true
    }

    /// Installs the profile of a `SetChargingProfile` call, or gives `None` to reject it.
    fn install(&mut self, call: &Value) -> Option<()> {
        let (connector, profile, id, schedule) = match self.build.version {
            Version::V16 => {
                let profile = &call["csChargingProfiles"];
                let schedule = &profile["chargingSchedule"];
                (&call["connectorId"], profile, &profile["chargingProfileId"], schedule)
            }
            Version::V201 => {
                let profile = &call["chargingProfile"];
                (&call["evseId"], profile, &profile["id"], &profile["chargingSchedule"][0])
            }
        };
        let connector = u32::try_from(connector.as_u64()?).ok()?;
        let outlet = &self.connectors.get(connector.max(1) as usize - 1)?.outlet;
        let per_amp = match schedule["chargingRateUnit"].as_str()? {
            "W" => outlet.watts_per_amp(),
            "A" if !self.plays(Quirk::WattsOnly) => 1.0,
            _ => return None,
        };
        let period = |period: &Value| {
            let limit = Amps(period["limit"].as_f64()? / per_amp);
            Some((Span::seconds(period["startPeriod"].as_i64()?), limit))
        };
        let start = time(&schedule["startSchedule"]);
        let anchor = match profile["chargingProfileKind"].as_str()? {
            "Relative" => Anchor::Relative,
            _ if self.plays(Quirk::RelativeOnly) => return None,
            "Absolute" => Anchor::Absolute(start?),
            _ if profile["recurrencyKind"] == "Weekly" => Anchor::Recurring(start?, Span::days(7)),
            _ => Anchor::Recurring(start?, Span::days(1)),
        };
        let periods = list(&schedule["chargingSchedulePeriod"]);
        let installed = Installed {
            id: id.as_i64()?,
            connector,
            purpose: purpose(&profile["chargingProfilePurpose"])?,
            level: profile["stackLevel"].as_i64()?,
            anchor,
            valid_from: time(&profile["validFrom"]).unwrap_or(Timestamp::MIN),
            valid_to: time(&profile["validTo"]).unwrap_or(Timestamp::MAX),
            duration: schedule["duration"].as_i64().map(Span::seconds),
            periods: periods.iter().map(period).collect::<Option<_>>()?,
        };
        let placed = match installed.purpose {
            Purpose::Maximum => connector == 0,
            Purpose::Default => true,
            Purpose::Transaction => {
                !self.plays(Quirk::NoSessionProfiles)
                    && self.runs(connector, &text(&profile["transactionId"]))
            }
        };
        let valid = placed
            && !self.balks
            && !self.plays(Quirk::RefusesProfiles)
            && installed.level <= if self.plays(Quirk::LevelZeroOnly) { 0 } else { 3 }
            && periods.len() <= self.max_periods()
            && installed.periods.first()?.0 == Span::ZERO
            && installed.periods.is_sorted_by(|a, b| a.0 < b.0);
        valid.then(|| self.profiles.install(installed))
    }

    fn clear(&mut self, call: &Value) -> bool {
        let (id, criteria, connector) = match self.build.version {
            Version::V16 => (&call["id"], call, "connectorId"),
            Version::V201 => {
                (&call["chargingProfileId"], &call["chargingProfileCriteria"], "evseId")
            }
        };
        self.profiles.clear(|profile| match id.as_i64() {
            Some(id) => profile.id == id,
            None => {
                criteria[connector].as_u64().is_none_or(|c| c == u64::from(profile.connector))
                    && criteria["stackLevel"].as_i64().is_none_or(|level| level == profile.level)
                    && purpose(&criteria["chargingProfilePurpose"])
                        .is_none_or(|purpose| purpose == profile.purpose)
            }
        })
    }
}

fn purpose(name: &Value) -> Option<Purpose> {
    match name.as_str()? {
        "ChargePointMaxProfile" | "ChargingStationMaxProfile" => Some(Purpose::Maximum),
        "TxDefaultProfile" => Some(Purpose::Default),
        "TxProfile" => Some(Purpose::Transaction),
        _ => None,
    }
}

fn variable_result(asked: &Value, status: &str) -> Value {
    json!({"attributeStatus": status, "component": asked["component"], "variable": asked["variable"]})
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// A string as it is, and a number as it is written.
fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn time(value: &Value) -> Option<Timestamp> {
    value.as_str()?.parse().ok()
}
