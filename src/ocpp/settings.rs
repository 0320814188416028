//! The configuration keys, or in 2.0.1 the variables, that the gateway reads and sets.

use serde::{Deserialize, Serialize};

use super::{Unit, Version, json::Json, records::v1::SettingsRecord};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Setting {
    RateUnit,
    MaxPeriods,
    StackLevel,
    Connectors,
    Measurands,
    MeterInterval,
    PingInterval,
}

/// What a charger says of itself. What it does not say is unknown.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default)]
pub struct Settings {
    /// Amps, if it takes both.
    pub unit: Option<Unit>,
    pub max_periods: Option<u32>,
    pub max_stack_level: Option<u32>,
    pub connectors: Option<u32>,
    pub measurands: Option<String>,
    pub meter_seconds: Option<u32>,
    pub ping_seconds: Option<u32>,
}

impl Setting {
    pub const ALL: [Self; 7] = [
        Self::RateUnit,
        Self::MaxPeriods,
        Self::StackLevel,
        Self::Connectors,
        Self::Measurands,
        Self::MeterInterval,
        Self::PingInterval,
    ];

    /// Its name in 1.6.
    pub fn key(self) -> &'static str {
        match self {
            Self::RateUnit => "ChargingScheduleAllowedChargingRateUnit",
            Self::MaxPeriods => "ChargingScheduleMaxPeriods",
            Self::StackLevel => "ChargeProfileMaxStackLevel",
            Self::Connectors => "NumberOfConnectors",
            Self::Measurands => "MeterValuesSampledData",
            Self::MeterInterval => "MeterValueSampleInterval",
            Self::PingInterval => "WebSocketPingInterval",
        }
    }

    /// Its component and variable in 2.0.1, where EVSEs are learned from their status instead.
    pub fn variable(self) -> Option<(&'static str, &'static str)> {
        Some(match self {
            Self::RateUnit => ("SmartChargingCtrlr", "RateUnit"),
            Self::MaxPeriods => ("SmartChargingCtrlr", "PeriodsPerSchedule"),
            Self::StackLevel => ("SmartChargingCtrlr", "ProfileStackLevel"),
            Self::Connectors => return None,
            Self::Measurands => ("SampledDataCtrlr", "TxUpdatedMeasurands"),
            Self::MeterInterval => ("SampledDataCtrlr", "TxUpdatedInterval"),
            Self::PingInterval => ("OCPPCommCtrlr", "WebSocketPingInterval"),
        })
    }

    /// The setting that an item of a request or a result is about.
    pub fn named_in(version: Version, item: Json) -> Option<Self> {
        let [key, component, variable] = item.fields(["key", "component", "variable"]);
        let (component, variable) = (component.get("name"), variable.get("name"));
        Self::ALL.into_iter().find(|setting| match version {
            Version::V16 => key.is(setting.key()),
            Version::V201 => {
                setting.variable().is_some_and(|(c, v)| component.is(c) && variable.is(v))
            }
        })
    }
}

impl Settings {
    pub fn restore(record: &SettingsRecord) -> Self {
        Self {
            unit: record.unit.map(Into::into),
            max_periods: record.max_periods,
            max_stack_level: record.max_stack_level,
            connectors: record.connectors,
            measurands: record.measurands.clone(),
            meter_seconds: record.meter_seconds,
            ping_seconds: record.ping_seconds,
        }
    }

    pub fn record(&self) -> SettingsRecord {
        SettingsRecord {
            unit: self.unit.map(Into::into),
            max_periods: self.max_periods,
            max_stack_level: self.max_stack_level,
            connectors: self.connectors,
            measurands: self.measurands.clone(),
            meter_seconds: self.meter_seconds,
            ping_seconds: self.ping_seconds,
        }
    }

    /// Takes what the result of a `GetConfiguration` or a `GetVariables` says.
    pub fn learn(&mut self, version: Version, result: Json) {
        for item in result.get(version.pick("configurationKey", "getVariableResult")).items() {
            let value = item.get(version.pick("value", "attributeValue"));
            if let Some(setting) = Setting::named_in(version, item).filter(|_| !value.is_missing())
            {
                self.set(setting, value);
            }
        }
    }

    pub fn set(&mut self, setting: Setting, value: Json) {
        let count = value.number().filter(|&n| n >= 0.0).map(|n| n as u32);
        match setting {
            Setting::RateUnit => self.unit = value.name().and_then(|units| best_unit(&units)),
            Setting::MaxPeriods => self.max_periods = count.filter(|&n| n > 0),
            Setting::StackLevel => self.max_stack_level = count,
            Setting::Connectors => self.connectors = count.filter(|&n| n > 0),
            Setting::Measurands => {
                // A list that is too long to keep whole must not be written back cut short.
                self.measurands = value.text().filter(|list| list.len() <= 1000).map(Into::into);
            }
            Setting::MeterInterval => self.meter_seconds = count,
            Setting::PingInterval => self.ping_seconds = count,
        }
    }
}

/// Whether the result of a `ChangeConfiguration` or a `SetVariables` says that it worked.
pub fn change_accepted(version: Version, result: Json) -> bool {
    let worked = |status: Json| status.is("Accepted") || status.is("RebootRequired");
    match version {
        Version::V16 => worked(result.get("status")),
        Version::V201 => {
            let items = result.get("setVariableResult").items();
            items.iter().any(|item| worked(item.get("attributeStatus")))
        }
    }
}

fn best_unit(units: &str) -> Option<Unit> {
    let units = units.to_ascii_lowercase();
    let has =
        |names: [&str; 3]| units.split(|c: char| !c.is_alphabetic()).any(|u| names.contains(&u));
    if has(["current", "a", "amps"]) {
        Some(Unit::Amps)
    } else {
        has(["power", "w", "watts"]).then_some(Unit::Watts)
    }
}
